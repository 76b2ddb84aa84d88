//! Text cut into records and fields, with what `csv::Reader` does not tell: which fields were
//! quoted, where the empty lines are, and whether a quote was ever closed.

use csv_core::ReadFieldResult;

use super::cell::{Cell, State};
use crate::error::{Error, Result};
use crate::import::input::{CHUNK, Input};
use crate::import::malformed;

/// A record has at most as many fields as a spreadsheet has columns. That bounds the memory for a
/// record of nothing but delimiters.
const MAX_FIELDS: usize = 16_384;

/// The fields of one record, each stored as a [`Cell`].
#[derive(Clone, Default)]
pub(super) struct Record {
    bytes: Vec<u8>,
    ends: Vec<usize>,
    /// The line on which the record begins.
    pub(super) line: u64,
    /// How many lines it takes.
    pub(super) lines: u64,
    /// How many fields there are up to the last that is not blank.
    pub(super) extent: usize,
    /// Whether a field goes on after its closing quote.
    pub(super) stray_quote: bool,
}

impl Record {
    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    #[inline]
    pub(super) fn raw(&self, index: usize) -> &[u8] {
        &self.bytes[index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]]
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = Cell<'_>> {
        (0..self.len()).map(|index| Cell::from_raw(self.raw(index)))
    }

    /// Adds empty fields until there are this many.
    pub(super) fn pad(&mut self, width: usize) {
        (self.len()..width).for_each(|_| self.push(b"", State::Bare));
    }

    /// Makes each of `width` fields fail for this reason.
    pub(super) fn mark_malformed(&mut self, width: usize, reason: &str) {
        self.bytes.clear();
        self.ends.clear();
        (0..width).for_each(|_| self.push(reason.as_bytes(), State::Malformed));
    }

    #[inline]
    fn push(&mut self, text: &[u8], state: State) {
        Cell { text, state, line: self.line }.write(&mut self.bytes);
        self.ends.push(self.bytes.len());
    }
}

pub(super) struct Records {
    input: Input,
    text: Vec<u8>,
    /// Where in `text` the current record begins, and how far it has been read.
    start: usize,
    at: usize,
    line: u64,
    after_carriage_return: bool,
    delimiter: u8,
    parser: csv_core::Reader,
    /// The parser's output. Its length is its capacity.
    field: Vec<u8>,
    max_bytes: usize,
    /// Whether a quote after spaces opens a field, as in `a, "b"`.
    pub(super) spaces_before_quotes: bool,
}

impl Records {
    pub(super) fn new(input: Input, text: Vec<u8>, delimiter: u8, max_bytes: usize) -> Self {
        let mut parser = csv_core::ReaderBuilder::new().delimiter(delimiter).build();
        // The parser's first read would drop a byte-order mark. By now such bytes can only be
        // content.
        parser.read_field(b"\n", &mut [0]);
        Self {
            input,
            text,
            start: 0,
            at: 0,
            line: 1,
            after_carriage_return: false,
            delimiter,
            parser,
            field: vec![0; 1024],
            max_bytes,
            spaces_before_quotes: delimiter != b' ',
        }
    }

    /// The byte this far ahead, or `None` past the end.
    #[inline]
    fn peek(&mut self, ahead: usize) -> Result<Option<u8>> {
        while self.at + ahead >= self.text.len() {
            if self.text.len() - self.start > self.max_bytes {
                return Err(self.too_long());
            }
            let line = self.line;
            let more = self.input.append_to(&mut self.text);
            if !more.map_err(|error| error.context(format_args!("line {line}")))? {
                return Ok(None);
            }
        }
        Ok(Some(self.text[self.at + ahead]))
    }

    /// Moves to the first byte of the next line, and returns it.
    fn begin(&mut self) -> Result<Option<u8>> {
        if self.at >= CHUNK && self.at * 2 >= self.text.len() {
            self.text.drain(..self.at);
            self.at = 0;
        }
        self.start = self.at;
        if std::mem::take(&mut self.after_carriage_return) && self.peek(0)? == Some(b'\n') {
            self.at += 1;
            self.start = self.at;
        }
        self.peek(0)
    }

    fn end_line(&mut self) {
        self.after_carriage_return = self.text[..self.at].ends_with(b"\r");
        self.line += 1;
    }

    /// Passes over the lines before this one, whatever quotes they have.
    pub(super) fn skip_to(&mut self, line: u64) -> Result<()> {
        while self.line < line && self.begin()?.is_some() {
            while let Some(byte) = self.peek(0)? {
                self.at += 1;
                if matches!(byte, b'\r' | b'\n') {
                    break;
                }
            }
            self.end_line();
        }
        Ok(())
    }

    /// Reads the next record, which for an empty line is one empty field.
    pub(super) fn read(&mut self, record: &mut Record) -> Result<bool> {
        let Some(first) = self.begin()? else { return Ok(false) };
        record.bytes.clear();
        record.ends.clear();
        (record.line, record.extent, record.stray_quote) = (self.line, 0, false);
        let mut line_ends = 0;
        if matches!(first, b'\r' | b'\n') {
            self.at += 1;
            record.push(b"", State::Bare);
        } else if !self.read_plain(record) {
            while !self.read_field(record, &mut line_ends)? {
                if record.len() == MAX_FIELDS {
                    let line = self.line;
                    return Err(malformed(format!("line {line} has over {MAX_FIELDS} fields")));
                }
            }
        }
        if self.at - self.start > self.max_bytes {
            return Err(self.too_long());
        }
        record.lines = line_ends + 1;
        self.line += line_ends;
        self.end_line();
        Ok(true)
    }

    /// Reads a record that has no quote and lies wholly in the buffer, as most do. It says whether
    /// this was one.
    #[inline]
    fn read_plain(&mut self, record: &mut Record) -> bool {
        let rest = &self.text[self.at..];
        let Some(end) = memchr::memchr3(b'\n', b'\r', b'"', rest)
            .filter(|&end| rest[end] != b'"' && end < MAX_FIELDS)
        else {
            return false;
        };
        for field in rest[..end].split(|&byte| byte == self.delimiter) {
            record.push(field, State::Bare);
            if !is_blank(field) {
                record.extent = record.len();
            }
        }
        self.at += end + 1;
        true
    }

    /// Adds a field to the record, and says whether it was the last.
    #[inline]
    fn read_field(&mut self, record: &mut Record, line_ends: &mut u64) -> Result<bool> {
        let mut spaces = 0;
        while self.spaces_before_quotes && self.peek(spaces)? == Some(b' ') {
            spaces += 1;
        }
        let quoted = self.peek(spaces)? == Some(b'"');
        self.at += if quoted { spaces } else { 0 };
        let (from, mut length) = (self.at, 0);
        let (last, to) = loop {
            // Empty input tells the parser that the file has ended.
            let at_end = self.peek(0)?.is_none();
            let (result, read, written) =
                self.parser.read_field(&self.text[self.at..], &mut self.field[length..]);
            self.at += read;
            length += written;
            match result {
                ReadFieldResult::InputEmpty => {}
                ReadFieldResult::OutputFull => self.field.resize(self.field.len() * 2, 0),
                ReadFieldResult::Field { record_end } => {
                    break (record_end, self.at - usize::from(!at_end));
                }
                ReadFieldResult::End => break (true, self.at),
            }
        };
        let mut field = &self.field[..length];
        if quoted {
            let inner_ends = count_line_ends(field);
            match well_quoted(&self.text[from..to], field) {
                Some(text) => field = text,
                // The unclosed quote may have swallowed records, so nothing after it can be
                // trusted.
                None if inner_ends > 0 || to == self.at => {
                    return Err(malformed(format!(
                        "line {}: the quote that opens field {} is not closed where the field \
                         ends; close it, and double any quote inside the field",
                        self.line + *line_ends,
                        record.len() + 1
                    )));
                }
                None => record.stray_quote = true,
            }
            *line_ends += inner_ends;
        }
        record.push(field, if quoted { State::Quoted } else { State::Bare });
        if quoted || !is_blank(field) {
            record.extent = record.len();
        }
        Ok(last)
    }

    #[cold]
    fn too_long(&self) -> Error {
        malformed(format!(
            "line {}: the record is longer than {} bytes; close its quote if one is open, or \
             raise Csv::max_record_bytes",
            self.line, self.max_bytes
        ))
    }
}

/// Old tools end a file with Ctrl-Z.
#[inline]
fn is_blank(field: &[u8]) -> bool {
    matches!(field.trim_ascii_start(), b"" | b"\x1a")
}

/// The text inside the quotes, if `raw` is just that text quoted, with perhaps spaces after it.
fn well_quoted<'a>(raw: &[u8], parsed: &'a [u8]) -> Option<&'a [u8]> {
    let closed = raw.trim_ascii_end();
    let text = &parsed[..parsed.len().checked_sub(raw.len() - closed.len())?];
    let quotes = text.iter().filter(|&&byte| byte == b'"').count();
    (closed.ends_with(b"\"") && closed.len() == text.len() + quotes + 2).then_some(text)
}

fn count_line_ends(text: &[u8]) -> u64 {
    let ends = |&(at, &byte): &(usize, &u8)| {
        byte == b'\n' || byte == b'\r' && text.get(at + 1) != Some(&b'\n')
    };
    text.iter().enumerate().filter(ends).count() as u64
}
