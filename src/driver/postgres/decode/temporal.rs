//! Dates and times, which the server counts from the year 2000.

use super::{Decoded, Fault, Reader};
use crate::value::{Date, Interval, Time, Timestamp, Value};

const UNIX_DAYS_TO_2000: i32 = 10_957;
const MICROS_PER_DAY: i64 = 86_400_000_000;

const FUTURE: Value<'static> = Value::Text(std::borrow::Cow::Borrowed("infinity"));
const PAST: Value<'static> = Value::Text(std::borrow::Cow::Borrowed("-infinity"));

fn day(since_2000: i32) -> Decoded<Date> {
    since_2000.checked_add(UNIX_DAYS_TO_2000).map(Date::from_unix_days).ok_or(Fault::Malformed)
}

#[inline]
pub(super) fn date(raw: &mut Reader<'_>) -> Decoded<Value<'static>> {
    match raw.i32()? {
        i32::MAX => Ok(FUTURE),
        i32::MIN => Ok(PAST),
        days => day(days).map(Value::Date),
    }
}

#[inline]
pub(super) fn time(raw: &mut Reader<'_>) -> Decoded<Time> {
    match raw.i64()? {
        micros @ 0..=MICROS_PER_DAY => Ok(Time::from_nanos(micros * 1000)),
        _ => Err(Fault::Malformed),
    }
}

#[inline]
pub(super) fn timestamp<'a>(
    raw: &mut Reader<'_>,
    variant: impl FnOnce(Timestamp) -> Value<'a>,
) -> Decoded<Value<'a>> {
    match raw.i64()? {
        i64::MAX => Ok(FUTURE),
        i64::MIN => Ok(PAST),
        micros => {
            let date = day(micros.div_euclid(MICROS_PER_DAY) as i32)?;
            let time = Time::from_nanos(micros.rem_euclid(MICROS_PER_DAY) * 1000);
            Timestamp::new(date, time).map(variant).ok_or(Fault::Malformed)
        }
    }
}

pub(super) fn interval(raw: &mut Reader<'_>) -> Decoded<Value<'static>> {
    // PostgreSQL 17 made the two utmost intervals infinite.
    Ok(match (raw.i64()?, raw.i32()?, raw.i32()?) {
        (i64::MAX, i32::MAX, i32::MAX) => FUTURE,
        (i64::MIN, i32::MIN, i32::MIN) => PAST,
        (micros, days, months) => Value::Interval(Interval::new(months, days, micros)),
    })
}
