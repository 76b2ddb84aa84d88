//! CSV, exact or for a spreadsheet.
//!
//! `csv::Writer` has one quoting style for all fields, and so cannot keep NULL and the empty
//! string apart. This uses the parts that it is made of.

use super::{Format, Framing, Syntax, scalar, value_at};
use crate::error::{Error, Result};
use crate::import::DecimalMark;
use crate::row::Row;
use crate::value::Value;

impl Format {
    /// CSV for programs: every value exactly, as PostgreSQL's `COPY FROM` reads it. A spreadsheet
    /// would run text such as `=1+1` in it as a formula.
    pub const EXACT_CSV: Self = Self {
        name: "csv",
        delimiter: Some(b','),
        has_decimal_comma: false,
        elements: None,
        framing: &Framing::LINES,
        syntax: |format| Box::new(Csv::new(format, Audience::Program)),
    };

    /// CSV for people to open: it has a byte-order mark, and a `'` before text that a
    /// spreadsheet would run as a formula.
    pub const SPREADSHEET_CSV: Self = Self {
        name: "spreadsheet",
        delimiter: Some(b','),
        has_decimal_comma: false,
        elements: None,
        framing: &Framing { opening: "\u{feff}", after_item: "\r\n", ..Framing::LINES },
        syntax: |format| Box::new(Csv::new(format, Audience::Spreadsheet)),
    };

    /// The same CSV format with another delimiter: a tab, or one of `,;|^~`.
    pub fn delimiter(self, delimiter: char) -> Result<Self> {
        if self.delimiter.is_none() {
            return Err(Error::usage(format!("{self} has no delimiter; only CSV does")));
        }
        // No number or date contains such a delimiter, so only text has to be searched for it.
        match u8::try_from(delimiter) {
            Ok(byte) if b"\t,;|^~".contains(&byte) => Ok(Self { delimiter: Some(byte), ..self }),
            _ => Err(Error::usage(format!(
                "{delimiter:?} cannot be the delimiter; use a tab or one of , ; | ^ ~"
            ))),
        }
    }

    /// The same CSV format with this mark before the fraction of each number. A spreadsheet that
    /// expects `;` between fields mostly expects a comma here, and would read `1.234` as 1234.
    pub fn decimal_mark(self, mark: DecimalMark) -> Result<Self> {
        if self.delimiter.is_none() {
            return Err(Error::usage(format!(
                "{self} has no choice of decimal mark; only CSV does"
            )));
        }
        Ok(Self { has_decimal_comma: mark == DecimalMark::Comma, ..self })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Audience {
    Program,
    Spreadsheet,
}

struct Csv {
    audience: Audience,
    delimiter: u8,
    has_decimal_comma: bool,
    line_end: &'static str,
    quoting: csv_core::Writer,
}

impl Csv {
    fn new(format: Format, audience: Audience) -> Self {
        let delimiter = format.delimiter.unwrap_or(b',');
        let quoting = csv_core::WriterBuilder::new().delimiter(delimiter).build();
        Self {
            audience,
            delimiter,
            has_decimal_comma: format.has_decimal_comma,
            line_end: format.framing.after_item,
            quoting,
        }
    }

    #[inline]
    fn text(&self, out: &mut Vec<u8>, text: &str) {
        let bytes = text.as_bytes();
        if self.audience == Audience::Spreadsheet {
            return quoted(out, if is_formula(text) { b"\"'" } else { b"\"" }, bytes);
        }
        // Unquoted, these would be NULL, the end of a `COPY`, and a byte-order mark.
        let misleading = matches!(bytes, [] | b"\\." | [0xef, 0xbb, 0xbf, ..]);
        if misleading || self.quoting.should_quote(bytes) {
            quoted(out, b"\"", bytes);
        } else {
            out.extend_from_slice(bytes);
        }
    }

    /// As [`scalar::literal`], with a decimal comma.
    fn with_comma(&self, out: &mut Vec<u8>, value: &Value<'_>) -> bool {
        let start = out.len();
        let is_literal = scalar::literal(out, value);
        if let Some(point) = out[start..].iter_mut().find(|byte| **byte == b'.') {
            *point = b',';
            if self.delimiter == b',' {
                out.insert(start, b'"');
                out.push(b'"');
            }
        }
        is_literal
    }

    fn other(&self, out: &mut Vec<u8>, value: &Value<'_>) {
        let start = out.len();
        scalar::displayed(out, value);
        // A spreadsheet would take `-1 days` or `-Infinity` for a formula.
        if matches!(value, Value::Array(_)) || out[start..].starts_with(b"-") {
            let text = out.split_off(start);
            self.text(out, &String::from_utf8_lossy(&text));
        }
    }
}

impl Syntax for Csv {
    fn name_columns(&mut self, out: &mut Vec<u8>, names: &[String]) {
        for (index, name) in names.iter().enumerate() {
            out.extend((index > 0).then_some(self.delimiter));
            self.text(out, name);
        }
        out.extend(self.line_end.bytes());
    }

    fn row(&self, out: &mut Vec<u8>, row: &Row<'_>) -> Result<()> {
        for index in 0..row.columns().len() {
            if index > 0 {
                out.push(self.delimiter);
            }
            match &value_at(row, index)? {
                Value::Null => {}
                Value::Text(text) | Value::Json(text) => self.text(out, text),
                value if self.has_decimal_comma && self.with_comma(out, value) => {}
                value if scalar::literal(out, value) => {}
                value => self.other(out, value),
            }
        }
        Ok(())
    }
}

/// Spreadsheets may skip white space first, and take the full-width signs for the plain ones.
fn is_formula(text: &str) -> bool {
    let visible = text.trim_start_matches(|c: char| c.is_whitespace() || c.is_control());
    text.starts_with(['\t', '\r', '\n'])
        || visible.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

fn quoted(out: &mut Vec<u8>, opening: &[u8], text: &[u8]) {
    out.extend_from_slice(opening);
    let start = out.len();
    out.resize(start + text.len() + text.iter().filter(|&&byte| byte == b'"').count(), 0);
    csv_core::quote(text, &mut out[start..], b'"', b'"', true);
    out.push(b'"');
}
