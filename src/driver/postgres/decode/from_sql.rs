//! Reads a column through the `postgres` crate's own decoders.

use std::any::{Any, type_name};

use postgres::types::FromSql;

use super::Decoder;
use crate::error::{Error, Result};
use crate::value::mismatch::short_name;
use crate::value::view::Field;
use crate::value::{FromValue, Value};

/// Reads a column of a PostgreSQL row through the driver's own [`FromSql`].
///
/// ```
/// use std::collections::HashMap;
/// use rowstream::{FromPostgres, Result, Row};
///
/// fn hstore(row: &Row<'_>) -> Result<HashMap<String, Option<String>>> {
///     let FromPostgres(tags) = row.get("tags")?;
///     Ok(tags)
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FromPostgres<T>(pub T);

impl<'a, T: FromSql<'a>> FromValue<'a> for FromPostgres<T> {
    const READS_FIELD: bool = true;

    fn from_value(_: Value<'a>) -> Result<Self> {
        Err(not_from_postgres())
    }

    fn from_field(field: Field<'a>) -> Result<Self> {
        let codec = field.columns[field.index].codec.as_deref();
        let decoder = codec.and_then(|codec| (codec as &dyn Any).downcast_ref::<Decoder>());
        let decoder = decoder.ok_or_else(not_from_postgres)?;
        let ty = &decoder.ty;
        let wanted = || short_name(type_name::<T>());
        if !T::accepts(ty) {
            let remedy = "read it as another type, or cast it in the query";
            return Err(Error::conversion(format!("found {ty}, expected {}; {remedy}", wanted())));
        }
        let no_binary = || Error::conversion(format!("{ty} has no binary form; read it as text"));
        let raw = field.view.raw(field.index);
        let raw = raw.map(|raw| decoder.binary(raw).ok_or_else(no_binary)).transpose()?;
        T::from_sql_nullable(ty, raw).map(Self).map_err(|cause| match raw {
            None => crate::value::mismatch::mismatch::<Self>(&Value::Null),
            Some(_) => Error::conversion(format!("found {ty}, expected {}: {cause}", wanted()))
                .caused_by(cause),
        })
    }
}

fn not_from_postgres() -> Error {
    Error::conversion(
        "FromPostgres reads only a whole column of a row from PostgreSQL, with Row::get; \
         for an array, use FromPostgres<Vec<T>>",
    )
}
