//! Dates, times and UUIDs read from text: ISO 8601, and what `Display` writes.

use std::str::FromStr;

use super::mismatch::excerpt;
use super::temporal::NANOS_PER_SECOND;
use super::{Date, Interval, Time, Timestamp};
use crate::error::{Error, Result};

/// The text that is still to be read.
struct Scanner<'a>(&'a [u8]);

impl Scanner<'_> {
    fn eat(&mut self, byte: u8) -> bool {
        let found = self.0.first() == Some(&byte);
        self.0 = &self.0[usize::from(found)..];
        found
    }

    fn expect(&mut self, byte: u8) -> Option<()> {
        self.eat(byte).then_some(())
    }

    fn sign(&mut self) -> Option<i64> {
        if self.eat(b'-') { Some(-1) } else { self.eat(b'+').then_some(1) }
    }

    /// A number of at least `fewest` digits. Any beyond `most` are left unread.
    fn digits(&mut self, fewest: usize, most: usize) -> Option<i64> {
        let count = self.0.iter().take(most).take_while(|byte| byte.is_ascii_digit()).count();
        let (digits, rest) = self.0.split_at(count);
        self.0 = rest;
        (count >= fewest).then(|| digits.iter().fold(0, |n, d| n * 10 + i64::from(d - b'0')))
    }

    /// `H:MM`, then perhaps seconds and their fraction, as nanoseconds.
    fn clock(&mut self) -> Option<i128> {
        let hours = self.digits(1, 10)?;
        self.expect(b':')?;
        let minutes = self.digits(2, 2).filter(|minutes| *minutes < 60)?;
        let (mut seconds, mut nanos) = (0, 0);
        if self.eat(b':') {
            seconds = self.digits(2, 2).filter(|seconds| *seconds < 60)?;
            if self.eat(b'.') {
                let before = self.0.len();
                nanos = self.digits(1, 9)?;
                nanos *= 10_i64.pow(9 - (before - self.0.len()) as u32);
                while self.eat(b'0') {}
            }
        }
        let seconds = i128::from(hours * 3600 + minutes * 60 + seconds);
        Some(seconds * i128::from(NANOS_PER_SECOND) + i128::from(nanos))
    }

    /// `Z`, `+05`, `+0530`, `+05:30` or `+05:30:15`, as seconds east of Greenwich.
    fn offset(&mut self) -> Option<i64> {
        self.eat(b' ');
        if matches!(self.0, b"Z" | b"z" | b"UTC") {
            self.0 = &[];
            return Some(0);
        }
        let sign = self.sign()?;
        let mut seconds = self.digits(2, 2).filter(|hours| *hours < 26)? * 3600;
        for unit in [60, 1] {
            if self.eat(b':') || !self.0.is_empty() {
                seconds += self.digits(2, 2).filter(|count| *count < 60)? * unit;
            }
        }
        Some(sign * seconds)
    }

    fn end<T>(&self, read: T) -> Option<T> {
        self.0.is_empty().then_some(read)
    }
}

/// A date with perhaps a time, and whether it had an offset. If so, it is moved to UTC.
pub(crate) fn timestamp(text: &str) -> Option<(Timestamp, bool)> {
    let before_christ = text.strip_suffix(" BC");
    let mut text = Scanner(before_christ.unwrap_or(text).as_bytes());
    let mut year = text.sign().unwrap_or(1) * text.digits(4, 7)?;
    if before_christ.is_some() {
        year = (year > 0).then_some(1 - year)?;
    }
    text.expect(b'-')?;
    let month = text.digits(2, 2)?;
    text.expect(b'-')?;
    let date = Date::new(year as i32, month as u8, text.digits(2, 2)? as u8)?;
    if !(text.eat(b' ') || text.eat(b'T') || text.eat(b't')) {
        return text.end((Timestamp::midnight(date), false));
    }
    let local = Timestamp::new(date, Time::from_nanos(text.clock()?.try_into().ok()?))?;
    if text.0.is_empty() {
        return Some((local, false));
    }
    let offset = i128::from(text.offset()? * NANOS_PER_SECOND);
    text.end((Timestamp::from_unix_nanos(local.unix_nanos() - offset)?, true))
}

fn date(text: &str) -> Option<Date> {
    timestamp(text).filter(|_| !text.contains(':')).map(|(at, _)| at.date())
}

fn signed_clock(text: &str) -> Option<i128> {
    let mut text = Scanner(text.as_bytes());
    let nanos = i128::from(text.sign().unwrap_or(1)) * text.clock()?;
    text.end(nanos)
}

pub(super) fn time(text: &str) -> Option<Time> {
    signed_clock(text)?.try_into().ok().map(Time::from_nanos)
}

pub(super) fn interval(text: &str) -> Option<Interval> {
    let (mut months, mut days) = (0_i32, 0_i32);
    let mut words = text.split(' ');
    while let Some(word) = words.next() {
        let Some(unit) = words.next() else {
            let nanos = signed_clock(word).filter(|nanos| nanos % 1000 == 0)?;
            return Some(Interval::new(months, days, (nanos / 1000).try_into().ok()?));
        };
        let count: i32 = word.parse().ok()?;
        match unit.strip_suffix('s').unwrap_or(unit) {
            "year" => months = months.checked_add(count.checked_mul(12)?)?,
            "mon" | "month" => months = months.checked_add(count)?,
            "day" => days = days.checked_add(count)?,
            _ => return None,
        }
    }
    Some(Interval::new(months, days, 0))
}

/// 32 hexadecimal digits, with all four hyphens or none.
pub(crate) fn uuid(text: &[u8]) -> Option<[u8; 16]> {
    let hyphens: &[usize] = match text.len() {
        32 => &[],
        36 => &[8, 13, 18, 23],
        _ => return None,
    };
    let mut number = 0_u128;
    for (index, &byte) in text.iter().enumerate() {
        if !hyphens.contains(&index) {
            number = number << 4 | u128::from(char::from(byte).to_digit(16)?);
        } else if byte != b'-' {
            return None;
        }
    }
    Some(number.to_be_bytes())
}

macro_rules! from_str {
    ($($type:ty, $parse:expr, $form:literal;)*) => {$(
        impl FromStr for $type {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                Some(text).and_then($parse).ok_or_else(|| malformed(text, $form))
            }
        }
    )*};
}

from_str! {
    Date, date, "a date such as 2024-02-29";
    Time, time, "a time such as 23:59:59.999";
    Timestamp, |text| Some(timestamp(text)?.0), "a timestamp such as 2024-02-29 23:59:59.999";
    Interval, interval, "an interval such as 1 year 2 mons 3 days 04:05:06";
}

#[cold]
pub(super) fn malformed(text: &str, form: &str) -> Error {
    Error::conversion(format!("found {:?}, expected {form}", excerpt(text)))
}
