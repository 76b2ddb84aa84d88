//! The calls that take SQL and no options.

use super::connection::Connection;
use super::run::{Request, Settings};
use crate::cursor::Cursor;
use crate::error::Result;
use crate::params::IntoParams;
use crate::row::Row;

/// Runs a query, and returns an iterator that gives each row to `mapper`. For options, use
/// [`Query`](crate::Query).
///
/// ```
/// # use rowstream::{Database, Result, query_iter};
/// # let db = Database::open("sqlite::memory:")?;
/// let sums = query_iter(&db, "SELECT ? + 1 AS sum", (41,), |row| row.get::<i64>("sum"))?;
/// assert_eq!(sums.collect::<Result<Vec<_>>>()?, [42]);
/// # Ok::<(), rowstream::Error>(())
/// ```
///
/// # Errors
///
/// Bad SQL and wrong parameters fail here. A later failure is an item of the iterator, so check
/// every item: `flatten()` and `filter_map(Result::ok)` would hide that rows are missing.
pub fn query_iter<C: Connection, T, F: FnMut(&Row<'_>) -> Result<T>>(
    conn: C,
    sql: impl AsRef<str>,
    params: impl IntoParams,
    mapper: F,
) -> Result<Cursor<T, C::Ownership, F>> {
    let reader = with_request(sql, params, |request| request.open(conn))?;
    Ok(Cursor::from_reader(reader, mapper))
}

/// Runs a query that has exactly one row, and maps that row.
///
/// ```
/// # use rowstream::{Database, query_one};
/// # let db = Database::open("sqlite::memory:")?;
/// let sum: i64 = query_one(&db, "SELECT ? + 1", (41,), |row| row.get(0))?;
/// assert_eq!(sum, 42);
/// # Ok::<(), rowstream::Error>(())
/// ```
///
/// # Errors
///
/// [`RowCount`](crate::ErrorKind::RowCount) if there is no row, or more than one. That does not
/// undo a statement that writes.
pub fn query_one<T>(
    conn: impl Connection,
    sql: impl AsRef<str>,
    params: impl IntoParams,
    mapper: impl FnOnce(&Row<'_>) -> Result<T>,
) -> Result<T> {
    with_request(sql, params, |request| request.one(conn, mapper))
}

/// Runs a query that has at most one row, and maps that row.
///
/// ```
/// # use rowstream::{Database, execute, query_opt};
/// # let db = Database::open("sqlite::memory:")?;
/// # execute(&db, "CREATE TABLE staff (id INTEGER PRIMARY KEY, name TEXT)", ())?;
/// let sql = "SELECT name FROM staff WHERE id = ?";
/// let name: Option<String> = query_opt(&db, sql, (7,), |row| row.get(0))?;
/// assert_eq!(name, None);
/// # Ok::<(), rowstream::Error>(())
/// ```
///
/// # Errors
///
/// [`RowCount`](crate::ErrorKind::RowCount) if there is more than one row.
pub fn query_opt<T>(
    conn: impl Connection,
    sql: impl AsRef<str>,
    params: impl IntoParams,
    mapper: impl FnOnce(&Row<'_>) -> Result<T>,
) -> Result<Option<T>> {
    with_request(sql, params, |request| request.optional(conn, mapper))
}

/// Runs a statement to its end, and returns how many rows it inserted, updated or deleted.
///
/// ```
/// # use rowstream::{Database, execute};
/// # let db = Database::open("sqlite::memory:")?;
/// execute(&db, "CREATE TABLE staff (name TEXT)", ())?;
/// assert_eq!(execute(&db, "INSERT INTO staff VALUES (?), (?)", ("Ada", "Grace"))?, 2);
/// # Ok::<(), rowstream::Error>(())
/// ```
///
/// # Errors
///
/// [`Constraint`](crate::ErrorKind::Constraint) for a duplicate key and the like. After
/// [`ConnectionLost`](crate::ErrorKind::ConnectionLost) the statement may or may not have committed.
pub fn execute(
    conn: impl Connection,
    sql: impl AsRef<str>,
    params: impl IntoParams,
) -> Result<u64> {
    with_request(sql, params, |request| request.execute(conn))
}

/// Runs an `INSERT` of one row, and returns the integer that the database gave its `column`.
///
/// On MySQL that is always the table's `AUTO_INCREMENT` column, whatever the name. Elsewhere the
/// statement gets a `RETURNING`; for a key of another type, write that yourself for [`query_one`].
///
/// ```
/// # use rowstream::{Database, execute, insert_id};
/// # let db = Database::open("sqlite::memory:")?;
/// execute(&db, "CREATE TABLE staff (id INTEGER PRIMARY KEY, name TEXT)", ())?;
/// assert_eq!(insert_id(&db, "INSERT INTO staff (name) VALUES (?)", ("Ada",), "id")?, 1);
/// # Ok::<(), rowstream::Error>(())
/// ```
///
/// # Errors
///
/// [`RowCount`](crate::ErrorKind::RowCount) unless exactly one row was changed, which does not undo
/// the statement. MySQL counts an upsert that updates a row as two.
pub fn insert_id(
    conn: impl Connection,
    sql: impl AsRef<str>,
    params: impl IntoParams,
    column: &str,
) -> Result<i64> {
    with_request(sql, params, |request| request.insert_id(conn, column))
}

/// Runs the statements of a script in order, on one connection.
///
/// Each commits by itself, unless the script has `BEGIN` and `COMMIT` or `conn` is a transaction.
/// A `Database` closes the connection afterwards, so the script's settings and temporary tables end
/// with it.
///
/// The bodies of triggers and functions may hold semicolons, and MySQL's `DELIMITER` lines are
/// followed. Other commands of a client program, such as `\connect` or `.mode`, are errors. So is
/// `COPY … FROM stdin`: make a dump with `pg_dump --inserts`.
///
/// ```
/// # use rowstream::{Database, execute_batch};
/// # let db = Database::open("sqlite::memory:")?;
/// execute_batch(&db, "
///     CREATE TABLE staff (name TEXT);
///     CREATE TABLE log (entry TEXT);
///     CREATE TRIGGER hired AFTER INSERT ON staff BEGIN INSERT INTO log VALUES (NEW.name); END;
/// ")?;
/// # Ok::<(), rowstream::Error>(())
/// ```
///
/// # Errors
///
/// The first error ends the script, and names the statement and its line. What has committed
/// stays. A `Database` rolls back a transaction that the script leaves open; on a connection of
/// your own, you must.
pub fn execute_batch(conn: impl Connection, script: impl AsRef<str>) -> Result<()> {
    with_request(script, (), |request| request.execute_batch(conn))
}

fn with_request<R>(
    sql: impl AsRef<str>,
    params: impl IntoParams,
    run: impl FnOnce(Request<'_>) -> R,
) -> R {
    let (params, settings) = (&params.into_params(), &Settings::default());
    run(Request { sql: sql.as_ref(), params, settings })
}
