//! A value as a date or a time of some column's type, if that loses nothing.
//!
//! Text in ISO 8601 form is read here. Other text is left to the server, unless it has a part
//! that the server would drop without a word.

use std::ops::RangeInclusive;

use super::IntervalField;
use super::rejection::{Fit, Rejection};
use crate::value::temporal::NANOS_PER_DAY;
use crate::value::{Interval, Time, Timestamp, Value, parse};

/// The date and time, in UTC if it is an instant, and whether it is one. `None` stands for text
/// that is left to the server.
fn moment(value: &Value<'_>) -> Fit<Option<(Timestamp, bool)>> {
    match value {
        Value::Date(date) => Ok(Some((Timestamp::midnight(*date), false))),
        Value::Timestamp(at) => Ok(Some((*at, false))),
        Value::TimestampTz(at) => Ok(Some((*at, true))),
        // The year 0 of MySQL is not that of the calendar.
        Value::Text(text) if text.starts_with("0000") => Ok(None),
        Value::Text(text) => Ok(parse::timestamp(text.trim())),
        _ => Err(Rejection::OtherKind),
    }
}

/// Whether the text begins as `2024-…`, `20240229` or `20240229100000` do. MySQL makes a date of
/// almost any other digits too.
pub(super) fn begins_with_year(text: &str) -> bool {
    matches!(text.trim_start().bytes().take_while(u8::is_ascii_digit).count(), 4 | 8 | 14)
}

/// Any value that is no date passes.
pub(super) fn has_four_digit_year(value: &Value<'_>) -> bool {
    match value {
        Value::Date(date) => (0..=9999).contains(&date.ymd().0),
        Value::Timestamp(at) | Value::TimestampTz(at) => {
            has_four_digit_year(&Value::Date(at.date()))
        }
        _ => true,
    }
}

pub(super) fn date(value: &Value<'_>) -> Fit<Option<Value<'static>>> {
    match moment(value)? {
        Some((at, _)) if at.time().nanos() == 0 => Ok(Some(Value::Date(at.date()))),
        Some(_) => Err(Rejection::TimeOfDay),
        None => {
            let text = value.to_string();
            let date = text.strip_suffix(" 00:00:00").unwrap_or(&text);
            let has_time =
                date.contains(':') || date.bytes().filter(u8::is_ascii_digit).count() > 8;
            if has_time { Err(Rejection::TimeOfDay) } else { Ok(None) }
        }
    }
}

/// An instant is stored as its date and time in UTC.
pub(super) fn timestamp(value: &Value<'_>) -> Fit<Option<Value<'static>>> {
    match moment(value)? {
        Some((at, _)) => Ok(Some(Value::Timestamp(at))),
        None if has_zone(&value.to_string()) => Err(Rejection::Zone),
        None => Ok(None),
    }
}

/// A date and time without a zone is taken to be in UTC, whatever the session's zone.
pub(super) fn instant(value: &Value<'_>) -> Fit<Option<Value<'static>>> {
    Ok(moment(value)?.map(|(at, _)| Value::TimestampTz(at)))
}

pub(super) fn session_timestamp(value: &Value<'_>) -> Fit<Option<Value<'static>>> {
    match moment(value)? {
        Some((at, true)) => Ok(Some(Value::TimestampTz(at))),
        _ => timestamp(value),
    }
}

/// Whether anything but `AM` or `PM` follows the time of day.
fn has_zone(text: &str) -> bool {
    let after_hours = text.split_once(':').map_or("", |(_, rest)| rest);
    let rest = after_hours.trim_start_matches(|c: char| c.is_ascii_digit() || c == ':' || c == '.');
    !["", "am", "pm"].iter().any(|allowed| allowed.eq_ignore_ascii_case(rest.trim()))
}

pub(super) fn time(value: &Value<'_>, range: &RangeInclusive<i64>) -> Fit<Option<Value<'static>>> {
    let of_interval =
        |span: Interval| match span.months() {
            0 => Ok(i128::from(span.days()) * i128::from(NANOS_PER_DAY)
                + i128::from(span.micros()) * 1000),
            _ => Err(Rejection::OutOfRange),
        };
    let nanos = match value {
        Value::Time(time) => time.nanos().into(),
        Value::Interval(span) => of_interval(*span)?,
        Value::Text(text) => match (text.trim().parse::<Time>(), text.trim().parse()) {
            (Ok(time), _) => time.nanos().into(),
            (_, Ok(span)) => of_interval(span)?,
            _ if has_date(text) => return Err(Rejection::OtherKind),
            _ if has_zone(text) => return Err(Rejection::Zone),
            _ => return Ok(None),
        },
        _ => return Err(Rejection::OtherKind),
    };
    let fitted = i64::try_from(nanos).ok().filter(|nanos| range.contains(nanos));
    fitted.map(|nanos| Some(Value::Time(Time::from_nanos(nanos)))).ok_or(Rejection::OutOfRange)
}

/// Whether anything but hours stands before the first colon.
fn has_date(text: &str) -> bool {
    let hours = text.split(':').next().unwrap_or_default().trim().trim_start_matches('-');
    !hours.bytes().all(|byte| byte.is_ascii_digit()) || !(1..=6).contains(&hours.len())
}

/// A time without a zone is taken to be in UTC, whatever the session's zone.
pub(super) fn time_with_zone(value: &Value<'_>) -> Fit<Option<Value<'static>>> {
    match time(value, &(0..=NANOS_PER_DAY)) {
        Ok(time) => {
            let time = time.unwrap_or_else(|| value.clone().into_owned());
            Ok(Some(Value::Text(format!("{time}+00").into())))
        }
        Err(Rejection::Zone) => Ok(None),
        Err(other) => Err(other),
    }
}

/// The server drops the fields that are finer than the column's `smallest`.
pub(super) fn interval(value: &Value<'_>, smallest: IntervalField) -> Fit<Option<Value<'static>>> {
    let span = match value {
        Value::Interval(_) | Value::Time(_) | Value::Text(_)
            if smallest == IntervalField::Second =>
        {
            return Ok(None);
        }
        Value::Interval(span) => *span,
        Value::Time(_) | Value::Text(_) => {
            value.to_string().parse().map_err(|_| Rejection::OtherKind)?
        }
        _ => return Err(Rejection::OtherKind),
    };
    let (months, days, micros) = (span.months(), span.days(), span.micros());
    let is_kept = match smallest {
        IntervalField::Year => (months % 12, days, micros) == (0, 0, 0),
        IntervalField::Month => (days, micros) == (0, 0),
        IntervalField::Day => micros == 0,
        IntervalField::Hour => micros % 3_600_000_000 == 0,
        IntervalField::Minute => micros % 60_000_000 == 0,
        IntervalField::Second => true,
    };
    if is_kept { Ok(Some(Value::Interval(span))) } else { Err(Rejection::Rounded) }
}
