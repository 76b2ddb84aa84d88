use ::chrono::{
    DateTime, FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, TimeZone, Timelike, Utc,
};

use crate::error::{Error, Result};
use crate::value::clock::{read_as, span_value};
use crate::value::temporal::NANOS_PER_SECOND;
use crate::value::{Date, Time, Timestamp, ToValue, Value};

const EPOCH: NaiveDate = DateTime::UNIX_EPOCH.naive_utc().date();
/// The day of 1970-01-01, when 0001-01-01 is day 1.
const EPOCH_FROM_CE: i32 = 719_163;

read_as! {
    NaiveDate: Date, date, date;
    NaiveTime: Time, time_of_day, time;
    NaiveDateTime: Timestamp, timestamp, date_time;
    DateTime<Utc>: TimestampTz, instant, |at| Some(date_time(at)?.and_utc());
    DateTime<FixedOffset>: TimestampTz, instant, |at| Some(date_time(at)?.and_utc().into());
    TimeDelta: Interval, span, |nanos| {
        let second = i128::from(NANOS_PER_SECOND);
        TimeDelta::new(nanos.div_euclid(second).try_into().ok()?, nanos.rem_euclid(second) as u32)
    };
}

fn date(date: Date) -> Option<NaiveDate> {
    NaiveDate::from_num_days_from_ce_opt(date.unix_days().checked_add(EPOCH_FROM_CE)?)
}

fn time(time: Time) -> Option<NaiveTime> {
    let (hours, minutes, seconds, nanos) = time.parts();
    NaiveTime::from_hms_nano_opt(hours, minutes.into(), seconds.into(), nanos)
}

fn date_time(at: Timestamp) -> Option<NaiveDateTime> {
    Some(date(at.date())?.and_time(time(at.time())?))
}

fn our_date(date: NaiveDate) -> Date {
    Date::from_unix_days((date - EPOCH).num_days() as i32)
}

fn our_time(time: NaiveTime) -> Result<Time> {
    let nanos = i64::from(time.nanosecond());
    if nanos >= NANOS_PER_SECOND {
        return Err(leap_second());
    }
    Ok(Time::from_nanos(i64::from(time.num_seconds_from_midnight()) * NANOS_PER_SECOND + nanos))
}

fn our_timestamp(at: NaiveDateTime) -> Result<Timestamp> {
    Timestamp::new(our_date(at.date()), our_time(at.time())?).ok_or_else(leap_second)
}

fn leap_second() -> Error {
    Error::conversion("no database holds a leap second; pass the second before or after it")
}

impl ToValue for NaiveDate {
    fn to_value(&self) -> Result<Value<'_>> {
        Ok(Value::Date(our_date(*self)))
    }
}

impl ToValue for NaiveTime {
    fn to_value(&self) -> Result<Value<'_>> {
        our_time(*self).map(Value::Time)
    }
}

impl ToValue for NaiveDateTime {
    fn to_value(&self) -> Result<Value<'_>> {
        our_timestamp(*self).map(Value::Timestamp)
    }
}

impl<Zone: TimeZone> ToValue for DateTime<Zone> {
    fn to_value(&self) -> Result<Value<'_>> {
        our_timestamp(self.naive_utc()).map(Value::TimestampTz)
    }
}

impl ToValue for TimeDelta {
    fn to_value(&self) -> Result<Value<'_>> {
        let whole = i128::from(self.num_seconds()) * i128::from(NANOS_PER_SECOND);
        span_value(whole + i128::from(self.subsec_nanos()))
    }
}
