//! The value that names a format.

use std::fmt;
use std::str::FromStr;

use super::{Framing, Syntax};
use crate::error::{Error, Result};

/// A text format, with its delimiter if it has one. It parses from, and displays as, one of the
/// names `csv`, `spreadsheet`, `json`, `jsonl` and `xml`.
#[derive(Clone, Copy)]
pub struct Format {
    pub(super) name: &'static str,
    pub(super) delimiter: Option<u8>,
    pub(super) has_decimal_comma: bool,
    pub(super) framing: &'static Framing,
    pub(super) syntax: fn(Self) -> Box<dyn Syntax>,
}

const BUILT_IN: &[Format] = &[
    #[cfg(feature = "csv")]
    Format::EXACT_CSV,
    #[cfg(feature = "csv")]
    Format::SPREADSHEET_CSV,
    #[cfg(feature = "json")]
    Format::JSON,
    #[cfg(feature = "json")]
    Format::JSON_LINES,
    #[cfg(feature = "xml")]
    Format::XML,
];

impl Format {
    /// The name with all that sets the format apart but its delimiter.
    pub(super) fn full_name(self) -> String {
        [self.name, if self.has_decimal_comma { " (decimal comma)" } else { "" }].concat()
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let known = BUILT_IN.iter().find(|format| format.name.eq_ignore_ascii_case(name.trim()));
        known.copied().ok_or_else(|| {
            let names: Vec<_> = BUILT_IN.iter().map(|format| format.name).collect();
            Error::usage(format!(
                "there is no format {name:?}; with the features that are on, use one of {}",
                names.join(", ")
            ))
        })
    }
}

impl PartialEq for Format {
    fn eq(&self, other: &Self) -> bool {
        (self.name, self.delimiter, self.has_decimal_comma)
            == (other.name, other.delimiter, other.has_decimal_comma)
    }
}

impl Eq for Format {}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

impl fmt::Debug for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.full_name())?;
        self.delimiter.map_or(Ok(()), |byte| write!(f, " with {:?}", char::from(byte)))
    }
}
