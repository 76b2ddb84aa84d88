//! The text formats: one writer, and a [`Syntax`] for each format.

#[cfg(feature = "csv")]
mod csv;
mod format;
mod item;
#[cfg(feature = "json")]
mod json;
#[cfg(feature = "batch")]
pub(crate) mod mark;
mod query;
mod scalar;
#[cfg(any(feature = "json", feature = "xml"))]
mod structured;
mod writer;
#[cfg(feature = "xml")]
mod xml;

pub use format::Format;
pub use writer::Writer;

use crate::error::Result;
use crate::row::Row;
use crate::value::Value;

/// How a format spells a file. Every method appends to `out`.
trait Syntax: Send + Sync {
    /// Writes the beginning of the file.
    fn open(&self, out: &mut Vec<u8>);

    /// Learns the names, once and before the first row, and writes a header if there is one.
    fn name_columns(&mut self, out: &mut Vec<u8>, names: &[String]);

    /// Writes the separator before an item.
    fn separate(&self, _out: &mut Vec<u8>, _first: bool) {}

    fn row(&self, out: &mut Vec<u8>, row: &Row<'_>) -> Result<()>;

    /// What follows an item in JSON, for a format that takes items that way and not as rows.
    fn after_json(&self) -> Option<&'static [u8]> {
        None
    }

    /// Writes the ending that marks the file as complete.
    fn close(&self, _out: &mut Vec<u8>) {}
}

#[inline]
fn value_at<'a>(row: &Row<'a>, index: usize) -> Result<Value<'a>> {
    row.value(index).map_err(|error| row.locate(error, index))
}

/// Puts JSON on one line. A raw line end in valid JSON can only be white space.
fn unfold(json: &mut [u8]) {
    for byte in json {
        *byte = if matches!(*byte, b'\n' | b'\r') { b' ' } else { *byte };
    }
}
