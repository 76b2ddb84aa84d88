//! What a column really holds, for a type that does not tell.

use super::{ColumnInfo, ColumnType, number, split_type};
use crate::row::Row;
use crate::value::json;
use crate::value::{Time, Value, ValueKind, parse};

/// The largest integer up to which a float holds every one.
const EXACT_IN_FLOAT: i128 = 1 << 53;

/// The values that have been seen in a column.
#[derive(Clone, Debug)]
pub(crate) struct Profile {
    /// What the column's declared type suggests, while no value speaks against it.
    pub(super) hint: Option<Hint>,
    /// The least and the greatest integer.
    pub(super) integers: Option<(i128, i128)>,
    pub(super) has_floats: bool,
    pub(super) has_text: bool,
    pub(super) has_bytes: bool,
    /// Whether a timestamp has an offset.
    pub(super) has_zones: bool,
    /// The most characters of a text, or bytes of a blob.
    pub(super) longest: usize,
    /// The most digits before and after the point, which are counted only for [`Hint::Decimal`].
    pub(super) digits: (usize, usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Hint {
    Bool,
    Decimal,
    Date,
    Time,
    Timestamp,
    Json,
    /// A document whose numbers MySQL keeps.
    MysqlJson,
    Uuid,
}

impl Profile {
    pub(crate) fn new(column: &ColumnInfo) -> Self {
        let name = split_type(&column.declared).0.to_ascii_uppercase();
        let hint = match (&column.ty, name.split(' ').next().unwrap_or_default()) {
            (ColumnType::Decimal(_), _) => Some(Hint::Decimal),
            (ColumnType::Json | ColumnType::Array(_), _) => Some(Hint::MysqlJson),
            (ColumnType::Affinity(_), name) => match name {
                "BOOL" | "BOOLEAN" => Some(Hint::Bool),
                "DEC" | "DECIMAL" | "NUMERIC" | "MONEY" => Some(Hint::Decimal),
                "DATE" => Some(Hint::Date),
                "TIME" => Some(Hint::Time),
                "DATETIME" | "TIMESTAMP" | "TIMESTAMPTZ" => Some(Hint::Timestamp),
                "JSON" | "JSONB" => Some(Hint::Json),
                "UUID" => Some(Hint::Uuid),
                _ => None,
            },
            _ => None,
        };
        let (integers, has_floats, has_text, has_bytes, has_zones, longest, digits) =
            Default::default();
        Self { hint, integers, has_floats, has_text, has_bytes, has_zones, longest, digits }
    }

    /// A value that cannot be read is passed over. It fails later, where its key is known.
    #[inline]
    pub(crate) fn add_from(&mut self, row: &Row<'_>, index: usize) {
        match (self.hint, row.columns()[index].kind()) {
            (None, ValueKind::Int) if let Some(integer) = row.view.int(index) => {
                self.add_integer(integer.into())
            }
            (None, ValueKind::Float) if row.view.float(index).is_some() => self.has_floats = true,
            (None, ValueKind::Text) if let Some(text) = row.view.text(index) => self.add_text(text),
            _ => row.value(index).iter().for_each(|value| self.add(value)),
        }
    }

    /// Adds what has been seen in other rows of the column.
    pub(crate) fn merge(&mut self, other: Self) {
        self.hint = self
            .hint
            .zip(other.hint)
            .map(|(own, other)| if own == Hint::Date { other } else { own });
        other
            .integers
            .into_iter()
            .flat_map(|(least, most)| [least, most])
            .for_each(|n| self.add_integer(n));
        self.has_floats |= other.has_floats;
        self.has_text |= other.has_text;
        self.has_bytes |= other.has_bytes;
        self.has_zones |= other.has_zones;
        self.longest = self.longest.max(other.longest);
        self.digits = (self.digits.0.max(other.digits.0), self.digits.1.max(other.digits.1));
    }

    fn add(&mut self, value: &Value<'_>) {
        match *value {
            Value::Null => return,
            Value::Int(integer) => self.add_integer(integer.into()),
            Value::UInt(integer) => self.add_integer(integer.into()),
            Value::Float(_) | Value::Float32(_) | Value::Decimal(_) => self.has_floats = true,
            Value::Text(ref text) | Value::Json(ref text) => self.add_text(text),
            Value::Bytes(ref bytes) => {
                (self.has_bytes, self.longest) = (true, self.longest.max(bytes.len()));
            }
            ref other => self.add_text(&other.to_string()),
        }
        if let Some(hint) = self.hint {
            self.hint = self.hint_after(hint, value);
        }
    }

    #[inline]
    fn add_integer(&mut self, integer: i128) {
        let (least, greatest) = self.integers.unwrap_or((integer, integer));
        self.integers = Some((least.min(integer), greatest.max(integer)));
    }

    #[inline]
    fn add_text(&mut self, text: &str) {
        self.has_text = true;
        if text.len() > self.longest {
            self.longest = self.longest.max(text.chars().count());
        }
    }

    fn hint_after(&mut self, hint: Hint, value: &Value<'_>) -> Option<Hint> {
        let has_whole_micros = |time: Time| time.nanos() % 1000 == 0;
        match (hint, value) {
            (Hint::Bool, Value::Int(0 | 1)) => Some(hint),
            (Hint::Decimal, Value::Int(_) | Value::Float(_) | Value::Decimal(_)) => {
                let number = number::decimal(value).ok().filter(number::is_finite)?;
                let fraction =
                    number.as_str().split_once('.').map_or(0, |(_, digits)| digits.len());
                let whole = number::whole_digits(&number);
                self.digits = (self.digits.0.max(whole), self.digits.1.max(fraction));
                Some(hint)
            }
            (Hint::Date | Hint::Timestamp, Value::Text(text)) => {
                let (at, has_zone) = parse::timestamp(text)?;
                self.has_zones |= has_zone;
                let fits = (1..=9999).contains(&at.date().ymd().0) && has_whole_micros(at.time());
                fits.then_some(if text.contains(':') { Hint::Timestamp } else { hint })
            }
            (Hint::Time, Value::Text(text)) => {
                let time = text.parse().ok().filter(|time| has_whole_micros(*time))?;
                (0..86_400_000_000_000).contains(&time.nanos()).then_some(hint)
            }
            (Hint::Json, Value::Text(text)) => json::is_valid(text).then_some(hint),
            (Hint::MysqlJson, Value::Array(items)) => {
                number::json_numbers_fit(&json::from_array(items)).then_some(hint)
            }
            (Hint::MysqlJson, Value::Json(text)) => number::json_numbers_fit(text).then_some(hint),
            (Hint::Uuid, Value::Text(text)) => {
                (Value::Uuid(parse::uuid(text.as_bytes())?).to_string() == *text).then_some(hint)
            }
            _ => None,
        }
    }

    pub(super) fn fits_mysql_json(&self) -> bool {
        self.hint == Some(Hint::MysqlJson)
    }

    pub(super) fn integers_are_signed(&self) -> bool {
        self.integers.is_none_or(|(_, most)| most <= i64::MAX.into())
    }

    pub(super) fn integers_fit_a_float(&self) -> bool {
        self.integers.is_none_or(|(least, most)| -least <= EXACT_IN_FLOAT && most <= EXACT_IN_FLOAT)
    }
}
