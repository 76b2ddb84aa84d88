//! A field of JSON or XML as the value that its reader asks for. It is held as a letter for its
//! form, and then its text.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::value::RawValue;

use super::malformed;
use crate::column::Codec;
use crate::error::{Error, Result};
use crate::value::mismatch::excerpt;
use crate::value::{Value, ValueKind};

#[derive(Clone, Copy)]
pub(super) enum Tag {
    Json,
    /// Text that may stand for any kind of value.
    Text,
    Base64,
    /// The record is malformed, and the text says how.
    Flaw,
}

impl Tag {
    pub(super) fn letter(self) -> char {
        match self {
            Self::Json => 'j',
            Self::Text => 't',
            Self::Base64 => 'b',
            Self::Flaw => 'f',
        }
    }
}

pub(super) struct Tagged;

impl Codec for Tagged {
    fn decode<'a>(&self, raw: &'a [u8], wanted: ValueKind) -> Result<Value<'a>> {
        decode(str::from_utf8(raw).map_err(Error::other)?, wanted)
    }
}

pub(super) fn decode(tagged: &str, wanted: ValueKind) -> Result<Value<'_>> {
    match tagged.split_at_checked(1).unwrap_or_default() {
        ("j", json) => of_json(json, wanted),
        ("t", "") if wanted == ValueKind::Array => Ok(Value::Array(Vec::new())),
        ("t", text) if wanted == ValueKind::Json => Ok(Value::Json(text.into())),
        ("t", text) => of_text(text.into(), wanted),
        ("b", text) => of_base64(text),
        (_, why) => Err(malformed(why)),
    }
}

fn of_json(json: &str, wanted: ValueKind) -> Result<Value<'_>> {
    use ValueKind as Kind;
    match (json.as_bytes(), wanted) {
        (b"null", _) => Ok(Value::Null),
        (_, Kind::Json) => Ok(Value::Json(json.into())),
        ([b'"', inside @ .., _], _) => {
            let text = match inside.contains(&b'\\') {
                true => Cow::Owned(
                    serde_json::from_str(json).map_err(|error| malformed(error.to_string()))?,
                ),
                false => Cow::Borrowed(&json[1..json.len() - 1]),
            };
            if wanted == Kind::Bytes { of_base64(&text) } else { of_text(text, wanted) }
        }
        (_, Kind::Text) => Ok(Value::Text(json.into())),
        ([b'[', ..], Kind::Array) => array(json, Kind::Any),
        ([b'[' | b'{', ..], _) => Ok(Value::Json(json.into())),
        (b"true" | b"false", _) => Ok(Value::Bool(json == "true")),
        (_, Kind::Float | Kind::Float32) => of_text(json.into(), wanted),
        _ => match of_text(json.into(), Kind::Int)? {
            // A reader of any kind gets a float, if that has all the digits.
            Value::Decimal(number) if wanted == Kind::Any && json.contains(['.', 'e', 'E']) => {
                let float = json
                    .parse()
                    .ok()
                    .filter(|float: &f64| float.to_string() == without_last_zeros(number.as_str()));
                Ok(float.map_or(Value::Decimal(number), Value::Float))
            }
            number => Ok(number),
        },
    }
}

fn without_last_zeros(digits: &str) -> &str {
    if digits.contains('.') { digits.trim_end_matches('0').trim_end_matches('.') } else { digits }
}

/// A JSON array, whose innermost elements are read as this kind.
pub(crate) fn array(json: &str, element: ValueKind) -> Result<Value<'_>> {
    let items: Vec<&RawValue> =
        serde_json::from_str(json).map_err(|error| malformed(error.to_string()))?;
    let items = items.into_iter().map(RawValue::get).map(|item| {
        match item.starts_with('[') && element != ValueKind::Json {
            true => array(item, element),
            false => of_json(item, element),
        }
    });
    items.collect::<Result<_>>().map(Value::Array)
}

/// Text that is not of the wanted kind stays text, which its reader then refuses.
fn of_text(text: Cow<'_, str>, wanted: ValueKind) -> Result<Value<'_>> {
    use ValueKind as Kind;
    let bare = text.trim();
    let is_in_range = |float: f64| {
        (float.is_finite() && float != 0.0)
            || !bare
                .split(['e', 'E'])
                .next()
                .is_some_and(|digits| digits.contains(|c| matches!(c, '1'..='9')))
    };
    let value = match wanted {
        Kind::Any | Kind::Text => None,
        Kind::Bytes => Some(Value::Bytes(text.as_bytes().to_vec().into())),
        _ if bare.is_empty() => Some(Value::Null),
        Kind::Int | Kind::UInt => bare
            .parse()
            .map(Value::Int)
            .or_else(|_| bare.parse().map(Value::UInt))
            .ok()
            .or_else(|| bare.parse().ok().map(Value::Decimal)),
        Kind::Decimal => bare.parse().ok().map(Value::Decimal),
        Kind::Float => bare.parse().ok().filter(|float| is_in_range(*float)).map(Value::Float),
        Kind::Float32 => {
            bare.parse().ok().filter(|float: &f32| is_in_range((*float).into())).map(Value::Float32)
        }
        Kind::Bool => ["false", "true", "0", "1"]
            .iter()
            .position(|word| *word == bare)
            .map(|at| Value::Bool(at % 2 == 1)),
        _ => None,
    };
    Ok(value.unwrap_or(Value::Text(text)))
}

pub(super) fn of_base64(text: &str) -> Result<Value<'static>> {
    let digits = Vec::from_iter(text.bytes().filter(|byte| !byte.is_ascii_whitespace()));
    let bytes = STANDARD.decode(digits).map_err(|_| {
        Error::conversion(format!("found {:?}, expected bytes in Base64", excerpt(text)))
    });
    bytes.map(|bytes| Value::Bytes(bytes.into()))
}
