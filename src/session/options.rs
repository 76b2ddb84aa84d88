//! What a query asks of its driver.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Connector;
use crate::cancel::CancelToken;
use crate::error::{Error, ErrorKind, Result};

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
pub struct TransactionMode {
    pub(crate) isolation: Option<Isolation>,
    pub(crate) read_only: bool,
}

impl TransactionMode {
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

    pub(crate) fn refused_in_transaction() -> Error {
        Error::usage(
            "read_only() and isolation() begin a transaction, and this connection is already in \
             one; set them when you begin that transaction instead",
        )
    }
}

/// The settings of a pool that a builder or a connection string has made.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PoolOptions {
    pub(crate) connections: Option<usize>,
    pub(crate) wait: Option<Duration>,
    pub(crate) idle_timeout: Option<Duration>,
    pub(crate) lifetime: Option<Duration>,
}

/// What ends a wait for the database: a timeout, a token, both or neither.
#[derive(Clone, Debug, Default)]
pub struct WaitLimits {
    pub(crate) timeout: Option<Duration>,
    pub(crate) cancel: Option<CancelToken>,
}

impl WaitLimits {
    pub(crate) fn up_to(timeout: Duration) -> Self {
        Self { timeout: Some(timeout), cancel: None }
    }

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
    /// The statement is run for its rows.
    #[default]
    Read,
    /// The statement is run for its rows, and other statements may run between them.
    ReadAndWrite,
    /// The statement is run for its effect. Its rows are counted and thrown away.
    Execute,
}

impl Purpose {
    /// Refuses `writable()` for a method that leaves the caller no cursor to write with.
    pub(crate) fn refuse_writable(self, method: &str) -> Result<()> {
        if self != Self::ReadAndWrite {
            return Ok(());
        }
        Err(Error::usage(format!(
            "{method} cannot go with writable(), because it leaves no cursor on the connection to \
             write with; write through the Database or a second connection"
        )))
    }
}

/// What happens to a statement that is finished before its last row was read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum EarlyEnd {
    /// The statement runs to its end. Only its timeout or its token stops it.
    #[default]
    Drain,
    /// The statement is stopped on the server, unless little of it is left.
    Cancel,
}

/// The options of a query that concern a single statement.
#[derive(Clone, Default)]
pub struct Options {
    pub(crate) purpose: Purpose,
    pub(crate) limits: WaitLimits,
    pub(crate) mode: TransactionMode,
    pub(crate) fetch_size: Option<u32>,
    /// How many rows the reader will take at most.
    pub(crate) max_rows: Option<u64>,
    pub(crate) drain_on_drop: bool,
    /// The statement reads a page, and needs a plan that is made for its own key.
    pub(crate) is_page: bool,
    /// The executor sets this for each statement.
    pub(crate) early_end: EarlyEnd,
    /// The cancel token is the crate's own, so a connection that cannot be stopped is not refused.
    pub(crate) cancel_is_optional: bool,
    pub(crate) deny_warnings: bool,
    pub(crate) all_result_sets: bool,
    /// Opens the second connection through which a caller's connection is stopped.
    pub(crate) stop_via: Option<Arc<dyn Connector>>,
    /// The statement cancels another one. Cancelling it in turn would open a third connection.
    pub(crate) is_cancel_request: bool,
}

impl Options {
    /// The options of a statement of the crate's own.
    pub(crate) fn internal(purpose: Purpose, limits: WaitLimits) -> Self {
        Self { purpose, limits, ..Self::default() }
    }

    /// The options of another statement that is waited for and stopped as this one is.
    pub(crate) fn for_other_statement(&self, purpose: Purpose) -> Self {
        Self {
            stop_via: self.stop_via.clone(),
            cancel_is_optional: self.cancel_is_optional,
            ..Self::internal(purpose, self.limits.clone())
        }
    }
}
