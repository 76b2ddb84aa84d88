//! Reading a CSV file as a [`Cursor`](crate::Cursor).

mod date;
mod field;
mod input;
mod layout;
mod number;
mod options;
mod record;
mod source;

pub use date::DateOrder;
pub use input::Encoding;
pub use number::DecimalMark;
pub use options::Csv;

use crate::error::{Error, ErrorKind};
use crate::value::mismatch::excerpt;

fn malformed(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Format, message)
}

#[cold]
fn unreadable(text: &str, expected: &str) -> Error {
    let is_marker = ["NULL", "\\N", "NA", "N/A", "#N/A", "None", "-"];
    let is_marker = is_marker.iter().any(|marker| marker.eq_ignore_ascii_case(text));
    let remedy = if is_marker {
        "if it means NULL, set Csv::null"
    } else {
        "correct it, or read it as String"
    };
    Error::conversion(format!("found {:?}, expected {expected}; {remedy}", excerpt(text)))
}
