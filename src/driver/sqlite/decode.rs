//! What a declared type says about a column's values.

use crate::column::Column;
use crate::value::ValueKind;

/// The usual names of types that SQLite does not have.
const NAMED_TYPES: [(&str, ValueKind); 10] = [
    ("BOOLEAN", ValueKind::Bool),
    ("BOOL", ValueKind::Bool),
    ("DECIMAL", ValueKind::Decimal),
    ("NUMERIC", ValueKind::Decimal),
    ("JSON", ValueKind::Json),
    ("DATE", ValueKind::Date),
    ("TIME", ValueKind::Time),
    ("DATETIME", ValueKind::Timestamp),
    ("TIMESTAMP", ValueKind::Timestamp),
    ("TIMESTAMPTZ", ValueKind::Timestamp),
];

/// Follows SQLite's rules for affinity. Under NUMERIC affinity, which dates, decimals and
/// booleans get, a value can be of any class.
pub(super) fn column(name: &str, declared: &str) -> Column {
    let has = |part: &str| {
        declared.as_bytes().windows(part.len()).any(|w| w.eq_ignore_ascii_case(part.as_bytes()))
    };
    let kind = if has("INT") {
        ValueKind::Int
    } else if has("TEXT") || has("CHAR") || has("CLOB") {
        ValueKind::Text
    } else if has("BLOB") {
        ValueKind::Bytes
    } else if has("REAL") || has("FLOA") || has("DOUB") {
        ValueKind::Float
    } else {
        ValueKind::Any
    };
    let mut column = Column::new(name, kind);
    let common = ["INTEGER", "TEXT", "REAL", "BLOB"].into_iter().find(|name| *name == declared);
    column.type_name = common.map_or_else(|| declared.to_owned().into(), Into::into);
    if kind == ValueKind::Any && !declared.is_empty() {
        let (name, arguments) = declared.split_once('(').unwrap_or((declared, ""));
        let named = NAMED_TYPES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name.trim()));
        column.declared_kind = named.map(|(_, kind)| *kind);
        column.digits =
            digits(arguments).filter(|_| column.declared_kind == Some(ValueKind::Decimal));
    }
    column
}

/// The precision and scale in `10, 2)` or `10)`.
fn digits(arguments: &str) -> Option<(u16, i16)> {
    let arguments = arguments.strip_suffix(')')?;
    let (precision, scale) = arguments.split_once(',').unwrap_or((arguments, "0"));
    Some((precision.trim().parse().ok()?, scale.trim().parse().ok()?))
}
