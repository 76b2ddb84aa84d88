//! Exact numbers of any size.

use std::fmt;
use std::iter::repeat_n;
use std::str::FromStr;

use compact_str::{CompactString, ToCompactString};

use super::mismatch::{mismatch, refused, unfit};
use super::{FromValue, ToValue, Value, ValueKind, parse, text};
use crate::error::{Error, Result};

/// The largest exponent that is written out. PostgreSQL, the widest, stops here too.
const MAX_EXPONENT: u32 = 131_072;

/// An exact number, kept as its digits so that none is lost: `-12.50`, or PostgreSQL's `NaN`,
/// `Infinity` and `-Infinity`. For arithmetic, read the column as `rust_decimal::Decimal`.
///
/// ```
/// let price: rowstream::Decimal = "19.90".parse()?;
/// assert_eq!(price.as_str(), "19.90");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Decimal(CompactString);

impl Decimal {
    /// Takes text that is already in the form above.
    #[inline]
    pub(crate) fn from_digits(digits: impl Into<CompactString>) -> Self {
        Self(digits.into())
    }

    /// The digits, with a sign and a point where needed, and never an exponent.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The sign and the digits before the point, if this is a whole number.
    pub(super) fn whole_digits(&self) -> Option<&str> {
        let (whole, fraction) = self.0.split_once('.').unwrap_or((&self.0, ""));
        let finite = whole.ends_with(|c: char| c.is_ascii_digit());
        (finite && fraction.bytes().all(|digit| digit == b'0')).then_some(whole)
    }

    fn parse(text: &str) -> Option<Self> {
        if matches!(text, "NaN" | "Infinity" | "-Infinity") {
            return Some(Self(text.into()));
        }
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (mantissa, exponent) = match unsigned.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, exponent.parse::<i32>().ok()?),
            None => (unsigned, 0),
        };
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let digits = whole.chars().chain(fraction.chars());
        let count = whole.len() + fraction.len();
        let all_digits = digits.clone().all(|c| c.is_ascii_digit());
        if count == 0 || !all_digits || exponent.unsigned_abs() > MAX_EXPONENT {
            return None;
        }

        let mut out = CompactString::default();
        if text.starts_with('-') && digits.clone().any(|c| c != '0') {
            out.push('-');
        }
        let point = whole.len() as isize + exponent as isize;
        let (zeros_after_point, point) = (point.min(0).unsigned_abs(), point.max(0) as usize);
        let whole = digits.clone().chain(std::iter::repeat('0')).take(point);
        let mut whole = whole.skip_while(|c| *c == '0');
        out.push(whole.next().unwrap_or('0'));
        out.extend(whole);
        if point < count {
            out.push('.');
            out.extend(repeat_n('0', zeros_after_point).chain(digits.skip(point)));
        }
        Some(Self(out))
    }

    /// Any number, or its text, for a reader of type `T`. A float gives its shortest digits.
    pub(crate) fn read<T>(value: &Value<'_>) -> Result<Self> {
        let read = match value {
            Value::Decimal(decimal) => Some(decimal.clone()),
            Value::Int(int) => Some(Self(int.to_compact_string())),
            Value::UInt(int) => Some(Self(int.to_compact_string())),
            Value::Float32(_) | Value::Float(_) => Self::parse(&value.to_compact_string()),
            Value::Text(text) => Self::parse(text),
            other => return Err(mismatch::<T>(other)),
        };
        read.ok_or_else(|| unfit::<T>(value, "it is not a number"))
    }

    /// The value as `rust_decimal` holds it: a mantissa of 96 bits and a scale of up to 28. Only
    /// zeros at the end are dropped to make it fit.
    pub(crate) fn read_96_bits<T>(value: &Value<'_>) -> Result<(i128, u32)> {
        let short = match value {
            Value::Decimal(decimal) => short_number(&decimal.0),
            Value::Text(text) => short_number(text),
            _ => None,
        };
        if let Some((mantissa, scale)) = short {
            return Ok((mantissa.into(), scale));
        }
        let decimal = Self::read::<T>(value)?;
        let unsigned = decimal.0.trim_start_matches('-');
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let sign = if decimal.0.starts_with('-') { -1 } else { 1 };
        let with_scale = |scale: usize| {
            let mut digits = whole.chars().chain(fraction[..scale].chars());
            let mantissa = digits.try_fold(0_i128, |sum, digit| {
                Some(sum * 10 + i128::from(digit.to_digit(10)?)).filter(|sum| sum >> 96 == 0)
            });
            Some((sign * mantissa?, scale as u32))
        };
        let scales = fraction.trim_end_matches('0').len()..=fraction.len().min(28);
        scales.rev().find_map(with_scale).ok_or_else(|| {
            let remedy = "round it in the query, or read it as rowstream::Decimal";
            refused::<T>(value, "rust_decimal holds finite numbers of up to 28 digits", remedy)
        })
    }
}

/// The mantissa and scale of a plain number that is too short to overflow, as most are.
#[inline]
fn short_number(text: &str) -> Option<(i64, u32)> {
    let (sign, unsigned) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
    if !(1..=18).contains(&unsigned.len()) {
        return None;
    }
    let (mut mantissa, mut scale) = (0, 0);
    for (byte, bytes_after) in unsigned.bytes().zip((0..unsigned.len() as u32).rev()) {
        match byte {
            b'0'..=b'9' => mantissa = mantissa * 10 + i64::from(byte - b'0'),
            b'.' if scale == 0 && bytes_after > 0 => scale = bytes_after,
            _ => return None,
        }
    }
    Some((sign * mantissa, scale))
}

impl FromStr for Decimal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text).ok_or_else(|| parse::malformed(text, "a number such as -12.50"))
    }
}

impl FromValue<'_> for Decimal {
    const KIND: ValueKind = ValueKind::Decimal;

    #[inline]
    fn from_value(value: Value<'_>) -> Result<Self> {
        match value {
            Value::Decimal(decimal) => Ok(decimal),
            other => Self::read::<Self>(&other),
        }
    }
}

impl ToValue for Decimal {
    fn to_value(&self) -> Result<Value<'_>> {
        Ok(Value::Decimal(self.clone()))
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        text::pad_number(f, &self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::{Decimal, short_number};

    #[test]
    fn a_short_number_is_read_as_the_full_parser_reads_it() {
        let (mut random, mut read) = (fastrand::Rng::with_seed(5), 0);
        for _ in 0..20_000 {
            let length = random.usize(..22);
            let symbols = (0..length).filter_map(|_| random.choice(b"00123456789999.-e"));
            let text: String = symbols.map(|&byte| char::from(byte)).collect();
            let Some(short) = short_number(&text) else { continue };
            let full = Decimal::parse(&text).expect(&text).0;
            let scale = full.split_once('.').map_or(0, |(_, fraction)| fraction.len() as u32);
            assert_eq!(short, (full.replace('.', "").parse().unwrap(), scale), "{text}");
            read += 1;
        }
        assert!(read > 1_000);
    }
}
