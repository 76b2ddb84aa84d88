//! A JSON array of objects, and JSON Lines.

use serde::de::IgnoredAny;

use super::{Format, Syntax, scalar, structured, unfold};
use crate::error::Result;
use crate::export::names::distinct;
use crate::row::Row;
use crate::value::Value;

impl Format {
    /// One JSON array, with an object for each row.
    pub const JSON: Self = Self { name: "json", delimiter: None, syntax: |_| Layout::Array.json() };

    /// A JSON object on each line.
    pub const JSON_LINES: Self =
        Self { name: "jsonl", delimiter: None, syntax: |_| Layout::Lines.json() };
}

#[derive(Clone, Copy, PartialEq)]
enum Layout {
    Array,
    Lines,
}

impl Layout {
    fn json(self) -> Box<dyn Syntax> {
        Box::new(Json { layout: self, keys: Vec::new() })
    }

    fn after_item(self) -> &'static [u8] {
        match self {
            Self::Array => b"",
            Self::Lines => b"\n",
        }
    }
}

struct Json {
    layout: Layout,
    /// What stands before each value: `,"name":`.
    keys: Vec<Vec<u8>>,
}

impl Syntax for Json {
    fn open(&self, out: &mut Vec<u8>) {
        if self.layout == Layout::Array {
            out.push(b'[');
        }
    }

    fn name_columns(&mut self, _out: &mut Vec<u8>, names: &[String]) {
        for name in distinct(names) {
            let mut key = if self.keys.is_empty() { Vec::new() } else { vec![b','] };
            string(&mut key, &name);
            key.push(b':');
            self.keys.push(key);
        }
    }

    fn separate(&self, out: &mut Vec<u8>, first: bool) {
        if self.layout == Layout::Array {
            out.extend_from_slice(if first { b"\n" } else { b",\n" });
        }
    }

    fn row(&self, out: &mut Vec<u8>, row: &Row<'_>) -> Result<()> {
        out.push(b'{');
        for (index, key) in self.keys.iter().enumerate() {
            out.extend_from_slice(key);
            structured::with_value(row, index, |value| write(out, value))?;
        }
        out.push(b'}');
        out.extend_from_slice(self.layout.after_item());
        Ok(())
    }

    fn after_json(&self) -> Option<&'static [u8]> {
        Some(self.layout.after_item())
    }

    fn close(&self, out: &mut Vec<u8>) {
        if self.layout == Layout::Array {
            out.extend_from_slice(b"\n]\n");
        }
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
