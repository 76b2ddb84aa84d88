//! A database that the crate connects to itself.

mod connection;
pub(crate) mod pool;
mod provider;
mod transaction;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use connection::PooledConnection;
use pool::{Pool, PoolSettings};
pub use provider::PoolProvider;
pub use transaction::{Transaction, TransactionProvider};

use crate::error::{Error, Result};
use crate::session::options::{Isolation, PoolOptions, TransactionMode, WaitLimits};
use crate::session::{Connector, IntoProvider};
use crate::sql::Engine;

/// A pool of connections to one database. Clones share the pool, and `&Database` is a
/// [`Connection`](crate::Connection) whose cursors are `Send + 'static`.
///
/// Each statement takes any free connection. So put statements that belong together in a
/// [`transaction`](Self::transaction) or on one [`connection`](Self::connection), and settings in
/// [`DatabaseBuilder::on_connect`].
///
/// ```
/// # use rowstream::{Database, query_one};
/// let db = Database::open("sqlite::memory:")?;
/// let for_thread = db.clone();
/// let answer = std::thread::spawn(move || query_one(&for_thread, "SELECT 42", (), |row| row.get(0)));
/// assert_eq!(answer.join().unwrap().ok(), Some(42));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Database(Arc<Pool>);

impl Database {
    /// Connects to `sqlite:FILE`, `sqlite::memory:`, `postgres://…`, `host=… dbname=…` or
    /// `mysql://…`. The [manual](crate::manual::urls) lists the other forms and the parameters.
    ///
    /// # Errors
    ///
    /// [`Connect`](crate::ErrorKind::Connect) if the URL, the login or the certificate is refused,
    /// which trying again does not mend. [`ConnectionLost`](crate::ErrorKind::ConnectionLost) if the
    /// server cannot be reached, which it may.
    pub fn open(url: impl AsRef<str>) -> Result<Self> {
        Self::builder(url).open()
    }

    /// As [`open`](Self::open), with settings for the pool.
    pub fn builder(url: impl AsRef<str>) -> DatabaseBuilder {
        let (options, setup) = (PoolOptions::default(), Vec::new());
        DatabaseBuilder { url: url.as_ref().into(), options, resets_on_return: false, setup }
    }

    /// Which database this is.
    pub fn engine(&self) -> Engine {
        self.connector().engine()
    }

    /// The most connections that the pool opens.
    pub fn max_connections(&self) -> usize {
        self.0.settings.connections
    }

    /// Takes one connection from the pool, for statements that need one session and no transaction.
    pub fn connection(&self) -> Result<PooledConnection> {
        self.0.acquire(&WaitLimits::default()).map(PooledConnection)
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

    /// Another pool of the same database, whose sessions run more statements first.
    pub(crate) fn with_setup(&self, connections: usize, setup: &[&str]) -> Result<Self> {
        let own = &self.0.settings;
        let setup = own.setup.iter().cloned().chain(setup.iter().map(|sql| sql.to_string()));
        let settings =
            PoolSettings { connections, resets_on_return: false, setup: setup.collect(), ..*own };
        Pool::new(self.connector().clone(), settings).map(Self)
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
///
/// ```
/// let db = rowstream::Database::builder("sqlite::memory:")
///     .max_connections(4)
///     .on_connect("PRAGMA foreign_keys = ON")
///     .open()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct DatabaseBuilder {
    url: String,
    options: PoolOptions,
    resets_on_return: bool,
    setup: Vec<String>,
}

impl DatabaseBuilder {
    /// The most connections to have open; 16 by default. Stopping a query briefly takes one more.
    pub fn max_connections(mut self, connections: usize) -> Self {
        self.options.connections = Some(connections);
        self
    }

    /// How long to wait for a free connection before
    /// [`PoolExhausted`](crate::ErrorKind::PoolExhausted); 10 seconds by default.
    pub fn max_wait(mut self, wait: Duration) -> Self {
        self.options.wait = Some(wait);
        self
    }

    /// Closes a connection that has gone unused for this long. By default none is closed.
    pub fn idle_timeout(mut self, timeout: Duration) -> Self {
        self.options.idle_timeout = Some(timeout);
        self
    }

    /// Closes a connection of this age as soon as it is not in use. By default none is closed.
    pub fn max_lifetime(mut self, age: Duration) -> Self {
        self.options.lifetime = Some(age);
        self
    }

    /// Resets each session that returns to the pool, so that no setting, role or temporary table
    /// reaches the next borrower. The statements of [`on_connect`](Self::on_connect) then run again.
    pub fn reset_on_return(mut self) -> Self {
        self.resets_on_return = true;
        self
    }

    /// Adds a statement that each new connection runs first, such as a `PRAGMA` or a `SET`.
    pub fn on_connect(mut self, sql: impl Into<String>) -> Self {
        self.setup.push(sql.into());
        self
    }

    /// Makes the first connection, so that a wrong URL or password fails here.
    pub fn open(self) -> Result<Database> {
        let Self { url, options, resets_on_return, setup } = self;
        if options.connections == Some(0) {
            return Err(Error::usage("max_connections() must be at least 1"));
        }
        let (connector, of_url) = crate::driver::connector(&url)?;
        let settings = PoolSettings {
            connections: options.connections.or(of_url.connections).unwrap_or(16),
            wait: options.wait.or(of_url.wait).unwrap_or(Duration::from_secs(10)),
            idle_timeout: options.idle_timeout.or(of_url.idle_timeout),
            lifetime: options.lifetime.or(of_url.lifetime),
            resets_on_return,
            setup,
        };
        let database = Database(Pool::new(connector, settings)?);
        database.0.acquire(&WaitLimits::default())?;
        Ok(database)
    }
}

impl fmt::Debug for DatabaseBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DatabaseBuilder").field("options", &self.options).finish_non_exhaustive()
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
