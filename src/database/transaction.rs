//! A transaction on one of a pool's connections.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::pool::{Pool, PoolGuard, PoolId};
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::{Options, Purpose, TransactionMode, WaitLimits};
use crate::session::{
    Executor, IntoProvider, ProviderKind, Session, SessionProvider, TransactionStatus, Written,
};
use crate::sql::{Engine, Kind, Statement};

/// How long a drop waits for its rollback. Closing the connection then has the same effect.
const ROLLBACK_WAIT: Duration = Duration::from_secs(2);

/// A transaction of a [`Database`](crate::Database). Pass `&mut` of it as a connection. Dropping it rolls back.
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
    /// This is `None` while a statement runs, and once an error has ended the transaction.
    guard: Option<PoolGuard>,
    engine: Engine,
    mode: TransactionMode,
    pool: PoolId,
}

impl Transaction {
    pub(super) fn begin(
        pool: &Arc<Pool>,
        mode: TransactionMode,
        limits: &WaitLimits,
    ) -> Result<Self> {
        let mut guard = pool.acquire(limits)?;
        guard.begin(mode, limits)?;
        Ok(Self { guard: Some(guard), engine: pool.connector.engine(), mode, pool: pool.id })
    }

    pub(crate) fn pool_id(&self) -> PoolId {
        self.pool
    }

    /// Which database this is.
    pub fn engine(&self) -> Engine {
        self.engine
    }

    /// Makes the changes last. It fails if an earlier error has cost the transaction.
    ///
    /// # Errors
    ///
    /// After [`Conflict`](ErrorKind::Conflict), run the whole transaction again. After
    /// [`ConnectionLost`](ErrorKind::ConnectionLost) it may or may not have committed, so look first.
    pub fn commit(mut self) -> Result<()> {
        match self.guard.as_mut().map(|guard| guard.status()) {
            // PostgreSQL would answer this COMMIT with a rollback, and no error.
            Some(TransactionStatus::Aborted) | None => Err(ended()),
            Some(_) => self.end("COMMIT", WaitLimits::default()),
        }
    }

    /// Undoes the changes, as dropping does, but reports a failure.
    pub fn rollback(mut self) -> Result<()> {
        self.end("ROLLBACK", WaitLimits::default())
    }

    /// Runs statements in order, in one round trip where the session can. After an error some of
    /// them may have run.
    pub(crate) fn write_all(&mut self, statements: &[Statement<'_>]) -> Result<Vec<Written>> {
        let (mut provider, limits) = (self.into_provider(), WaitLimits::default());
        if statements.len() > 1 && statements.iter().all(|it| it.kind == Kind::Write) {
            provider.acquire(&limits)?;
            let written = provider.guard.as_mut().and_then(|guard| guard.pipeline(statements));
            provider.release(matches!(written, Some(Err(_))))?;
            if let Some(written) = written {
                return written;
            }
        }
        let mut executor = Executor::new(provider, Options::internal(Purpose::Execute, limits));
        statements.iter().map(|statement| executor.write(statement)).collect()
    }

    fn end(&mut self, sql: &str, limits: WaitLimits) -> Result<()> {
        let Some(mut guard) = self.guard.take() else { return Ok(()) };
        match guard.status() {
            TransactionStatus::Idle => Ok(()),
            TransactionStatus::Unusable => Err(lost()),
            TransactionStatus::InTransaction | TransactionStatus::Aborted => {
                let statement = Statement::internal(self.engine, Kind::Transaction, sql);
                let options = Options::internal(Purpose::Execute, limits);
                Executor::on(&mut *guard, options).run(&statement).map(drop)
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
        let _ = self.end("ROLLBACK", WaitLimits::up_to(ROLLBACK_WAIT));
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("engine", &self.engine).finish_non_exhaustive()
    }
}

impl<'a> IntoProvider for &'a mut Transaction {
    type Provider = TransactionProvider<'a>;

    fn into_provider(self) -> TransactionProvider<'a> {
        TransactionProvider { transaction: self, guard: None }
    }
}

/// Takes a transaction's connection while a statement runs. If a cursor is leaked, the transaction
/// therefore has no connection to commit a half-read statement on.
pub struct TransactionProvider<'a> {
    transaction: &'a mut Transaction,
    guard: Option<PoolGuard>,
}

impl SessionProvider for TransactionProvider<'_> {
    fn engine(&self) -> Engine {
        self.transaction.engine
    }

    fn kind(&self) -> ProviderKind {
        ProviderKind::Transaction
    }

    fn acquire(&mut self, limits: &WaitLimits) -> Result<&mut dyn Session> {
        match (&mut self.guard, &mut self.transaction.guard) {
            // A statement between rows would commit by itself if an earlier one has rolled back.
            (Some(held), _) => {
                if held.status() == TransactionStatus::Idle {
                    return Err(ended());
                }
            }
            (None, Some(guard)) => {
                match guard.status() {
                    // MySQL commits at each CREATE or ALTER. What follows must not commit by itself.
                    TransactionStatus::Idle => guard.begin(self.transaction.mode, limits)?,
                    TransactionStatus::Unusable => return Err(lost()),
                    TransactionStatus::InTransaction | TransactionStatus::Aborted => {}
                }
                self.guard = self.transaction.guard.take();
            }
            (None, None) => {}
        }
        self.session().ok_or_else(ended)
    }

    #[inline]
    fn session(&mut self) -> Option<&mut dyn Session> {
        Some(&mut **self.guard.as_mut()?)
    }

    fn release(&mut self, has_failed: bool) -> Result<()> {
        // After a deadlock on MySQL or a full disk on SQLite, the database has rolled back.
        if let Some(mut guard) = self.guard.take()
            && !(has_failed && guard.status() == TransactionStatus::Idle)
        {
            self.transaction.guard = Some(guard);
        }
        Ok(())
    }
}
