//! Recognises the types that serde's data model lacks.
//!
//! A date or a UUID asks a deserializer only for "a string", and each library parses another form.
//! Knowing the type by its name lets a value convert by the rules of `Row::get`, and then be handed
//! over in the form that its library takes.

use std::any::type_name;

use compact_str::{ToCompactString, format_compact};
use serde::de::Visitor;
use serde::de::value::SeqDeserializer;

use super::Outcome;
use crate::value::mismatch::unfit;
use crate::value::text::{hyphenated, iso};
use crate::value::{Date, Decimal, Interval, Time, Timestamp, Value, ValueKind, clock, string};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Target {
    Date,
    TimeOfDay,
    Timestamp,
    Instant,
    /// An instant that needs a zone. A named one would need the time zone database.
    Zoned,
    /// A length of time.
    Span,
    /// A length of time that can have months.
    CalendarSpan,
    SystemTime,
    Uuid,
    Decimal,
    RustDecimal,
    Json,
    Bytes,
    Other,
}

impl Target {
    /// Recognises a type by its name. The name is a constant, so this runs at compile time.
    #[inline(always)]
    pub(super) fn of<T>() -> Self {
        Self::named(type_name::<T>())
    }

    /// The sort of value in an `Option<T>`, if it is known not to be text.
    pub(super) fn kind_in_option<T>() -> Option<ValueKind> {
        match type_name::<T>().split_once("Option<")?.1.strip_suffix('>')? {
            "bool" => Some(ValueKind::Bool),
            "i8" | "i16" | "i32" | "i64" | "i128" | "isize" | "f32" | "f64" => Some(ValueKind::Int),
            "u8" | "u16" | "u32" | "u64" | "u128" | "usize" => Some(ValueKind::Int),
            name => Some(Self::named(name).kind()).filter(|kind| *kind != ValueKind::Any),
        }
    }

    #[inline(always)]
    pub(crate) fn named(name: &str) -> Self {
        if name.starts_with("chrono::") || name.starts_with("jiff::") || name.starts_with("time::")
        {
            return Self::of_date_library(name);
        }
        match name {
            _ if name.starts_with("uuid::") => Self::Uuid,
            _ if name.starts_with("rust_decimal::") => Self::RustDecimal,
            _ if name == type_name::<Decimal>() => Self::Decimal,
            _ if name == type_name::<Date>() => Self::Date,
            _ if name == type_name::<Timestamp>() => Self::Timestamp,
            _ if name == type_name::<std::time::Duration>() => Self::Span,
            _ if name == type_name::<std::time::SystemTime>() => Self::SystemTime,
            _ if name == type_name::<serde_json::Value>() => Self::Json,
            _ if name == type_name::<Vec<u8>>() || name.starts_with("[u8; ") => Self::Bytes,
            _ => Self::Other,
        }
    }

    #[inline(always)]
    fn of_date_library(name: &str) -> Self {
        match name {
            _ if name.ends_with("ZonedDateTime") => Self::Zoned,
            _ if name.ends_with("OffsetDateTime") || name.ends_with("UtcDateTime") => Self::Instant,
            _ if name.ends_with("::Timestamp") && name.starts_with("jiff::") => Self::Instant,
            _ if name.ends_with("Offset>") || name.ends_with("Utc>") => Self::Instant,
            _ if name.ends_with("DateTime") => Self::Timestamp,
            _ if name.ends_with("::Date") || name.ends_with("NaiveDate") => Self::Date,
            _ if name.ends_with("::Time") || name.ends_with("NaiveTime") => Self::TimeOfDay,
            _ if name.ends_with("Duration") => Self::Span,
            _ if name.ends_with("::Span") => Self::CalendarSpan,
            _ => Self::Other,
        }
    }

    /// Whether [`visit`](Self::visit) knows the type.
    #[inline(always)]
    pub(crate) fn is_scalar(self) -> bool {
        !matches!(self, Self::Json | Self::Bytes | Self::Other)
    }

    #[inline(always)]
    pub(super) fn kind(self) -> ValueKind {
        match self {
            Self::Date => ValueKind::Date,
            Self::TimeOfDay => ValueKind::Time,
            Self::Timestamp => ValueKind::Timestamp,
            Self::Instant | Self::Zoned | Self::SystemTime => ValueKind::TimestampTz,
            Self::Span | Self::CalendarSpan => ValueKind::Interval,
            Self::Uuid => ValueKind::Uuid,
            Self::Decimal | Self::RustDecimal => ValueKind::Decimal,
            Self::Json => ValueKind::Json,
            Self::Bytes => ValueKind::Bytes,
            Self::Other => ValueKind::Any,
        }
    }

    /// Hands the value over as a string, or as the numbers that `time` and `std` take.
    #[inline]
    pub(super) fn visit<'a, V: Visitor<'a>>(
        self,
        value: &Value<'_>,
        as_numbers: bool,
        visitor: V,
    ) -> Outcome<V::Value> {
        let too_far = || unfit::<V::Value>(value, clock::OUT_OF_RANGE);
        let (date, time) = match self {
            Self::Date => (Some(clock::date::<V::Value>(value)?), None),
            Self::TimeOfDay => (None, Some(clock::time_of_day::<V::Value>(value)?)),
            Self::Timestamp => parts(clock::timestamp::<V::Value>(value)?),
            Self::Instant | Self::Zoned => parts(clock::instant::<V::Value>(value)?),
            Self::Span | Self::SystemTime => {
                let nanos = match self {
                    Self::Span => clock::span::<V::Value>(value)?,
                    _ => clock::instant::<V::Value>(value)?.unix_nanos(),
                };
                let (seconds, rest) = clock::whole_and_nanos(nanos).ok_or_else(too_far)?;
                if as_numbers {
                    return visitor
                        .visit_seq(SeqDeserializer::new([seconds, rest.into()].into_iter()));
                }
                let sign = if nanos < 0 { "-" } else { "" };
                let (seconds, rest) = (seconds.unsigned_abs(), rest.unsigned_abs());
                return visitor.visit_str(&format_compact!("{sign}PT{seconds}.{rest:09}S"));
            }
            Self::CalendarSpan => {
                let text = iso_span(clock::interval::<V::Value>(value)?).ok_or_else(too_far)?;
                return visitor.visit_str(&text);
            }
            Self::Uuid => {
                return visitor.visit_str(hyphenated(&string::uuid::<V::Value>(value)?).as_str());
            }
            _ => {
                if self == Self::RustDecimal {
                    // The value is checked first, because `rust_decimal`'s own parser would round
                    // it.
                    Decimal::read_96_bits::<V::Value>(value)?;
                }
                return visitor.visit_str(Decimal::read::<V::Value>(value)?.as_str());
            }
        };
        if as_numbers {
            let offset = [0; 3].into_iter();
            let numbers = date.into_iter().flat_map(ordinal).chain(time.into_iter().flat_map(hms));
            return visitor.visit_seq(SeqDeserializer::new(numbers.chain(offset)));
        }
        let zone = match self {
            Self::Instant => "Z",
            Self::Zoned => "+00:00[+00:00]",
            _ => "",
        };
        match date {
            Some(date) => visitor.visit_str(iso(date, time, zone).as_str()),
            None => visitor.visit_str(&time.map(|t| t.to_compact_string()).unwrap_or_default()),
        }
    }
}

fn parts(at: Timestamp) -> (Option<Date>, Option<Time>) {
    (Some(at.date()), Some(at.time()))
}

/// The year, and the day of that year.
fn ordinal(date: Date) -> [i64; 2] {
    let year = date.ymd().0;
    let new_year = Date::new(year, 1, 1).unwrap_or(date);
    [year, date.unix_days() - new_year.unix_days() + 1].map(i64::from)
}

fn hms(time: Time) -> [i64; 4] {
    let (hours, minutes, seconds, nanos) = time.parts();
    [hours.into(), minutes.into(), seconds.into(), nanos.into()]
}

/// `P1Y2M3DT4H5M6.5S`, which has one sign for all its units.
fn iso_span(span: Interval) -> Option<String> {
    let (negative, [months, days, micros]) = span.with_one_sign()?;
    let (sign, years, months) = (if negative { "-" } else { "" }, months / 12, months % 12);
    let (seconds, micros) = (micros / 1_000_000, micros % 1_000_000);
    let (hours, minutes, seconds) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
    Some(format!("{sign}P{years}Y{months}M{days}DT{hours}H{minutes}M{seconds}.{micros:06}S"))
}
