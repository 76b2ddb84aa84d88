//! Values of a type that their database only names, such as a SQLite `DATETIME` held as text.

use crate::value::{Value, ValueKind, clock, parse};

/// Reads a value as the kind that its column was declared with, if it is a valid form of that kind.
pub(super) fn read<'a>(declared_kind: ValueKind, value: &'a Value<'_>) -> Option<Value<'a>> {
    Some(match (declared_kind, value) {
        (ValueKind::Bool, Value::Int(int @ (0 | 1))) => Value::Bool(*int == 1),
        (ValueKind::Json, Value::Text(text)) => Value::Json((&**text).into()),
        (ValueKind::Json, Value::Int(_) | Value::Float(_)) => Value::Json(value.to_string().into()),
        (ValueKind::Date, Value::Text(_)) => Value::Date(clock::date::<()>(value).ok()?),
        (ValueKind::Time, Value::Text(_)) => Value::Time(clock::time::<()>(value).ok()?),
        (ValueKind::Timestamp, Value::Text(text)) => match parse::timestamp(text)? {
            (at, true) => Value::TimestampTz(at),
            (at, false) => Value::Timestamp(at),
        },
        _ => return None,
    })
}
