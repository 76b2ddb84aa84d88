//! Converts parameters to the `mysql` crate's values.

use std::any::type_name;

use mysql::Value as Wire;

use crate::error::{Error, Result};
use crate::sql::Statement;
use crate::value::mismatch::{mismatch, short_name};
use crate::value::{Date, FromValue, Time, Value};

/// The longest `TIME` is just short of this many hours.
const TIME_HOURS: u32 = 839;

pub(super) fn params(statement: &Statement<'_>) -> Result<Vec<Wire>> {
    let values = statement.values.iter().enumerate();
    values
        .map(|(index, value)| wire(value).map_err(|e| statement.name_parameter(index, e)))
        .collect()
}

/// The size of the largest packet that these values are sent in.
pub(super) fn packet_size(values: &[Wire]) -> usize {
    const LARGEST_FRAME: usize = 0xff_ffff;
    let sizes = values.iter().map(|value| value.bin_len() as usize);
    match 11 + values.len().div_ceil(8) + 2 * values.len() + sizes.clone().sum::<usize>() {
        // When the values do not fit one frame, each text is sent in packets of its own.
        together if together > LARGEST_FRAME => sizes.max().unwrap_or(0) + 7,
        together => together,
    }
}

fn refused(what: &str) -> Error {
    Error::parameter(format!("MySQL cannot hold {what}"))
}

pub(super) fn wire(value: &Value<'_>) -> Result<Wire> {
    Ok(match value {
        Value::Null => Wire::NULL,
        Value::Bool(value) => Wire::Int((*value).into()),
        Value::Int(value) => Wire::Int(*value),
        Value::UInt(value) => Wire::UInt(*value),
        Value::Float32(value) if value.is_finite() => Wire::Float(*value),
        Value::Float(value) if value.is_finite() => Wire::Double(*value),
        Value::Decimal(value) if value.as_str().ends_with(|c: char| c.is_ascii_digit()) => {
            Wire::Bytes(value.as_str().into())
        }
        Value::Float32(_) | Value::Float(_) | Value::Decimal(_) => {
            return Err(refused("NaN or an infinity"));
        }
        Value::Text(text) | Value::Json(text) => Wire::Bytes(text.as_bytes().into()),
        Value::Bytes(bytes) => Wire::Bytes(bytes.to_vec()),
        Value::Uuid(_) => Wire::Bytes(value.to_string().into()),
        Value::Date(date) => datetime(*date, Time::from_nanos(0))?,
        Value::Timestamp(at) | Value::TimestampTz(at) => datetime(at.date(), at.time())?,
        Value::Time(time) => time_span(*time)?,
        Value::Interval(interval) if interval.months() == 0 => {
            let micros =
                i128::from(interval.days()) * 86_400_000_000 + i128::from(interval.micros());
            time_span(Time::from_nanos(i64::try_from(micros * 1000).unwrap_or(i64::MAX)))?
        }
        Value::Interval(_) => return Err(refused("months as a TIME; write INTERVAL ? MONTH")),
        Value::Array(_) => return Err(refused("an array; for IN (…), use list()")),
    })
}

fn datetime(date: Date, time: Time) -> Result<Wire> {
    let ((year, month, day), (hours, minutes, seconds, nanos)) = (date.ymd(), time.parts());
    if !(0..=9999).contains(&year) {
        return Err(refused("a date outside the years 0 to 9999"));
    }
    Ok(Wire::Date(year as u16, month, day, hours as u8, minutes, seconds, nanos / 1000))
}

fn time_span(time: Time) -> Result<Wire> {
    let (hours, minutes, seconds, nanos) = time.parts();
    if hours >= TIME_HOURS {
        return Err(refused("a TIME of 839 hours or more"));
    }
    Ok(Wire::Time(time.nanos() < 0, hours / 24, (hours % 24) as u8, minutes, seconds, nanos / 1000))
}

/// Reads a column through the `mysql` crate's own [`FromValue`](mysql::prelude::FromValue).
///
/// ```
/// use rowstream::mysql::Deserialized;
/// use rowstream::{FromMysql, Result, Row};
///
/// fn tags(row: &Row<'_>) -> Result<Vec<String>> {
///     let FromMysql(Deserialized(tags)) = row.get("tags")?;
///     Ok(tags)
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FromMysql<T>(pub T);

impl<T: mysql::prelude::FromValue> FromValue<'_> for FromMysql<T> {
    fn from_value(value: Value<'_>) -> Result<Self> {
        let wire = wire(&value).map_err(|_| mismatch::<Self>(&value))?;
        T::from_value_opt(wire).map(Self).map_err(|cause| {
            let wanted = short_name(type_name::<T>());
            crate::value::mismatch::expected(&value, &wanted).caused_by(cause)
        })
    }
}
