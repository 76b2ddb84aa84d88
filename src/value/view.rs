//! Access to the values of a row, wherever the row is held.

use std::any::Any;
use std::borrow::Cow;
use std::mem;

use super::{Value, ValueKind};
use crate::column::Columns;
use crate::error::Result;

/// The values of one row: in a driver's buffer, in a page, or in a record of a file. The trait is
/// `pub` only because sealed traits name it.
pub trait RowView {
    /// Decodes one value. `wanted` matters where the row holds untyped text, as a CSV record does.
    fn value(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>>;

    /// The undecoded bytes of a column that has a `Codec`, or `None` for NULL.
    fn raw(&self, _column: usize) -> Option<&[u8]> {
        None
    }

    /// Takes the item out of a row that is a Rust value and has no columns.
    fn take_item(&self) -> Option<Box<dyn Any + Send>> {
        None
    }

    /// The bytes that the row stands for, if they are not those of its own values.
    fn known_size(&self) -> Option<usize> {
        None
    }

    /// Whether a value may be decoded twice, as happens when one of the fast methods fails.
    fn can_decode_twice(&self) -> bool {
        true
    }

    /// Reads an integer fast. A `Result<Value>` is returned through memory, which costs about as
    /// much as decoding, and an `Option<i64>` is returned in registers. `None` stands for any other
    /// value and for an error, and the caller then asks [`value`](Self::value).
    fn int(&self, column: usize) -> Option<i64> {
        let value = self.can_decode_twice().then(|| self.value(column, ValueKind::Int))?;
        let Ok(Value::Int(int)) = value else { return None };
        // The value owns nothing, and dropping it would cost a call.
        mem::forget(value);
        Some(int)
    }

    /// Reads a float fast, as [`int`](Self::int) reads an integer.
    fn float(&self, column: usize) -> Option<f64> {
        let value = self.can_decode_twice().then(|| self.value(column, ValueKind::Float))?;
        let Ok(Value::Float(float)) = value else { return None };
        mem::forget(value);
        Some(float)
    }

    /// Reads borrowed text fast, as [`int`](Self::int) reads an integer.
    fn text(&self, column: usize) -> Option<&str> {
        let value = self.can_decode_twice().then(|| self.value(column, ValueKind::Text))?;
        let Ok(Value::Text(Cow::Borrowed(text))) = value else { return None };
        mem::forget(value);
        Some(text)
    }
}

impl RowView for Vec<Value<'_>> {
    fn value(&self, column: usize, _wanted: ValueKind) -> Result<Value<'_>> {
        Ok(self[column].borrowed())
    }
}

/// One column of a row, not yet decoded. It is `pub` only because a hidden method names it.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub(crate) view: &'a dyn RowView,
    pub(crate) columns: &'a Columns,
    pub(crate) index: usize,
}

impl<'a> Field<'a> {
    #[inline(always)]
    pub(crate) fn value(self, wanted: ValueKind) -> Result<Value<'a>> {
        self.view.value(self.index, wanted)
    }

    /// Whether the value is NULL, which is known even for a type that cannot be decoded.
    pub(crate) fn is_null(self) -> bool {
        matches!(self.value(ValueKind::Any), Ok(Value::Null))
    }
}
