//! The text form of values: what PostgreSQL prints and reads back. Parameters are sent in it and
//! stored checkpoints depend on it, so it must not change.

use std::fmt::{self, Display, Formatter, Write};

use super::{Date, Interval, Time, Timestamp, Value};

impl Display for Value<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.pad("NULL"),
            Self::Bool(v) => v.fmt(f),
            Self::Int(v) => v.fmt(f),
            Self::UInt(v) => v.fmt(f),
            Self::Float32(v) if f.precision().is_some() => v.fmt(f),
            Self::Float(v) if f.precision().is_some() => v.fmt(f),
            Self::Float32(v) => StackText::new().float(ryu::Buffer::new().format(*v), 6).number(f),
            Self::Float(v) => StackText::new().float(ryu::Buffer::new().format(*v), 15).number(f),
            Self::Decimal(v) => v.fmt(f),
            Self::Text(v) | Self::Json(v) => f.pad(v),
            Self::Uuid(_)
            | Self::Date(_)
            | Self::Time(_)
            | Self::Timestamp(_)
            | Self::TimestampTz(_) => short(self).map_or(Ok(()), |text| text.pad(f)),
            Self::Interval(v) => v.fmt(f),
            Self::Bytes(_) | Self::Array(_) if f.width().is_some() => f.pad(&unpadded(self)),
            Self::Bytes(bytes) => {
                f.write_str("\\x")?;
                let mut chunks = bytes.chunks(StackText::CAPACITY / 2);
                chunks.try_for_each(|chunk| f.write_str(StackText::new().hex(chunk).as_str()))
            }
            Self::Array(items) => write_array(f, items, ','),
        }
    }
}

/// The text of a UUID, date, time or timestamp, for writers that cannot afford `fmt`.
#[inline]
pub(crate) fn short(value: &Value<'_>) -> Option<StackText> {
    let mut text = StackText::new();
    match *value {
        Value::Uuid(ref uuid) => return Some(hyphenated(uuid)),
        Value::Date(date) => text.date(date).era(date),
        Value::Time(time) => text.time(time),
        Value::Timestamp(at) => text.timestamp(at).era(at.date()),
        Value::TimestampTz(at) => text.timestamp(at).put("+00").era(at.date()),
        _ => return None,
    };
    Some(text)
}

fn unpadded(value: &Value<'_>) -> String {
    value.to_string()
}

impl Display for Date {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        StackText::new().date(*self).era(*self).pad(f)
    }
}

impl Display for Time {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        StackText::new().time(*self).pad(f)
    }
}

impl Display for Timestamp {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        StackText::new().timestamp(*self).era(self.date()).pad(f)
    }
}

impl Display for Interval {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut text = StackText::new();
        // A positive part after a negative one shows its sign.
        let mut before = "";
        let (years, months) = (self.months() / 12, self.months() % 12);
        for (count, unit) in [(years, " year"), (months, " mon"), (self.days(), " day")] {
            if count != 0 {
                text.sign(before, count < 0).digits(count.unsigned_abs().into(), 1).put(unit);
                text.put(if count == 1 { "" } else { "s" });
                before = if count < 0 { " +" } else { " " };
            }
        }
        if self.micros() != 0 || before.is_empty() {
            let micros = self.micros().unsigned_abs();
            text.sign(before, self.micros() < 0);
            text.clock(micros / 1_000_000, micros % 1_000_000 * 1000);
        }
        text.pad(f)
    }
}

/// A date or a timestamp in ISO 8601 form, which date libraries parse. An instant ends in `Z`.
pub(crate) fn iso(date: Date, time: Option<Time>, zone: &str) -> StackText {
    let mut text = StackText::new();
    let (year, month, day) = date.ymd();
    match year {
        0..=9999 => text.digits(year as u64, 4),
        _ => text.put(if year < 0 { "-" } else { "+" }).digits(year.unsigned_abs().into(), 6),
    };
    text.month_and_day(month, day);
    if let Some(time) = time {
        text.put("T").time(time).put(zone);
    }
    text
}

pub(crate) fn hyphenated(uuid: &[u8; 16]) -> StackText {
    let mut text = StackText::new();
    for group in [0..4, 4..6, 6..8, 8..10] {
        text.hex(&uuid[group]).put("-");
    }
    text.hex(&uuid[10..]);
    text
}

/// ASCII text on the stack, with room for the longest interval.
pub(crate) struct StackText {
    bytes: [u8; Self::CAPACITY],
    len: usize,
}

impl StackText {
    const CAPACITY: usize = 80;

    #[inline]
    fn new() -> Self {
        Self { bytes: [0; Self::CAPACITY], len: 0 }
    }

    #[inline]
    pub(crate) fn as_str(&self) -> &str {
        str::from_utf8(self.as_bytes()).unwrap_or_default()
    }

    #[inline]
    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    fn pad(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }

    fn number(&self, f: &mut Formatter<'_>) -> fmt::Result {
        pad_number(f, self.as_str())
    }

    #[inline]
    fn push(&mut self, byte: u8) {
        self.bytes[self.len] = byte;
        self.len += 1;
    }

    #[inline]
    fn put(&mut self, text: &str) -> &mut Self {
        self.bytes[self.len..][..text.len()].copy_from_slice(text.as_bytes());
        self.len += text.len();
        self
    }

    fn sign(&mut self, before: &str, negative: bool) -> &mut Self {
        if negative { self.put(before.trim_end_matches('+')).put("-") } else { self.put(before) }
    }

    /// The number, with zeros in front up to `width`.
    #[inline]
    fn digits(&mut self, mut number: u64, width: usize) -> &mut Self {
        let width = width.max(number.checked_ilog10().unwrap_or(0) as usize + 1);
        for digit in self.bytes[self.len..][..width].iter_mut().rev() {
            *digit = b'0' + (number % 10) as u8;
            number /= 10;
        }
        self.len += width;
        self
    }

    fn hex(&mut self, bytes: &[u8]) -> &mut Self {
        for nibble in bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]) {
            self.push(b"0123456789abcdef"[usize::from(nibble)]);
        }
        self
    }

    fn date(&mut self, date: Date) -> &mut Self {
        let (year, month, day) = date.ymd();
        let year = if year > 0 { year } else { 1 - year };
        self.digits(year as u64, 4).month_and_day(month, day)
    }

    fn month_and_day(&mut self, month: u8, day: u8) -> &mut Self {
        self.put("-").digits(month.into(), 2).put("-").digits(day.into(), 2)
    }

    fn era(&mut self, date: Date) -> &mut Self {
        const FIRST_DAY_OF_YEAR_ONE: i32 = -719_162;
        self.put(if date.unix_days() < FIRST_DAY_OF_YEAR_ONE { " BC" } else { "" })
    }

    fn clock(&mut self, seconds: u64, nanos: u64) -> &mut Self {
        self.digits(seconds / 3600, 2).put(":").digits(seconds / 60 % 60, 2);
        self.put(":").digits(seconds % 60, 2);
        if nanos != 0 {
            self.put(".").digits(nanos, 9).trim_zeros();
        }
        self
    }

    fn trim_zeros(&mut self) {
        while self.bytes[..self.len].ends_with(b"0") {
            self.len -= 1;
        }
    }

    fn time(&mut self, time: Time) -> &mut Self {
        let nanos = time.nanos().unsigned_abs();
        self.sign("", time.nanos() < 0).clock(nanos / 1_000_000_000, nanos % 1_000_000_000)
    }

    fn timestamp(&mut self, at: Timestamp) -> &mut Self {
        self.date(at.date()).put(" ").time(at.time())
    }

    /// Lays out ryu's shortest digits as C's `%g` does: plain from 0.0001 up to ten to the power
    /// of `limit`, and as `1e+15` beyond.
    fn float(&mut self, shortest: &str, limit: i32) -> &mut Self {
        let unsigned = shortest.trim_start_matches('-');
        self.sign("", unsigned.len() < shortest.len());
        match unsigned {
            "NaN" => return self.put("NaN"),
            "inf" => return self.put("Infinity"),
            "0.0" => return self.put("0"),
            _ => {}
        }
        let (mantissa, exponent) = match unsigned.bytes().position(|byte| byte == b'e') {
            Some(at) => (&unsigned[..at], unsigned[at + 1..].parse().unwrap_or(0)),
            None => (unsigned, 0),
        };
        let point = mantissa.bytes().position(|byte| byte == b'.').unwrap_or(mantissa.len());
        let all = mantissa.bytes().filter(|byte| *byte != b'.');
        let zeros = all.clone().take_while(|digit| *digit == b'0').count();
        let power = exponent + point as i32 - zeros as i32 - 1;
        let plain = (-4..limit).contains(&power);
        if plain && exponent == 0 {
            return self.put(mantissa.strip_suffix(".0").unwrap_or(mantissa));
        }
        // What ryu writes with an exponent is outside the plain range too.
        for (index, digit) in all.skip(zeros).enumerate() {
            self.push(digit);
            self.put(if index == 0 { "." } else { "" });
        }
        self.trim_zeros();
        self.len -= usize::from(self.as_str().ends_with('.'));
        self.put(if power < 0 { "e-" } else { "e+" }).digits(power.unsigned_abs().into(), 2)
    }
}

/// Pads as a number does. Unlike `pad`, it never cuts digits off to meet a precision.
pub(super) fn pad_number(f: &mut Formatter<'_>, number: &str) -> fmt::Result {
    match number.strip_prefix('-') {
        Some(unsigned) => f.pad_integral(false, "", unsigned),
        None => f.pad_integral(true, "", number),
    }
}

/// Writes an array literal.
pub(crate) fn write_array(out: &mut dyn Write, items: &[Value<'_>], comma: char) -> fmt::Result {
    out.write_char('{')?;
    for (index, item) in items.iter().enumerate() {
        if index > 0 {
            out.write_char(comma)?;
        }
        let quoted = match item {
            Value::Array(inner) => {
                write_array(out, inner, comma)?;
                continue;
            }
            Value::Text(text) | Value::Json(text) => {
                text.is_empty()
                    || text.eq_ignore_ascii_case("NULL")
                    || text.contains(|c| c == comma || "{}\"\\".contains(c) || is_space(c))
            }
            Value::Bytes(_) | Value::Timestamp(_) | Value::TimestampTz(_) => true,
            Value::Date(date) => date.ymd().0 < 1,
            Value::Interval(span) => span.months() != 0 || span.days() != 0,
            _ => false,
        };
        if quoted {
            out.write_char('"')?;
            write!(Backslashed(out), "{item}")?;
            out.write_char('"')?;
        } else {
            write!(out, "{item}")?;
        }
    }
    out.write_char('}')
}

/// White space as C has it, which includes the vertical tab.
pub(crate) fn is_space(c: char) -> bool {
    c.is_ascii_whitespace() || c == '\x0b'
}

/// Puts a backslash before each quote and backslash.
struct Backslashed<'a>(&'a mut dyn Write);

impl Write for Backslashed<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let mut written = 0;
        for (at, _) in text.match_indices(['"', '\\']) {
            self.0.write_str(&text[written..at])?;
            self.0.write_char('\\')?;
            written = at;
        }
        self.0.write_str(&text[written..])
    }
}
