//! The text formats: one writer, and a [`Syntax`] for each format.

#[cfg(feature = "csv")]
mod csv;
mod format;
mod item;
#[cfg(feature = "json")]
mod json;
mod lines;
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

/// How a format writes names and rows. Both methods append to `out`.
trait Syntax: Send + Sync {
    /// Learns the names, once and before the first row, and writes a header if there is one.
    fn name_columns(&mut self, out: &mut Vec<u8>, names: &[String]);

    fn row(&self, out: &mut Vec<u8>, row: &Row<'_>) -> Result<()>;
}

/// The fixed text around a format's items.
struct Framing {
    opening: &'static str,
    /// The separator before each item but the first.
    separator: &'static str,
    before_item: &'static str,
    after_item: &'static str,
    /// The ending marks the file as complete.
    ending: &'static str,
    /// Whether a `Serialize` item is written as `serde_json` writes it, and not as a row.
    items_are_json: bool,
}

impl Framing {
    const LINES: Self = Self {
        opening: "",
        separator: "",
        before_item: "",
        after_item: "\n",
        ending: "",
        items_are_json: false,
    };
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
