//! Writes a value as bytes that are the same on both sides exactly if the values are.

use std::collections::BTreeMap;
use std::io::Write;

use serde_json::value::RawValue;

use crate::schema::{Affinity, ColumnInfo, ColumnType};
use crate::value::temporal::NANOS_PER_DAY;
use crate::value::{Decimal, Interval, Time, Value, parse};

/// JSON that is nested deeper is compared as text.
const MOST_DEPTH: usize = 100;

/// What the values of two columns are compared as.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Rule {
    /// Both columns have one type, so even a zero at the end of a decimal counts.
    Exact,
    Number,
    /// As `Number`, where one side has floats of single precision.
    ShortFloat,
    /// As `Number`, where one side has words for true and false.
    Truth,
    /// As `Number`, where one side has binary digits.
    Bits,
    Moment,
    Span,
    Uuid,
    /// JSON, in which spaces and the order of keys do not count.
    Document,
    /// Text in which spaces at the end do not count.
    PaddedText,
    /// Text and bytes.
    Text,
}

impl Rule {
    pub(super) fn between(source: &ColumnInfo, target: &ColumnInfo) -> Self {
        use ColumnType as T;
        let either = |test: fn(&ColumnInfo) -> bool| test(source) || test(target);
        let is_same_type = source.engine == target.engine
            && source.ty == target.ty
            && (source.base == target.base || matches!(source.ty, T::Affinity(_)));
        let has_numbers = either(|column| {
            matches!(
                column.ty,
                T::Integer(_)
                    | T::Year
                    | T::Bits(_)
                    | T::Decimal(_)
                    | T::Money(_)
                    | T::Float64
                    | T::RoundedFloat
            )
        });
        let has_numeric_affinity =
            either(|column| matches!(column.ty, T::Affinity(Affinity::Numeric | Affinity::Real)));
        if is_same_type && source.ty != T::Json {
            Self::Exact
        } else if either(|column| matches!(column.ty, T::BitString(_))) {
            if has_numbers || has_numeric_affinity { Self::Bits } else { Self::Text }
        } else if either(|column| column.ty == T::Bool) {
            Self::Truth
        } else if either(|column| {
            column.ty == T::Float32
                || column.ty == T::RoundedFloat && column.base.starts_with("float")
        }) {
            Self::ShortFloat
        } else if has_numbers {
            Self::Number
        } else if either(|column| {
            matches!(column.ty, T::Date | T::Timestamp | T::Instant | T::SessionTimestamp)
        }) {
            Self::Moment
        } else if either(|column| matches!(column.ty, T::Time(_) | T::Interval(_))) {
            Self::Span
        } else if either(|column| column.ty == T::Uuid) {
            Self::Uuid
        } else if either(|column| {
            matches!(column.ty, T::Array(_))
                || column.ty == T::Json && (column.base == "jsonb" || column.binary.is_none())
        }) {
            Self::Document
        } else if either(|column| matches!(column.ty, T::PaddedText(_))) {
            Self::PaddedText
        } else if has_numeric_affinity {
            Self::Number
        } else {
            Self::Text
        }
    }

    /// Appends a letter for the kind of value, and then bytes that sort about as the values do.
    #[inline]
    pub(super) fn write(self, value: &Value<'_>, out: &mut Vec<u8>) {
        match (self, value) {
            (_, Value::Null) => out.push(b'n'),
            (Self::Exact | Self::Number, &Value::Int(integer)) => write_integer(integer, out),
            (Self::Exact | Self::Text, Value::Text(text)) => {
                write_tagged(b't', text.as_bytes(), out)
            }
            (Self::Exact, Value::Float(float)) => write_tagged(b'f', &float.to_be_bytes(), out),
            (Self::Exact, Value::Bytes(bytes)) => write_tagged(b'b', bytes, out),
            _ if self.write_meaning(value, out).is_some() => {}
            (_, Value::Bytes(bytes)) => write_tagged(b't', bytes, out),
            _ => drop(write!(out, "t{value}")),
        }
    }

    /// Writes nothing for a value that is not of the rule's kind, which is then compared as text.
    fn write_meaning(self, value: &Value<'_>, out: &mut Vec<u8>) -> Option<()> {
        match (self, value) {
            (Self::Exact | Self::Text, _) => return None,
            (Self::ShortFloat, &Value::Float(float)) if f64::from(float as f32) == float => {
                write_number(&Value::Float32(float as f32), out)?;
            }
            (Self::Truth, Value::Text(word) | Value::Json(word)) => {
                match word.to_ascii_lowercase().as_str() {
                    "true" | "t" | "1" => write_integer(1, out),
                    "false" | "f" | "0" => write_integer(0, out),
                    _ => return None,
                }
            }
            (Self::Bits, Value::Text(digits)) => {
                write_digits(&u128::from_str_radix(digits, 2).ok()?.to_string(), out)
            }
            (Self::Number | Self::ShortFloat | Self::Truth | Self::Bits, _) => {
                write_number(value, out)?
            }
            (Self::Moment, _) => {
                let nanos = match value {
                    Value::Date(date) => i128::from(date.unix_days()) * i128::from(NANOS_PER_DAY),
                    Value::Timestamp(at) | Value::TimestampTz(at) => at.unix_nanos(),
                    Value::Text(text) => parse::timestamp(text)?.0.unix_nanos(),
                    _ => return None,
                };
                write_integer(nanos.div_euclid(1_000_000_000) as i64, out);
                out.extend((nanos.rem_euclid(1_000_000_000) as u32).to_be_bytes());
            }
            (Self::Span, _) => {
                let text = value.to_string();
                let of_interval = |span: Interval| {
                    (
                        span.months(),
                        i128::from(span.days()) * i128::from(NANOS_PER_DAY)
                            + i128::from(span.micros()) * 1000,
                    )
                };
                let (months, nanos) = text
                    .parse()
                    .map(|time: Time| (0, time.nanos().into()))
                    .or(text.parse().map(of_interval))
                    .ok()?;
                write_tagged(b's', &nanos.to_be_bytes(), out);
                out.extend(months.to_be_bytes());
            }
            (Self::Uuid, Value::Uuid(uuid)) => write_tagged(b'u', uuid, out),
            (Self::Uuid, Value::Bytes(bytes)) if bytes.len() == 16 => {
                write_tagged(b'u', bytes, out)
            }
            (Self::Uuid, Value::Bytes(text)) => write_tagged(b'u', &parse::uuid(text)?, out),
            (Self::Uuid, _) => write_tagged(b'u', &parse::uuid(value.to_string().as_bytes())?, out),
            (Self::Document, _) => write_tagged(b'j', document(value)?.as_bytes(), out),
            (Self::PaddedText, Value::Text(text)) => {
                write_tagged(b't', text.trim_end_matches(' ').as_bytes(), out)
            }
            (Self::PaddedText, _) => return None,
        }
        Some(())
    }
}

#[inline]
fn write_tagged(tag: u8, bytes: &[u8], out: &mut Vec<u8>) {
    out.push(tag);
    out.extend_from_slice(bytes);
}

#[inline]
fn write_integer(integer: i64, out: &mut Vec<u8>) {
    write_tagged(b'i', &(integer ^ i64::MIN).to_be_bytes(), out);
}

/// A float stands for its shortest digits, and a whole one in the range of integers for itself.
fn write_number(value: &Value<'_>, out: &mut Vec<u8>) -> Option<()> {
    match *value {
        Value::Bool(truth) => write_integer(truth.into(), out),
        Value::Int(integer) => write_integer(integer, out),
        Value::UInt(integer) => write_digits(&integer.to_string(), out),
        Value::Float(float) if float.fract() == 0.0 && float.abs() < i64::MAX as f64 => {
            write_integer(float as i64, out)
        }
        Value::Float(float) if float.is_finite() => write_digits(&float.to_string(), out),
        Value::Float32(float) if float.is_finite() => write_digits(&float.to_string(), out),
        Value::Decimal(ref number)
            if number.as_str().ends_with(|last: char| last.is_ascii_digit()) =>
        {
            write_digits(number.as_str(), out)
        }
        Value::Text(ref text) | Value::Json(ref text) => write_digits(numeral(text)?.as_str(), out),
        _ => return None,
    }
    Some(())
}

/// Reads text that is a number and no more. In `007` and `+7` the spelling would be lost.
fn numeral(text: &str) -> Option<Decimal> {
    let is_plain = matches!(
        text.trim_start_matches('-').as_bytes(),
        [b'0'] | [b'0', b'.' | b'e' | b'E', ..] | [b'1'..=b'9', ..]
    );
    is_plain.then(|| text.parse().ok())?
}

fn without_last_zeros(digits: &str) -> &str {
    if digits.contains('.') { digits.trim_end_matches('0').trim_end_matches('.') } else { digits }
}

fn write_digits(digits: &str, out: &mut Vec<u8>) {
    let digits = without_last_zeros(digits);
    match digits.parse() {
        Ok(integer) => write_integer(integer, out),
        Err(_) => write_tagged(b'd', digits.as_bytes(), out),
    }
}

/// A document or an array as JSON in one spelling.
fn document(value: &Value<'_>) -> Option<String> {
    let Value::Array(items) = value else { return respelled(&value.to_string(), 0) };
    let element = |item: &Value<'_>| match item {
        Value::Null => Some("null".into()),
        Value::Array(_) | Value::Json(_) | Value::Bool(_) | Value::Int(_) | Value::UInt(_) => {
            document(item)
        }
        Value::Float(_) | Value::Float32(_) | Value::Decimal(_)
            if let Some(number) = document(item) =>
        {
            Some(number)
        }
        _ => serde_json::to_string(&item.to_string()).ok(),
    };
    Some(format!("[{}]", items.iter().map(element).collect::<Option<Vec<_>>>()?.join(",")))
}

fn respelled(json: &str, depth: usize) -> Option<String> {
    let json = json.trim_matches([' ', '\t', '\n', '\r']);
    let inner = |part: &RawValue| respelled(part.get(), depth + 1);
    match json.as_bytes().first().filter(|_| depth < MOST_DEPTH)? {
        b'{' => {
            let members: BTreeMap<String, &RawValue> = serde_json::from_str(json).ok()?;
            let members = members
                .into_iter()
                .map(|(name, value)| Some(format!("{name:?}:{}", inner(value)?)));
            Some(format!("{{{}}}", members.collect::<Option<Vec<_>>>()?.join(",")))
        }
        b'[' => {
            let items: Vec<&RawValue> = serde_json::from_str(json).ok()?;
            Some(format!(
                "[{}]",
                items.into_iter().map(inner).collect::<Option<Vec<_>>>()?.join(",")
            ))
        }
        b'"' => serde_json::to_string(&serde_json::from_str::<String>(json).ok()?).ok(),
        _ if ["true", "false", "null"].contains(&json) => Some(json.into()),
        _ => Some(without_last_zeros(numeral(json)?.as_str()).into()),
    }
}
