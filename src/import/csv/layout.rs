//! Finds the delimiter and the header in the start of a file.

use super::field::State;
use super::input::Input;
use super::options::{Csv, Header};
use super::record::{Record, Records};
use super::{date, number};
use crate::error::{Error, Result};

/// The delimiters to try. Of two that fit equally well the earlier wins, since text has commas more
/// often than tabs.
const DELIMITERS: [u8; 4] = *b"\t;,|";
/// How many records a guess rests on, at most.
const SAMPLE: usize = 1000;
const MAX_TITLE_LINES: usize = 20;

pub(super) struct Layout {
    pub(super) delimiter: u8,
    /// The line of the header, or of the first row if there is no header.
    pub(super) line: u64,
    /// The records from there on that are not empty.
    pub(super) sample: Vec<Record>,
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
        if let Header::Guessed = options.header {
            sample.drain(..title_length(&sample));
            return Layout { delimiter, line: sample.first().map_or(line, |r| r.line), sample };
        }
        Layout { delimiter, line, sample }
    };
    let mut best = read(candidates[0]);
    for layout in candidates[1..].iter().copied().map(read) {
        if layout.fit() > best.fit() {
            best = layout;
        }
    }
    Ok(best)
}

impl Layout {
    /// A score that is greater for a better reading of the file.
    fn fit(&self) -> (bool, usize, usize, bool) {
        let (width, extent) = self.sample.first().map_or((0, 0), |r| (r.len(), r.extent));
        let fits = |r: &&Record| !r.stray_quote && r.len() >= extent && r.extent <= width;
        let clean_header = self.sample.first().is_some_and(|header| !header.stray_quote);
        // In a file of one column, the comma is the likeliest to have been meant.
        let usual = width <= 1 && self.delimiter == b',';
        (width > 1 && clean_header, self.sample.iter().filter(fits).count(), width, usual)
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

/// How many records stand above the header. In doubt there are none: a title taken for the
/// header makes every row fail, but a header taken for a title would lose a row unnoticed.
fn title_length(sample: &[Record]) -> usize {
    let median = |measure: fn(&Record) -> usize| {
        let mut body: Vec<_> = sample[sample.len() / 2..].iter().map(measure).collect();
        body.sort_unstable();
        body.get(body.len() / 2).copied().unwrap_or(0)
    };
    let (width, extent) = (median(Record::len), median(|record| record.extent));
    let is_title = |pair: &[Record]| {
        let (record, set_apart) = (&pair[0], pair[1].line > pair[0].line + 1);
        let is_comment = record.raw(0).starts_with(b"# ") && record.len() != width;
        let is_short = record.extent < extent && (set_apart || record.extent * 2 <= extent);
        is_comment || is_short || record.extent == 1 && width > 1
    };
    let length = sample.windows(2).take(MAX_TITLE_LINES).take_while(|pair| is_title(pair)).count();
    let is_header = |record: &Record| record.extent >= extent && !has_data(record);
    if sample.get(length).is_some_and(is_header) { length } else { 0 }
}

/// Whether the record has a number or a date. A year does not count outside the first column, since
/// columns are often named after years.
fn has_data(record: &Record) -> bool {
    record.cells().enumerate().any(|(index, cell)| {
        let text = str::from_utf8(cell.text).unwrap_or_default().trim();
        let is_year = index > 0 && matches!(text.parse(), Ok(1900..=2100));
        !is_year && (number::is_number(text) || date::is_date(text))
    })
}

/// Whether a space follows every delimiter of the header, as in a file that was typed.
pub(super) fn is_spaced(header: &Record) -> bool {
    let mut bare = header.cells().skip(1).filter(|cell| cell.state == State::Bare).peekable();
    bare.peek().is_some() && bare.all(|cell| cell.text.starts_with(b" "))
}
