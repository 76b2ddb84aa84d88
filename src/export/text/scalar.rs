//! Numbers spelled without `fmt`, which would cost more than reading them does.

use std::io::Write;

use crate::value::Value;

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

/// PostgreSQL's text form, which is put together on the stack.
pub(super) fn displayed(out: &mut Vec<u8>, value: &Value<'_>) {
    // Neither a `Vec` nor a value's `Display` fails.
    let _ = write!(out, "{value}");
}
