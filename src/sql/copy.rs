//! The two formats of PostgreSQL's `COPY`.

use std::io::Write;

use crate::value::{Timestamp, Value};

/// The signature, no flags, and no extension.
pub(crate) const BINARY_HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
pub(crate) const BINARY_TRAILER: &[u8] = b"\xff\xff";

/// The server counts dates and times from the year 2000.
const UNIX_DAYS_TO_2000: i32 = 10_957;
const MICROS_PER_DAY: i64 = 86_400_000_000;

#[derive(Clone, Copy)]
pub(crate) enum CopyFormat {
    Text,
    Binary,
}

/// The types whose binary form is written here. Any other is sent as text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BinaryType {
    Bool,
    Int2,
    Int4,
    Int8,
    Float4,
    Float8,
    Numeric,
    /// Any kind of text, `json` and an enum.
    Text,
    Jsonb,
    Bytes,
    Uuid,
    Date,
    Time,
    /// With or without a zone.
    Timestamp,
    Interval,
}

/// Begins a row in the binary format.
#[inline]
pub(crate) fn write_field_count(out: &mut Vec<u8>, count: usize) {
    out.extend_from_slice(&(count as i16).to_be_bytes());
}

/// Appends a value that is in its binary form already.
#[inline(always)]
pub(crate) fn write_field(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend_from_slice(&i32::try_from(bytes.len()).unwrap_or(i32::MAX).to_be_bytes());
    out.extend_from_slice(bytes);
}

/// Appends a row of fitted values in the binary format, if all have a binary form.
#[inline]
pub(crate) fn write_binary_row(
    out: &mut Vec<u8>,
    row: &[Value<'_>],
    types: &[BinaryType],
) -> Option<()> {
    write_field_count(out, row.len());
    row.iter().zip(types).try_for_each(|(value, ty)| write_binary_value(out, value, *ty))
}

/// Gives `None` for a value that the server must read from text, such as `infinity` for a date.
#[inline(always)]
pub(crate) fn write_binary_value(
    out: &mut Vec<u8>,
    value: &Value<'_>,
    ty: BinaryType,
) -> Option<()> {
    use BinaryType as T;
    match (ty, value) {
        (_, Value::Null) => out.extend_from_slice(&(-1_i32).to_be_bytes()),
        (T::Int8, Value::Int(n)) => write_field(out, &n.to_be_bytes()),
        (T::Int4, &Value::Int(n)) => write_field(out, &i32::try_from(n).ok()?.to_be_bytes()),
        (T::Int2, &Value::Int(n)) => write_field(out, &i16::try_from(n).ok()?.to_be_bytes()),
        (T::Float8, Value::Float(n)) => write_field(out, &n.to_be_bytes()),
        (T::Float4, Value::Float32(n)) => write_field(out, &n.to_be_bytes()),
        (T::Text, Value::Text(text) | Value::Json(text)) => write_field(out, text.as_bytes()),
        (T::Bool, &Value::Bool(truth)) => write_field(out, &[truth.into()]),
        (T::Bytes, Value::Bytes(bytes)) => write_field(out, bytes),
        (T::Uuid, Value::Uuid(uuid)) => write_field(out, uuid),
        (T::Numeric, Value::Decimal(number)) => write_numeric(out, number.as_str())?,
        (T::Jsonb, Value::Text(text) | Value::Json(text)) => {
            const VERSION: u8 = 1;
            out.extend_from_slice(&i32::try_from(text.len() + 1).ok()?.to_be_bytes());
            out.push(VERSION);
            out.extend_from_slice(text.as_bytes());
        }
        (T::Date, Value::Date(date)) => {
            let days = date.unix_days().checked_sub(UNIX_DAYS_TO_2000);
            // The lowest number stands for `-infinity`.
            write_field(out, &days.filter(|&days| days != i32::MIN)?.to_be_bytes());
        }
        (T::Time, Value::Time(time)) => write_field(out, &micros(time.nanos())?.to_be_bytes()),
        (T::Timestamp, Value::Timestamp(at) | Value::TimestampTz(at)) => {
            write_field(out, &micros_since_2000(*at)?.to_be_bytes());
        }
        (T::Interval, Value::Interval(span)) => {
            write_interval(out, span.micros(), span.days(), span.months());
        }
        (T::Interval, Value::Time(time)) => write_interval(out, micros(time.nanos())?, 0, 0),
        _ => return None,
    }
    Some(())
}

/// Rounding is left to the server.
fn micros(nanos: i64) -> Option<i64> {
    (nanos % 1000 == 0).then_some(nanos / 1000)
}

fn micros_since_2000(at: Timestamp) -> Option<i64> {
    let days = i64::from(at.date().unix_days()) - i64::from(UNIX_DAYS_TO_2000);
    let micros = days.checked_mul(MICROS_PER_DAY)?.checked_add(micros(at.time().nanos())?)?;
    // The two utmost numbers stand for the infinities.
    (i64::MIN < micros && micros < i64::MAX).then_some(micros)
}

fn write_interval(out: &mut Vec<u8>, micros: i64, days: i32, months: i32) {
    out.extend_from_slice(&16_i32.to_be_bytes());
    out.extend_from_slice(&micros.to_be_bytes());
    out.extend_from_slice(&days.to_be_bytes());
    out.extend_from_slice(&months.to_be_bytes());
}

/// A `numeric` is a header and groups of four digits, of which the first counts 10,000 to the power
/// of `weight`. The server strips the groups of zeros at either end.
fn write_numeric(out: &mut Vec<u8>, number: &str) -> Option<()> {
    const MOST_DIGITS: usize = 0x3fff;
    let unsigned = number.trim_start_matches('-');
    if number.len() > MOST_DIGITS || !unsigned.starts_with(|c: char| c.is_ascii_digit()) {
        return None;
    }
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let (whole, fraction) = (whole.as_bytes().rchunks(4).rev(), fraction.as_bytes());
    let count = whole.len() + fraction.len().div_ceil(4);
    let sign = if unsigned.len() < number.len() { 0x4000 } else { 0 };
    out.extend_from_slice(&(8 + 2 * count as i32).to_be_bytes());
    for word in [count, whole.len() - 1, sign, fraction.len()] {
        out.extend_from_slice(&(word as u16).to_be_bytes());
    }
    let group = |digits: &[u8]| digits.iter().fold(0, |n, digit| n * 10 + u16::from(digit - b'0'));
    let padded = |digits: &[u8]| group(digits) * 10_u16.pow(4 - digits.len() as u32);
    for group in whole.map(group).chain(fraction.chunks(4).map(padded)) {
        out.extend_from_slice(&group.to_be_bytes());
    }
    Some(())
}

/// Appends a row in the text format.
pub(crate) fn write_text_row(out: &mut Vec<u8>, row: &[Value<'_>]) {
    for (index, value) in row.iter().enumerate() {
        match value {
            Value::Null => out.extend_from_slice(b"\\N"),
            Value::Int(n) => out.extend_from_slice(itoa::Buffer::new().format(*n).as_bytes()),
            Value::Text(text) | Value::Json(text) => write_escaped(out, text),
            Value::Bytes(_) | Value::Array(_) => write_escaped(out, &value.to_string()),
            // Neither a `Vec` nor a value's `Display` fails.
            plain => drop(write!(out, "{plain}")),
        }
        out.push(if index + 1 == row.len() { b'\n' } else { b'\t' });
    }
}

fn write_escaped(out: &mut Vec<u8>, text: &str) {
    let mut rest = text.as_bytes();
    while let Some(at) = rest.iter().position(|byte| matches!(byte, b'\\' | b'\t' | b'\n' | b'\r'))
    {
        out.extend_from_slice(&rest[..at]);
        out.extend_from_slice(match rest[at] {
            b'\t' => b"\\t",
            b'\n' => b"\\n",
            b'\r' => b"\\r",
            _ => b"\\\\",
        });
        rest = &rest[at + 1..];
    }
    out.extend_from_slice(rest);
}
