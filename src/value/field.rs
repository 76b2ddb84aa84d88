//! A value that has not been read yet.

use super::{Value, ValueKind};
use crate::error::Result;
use crate::source::{Shortcuts, Source};

/// One column of a source's current row. It is `pub` only because a hidden method names it.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub(crate) source: &'a dyn Source,
    pub(crate) shortcuts: Option<&'a dyn Shortcuts>,
    pub(crate) index: usize,
}

impl<'a> Field<'a> {
    #[inline(always)]
    pub(crate) fn value(self, wanted: ValueKind) -> Result<Value<'a>> {
        self.source.value_as(self.index, wanted)
    }

    /// Whether it is NULL, which is known even of a type that cannot be decoded.
    pub(crate) fn is_null(self) -> bool {
        matches!(self.value(ValueKind::Any), Ok(Value::Null))
    }
}
