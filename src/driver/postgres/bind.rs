//! Parameters travel as text, with the type that the same literal would have. The server then
//! converts them to what the query needs, and still uses its indexes.

use std::fmt::{self, Write};

use bytes::BytesMut;
use postgres::types::{Format, IsNull, ToSql, Type, to_sql_checked};

use crate::error::{Error, Result};
use crate::sql::{Binding, Statement};
use crate::value::Value;
use crate::value::temporal::NANOS_PER_DAY;

pub(super) struct Parameter<'a>(&'a Value<'a>, Binding);

/// The values as parameters, if the server can take them all.
pub(super) fn parameters<'a>(
    statement: &'a Statement<'a>,
) -> Result<impl ExactSizeIterator<Item = Parameter<'a>> + Clone> {
    let values = &statement.values;
    match values.iter().position(has_nul) {
        None => Ok(values.iter().map(|value| Parameter(value, statement.binding))),
        Some(index) => {
            let why = "PostgreSQL's text cannot hold a NUL character; send it as bytes";
            Err(statement.name_parameter(index, Error::parameter(why)))
        }
    }
}

/// The largest integer that an array of this type can hold.
pub(super) fn largest_item(array: Option<u32>) -> i64 {
    match array.and_then(Type::from_oid) {
        Some(Type::INT2_ARRAY) => i16::MAX.into(),
        Some(Type::INT4_ARRAY) => i32::MAX.into(),
        _ => i64::MAX,
    }
}

fn has_nul(value: &Value<'_>) -> bool {
    match value {
        Value::Text(text) | Value::Json(text) => text.contains('\0'),
        Value::Array(items) => items.iter().any(has_nul),
        _ => false,
    }
}

impl Parameter<'_> {
    pub(super) fn declared_type(&self) -> Type {
        match *self.0 {
            Value::Bytes(_) => Type::BYTEA,
            // The column's type then reads the text, just as it does in `COPY`.
            _ if self.1 == Binding::ColumnValues => Type::UNKNOWN,
            Value::Bool(_) => Type::BOOL,
            Value::Int(value) if i32::try_from(value).is_ok() => Type::INT4,
            Value::Int(_) => Type::INT8,
            Value::UInt(_) | Value::Decimal(_) => Type::NUMERIC,
            // Compared with a float8, a numeric column would be converted and lose its index. So
            // floats are sent as numeric, except zero, which may be negative, and infinity, which
            // older servers lack.
            Value::Float(value) if value.is_finite() && value != 0.0 => Type::NUMERIC,
            Value::Float(_) => Type::FLOAT8,
            Value::Float32(_) => Type::FLOAT4,
            Value::Date(_) => Type::DATE,
            Value::Time(time) if (0..=NANOS_PER_DAY).contains(&time.nanos()) => Type::TIME,
            Value::Timestamp(_) => Type::TIMESTAMP,
            Value::TimestampTz(_) => Type::TIMESTAMPTZ,
            Value::Time(_) | Value::Interval(_) => Type::INTERVAL,
            Value::Null | Value::Text(_) | Value::Json(_) | Value::Uuid(_) | Value::Array(_) => {
                Type::UNKNOWN
            }
        }
    }

    pub(super) fn format(&self) -> Format {
        if matches!(self.0, Value::Bytes(_)) { Format::Binary } else { Format::Text }
    }

    pub(super) fn write(&self, out: &mut BytesMut) -> Result<IsNull, fmt::Error> {
        match self.0 {
            Value::Null => return Ok(IsNull::Yes),
            Value::Bytes(bytes) => out.extend_from_slice(bytes),
            Value::Int(value) => out.write_str(itoa::Buffer::new().format(*value))?,
            other => write!(out, "{other}")?,
        }
        Ok(IsNull::No)
    }
}

impl fmt::Debug for Parameter<'_> {
    // The driver logs this form, and values stay out of logs.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "<{}>", self.declared_type())
    }
}

impl ToSql for Parameter<'_> {
    fn to_sql(
        &self,
        _: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        Ok(self.write(out)?)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, _: &Type) -> Format {
        self.format()
    }

    to_sql_checked!();
}
