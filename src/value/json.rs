//! Values as JSON, for the databases that have no arrays and for nested data.

use std::fmt::Write;

use super::Value;

pub(crate) fn from_array(items: &[Value<'_>]) -> String {
    format!("[{}]", Vec::from_iter(items.iter().map(from_value)).join(","))
}

pub(crate) fn from_members(members: &[(String, Value<'_>)]) -> String {
    let members =
        members.iter().map(|(name, value)| format!("{}:{}", string(name), from_value(value)));
    format!("{{{}}}", Vec::from_iter(members).join(","))
}

/// Numbers, booleans and documents stay what they are. Any other value becomes its text.
fn from_value(value: &Value<'_>) -> String {
    let text = match value {
        Value::Null => return "null".into(),
        Value::Array(items) => return from_array(items),
        other => other.to_string(),
    };
    match value {
        Value::Bool(_) | Value::Int(_) | Value::UInt(_) | Value::Json(_) => text,
        Value::Float(_) | Value::Float32(_) | Value::Decimal(_)
            if text.ends_with(|last: char| last.is_ascii_digit()) =>
        {
            text
        }
        _ => string(&text),
    }
}

/// The feature `arrow` needs this, and comes without serde_json.
fn string(text: &str) -> String {
    let mut json = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' => json.extend(['\\', c]),
            '\n' => json.push_str("\\n"),
            '\0'..' ' => drop(write!(json, "\\u{:04x}", u32::from(c))),
            _ => json.push(c),
        }
    }
    json + "\""
}

#[cfg(feature = "serde")]
pub(crate) fn is_valid(text: &str) -> bool {
    serde_json::from_str::<&serde_json::value::RawValue>(text).is_ok()
}
