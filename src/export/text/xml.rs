//! XML 1.0, with an element for each row and in it one for each column.

use quick_xml::escape::partial_escape;

use super::{Format, Framing, Syntax, scalar, structured};
use crate::error::{Error, Result};
use crate::export::names::distinct;
use crate::row::Row;
use crate::value::Value;

impl Format {
    /// A `<rows>` element with a `<row>` for each row, and in that an element for each column.
    pub const XML: Self = Self {
        name: "xml",
        delimiter: None,
        has_decimal_comma: false,
        elements: None,
        framing: &Framing {
            opening: "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
                      <{root} xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\">\n",
            ending: "</{root}>\n",
            ..Framing::LINES
        },
        syntax: |format| {
            let row = format.elements.map_or("row", |(_, row)| row);
            Box::new(Xml { start: format!("<{row}>"), end: format!("</{row}>"), tags: Vec::new() })
        },
    };

    /// XML with other names than `rows` and `row` for its outer element and for each row's. A name
    /// that is known only at run time can come from [`String::leak`].
    pub fn elements(self, root: &'static str, row: &'static str) -> Result<Self> {
        if self.name != Self::XML.name {
            return Err(Error::usage(format!("{self} has no elements; only XML does")));
        }
        let is_name = |name: &str| name.chars().enumerate().all(|(at, c)| fits(at, c));
        match [root, row].into_iter().find(|name| name.is_empty() || !is_name(name)) {
            Some(name) => Err(Error::usage(format!(
                "{name:?} cannot name an element; use letters, digits and _-. with a letter first"
            ))),
            None => {
                Ok(Self { elements: Some((root, row)).filter(|&it| it != ("rows", "row")), ..self })
            }
        }
    }
}

struct Xml {
    /// The tags around a row.
    start: String,
    end: String,
    tags: Vec<String>,
}

impl Syntax for Xml {
    fn name_columns(&mut self, _out: &mut Vec<u8>, names: &[String]) {
        let tags: Vec<_> = names.iter().map(|name| tag(name)).collect();
        self.tags = distinct(&tags);
    }

    fn row(&self, out: &mut Vec<u8>, row: &Row<'_>) -> Result<()> {
        out.extend_from_slice(self.start.as_bytes());
        for (index, tag) in self.tags.iter().enumerate() {
            structured::with_value(row, index, |value| element(out, tag, value))?;
        }
        out.extend_from_slice(self.end.as_bytes());
        Ok(())
    }
}

fn element(out: &mut Vec<u8>, tag: &str, value: &Value<'_>) {
    out.push(b'<');
    out.extend_from_slice(tag.as_bytes());
    match value {
        Value::Null => return out.extend_from_slice(b" xsi:nil=\"true\"/>"),
        Value::Text(text) | Value::Json(text) if text.chars().all(is_allowed) => {
            out.push(b'>');
            out.extend_from_slice(partial_escape(&**text).as_bytes());
        }
        Value::Text(text) | Value::Json(text) => {
            out.extend_from_slice(b" encoding=\"base64\" charset=\"UTF-8\">");
            structured::base64(out, text.as_bytes());
        }
        Value::Bytes(bytes) => {
            out.extend_from_slice(b" encoding=\"base64\">");
            structured::base64(out, bytes);
        }
        Value::Array(items) => {
            out.push(b'>');
            items.iter().for_each(|item| element(out, "item", item));
        }
        _ => {
            out.push(b'>');
            if !scalar::literal(out, value) {
                structured::plain(out, value);
            }
        }
    }
    out.extend_from_slice(b"</");
    out.extend_from_slice(tag.as_bytes());
    out.push(b'>');
}

/// XML 1.0 has no spelling at all for the other characters, not even a reference.
fn is_allowed(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

/// The name, with what an element's name cannot hold spelled as in SQL/XML: `_x0020_`.
fn tag(name: &str) -> String {
    let mut tag = String::new();
    for (at, c) in name.char_indices() {
        if fits(at, c) && !name[at..].starts_with("_x") {
            tag.push(c);
        } else {
            tag.push_str(&format!("_x{:04X}_", u32::from(c)));
        }
    }
    if tag.is_empty() { "_".into() } else { tag }
}

/// Whether a character can stand at this place in a name.
fn fits(at: usize, c: char) -> bool {
    c == '_' || is_letter(c) || (at > 0 && matches!(c, '0'..='9' | '-' | '.'))
}

/// Letters that every edition of XML 1.0 allows in a name. Expat keeps to the older ones.
fn is_letter(c: char) -> bool {
    matches!(c,
        'A'..='Z' | 'a'..='z' | 'À'..='Ö' | 'Ø'..='ö' | 'ø'..='ı' | 'Ł'..='ň' | 'Ŋ'..='ž'
        | 'Ύ'..='Ρ' | 'Σ'..='ώ' | 'А'..='я' | 'ё'..='ќ' | 'ぁ'..='ゔ' | 'ァ'..='ヺ'
        | '\u{4e00}'..='\u{9fa5}' | '\u{ac00}'..='\u{d7a3}'
    )
}
