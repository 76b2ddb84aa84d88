//! The value that names a format.

use std::fmt;
use std::str::FromStr;

use super::{Framing, Syntax};
use crate::error::{Error, Result};

/// A text format, with its delimiter if it has one. It parses from, and displays as, one of the
/// names `csv`, `spreadsheet`, `json`, `jsonl`, `xml` and `lines`.
///
/// ```
/// # #[cfg(feature = "csv")] {
/// # use rowstream::{Database, Query, export::Format};
/// # let db = Database::open("sqlite::memory:")?;
/// let mut out = Vec::new();
/// Query::new("SELECT 1 AS id, 'Ada' AS name").export(&db, Format::EXACT_CSV.delimiter(';')?, &mut out)?;
/// assert_eq!(out, b"id;name\n1;Ada\n");
/// # }
/// # Ok::<(), rowstream::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct Format {
    pub(super) name: &'static str,
    pub(super) delimiter: Option<u8>,
    pub(super) has_decimal_comma: bool,
    /// The names of XML's outer element and of each row's, if they are not the usual ones.
    pub(super) elements: Option<(&'static str, &'static str)>,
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
    Format::LINES,
];

impl Format {
    /// The name with all that sets the format apart but its delimiter.
    pub(super) fn full_name(self) -> String {
        match self.elements {
            Some((root, row)) => format!("{} (<{root}>, <{row}>)", self.name),
            None if self.has_decimal_comma => format!("{} (decimal comma)", self.name),
            None => self.name.into(),
        }
    }

    /// Puts the name of the outer element into an opening or an ending.
    pub(super) fn with_root(self, framing: &str) -> String {
        framing.replace("{root}", self.elements.map_or("rows", |(root, _)| root))
    }

    /// Whether a line can be added before or after the items.
    pub(crate) fn is_made_of_lines(self) -> bool {
        self.framing.ending.is_empty()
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
        (self.name, self.delimiter, self.has_decimal_comma, self.elements)
            == (other.name, other.delimiter, other.has_decimal_comma, other.elements)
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
