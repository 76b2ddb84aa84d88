//! The one rule for storing a value: it reaches its column unchanged, or it is refused.
//!
//! The databases convert a value to its column's type in ways of their own, which differ between
//! `COPY` and `INSERT`, and some of which lose data without an error. So each value is given its
//! column's type here first. `docs/tables.md` has the rules as a table.

use std::borrow::Cow;

use super::rejection::{Fit, Rejection};
use super::{Affinity, ColumnInfo, ColumnType, Length, number, temporal};
use crate::error::{Error, Result};
use crate::sql::Engine;
use crate::value::mismatch::shown;
use crate::value::{Decimal, Value};

/// What takes the place of a value; `None` if it fits as it is.
type Replacement = Fit<Option<Value<'static>>>;

impl ColumnInfo {
    /// Gives the value the type of this column, or says why that would change it.
    #[inline]
    pub(crate) fn fit(&self, value: &mut Value<'_>) -> Result<()> {
        match (&self.ty, &*value) {
            (_, Value::Null)
            | (ColumnType::Affinity(Affinity::Numeric), Value::Int(_))
            | (ColumnType::Affinity(Affinity::Text), Value::Text(_)) => Ok(()),
            (ColumnType::Integer(range), &Value::Int(int)) if range.contains(&int.into()) => Ok(()),
            (ColumnType::Float64 | ColumnType::Affinity(Affinity::Real), Value::Float(float))
                if float.is_finite() =>
            {
                Ok(())
            }
            (_, Value::Text(text)) if self.takes_text(text) => Ok(()),
            _ => self.convert(value),
        }
    }

    /// Whether the text plainly fits as it is. Other text may fit too.
    #[inline]
    pub(crate) fn takes_text(&self, text: &str) -> bool {
        let most = match self.ty {
            ColumnType::Text(Length::Unlimited) => usize::MAX,
            ColumnType::Text(Length::MostChars(most)) => most,
            _ => return false,
        };
        text.len() <= most && !text.as_bytes().contains(&0)
    }

    fn convert(&self, value: &mut Value<'_>) -> Result<()> {
        match fit(&self.ty, self.engine, value) {
            Ok(None) => {}
            Ok(Some(replacement)) => *value = replacement,
            Err(why) => {
                let (value, ty) = (shown(value), &self.declared);
                return Err(Error::conversion(format!("cannot store {value} as {ty}: {why}")));
            }
        }
        Ok(())
    }
}

fn fit(ty: &ColumnType, engine: Engine, value: &Value<'_>) -> Replacement {
    use ColumnType as T;
    let replaced = |value| Ok(Some(value));
    match (ty, value) {
        (_, Value::Null) | (T::Unknown, _) => Ok(None),
        (T::Affinity(affinity), _) => with_affinity(*affinity, value),
        (T::Array(element), Value::Array(items)) => array(element, engine, items).map(Some),
        (T::Array(_), Value::Text(_)) => text(engine, value),
        (T::Array(_), _) => Err(Rejection::OtherKind),

        (T::Bool, Value::Bool(_) | Value::Text(_) | Value::Json(_)) => Ok(None),
        (T::Bool, _) => match number::integer(value)? {
            bit @ (0 | 1) => replaced(Value::Bool(bit == 1)),
            _ => Err(Rejection::OutOfRange),
        },
        (T::Integer(range), _) => integer(number::integer(value)?, |int| range.contains(&int)),
        (T::Year, _) => integer(number::integer(value)?, |year| matches!(year, 0 | 1901..=2155)),
        (T::Bits(width), _) => integer(bits(value)?, |bits| bits >= 0 && bits >> width == 0),
        (T::BitString(length), _) => bit_string(value, *length),
        (T::Decimal(most_digits), _) => {
            decimal(value, engine, *most_digits).map(|d| Some(Value::Decimal(d)))
        }
        (T::Money(mark), _) => money(value, *mark),
        (T::Float32 | T::Float64 | T::RoundedFloat, _) => float(ty, engine, value),

        (T::Text(length), _) => {
            checked_text(engine, value, |text| check_length(*length, text.as_bytes()))
        }
        (T::PaddedText(most), _) => checked_text(engine, value, |text| {
            check_length(Length::MostChars(*most), text.trim_end_matches(' ').as_bytes())
        }),
        (T::Enum(labels), _) => checked_text(engine, value, |text| check_label(labels, text)),
        (T::Set(labels), _) => checked_text(engine, value, |text| match text {
            "" => Ok(()),
            _ => text.split(',').try_for_each(|item| check_label(labels, item)),
        }),
        (T::Json, Value::Bool(truth)) => replaced(Value::Text(truth.to_string().into())),
        (T::Json, Value::Array(_)) => Err(Rejection::OtherKind),
        (T::Json, _) => checked_text(engine, value, |json| match engine {
            // MySQL stores any other number as the nearest float.
            Engine::Mysql if !number::json_numbers_fit(json) => Err(Rejection::Rounded),
            Engine::Sqlite | Engine::Postgres | Engine::Mysql => Ok(()),
        }),
        (T::Uuid, Value::Bytes(bytes)) if let Ok(uuid) = (**bytes).try_into() => {
            replaced(Value::Uuid(uuid))
        }
        (T::Uuid | T::Other, _) => text(engine, value),
        (T::Bytes(length), _) => bytes(engine, value, *length),

        (T::Date | T::Timestamp | T::SessionTimestamp, Value::Text(text))
            if engine.rules().has_lenient_dates && !temporal::begins_with_year(text) =>
        {
            Err(Rejection::NoYear)
        }
        (T::Date | T::Timestamp | T::SessionTimestamp, _)
            if engine.rules().has_lenient_dates && !temporal::has_four_digit_year(value) =>
        {
            Err(Rejection::OutOfRange)
        }
        (T::Date, _) => temporal::date(value),
        (T::Time(range), _) => temporal::time(value, range),
        (T::TimeWithZone, _) => temporal::time_with_zone(value),
        (T::Timestamp, _) => temporal::timestamp(value),
        (T::Instant, _) => temporal::instant(value),
        (T::SessionTimestamp, _) => temporal::session_timestamp(value),
        (T::Interval(smallest), _) => temporal::interval(value, *smallest),
    }
}

fn array(element: &ColumnType, engine: Engine, items: &[Value<'_>]) -> Fit<Value<'static>> {
    let item = |item: &Value<'_>| match item {
        Value::Array(inner) => array(element, engine, inner),
        _ => Ok(fit(element, engine, item)?.unwrap_or_else(|| item.clone().into_owned())),
    };
    items.iter().map(item).collect::<Fit<_>>().map(Value::Array)
}

fn integer(integer: i128, is_in_range: impl Fn(i128) -> bool) -> Replacement {
    if is_in_range(integer) {
        Ok(Some(number::integer_value(integer)))
    } else {
        Err(Rejection::OutOfRange)
    }
}

/// A number, the text of a bit string, or big-endian bytes.
fn bits(value: &Value<'_>) -> Fit<i128> {
    match value {
        Value::Text(text) if text.is_empty() || text.contains(|c| c != '0' && c != '1') => {
            Err(Rejection::OtherKind)
        }
        Value::Text(text) => i128::from_str_radix(text, 2).map_err(|_| Rejection::OutOfRange),
        Value::Bytes(bytes) if bytes.len() > 8 => Err(Rejection::OutOfRange),
        Value::Bytes(bytes) => Ok(bytes.iter().fold(0, |bits, &byte| bits << 8 | i128::from(byte))),
        other => number::integer(other),
    }
}

/// A number stands for its binary digits.
fn bit_string(value: &Value<'_>, length: Length) -> Replacement {
    let width = if let Length::ExactBytes(width) = length { width } else { 0 };
    let digits = match value {
        // Other text, such as `x1F`, is for the server to read.
        Value::Text(text) if text.contains(|c| c != '0' && c != '1') => return Ok(None),
        Value::Text(text) => text.to_string(),
        other => match number::integer(other)? {
            ..0 => return Err(Rejection::OutOfRange),
            bits => format!("{bits:0width$b}"),
        },
    };
    check_length(length, digits.as_bytes()).map(|()| Some(Value::Text(digits.into())))
}

fn decimal(value: &Value<'_>, engine: Engine, most_digits: Option<i32>) -> Fit<Decimal> {
    let number = number::decimal(value)?;
    let is_too_large =
        most_digits.is_some_and(|most| number::whole_digits(&number) > most.max(0) as usize);
    if is_too_large || (engine.rules().numbers_are_finite && !number::is_finite(&number)) {
        return Err(Rejection::OutOfRange);
    }
    Ok(number)
}

/// The server reads `money` by its locale, in which a point may separate thousands.
fn money(value: &Value<'_>, mark: Option<char>) -> Replacement {
    let amount = match number::decimal(value) {
        // Text such as `$1,234.56` is the locale's own.
        Err(Rejection::NotANumber) if value.to_string().contains(|c: char| c.is_ascii_digit()) => {
            return Ok(None);
        }
        Ok(amount) if !number::is_finite(&amount) => return Err(Rejection::OutOfRange),
        other => other?,
    };
    Ok(Some(Value::Text(Cow::Owned(match mark {
        Some(mark) => amount.as_str().replace('.', mark.encode_utf8(&mut [0; 4])),
        None => number::rounded(&amount)?.to_string(),
    }))))
}

fn float(ty: &ColumnType, engine: Engine, value: &Value<'_>) -> Replacement {
    let float = match ty {
        ColumnType::Float32 => number::float32(value)?.into(),
        ColumnType::Float64 => number::float64(value)?,
        _ => number::decimal(value)?.as_str().parse().map_err(|_| Rejection::NotANumber)?,
    };
    match ty {
        _ if engine.rules().numbers_are_finite && !f64::is_finite(float) => {
            Err(Rejection::OutOfRange)
        }
        ColumnType::Float32 => Ok(Some(Value::Float32(float as f32))),
        _ => Ok(Some(Value::Float(float))),
    }
}

fn text(engine: Engine, value: &Value<'_>) -> Replacement {
    checked_text(engine, value, |_| Ok(()))
}

/// The value's text, if that passes the column's `check`.
fn checked_text(engine: Engine, value: &Value<'_>, check: impl Fn(&str) -> Fit<()>) -> Replacement {
    let text = text_of(engine, value)?;
    if !engine.rules().text_can_hold_nul && text.contains('\0') {
        return Err(Rejection::Nul);
    }
    check(&text)?;
    Ok(match value {
        Value::Text(_) | Value::Json(_) => None,
        _ => Some(Value::Text(text.into_owned().into())),
    })
}

fn text_of<'v>(engine: Engine, value: &'v Value<'_>) -> Fit<Cow<'v, str>> {
    Ok(match value {
        Value::Text(text) | Value::Json(text) => Cow::Borrowed(&**text),
        Value::Bytes(bytes) => str::from_utf8(bytes).map_err(|_| Rejection::NotUtf8)?.into(),
        Value::Bool(truth) if !engine.rules().has_booleans_and_arrays => {
            if *truth { "1" } else { "0" }.into()
        }
        Value::Array(_) if !engine.rules().has_booleans_and_arrays => {
            return Err(Rejection::OtherKind);
        }
        other => other.to_string().into(),
    })
}

fn bytes(engine: Engine, value: &Value<'_>, length: Length) -> Replacement {
    let is_for_text = matches!(length, Length::ExactBytes(36) | Length::MostBytes(36));
    let bytes = match value {
        Value::Bytes(bytes) => return check_length(length, bytes).map(|()| None),
        Value::Uuid(uuid) if !is_for_text => uuid.to_vec(),
        Value::Array(_) => return Err(Rejection::OtherKind),
        other => text_of(engine, other)?.into_owned().into_bytes(),
    };
    check_length(length, &bytes).map(|()| Some(Value::Bytes(bytes.into())))
}

fn check_length(length: Length, bytes: &[u8]) -> Fit<()> {
    let is_char_start = |byte: &&u8| **byte & 0xc0 != 0x80;
    let fits = match length {
        Length::Unlimited => true,
        Length::MostChars(most) => {
            bytes.len() <= most || bytes.iter().filter(is_char_start).count() <= most
        }
        Length::ExactBytes(exact) if bytes.len() < exact => return Err(Rejection::TooShort),
        Length::MostBytes(most) | Length::ExactBytes(most) => bytes.len() <= most,
        Length::OneByte => {
            matches!(bytes, [] | [_] | [b'\\', b'0'..=b'3', b'0'..=b'7', b'0'..=b'7'])
        }
    };
    if fits { Ok(()) } else { Err(Rejection::TooLong) }
}

/// MySQL would take other text for a label's number, or for a label in another case.
fn check_label(labels: &[String], text: &str) -> Fit<()> {
    // The catalog shows a `?` for each character that takes four bytes.
    let as_listed = || text.chars().map(|c| if c.len_utf8() == 4 { '?' } else { c });
    let is_it = |label: &String| label == text || label.chars().eq(as_listed());
    if labels.iter().any(is_it) { Ok(()) } else { Err(Rejection::NotALabel) }
}

/// SQLite keeps a value that it cannot convert, so only what it would convert with a loss is
/// refused.
fn with_affinity(affinity: Affinity, value: &Value<'_>) -> Replacement {
    use Affinity::{Blob, Numeric, NumericByDefault, Real, Text};
    match (affinity, value) {
        (_, Value::Array(_)) => Err(Rejection::OtherKind),
        (_, Value::Float(float)) if float.is_nan() => Err(Rejection::NotANumber),
        (_, Value::Float32(_)) => {
            let float = Value::Float(number::float64(value)?);
            Ok(with_affinity(affinity, &float)?.or(Some(float)))
        }
        // SQLite would write only 15 digits.
        (Text, Value::Float(float)) if float.is_finite() => {
            Ok(Some(Value::Text(ryu::Buffer::new().format(*float).to_owned().into())))
        }
        (Text, Value::UInt(_)) => Ok(Some(Value::Text(value.to_string().into()))),
        (Blob, Value::Uuid(uuid)) => Ok(Some(Value::Bytes(uuid.to_vec().into()))),
        (Real, Value::Int(_) | Value::UInt(_)) => Ok(Some(Value::Float(number::float64(value)?))),
        (_, Value::UInt(_)) => Err(Rejection::OutOfRange),
        (
            Real | Numeric | NumericByDefault,
            Value::Decimal(_) | Value::Text(_) | Value::Json(_),
        ) => {
            let Some(number) = number::decimal(value).ok().filter(number::is_finite) else {
                return Ok(None);
            };
            let stored = match number::integer(value).map(i64::try_from) {
                Ok(Ok(int)) if affinity != Real => Value::Int(int),
                _ => Value::Float(number::float64(&Value::Decimal(number))?),
            };
            let is_text = affinity == NumericByDefault && !matches!(value, Value::Decimal(_));
            if is_text && stored.to_string() != value.to_string() {
                return Err(Rejection::BecomesNumber);
            }
            Ok(Some(stored))
        }
        _ => Ok(None),
    }
}
