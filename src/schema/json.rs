//! An array as JSON, for the databases that have no arrays.

use crate::value::Value;

/// Numbers, booleans and documents stay what they are. Any other element becomes its text.
pub(crate) fn from_array(items: &[Value<'_>]) -> String {
    let element = |item: &Value<'_>| match (item, item.to_string()) {
        (Value::Null, _) => "null".into(),
        (Value::Array(inner), _) => from_array(inner),
        (Value::Bool(_) | Value::Int(_) | Value::UInt(_) | Value::Json(_), text) => text,
        (Value::Float(_) | Value::Float32(_) | Value::Decimal(_), text)
            if text.ends_with(|last: char| last.is_ascii_digit()) =>
        {
            text
        }
        (_, text) => serde_json::Value::String(text).to_string(),
    };
    format!("[{}]", Vec::from_iter(items.iter().map(element)).join(","))
}

pub(crate) fn is_valid(text: &str) -> bool {
    serde_json::from_str::<&serde_json::value::RawValue>(text).is_ok()
}
