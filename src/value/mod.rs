//! Values as they travel between a database and Rust, and the conversions at both ends.

pub(crate) mod clock;
mod convert;
mod crates;
mod decimal;
#[cfg(any(feature = "serde", feature = "arrow"))]
pub(crate) mod json;
pub(crate) mod mismatch;
mod number;
pub(crate) mod parse;
pub(crate) mod string;
pub(crate) mod temporal;
pub(crate) mod text;
pub(crate) mod view;

use std::borrow::Cow;

pub use convert::{FromValue, ToValue};
pub use decimal::Decimal;
pub use temporal::{Date, Interval, Time, Timestamp};

/// One value of any SQL type. It borrows text and bytes from its row where it can.
///
/// `Display` gives its text form. Types with no variant of their own (ranges, addresses, bit
/// strings) and dates outside the calendar (`infinity`, `0000-00-00`) are [`Text`](Self::Text),
/// spelled as the server spells them.
///
/// ```
/// # use rowstream::{Value, query_one};
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// let kind = query_one(&db, "SELECT 1.5", (), |row| {
///     Ok(match row.get::<Value<'_>>(0)? {
///         Value::Null => "nothing",
///         Value::Int(_) | Value::Float(_) => "a number",
///         _ => "something else",
///     })
/// })?;
/// assert_eq!(kind, "a number");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// SQL's `NULL`.
    Null,
    /// A boolean. SQLite and MySQL have none, and give 0 and 1.
    Bool(bool),
    /// Any integer that fits an `i64`.
    Int(i64),
    /// An integer above `i64::MAX`.
    UInt(u64),
    /// A single-precision float.
    Float32(f32),
    /// A double-precision float.
    Float(f64),
    /// An exact number.
    Decimal(Decimal),
    /// Text.
    Text(Cow<'a, str>),
    /// Bytes.
    Bytes(Cow<'a, [u8]>),
    /// A JSON document, as text.
    Json(Cow<'a, str>),
    /// A UUID.
    Uuid([u8; 16]),
    /// A calendar date.
    Date(Date),
    /// A time of day, or MySQL's signed `TIME`.
    Time(Time),
    /// A date and time in no zone.
    Timestamp(Timestamp),
    /// An instant, as its date and time in UTC.
    TimestampTz(Timestamp),
    /// A PostgreSQL `interval`.
    Interval(Interval),
    /// A PostgreSQL array; one of several dimensions nests.
    Array(Vec<Value<'a>>),
}

/// The sort of value that a column holds, or that a conversion asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ValueKind {
    /// Not known beforehand: an expression in SQLite, or a type this crate cannot decode.
    Any,
    /// [`Value::Bool`].
    Bool,
    /// [`Value::Int`].
    Int,
    /// A 64-bit unsigned integer: [`Value::Int`] or [`Value::UInt`].
    UInt,
    /// [`Value::Float32`].
    Float32,
    /// [`Value::Float`].
    Float,
    /// [`Value::Decimal`].
    Decimal,
    /// [`Value::Text`].
    Text,
    /// [`Value::Bytes`].
    Bytes,
    /// [`Value::Json`].
    Json,
    /// [`Value::Uuid`].
    Uuid,
    /// [`Value::Date`].
    Date,
    /// [`Value::Time`].
    Time,
    /// [`Value::Timestamp`].
    Timestamp,
    /// [`Value::TimestampTz`].
    TimestampTz,
    /// [`Value::Interval`].
    Interval,
    /// [`Value::Array`].
    Array,
}

impl ValueKind {
    pub(crate) fn has_date(self) -> bool {
        matches!(self, Self::Date | Self::Timestamp | Self::TimestampTz)
    }
}

impl Value<'_> {
    /// Whether this is `NULL`.
    #[inline]
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// Copies what is borrowed, so that the value can outlive its row.
    pub fn into_owned(self) -> Value<'static> {
        match self {
            Self::Text(text) => Value::Text(text.into_owned().into()),
            Self::Bytes(bytes) => Value::Bytes(bytes.into_owned().into()),
            Self::Json(text) => Value::Json(text.into_owned().into()),
            Self::Array(items) => Value::Array(items.into_iter().map(Value::into_owned).collect()),
            Self::Null => Value::Null,
            Self::Bool(v) => Value::Bool(v),
            Self::Int(v) => Value::Int(v),
            Self::UInt(v) => Value::UInt(v),
            Self::Float32(v) => Value::Float32(v),
            Self::Float(v) => Value::Float(v),
            Self::Decimal(v) => Value::Decimal(v),
            Self::Uuid(v) => Value::Uuid(v),
            Self::Date(v) => Value::Date(v),
            Self::Time(v) => Value::Time(v),
            Self::Timestamp(v) => Value::Timestamp(v),
            Self::TimestampTz(v) => Value::TimestampTz(v),
            Self::Interval(v) => Value::Interval(v),
        }
    }

    /// Ends a value that is known to own nothing, without the call that dropping it would cost.
    #[inline(always)]
    pub(crate) fn discard(self) {
        debug_assert_eq!(self.heap_size(), 0);
        std::mem::forget(self);
    }

    /// The same value, lending its text or bytes.
    #[inline]
    pub(crate) fn borrowed(&self) -> Value<'_> {
        match self {
            Self::Text(text) => Value::Text(Cow::Borrowed(text)),
            Self::Bytes(bytes) => Value::Bytes(Cow::Borrowed(bytes)),
            Self::Json(text) => Value::Json(Cow::Borrowed(text)),
            other => other.clone(),
        }
    }

    /// About how many bytes the value holds outside itself.
    pub(crate) fn heap_size(&self) -> usize {
        match self {
            Self::Text(text) | Self::Json(text) => text.len(),
            Self::Bytes(bytes) => bytes.len(),
            Self::Decimal(decimal) => decimal.as_str().len(),
            Self::Array(items) => items.iter().map(|v| size_of::<Self>() + v.heap_size()).sum(),
            _ => 0,
        }
    }
}
