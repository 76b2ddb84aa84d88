//! Whether a pool's connection is in a transaction. The driver knows, but does not tell.

use super::error::{IN_TRANSACTION, NO_SUCH_SAVEPOINT};
use super::handle::BoxHandle;
use super::session::MysqlSession;
use crate::driver::net;
use crate::driver::options::{Mode, Patience};
use crate::driver::session::{Link, LinkState};
use crate::error::Result;
use crate::sql::{Kind, Statement};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    Idle,
    /// In a transaction of `Link::begin`, which has seen only ordinary statements.
    Begun,
    /// In a transaction, or with `autocommit` off.
    Probed,
    Unsure,
    Broken,
}

impl Standing {
    /// Where the connection stands if the statement succeeds.
    pub(super) fn after(self, statement: &Statement<'_>) -> Self {
        match (self, statement.kind) {
            (Self::Begun, Kind::Transaction)
                if matches!(&*statement.text, "COMMIT" | "ROLLBACK") =>
            {
                Self::Idle
            }
            (_, Kind::Transaction | Kind::Other) => self.doubted(),
            _ => self,
        }
    }

    /// A procedure can fail after it has begun a transaction.
    pub(super) fn after_failed(self, statement: &Statement<'_>) -> Self {
        if matches!(statement.kind, Kind::Transaction | Kind::Other) {
            self.doubted()
        } else {
            self
        }
    }

    /// Some errors, such as a deadlock, roll the whole transaction back.
    pub(super) fn after_error(self) -> Self {
        if self == Self::Idle { self } else { self.doubted() }
    }

    pub(super) fn doubted(self) -> Self {
        if self == Self::Broken { self } else { Self::Unsure }
    }
}

/// Begins a transaction. With a mode, it fails inside another one, which it would commit.
pub(super) fn begin(handle: &mut BoxHandle<'_>, mode: Mode) -> Result<()> {
    if !mode.is_set() {
        return handle.tell("START TRANSACTION");
    }
    let begun = handle.tell(&format!("SET TRANSACTION {}; START TRANSACTION", mode.sql()));
    begun.map_err(|error| match error.code() {
        Some(IN_TRANSACTION) => Mode::refused_in_transaction().caused_by(error),
        _ => error,
    })
}

/// A savepoint outlasts its statement only in a transaction.
fn probe(handle: &mut BoxHandle<'_>) -> Result<Standing> {
    match handle.tell("SAVEPOINT rowstream_probe; RELEASE SAVEPOINT rowstream_probe") {
        Ok(()) => Ok(Standing::Probed),
        Err(error) if error.code() == Some(NO_SUCH_SAVEPOINT) => Ok(Standing::Idle),
        Err(error) => Err(error),
    }
}

impl Link for MysqlSession<'static> {
    fn state(&mut self) -> LinkState {
        if self.running.is_some() {
            return LinkState::Unusable;
        }
        if self.line.standing == Standing::Unsure {
            let patience = Patience::up_to(self.line.unhurried_grace());
            let probed = self.line.chore(&patience, |handle, _| probe(handle));
            self.line.standing = probed.unwrap_or(Standing::Broken);
        }
        self.line.in_read_transaction &= self.line.standing != Standing::Idle;
        match self.line.standing {
            Standing::Idle => LinkState::Idle,
            Standing::Begun | Standing::Probed => LinkState::InTransaction,
            Standing::Unsure | Standing::Broken => LinkState::Unusable,
        }
    }

    fn has_left_transaction(&mut self) -> bool {
        self.line.standing == Standing::Idle
    }

    fn looks_open(&mut self) -> bool {
        self.line.socket().is_none_or(|socket| net::is_quiet(socket))
    }

    fn begin(&mut self, mode: Mode, patience: &Patience) -> Result<()> {
        self.line.chore(patience, |handle, _| begin(handle, mode))?;
        self.line.in_read_transaction = mode.read_only;
        if self.line.standing != Standing::Broken {
            self.line.standing = Standing::Begun;
        }
        Ok(())
    }
}
