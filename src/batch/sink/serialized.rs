//! A table as a sink for items that implement `Serialize`.

use serde::Serialize;
use serde_json::value::RawValue;

use super::{Sink, Table, ToRow};
use crate::column::Columns;
use crate::database::Transaction;
use crate::error::{Error, Result};
use crate::row::deserialize::target::Target;
use crate::row::fields::{Field, fields_of, refused};
use crate::schema::{ColumnInfo, ColumnType};
use crate::value::{Date, Time, Timestamp, Value, clock, parse};

impl Table {
    /// The same sink, for items that implement `Serialize`: the reverse of
    /// [`Row::deserialize`](crate::Row::deserialize). Each column takes the field of its name, and
    /// other fields are left out. A field that nests is written as JSON, or as an array into a
    /// PostgreSQL column of arrays.
    pub fn serialized<T: Serialize>(self) -> impl Sink<T> {
        Serialized(self)
    }
}

struct Serialized(Table);

impl<T: Serialize> Sink<T> for Serialized {
    fn write(&mut self, transaction: &mut Transaction, items: &[&T]) -> Result<()> {
        let info = self.0.info(transaction)?;
        let items: Vec<_> = items.iter().map(|&item| Item { item, types: &info.columns }).collect();
        self.0.write(transaction, &Vec::from_iter(&items))
    }

    fn size_of(&self, item: &T) -> Option<usize> {
        self.0.size_of(&Item { item, types: &[] })
    }
}

struct Item<'a, T> {
    item: &'a T,
    /// The columns' types. The list is empty where only the item's size is wanted.
    types: &'a [ColumnInfo],
}

impl<T: Serialize> ToRow for Item<'_, T> {
    fn to_row<'a>(&'a self, columns: &Columns, row: &mut Vec<Value<'a>>) -> Result<()> {
        let mut fields = Vec::with_capacity(columns.len());
        fields_of(self.item, &mut fields)?;
        let is_at = |index: usize, field: &Field| {
            field.name.as_ref().is_none_or(|name| name == columns[index].name())
        };
        let in_order = fields.len() == columns.len()
            && fields.iter().enumerate().all(|(index, field)| is_at(index, field));
        if !in_order {
            let names: Columns = fields.iter().filter_map(|field| field.name.as_deref()).collect();
            let pick = |column: &crate::Column| Ok(fields[names.index_of(column.name())?].clone());
            let picked = columns.iter().map(pick).collect::<Result<_>>();
            fields = picked.map_err(|error| error.context("among the item's fields"))?;
        }
        for (index, (column, field)) in columns.iter().zip(fields).enumerate() {
            let is_array =
                matches!(self.types.get(index), Some(ColumnInfo { ty: ColumnType::Array(_), .. }));
            let of_bytes = field.type_name.contains("<alloc::vec::Vec<u8>");
            let value = match typed(field).map_err(|error| error.in_column(column.name()))? {
                Value::Json(json) if is_array => array(&json, of_bytes),
                other => other,
            };
            row.push(value);
        }
        Ok(())
    }
}

/// The value that the field would be as a parameter. Serde gives bytes as a list of numbers, and
/// times in forms that not every database reads.
fn typed(Field { value, type_name, .. }: Field) -> Result<Value<'static>> {
    let mut name = type_name;
    while let Some(inner) = pointee(name) {
        name = inner;
    }
    let is_slice =
        name == "[u8]" || name.starts_with("alloc::borrow::Cow<") && name.ends_with("[u8]>");
    Ok(match (if is_slice { Target::Bytes } else { Target::named(name) }, value) {
        (Target::Bytes, Value::Json(list)) => {
            Value::Bytes(serde_json::from_str::<Vec<u8>>(&list).map_err(refused)?.into())
        }
        (Target::Json, json @ Value::Json(_)) => json,
        (Target::Json, plain) => {
            Value::Json(serde_json::to_string(&plain).map_err(refused)?.into())
        }
        (Target::Timestamp | Target::Instant | Target::Zoned, Value::Text(text)) => {
            // `jiff` adds the zone's name, and `time` a space before the offset.
            let iso = text.split('[').next().unwrap_or_default();
            match parse::timestamp(&iso.replace(" +", "+").replace(" -", "-")) {
                Some((at, true)) => Value::TimestampTz(at),
                Some((at, false)) => Value::Timestamp(at),
                None => Value::Text(text),
            }
        }
        (Target::TimeOfDay, text @ Value::Text(_)) => Value::Time(clock::time::<Time>(&text)?),
        (Target::Span, Value::Text(text)) if !name.starts_with("jiff::") => {
            // `time` gives seconds with nine decimals.
            clock::span_value(text.replace('.', "").parse().map_err(refused)?)?
        }
        (target, Value::Json(json)) if target.is_scalar() => from_numbers(target, &json)
            .ok_or_else(|| {
                Error::conversion(format!("cannot store {json} as a {name}; make the item a tuple"))
            })?,
        (_, value) => value,
    })
}

fn pointee(name: &str) -> Option<&str> {
    let pointers = ["alloc::boxed::Box<", "alloc::rc::Rc<", "alloc::sync::Arc<"];
    let owned = || pointers.iter().find_map(|start| name.strip_prefix(start)?.strip_suffix('>'));
    name.strip_prefix('&').or_else(owned)
}

/// A time from the numbers that `std` and `time` give.
fn from_numbers(target: Target, json: &str) -> Option<Value<'static>> {
    let numbers = json.split(|c: char| !c.is_ascii_digit() && c != '-');
    let numbers: Vec<i64> = numbers.filter_map(|number| number.parse().ok()).collect();
    let nanos = |seconds: i64, nanos: i64| i128::from(seconds) * 1_000_000_000 + i128::from(nanos);
    let date = |year: i64, day: i64| {
        let new_year = Date::new(year.try_into().ok()?, 1, 1)?;
        Some(Date::from_unix_days(new_year.unix_days() + i32::try_from(day).ok()? - 1))
    };
    let time = |h: i64, m: i64, s: i64, n| Time::from_nanos(nanos(h * 3600 + m * 60 + s, n) as i64);
    Some(match (target, numbers.as_slice()) {
        (Target::Span, &[s, n]) => clock::span_value(nanos(s, n)).ok()?,
        (Target::SystemTime, &[s, n]) => {
            Value::TimestampTz(Timestamp::from_unix_nanos(nanos(s, n))?)
        }
        (Target::Date, &[year, day]) => Value::Date(date(year, day)?),
        (Target::TimeOfDay, &[h, m, s, n]) => Value::Time(time(h, m, s, n)),
        (Target::Timestamp, &[year, day, h, m, s, n]) => {
            Value::Timestamp(Timestamp::new(date(year, day)?, time(h, m, s, n))?)
        }
        (Target::Instant, &[year, day, h, m, s, n, ref offset @ ..]) => {
            let local = Timestamp::new(date(year, day)?, time(h, m, s, n))?.unix_nanos();
            let offset = offset.iter().fold(0, |seconds, part| seconds * 60 + part);
            Value::TimestampTz(Timestamp::from_unix_nanos(local - nanos(offset, 0))?)
        }
        _ => return None,
    })
}

/// A JSON list as an array. Numbers stay text, with all their digits.
fn array(json: &str, of_bytes: bool) -> Value<'static> {
    let element = |json: &str| match of_bytes.then(|| serde_json::from_str::<Vec<u8>>(json)) {
        Some(Ok(bytes)) => Value::Bytes(bytes.into()),
        _ => array(json, of_bytes),
    };
    match serde_json::from_str::<Vec<&RawValue>>(json) {
        Ok(items) => Value::Array(items.iter().map(|item| element(item.get())).collect()),
        Err(_) if json == "null" => Value::Null,
        Err(_) => {
            Value::Text(serde_json::from_str(json).unwrap_or_else(|_| json.to_owned()).into())
        }
    }
}
