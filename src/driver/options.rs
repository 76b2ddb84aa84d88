//! What a query asks of its driver.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::session::Connector;
use crate::cancel::CancelToken;
use crate::error::{Error, ErrorKind, Result};
use crate::sql::Kind;

/// How much of other transactions' work a transaction sees. SQLite is always serializable, which
/// meets every level.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Isolation {
    /// Each statement sees what was committed before it began.
    ReadCommitted,
    /// All statements see one snapshot.
    RepeatableRead,
    /// As if transactions ran one after another.
    Serializable,
}

/// The characteristics of a transaction; the default is the session's own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mode {
    pub(crate) isolation: Option<Isolation>,
    pub(crate) read_only: bool,
}

#[allow(dead_code, reason = "SQLite has no transaction characteristics")]
impl Mode {
    pub(crate) fn is_set(self) -> bool {
        self != Self::default()
    }

    /// The characteristics as standard SQL lists them.
    pub(crate) fn sql(self) -> String {
        let isolation = self.isolation.map(|level| match level {
            Isolation::ReadCommitted => "ISOLATION LEVEL READ COMMITTED",
            Isolation::RepeatableRead => "ISOLATION LEVEL REPEATABLE READ",
            Isolation::Serializable => "ISOLATION LEVEL SERIALIZABLE",
        });
        let parts: Vec<_> =
            isolation.into_iter().chain(self.read_only.then_some("READ ONLY")).collect();
        parts.join(", ")
    }

    pub(crate) fn check_between_rows(self) -> Result<()> {
        let why = "the query is read-only, so nothing can be run between its rows";
        if self.read_only { Err(Error::usage(why)) } else { Ok(()) }
    }

    pub(crate) fn refused_in_transaction() -> Error {
        Error::usage(
            "read_only() and isolation() begin a transaction, and this connection is already in \
             one; set them when you begin that transaction instead",
        )
    }
}

/// How long to wait for the database.
#[derive(Clone, Debug, Default)]
pub struct Patience {
    pub(crate) timeout: Option<Duration>,
    pub(crate) cancel: Option<CancelToken>,
}

impl Patience {
    pub(crate) fn up_to(timeout: Duration) -> Self {
        Self { timeout: Some(timeout), cancel: None }
    }

    #[allow(dead_code, reason = "only the drivers use it")]
    pub(crate) fn is_limited(&self) -> bool {
        self.timeout.is_some() || self.cancel.is_some()
    }

    /// Fails if a wait that began at `since` must end now.
    pub(crate) fn check(&self, since: Instant) -> Result<()> {
        CancelToken::check(self.cancel.as_ref())?;
        match self.timeout {
            Some(timeout) if since.elapsed() >= timeout => Err(timed_out(timeout)),
            _ => Ok(()),
        }
    }
}

pub(crate) fn timed_out(timeout: Duration) -> Error {
    Error::new(ErrorKind::Timeout, format!("the database gave no answer within {timeout:?}"))
}

/// Why a statement is run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Purpose {
    #[default]
    Read,
    /// For its rows, with other statements between them.
    ReadAndWrite,
    /// For its effect: rows are counted and thrown away.
    Execute,
}

#[derive(Clone, Default)]
pub struct Options {
    pub(crate) purpose: Purpose,
    pub(crate) patience: Patience,
    pub(crate) mode: Mode,
    pub(crate) fetch_size: Option<u32>,
    /// How many rows the reader will take at most.
    pub(crate) max_rows: Option<u64>,
    pub(crate) drain_on_drop: bool,
    /// The token is the crate's own, so a connection that cannot be stopped is not refused.
    #[allow(dead_code, reason = "SQLite can always be stopped")]
    pub(crate) stops_if_able: bool,
    pub(crate) deny_warnings: bool,
    pub(crate) all_result_sets: bool,
    /// Opens the second connection through which a caller's connection is stopped.
    pub(crate) stop_via: Option<Arc<dyn Connector>>,
    /// The statement stops another one, and must not be stopped the same way.
    #[allow(dead_code, reason = "only MySQL stops a statement with a statement")]
    pub(crate) is_rescue: bool,
}

impl Options {
    /// For a statement of the crate's own, or one between the rows of another.
    pub(crate) fn execute(patience: Patience) -> Self {
        Self { purpose: Purpose::Execute, patience, ..Self::default() }
    }

    /// These options' way of waiting, for a statement between rows.
    pub(crate) fn between_rows(&self) -> Self {
        Self { stop_via: self.stop_via.clone(), ..Self::execute(self.patience.clone()) }
    }

    /// Whether a statement whose rows are no longer wanted may be stopped on the server.
    pub(crate) fn may_abandon(&self, kind: Kind) -> bool {
        kind.only_reads() && !self.drain_on_drop && self.purpose != Purpose::Execute
    }
}
