//! Tracks whether a pool's connection is in a transaction. The driver knows, but does not tell.

use super::error::{IN_TRANSACTION, NO_SUCH_SAVEPOINT};
use super::handle::BoxHandle;
use crate::error::Result;
use crate::session::options::TransactionMode;
use crate::sql::{Kind, Statement};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ConnectionState {
    Idle,
    /// `PooledSession::begin` began a transaction, which has seen only ordinary statements.
    Begun,
    /// [`probe`] found a transaction, or `autocommit` turned off.
    Probed,
    /// A statement or an error may have begun or ended a transaction.
    Unsure,
    Broken,
}

impl ConnectionState {
    /// The state after the statement has succeeded.
    pub(super) fn after(self, statement: &Statement<'_>) -> Self {
        match (self, statement.kind) {
            (Self::Begun, Kind::Transaction)
                if matches!(&*statement.text, "COMMIT" | "ROLLBACK") =>
            {
                Self::Idle
            }
            (_, Kind::Transaction | Kind::Other) => self.unsure(),
            _ => self,
        }
    }

    /// The state after the statement has failed, which a procedure can do after it began a transaction.
    pub(super) fn after_failed(self, statement: &Statement<'_>) -> Self {
        if matches!(statement.kind, Kind::Transaction | Kind::Other) { self.unsure() } else { self }
    }

    /// The state after any error. Some, such as a deadlock, roll the whole transaction back.
    pub(super) fn after_error(self) -> Self {
        if self == Self::Idle { self } else { self.unsure() }
    }

    pub(super) fn unsure(self) -> Self {
        if self == Self::Broken { self } else { Self::Unsure }
    }
}

/// Begins a transaction. With a mode, it fails inside another transaction, which MySQL would
/// otherwise commit.
pub(super) fn begin(handle: &mut BoxHandle<'_>, mode: TransactionMode) -> Result<()> {
    if !mode.is_set() {
        return handle.execute_internal("START TRANSACTION");
    }
    let begun =
        handle.execute_internal(&format!("SET TRANSACTION {}; START TRANSACTION", mode.sql()));
    begun.map_err(|error| match error.code() {
        Some(IN_TRANSACTION) => TransactionMode::refused_in_transaction().caused_by(error),
        _ => error,
    })
}

/// Asks the server for the state. A savepoint outlasts its statement only in a transaction.
pub(super) fn probe(handle: &mut BoxHandle<'_>) -> Result<ConnectionState> {
    match handle.execute_internal("SAVEPOINT rowstream_probe; RELEASE SAVEPOINT rowstream_probe") {
        Ok(()) => Ok(ConnectionState::Probed),
        Err(error) if error.code() == Some(NO_SUCH_SAVEPOINT) => Ok(ConnectionState::Idle),
        Err(error) => Err(error),
    }
}
