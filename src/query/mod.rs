//! The entry points, such as `query_iter`, and the `Query` builder that adds options to them.

mod connection;
mod functions;
mod paged;
pub(crate) mod partition;
mod run;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use connection::{Connection, Pooled};
pub use functions::{execute, execute_batch, insert_id, query_iter, query_one, query_opt};
pub use paged::Page;
pub use partition::Partition;
use run::{Request, Settings};

use crate::cancel::CancelToken;
use crate::checkpoint::Checkpoint;
use crate::cursor::reader::Reader;
use crate::cursor::{Cursor, Rows};
use crate::database::Database;
use crate::error::Result;
use crate::params::{IntoParams, Params};
use crate::row::Row;
use crate::session::options::{Isolation, Purpose};
use crate::sql::Engine;

/// A statement with its parameters and options, which can be run any number of times. An option
/// that a connection cannot honour is an error at opening.
///
/// ```
/// # use std::time::Duration;
/// # use rowstream::{Database, Query, Result, list, named_params};
/// # let db = Database::open("sqlite::memory:")?;
/// let query = Query::new("SELECT value FROM json_each('[1,2,3,4]') WHERE value IN (:wanted)")
///     .params(named_params! { "wanted" => list([2, 3, 4]) })
///     .timeout(Duration::from_secs(5))
///     .max_rows(2);
/// let values = query.iter(&db, |row| row.get::<i64>(0))?;
/// assert_eq!(values.collect::<Result<Vec<_>>>()?, [2, 3]);
/// # Ok::<(), rowstream::Error>(())
/// ```
#[derive(Clone)]
#[must_use = "a query does nothing until it is run"]
pub struct Query {
    sql: Arc<str>,
    params: Params,
    pub(crate) settings: Settings,
}

impl Query {
    /// A query with no parameters and no options.
    pub fn new(sql: impl AsRef<str>) -> Self {
        Self { sql: sql.as_ref().into(), params: Params::new(), settings: Settings::default() }
    }

    /// The rest of a PostgreSQL `refcursor`. Run it in the transaction that opened the cursor.
    pub fn refcursor(name: &str) -> Self {
        Self::new(format!("FETCH ALL FROM {}", Engine::Postgres.quote(name)))
    }

    /// The values for the placeholders, in place of any given before.
    pub fn params(mut self, params: impl IntoParams) -> Self {
        self.params = params.into_params();
        self
    }

    /// On PostgreSQL, reads through a server-side cursor, this many rows at a time, so that the
    /// server's `statement_timeout` does not count your pauses. SQLite and MySQL already make
    /// rows only as they are taken. Memory is bounded without it.
    pub fn fetch_size(mut self, rows: u32) -> Self {
        self.settings.options.fetch_size = Some(rows);
        self
    }

    /// Ends after this many rows, counting those before a [`resume`](Self::resume). The database
    /// is told, wherever the SQL can take a `LIMIT`.
    pub fn max_rows(mut self, rows: u64) -> Self {
        self.settings.options.max_rows = Some(rows);
        self
    }

    /// Bounds each wait for the database, never your own time between rows. A longer wait stops
    /// the query, and yields [`Timeout`](crate::ErrorKind::Timeout).
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.settings.options.limits.timeout = Some(timeout);
        self
    }

    /// Stops the query, with [`Cancelled`](crate::ErrorKind::Cancelled), once `token` is cancelled.
    pub fn cancel_on(mut self, token: &CancelToken) -> Self {
        self.settings.options.limits.cancel = Some(token.clone());
        self
    }

    /// Lets the statement run to its end when its cursor is dropped, for a `SELECT` with side
    /// effects. Statements that visibly write always do.
    pub fn drain_on_drop(mut self) -> Self {
        self.settings.options.drain_on_drop = true;
        self
    }

    /// Supplies the second connection that stopping takes on a MySQL connection or a TLS
    /// PostgreSQL client of your own. `database` must be the same server, and its user must be
    /// allowed to stop that connection's queries.
    pub fn stop_via(mut self, database: &Database) -> Self {
        self.settings.options.stop_via = Some(database.connector().clone());
        self
    }

    /// Runs in a read-only transaction of its own, so that a statement that writes fails.
    pub fn read_only(mut self) -> Self {
        self.settings.options.mode.read_only = true;
        self
    }

    /// Runs in a transaction of its own at this isolation level.
    pub fn isolation(mut self, level: Isolation) -> Self {
        self.settings.options.mode.isolation = Some(level);
        self
    }

    /// Makes the server's first warning or notice an error. It does not undo a write that has
    /// committed. Without it, see [`Cursor::warnings`].
    pub fn deny_warnings(mut self) -> Self {
        self.settings.options.deny_warnings = true;
        self
    }

    /// Lets [`Cursor::execute`] write and commit on the cursor's connection between rows. The
    /// cursor then keeps that connection after its last row, until it is closed or dropped. On
    /// MySQL this needs [`keyset`](Self::keyset).
    pub fn writable(mut self) -> Self {
        self.settings.options.purpose = Purpose::ReadAndWrite;
        self
    }

    /// Reads all result sets of a MySQL `CALL`, one after another.
    /// [`Columns::result_set`](crate::Columns::result_set) says which one a row is from. Without
    /// it, a row in a second set is an error.
    pub fn all_result_sets(mut self) -> Self {
        self.settings.options.all_result_sets = true;
        self
    }

    /// Goes on after a [`Cursor::checkpoint`] of the same SQL, parameters and keys. Without
    /// [`keyset`](Self::keyset) that skips a number of rows, which needs an `ORDER BY` over a
    /// unique key and a table that has not changed.
    pub fn resume(mut self, checkpoint: Checkpoint) -> Self {
        self.settings.resume = Some(checkpoint);
        self
    }

    /// Runs the query, as [`query_iter`] does.
    pub fn iter<C: Connection, T, F: FnMut(&Row<'_>) -> Result<T>>(
        &self,
        conn: C,
        mapper: F,
    ) -> Result<Cursor<T, C::Ownership, F>> {
        Ok(Cursor::from_reader(self.request().open(conn)?, mapper))
    }

    /// Runs the query, and lends its rows one by one, with no mapper. [`Rows`] has an example.
    pub fn rows<C: Connection>(&self, conn: C) -> Result<Rows<C::Ownership>> {
        self.reader(conn, "rows()").map(Rows)
    }

    /// Maps the query's only row, as [`query_one`] does.
    pub fn one<T>(
        &self,
        conn: impl Connection,
        mapper: impl FnOnce(&Row<'_>) -> Result<T>,
    ) -> Result<T> {
        self.request().one(conn, mapper)
    }

    /// Maps the query's only row if it has one, as [`query_opt`] does.
    pub fn opt<T>(
        &self,
        conn: impl Connection,
        mapper: impl FnOnce(&Row<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.request().optional(conn, mapper)
    }

    /// Runs the statement for its effect, as [`execute`] does.
    pub fn execute(&self, conn: impl Connection) -> Result<u64> {
        self.request().execute(conn)
    }

    /// Runs an `INSERT` of one row for its id, as [`insert_id`] does.
    pub fn insert_id(&self, conn: impl Connection, column: &str) -> Result<i64> {
        self.request().insert_id(conn, column)
    }

    /// Runs the SQL as a script, as [`execute_batch`] does. The options apply to each statement.
    pub fn execute_batch(&self, conn: impl Connection) -> Result<()> {
        self.request().execute_batch(conn)
    }

    /// Reads only this one of the query's [`partitions`](Self::partitions). The other options,
    /// and the checkpoints, then apply to its rows.
    pub fn partition(mut self, partition: Partition) -> Self {
        self.settings.partition = Some(Arc::new(partition));
        self
    }

    /// Opens the query for a `method` that reads the rows itself, and hands out no cursor.
    pub(crate) fn reader<C: Connection>(
        &self,
        conn: C,
        method: &str,
    ) -> Result<Reader<C::Ownership>> {
        self.settings.options.purpose.refuse_writable(method)?;
        self.request().open(conn)
    }

    pub(crate) fn request(&self) -> Request<'_> {
        Request { sql: &self.sql, params: &self.params, settings: &self.settings }
    }
}

impl fmt::Debug for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut query = f.debug_struct("Query");
        query.field("sql", &self.sql).field("params", &self.params).finish_non_exhaustive()
    }
}
