//! Records and values through serde.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;

use super::Record;
use crate::value::text::iso;
use crate::value::{Date, Decimal, Interval, Time, Timestamp, Value};

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

/// Dates are in ISO 8601 form, and a JSON document is nested. What a text format would round or
/// lack is a string in the value's text form: decimals, bytes, `NaN`.
impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let binary = !serializer.is_human_readable();
        match self {
            Self::Null => serializer.serialize_none(),
            Self::Bool(v) => serializer.serialize_bool(*v),
            Self::Int(v) => serializer.serialize_i64(*v),
            Self::UInt(v) => serializer.serialize_u64(*v),
            Self::Float32(v) if binary || v.is_finite() => serializer.serialize_f32(*v),
            Self::Float(v) if binary || v.is_finite() => serializer.serialize_f64(*v),
            Self::Decimal(v) => v.serialize(serializer),
            Self::Text(v) => serializer.serialize_str(v),
            Self::Bytes(v) if binary => serializer.serialize_bytes(v),
            Self::Json(text) => Document { text, depth: 0 }.serialize(serializer),
            Self::Date(v) => v.serialize(serializer),
            Self::Timestamp(v) => v.serialize(serializer),
            Self::TimestampTz(v) => {
                iso(v.date(), Some(v.time()), "Z").as_str().serialize(serializer)
            }
            Self::Array(items) => serializer.collect_seq(items),
            _ => serializer.collect_str(self),
        }
    }
}

/// JSON text, handed to any serializer with its key order and all its digits. A part that cannot
/// be taken apart without loss stays text.
struct Document<'a> {
    text: &'a str,
    depth: u8,
}

impl Serialize for Document<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        const MAX_DEPTH: u8 = 100;
        let text = self.text.trim_ascii();
        let part = |raw| Document { text: RawValue::get(raw), depth: self.depth + 1 };
        if text.starts_with(['{', '[']) {
            if self.depth == MAX_DEPTH {
                return serializer.serialize_str(text);
            }
            if let Ok(Members(members)) = serde_json::from_str(text) {
                return serializer.collect_map(members.iter().map(|(key, raw)| (key, part(raw))));
            }
            if let Ok(items) = serde_json::from_str::<Vec<&RawValue>>(text) {
                return serializer.collect_seq(items.into_iter().map(part));
            }
        }
        match serde_json::from_str::<serde_json::Value>(text) {
            Ok(serde_json::Value::Number(number)) if number.is_f64() => match exact_float(text) {
                Some(float) => serializer.serialize_f64(float),
                None => serializer.serialize_str(text),
            },
            Ok(scalar) => scalar.serialize(serializer),
            Err(_) => serializer.serialize_str(text),
        }
    }
}

/// The float that prints as the same number.
fn exact_float(text: &str) -> Option<f64> {
    fn significant(number: &str) -> impl Iterator<Item = u8> {
        let mantissa = number.split(['e', 'E']).next().unwrap_or(number);
        mantissa.trim_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit)
    }
    let float: f64 = text.parse().ok()?;
    significant(text).eq(significant(ryu::Buffer::new().format(float))).then_some(float)
}

/// An object's members, in their order.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// Makes a type a string to serde.
macro_rules! as_string {
    ($($type:ty, |$value:ident| $text:expr;)*) => {$(
        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let $value = self;
                serializer.collect_str($text)
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_str(Parsed(str::parse))
            }
        }
    )*};
}

as_string! {
    Decimal, |decimal| decimal;
    Date, |date| iso(*date, None, "").as_str();
    Time, |time| time;
    Timestamp, |at| iso(at.date(), Some(at.time()), "").as_str();
    Interval, |span| span;
}

struct Parsed<T>(fn(&str) -> crate::Result<T>);

impl<T> Visitor<'_> for Parsed<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        self.0(text).map_err(E::custom)
    }
}
