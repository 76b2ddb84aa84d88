//! Values spelled without `fmt`, which would cost more than reading them does.

use std::io::Write;

use crate::value::Value;
use crate::value::text::short;

/// Appends a boolean or a finite number, which all formats spell alike, or returns `false`.
#[inline(always)]
pub(super) fn literal(out: &mut Vec<u8>, value: &Value<'_>) -> bool {
    match value {
        Value::Int(number) => integer(out, *number),
        Value::UInt(number) => integer(out, *number),
        Value::Float(number) if number.is_finite() => float(out, *number),
        Value::Float32(number) if number.is_finite() => float(out, *number),
        Value::Decimal(number) if number.as_str().ends_with(|c: char| c.is_ascii_digit()) => {
            out.extend_from_slice(number.as_str().as_bytes());
        }
        Value::Bool(true) => out.extend_from_slice(b"true"),
        Value::Bool(false) => out.extend_from_slice(b"false"),
        _ => return false,
    }
    true
}

#[inline]
fn integer(out: &mut Vec<u8>, number: impl itoa::Integer) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

#[inline]
fn float(out: &mut Vec<u8>, number: impl ryu::Float) {
    out.extend_from_slice(ryu::Buffer::new().format_finite(number).as_bytes());
}

/// PostgreSQL's text form.
pub(super) fn displayed(out: &mut Vec<u8>, value: &Value<'_>) {
    if let Some(text) = short(value) {
        out.extend_from_slice(text.as_bytes());
    } else if let Value::Bytes(bytes) = value {
        let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
        out.extend_from_slice(b"\\x");
        out.extend(bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]));
    } else {
        // Neither a `Vec` nor a value's `Display` fails.
        let _ = write!(out, "{value}");
    }
}
