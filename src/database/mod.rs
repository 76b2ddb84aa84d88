//! A database that the crate connects to itself.

pub(crate) mod pool;
mod provider;
mod transaction;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use pool::{Pool, PoolLimits};
pub use provider::PoolProvider;
pub use transaction::{Transaction, TransactionProvider};

use crate::error::{Error, Result};
use crate::session::options::{Isolation, TransactionMode, WaitLimits};
use crate::session::{Connector, IntoProvider};
use crate::sql::Engine;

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
        let limits = PoolLimits { connections: 16, wait: Duration::from_secs(10) };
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
        self.begin(TransactionMode::default(), &WaitLimits::default())
    }

    /// Begins a transaction at this isolation level.
    pub fn transaction_at(&self, isolation: Isolation) -> Result<Transaction> {
        let mode = TransactionMode { isolation: Some(isolation), read_only: false };
        self.begin(mode, &WaitLimits::default())
    }

    /// Begins a transaction that can only read.
    pub fn read_transaction(&self, isolation: Isolation) -> Result<Transaction> {
        let mode = TransactionMode { isolation: Some(isolation), read_only: true };
        self.begin(mode, &WaitLimits::default())
    }

    /// Begins a transaction, and waits for a connection no longer than `limits` allow.
    pub(crate) fn begin(&self, mode: TransactionMode, limits: &WaitLimits) -> Result<Transaction> {
        Transaction::begin(&self.0, mode, limits)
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
    limits: PoolLimits,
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
        database.0.acquire(&WaitLimits::default())?;
        Ok(database)
    }
}

impl fmt::Debug for DatabaseBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DatabaseBuilder").field("limits", &self.limits).finish_non_exhaustive()
    }
}

impl IntoProvider for &Database {
    type Provider = PoolProvider;

    fn into_provider(self) -> PoolProvider {
        PoolProvider::new(self.0.clone())
    }
}

// With this impl, the bound `for<'a> &'a mut C: Connection` admits every kind of connection.
impl IntoProvider for &mut Database {
    type Provider = PoolProvider;

    fn into_provider(self) -> PoolProvider {
        (&*self).into_provider()
    }
}
