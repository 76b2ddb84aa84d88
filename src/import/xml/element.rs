//! One record of XML as fields.

use std::collections::HashMap;

use serde_json::Value as Json;

use crate::error::Result;
use crate::import::named::Fields;
use crate::import::tagged::{Tag, of_base64};
use crate::value::FromValue;

#[derive(Default)]
pub(super) struct Element {
    pub(super) name: String,
    pub(super) attributes: Vec<(String, String)>,
    pub(super) text: String,
    pub(super) children: Vec<Element>,
}

/// The attributes that say how an element's value is written, and are no data.
fn is_about_form((name, value): &(String, String)) -> bool {
    matches!((&**name, &**value), ("xsi:nil", _) | ("encoding", "base64") | ("charset", "UTF-8"))
}

impl Element {
    fn has(&self, attribute: &str, values: &[&str]) -> bool {
        self.attributes.iter().any(|(name, value)| name == attribute && values.contains(&&**value))
    }

    fn data_attributes(&self) -> impl Iterator<Item = &(String, String)> {
        self.attributes.iter().filter(|attribute| !is_about_form(attribute))
    }

    /// The children by their names, in the order in which each name first occurs.
    fn groups(&self) -> Vec<Vec<&Self>> {
        let (mut groups, mut places) = (Vec::<Vec<_>>::new(), HashMap::new());
        for child in &self.children {
            let place = *places.entry(&child.name).or_insert(groups.len());
            groups.resize_with(groups.len().max(place + 1), Vec::new);
            groups[place].push(child);
        }
        groups
    }

    pub(super) fn write_fields(&self, record: &mut Fields) -> Result<()> {
        self.data_attributes()
            .for_each(|(name, value)| record.push(&column_name(name), Tag::Text, value));
        if !self.text.trim().is_empty() {
            record.push(&column_name(&self.name), Tag::Text, &self.text);
        }
        for group in self.groups() {
            let name = column_name(&group[0].name);
            match group[..] {
                [leaf] if leaf.children.is_empty() => {
                    let (tag, text) = leaf.value()?;
                    record.push(&name, tag, &text);
                    leaf.data_attributes().for_each(|(own, value)| {
                        record.push(&format!("{name}_{own}"), Tag::Text, value)
                    });
                }
                _ => record.push(&name, Tag::Json, &json_of(&group)?.to_string()),
            }
        }
        Ok(())
    }

    fn value(&self) -> Result<(Tag, String)> {
        Ok(match (self.has("encoding", &["base64"]), self.has("charset", &["UTF-8"])) {
            _ if self.has("xsi:nil", &["true", "1"]) => (Tag::Json, "null".into()),
            (true, true) => (Tag::Text, String::from_value(of_base64(&self.text)?)?),
            (true, false) => (Tag::Base64, self.text.clone()),
            (false, _) => (Tag::Text, self.text.clone()),
        })
    }

    fn to_json(&self) -> Result<Json> {
        let groups = self.groups();
        let is_plain = self.data_attributes().next().is_none();
        match &groups[..] {
            [] if is_plain => self
                .value()
                .map(|(tag, text)| if matches!(tag, Tag::Json) { Json::Null } else { text.into() }),
            [items] if is_plain && items[0].name == "item" && self.text.trim().is_empty() => {
                items.iter().map(|item| item.to_json()).collect()
            }
            _ => {
                let attributes = self
                    .data_attributes()
                    .map(|(name, value)| Ok((format!("@{name}"), value.as_str().into())));
                let text = (!self.text.trim().is_empty())
                    .then(|| Ok(("#text".into(), self.text.as_str().into())));
                let children =
                    groups.iter().map(|group| Ok((group[0].name.clone(), json_of(group)?)));
                attributes.chain(text).chain(children).collect::<Result<_>>().map(Json::Object)
            }
        }
    }
}

/// Elements of one name, which are an array if they are several.
fn json_of(group: &[&Element]) -> Result<Json> {
    match group {
        [only] => only.to_json(),
        several => several.iter().map(|element| element.to_json()).collect(),
    }
}

/// Reads the escapes of SQL/XML, such as `_x0020_` for a space.
fn column_name(tag: &str) -> String {
    let (mut name, mut rest) = (String::new(), tag);
    while let Some((before, after)) = rest.split_once("_x") {
        let escape = after.split_once('_').filter(|(digits, _)| (4..=6).contains(&digits.len()));
        let escape = escape.and_then(|(digits, after)| {
            Some((char::from_u32(u32::from_str_radix(digits, 16).ok()?)?, after))
        });
        name.push_str(before);
        name.extend(
            escape.map_or_else(|| Some("_x".into()), |(character, _)| Some(character.to_string())),
        );
        rest = escape.map_or(after, |(_, after)| after);
    }
    name + rest
}
