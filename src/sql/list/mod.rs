//! `IN (?)` with a list. A short list becomes placeholders; a long one travels as one value.

mod json_table;

use std::fmt::Write;

pub(super) use self::json_table::Probe;
use super::scan::Token;
use super::{Engine, Statement};
use crate::error::{Error, Result};
use crate::value::Value;

/// Follows the placeholder of a long list of integers on PostgreSQL.
const INTEGERS_END: &str = " /* list */)";

impl Statement<'_> {
    /// The long lists of integers that could overflow their column's type, by placeholder.
    pub(crate) fn wide_lists(&self) -> impl Iterator<Item = (usize, &[Value<'_>])> {
        self.values.iter().enumerate().filter_map(|(index, value)| {
            let Value::Array(items) = value else { return None };
            let is_wide = items.iter().any(|item| overflows(item, i16::MAX.into()));
            (is_wide && self.text.contains(&integers_at(index))).then_some((index, &items[..]))
        })
    }

    /// The statement without the items that cannot match, if it has any. `largest` gives the most
    /// that a placeholder's items can be.
    pub(crate) fn fit_lists(&self, largest: impl Fn(usize) -> i64) -> Option<Statement<'_>> {
        let mut fitted = None;
        for (index, items) in self.wide_lists() {
            let largest = largest(index);
            let Some(misfit) = items.iter().find(|item| overflows(item, largest)) else { continue };
            let statement = fitted.get_or_insert_with(|| self.borrowed());
            let mut kept: Vec<_> = items
                .iter()
                .filter(|item| !overflows(item, largest))
                .map(Value::borrowed)
                .collect();
            // Against no items at all, a NULL would compare as true or false.
            if kept.is_empty() {
                kept.push(misfit.borrowed());
                let cast = format!("${}::bigint[])", index + 1);
                statement.text = statement.text.replace(&integers_at(index), &cast);
            }
            statement.values[index] = Value::Array(kept);
        }
        fitted
    }
}

fn integers_at(index: usize) -> String {
    format!("${}{INTEGERS_END}", index + 1)
}

fn overflows(item: &Value<'_>, largest: i64) -> bool {
    matches!(item, Value::Int(value) if !(-largest - 1..=largest).contains(value))
}

/// Checks that the placeholder at `at` stands alone in `IN (…)`, and says whether `NOT` is before.
pub(super) fn begins_at(tokens: &[Token<'_>], at: usize) -> Result<bool> {
    match (&tokens[..at], tokens.get(at + 1)) {
        ([.., before, keyword, open], Some(close))
            if keyword.is("IN") && open.is("(") && close.is(")") =>
        {
            Ok(before.is("NOT"))
        }
        _ => Err(Error::parameter(format!(
            "{0} is a list, which must stand alone in IN ({0}) or NOT IN ({0})",
            tokens[at].text
        ))),
    }
}

/// Appends the whole `[NOT] IN (…)`.
pub(super) fn push<'a>(
    statement: &mut Statement<'a>,
    items: &'a [Value<'static>],
    negated: bool,
    probe: &mut Probe<'_>,
) -> Result<()> {
    let engine = statement.dialect.engine;
    let room = engine.rules().max_list_placeholders;
    let keyword = if negated { "NOT IN (" } else { "IN (" };
    if !items.is_empty() && statement.values.len() + items.len() <= room {
        for (index, item) in items.iter().enumerate() {
            statement.push(if index == 0 { keyword } else { ", " }).push_value(item.borrowed());
        }
        statement.push(")");
        return Ok(());
    }
    let item_type = ItemType::of(items)?;
    match engine {
        Engine::Postgres => {
            let array = Value::Array(items.iter().map(Value::borrowed).collect());
            statement.push(if negated { " <> ALL (" } else { " = ANY (" }).push_value(array);
            // Left untyped, the array takes the column's type, which lets the server hash it.
            statement.push(match item_type {
                ItemType::Integer => INTEGERS_END,
                ItemType::Exact => "::numeric[])",
                _ => ")",
            });
        }
        Engine::Sqlite => {
            // The `+` drops the column's affinity, as an item of a plain list has none.
            let item = if item_type == ItemType::Bytes { "unhex(value)" } else { "+value" };
            statement.push(keyword).push("SELECT ").push(item).push(" FROM json_each(");
            statement.push_value(json(items, "+00:00")?).push("))");
        }
        Engine::Mysql if items.is_empty() => {
            statement.push(keyword).push("SELECT NULL FROM DUAL WHERE FALSE)");
        }
        Engine::Mysql => {
            json_table::push(statement.push(keyword), items, item_type, probe)?;
            statement.push(")");
        }
    }
    Ok(())
}

/// The one type that a long list's items are sent as.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum ItemType {
    Integer,
    Exact,
    Float,
    Text,
    Bytes,
}

impl ItemType {
    fn of(items: &[Value<'_>]) -> Result<Self> {
        let mut types = items.iter().filter(|item| !item.is_null()).map(|item| match item {
            Value::Bool(_) | Value::Int(_) => Self::Integer,
            Value::UInt(_) | Value::Decimal(_) => Self::Exact,
            Value::Float(_) | Value::Float32(_) => Self::Float,
            Value::Bytes(_) => Self::Bytes,
            _ => Self::Text,
        });
        let first = types.next().unwrap_or(Self::Text);
        types.try_fold(first, |all, item_type| match all.max(item_type) {
            widest if widest < Self::Text || all == item_type => Ok(widest),
            _ => Err(Error::parameter("the items of a long list must all be of one type")),
        })
    }
}

/// The items as a JSON array. `utc` is what the database expects after an instant.
fn json(items: &[Value<'_>], utc: &str) -> Result<Value<'static>> {
    let mut json = String::from("[");
    for item in items {
        if json.len() > 1 {
            json.push(',');
        }
        // Writing to a `String` cannot fail.
        let _ = match item {
            Value::Null => json.write_str("null"),
            Value::Bool(value) => write!(json, "{}", u8::from(*value)),
            Value::Int(value) => json.write_str(itoa::Buffer::new().format(*value)),
            Value::Float(value) if value.is_finite() => write!(json, "{value:e}"),
            Value::Float32(value) if value.is_finite() => write!(json, "{:e}", f64::from(*value)),
            Value::Float(_) | Value::Float32(_) | Value::Array(_) => {
                return Err(Error::parameter("a long list cannot hold NaN, infinity or an array"));
            }
            Value::Bytes(bytes) => {
                json.push('"');
                bytes
                    .iter()
                    .try_for_each(|byte| write!(json, "{byte:02x}"))
                    .and(json.write_char('"'))
            }
            Value::TimestampTz(instant) => write!(json, "\"{instant}{utc}\""),
            Value::Text(text) | Value::Json(text) => write_string(&mut json, text),
            other => write_string(&mut json, &other.to_string()),
        };
    }
    json.push(']');
    Ok(Value::Text(json.into()))
}

fn write_string(json: &mut String, text: &str) -> std::fmt::Result {
    json.push('"');
    for character in text.chars() {
        match character {
            '"' | '\\' | ..' ' => write!(json, "\\u{:04x}", u32::from(character))?,
            _ => json.push(character),
        }
    }
    json.write_char('"')
}
