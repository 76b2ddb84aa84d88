//! Values as SQLite's five storage classes.

use std::borrow::Cow;

use crate::error::{Error, Result};
use crate::value::Value;

pub(super) enum Stored<'a> {
    Null,
    Integer(i64),
    Real(f64),
    Text(Cow<'a, str>),
    Blob(&'a [u8]),
}

#[inline(always)]
pub(super) fn stored<'a>(value: &'a Value<'_>) -> Result<Stored<'a>> {
    let refused = |what: &str| Err(Error::parameter(format!("SQLite cannot hold {what}")));
    Ok(match value {
        Value::Null => Stored::Null,
        Value::Bool(value) => Stored::Integer((*value).into()),
        Value::Int(value) => Stored::Integer(*value),
        Value::UInt(_) => return refused("an integer above i64::MAX; pass it as text"),
        Value::Float(value) if !value.is_nan() => Stored::Real(*value),
        Value::Float32(value) if !value.is_nan() => Stored::Real((*value).into()),
        Value::Float(_) | Value::Float32(_) => return refused("NaN, and would store NULL"),
        Value::Text(text) | Value::Json(text) => Stored::Text(Cow::Borrowed(text)),
        Value::Bytes(bytes) => Stored::Blob(bytes),
        // SQLite's date functions read an offset only in this form.
        Value::TimestampTz(instant) => Stored::Text(format!("{instant}+00:00").into()),
        Value::Array(_) => return refused("an array; for IN (…), use list()"),
        other => Stored::Text(other.to_string().into()),
    })
}
