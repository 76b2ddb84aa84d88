//! Text and bytes.

use std::borrow::Cow;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::rc::Rc;
use std::sync::Arc;

use super::mismatch::{mismatch, refused, unfit};
use super::view::Field;
use super::{FromValue, ToValue, Value, ValueKind};
use crate::error::Result;

/// The value as text, for a reader of type `T`.
#[inline]
pub(crate) fn text<T>(value: Value<'_>) -> Result<Cow<'_, str>> {
    match value {
        Value::Text(text) => Ok(text),
        other => text_form::<T>(other),
    }
}

#[inline(never)]
fn text_form<T>(value: Value<'_>) -> Result<Cow<'_, str>> {
    let not_text = |error| unfit::<T>(&Value::Bytes(Cow::Borrowed(&[])), error);
    match value {
        Value::Text(text) | Value::Json(text) => Ok(text),
        Value::Bytes(Cow::Borrowed(bytes)) => {
            str::from_utf8(bytes).map(Into::into).map_err(not_text)
        }
        Value::Bytes(Cow::Owned(bytes)) => {
            String::from_utf8(bytes).map(Into::into).map_err(|error| not_text(error.utf8_error()))
        }
        Value::Decimal(_)
        | Value::Uuid(_)
        | Value::Date(_)
        | Value::Time(_)
        | Value::Timestamp(_)
        | Value::TimestampTz(_)
        | Value::Interval(_) => Ok(value.to_string().into()),
        other => Err(mismatch::<T>(&other)),
    }
}

/// The value as bytes, for a reader of type `T`.
#[inline]
pub(super) fn bytes<T>(value: Value<'_>) -> Result<Cow<'_, [u8]>> {
    match value {
        Value::Bytes(bytes) => Ok(bytes),
        Value::Text(text) | Value::Json(text) => Ok(match text {
            Cow::Borrowed(text) => text.as_bytes().into(),
            Cow::Owned(text) => text.into_bytes().into(),
        }),
        Value::Uuid(bytes) => Ok(bytes.to_vec().into()),
        other => Err(mismatch::<T>(&other)),
    }
}

const NOT_LENT: &str = "the row does not hold it in that form, so cannot lend it";

impl<'a: 'b, 'b> FromValue<'a> for &'b str {
    const KIND: ValueKind = ValueKind::Text;

    #[inline]
    fn from_value(value: Value<'a>) -> Result<Self> {
        match text::<Self>(value)? {
            Cow::Borrowed(text) => Ok(text),
            made => Err(refused::<Self>(&Value::Text(made), NOT_LENT, "read it as String")),
        }
    }

    #[inline(always)]
    fn read_fast(field: Field<'a>) -> Option<Self> {
        field.view.text(field.index)
    }
}

impl<'a: 'b, 'b> FromValue<'a> for &'b [u8] {
    const KIND: ValueKind = ValueKind::Bytes;

    #[inline]
    fn from_value(value: Value<'a>) -> Result<Self> {
        match bytes::<Self>(value)? {
            Cow::Borrowed(bytes) => Ok(bytes),
            made => Err(unfit::<Self>(&Value::Bytes(made), NOT_LENT)),
        }
    }
}

impl<'a: 'b, 'b> FromValue<'a> for Cow<'b, [u8]> {
    const KIND: ValueKind = ValueKind::Bytes;

    #[inline]
    fn from_value(value: Value<'a>) -> Result<Self> {
        bytes::<Self>(value)
    }
}

impl<'a: 'b, 'b> FromValue<'a> for Cow<'b, str> {
    const KIND: ValueKind = ValueKind::Text;

    #[inline]
    fn from_value(value: Value<'a>) -> Result<Self> {
        text::<Self>(value)
    }
}

macro_rules! owned {
    ($($type:ty),*) => {$(
        impl FromValue<'_> for $type {
            const KIND: ValueKind = ValueKind::Text;

            #[inline]
            fn from_value(value: Value<'_>) -> Result<Self> {
                text::<Self>(value).map(Into::into)
            }

            #[inline(always)]
            fn read_fast(field: Field<'_>) -> Option<Self> {
                <&str>::read_fast(field).map(Into::into)
            }
        }
    )*};
}

owned!(String, Box<str>, Rc<str>, Arc<str>);

macro_rules! parsed {
    ($($type:ty),*) => {$(
        impl FromValue<'_> for $type {
            const KIND: ValueKind = ValueKind::Text;

            fn from_value(value: Value<'_>) -> Result<Self> {
                let text = text::<Self>(value)?;
                text.parse().map_err(|why| unfit::<Self>(&Value::Text(text), why))
            }
        }

        impl ToValue for $type {
            fn to_value(&self) -> Result<Value<'_>> {
                Ok(Value::Text(self.to_string().into()))
            }
        }
    )*};
}

parsed!(char, IpAddr, Ipv4Addr, Ipv6Addr);

impl ToValue for str {
    #[inline]
    fn to_value(&self) -> Result<Value<'_>> {
        Ok(Value::Text(self.into()))
    }
}

impl ToValue for String {
    #[inline]
    fn to_value(&self) -> Result<Value<'_>> {
        self.as_str().to_value()
    }
}

/// The value as the text of a JSON document. SQLite may store a bare JSON number as a number.
pub(crate) fn json<T>(value: Value<'_>) -> Result<Cow<'_, str>> {
    match value {
        Value::Text(_) | Value::Json(_) | Value::Bytes(_) => text::<T>(value),
        Value::Bool(_) | Value::Int(_) | Value::UInt(_) | Value::Float32(_) | Value::Float(_) => {
            Ok(value.to_string().into())
        }
        other => Err(mismatch::<T>(&other)),
    }
}

/// A UUID from its own variant, from 16 bytes, or from text.
pub(crate) fn uuid<T>(value: &Value<'_>) -> Result<[u8; 16]> {
    let read = match value {
        Value::Uuid(bytes) => Some(*bytes),
        Value::Text(text) => super::parse::uuid(text.as_bytes()),
        Value::Bytes(bytes) => bytes[..].try_into().ok().or_else(|| super::parse::uuid(bytes)),
        other => return Err(mismatch::<T>(other)),
    };
    read.ok_or_else(|| unfit::<T>(value, "a UUID has 16 bytes, or 32 hexadecimal digits"))
}
