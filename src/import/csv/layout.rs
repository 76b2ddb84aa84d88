//! Finds the delimiter and the header in the start of a file.

use super::cell::State;
use super::options::{Csv, Header};
use super::record::{Record, Records};
use super::{header, number};
use crate::error::{Error, Result};
use crate::import::input::Input;

/// The delimiters to try. Of two that fit equally well the earlier wins, since text has commas more
/// often than tabs.
const DELIMITERS: [u8; 4] = *b"\t;,|";
/// How many records a guess rests on, at most.
const SAMPLE: usize = 1000;

pub(super) struct Layout {
    pub(super) delimiter: u8,
    /// The line of the header, or of the first row if there is no header.
    pub(super) line: u64,
    /// The records from there on that are not empty.
    pub(super) sample: Vec<Record>,
    /// Why the header could not be found.
    doubt: Option<Error>,
}

/// `whole` says whether `head` is all of the file.
pub(super) fn find(head: &[u8], whole: bool, options: &Csv) -> Result<Layout> {
    let declared = declared_delimiter(head).filter(|_| !matches!(options.header, Header::Verbatim));
    let line = match options.header {
        Header::OnLine(0) => return Err(Error::usage("lines are counted from 1, not from 0")),
        Header::OnLine(line) => line,
        _ => 1 + u64::from(declared.is_some()),
    };
    let candidates = match options.delimiter.map(checked).transpose()?.or(declared) {
        Some(delimiter) => vec![delimiter],
        None => DELIMITERS.to_vec(),
    };
    let read = |delimiter| {
        let mut sample = sample(head, whole, delimiter, line);
        let Header::Guessed = options.header else {
            return Layout { delimiter, line, sample, doubt: None };
        };
        let title = header::title_length(
            &sample[..sample.len().saturating_sub(options.trailer_lines).max(1).min(sample.len())],
        );
        sample.drain(..*title.as_ref().unwrap_or(&0));
        Layout {
            delimiter,
            line: sample.first().map_or(line, |r| r.line),
            sample,
            doubt: title.err(),
        }
    };
    let mut best = read(candidates[0]);
    for layout in candidates[1..].iter().copied().map(read) {
        if layout.fit() > best.fit() {
            best = layout;
        }
    }
    best.doubt.take().map_or(Ok(best), Err)
}

impl Layout {
    /// A score that is greater for a better reading of the file.
    fn fit(&self) -> (bool, u64, usize, bool) {
        let (width, extent) = self.sample.first().map_or((0, 0), |r| (r.len(), r.extent));
        let fits = |r: &&Record| !r.stray_quote && r.len() >= extent && r.extent <= width;
        let clean_header = self.sample.first().is_some_and(|header| !header.stray_quote);
        // In a file of one column, the comma is the likeliest to have been meant.
        let usual = width <= 1 && self.delimiter == b',';
        // Lines count, and not records, since another delimiter cuts a quoted field at its line ends.
        let lines = self.sample.iter().filter(fits).map(|record| record.lines).sum();
        (width > 1 && clean_header, lines, width, usual)
    }
}

fn checked(delimiter: char) -> Result<u8> {
    if delimiter.is_ascii() && !matches!(delimiter, '"' | '\r' | '\n') {
        return Ok(delimiter as u8);
    }
    Err(Error::usage(format!(
        "{delimiter:?} cannot be the delimiter; use an ASCII character other than a quote or a \
         line end"
    )))
}

/// Excel's first line `sep=;`.
fn declared_delimiter(head: &[u8]) -> Option<u8> {
    let line = head.split(|byte| matches!(byte, b'\r' | b'\n')).next()?;
    match line {
        [b's', b'e', b'p', b'=', byte] | [b'"', b's', b'e', b'p', b'=', byte, b'"'] => {
            checked(char::from(*byte)).ok()
        }
        _ => None,
    }
}

fn sample(head: &[u8], whole: bool, delimiter: u8, line: u64) -> Vec<Record> {
    let mut records = Records::new(Input::exhausted(), head.to_vec(), delimiter, usize::MAX);
    let (mut sample, mut record) = (Vec::new(), Record::default());
    // An error only ends the sample. Reading the file meets it again, in its place.
    let _ = records.skip_to(line);
    while sample.len() < SAMPLE && matches!(records.read(&mut record), Ok(true)) {
        if record.extent > 0 {
            sample.push(record.clone());
        }
    }
    if !whole && sample.len() > 1 {
        // The last record may be cut short.
        sample.pop();
    }
    sample
}

impl Layout {
    /// The most fields that a row may have. Past the header's they must be empty, and then all rows
    /// must have them: in a single row, one more field is a value with a delimiter in it.
    pub(super) fn most_fields(&self, named: usize, rows: &[Record]) -> usize {
        let is_split_number = |row: &Record| {
            let texts = Vec::from_iter(row.cells().map(|cell| String::from_utf8_lossy(cell.text)));
            self.delimiter == b','
                && texts.windows(2).any(|pair| number::is_grouped_by_commas(pair.join(",").trim()))
        };
        match rows {
            [first, _, ..]
                if rows.iter().all(|row| row.len() == first.len())
                    && !rows.iter().all(is_split_number) =>
            {
                named.max(first.len())
            }
            _ => named,
        }
    }
}

/// Whether a space follows every delimiter of the header, as in a file that was typed.
pub(super) fn is_spaced(header: &Record) -> bool {
    let mut bare = header.cells().skip(1).filter(|cell| cell.state == State::Bare).peekable();
    bare.peek().is_some() && bare.all(|cell| cell.text.starts_with(b" "))
}
