//! Numbers as people write them: `1,234.50`, `1.234,50 €`, `(12)`.

use compact_str::CompactString;

use super::unreadable;
use crate::error::{Error, Result};
use crate::value::{Value, ValueKind};

/// What stands between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DecimalMark {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

const CURRENCIES: [char; 5] = ['$', '€', '£', '¥', '₹'];
const CURRENCY_CODES: &str = "AED ARS AUD BGN BRL CAD CHF CLP CNY COP CZK DKK EUR GBP HKD HUF IDR ILS INR ISK JPY KRW \
    MXN MYR NOK NZD PHP PLN RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR kr zł Kč";
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

pub(super) fn parse(
    text: &str,
    wanted: ValueKind,
    mark: Option<DecimalMark>,
) -> Result<Value<'static>> {
    let is_integer = matches!(wanted, ValueKind::Int | ValueKind::UInt);
    if is_integer && let Ok(int) = text.parse() {
        return Ok(Value::Int(int));
    }
    let is_simple = || {
        text.len() < 40
            && text
                .trim_start_matches('-')
                .bytes()
                .all(|byte| byte.is_ascii_digit() || byte == b'.')
    };
    if wanted == ValueKind::Float
        && mark == Some(DecimalMark::Point)
        && is_simple()
        && let Ok(float) = text.parse()
    {
        return Ok(Value::Float(float));
    }
    let plain = match not_finite(text) {
        Some(word) => word.into(),
        None if is_accounting_zero(text) => "0".into(),
        None => choose(text, is_integer, mark)?,
    };
    let in_range = |float: f64| {
        let mantissa = plain.split(['e', 'E']).next().unwrap_or_default();
        float.is_finite() && float != 0.0 || !mantissa.contains(|c| matches!(c, '1'..='9'))
    };
    let value = match wanted {
        ValueKind::Float => plain.parse().ok().filter(|float| in_range(*float)).map(Value::Float),
        ValueKind::Float32 => {
            plain.parse().ok().filter(|float: &f32| in_range((*float).into())).map(Value::Float32)
        }
        // A spreadsheet that shows a long identifier as 1.23457E+11 also saves it so.
        _ if is_integer && plain.contains(['e', 'E']) => {
            return Err(unreadable(text, "an integer with all its digits"));
        }
        _ => plain.parse().ok().map(Value::Decimal),
    };
    value.ok_or_else(|| unreadable(text, "a number within the range of its type"))
}

/// A spreadsheet's accounting format shows zero as a dash beside the currency.
fn is_accounting_zero(text: &str) -> bool {
    text != "-" && bare(text) == "-"
}

fn not_finite(text: &str) -> Option<&'static str> {
    let (negative, word) = text.strip_prefix('-').map_or((false, text), |word| (true, word));
    if word.eq_ignore_ascii_case("inf") || word.eq_ignore_ascii_case("infinity") {
        return Some(if negative { "-Infinity" } else { "Infinity" });
    }
    text.eq_ignore_ascii_case("nan").then_some("NaN")
}

fn choose(text: &str, is_integer: bool, mark: Option<DecimalMark>) -> Result<CompactString> {
    if let Some(plain) = mark.and_then(|mark| plain(text, mark)) {
        return Ok(plain);
    }
    match (mark, plain(text, DecimalMark::Point), plain(text, DecimalMark::Comma)) {
        (_, None, None) => Err(unreadable(text, "a number")),
        (Some(mark), ..) => Err(Error::conversion(format!(
            "found {text:?} in a column that is read with DecimalMark::{mark:?}; correct it, or \
             set Csv::decimal_mark"
        ))),
        (None, Some(point), Some(comma)) if point != comma => {
            // Only one reading of `1,500` is an integer, but both of `1,000` are.
            if is_integer && !point.ends_with("000") {
                return Ok(if point.contains('.') { comma } else { point });
            }
            Err(Error::conversion(format!(
                "{text:?} is ambiguous: it may be {point} or {comma}; set Csv::decimal_mark"
            )))
        }
        (None, Some(plain), _) | (None, _, Some(plain)) => Ok(plain),
    }
}

/// The mark, if the text is a number with only one of them.
pub(super) fn evidence(text: &str) -> Option<DecimalMark> {
    match (plain(text, DecimalMark::Point), plain(text, DecimalMark::Comma)) {
        (Some(_), None) => Some(DecimalMark::Point),
        (None, Some(_)) => Some(DecimalMark::Comma),
        _ => None,
    }
}

/// Whether the text is one number with a decimal point, and another with a decimal comma.
pub(super) fn is_ambiguous(text: &str) -> bool {
    plain(text, DecimalMark::Point)
        .zip(plain(text, DecimalMark::Comma))
        .is_some_and(|(a, b)| a != b)
}

pub(super) fn is_grouped_by_commas(text: &str) -> bool {
    text.contains(',') && plain(text, DecimalMark::Point).is_some()
}

/// The mark that goes with an amount's currency, where its users agree on one.
pub(super) fn mark_of_currency(text: &str) -> Option<DecimalMark> {
    let text = text.trim_start_matches(['-', '(']).trim_end_matches(')');
    if text.starts_with("R$")
        || text.ends_with('€')
        || (text.starts_with('€') && text.contains('.'))
    {
        Some(DecimalMark::Comma)
    } else {
        (text.starts_with(CURRENCIES) && text.contains(',')).then_some(DecimalMark::Point)
    }
}

pub(super) fn is_number(text: &str) -> bool {
    plain(text, DecimalMark::Point).or_else(|| plain(text, DecimalMark::Comma)).is_some()
}

/// The number as Rust reads it, if it is one with this mark.
fn plain(text: &str, mark: DecimalMark) -> Option<CompactString> {
    let (mark, grouper) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let (negative, unsigned) = split_sign(text);
    let (mantissa, exponent) =
        unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    let has_digits = !whole.is_empty() || !fraction.is_empty();
    let valid_exponent = exponent.is_empty() || exponent[1..].parse::<i32>().is_ok();
    if !(has_digits && valid_exponent && all_digits(fraction)) {
        return None;
    }
    let mut plain = CompactString::const_new(if negative { "-" } else { "" });
    match whole.chars().find(|c| !c.is_ascii_digit()) {
        None => plain.push_str(whole),
        Some(spacer) => {
            let allowed = exponent.is_empty() && (spacer == grouper || SPACERS.contains(&spacer));
            if !(allowed && is_grouped(whole, spacer)) {
                return None;
            }
            plain.extend(whole.split(spacer));
        }
    }
    if !fraction.is_empty() {
        plain.push('.');
        plain.push_str(fraction);
    }
    plain.push_str(exponent);
    Some(plain)
}

/// Takes off the sign, in any of the forms that accountants use, and a currency symbol.
fn split_sign(text: &str) -> (bool, &str) {
    let is_digit = |c: char| c.is_ascii_digit();
    if text.starts_with(is_digit) && text.ends_with(is_digit) {
        return (false, text);
    }
    let text = bare(text);
    let negative = (text.strip_prefix(['-', '−']))
        .or_else(|| text.strip_suffix('-'))
        .or_else(|| text.strip_prefix('(')?.strip_suffix(')'));
    (negative.is_some(), bare(negative.or(text.strip_prefix('+')).unwrap_or(text)))
}

/// Takes off a currency's symbol or code.
fn bare(text: &str) -> &str {
    let before = text.strip_prefix(CURRENCIES).or(text.strip_prefix("R$"));
    // Without the space, `USD100` may as well be a product's code.
    let is_code =
        |word: &str| word.len() <= 3 && CURRENCY_CODES.split(' ').any(|code| code == word);
    let first =
        || text.split_once([' ', '\u{a0}']).filter(|(code, _)| is_code(code)).map(|(_, rest)| rest);
    let last = || {
        text.rsplit_once([' ', '\u{a0}']).filter(|(_, code)| is_code(code)).map(|(rest, _)| rest)
    };
    before.or(text.strip_suffix(CURRENCIES)).or_else(first).or_else(last).unwrap_or(text).trim()
}

fn all_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// `1,234,567`, or `12,34,567` as in India.
fn is_grouped(whole: &str, spacer: char) -> bool {
    let mut groups = whole.split(spacer);
    let (Some(first), Some(last)) = (groups.next(), groups.next_back()) else { return false };
    let sized = |size| first.len() <= size && groups.clone().all(|group| group.len() == size);
    first.starts_with(|c| matches!(c, '1'..='9'))
        && last.len() == 3
        && (sized(3) || spacer == ',' && sized(2))
        && whole.split(spacer).all(all_digits)
}
