//! Conversions between [`Value`] and the standard library's types.

use std::any::type_name;
use std::borrow::Cow;

use super::{Value, ValueKind};
use crate::error::{Error, Result};

/// A type that a column can be read as.
pub trait FromValue<'a>: Sized {
    /// The sort of value this type is made from. A source that holds only text, such as a CSV
    /// file, parses its field as that sort first.
    const KIND: ValueKind = ValueKind::Any;

    /// Converts the value, or fails if anything would be lost.
    fn from_value(value: Value<'a>) -> Result<Self>;
}

/// A type that can be a parameter.
pub trait ToValue {
    /// The value to send.
    fn to_value(&self) -> Result<Value<'_>>;
}

#[cold]
fn mismatch<T>(found: &Value<'_>) -> Error {
    Error::conversion(format!("found {found:?}, expected {}", type_name::<T>()))
}

macro_rules! plain {
    ($($type:ty, $kind:ident, $pattern:pat => $result:expr;)*) => {$(
        impl<'a> FromValue<'a> for $type {
            const KIND: ValueKind = ValueKind::$kind;

            #[inline]
            fn from_value(value: Value<'a>) -> Result<Self> {
                match value {
                    $pattern => Ok($result),
                    other => Err(mismatch::<Self>(&other)),
                }
            }
        }
    )*};
}

plain! {
    i64, Int, Value::Int(v) => v;
    f64, Float, Value::Float(v) => v;
    bool, Bool, Value::Bool(v) => v;
    String, Text, Value::Text(v) => v.into_owned();
    &'a str, Text, Value::Text(Cow::Borrowed(v)) => v;
}

impl<'a> FromValue<'a> for Value<'a> {
    fn from_value(value: Value<'a>) -> Result<Self> {
        Ok(value)
    }
}

impl<'a, T: FromValue<'a>> FromValue<'a> for Option<T> {
    const KIND: ValueKind = T::KIND;

    #[inline]
    fn from_value(value: Value<'a>) -> Result<Self> {
        match value {
            Value::Null => Ok(None),
            other => T::from_value(other).map(Some),
        }
    }
}

impl ToValue for Value<'_> {
    fn to_value(&self) -> Result<Value<'_>> {
        Ok(self.borrowed())
    }
}

impl<T: ToValue + ?Sized> ToValue for &T {
    fn to_value(&self) -> Result<Value<'_>> {
        T::to_value(self)
    }
}
