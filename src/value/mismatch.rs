//! What a failed conversion says.

use std::any::type_name;
use std::fmt::Display;

use super::Value;
use crate::error::Error;

/// The value is of a sort that `T` is never made from.
#[cold]
pub(crate) fn mismatch<T: ?Sized>(found: &Value<'_>) -> Error {
    expected(found, &short_name(type_name::<T>()))
}

/// [`mismatch`] for a type that is known only by a description.
#[cold]
pub(crate) fn expected(found: &Value<'_>, wanted: &str) -> Error {
    let (sort, fitting) = describe(found);
    Error::conversion(match found {
        Value::Null => format!("found NULL, expected {wanted}; read it as Option<{wanted}>"),
        _ => format!(
            "found {sort}, expected {wanted}; read it as {fitting}, or cast it in the query"
        ),
    })
}

/// The value is of the right sort, but `T` cannot hold this one.
#[cold]
pub(crate) fn unfit<T: ?Sized>(found: &Value<'_>, why: impl Display) -> Error {
    let remedy = format!("read it as {}", describe(found).1);
    refused::<T>(found, why, &remedy)
}

/// [`unfit`] with a remedy of its own.
#[cold]
pub(crate) fn refused<T: ?Sized>(found: &Value<'_>, why: impl Display, remedy: &str) -> Error {
    let (found, wanted) = (shown(found), short_name(type_name::<T>()));
    Error::conversion(format!("found {found}, expected {wanted}: {why}; {remedy}"))
}

/// A value as a message names it: `the integer 300`, `text "abc"`, `bytes`.
pub(crate) fn shown(value: &Value<'_>) -> String {
    let sort = describe(value).0;
    let text = match value {
        Value::Text(text) => format!("{:?}", excerpt(text)),
        Value::Bytes(_) | Value::Json(_) | Value::Array(_) => return sort.to_owned(),
        other => excerpt(&other.to_string()),
    };
    match sort.split_once(' ') {
        Some(("a" | "an", noun)) => format!("the {noun} {text}"),
        _ => format!("{sort} {text}"),
    }
}

/// The start of a text that may be too long for a message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(48) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// The value's sort, and a type that holds all values of that sort.
fn describe(value: &Value<'_>) -> (&'static str, &'static str) {
    match value {
        Value::Null => ("NULL", "an Option"),
        Value::Bool(_) => ("a boolean", "bool"),
        Value::Int(_) => ("an integer", "i64"),
        Value::UInt(_) => ("an integer", "u64"),
        Value::Float32(_) => ("a float", "f32"),
        Value::Float(_) => ("a float", "f64"),
        Value::Decimal(_) => ("a decimal", "rowstream::Decimal"),
        Value::Text(_) => ("text", "String"),
        Value::Bytes(_) => ("bytes", "Vec<u8>"),
        Value::Json(_) => ("JSON", "String"),
        Value::Uuid(_) => ("a UUID", "String"),
        Value::Date(_) => ("a date", "rowstream::Date"),
        Value::Time(_) => ("a time", "rowstream::Time"),
        Value::Timestamp(_) => ("a timestamp", "rowstream::Timestamp"),
        Value::TimestampTz(_) => ("an instant", "rowstream::Timestamp"),
        Value::Interval(_) => ("an interval", "rowstream::Interval"),
        Value::Array(_) => ("an array", "Vec<T>"),
    }
}

/// A type's name without its modules: `Vec<String>`.
pub(crate) fn short_name(full: &str) -> String {
    let paths = full.split_inclusive(|c: char| !(c.is_alphanumeric() || c == '_' || c == ':'));
    paths.filter_map(|path| path.rsplit("::").next()).collect()
}
