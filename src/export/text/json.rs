//! A JSON array of objects, and JSON Lines.

use serde::de::IgnoredAny;

use super::{Format, Framing, Syntax, scalar, structured, unfold};
use crate::error::Result;
use crate::export::names::distinct;
use crate::row::Row;
use crate::value::Value;

impl Format {
    /// One JSON array, with an object for each row.
    pub const JSON: Self = Self {
        name: "json",
        framing: &Framing {
            opening: "[",
            separator: ",",
            before_item: "\n",
            after_item: "",
            ending: "\n]\n",
            items_are_json: true,
        },
        ..Self::JSON_LINES
    };

    /// A JSON object on each line.
    pub const JSON_LINES: Self = Self {
        name: "jsonl",
        delimiter: None,
        has_decimal_comma: false,
        elements: None,
        framing: &Framing { items_are_json: true, ..Framing::LINES },
        syntax: |_| Box::<Json>::default(),
    };
}

#[derive(Default)]
struct Json {
    /// What stands before each value: `,"name":`.
    keys: Vec<Vec<u8>>,
}

impl Syntax for Json {
    fn name_columns(&mut self, _out: &mut Vec<u8>, names: &[String]) {
        for name in distinct(names) {
            let mut key = if self.keys.is_empty() { Vec::new() } else { vec![b','] };
            string(&mut key, &name);
            key.push(b':');
            self.keys.push(key);
        }
    }

    fn row(&self, out: &mut Vec<u8>, row: &Row<'_>) -> Result<()> {
        out.push(b'{');
        for (index, key) in self.keys.iter().enumerate() {
            out.extend_from_slice(key);
            structured::with_value(row, index, |value| write(out, value))?;
        }
        out.push(b'}');
        Ok(())
    }
}

fn write(out: &mut Vec<u8>, value: &Value<'_>) {
    match value {
        Value::Null => out.extend_from_slice(b"null"),
        // SQLite lets a JSON column hold any text.
        Value::Json(json) if serde_json::from_str::<IgnoredAny>(json).is_ok() => {
            let start = out.len();
            out.extend_from_slice(json.as_bytes());
            unfold(&mut out[start..]);
        }
        Value::Text(text) | Value::Json(text) => string(out, text),
        Value::Array(items) => {
            out.push(b'[');
            for (index, item) in items.iter().enumerate() {
                out.extend((index > 0).then_some(b','));
                write(out, item);
            }
            out.push(b']');
        }
        _ if scalar::literal(out, value) => {}
        _ => {
            out.push(b'"');
            match value {
                Value::Bytes(bytes) => structured::base64(out, bytes),
                _ => structured::plain(out, value),
            }
            out.push(b'"');
        }
    }
}

fn string(out: &mut Vec<u8>, text: &str) {
    // Writing a string to a `Vec` cannot fail.
    let _ = serde_json::to_writer(out, text);
}
