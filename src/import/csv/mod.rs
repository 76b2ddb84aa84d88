//! CSV as people save it.

mod cell;
mod date;
mod field;
mod header;
mod layout;
mod number;
mod options;
mod record;
mod source;
mod spelling;

pub use date::{DateOrder, Offsets};
pub use number::DecimalMark;
pub use options::Csv;

use crate::error::Error;
use crate::value::mismatch::excerpt;

/// Whether the text is one of the words that people use for a missing value.
fn is_null_word(text: &str) -> bool {
    let words = ["NULL", "\\N", "NA", "N/A", "#N/A", "None", "-", "?"];
    words.iter().any(|word| word.eq_ignore_ascii_case(text))
}

#[cold]
fn unreadable(text: &str, expected: &str) -> Error {
    let remedy = if is_null_word(text) {
        "if it means NULL, set Csv::null"
    } else {
        "correct it, or read it as String"
    };
    Error::conversion(format!("found {:?}, expected {expected}; {remedy}", excerpt(text)))
}
