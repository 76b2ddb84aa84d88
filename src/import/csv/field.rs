//! A field's text as the value that its reader asks for.

use std::sync::Arc;

use super::cell::{Cell, State};
use super::date::{self, DateRules, Offsets};
use super::options::Csv;
use super::spelling::Spelling;
use super::{number, unreadable};
use crate::column::Codec;
use crate::error::{Error, Result};
use crate::import::malformed;
use crate::value::{Value, ValueKind};

/// How one column spells its values.
pub(super) struct ColumnFormat {
    pub(super) spelling: Spelling,
    pub(super) options: Arc<Csv>,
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
                if text.is_empty() || self.is_null(text) {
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
    #[inline]
    fn is_null(&self, text: &str) -> bool {
        self.options.null.iter().any(|word| word == text)
    }

    fn parse<'a>(&self, padded: &'a str, wanted: ValueKind) -> Result<Value<'a>> {
        use ValueKind as Kind;
        let text = padded.trim();
        let dates =
            || DateRules { order: self.spelling.order(), first_year: self.options.first_year };
        match wanted {
            _ if text.is_empty() || self.is_null(text) => Ok(Value::Null),
            Kind::Json => Ok(Value::Json(padded.into())),
            _ if !text.is_ascii() && text.contains(|c| narrow(c) != c) => self
                .parse(&text.chars().map(narrow).collect::<String>(), wanted)
                .map(Value::into_owned),
            Kind::Int | Kind::UInt | Kind::Float32 | Kind::Float | Kind::Decimal => {
                number::parse(text, wanted, self.spelling.mark())
            }
            Kind::TimestampTz if self.options.offsets != Some(Offsets::Ignore) => {
                date::parse(text, dates())
            }
            Kind::Date | Kind::Timestamp | Kind::TimestampTz => {
                date::parse_local(text, dates(), self.options.offsets)
            }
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
    let among = |words: &str| {
        words.split(' ').any(|word| word.chars().eq(text.chars().flat_map(char::to_lowercase)))
    };
    if among(
        "true t yes y on 1 wahr vrai verdadero verdadeiro vero waar ja j oui si sí sì sim tak да",
    ) {
        Ok(Value::Bool(true))
    } else if among("false f no n off 0 falsch faux falso onwaar nein nee nej nei non não nie нет")
    {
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
