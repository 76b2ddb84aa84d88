//! Arrow's types as columns, and its arrays' elements as values.

use arrow_array::cast::AsArray;
use arrow_array::{Array, downcast_dictionary_array, downcast_run_array, types as arrow};
use arrow_schema::{DataType, Field, IntervalUnit, TimeUnit};

use crate::column::Column;
use crate::error::{Error, Result};
use crate::value::temporal::NANOS_PER_SECOND;
use crate::value::{Date, Decimal, Interval, Time, Timestamp, Value, ValueKind, json};

pub(super) fn column(field: &Field) -> Column {
    use {DataType as T, ValueKind as Kind};
    let (mut data_type, mut is_list) = (field.data_type(), false);
    loop {
        (data_type, is_list) = match data_type {
            T::Dictionary(_, values) => (&**values, is_list),
            T::RunEndEncoded(_, values) => (values.data_type(), is_list),
            T::List(item)
            | T::LargeList(item)
            | T::FixedSizeList(item, _)
            | T::ListView(item)
            | T::LargeListView(item) => (item.data_type(), true),
            _ => break,
        };
    }
    let kind = match (data_type, field.extension_type_name()) {
        (T::FixedSizeBinary(16), Some("arrow.uuid")) => Kind::Uuid,
        (T::Utf8 | T::LargeUtf8 | T::Utf8View, Some("arrow.json"))
        | (T::Struct(_) | T::Map(..), _) => Kind::Json,
        (T::Utf8 | T::LargeUtf8 | T::Utf8View, _) => Kind::Text,
        (T::Binary | T::LargeBinary | T::BinaryView | T::FixedSizeBinary(_), _) => Kind::Bytes,
        (T::Boolean, _) => Kind::Bool,
        (T::UInt64, _) => Kind::UInt,
        (other, _) if other.is_integer() => Kind::Int,
        (T::Float16 | T::Float32, _) => Kind::Float32,
        (T::Float64, _) => Kind::Float,
        (other, _) if digits(other).is_some() => Kind::Decimal,
        (T::Date32 | T::Date64, _) => Kind::Date,
        (T::Time32(_) | T::Time64(_), _) => Kind::Time,
        (T::Timestamp(_, None), _) => Kind::Timestamp,
        (T::Timestamp(..), _) => Kind::TimestampTz,
        (T::Duration(_) | T::Interval(_), _) => Kind::Interval,
        _ => Kind::Any,
    };
    let mut column = Column::new(field.name(), if is_list { Kind::Array } else { kind });
    (column.element, column.digits) = (
        is_list.then_some(kind),
        digits(data_type).map(|(precision, scale)| (precision.into(), scale.into())),
    );
    column.type_name = data_type.to_string().into();
    column
}

fn digits(data_type: &DataType) -> Option<(u8, i8)> {
    use DataType::{Decimal32, Decimal64, Decimal128, Decimal256};
    match *data_type {
        Decimal32(p, s) | Decimal64(p, s) | Decimal128(p, s) | Decimal256(p, s) => Some((p, s)),
        _ => None,
    }
}

/// `kind` tells a UUID from other bytes, and JSON from other text.
pub(super) fn value(array: &dyn Array, row: usize, kind: ValueKind) -> Result<Value<'_>> {
    use {DataType as T, TimeUnit as U};
    macro_rules! of {
        ($type:ident) => {
            array.as_primitive::<arrow::$type>().value(row)
        };
    }
    let text = |text| if kind == ValueKind::Json { Value::Json(text) } else { Value::Text(text) };
    let list = |items: &dyn Array| {
        (0..items.len())
            .map(|at| value(items, at, ValueKind::Any).map(Value::into_owned))
            .collect::<Result<Vec<_>>>()
    };
    let decimal = |digits: String| {
        format!(
            "{digits}e{}",
            -i16::from(self::digits(array.data_type()).map_or(0, |(_, scale)| scale))
        )
        .parse::<Decimal>()
    };
    let out_of_range = || {
        Error::conversion(format!(
            "the value of {} is beyond what rowstream holds",
            array.data_type()
        ))
    };
    let moment = |nanos: i128| Timestamp::from_unix_nanos(nanos).ok_or_else(out_of_range);
    Ok(match array.data_type() {
        _ if array.is_null(row) => Value::Null,
        T::Null => Value::Null,
        T::Boolean => Value::Bool(array.as_boolean().value(row)),
        T::Int8 => Value::Int(of!(Int8Type).into()),
        T::Int16 => Value::Int(of!(Int16Type).into()),
        T::Int32 => Value::Int(of!(Int32Type).into()),
        T::Int64 => Value::Int(of!(Int64Type)),
        T::UInt8 => Value::Int(of!(UInt8Type).into()),
        T::UInt16 => Value::Int(of!(UInt16Type).into()),
        T::UInt32 => Value::Int(of!(UInt32Type).into()),
        T::UInt64 => of!(UInt64Type).try_into().map_or(Value::UInt(of!(UInt64Type)), Value::Int),
        T::Float16 => Value::Float32(of!(Float16Type).to_f32()),
        T::Float32 => Value::Float32(of!(Float32Type)),
        T::Float64 => Value::Float(of!(Float64Type)),
        T::Decimal32(..) => Value::Decimal(decimal(of!(Decimal32Type).to_string())?),
        T::Decimal64(..) => Value::Decimal(decimal(of!(Decimal64Type).to_string())?),
        T::Decimal128(..) => Value::Decimal(decimal(of!(Decimal128Type).to_string())?),
        T::Decimal256(..) => Value::Decimal(decimal(of!(Decimal256Type).to_string())?),
        T::Utf8 => text(array.as_string::<i32>().value(row).into()),
        T::LargeUtf8 => text(array.as_string::<i64>().value(row).into()),
        T::Utf8View => text(array.as_string_view().value(row).into()),
        T::Binary => Value::Bytes(array.as_binary::<i32>().value(row).into()),
        T::LargeBinary => Value::Bytes(array.as_binary::<i64>().value(row).into()),
        T::BinaryView => Value::Bytes(array.as_binary_view().value(row).into()),
        T::FixedSizeBinary(_) => match array.as_fixed_size_binary().value(row) {
            bytes
                if kind == ValueKind::Uuid
                    && let Ok(uuid) = bytes.try_into() =>
            {
                Value::Uuid(uuid)
            }
            bytes => Value::Bytes(bytes.into()),
        },
        T::Date32 => Value::Date(Date::from_unix_days(of!(Date32Type))),
        T::Date64 => match moment(nanos(of!(Date64Type), U::Millisecond))? {
            at if at.time().nanos() == 0 => Value::Date(at.date()),
            at => Value::Timestamp(at),
        },
        T::Time32(unit) | T::Time64(unit) => {
            let count = match unit {
                U::Second => of!(Time32SecondType).into(),
                U::Millisecond => of!(Time32MillisecondType).into(),
                U::Microsecond => of!(Time64MicrosecondType),
                U::Nanosecond => of!(Time64NanosecondType),
            };
            Value::Time(Time::from_nanos(
                nanos(count, *unit).try_into().map_err(|_| out_of_range())?,
            ))
        }
        T::Timestamp(unit, zone) => {
            let count = match unit {
                U::Second => of!(TimestampSecondType),
                U::Millisecond => of!(TimestampMillisecondType),
                U::Microsecond => of!(TimestampMicrosecondType),
                U::Nanosecond => of!(TimestampNanosecondType),
            };
            let at = moment(nanos(count, *unit))?;
            if zone.is_some() { Value::TimestampTz(at) } else { Value::Timestamp(at) }
        }
        T::Duration(unit) => {
            let count = match unit {
                U::Second => of!(DurationSecondType),
                U::Millisecond => of!(DurationMillisecondType),
                U::Microsecond => of!(DurationMicrosecondType),
                U::Nanosecond => of!(DurationNanosecondType),
            };
            interval(0, 0, nanos(count, *unit)).ok_or_else(out_of_range)?
        }
        T::Interval(unit) => match unit {
            IntervalUnit::YearMonth => interval(of!(IntervalYearMonthType), 0, 0),
            IntervalUnit::DayTime => interval(
                0,
                of!(IntervalDayTimeType).days,
                nanos(of!(IntervalDayTimeType).milliseconds.into(), U::Millisecond),
            ),
            IntervalUnit::MonthDayNano => {
                let span = of!(IntervalMonthDayNanoType);
                interval(span.months, span.days, span.nanoseconds.into())
            }
        }
        .ok_or_else(out_of_range)?,
        T::List(_) => Value::Array(list(&array.as_list::<i32>().value(row))?),
        T::LargeList(_) => Value::Array(list(&array.as_list::<i64>().value(row))?),
        T::ListView(_) => Value::Array(list(&array.as_list_view::<i32>().value(row))?),
        T::LargeListView(_) => Value::Array(list(&array.as_list_view::<i64>().value(row))?),
        T::FixedSizeList(..) => Value::Array(list(&array.as_fixed_size_list().value(row))?),
        T::Struct(fields) => {
            let members = fields.iter().zip(array.as_struct().columns());
            let members = members.map(|(field, values)| {
                Ok((field.name().clone(), value(values, row, ValueKind::Any)?))
            });
            Value::Json(json::from_members(&members.collect::<Result<Vec<_>>>()?).into())
        }
        T::Map(..) => {
            let entries = array.as_map().value(row);
            let names = list(entries.column(0))?.into_iter().map(|name| name.to_string());
            Value::Json(
                json::from_members(&Vec::from_iter(names.zip(list(entries.column(1))?))).into(),
            )
        }
        T::Dictionary(..) => downcast_dictionary_array!(
            array => array.key(row).map_or(Ok(Value::Null), |key| value(array.values(), key, kind))?,
            _ => return Err(unsupported(array)),
        ),
        T::RunEndEncoded(..) => downcast_run_array!(
            array => value(array.values(), array.get_physical_index(row), kind)?,
            _ => return Err(unsupported(array)),
        ),
        T::Union(..) => {
            let union = array.as_union();
            value(union.child(union.type_id(row)), union.value_offset(row), kind)?
        }
    })
}

fn unsupported(array: &dyn Array) -> Error {
    Error::conversion(format!("rowstream cannot read Arrow's type {}", array.data_type()))
}

fn nanos(count: i64, unit: TimeUnit) -> i128 {
    let size = match unit {
        TimeUnit::Second => NANOS_PER_SECOND,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1000,
        TimeUnit::Nanosecond => 1,
    };
    i128::from(count) * i128::from(size)
}

/// A span that is finer than an interval is a time.
fn interval(months: i32, days: i32, nanos: i128) -> Option<Value<'static>> {
    match (months, days, nanos % 1000) {
        (.., 0) => {
            Some(Value::Interval(Interval::new(months, days, (nanos / 1000).try_into().ok()?)))
        }
        (0, 0, _) => Some(Value::Time(Time::from_nanos(nanos.try_into().ok()?))),
        _ => None,
    }
}
