//! What the caller says about a file.

use std::borrow::Cow;

use super::date::{self, DateRules};
use super::{DateOrder, DecimalMark, Offsets};
use crate::checkpoint::Checkpoint;
use crate::error::Result;
use crate::import::Encoding;
use crate::value::{Value, parse};

/// How to read a CSV file. What is not set is worked out from the start of the file.
///
/// ```
/// let file = "name;salary\nAda;950,50\n".as_bytes();
/// let salaries = rowstream::import::Csv::new().read(file, |row| row.get::<f64>("salary"))?;
/// assert_eq!(salaries.sum::<Result<f64, _>>()?, 950.5);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Csv {
    pub(super) encoding: Option<Encoding>,
    pub(super) delimiter: Option<char>,
    pub(super) header: Header,
    pub(super) decimal_mark: Option<DecimalMark>,
    pub(super) date_order: Option<DateOrder>,
    pub(super) first_year: Option<u16>,
    pub(super) offsets: Option<Offsets>,
    pub(super) null: Vec<String>,
    pub(super) trailer_lines: usize,
    pub(super) pads_short_rows: bool,
    pub(super) trim: Option<bool>,
    pub(super) keep_empty_rows: bool,
    pub(super) max_record_bytes: usize,
    pub(super) resume: Option<Checkpoint>,
}

#[derive(Clone, Debug)]
pub(super) enum Header {
    Guessed,
    OnLine(u64),
    /// The first line, with its names exactly as they stand.
    Verbatim,
    Absent(Vec<String>),
}

impl Default for Csv {
    fn default() -> Self {
        Self::new()
    }
}

impl Csv {
    /// For a file that a person saved.
    pub fn new() -> Self {
        Self {
            encoding: None,
            delimiter: None,
            header: Header::Guessed,
            decimal_mark: None,
            date_order: None,
            first_year: None,
            offsets: None,
            null: Vec::new(),
            trailer_lines: 0,
            pads_short_rows: false,
            trim: None,
            keep_empty_rows: false,
            max_record_bytes: 8 << 20,
            resume: None,
        }
    }

    /// For a file from [`Format::EXACT_CSV`](crate::export::Format::EXACT_CSV) or PostgreSQL's
    /// `COPY`: UTF-8, commas, decimal points, and the header first. Nothing is trimmed, and an
    /// empty row is a row of NULLs.
    pub fn exact() -> Self {
        Self { header: Header::Verbatim, ..Self::new() }
            .encoding(Encoding::UTF_8)
            .delimiter(',')
            .decimal_mark(DecimalMark::Point)
            .offsets(Offsets::ToUtc)
            .trim(false)
            .keep_empty_rows()
    }

    /// The encoding of a file that has no byte-order mark.
    pub fn encoding(self, encoding: Encoding) -> Self {
        Self { encoding: Some(encoding), ..self }
    }

    /// The ASCII character between fields.
    pub fn delimiter(self, delimiter: char) -> Self {
        Self { delimiter: Some(delimiter), ..self }
    }

    /// The line that the header is on, counted from 1. The lines above it are ignored.
    pub fn header_line(self, line: u64) -> Self {
        Self { header: Header::OnLine(line), ..self }
    }

    /// Says that the file has no header, and names its columns.
    pub fn no_header(self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { header: Header::Absent(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// What stands before a number's fraction. The other mark then groups thousands.
    pub fn decimal_mark(self, mark: DecimalMark) -> Self {
        Self { decimal_mark: Some(mark), ..self }
    }

    /// How to read a date such as 03/04/2024.
    pub fn date_order(self, order: DateOrder) -> Self {
        Self { date_order: Some(order), ..self }
    }

    /// Reads a year of two digits as one of the hundred years from this one on.
    pub fn two_digit_years_from(self, year: u16) -> Self {
        Self { first_year: Some(year), ..self }
    }

    /// What to do with a time that has an offset, where one without a zone is wanted.
    pub fn offsets(self, offsets: Offsets) -> Self {
        Self { offsets: Some(offsets), ..self }
    }

    /// Adds a text that means NULL, such as `NULL` or `\N`. An empty field always does. In quotes it
    /// stays text for a reader of text.
    pub fn null(mut self, text: impl Into<String>) -> Self {
        self.null.push(text.into());
        self
    }

    /// Leaves out this many records at the end, such as a line of totals. Empty ones do not count.
    pub fn trailer_lines(self, lines: usize) -> Self {
        Self { trailer_lines: lines, ..self }
    }

    /// Reads the fields that a row lacks at its end as NULL, instead of failing the row.
    pub fn pad_short_rows(self) -> Self {
        Self { pads_short_rows: true, ..self }
    }

    /// Whether spaces around a field are dropped. Those inside quotes never are.
    pub fn trim(self, trim: bool) -> Self {
        Self { trim: Some(trim), ..self }
    }

    /// Gives a row whose fields are all empty as a row of NULLs, instead of passing over it.
    pub fn keep_empty_rows(self) -> Self {
        Self { keep_empty_rows: true, ..self }
    }

    /// The size at which a record is refused, 8 MiB unless set. It keeps a quote that is never
    /// closed from filling the memory.
    pub fn max_record_bytes(self, bytes: usize) -> Self {
        Self { max_record_bytes: bytes, ..self }
    }

    /// Goes on after a [`checkpoint`](crate::Cursor::checkpoint). The file is read again up to there,
    /// and refused if it has changed in that part.
    pub fn resume(self, checkpoint: Checkpoint) -> Self {
        Self { resume: Some(checkpoint), ..self }
    }
}

impl Csv {
    pub(crate) fn is_exact(&self) -> bool {
        matches!(self.header, Header::Verbatim)
    }

    /// Applies the choice for offsets to another format's text. Text without an offset stays text.
    pub(crate) fn local_time<'a>(&self, text: Cow<'a, str>) -> Result<Value<'a>> {
        if !matches!(parse::timestamp(&text), Some((_, true))) {
            return Ok(Value::Text(text));
        }
        let rules = DateRules { order: None, first_year: None };
        date::parse_local(&text, rules, self.offsets).map(Value::into_owned)
    }
}
