//! Reads a column through rusqlite's own decoders.

use std::any::type_name;

use rusqlite::types::{FromSql, FromSqlError, ValueRef};

use super::bind::{Stored, stored};
use crate::error::Result;
use crate::value::mismatch::{expected, short_name, unfit};
use crate::value::{FromValue, Value};

/// Reads a column through rusqlite's own [`FromSql`].
///
/// ```
/// use std::num::NonZeroU32;
/// use rowstream::{FromSqlite, Result, Row};
///
/// fn id(row: &Row<'_>) -> Result<NonZeroU32> {
///     let FromSqlite(id) = row.get("id")?;
///     Ok(id)
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FromSqlite<T>(pub T);

impl<T: FromSql> FromValue<'_> for FromSqlite<T> {
    fn from_value(value: Value<'_>) -> Result<Self> {
        let mismatch = || expected(&value, &short_name(type_name::<T>()));
        let stored = stored(&value).map_err(|_| mismatch())?;
        let lent = match &stored {
            Stored::Null => ValueRef::Null,
            Stored::Integer(integer) => ValueRef::Integer(*integer),
            Stored::Real(real) => ValueRef::Real(*real),
            Stored::Text(text) => ValueRef::Text(text.as_bytes()),
            Stored::Blob(bytes) => ValueRef::Blob(bytes),
        };
        T::column_result(lent).map(Self).map_err(|cause| match cause {
            FromSqlError::InvalidType => mismatch(),
            cause => unfit::<T>(&value, &cause).caused_by(cause),
        })
    }
}
