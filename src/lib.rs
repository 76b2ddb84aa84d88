//! A SQL query on SQLite, PostgreSQL or MySQL/MariaDB as a plain [`Iterator`]: every row once or
//! an error, in bounded memory.
//!
//! [`query_iter`] takes a [`Connection`], SQL, parameters and a function that maps each [`Row`].
//! The [`Cursor`] that it returns reads rows only as you ask for them, and dropping it stops the
//! query. If you are new here, begin with the [tutorial](manual::tutorial) or the
//! [cookbook](manual::cookbook).
//!
//! ```
//! use rowstream::{Database, Query, Result, asc, desc, execute, query_iter};
//!
//! let db = Database::open("sqlite::memory:")?; // or sqlite:FILE, postgres://…, mysql://…
//! execute(&db, "CREATE TABLE staff (id INTEGER PRIMARY KEY, name TEXT, salary REAL)", ())?;
//! execute(&db, "INSERT INTO staff VALUES (1, ?, 950), (2, ?, 990)", ("Ada", "Grace"))?;
//!
//! let names = query_iter(&db, "SELECT name FROM staff WHERE salary > ?", (960,), |row| {
//!     row.get::<String>("name")
//! })?;
//! assert_eq!(names.collect::<Result<Vec<_>>>()?, ["Grace"]);
//!
//! // Options live on a `Query`. This one reads page by page, and can be resumed from a token.
//! let query = Query::new("SELECT * FROM staff").keyset([desc("salary"), asc("id")]);
//! let mut ids = query.iter(&db, |row| row.get::<i64>("id"))?;
//! assert_eq!(ids.next().transpose()?, Some(2));
//! let token = ids.checkpoint().to_string();
//!
//! let rest = query.resume(token.parse()?).iter(&db, |row| row.get::<i64>("id"))?;
//! assert_eq!(rest.collect::<Result<Vec<_>>>()?, [1]);
//! # Ok::<(), rowstream::Error>(())
//! ```
//!
//! | To | Use | Manual |
//! |---|---|---|
//! | Connect, or use a driver's connection | [`Database`], [`Connection`] | [connections](manual::connections), [URLs](manual::urls), [TLS](manual::tls) |
//! | Read one row, run a statement or a script | [`query_one`], [`query_opt`], [`execute`], [`insert_id`], [`execute_batch`] | [tutorial](manual::tutorial) |
//! | Borrow rows, or group them | [`Query::rows`], [`Cursor::grouped`] | [cookbook](manual::cookbook) |
//! | Return or store a cursor, or take any connection | [`Cursor`], [`BoxCursor`] | [signatures](manual::signatures) |
//! | Pass values | [`params!`], [`named_params!`], [`list`] | [parameters](manual::parameters) |
//! | Read values and structs | [`Row`], [`FromValue`] | [types](manual::types) |
//! | Time out, cancel, write while reading | [`Query`], [`CancelToken`] | [lifecycle](manual::lifecycle) |
//! | Page and resume | [`Query::keyset`], [`Checkpoint`] | [paging](manual::paging) |
//! | Use more cores, or async | [`Cursor::prefetch`], [`Query::parallel`], `Query::stream` | [concurrency](manual::concurrency) |
//! | Write CSV, JSON, XML or Arrow | `Query::export`, `Query::arrow` | [export](manual::export) |
//! | Read a CSV file | `import::Csv` | [csv](manual::csv) |
//! | Run a restartable job | `batch::Job` | [batch](manual::batch) |
//! | Read JSON, XML or Parquet; move a table to or from a file | `import`, `transfer::Export`, `Transfer::import` | [files](manual::files) |
//! | Copy or compare tables across databases | `transfer::Transfer`, `schema::describe` | [transfer](manual::transfer) |
//! | Put a cursor over anything else | [`RowSource`], [`Cursor::from_pages`] | [cookbook](manual::cookbook) |

// Shared code has parts that only one driver or one format uses. A full build finds what is unused.
#![cfg_attr(not(feature = "full"), allow(dead_code))]
// The published reference shows which features an item needs.
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "batch")]
pub mod batch;
mod cancel;
mod checkpoint;
mod column;
mod concurrent;
mod cursor;
mod database;
mod driver;
mod error;
#[cfg(any(feature = "csv", feature = "json", feature = "xml", feature = "arrow"))]
pub mod export;
// The fuzz targets call private parsers, so their checks are compiled as part of the crate.
#[cfg(any(fuzzing, all(test, unix, feature = "full")))]
#[doc(hidden)]
#[path = "../tests/fuzz/checks/mod.rs"]
pub mod fuzz;
#[cfg(any(feature = "csv", feature = "json", feature = "xml", feature = "arrow"))]
pub mod import;
#[cfg(all(doc, any(not(doctest), feature = "full")))]
pub mod manual;
mod paging;
mod params;
mod query;
mod retry;
mod row;
#[cfg(feature = "batch")]
pub mod schema;
mod session;
mod sql;
mod token;
#[cfg(feature = "transfer")]
pub mod transfer;
mod value;

pub use cancel::CancelToken;
pub use checkpoint::Checkpoint;
pub use column::{Column, Columns};
pub use concurrent::Parallel;
#[cfg(feature = "async")]
pub use concurrent::RowStream;
pub use cursor::{
    Borrowed, BoxCursor, Chunks, Cursor, Fallible, Lazy, Owned, Ownership, RowSource, Rows,
};
pub use database::{Database, DatabaseBuilder, PooledConnection, Transaction};
#[cfg(feature = "mysql")]
pub use driver::mysql::FromMysql;
#[cfg(feature = "postgres")]
pub use driver::postgres::FromPostgres;
#[cfg(feature = "sqlite")]
pub use driver::sqlite::FromSqlite;
pub use error::{Error, ErrorKind, Result, Warning};
pub use fallible_iterator;
#[cfg(feature = "mysql")]
pub use mysql;
pub use paging::{Key, RowList, RowRange, asc, desc};
pub use params::{IntoParams, List, Param, Params, list};
#[cfg(feature = "postgres")]
pub use postgres;
pub use query::{
    Connection, Page, Partition, Pooled, Query, execute, execute_batch, insert_id, query_iter,
    query_one, query_opt,
};
pub use row::{ColumnIndex, Record, Row};
#[cfg(feature = "sqlite")]
pub use rusqlite;
pub use session::options::Isolation;
pub use sql::Engine;
pub use value::{Date, Decimal, FromValue, Interval, Time, Timestamp, ToValue, Value, ValueKind};
