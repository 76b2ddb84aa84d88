//! A value as a number of some column's type, if that is the same number.

use compact_str::{CompactString, ToCompactString, format_compact};

use super::rejection::{Fit, Rejection};
use crate::value::{Decimal, FromValue, Value};

/// Any number, a boolean, or a number's text. A float stands for its shortest digits.
pub(super) fn decimal(value: &Value<'_>) -> Fit<Decimal> {
    match value {
        Value::Bool(truth) => Ok(Decimal::from_digits(if *truth { "1" } else { "0" })),
        Value::Text(text) | Value::Json(text) => match text.trim().to_ascii_lowercase().as_str() {
            "nan" => Ok(Decimal::from_digits("NaN")),
            "inf" | "+inf" | "infinity" | "+infinity" => Ok(Decimal::from_digits("Infinity")),
            "-inf" | "-infinity" => Ok(Decimal::from_digits("-Infinity")),
            text => text.parse().map_err(|_| Rejection::NotANumber),
        },
        other => Decimal::read::<Decimal>(other).map_err(|_| Rejection::OtherKind),
    }
}

pub(super) fn integer(value: &Value<'_>) -> Fit<i128> {
    let digits;
    let number = match value {
        Value::Float32(_) | Value::Float(_) | Value::Int(_) => value,
        other => {
            digits = Value::Decimal(decimal(other)?);
            &digits
        }
    };
    i128::from_value(number.borrowed()).map_err(|_| {
        let is_whole = decimal(number).is_ok_and(|number| !number.as_str().contains('.'));
        if is_whole { Rejection::OutOfRange } else { Rejection::Fraction }
    })
}

/// The value of an integer that is known to fit 64 bits.
pub(super) fn integer_value(integer: i128) -> Value<'static> {
    i64::try_from(integer).map_or(Value::UInt(integer as u64), Value::Int)
}

pub(super) fn is_finite(number: &Decimal) -> bool {
    number.as_str().ends_with(|last: char| last.is_ascii_digit())
}

/// How many digits stand before the point, not counting a lone zero.
pub(super) fn whole_digits(number: &Decimal) -> usize {
    let unsigned = number.as_str().trim_start_matches(['-', '0']);
    unsigned.bytes().take_while(u8::is_ascii_digit).count()
}

/// The number rounded to a whole one, half away from zero.
pub(super) fn rounded(number: &Decimal) -> Fit<i128> {
    let (whole, fraction) = number.as_str().split_once('.').unwrap_or((number.as_str(), ""));
    let away = if whole.starts_with('-') { -1 } else { 1 };
    let whole: i64 = whole.parse().map_err(|_| Rejection::OutOfRange)?;
    Ok(i128::from(whole) + if fraction >= "5" { away } else { 0 })
}

pub(super) fn float64(value: &Value<'_>) -> Fit<f64> {
    match *value {
        Value::Float(float) => Ok(float),
        // Widening the bits would turn 9.8 into 9.800000190734863.
        Value::Float32(float) => {
            Ok(ryu::Buffer::new().format(float).parse().unwrap_or(float.into()))
        }
        _ => nearest(value, |digits| digits.parse().ok()),
    }
}

pub(super) fn float32(value: &Value<'_>) -> Fit<f32> {
    match *value {
        Value::Float32(float) => Ok(float),
        Value::Float(float) if f64::from(float as f32) == float => Ok(float as f32),
        _ => nearest(value, |digits| digits.parse::<f32>().ok().map(f64::from))
            .map(|float| float as f32),
    }
}

/// The nearest float, if that loses none of the digits that the value has. An integer must be
/// held exactly.
fn nearest(value: &Value<'_>, parse: fn(&str) -> Option<f64>) -> Fit<f64> {
    let number = decimal(value)?;
    let mut float = parse(number.as_str()).ok_or(Rejection::NotANumber)?;
    let given = significant(number.as_str());
    let is_kept = match *value {
        Value::Int(_) | Value::UInt(_) => (float as i128).to_compact_string() == number.as_str(),
        _ if given.is_empty() => {
            // A decimal has no negative zero.
            if matches!(value, Value::Text(text) if text.trim_start().starts_with('-'))
                && float == 0.0
            {
                float = -0.0;
            }
            true
        }
        _ if float.is_infinite() || float == 0.0 => return Err(Rejection::OutOfRange),
        // No float has more than 767 digits.
        _ if given.len() > 767 => false,
        _ => {
            let printed = format_compact!("{float:.*e}", given.len() - 1);
            // At a power of two, the shortest digits need not be the nearest of their length.
            let shortest = [format_compact!("{float:e}"), format_compact!("{:e}", float as f32)];
            let is_given = |text: &CompactString| {
                significant(text.split('e').next().unwrap_or_default()) == given
            };
            is_given(&printed) || shortest.iter().any(is_given)
        }
    };
    if is_kept { Ok(float) } else { Err(Rejection::Rounded) }
}

/// The digits without the zeros at either end.
fn significant(number: &str) -> CompactString {
    let digits: CompactString = number.chars().filter(char::is_ascii_digit).collect();
    digits.trim_matches('0').into()
}

/// Whether each number in a JSON text is a 64-bit integer, or a float that MySQL reads exactly.
pub(super) fn json_numbers_fit(json: &str) -> bool {
    let mut rest = json;
    while let Some(at) = rest.find(|c: char| c == '"' || c == '-' || c.is_ascii_digit()) {
        rest = &rest[at..];
        let end = if rest.starts_with('"') {
            let mut is_escaped = true;
            let closes = |c| {
                let closes = c == '"' && !is_escaped;
                is_escaped = c == '\\' && !is_escaped;
                closes
            };
            rest.find(closes).map_or(rest.len(), |quote| quote + 1)
        } else {
            let end = rest.find(|c| !"+-.eE0123456789".contains(c)).unwrap_or(rest.len());
            let number = &rest[..end];
            let is_integer = number.parse::<i64>().is_ok() || number.parse::<u64>().is_ok();
            let is_misread = || match float64(&Value::Text(number.into())) {
                Ok(float) => read_by_mysql(number) != float.abs(),
                Err(why) => matches!(why, Rejection::Rounded | Rejection::OutOfRange),
            };
            if !is_integer && is_misread() {
                return false;
            }
            end
        };
        rest = &rest[end..];
    }
    true
}

/// The size of a number in JSON as MySQL reads it. It gathers up to 17 digits in a float, and scales
/// that by a power of ten. Each of those steps can round.
fn read_by_mysql(number: &str) -> f64 {
    let unsigned = number.trim_start_matches('-');
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let (mut power, mut count) =
        (exponent.parse::<i32>().unwrap_or(0), whole.len().saturating_sub(1));
    let Ok(mut exact) = whole.parse::<u64>() else { return f64::NAN };
    let mut digits = fraction.bytes().map(|digit| digit.wrapping_sub(b'0')).peekable();
    while let Some(digit) = digits.next_if(|_| exact < 1 << 53) {
        exact = exact * 10 + u64::from(digit);
        (power, count) = (power.saturating_sub(1), count + usize::from(exact != 0));
    }
    let mut float = exact as f64;
    for digit in digits.take(17_usize.saturating_sub(count)) {
        (float, power) = (float * 10.0 + f64::from(digit), power.saturating_sub(1));
    }
    let ten_to = |power: u32| format_compact!("1e{power}").parse().unwrap_or(f64::NAN);
    if power < 0 {
        float / ten_to(power.unsigned_abs())
    } else {
        float * ten_to(power.unsigned_abs())
    }
}
