//! A SQL query as a plain `Iterator`.

mod cancel;
mod checkpoint;
mod column;
mod cursor;
mod driver;
mod error;
#[cfg(any(feature = "csv", feature = "json", feature = "xml", feature = "arrow"))]
pub mod export;
#[cfg(feature = "csv")]
pub mod import;
mod params;
mod row;
mod source;
mod sql;
mod value;

pub use cancel::CancelToken;
pub use checkpoint::Checkpoint;
pub use column::{Column, Columns};
pub use cursor::{Borrowed, BoxCursor, Chunks, Cursor, Fallible, Lazy, Owned, Ownership};
pub use error::{Error, ErrorKind, Result, Warning};
pub use fallible_iterator;
#[cfg(feature = "mysql")]
pub use mysql;
pub use params::{IntoParams, List, Param, Params, list};
#[cfg(feature = "postgres")]
pub use postgres;
pub use row::*;
#[cfg(feature = "sqlite")]
pub use rusqlite;
pub use source::RowSource;
pub use value::*;
