//! What a declared type says about a column's values.

use crate::column::Column;
use crate::value::ValueKind;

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
    column
}
