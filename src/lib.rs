//! A SQL query as a plain `Iterator`.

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
#[cfg(feature = "csv")]
pub mod import;
mod paging;
mod params;
mod query;
mod row;
mod source;
mod sql;
mod token;
mod value;

pub use cancel::CancelToken;
pub use checkpoint::Checkpoint;
pub use column::{Column, Columns};
#[cfg(feature = "async")]
pub use concurrent::RowStream;
pub use concurrent::{Parallel, Partition};
pub use cursor::{Borrowed, BoxCursor, Chunks, Cursor, Fallible, Lazy, Owned, Ownership};
pub use database::{Database, DatabaseBuilder, Transaction};
#[cfg(feature = "mysql")]
pub use driver::mysql::FromMysql;
pub use driver::options::Isolation;
#[cfg(feature = "postgres")]
pub use driver::postgres::FromPostgres;
pub use error::{Error, ErrorKind, Result, Warning};
pub use fallible_iterator;
#[cfg(feature = "mysql")]
pub use mysql;
pub use paging::{Key, RowList, Rows, asc, desc};
pub use params::{IntoParams, List, Param, Params, list};
#[cfg(feature = "postgres")]
pub use postgres;
pub use query::{Connection, Page, Pooled, Query, execute, query_iter};
pub use row::*;
#[cfg(feature = "sqlite")]
pub use rusqlite;
pub use source::RowSource;
pub use sql::Engine;
pub use value::*;
