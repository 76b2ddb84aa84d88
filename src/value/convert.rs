//! The two conversion traits, and the types that wrap or collect others.

use std::borrow::Cow;
use std::rc::Rc;
use std::sync::Arc;

use super::mismatch::{mismatch, refused};
use super::view::Field;
use super::{Value, ValueKind};
use crate::error::Result;

/// A type that a column can be read as.
///
/// ```
/// use rowstream::{FromValue, Result, Value, ValueKind};
///
/// struct Cents(i64);
///
/// impl FromValue<'_> for Cents {
///     const KIND: ValueKind = ValueKind::Int;
///
///     fn from_value(value: Value<'_>) -> Result<Self> {
///         i64::from_value(value).map(Cents)
///     }
/// }
/// # assert_eq!(Cents::from_value(Value::Int(5)).unwrap().0, 5);
/// ```
#[diagnostic::on_unimplemented(
    message = "a column cannot be read as `{Self}`",
    note = "implement `rowstream::FromValue` for it, or turn on the feature named after its crate",
    note = "for a struct made of several columns, use `row.deserialize()`"
)]
pub trait FromValue<'a>: Sized {
    /// The sort of value this type is made from. A source that holds only text, such as a CSV
    /// file, parses its field as that sort first.
    const KIND: ValueKind = ValueKind::Any;

    /// Converts the value, or fails if anything would be lost.
    fn from_value(value: Value<'a>) -> Result<Self>;

    // This constant and `vec_from_value` let `Vec<u8>` be bytes, while every other `Vec` is an
    // array.
    #[doc(hidden)]
    const VEC_KIND: ValueKind = ValueKind::Array;

    #[doc(hidden)]
    fn vec_from_value(value: Value<'a>) -> Result<Vec<Self>> {
        elements(value)
    }

    /// Lets a type read the driver's own bytes instead of a [`Value`].
    #[doc(hidden)]
    #[inline(always)]
    fn from_field(field: Field<'a>) -> Result<Self> {
        Self::from_value(field.value(Self::KIND)?)
    }

    /// Gives what `from_field` would, if one of the fast methods of `RowView` can read it.
    #[doc(hidden)]
    #[inline(always)]
    fn read_fast(_field: Field<'a>) -> Option<Self> {
        None
    }

    /// Whether `from_field` is overridden.
    #[doc(hidden)]
    const READS_FIELD: bool = false;
}

/// A type that can be a parameter.
///
/// ```
/// use rowstream::{Result, ToValue, Value};
///
/// struct Cents(i64);
///
/// impl ToValue for Cents {
///     fn to_value(&self) -> Result<Value<'_>> {
///         self.0.to_value()
///     }
/// }
/// # assert_eq!(Cents(5).to_value().unwrap(), Value::Int(5));
/// ```
pub trait ToValue {
    /// The value to send.
    fn to_value(&self) -> Result<Value<'_>>;

    // This lets `[u8]` be bytes while every other slice is an array.
    #[doc(hidden)]
    fn slice_to_value(items: &[Self]) -> Result<Value<'_>>
    where
        Self: Sized,
    {
        items.iter().map(Self::to_value).collect::<Result<_>>().map(Value::Array)
    }
}

pub(super) fn elements<'a, T: FromValue<'a>>(value: Value<'a>) -> Result<Vec<T>> {
    let Value::Array(items) = value else { return Err(mismatch::<Vec<T>>(&value)) };
    let mut elements = Vec::with_capacity(items.len());
    for item in items {
        let number = elements.len() + 1;
        elements.push(T::from_value(item).map_err(|e| e.context(format!("element {number}")))?);
    }
    Ok(elements)
}

impl<'a> FromValue<'a> for Value<'a> {
    #[inline]
    fn from_value(value: Value<'a>) -> Result<Self> {
        Ok(value)
    }
}

impl<'a, T: FromValue<'a>> FromValue<'a> for Option<T> {
    const KIND: ValueKind = T::KIND;
    const READS_FIELD: bool = T::READS_FIELD;

    #[inline]
    fn from_value(value: Value<'a>) -> Result<Self> {
        if value.is_null() {
            value.discard();
            return Ok(None);
        }
        T::from_value(value).map(Some)
    }

    #[inline(always)]
    fn from_field(field: Field<'a>) -> Result<Self> {
        if !T::READS_FIELD {
            return Self::from_value(field.value(Self::KIND)?);
        }
        if field.is_null() { Ok(None) } else { T::from_field(field).map(Some) }
    }

    #[inline(always)]
    fn read_fast(field: Field<'a>) -> Option<Self> {
        T::read_fast(field).map(Some)
    }
}

impl<'a, T: FromValue<'a>> FromValue<'a> for Vec<T> {
    const KIND: ValueKind = T::VEC_KIND;

    #[inline]
    fn from_value(value: Value<'a>) -> Result<Self> {
        T::vec_from_value(value)
    }
}

impl<'a, T: FromValue<'a>, const N: usize> FromValue<'a> for [T; N] {
    const KIND: ValueKind = T::VEC_KIND;

    fn from_value(value: Value<'a>) -> Result<Self> {
        let sort = match value {
            Value::Null => return Err(mismatch::<Self>(&value)),
            Value::Array(_) => Value::Array(Vec::new()),
            _ => Value::Bytes(Cow::Borrowed(&[])),
        };
        Self::try_from(T::vec_from_value(value)?).map_err(|items| {
            refused::<Self>(
                &sort,
                format_args!("the length is {}", items.len()),
                "read it as a Vec",
            )
        })
    }
}

impl ToValue for Value<'_> {
    #[inline]
    fn to_value(&self) -> Result<Value<'_>> {
        Ok(self.borrowed())
    }
}

impl<T: ToValue> ToValue for Option<T> {
    #[inline]
    fn to_value(&self) -> Result<Value<'_>> {
        self.as_ref().map_or(Ok(Value::Null), T::to_value)
    }
}

impl<T: ToValue> ToValue for [T] {
    fn to_value(&self) -> Result<Value<'_>> {
        T::slice_to_value(self)
    }
}

impl<T: ToValue, const N: usize> ToValue for [T; N] {
    fn to_value(&self) -> Result<Value<'_>> {
        T::slice_to_value(self)
    }
}

impl<T: ToValue> ToValue for Vec<T> {
    fn to_value(&self) -> Result<Value<'_>> {
        T::slice_to_value(self)
    }
}

impl<T: ToValue + ToOwned + ?Sized> ToValue for Cow<'_, T> {
    fn to_value(&self) -> Result<Value<'_>> {
        T::to_value(self)
    }
}

macro_rules! pointers {
    ($($pointer:ty),*) => {$(
        impl<T: ToValue + ?Sized> ToValue for $pointer {
            #[inline]
            fn to_value(&self) -> Result<Value<'_>> {
                T::to_value(self)
            }
        }
    )*};
}

pointers!(&T, &mut T, Box<T>, Rc<T>, Arc<T>);

macro_rules! slices {
    ($($pointer:ty),*) => {$(
        impl<'a, T: FromValue<'a>> FromValue<'a> for $pointer {
            const KIND: ValueKind = T::VEC_KIND;

            fn from_value(value: Value<'a>) -> Result<Self> {
                T::vec_from_value(value).map(Into::into)
            }
        }
    )*};
}

slices!(Box<[T]>, Rc<[T]>, Arc<[T]>);
