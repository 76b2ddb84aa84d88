//! A transaction on one of a pool's connections.

use std::fmt;
use std::time::Duration;

use super::Database;
use super::pool::{Lease, PoolId};
use super::session::{Lender, LentSession};
use crate::driver::options::{Mode, Options, Patience};
use crate::driver::session::{BorrowedSession, IntoSession, LinkState, SessionExt};
use crate::error::{Error, ErrorKind, Result};
use crate::sql::{Engine, Kind, Statement};

/// How long a drop waits for its rollback. Closing the connection then has the same effect.
const ROLLBACK_WAIT: Duration = Duration::from_secs(2);

/// A transaction of a [`Database`]. Pass `&mut` of it as a connection. Dropping it rolls back.
///
/// ```
/// # use rowstream::{Database, execute};
/// # let db = Database::open("sqlite::memory:")?;
/// # execute(&db, "CREATE TABLE accounts (id INTEGER, balance INTEGER)", ())?;
/// let mut transaction = db.transaction()?;
/// for (id, change) in [(1, -50), (2, 50)] {
///     let sql = "UPDATE accounts SET balance = balance + ? WHERE id = ?";
///     execute(&mut transaction, sql, (change, id))?;
/// }
/// transaction.commit()?;
/// # Ok::<(), rowstream::Error>(())
/// ```
#[must_use = "a transaction is rolled back unless it is committed"]
pub struct Transaction {
    /// `None` while a statement has it, and once an error has ended the transaction.
    lease: Option<Lease>,
    engine: Engine,
    mode: Mode,
    pool: PoolId,
}

impl Transaction {
    pub(crate) fn begin(database: &Database, mode: Mode, patience: &Patience) -> Result<Self> {
        let mut lease = database.lease(patience)?;
        lease.begin(mode, patience)?;
        Ok(Self { lease: Some(lease), engine: database.engine(), mode, pool: database.0.id })
    }

    #[allow(dead_code, reason = "only the table sink needs it")]
    pub(crate) fn pool_id(&self) -> PoolId {
        self.pool
    }

    /// Which database this is.
    pub fn engine(&self) -> Engine {
        self.engine
    }

    /// Makes the changes last. It fails if an earlier error has cost the transaction.
    pub fn commit(mut self) -> Result<()> {
        match self.lease.as_mut().map(|lease| lease.state()) {
            // PostgreSQL would answer this COMMIT with a rollback, and no error.
            Some(LinkState::Aborted) | None => Err(ended()),
            Some(_) => self.end("COMMIT", Patience::default()),
        }
    }

    /// Undoes the changes, as dropping does, but reports a failure.
    pub fn rollback(mut self) -> Result<()> {
        self.end("ROLLBACK", Patience::default())
    }

    fn end(&mut self, sql: &str, patience: Patience) -> Result<()> {
        let Some(mut lease) = self.lease.take() else { return Ok(()) };
        match lease.state() {
            LinkState::Idle => Ok(()),
            LinkState::Unusable => Err(lost()),
            LinkState::InTransaction | LinkState::Aborted => {
                let statement = Statement::internal(self.engine, Kind::Transaction, sql);
                lease.run(&statement, &Options::execute(patience)).map(drop)
            }
        }
    }
}

fn ended() -> Error {
    let message = "an earlier error ended this transaction, and it is rolled back; begin a new one";
    Error::new(ErrorKind::Sql, message)
}

fn lost() -> Error {
    let message = "the transaction's connection was lost, and it is rolled back";
    Error::new(ErrorKind::ConnectionLost, message)
}

impl Drop for Transaction {
    fn drop(&mut self) {
        let _ = self.end("ROLLBACK", Patience::up_to(ROLLBACK_WAIT));
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("engine", &self.engine).finish_non_exhaustive()
    }
}

impl Lender for &mut Transaction {
    const RECONNECTS: bool = false;

    fn engine(&self) -> Engine {
        self.engine
    }

    fn admit(&self, kind: Kind) -> Result<()> {
        match kind {
            Kind::Transaction => Err(Error::usage(
                "this is already a transaction; end it with its commit() or rollback() method",
            )),
            _ => Ok(()),
        }
    }

    fn admit_between(&self, kind: Kind, lease: &mut Lease) -> Result<()> {
        if lease.has_left_transaction() { Err(ended()) } else { self.admit(kind) }
    }

    fn lend(&mut self, patience: &Patience) -> Result<Lease> {
        let lease = self.lease.as_mut().ok_or_else(ended)?;
        match lease.state() {
            // MySQL commits at each CREATE or ALTER. What follows must not commit by itself.
            LinkState::Idle => lease.begin(self.mode, patience)?,
            LinkState::Unusable => return Err(lost()),
            LinkState::InTransaction | LinkState::Aborted => {}
        }
        self.lease.take().ok_or_else(ended)
    }

    fn take_back(&mut self, mut lease: Lease, failed: bool) -> Result<()> {
        // After a deadlock on MySQL or a full disk on SQLite, the database has rolled back.
        if !(failed && lease.state() == LinkState::Idle) {
            self.lease = Some(lease);
        }
        Ok(())
    }
}

impl<'a> IntoSession for &'a mut Transaction {
    type Boxed = BorrowedSession<'a>;

    fn into_session(self) -> BorrowedSession<'a> {
        Box::new(LentSession::new(self))
    }
}
