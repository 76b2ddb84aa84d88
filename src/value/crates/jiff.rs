use ::jiff::tz::{Offset, TimeZone};
use ::jiff::{SignedDuration, Span, ZonedDateTime, civil};

use crate::error::{Error, Result};
use crate::value::clock::{instant_value, read_as, span_value, timestamp_value};
use crate::value::temporal::NANOS_PER_DAY;
use crate::value::{Date, Interval, Time, Timestamp, ToValue, Value};

const EPOCH: civil::DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);

read_as! {
    civil::Date: Date, date, date;
    civil::Time: Time, time_of_day, time;
    civil::DateTime: Timestamp, timestamp, date_time;
    ::jiff::Timestamp: TimestampTz, instant, instant;
    ZonedDateTime: TimestampTz, instant, |at| Some(ZonedDateTime::new(instant(at)?, TimeZone::UTC));
    SignedDuration: Interval, span, SignedDuration::try_from_nanos_i128;
    Span: Interval, interval, span;
}

fn date(date: Date) -> Option<civil::Date> {
    let (year, month, day) = date.ymd();
    civil::Date::new(year.try_into().ok()?, month as i8, day as i8).ok()
}

fn time(time: Time) -> Option<civil::Time> {
    let (hours, minutes, seconds, nanos) = time.parts();
    civil::Time::new(hours as i8, minutes as i8, seconds as i8, nanos as i32).ok()
}

fn date_time(at: Timestamp) -> Option<civil::DateTime> {
    Some(civil::DateTime::from_parts(date(at.date())?, time(at.time())?))
}

fn instant(at: Timestamp) -> Option<::jiff::Timestamp> {
    Offset::UTC.to_timestamp(date_time(at)?).ok()
}

/// A `Span` has one sign for all its units, so it cannot hold an interval whose units differ.
fn span(interval: Interval) -> Option<Span> {
    let (negative, [months, days, micros]) = interval.with_one_sign()?;
    let span = Span::new().try_years(months / 12).ok()?.try_months(months % 12).ok()?;
    let span = span.try_days(days).ok()?.try_hours(micros / 3_600_000_000).ok()?;
    let span = span.minutes(micros / 60_000_000 % 60).seconds(micros / 1_000_000 % 60);
    let span = span.milliseconds(micros / 1000 % 1000).microseconds(micros % 1000);
    Some(if negative { -span } else { span })
}

impl ToValue for civil::Date {
    fn to_value(&self) -> Result<Value<'_>> {
        let days = self.duration_since(EPOCH.date()).as_nanos() / i128::from(NANOS_PER_DAY);
        Ok(Value::Date(Date::from_unix_days(days as i32)))
    }
}

impl ToValue for civil::Time {
    fn to_value(&self) -> Result<Value<'_>> {
        span_value(self.duration_since(Self::midnight()).as_nanos())
    }
}

impl ToValue for civil::DateTime {
    fn to_value(&self) -> Result<Value<'_>> {
        timestamp_value(self.duration_since(EPOCH).as_nanos())
    }
}

impl ToValue for ::jiff::Timestamp {
    fn to_value(&self) -> Result<Value<'_>> {
        instant_value(self.as_nanosecond())
    }
}

impl ToValue for ZonedDateTime {
    fn to_value(&self) -> Result<Value<'_>> {
        instant_value(self.timestamp().as_nanosecond())
    }
}

impl ToValue for SignedDuration {
    fn to_value(&self) -> Result<Value<'_>> {
        span_value(self.as_nanos())
    }
}

impl ToValue for Span {
    fn to_value(&self) -> Result<Value<'_>> {
        let months = i32::from(self.get_years()) * 12 + self.get_months();
        let days = self.get_weeks() * 7 + self.get_days();
        let minutes = i64::from(self.get_hours()) * 60 + self.get_minutes();
        let millis = (minutes * 60 + self.get_seconds()) * 1000 + self.get_milliseconds();
        let micros = millis * 1000 + self.get_microseconds() + self.get_nanoseconds() / 1000;
        if self.get_nanoseconds() % 1000 != 0 {
            return Err(Error::conversion("an interval holds whole microseconds; round the span"));
        }
        Ok(Value::Interval(Interval::new(months, days, micros)))
    }
}
