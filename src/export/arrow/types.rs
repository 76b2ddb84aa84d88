//! The Arrow type of a column: from its declaration, or else from its first values.

use std::collections::HashMap;

use arrow_buffer::i256;
use arrow_schema::{DataType, Field, IntervalUnit, TimeUnit};

use super::builder::{TextRule, scaled, time_of_day};
use crate::column::Column;
use crate::export::declared_type;
use crate::row::buffer::RowBuffer;
use crate::value::{Decimal, Value, ValueKind, clock};

/// The scale of a decimal that declares none, which leaves later rows room on both sides.
const OPEN_SCALE: usize = 18;

/// What the first values of a column show.
#[derive(Clone, Default)]
pub(super) struct Evidence {
    kind: Option<ValueKind>,
    /// How deep its arrays nest.
    depth: usize,
    whole_digits: usize,
    scale: usize,
    not_finite: bool,
    outside_the_day: bool,
}

/// Whether the declaration leaves the Arrow type open.
pub(super) fn is_open(column: &Column) -> bool {
    match column.kind() {
        ValueKind::Any | ValueKind::Time | ValueKind::Array => true,
        ValueKind::Decimal => column.digits().is_none(),
        _ => false,
    }
}

pub(super) fn examine_sample(sample: &mut RowBuffer, index: usize, column: &Column) -> Evidence {
    let mut stored = Evidence::default();
    // This evidence is dropped at the first value that is not of the column's declared kind.
    let mut named = column.declared_kind.map(|_| Evidence::default());
    let mut row = 0;
    while is_open(column) && sample.seek(row) {
        row += 1;
        // A value that cannot be read fails when its batch is built.
        let Some(value) = sample.row().value(index).ok().filter(|value| !value.is_null()) else {
            continue;
        };
        stored.add(&value, column.kind(), 0);
        named = named.and_then(|mut named| {
            named.add(&as_declared(column, &value)?, column.kind(), 0);
            Some(named)
        });
    }
    named.map_or(stored, |named| Evidence { kind: named.kind.or(column.declared_kind), ..named })
}

fn as_declared<'a>(column: &Column, value: &'a Value<'_>) -> Option<Value<'a>> {
    match column.declared_kind? {
        ValueKind::Decimal => {
            let (precision, scale) = column.digits()?;
            scaled::<i256>(value, precision.try_into().ok()?, scale.clamp(0, 76) as i8)?;
            Decimal::read::<()>(value).ok().map(Value::Decimal)
        }
        kind => declared_type::read(kind, value),
    }
}

impl Evidence {
    fn add(&mut self, value: &Value<'_>, declared: ValueKind, depth: usize) {
        let kind = match value {
            Value::Null => return,
            Value::Array(items) => {
                self.depth = self.depth.max(depth + 1);
                return items.iter().for_each(|item| self.add(item, declared, depth + 1));
            }
            Value::Bool(_) => ValueKind::Bool,
            Value::Int(_) => ValueKind::Int,
            Value::UInt(_) => ValueKind::UInt,
            Value::Float32(_) => ValueKind::Float32,
            Value::Float(_) => ValueKind::Float,
            Value::Decimal(_) => ValueKind::Decimal,
            Value::Text(_) => ValueKind::Text,
            Value::Bytes(_) => ValueKind::Bytes,
            Value::Json(_) => ValueKind::Json,
            Value::Uuid(_) => ValueKind::Uuid,
            Value::Date(_) => ValueKind::Date,
            Value::Time(_) => ValueKind::Time,
            Value::Timestamp(_) => ValueKind::Timestamp,
            Value::TimestampTz(_) => ValueKind::TimestampTz,
            Value::Interval(_) => ValueKind::Interval,
        };
        self.kind = match (self.kind, kind) {
            // SQLite stores 2.0 as an integer in a NUMERIC column.
            (None, _) | (Some(ValueKind::Int), ValueKind::Float | ValueKind::UInt) => Some(kind),
            (first, _) => first,
        };
        if [kind, declared].contains(&ValueKind::Decimal) {
            self.add_digits(value);
        } else if [kind, declared].contains(&ValueKind::Time)
            && let Ok(time) = clock::time::<()>(value)
        {
            self.outside_the_day |= time_of_day(time).is_none();
        }
    }

    fn add_digits(&mut self, value: &Value<'_>) {
        let Ok(decimal) = Decimal::read::<()>(value) else { return };
        let digits = decimal.as_str().trim_start_matches(['-', '0']);
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        self.not_finite |= whole.starts_with(char::is_alphabetic);
        self.whole_digits = self.whole_digits.max(whole.len());
        self.scale = self.scale.max(fraction.trim_end_matches('0').len());
    }

    /// The decimal type for the column, or `None` if only text holds every digit.
    fn decimal(&self, declared: Option<(u16, i16)>) -> Option<DataType> {
        let (precision, scale) = match declared {
            // PostgreSQL allows a scale below zero or above the precision, and Parquet does not.
            Some((precision, scale @ ..0)) => (precision.saturating_add(scale.unsigned_abs()), 0),
            Some((precision, scale)) => (precision.max(scale.unsigned_abs()), scale),
            None => {
                let scale = self.scale.max(OPEN_SCALE);
                let fits = !self.not_finite && self.whole_digits + scale <= 38;
                fits.then_some((38, scale as i16))?
            }
        };
        match precision {
            1..=38 => Some(DataType::Decimal128(precision as u8, scale as i8)),
            39..=76 => Some(DataType::Decimal256(precision as u8, scale as i8)),
            _ => None,
        }
    }
}

pub(super) fn field(
    name: String,
    column: &Column,
    evidence: &Evidence,
    chosen: Option<&DataType>,
) -> (Field, TextRule) {
    if let Some(data_type) = chosen {
        return (Field::new(name, data_type.clone(), true), TextRule::SpellAnyValue);
    }
    let (declared, depth) = match column.kind() {
        ValueKind::Array => (column.element_kind(), evidence.depth.max(1)),
        kind => (Some(kind), evidence.depth),
    };
    let kind = declared.filter(|kind| *kind != ValueKind::Any).or(evidence.kind);
    let micros = TimeUnit::Microsecond;
    let mut rule = TextRule::OnlyText;
    let mut data_type = match kind.unwrap_or(ValueKind::Text) {
        ValueKind::Bool => DataType::Boolean,
        ValueKind::Int => DataType::Int64,
        ValueKind::UInt => DataType::UInt64,
        ValueKind::Float32 => DataType::Float32,
        ValueKind::Float => DataType::Float64,
        ValueKind::Decimal => {
            rule = TextRule::SpellAnyValue;
            evidence.decimal(column.digits()).unwrap_or(DataType::Utf8)
        }
        // SQLite stores the JSON document `1` as an integer.
        ValueKind::Json => {
            rule = TextRule::SpellAnyValue;
            DataType::Utf8
        }
        ValueKind::Text | ValueKind::Any | ValueKind::Array => DataType::Utf8,
        ValueKind::Bytes => DataType::Binary,
        ValueKind::Uuid => DataType::FixedSizeBinary(16),
        ValueKind::Date => DataType::Date32,
        ValueKind::Time if evidence.outside_the_day => DataType::Duration(micros),
        ValueKind::Time => DataType::Time64(micros),
        ValueKind::Timestamp => DataType::Timestamp(micros, None),
        // Arrow needs a time zone database for a name, even for `UTC`.
        ValueKind::TimestampTz => DataType::Timestamp(micros, Some("+00:00".into())),
        ValueKind::Interval => DataType::Interval(IntervalUnit::MonthDayNano),
    };
    for _ in 0..depth {
        data_type = DataType::new_list(data_type, true);
    }
    let extension = match (kind, depth) {
        (Some(ValueKind::Uuid), 0) => Some("arrow.uuid"),
        (Some(ValueKind::Json), 0) => Some("arrow.json"),
        _ => None,
    };
    let metadata = extension.into_iter().flat_map(|extension| {
        [("ARROW:extension:name", extension), ("ARROW:extension:metadata", "")]
    });
    let metadata: HashMap<String, String> = metadata.map(|(k, v)| (k.into(), v.into())).collect();
    (Field::new(name, data_type, true).with_metadata(metadata), rule)
}
