//! A field's text as the value that its reader asks for.

use super::date::{self, DateRules};
use super::number::{self, NumberRules};
use super::{malformed, unreadable};
use crate::column::Codec;
use crate::error::{Error, Result};
use crate::value::mismatch::excerpt;
use crate::value::{Value, ValueKind};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum State {
    Bare = 0,
    Quoted = 1,
    /// The record is malformed, and the text says how.
    Malformed = 2,
}

/// A field. It carries its line, since a prefetched row is decoded long after it was read.
/// Checkpoints hold a checksum of the stored form, so that must not change.
pub(super) struct Cell<'a> {
    pub(super) text: &'a [u8],
    pub(super) state: State,
    pub(super) line: u64,
}

impl<'a> Cell<'a> {
    #[inline]
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.text);
        out.extend_from_slice(&(self.line << 2 | self.state as u64).to_le_bytes());
    }

    #[inline]
    pub(super) fn from_raw(raw: &'a [u8]) -> Self {
        let (text, tail) = raw.split_last_chunk().unwrap_or((raw, &[0; 8]));
        let tail = u64::from_le_bytes(*tail);
        let state = match tail & 3 {
            0 => State::Bare,
            1 => State::Quoted,
            _ => State::Malformed,
        };
        Self { text, state, line: tail >> 2 }
    }

    #[inline]
    pub(super) fn as_str(&self) -> Result<&'a str> {
        str::from_utf8(self.text).map_err(|_| {
            malformed(format!(
                "{:?} is not valid in the encoding that the file is read in; name the right one \
                 with Csv::encoding",
                excerpt(&String::from_utf8_lossy(self.text))
            ))
        })
    }
}

/// How one column spells its values.
pub(super) struct ColumnFormat {
    pub(super) numbers: NumberRules,
    pub(super) dates: DateRules,
    pub(super) null: Option<String>,
    pub(super) trim: bool,
}

impl Codec for ColumnFormat {
    #[inline]
    fn decode<'a>(&self, raw: &'a [u8], wanted: ValueKind) -> Result<Value<'a>> {
        let cell = Cell::from_raw(raw);
        let mut text = cell.as_str()?;
        match cell.state {
            State::Malformed => return Err(malformed(text)),
            State::Quoted => {}
            State::Bare => {
                text = if self.trim { text.trim() } else { text };
                if text.is_empty() || self.null.as_deref() == Some(text) {
                    return Ok(Value::Null);
                }
            }
        }
        match wanted {
            ValueKind::Any | ValueKind::Text | ValueKind::Array => Ok(Value::Text(text.into())),
            ValueKind::Bytes => {
                Ok(Value::Bytes(hex(text).map_or(text.as_bytes().into(), Into::into)))
            }
            _ => self.parse(text, wanted),
        }
    }

    fn locate(&self, raw: &[u8], error: Error) -> Error {
        error.context(format_args!("line {}", Cell::from_raw(raw).line))
    }
}

impl ColumnFormat {
    fn parse<'a>(&self, padded: &'a str, wanted: ValueKind) -> Result<Value<'a>> {
        use ValueKind as Kind;
        let text = padded.trim();
        match wanted {
            _ if text.is_empty() => Ok(Value::Null),
            Kind::Json => Ok(Value::Json(padded.into())),
            _ if !text.is_ascii() && text.contains(|c| narrow(c) != c) => self
                .parse(&text.chars().map(narrow).collect::<String>(), wanted)
                .map(Value::into_owned),
            Kind::Int | Kind::UInt | Kind::Float32 | Kind::Float | Kind::Decimal => {
                number::parse(text, wanted, self.numbers)
            }
            Kind::Date | Kind::Timestamp | Kind::TimestampTz => date::parse(text, self.dates),
            Kind::Time => date::parse_time(text),
            Kind::Bool => boolean(text),
            _ => Ok(Value::Text(text.into())),
        }
    }
}

/// East Asian keyboards type digits and signs in full width.
fn narrow(c: char) -> char {
    match c {
        '！'..='～' => char::from((u32::from(c) - 0xfee0) as u8),
        _ => c,
    }
}

fn boolean(text: &str) -> Result<Value<'static>> {
    let among = |words: &str| words.split(' ').any(|word| word.eq_ignore_ascii_case(text));
    if among("true t yes y on 1 wahr vrai verdadero verdadeiro vero waar") {
        Ok(Value::Bool(true))
    } else if among("false f no n off 0 falsch faux falso onwaar") {
        Ok(Value::Bool(false))
    } else {
        Err(unreadable(text, "true or false, yes or no, 1 or 0"))
    }
}

/// PostgreSQL's `\x00ff`.
fn hex(text: &str) -> Option<Vec<u8>> {
    let (pairs, []) = text.strip_prefix("\\x")?.as_bytes().as_chunks() else { return None };
    let digit = |byte| char::from(byte).to_digit(16);
    pairs.iter().map(|&[high, low]| Some((digit(high)? << 4 | digit(low)?) as u8)).collect()
}

/// The value that all pieces of evidence agree on, if there are any.
pub(super) fn unanimous<T: PartialEq>(mut evidence: impl Iterator<Item = T>) -> Option<T> {
    let first = evidence.next()?;
    evidence.all(|evidence| evidence == first).then_some(first)
}
