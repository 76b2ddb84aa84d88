use ::time::{Duration, OffsetDateTime, PrimitiveDateTime};

use crate::error::Result;
use crate::value::clock::{instant_value, read_as, span_value, timestamp_value, whole_and_nanos};
use crate::value::{Date, Time, Timestamp, ToValue, Value};

const JULIAN_DAY_OF_EPOCH: i32 = 2_440_588;

read_as! {
    ::time::Date: Date, date, date;
    ::time::Time: Time, time_of_day, time;
    PrimitiveDateTime: Timestamp, timestamp, date_time;
    OffsetDateTime: TimestampTz, instant, |at| Some(date_time(at)?.assume_utc());
    Duration: Interval, span, |nanos| whole_and_nanos(nanos).map(|(s, n)| Duration::new(s, n));
}

fn date(date: Date) -> Option<::time::Date> {
    ::time::Date::from_julian_day(date.unix_days().checked_add(JULIAN_DAY_OF_EPOCH)?).ok()
}

fn time(time: Time) -> Option<::time::Time> {
    let (hours, minutes, seconds, nanos) = time.parts();
    ::time::Time::from_hms_nano(hours as u8, minutes, seconds, nanos).ok()
}

fn date_time(at: Timestamp) -> Option<PrimitiveDateTime> {
    Some(date(at.date())?.with_time(time(at.time())?))
}

impl ToValue for ::time::Date {
    fn to_value(&self) -> Result<Value<'_>> {
        Ok(Value::Date(Date::from_unix_days(self.to_julian_day() - JULIAN_DAY_OF_EPOCH)))
    }
}

impl ToValue for ::time::Time {
    fn to_value(&self) -> Result<Value<'_>> {
        span_value((*self - Self::MIDNIGHT).whole_nanoseconds())
    }
}

impl ToValue for PrimitiveDateTime {
    fn to_value(&self) -> Result<Value<'_>> {
        timestamp_value(self.assume_utc().unix_timestamp_nanos())
    }
}

impl ToValue for OffsetDateTime {
    fn to_value(&self) -> Result<Value<'_>> {
        instant_value(self.unix_timestamp_nanos())
    }
}

impl ToValue for Duration {
    fn to_value(&self) -> Result<Value<'_>> {
        span_value(self.whole_nanoseconds())
    }
}
