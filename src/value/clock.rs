//! Which values are dates, times, instants and spans. Every date library goes through here.

use std::time::{Duration, SystemTime};

use super::mismatch::{mismatch, refused, unfit};
use super::number::copied;
use super::temporal::{NANOS_PER_DAY, NANOS_PER_SECOND};
use super::{Date, Interval, Time, Timestamp, ToValue, Value, parse};
use crate::error::{Error, Result};

pub(crate) const OUT_OF_RANGE: &str = "it is out of range";

/// The value as a date and time for a reader of type `T`. An instant gives its time in UTC.
#[inline]
pub(crate) fn timestamp<T>(value: &Value<'_>) -> Result<Timestamp> {
    match value {
        Value::Timestamp(at) | Value::TimestampTz(at) => Ok(*at),
        Value::Date(date) => Ok(Timestamp::midnight(*date)),
        Value::Text(text) => parse::timestamp(text)
            .map(|(at, _)| at)
            .ok_or_else(|| unfit::<T>(value, "it is not a date of the calendar in ISO 8601 form")),
        other => Err(mismatch::<T>(other)),
    }
}

/// The value as a date and time in UTC. Text without an offset is in UTC, as SQLite has it.
#[inline]
pub(crate) fn instant<T>(value: &Value<'_>) -> Result<Timestamp> {
    if let Value::Timestamp(_) | Value::Date(_) = value {
        let remedy = "read it as a type without a zone, such as rowstream::Timestamp, \
                      or give it a zone in the query";
        return Err(refused::<T>(value, "it has no time zone", remedy));
    }
    timestamp::<T>(value)
}

#[inline]
pub(crate) fn date<T>(value: &Value<'_>) -> Result<Date> {
    let at = timestamp::<T>(value)?;
    if at.time().nanos() != 0 {
        return Err(unfit::<T>(value, "its time of day would be lost"));
    }
    Ok(at.date())
}

#[inline]
pub(crate) fn time<T>(value: &Value<'_>) -> Result<Time> {
    match value {
        Value::Time(time) => Ok(*time),
        Value::Text(text) => {
            parse::time(text).ok_or_else(|| unfit::<T>(value, "it is not in the form 23:59:59.999"))
        }
        other => Err(mismatch::<T>(other)),
    }
}

/// [`time`] for a type that holds only the times of one day.
pub(crate) fn time_of_day<T>(value: &Value<'_>) -> Result<Time> {
    let time = time::<T>(value)?;
    if !(0..NANOS_PER_DAY).contains(&time.nanos()) {
        return Err(unfit::<T>(value, "it is not within one day"));
    }
    Ok(time)
}

/// The value as a length of time, in nanoseconds. A day counts as 24 hours.
pub(crate) fn span<T>(value: &Value<'_>) -> Result<i128> {
    if let Value::Time(_) | Value::Text(_) = value
        && let Ok(time) = time::<T>(value)
    {
        return Ok(time.nanos().into());
    }
    let span = interval::<T>(value)?;
    if span.months() != 0 {
        return Err(unfit::<T>(value, "months have no fixed length"));
    }
    Ok(i128::from(span.days()) * i128::from(NANOS_PER_DAY) + i128::from(span.micros()) * 1000)
}

/// A length of time as a parameter: an interval, unless only a time can hold its nanoseconds.
pub(crate) fn span_value(nanos: i128) -> Result<Value<'static>> {
    let value = match nanos % 1000 {
        0 => (nanos / 1000).try_into().map(|micros| Value::Interval(Interval::new(0, 0, micros))),
        _ => nanos.try_into().map(|nanos| Value::Time(Time::from_nanos(nanos))),
    };
    value.map_err(|_| Error::conversion("no database holds a duration this long at this precision"))
}

pub(crate) fn interval<T>(value: &Value<'_>) -> Result<Interval> {
    match value {
        Value::Interval(span) => Ok(*span),
        Value::Time(time) => {
            Interval::of_time(*time).ok_or_else(|| unfit::<T>(value, "it would be rounded"))
        }
        Value::Text(text) => parse::interval(text).ok_or_else(|| {
            unfit::<T>(value, "it is not in the form 1 year 2 mons 3 days 04:05:06")
        }),
        other => Err(mismatch::<T>(other)),
    }
}

/// Implements [`FromValue`] with one of the functions above, then a step that gives `None` for
/// what the type cannot hold.
macro_rules! read_as {
    ($($type:ty: $kind:ident, $read:ident, $make:expr;)*) => {$(
        impl $crate::value::FromValue<'_> for $type {
            const KIND: $crate::value::ValueKind = $crate::value::ValueKind::$kind;

            #[inline]
            fn from_value(value: $crate::value::Value<'_>) -> $crate::error::Result<Self> {
                use $crate::value::{clock, mismatch::unfit};
                Some(clock::$read::<Self>(&value)?)
                    .and_then($make)
                    .ok_or_else(|| unfit::<Self>(&value, clock::OUT_OF_RANGE))
            }
        }
    )*};
}
#[allow(unused_imports, reason = "only the optional date libraries import it")]
pub(super) use read_as;

read_as! {
    Date: Date, date, Some;
    Time: Time, time, Some;
    Timestamp: TimestampTz, timestamp, Some;
    Interval: Interval, interval, Some;
    Duration: Interval, span, duration;
    SystemTime: TimestampTz, instant, |at| match at.unix_nanos() {
        before @ ..0 => SystemTime::UNIX_EPOCH.checked_sub(duration(-before)?),
        after => SystemTime::UNIX_EPOCH.checked_add(duration(after)?),
    };
}

fn duration(nanos: i128) -> Option<Duration> {
    let (seconds, nanos) = whole_and_nanos(nanos)?;
    Some(Duration::new(seconds.try_into().ok()?, nanos.try_into().ok()?))
}

/// Whole seconds and the nanoseconds left over, both with the sign.
pub(crate) fn whole_and_nanos(nanos: i128) -> Option<(i64, i32)> {
    let second = i128::from(NANOS_PER_SECOND);
    Some(((nanos / second).try_into().ok()?, (nanos % second) as i32))
}

fn since_1970(nanos: i128) -> Result<Timestamp> {
    Timestamp::from_unix_nanos(nanos)
        .ok_or_else(|| Error::conversion("no database holds a date millions of years away"))
}

pub(super) fn instant_value(unix_nanos: i128) -> Result<Value<'static>> {
    since_1970(unix_nanos).map(Value::TimestampTz)
}

pub(super) fn timestamp_value(unix_nanos: i128) -> Result<Value<'static>> {
    since_1970(unix_nanos).map(Value::Timestamp)
}

copied!(Date => Date, Time => Time, Timestamp => Timestamp, Interval => Interval);

impl ToValue for Duration {
    fn to_value(&self) -> Result<Value<'_>> {
        span_value(self.as_nanos() as i128)
    }
}

impl ToValue for SystemTime {
    fn to_value(&self) -> Result<Value<'_>> {
        instant_value(match self.duration_since(Self::UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        })
    }
}
