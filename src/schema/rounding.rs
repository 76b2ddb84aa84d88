//! The changes that a table sink allows and a copy does not: rounding to the digits of a column, and
//! losing the spelling of a number's text.

use super::{Affinity, ColumnInfo, ColumnType, number, split_type};
use crate::error::{Error, Result};
use crate::sql::Engine;
use crate::value::Value;
use crate::value::mismatch::shown;

/// How many digits a type keeps after the point, if it rounds to them.
pub(super) fn scale(engine: Engine, declared: &str, ty: &ColumnType) -> Option<i32> {
    use ColumnType as T;
    let numbers = split_type(declared).1;
    match ty {
        T::Decimal(Some(_)) | T::RoundedFloat => Some(numbers.get(1).copied().unwrap_or(0)),
        T::Money(mark) => Some(if mark.is_some() { 2 } else { 0 }),
        T::Time(_) | T::Timestamp | T::Instant | T::SessionTimestamp | T::Interval(_) => {
            numbers.first().copied().or(match engine {
                Engine::Postgres => Some(6),
                Engine::Sqlite | Engine::Mysql => Some(0),
            })
        }
        _ => None,
    }
}

impl ColumnInfo {
    /// As [`fit`](Self::fit), and refuses a value that the column would round, and text such as
    /// `007` that says more than its number.
    #[inline]
    pub(crate) fn fit_exactly(&self, value: &mut Value<'_>) -> Result<()> {
        if let Value::Text(text) = value {
            self.check_spelling(text)?;
        }
        let Some(scale) = self.scale else { return self.fit(value) };
        // An amount of money is fitted as the text of its locale, so it is checked before.
        if matches!(self.ty, ColumnType::Money(_)) {
            self.check_digits(value, scale)?;
            return self.fit(value);
        }
        self.fit(value)?;
        self.check_digits(value, scale)
    }

    #[inline]
    fn check_spelling(&self, text: &str) -> Result<()> {
        use {
            Affinity::{Numeric, Real},
            ColumnType as T,
        };
        let holds_numbers = matches!(
            self.ty,
            T::Integer(_)
                | T::Decimal(_)
                | T::Float32
                | T::Float64
                | T::RoundedFloat
                | T::Affinity(Numeric | Real)
        );
        let is_padded = || {
            text.trim() != text
                || matches!(
                    text.trim_start_matches('-').as_bytes(),
                    [b'+', ..] | [b'0', b'0'..=b'9', ..]
                )
        };
        let value = Value::Text(text.into());
        if holds_numbers && is_padded() && number::decimal(&value).is_ok() {
            let (value, ty) = (shown(&value), &self.declared);
            return Err(Error::conversion(format!(
                "cannot store {value} as {ty}: its spelling would be lost"
            )));
        }
        Ok(())
    }

    fn check_digits(&self, value: &Value<'_>, scale: i32) -> Result<()> {
        if has_at_most(value, scale) {
            return Ok(());
        }
        let (value, ty) = (shown(value), &self.declared);
        Err(Error::conversion(format!("cannot store {value} as {ty}: it would be rounded")))
    }
}

fn has_at_most(value: &Value<'_>, scale: i32) -> bool {
    let nanos_fit = |nanos: i64| nanos % 10_i64.pow(9 - scale.clamp(0, 9) as u32) == 0;
    match value {
        Value::Time(time) => nanos_fit(time.nanos()),
        Value::Timestamp(at) | Value::TimestampTz(at) => nanos_fit(at.time().nanos()),
        Value::Interval(span) => nanos_fit(span.micros() % 1_000_000 * 1000),
        Value::Array(items) => items.iter().all(|item| has_at_most(item, scale)),
        Value::Decimal(number) => last_digit(number.as_str()) <= scale,
        other => number::decimal(other).map_or(true, |number| last_digit(number.as_str()) <= scale),
    }
}

/// The place of the last digit that is not zero: 1 for tenths, and -1 for tens.
fn last_digit(number: &str) -> i32 {
    let point = number.find('.').unwrap_or(number.len());
    match number.rfind(|c| matches!(c, '1'..='9')) {
        Some(at) if at > point => (at - point) as i32,
        Some(at) => at as i32 + 1 - point as i32,
        None => i32::MIN,
    }
}
