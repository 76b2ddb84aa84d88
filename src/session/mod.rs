//! The roles between a URL and a row, and the [`Executor`] that runs every statement.
//!
//! The items here are `pub` only because the sealed `Connection` trait names them.

mod executor;
pub(crate) mod options;
mod script;
mod writes;

use std::borrow::Cow;

pub use executor::{DynExecutor, Executor};
#[allow(unused_imports, reason = "some sets of features do not use it")]
pub use options::EarlyEnd;
use options::{Options, TransactionMode, WaitLimits};
pub use writes::Written;

use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::error::{Result, Warning};
use crate::row::Row;
use crate::sql::{Engine, Escapes, Statement};
use crate::value::view::RowView;

/// Opens connections to one database.
pub trait Connector: Send + Sync {
    fn engine(&self) -> Engine;

    /// The server's host and port, or the file's path. It holds no login, so that it can be stored.
    fn address(&self) -> String;

    fn connect(&self, limits: &WaitLimits) -> Result<Box<dyn PooledSession>>;
}

/// A driver's connection, which runs statements. Only an [`Executor`] calls these methods.
///
/// A statement is open from a successful `start` until `finish`. A second `start` in that time is a
/// statement between rows: it is read and finished first, and the outer statement then goes on.
/// The executor allows that only on SQLite, and for a `writable()` query.
pub trait Session {
    fn engine(&self) -> Engine;

    /// Tells how the connection reads backslashes in SQL text, which can cost a round trip.
    fn escapes(&mut self, limits: &WaitLimits) -> Result<Escapes>;

    /// Sends a statement, and returns once `summary` has its columns. After an error no statement
    /// is left open.
    fn start(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
        summary: &mut Summary,
    ) -> Result<()>;

    /// Gives the next row, or `None` after the last and when no statement is open.
    fn next_row(&mut self, summary: &mut Summary) -> Result<Option<&dyn RowView>>;

    /// Lets `token` end the remaining waits of the open statement, unless that must be drained.
    fn cancel_on(&mut self, token: &CancelToken);

    /// Ends the open statement, and leaves the connection ready for the next.
    fn finish(&mut self, summary: &mut Summary) -> Result<()>;
}

pub type OwnedSession = Box<dyn Session + Send>;
pub type BorrowedSession<'a> = Box<dyn Session + 'a>;

/// What a session reports about its statements, apart from their rows.
#[derive(Default)]
pub struct Summary {
    /// The columns of the current result set.
    pub(crate) columns: Columns,
    /// How many rows the last statement changed, if it was a write that ran to its end.
    pub(crate) changed: u64,
    /// The id that the last statement generated, where the database reports one unasked.
    pub(crate) generated_id: Option<u64>,
    /// How many times rows were requested from the database.
    pub(crate) fetches: u64,
    pub(crate) warnings: Vec<Warning>,
}

impl Summary {
    pub(crate) fn add_warnings(&mut self, warnings: impl IntoIterator<Item = Warning>) {
        let room = Warning::KEPT - self.warnings.len();
        self.warnings.extend(warnings.into_iter().take(room));
    }
}

/// A session that the crate opened itself, and can keep in a pool.
pub trait PooledSession: Session + Send {
    /// Tells whether a transaction is open. That can cost a round trip after an unusual statement.
    fn status(&mut self) -> TransactionStatus;

    /// Whether a transaction has begun. Without `autocommit` the status says so beforehand too.
    fn has_begun_transaction(&mut self) -> bool {
        matches!(self.status(), TransactionStatus::InTransaction | TransactionStatus::Aborted)
    }

    /// Whether an idle connection still looks open. The server is not asked.
    fn is_alive(&mut self) -> bool;

    fn begin(&mut self, mode: TransactionMode, limits: &WaitLimits) -> Result<()>;

    /// Runs writes inside the open transaction, and sends them without waiting for each one's
    /// answer. It gives `None`, and has run nothing, if this session cannot do so.
    fn pipeline(&mut self, _writes: &[Statement<'_>]) -> Option<Result<Vec<Written>>> {
        None
    }

    /// Makes an idle session like a new one, and says whether it did. If not, it is closed.
    fn reset(&mut self, limits: &WaitLimits) -> bool;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionStatus {
    Idle,
    InTransaction,
    /// The transaction can only be rolled back.
    Aborted,
    /// The connection is lost, or is in the middle of a statement.
    Unusable,
}

/// Supplies the session for each statement of an [`Executor`].
pub trait SessionProvider {
    fn engine(&self) -> Engine;
    fn kind(&self) -> ProviderKind;

    /// Gives the session, and holds it until `release`. A pool may have to wait for one.
    fn acquire(&mut self, limits: &WaitLimits) -> Result<&mut dyn Session>;

    /// The session that is being held.
    fn session(&mut self) -> Option<&mut dyn Session>;

    /// Gives the session back. `has_failed` says whether a statement failed while it was held.
    fn release(&mut self, has_failed: bool) -> Result<()>;

    /// As `release`, for a session whose settings must not reach another user. A pool closes it.
    fn discard(&mut self) -> Result<()> {
        self.release(false)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ProviderKind {
    /// All statements run on one connection, whose transactions are the caller's business.
    Connection,
    /// Each statement can get another connection.
    Pool,
    /// All statements run in one `Transaction`.
    Transaction,
}

// A single connection provides itself.
macro_rules! provides_itself {
    ($($session:ty),*) => {$(
        impl $crate::session::SessionProvider for $session {
            fn engine(&self) -> Engine {
                Session::engine(&**self)
            }

            fn kind(&self) -> $crate::session::ProviderKind {
                $crate::session::ProviderKind::Connection
            }

            fn acquire(
                &mut self,
                _limits: &$crate::session::options::WaitLimits,
            ) -> $crate::Result<&mut dyn Session> {
                Ok(&mut **self)
            }

            #[inline]
            fn session(&mut self) -> Option<&mut dyn Session> {
                Some(&mut **self)
            }

            fn release(&mut self, _has_failed: bool) -> $crate::Result<()> {
                Ok(())
            }
        }
    )*};
}

pub(crate) use provides_itself;

provides_itself!(OwnedSession, BorrowedSession<'_>, &mut (dyn Session + '_));

/// Implemented by everything that a caller can pass as `conn`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a connection that rowstream can use",
    note = "see `rowstream::Connection` for those that are"
)]
pub trait IntoProvider {
    type Provider: SessionProvider;

    #[doc(hidden)]
    fn into_provider(self) -> Self::Provider;
}

/// Implemented by a driver's connection, to make a session of another pool's guard `G` of it.
pub trait FromGuard<G> {
    fn session(guard: G) -> OwnedSession;
}

/// The rows under a cursor: those of a statement, of a series of pages, or of a file.
pub trait ResultSet {
    fn columns(&self) -> &Columns;

    /// Gives the next row. It is not called again after `None` or an error.
    fn next_row(&mut self) -> Result<Option<Row<'_>>>;

    /// It is also called before the first row, after an error and after `close`.
    fn progress(&self) -> Progress<'_>;

    /// The executor that reads the rows, if they come from a connection on this thread.
    fn executor(&mut self) -> Option<&mut DynExecutor<'_>> {
        None
    }

    /// Lets `token` end a wait for the next row, where that can be done.
    fn cancel_on(&mut self, token: &CancelToken) {
        self.executor().into_iter().for_each(|executor| executor.stop_on(token));
    }

    /// Goes to a [`Progress::position`] before the first row. Only a user's source is asked, since
    /// every other result set is opened at its position.
    fn restore(&mut self, _position: &[u8]) -> Result<()> {
        Err(crate::checkpoint::damaged())
    }

    /// Releases what dropping would release, and reports a failure. It is called exactly once.
    fn close(&mut self) -> Result<()> {
        self.executor().map_or(Ok(()), Executor::finish)
    }
}

/// How far a [`ResultSet`] has come.
pub struct Progress<'a> {
    /// What a checkpoint needs, beside a count of rows, to go on after the last row.
    pub(crate) position: Cow<'a, [u8]>,
    pub(crate) warnings: &'a [Warning],
    pub(crate) fetches: u64,
}

impl<'a> Progress<'a> {
    /// The progress of rows that need one fetch and have no warnings.
    pub(crate) fn at(position: impl Into<Cow<'a, [u8]>>) -> Self {
        Self { position: position.into(), warnings: &[], fetches: 1 }
    }
}
