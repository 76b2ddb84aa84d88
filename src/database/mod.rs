//! A database that the crate connects to itself.

pub(crate) mod pool;
mod session;
mod transaction;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use pool::{Lease, Limits, Pool};
use session::{Lender, LentSession};
pub use transaction::Transaction;

use crate::driver::options::{Isolation, Mode, Patience};
use crate::driver::session::{Connector, IntoSession, LinkState, OwnedSession};
use crate::error::{Error, Result};
use crate::sql::{Engine, Kind};

/// A pool of connections to one database. Clones share the pool, and `&Database` is a
/// [`Connection`](crate::Connection) whose cursors are `Send + 'static`.
///
/// Each statement takes any free connection. So put statements that belong together in a
/// [`transaction`](Self::transaction), and settings in [`DatabaseBuilder::on_connect`].
#[derive(Clone)]
pub struct Database(Arc<Pool>);

impl Database {
    /// Connects to `sqlite:FILE`, `sqlite::memory:`, `postgres://…` or `mysql://…`. The
    /// [manual](crate::manual::connections) lists the URLs' options.
    pub fn open(url: impl AsRef<str>) -> Result<Self> {
        Self::builder(url).open()
    }

    /// As [`open`](Self::open), with settings for the pool.
    pub fn builder(url: impl AsRef<str>) -> DatabaseBuilder {
        let limits = Limits { connections: 16, wait: Duration::from_secs(10) };
        DatabaseBuilder { url: url.as_ref().into(), limits, setup: Vec::new() }
    }

    /// Which database this is.
    pub fn engine(&self) -> Engine {
        self.connector().engine()
    }

    /// The most connections that the pool opens.
    pub fn max_connections(&self) -> usize {
        self.0.limits.connections
    }

    /// Begins a transaction. On SQLite it takes the write lock at once.
    pub fn transaction(&self) -> Result<Transaction> {
        Transaction::begin(self, Mode::default(), &Patience::default())
    }

    /// Begins a transaction at this isolation level.
    pub fn transaction_at(&self, isolation: Isolation) -> Result<Transaction> {
        let mode = Mode { isolation: Some(isolation), read_only: false };
        Transaction::begin(self, mode, &Patience::default())
    }

    /// Begins a transaction that can only read.
    pub fn read_transaction(&self, isolation: Isolation) -> Result<Transaction> {
        let mode = Mode { isolation: Some(isolation), read_only: true };
        Transaction::begin(self, mode, &Patience::default())
    }

    pub(crate) fn lease(&self, patience: &Patience) -> Result<Lease> {
        self.0.lease(patience)
    }

    pub(crate) fn connector(&self) -> &Arc<dyn Connector> {
        &self.0.connector
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database").field("engine", &self.engine()).finish_non_exhaustive()
    }
}

/// The settings of a [`Database`] that is not yet open.
#[derive(Clone)]
#[must_use]
pub struct DatabaseBuilder {
    url: String,
    limits: Limits,
    setup: Vec<String>,
}

impl DatabaseBuilder {
    /// The most connections to have open; 16 by default. Stopping a query briefly takes one more.
    pub fn max_connections(mut self, connections: usize) -> Self {
        self.limits.connections = connections;
        self
    }

    /// How long to wait for a free connection before
    /// [`PoolExhausted`](crate::ErrorKind::PoolExhausted); 10 seconds by default.
    pub fn max_wait(mut self, wait: Duration) -> Self {
        self.limits.wait = wait;
        self
    }

    /// Adds a statement that each new connection runs first, such as a `PRAGMA` or a `SET`.
    pub fn on_connect(mut self, sql: impl Into<String>) -> Self {
        self.setup.push(sql.into());
        self
    }

    /// Makes the first connection, so that a wrong URL or password fails here.
    pub fn open(self) -> Result<Database> {
        if self.limits.connections == 0 {
            return Err(Error::usage("max_connections() must be at least 1"));
        }
        let connector = crate::driver::connector(&self.url)?;
        let database = Database(Arc::new(Pool::new(connector, self.limits, self.setup)));
        database.lease(&Patience::default())?;
        Ok(database)
    }
}

impl fmt::Debug for DatabaseBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DatabaseBuilder").field("limits", &self.limits).finish_non_exhaustive()
    }
}

impl Lender for Database {
    const RECONNECTS: bool = true;

    fn engine(&self) -> Engine {
        self.engine()
    }

    fn admit(&self, kind: Kind) -> Result<()> {
        match kind {
            Kind::Transaction | Kind::Savepoint => Err(Error::usage(
                "each statement on a Database can get another connection, so this one would \
                 have no lasting effect; use Database::transaction()",
            )),
            _ => Ok(()),
        }
    }

    /// The cursor holds one connection, so it can run transactions of its own.
    fn admit_between(&self, _kind: Kind, _lease: &mut Lease) -> Result<()> {
        Ok(())
    }

    fn lend(&mut self, patience: &Patience) -> Result<Lease> {
        self.lease(patience)
    }

    fn take_back(&mut self, mut lease: Lease, _failed: bool) -> Result<()> {
        match lease.state() {
            LinkState::InTransaction | LinkState::Aborted => Err(Error::usage(
                "a transaction was left open on a Database's connection, and is rolled back; \
                 commit it before the cursor closes, or use Database::transaction()",
            )),
            LinkState::Idle | LinkState::Unusable => Ok(()),
        }
    }
}

impl IntoSession for &Database {
    type Boxed = OwnedSession;

    fn into_session(self) -> OwnedSession {
        Box::new(LentSession::new(self.clone()))
    }
}

// With this, the bound `for<'a> &'a mut C: Connection` admits every kind of connection.
impl IntoSession for &mut Database {
    type Boxed = OwnedSession;

    fn into_session(self) -> OwnedSession {
        (&*self).into_session()
    }
}
