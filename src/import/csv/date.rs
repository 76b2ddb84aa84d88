//! Dates and times as people write them: `25/12/2024`, `Dec 25, 2024 6:30 PM`.

use compact_str::{CompactString, format_compact};

use super::unreadable;
use crate::error::{Error, Result};
use crate::value::mismatch::excerpt;
use crate::value::{Date, Value, parse};

/// Which part of a date such as 03/04/2024 comes first. A year of four digits is found wherever
/// it stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DateOrder {
    /// 25/12/2024
    DayFirst,
    /// 12/25/2024
    MonthFirst,
    /// 24/12/25
    YearFirst,
}

/// How `10:00+01:00` becomes a time without a zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Offsets {
    /// It becomes 09:00.
    ToUtc,
    /// It becomes 10:00, also for a reader that could take its offset.
    Ignore,
}

#[derive(Clone, Copy)]
pub(super) struct DateRules {
    /// The order that the caller stated, or that the column has settled on.
    pub(super) order: Option<DateOrder>,
    pub(super) first_year: Option<u16>,
}

const A_DATE: &str = "a date of the calendar such as 2024-12-25, 25/12/2024 or Dec 25, 2024";
const MONTHS: &str =
    "january february march april may june july august september october november december";
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

/// A date, or a timestamp if the text has a time.
pub(super) fn parse(text: &str, rules: DateRules) -> Result<Value<'_>> {
    if let Some(value) = iso(text) {
        return Ok(value);
    }
    if matches!(text, "infinity" | "-infinity") {
        return Ok(Value::Text(text.into()));
    }
    if text.parse::<f64>().is_ok_and(|days| (1.0..100_000.0).contains(&days)) {
        return Err(Error::conversion(format!(
            "found the number {:?}, expected a date; if it is a spreadsheet's count of days, \
             format the column as dates and save the file again",
            excerpt(text)
        )));
    }
    let (day, clock) = split_clock(text);
    let date = Parts::of(day).ok_or_else(|| unreadable(text, A_DATE))?.resolve(text, rules)?;
    if clock.is_empty() {
        return Ok(Value::Date(date));
    }
    let value = twenty_four_hours(clock).and_then(|clock| iso(&format!("{date} {clock}")));
    value.ok_or_else(|| unreadable(text, "a date with a time such as 18:30:00 or 6:30 PM"))
}

/// As `parse`, for a reader that has no place for a zone.
pub(super) fn parse_local(
    text: &str,
    rules: DateRules,
    offsets: Option<Offsets>,
) -> Result<Value<'_>> {
    let value = parse(text, rules)?;
    let Value::TimestampTz(utc) = value else { return Ok(value) };
    let zone = text.find(':').and_then(|colon| Some(colon + text[colon..].find(['+', '-'])?));
    let local = zone.map(|at| parse(text[..at].trim_end(), rules)).transpose()?;
    match (local, offsets) {
        (Some(Value::Timestamp(local) | Value::TimestampTz(local)), None) if local != utc => {
            Err(Error::conversion(format!(
                "{text:?} has an offset, and a time without a zone is wanted; set Csv::offsets to convert it to UTC or to ignore it"
            )))
        }
        (Some(Value::Timestamp(local) | Value::TimestampTz(local)), Some(Offsets::Ignore)) => {
            Ok(Value::Timestamp(local))
        }
        _ => Ok(value),
    }
}

pub(super) fn parse_time(text: &str) -> Result<Value<'static>> {
    let time = twenty_four_hours(text).and_then(|clock| clock.parse().ok());
    time.map(Value::Time).ok_or_else(|| unreadable(text, "a time such as 18:30:00 or 6:30 PM"))
}

pub(super) fn is_date(text: &str) -> bool {
    Parts::of(split_clock(text).0).is_some()
}

pub(super) fn is_dotted(text: &str) -> bool {
    matches!(Parts::of(split_clock(text).0), Some(Parts::Unordered { dotted: true, .. }))
}

/// Whether the day and the month could change places.
pub(super) fn is_ambiguous(text: &str) -> bool {
    matches!(Parts::of(split_clock(text).0), Some(Parts::Unordered { numbers: [a @ 1..=12, b @ 1..=12, _], .. }) if a != b)
}

/// The order, if the text is a date in only one of the two that end with the year.
pub(super) fn evidence(text: &str) -> Option<DateOrder> {
    let Parts::Unordered { numbers: [first, second, _], .. } = Parts::of(split_clock(text).0)?
    else {
        return None;
    };
    match (first, second) {
        (13..=31, 1..=12) => Some(DateOrder::DayFirst),
        (1..=12, 13..=31) => Some(DateOrder::MonthFirst),
        _ => None,
    }
}

fn iso(text: &str) -> Option<Value<'static>> {
    Some(match parse::timestamp(text)? {
        (at, true) => Value::TimestampTz(at),
        (at, false) if text.contains(':') => Value::Timestamp(at),
        (at, false) => Value::Date(at.date()),
    })
}

fn split_clock(text: &str) -> (&str, &str) {
    let Some(colon) = text.find(':') else { return (text, "") };
    let day = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    (day.trim_end_matches('T'), &text[day.len()..])
}

fn twenty_four_hours(clock: &str) -> Option<CompactString> {
    let mut clock: CompactString = clock.chars().map(|c| if c == ',' { '.' } else { c }).collect();
    clock.make_ascii_uppercase();
    if let Some((time, offset)) = ["GMT", "UTC"].iter().find_map(|zone| clock.split_once(zone)) {
        clock =
            format_compact!("{}{}", time.trim_end(), if offset.is_empty() { "Z" } else { offset });
    }
    let halves = [("AM", 0), ("A.M.", 0), ("PM", 12), ("P.M.", 12)];
    let half = halves.iter().find_map(|(word, add)| Some((clock.split_once(word)?, add)));
    let Some(((time, zone), add)) = half else { return Some(clock) };
    let (hour, rest) = time.trim_end().split_once(':')?;
    let hour = hour.parse::<u8>().ok().filter(|hour| (1..=12).contains(hour))?;
    Some(format_compact!("{}:{rest}{zone}", hour % 12 + add))
}

enum Parts {
    /// The year, month and day.
    Ordered([u16; 3]),
    /// The numbers as written, none of them a leading year of four digits.
    Unordered { numbers: [u16; 3], dotted: bool },
}

impl Parts {
    fn of(text: &str) -> Option<Self> {
        if text.len() == 8 && text.bytes().all(|byte| byte.is_ascii_digit()) {
            let [year, month, day] = [&text[..4], &text[4..6], &text[6..]].map(str::parse);
            return Some(Self::Ordered([
                year.ok().filter(|y| *y >= 1000)?,
                month.ok()?,
                day.ok()?,
            ]));
        }
        let words = text.split(|c: char| c.is_whitespace() || "/.-,年月日".contains(c));
        let mut words = words.filter(|word| !word.is_empty() && named(word, WEEKDAYS).is_none());
        let ([a, b, c], None) = ([words.next()?, words.next()?, words.next()?], words.next())
        else {
            return None;
        };
        let month = |word| named(word, MONTHS).or_else(|| small(word));
        Some(
            if a.len() == 4
                && let Some(year) = year(a)
            {
                Self::Ordered([year, month(b)?, small(c)?])
            } else if let Some(month) = named(a, MONTHS) {
                Self::Ordered([year(c)?, month, small(b)?])
            } else if let Some(month) = named(b, MONTHS) {
                Self::Ordered([year(c)?, month, small(a)?])
            } else {
                let dotted = text.trim_start_matches(|c: char| c.is_ascii_digit()).starts_with('.');
                Self::Unordered { numbers: [small(a)?, small(b)?, year(c)?], dotted }
            },
        )
    }

    fn resolve(self, text: &str, rules: DateRules) -> Result<Date> {
        let ambiguous = |why: &str| Error::conversion(format!("{text:?} is ambiguous: {why}"));
        let [year, month, day] = match self {
            Self::Ordered(parts) => parts,
            Self::Unordered { numbers: [a, b, c], .. } => {
                let evident = (a == b).then_some(DateOrder::DayFirst);
                match rules.order.or_else(|| evidence(text)).or(evident) {
                    Some(DateOrder::YearFirst) => [a, b, c],
                    Some(order @ (DateOrder::DayFirst | DateOrder::MonthFirst))
                        if evidence(text).is_some_and(|shown| shown != order) =>
                    {
                        return Err(Error::conversion(format!(
                            "found {text:?} in a column that is read with DateOrder::{order:?}; \
                             correct it, or set Csv::date_order"
                        )));
                    }
                    Some(DateOrder::DayFirst) => [c, b, a],
                    Some(DateOrder::MonthFirst) => [c, a, b],
                    None if a > 12 && c > 99 || a == 0 || b == 0 || b > 12 => {
                        return Err(unreadable(text, A_DATE));
                    }
                    None => {
                        return Err(ambiguous(
                            "the day or the month may come first; set Csv::date_order",
                        ));
                    }
                }
            }
        };
        let year = match (i32::from(year), rules.first_year.map(i32::from)) {
            (year @ 100.., _) => year,
            (year, Some(first)) => first + (year - first).rem_euclid(100),
            (_, None) => {
                return Err(ambiguous("it names no century; set Csv::two_digit_years_from"));
            }
        };
        let date = u8::try_from(day).ok().and_then(|day| Date::new(year, month as u8, day));
        date.ok_or_else(|| unreadable(text, A_DATE))
    }
}

/// Finds the name that begins with this word of three or more letters, and gives its number from 1.
fn named(word: &str, names: &str) -> Option<u16> {
    let begins = |name: &str| name.get(..word.len()).is_some_and(|s| s.eq_ignore_ascii_case(word));
    let is_name = word.len() >= 3 && word.starts_with(char::is_alphabetic);
    is_name.then(|| names.split(' ').position(begins))?.map(|index| index as u16 + 1)
}

/// A day or a month: `5`, `05` or `5th`.
fn small(word: &str) -> Option<u16> {
    let digits = ["st", "nd", "rd", "th"].iter().find_map(|end| word.strip_suffix(end));
    Some(digits.unwrap_or(word)).filter(|digits| digits.len() <= 2)?.parse().ok()
}

/// A year of two digits, or of four from 0100 on.
fn year(word: &str) -> Option<u16> {
    word.parse().ok().filter(|year| word.len() == 2 || word.len() == 4 && *year >= 100)
}
