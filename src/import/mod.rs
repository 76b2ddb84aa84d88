//! Reading a file as a [`Cursor`](crate::Cursor): CSV, JSON, XML, Parquet, or Arrow's record batches.

#[cfg(feature = "arrow")]
mod arrow;
#[cfg(feature = "csv")]
mod csv;
#[cfg(any(feature = "csv", feature = "json", feature = "xml"))]
mod encoding;
#[cfg(any(feature = "csv", feature = "json", feature = "xml"))]
mod input;
#[cfg(feature = "json")]
mod json;
#[cfg(any(feature = "json", feature = "xml"))]
mod named;
#[cfg(feature = "parquet")]
mod parquet;
#[cfg(any(feature = "json", feature = "xml"))]
mod tagged;
#[cfg(feature = "xml")]
mod xml;

use std::fs::File;
use std::path::Path;

#[cfg(feature = "parquet")]
pub use self::parquet::Parquet;
#[cfg(feature = "arrow")]
pub use arrow::Arrow;
#[cfg(feature = "parquet")]
pub(crate) use arrow::from_arrow;
#[cfg(feature = "csv")]
pub use csv::{Csv, DateOrder, DecimalMark, Offsets};
#[cfg(any(feature = "csv", feature = "json", feature = "xml"))]
pub use encoding::Encoding;
#[cfg(feature = "json")]
pub use json::Json;
#[cfg(feature = "files")]
pub(crate) use tagged::array as json_array;
#[cfg(feature = "xml")]
pub use xml::Xml;

use crate::checkpoint::Checkpoint;
use crate::error::{Error, ErrorKind, Result};
use crate::session::ResultSet;

fn malformed(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Format, message)
}

/// Opens a file, and names it in any error.
fn with_file<R>(path: &Path, read: impl FnOnce(File) -> Result<R>) -> Result<R> {
    File::open(path)
        .map_err(Error::from)
        .and_then(read)
        .map_err(|error| error.context(path.display()))
}

/// Reads the rows before a checkpoint again, and gives the checkpoint that `rows` then stands at.
fn catch_up(
    rows: &mut dyn ResultSet,
    fingerprint: u64,
    resume: Option<&Checkpoint>,
) -> Result<Checkpoint> {
    let origin = Checkpoint::origin(fingerprint, resume)
        .map_err(|_| another_file("it has other columns"))?;
    for _ in 0..origin.rows {
        if rows.next_row()?.is_none() {
            return Err(another_file("it has fewer rows than had been read"));
        }
    }
    if origin.rows > 0 && origin.position != *rows.progress().position {
        return Err(another_file("it differs in the rows that had been read"));
    }
    Ok(origin)
}

fn another_file(how: &str) -> Error {
    Error::new(
        ErrorKind::Checkpoint,
        format!(
            "the checkpoint does not belong to this file: {how}; resume with the file and the \
             options that it was taken with, or start again"
        ),
    )
}
