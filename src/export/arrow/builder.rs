//! One column of a batch, filled a value at a time and without loss.

use std::borrow::Cow;
use std::iter::repeat;
use std::mem;
use std::sync::Arc;

use arrow_array::builder::{
    ArrayBuilder, BinaryBuilder, BooleanBuilder, FixedSizeBinaryBuilder, PrimitiveBuilder,
    StringBuilder,
};
use arrow_array::types::{self as arrow, IntervalMonthDayNano};
use arrow_array::{Array, ArrayRef, ArrowNativeTypeOp, ArrowPrimitiveType, ListArray};
use arrow_buffer::{ArrowNativeType, NullBufferBuilder, OffsetBuffer};
use arrow_schema::{ArrowError, DataType, FieldRef, IntervalUnit, TimeUnit};

use crate::error::{Error, Result};
use crate::row::Row;
use crate::value::mismatch::excerpt;
use crate::value::view::RowView;
use crate::value::{Decimal, FromValue, Time, Value, ValueKind, clock, string};

/// What a `Utf8` column does with a value that is not text.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum TextRule {
    OnlyText,
    SpellAnyValue,
}

/// Arrow's offsets have 32 bits.
const MAX_OFFSET: usize = i32::MAX as usize;

trait Append: Send {
    /// Adds a value or NULL and returns its size, or `None` if the type cannot hold it.
    fn append(&mut self, value: &Value<'_>) -> Option<usize>;

    /// Adds a row's value as `append` would, if one of the row's fast methods can read it.
    fn append_fast(&mut self, _row: &dyn RowView, _index: usize) -> Option<usize> {
        None
    }

    fn finish(&mut self) -> Result<ArrayRef, ArrowError>;
}

pub(super) struct ColumnBuilder {
    data_type: DataType,
    wanted: ValueKind,
    values: Box<dyn Append>,
}

impl ColumnBuilder {
    pub(super) fn new(data_type: &DataType, rule: TextRule) -> Result<Self> {
        use TimeUnit::Microsecond;
        use ValueKind as Kind;
        let t = data_type;
        let (wanted, values) = match *t {
            DataType::Boolean => (Kind::Bool, booleans()),
            DataType::Int16 => (Kind::Int, primitive::<arrow::Int16Type>(t, converted)),
            DataType::Int32 => (Kind::Int, primitive::<arrow::Int32Type>(t, converted)),
            DataType::Int64 => {
                (Kind::Int, numbers::<arrow::Int64Type>(|row, index| row.int(index)))
            }
            DataType::UInt64 => (Kind::UInt, primitive::<arrow::UInt64Type>(t, converted)),
            DataType::Float32 => (Kind::Float32, primitive::<arrow::Float32Type>(t, converted)),
            DataType::Float64 => {
                (Kind::Float, numbers::<arrow::Float64Type>(|row, index| row.float(index)))
            }
            DataType::Decimal128(precision @ 1..=38, scale @ 0..) if scale as u8 <= precision => {
                let read = move |value: &Value<'_>| scaled(value, precision, scale);
                (Kind::Decimal, primitive::<arrow::Decimal128Type>(t, read))
            }
            DataType::Decimal256(precision @ 1..=76, scale @ 0..) if scale as u8 <= precision => {
                let read = move |value: &Value<'_>| scaled(value, precision, scale);
                (Kind::Decimal, primitive::<arrow::Decimal256Type>(t, read))
            }
            DataType::Utf8 => (Kind::Any, texts(rule)),
            DataType::Binary => (Kind::Bytes, binaries()),
            DataType::FixedSizeBinary(16) => (Kind::Uuid, uuids()),
            DataType::Date32 => (Kind::Date, primitive::<arrow::Date32Type>(t, days)),
            DataType::Time64(Microsecond) => {
                let read = |value: &Value<'_>| time_of_day(clock::time::<()>(value).ok()?);
                (Kind::Time, primitive::<arrow::Time64MicrosecondType>(t, read))
            }
            DataType::Duration(Microsecond) => {
                let read = |value: &Value<'_>| micros(clock::span::<()>(value).ok()?);
                (Kind::Interval, primitive::<arrow::DurationMicrosecondType>(t, read))
            }
            DataType::Timestamp(Microsecond, ref zone) => {
                let kind = if zone.is_some() { Kind::TimestampTz } else { Kind::Timestamp };
                let read = |v: &Value<'_>| micros(clock::timestamp::<()>(v).ok()?.unix_nanos());
                (kind, primitive::<arrow::TimestampMicrosecondType>(t, read))
            }
            DataType::Interval(IntervalUnit::MonthDayNano) => {
                (Kind::Interval, primitive::<arrow::IntervalMonthDayNanoType>(t, interval))
            }
            DataType::List(ref item) if item.is_nullable() => (Kind::Array, lists(item, rule)?),
            _ => {
                return Err(Error::usage(format!(
                    "batches cannot have the type {t}; choose one that docs/export.md lists"
                )));
            }
        };
        Ok(Self { data_type: data_type.clone(), wanted, values })
    }

    /// Adds a value of the row, and returns its size.
    #[inline]
    pub(super) fn read(&mut self, row: &Row<'_>, index: usize) -> Result<usize> {
        self.values.append_fast(row.view, index).map_or_else(|| self.read_any(row, index), Ok)
    }

    #[inline(never)]
    fn read_any(&mut self, row: &Row<'_>, index: usize) -> Result<usize> {
        let value = row.view.value(index, self.wanted)?;
        self.values.append(&value).ok_or_else(|| self.misfit(&value))
    }

    #[cold]
    fn misfit(&self, value: &Value<'_>) -> Error {
        let found = match value {
            Value::Text(text) => format!("the text {:?}", excerpt(text)),
            Value::Bytes(bytes) => format!("{} bytes", bytes.len()),
            other => excerpt(&other.to_string()),
        };
        Error::conversion(format!(
            "found {found}, which the column's Arrow type {} cannot hold as it is; name a type \
             with ArrowOptions::column, where Utf8 takes any value",
            self.data_type
        ))
    }

    pub(super) fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        let mut array = self.values.finish()?;
        array.shrink_to_fit();
        Ok(array)
    }
}

/// One of Arrow's builders, and the two functions that add a value to it.
struct Flat<B, F, G> {
    builder: B,
    append: F,
    append_fast: G,
}

impl<B, F, G> Append for Flat<B, F, G>
where
    B: ArrayBuilder,
    F: Fn(&mut B, &Value<'_>) -> Option<usize> + Send,
    G: Fn(&mut B, &dyn RowView, usize) -> Option<usize> + Send,
{
    fn append(&mut self, value: &Value<'_>) -> Option<usize> {
        (self.append)(&mut self.builder, value)
    }

    fn append_fast(&mut self, row: &dyn RowView, index: usize) -> Option<usize> {
        (self.append_fast)(&mut self.builder, row, index)
    }

    fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        Ok(self.builder.finish())
    }
}

fn flat<B: ArrayBuilder>(
    builder: B,
    append: impl Fn(&mut B, &Value<'_>) -> Option<usize> + Send + 'static,
) -> Box<dyn Append> {
    Box::new(Flat { builder, append, append_fast: |_: &mut B, _: &dyn RowView, _| None })
}

fn numbers<T: ArrowPrimitiveType<Native: for<'a> FromValue<'a>>>(
    read_fast: impl Fn(&dyn RowView, usize) -> Option<T::Native> + Send + 'static,
) -> Box<dyn Append> {
    Box::new(Flat {
        builder: PrimitiveBuilder::<T>::new(),
        append: |builder: &mut PrimitiveBuilder<T>, value: &Value<'_>| {
            builder.append_option(converted(value)?);
            Some(size_of::<T::Native>())
        },
        append_fast: move |builder: &mut PrimitiveBuilder<T>, row: &dyn RowView, index| {
            builder.append_value(read_fast(row, index)?);
            Some(size_of::<T::Native>())
        },
    })
}

fn primitive<T: ArrowPrimitiveType>(
    data_type: &DataType,
    read: impl Fn(&Value<'_>) -> Option<T::Native> + Send + 'static,
) -> Box<dyn Append> {
    flat(PrimitiveBuilder::<T>::new().with_data_type(data_type.clone()), move |builder, value| {
        match value {
            Value::Null => builder.append_null(),
            _ => builder.append_value(read(value)?),
        }
        Some(size_of::<T::Native>())
    })
}

fn booleans() -> Box<dyn Append> {
    flat(BooleanBuilder::new(), |builder, value| {
        builder.append_option(converted(value)?);
        Some(1)
    })
}

fn texts(rule: TextRule) -> Box<dyn Append> {
    #[inline]
    fn push(builder: &mut StringBuilder, text: Option<&str>) -> Option<usize> {
        let size = fitting(builder.values_slice().len(), text.map_or(0, str::len))?;
        builder.append_option(text);
        Some(size)
    }
    Box::new(Flat {
        builder: StringBuilder::new(),
        append: move |builder: &mut StringBuilder, value: &Value<'_>| match value {
            Value::Null => push(builder, None),
            Value::Text(text) | Value::Json(text) => push(builder, Some(text)),
            _ if rule == TextRule::OnlyText => None,
            other => push(builder, Some(&other.to_string())),
        },
        // A column of other values would have each decoded twice.
        append_fast: move |builder: &mut StringBuilder, row: &dyn RowView, index| match rule {
            TextRule::OnlyText => push(builder, Some(row.text(index)?)),
            TextRule::SpellAnyValue => None,
        },
    })
}

fn binaries() -> Box<dyn Append> {
    flat(BinaryBuilder::new(), |builder, value| {
        let bytes = Option::<Cow<'_, [u8]>>::from_value(value.borrowed()).ok()?;
        let size = fitting(builder.values_slice().len(), bytes.as_deref().map_or(0, <[u8]>::len))?;
        builder.append_option(bytes);
        Some(size)
    })
}

/// The size of a value with its offset, if the offset does not overflow.
fn fitting(held: usize, length: usize) -> Option<usize> {
    (held + length <= MAX_OFFSET).then_some(length + size_of::<i32>())
}

fn uuids() -> Box<dyn Append> {
    flat(FixedSizeBinaryBuilder::new(16), |builder, value| {
        match value {
            Value::Null => builder.append_null(),
            _ => builder.append_value(string::uuid::<()>(value).ok()?).ok()?,
        }
        Some(16)
    })
}

struct Lists {
    item: FieldRef,
    items: ColumnBuilder,
    lengths: Vec<usize>,
    nulls: NullBufferBuilder,
}

fn lists(item: &FieldRef, rule: TextRule) -> Result<Box<dyn Append>> {
    let (items, nulls) = (ColumnBuilder::new(item.data_type(), rule)?, NullBufferBuilder::new(0));
    Ok(Box::new(Lists { item: Arc::clone(item), items, lengths: Vec::new(), nulls }))
}

impl Append for Lists {
    fn append(&mut self, value: &Value<'_>) -> Option<usize> {
        let items = match value {
            Value::Null => &[][..],
            Value::Array(items) => items,
            _ => return None,
        };
        self.nulls.append(!value.is_null());
        self.lengths.push(items.len());
        let sizes = items.iter().map(|item| self.items.values.append(item));
        Some(sizes.sum::<Option<usize>>()? + size_of::<i32>())
    }

    fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        let offsets = OffsetBuffer::from_lengths(mem::take(&mut self.lengths));
        let (item, items) = (Arc::clone(&self.item), self.items.finish()?);
        Ok(Arc::new(ListArray::try_new(item, offsets, items, self.nulls.finish())?))
    }
}

fn converted<T: for<'a> FromValue<'a>>(value: &Value<'_>) -> Option<T> {
    T::from_value(value.borrowed()).ok()
}

/// The number times ten to the power of `scale`, if that is whole and has few enough digits.
pub(super) fn scaled<N: ArrowNativeTypeOp>(
    value: &Value<'_>,
    precision: u8,
    scale: i8,
) -> Option<N> {
    let decimal = Decimal::read::<()>(value).ok()?;
    let (digits, scale) = (decimal.as_str().trim_start_matches(['-', '0']), scale as usize);
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let fraction = fraction.trim_end_matches('0');
    if fraction.len() > scale || whole.len() + scale > usize::from(precision) {
        return None;
    }
    let mut number = N::ZERO;
    for digit in whole.chars().chain(fraction.chars().chain(repeat('0')).take(scale)) {
        let digit = N::usize_as(digit.to_digit(10)? as usize);
        number = number.mul_wrapping(ArrowNativeType::usize_as(10)).add_wrapping(digit);
    }
    Some(if decimal.as_str().starts_with('-') { number.neg_wrapping() } else { number })
}

fn days(value: &Value<'_>) -> Option<i32> {
    Some(clock::date::<()>(value).ok()?.unix_days())
}

fn micros(nanos: i128) -> Option<i64> {
    (nanos / 1000).try_into().ok().filter(|_| nanos % 1000 == 0)
}

pub(super) fn time_of_day(time: Time) -> Option<i64> {
    micros(time.nanos().into()).filter(|micros| (0..86_400_000_000).contains(micros))
}

fn interval(value: &Value<'_>) -> Option<IntervalMonthDayNano> {
    let span = clock::interval::<()>(value).ok()?;
    Some(IntervalMonthDayNano::new(span.months(), span.days(), span.micros().checked_mul(1000)?))
}
