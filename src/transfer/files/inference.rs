//! The type of a new table's column, from all values that a file has for it.

use super::FileFormat;
use crate::column::Column;
use crate::error::Result;
use crate::row::Row;
use crate::value::{Decimal, Value, ValueKind as Kind, parse};

/// A float holds every decimal of this many digits.
const FLOAT_DIGITS: usize = 15;

pub(super) struct Guess {
    pub(super) name: String,
    /// The type that the file declares.
    declared: Option<String>,
    /// It is `Any` until there has been a value.
    kind: Kind,
    numbers: Numbers,
    /// Why the column is text, if an option would change that.
    warning: Option<String>,
}

#[derive(Default)]
struct Numbers {
    /// The most digits before and after the point.
    digits: (usize, usize),
    needs_float: bool,
    exceeds_float: bool,
    /// Whether a value could be nothing but a number, as `1E5`, `Nan` and `555 123 456` could.
    is_certain: bool,
    /// The currency of the first amount that has one.
    currency: Option<String>,
}

impl Guess {
    pub(super) fn new(name: String, column: &Column) -> Self {
        let declared = (column.kind() != Kind::Any).then(|| declared_type(column));
        Self { name, declared, kind: Kind::Any, numbers: Numbers::default(), warning: None }
    }

    pub(super) fn add(&mut self, row: &Row<'_>, index: usize, format: FileFormat, is_exact: bool) {
        if self.kind == Kind::Text {
            return;
        }
        // A malformed row fails later, where it can be skipped.
        let Ok(value) = row.value(index) else { return };
        let is_typed = matches!(format, FileFormat::Json | FileFormat::JsonLines);
        let kind = match &value {
            Value::Null => return,
            Value::Text(text)
                if text.trim().is_empty() && !is_exact && format == FileFormat::Csv =>
            {
                return;
            }
            Value::Text(text) => {
                self.kind_of_text(text, is_typed, is_exact, |kind| row.view.value(index, kind))
            }
            Value::Bool(_) => Kind::Bool,
            Value::Bytes(_) => Kind::Bytes,
            Value::Json(_) => Kind::Json,
            number => self.numbers.add(&number.to_string(), number),
        };
        self.kind = match (self.kind, kind) {
            (Kind::Any, new) => new,
            (old, new) if old == new => old,
            (Kind::Int | Kind::Decimal, Kind::Int | Kind::Decimal) => Kind::Decimal,
            (Kind::Date | Kind::Timestamp, Kind::Date | Kind::Timestamp) => Kind::Timestamp,
            _ => Kind::Text,
        };
    }

    fn kind_of_text<'v>(
        &mut self,
        text: &str,
        is_typed: bool,
        is_exact: bool,
        read: impl Fn(Kind) -> Result<Value<'v>>,
    ) -> Kind {
        let is_padded = is_exact && text.trim() != text;
        let (text, mut hint) = (text.trim(), None);
        let mut read = |kind| {
            read(kind)
                .map_err(|error| {
                    hint = hint
                        .take()
                        .or(Some(error).filter(|error| error.message().contains("Csv::")))
                })
                .ok()
        };
        let has_micros = |nanos: i64| nanos % 1000 == 0;
        let digits = text.trim_start_matches(|c: char| !c.is_ascii_digit() && c != '.' && c != ',');
        // In `007` and `+49` the spelling counts.
        let is_code =
            text.starts_with('+') || matches!(digits.as_bytes(), [b'0', b'0'..=b'9' | b' ', ..]);
        let kind = if text.is_empty() || is_padded {
            Kind::Text
        } else if !is_typed
            && !is_code
            && let Some(number @ (Value::Int(_) | Value::Decimal(_))) =
                text.parse().map(Value::Int).ok().or_else(|| read(Kind::Decimal))
        {
            self.numbers.add(text, &number)
        } else if !is_typed && ["true", "false"].iter().any(|word| word.eq_ignore_ascii_case(text))
        {
            Kind::Bool
        } else if parse::uuid(text.as_bytes())
            .is_some_and(|uuid| Value::Uuid(uuid).to_string() == text)
        {
            Kind::Uuid
        } else if is_exact
            && text.starts_with("\\x")
            && matches!(read(Kind::Bytes), Some(Value::Bytes(bytes)) if bytes.len() * 2 + 2 == text.len())
        {
            Kind::Bytes
        } else {
            let moment = match read(Kind::TimestampTz)
                .filter(|_| !text.bytes().all(|byte| byte.is_ascii_digit()))
            {
                Some(Value::Null) => return self.kind,
                Some(Value::Date(date)) => Some((Kind::Date, date, 0)),
                Some(Value::Timestamp(at)) => Some((Kind::Timestamp, at.date(), at.time().nanos())),
                Some(Value::TimestampTz(at)) => {
                    Some((Kind::TimestampTz, at.date(), at.time().nanos()))
                }
                _ => parse::timestamp(text).map(|(at, has_zone)| {
                    let kind = if has_zone {
                        Kind::TimestampTz
                    } else if text.contains(':') {
                        Kind::Timestamp
                    } else {
                        Kind::Date
                    };
                    (kind, at.date(), at.time().nanos())
                }),
            };
            // Without its seconds, `12:30` may as well be minutes or a score.
            let time =
                text.parse::<crate::value::Time>().ok().filter(|_| text.matches(':').count() == 2);
            match (moment, time) {
                (Some((kind, date, nanos)), _)
                    if has_micros(nanos) && (1..=9999).contains(&date.ymd().0) =>
                {
                    kind
                }
                (_, Some(time))
                    if has_micros(time.nanos())
                        && (0..86_400_000_000_000).contains(&time.nanos()) =>
                {
                    Kind::Time
                }
                _ => Kind::Text,
            }
        };
        let hint = hint.filter(|error| {
            kind == Kind::Text && (self.kind != Kind::Any || error.message().contains("ambiguous"))
        });
        self.warning =
            hint.map(|error| format!("the column {:?} is text, since {error}", self.name));
        kind
    }

    pub(super) fn into_warning(self) -> Option<String> {
        let is_number = matches!(self.kind, Kind::Int | Kind::Decimal) && self.numbers.is_certain;
        let dropped =
            |sign| format!("the column {:?} holds its amounts without their {sign:?}", self.name);
        self.numbers.currency.filter(|_| is_number).map(dropped).or(self.warning)
    }

    /// The type as PostgreSQL spells it.
    pub(super) fn declared(&self) -> String {
        let Numbers { digits: (whole, scale), needs_float, exceeds_float, is_certain, .. } =
            self.numbers;
        match self.kind {
            _ if let Some(declared) = &self.declared => declared.clone(),
            Kind::Int | Kind::Decimal if !is_certain => "text".into(),
            Kind::Decimal if !needs_float && whole + scale <= FLOAT_DIGITS => {
                format!("numeric({FLOAT_DIGITS},{scale})")
            }
            Kind::Decimal if !exceeds_float && (needs_float || scale > 0) => {
                "double precision".into()
            }
            Kind::Decimal if !needs_float && whole + scale <= 1000 => {
                format!("numeric({},{scale})", whole + scale)
            }
            kind => type_of(kind).into(),
        }
    }
}

impl Numbers {
    /// Gives `Text` for an amount in another currency than the ones before.
    fn add(&mut self, text: &str, number: &Value<'_>) -> Kind {
        if let Value::Int(integer) = number {
            self.is_certain = true;
            self.exceeds_float |= integer.unsigned_abs() > 1 << 53;
            self.digits.0 = self.digits.0.max(text.trim_start_matches('-').len());
            return Kind::Int;
        }
        let Ok(decimal) = Decimal::read::<()>(number) else { return Kind::Text };
        let unsigned = decimal.as_str().trim_start_matches('-');
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let is_word = !unsigned.starts_with(|c: char| c.is_ascii_digit());
        let has_exponent = text
            .as_bytes()
            .windows(2)
            .any(|pair| pair[0].is_ascii_digit() && pair[1].eq_ignore_ascii_case(&b'e'));
        let digits = unsigned.trim_matches(['0', '.']);
        self.digits = (self.digits.0.max(whole.len()), self.digits.1.max(fraction.len()));
        self.needs_float |= is_word || has_exponent;
        self.exceeds_float |= digits.len() > FLOAT_DIGITS
            && !unsigned
                .parse::<f64>()
                .is_ok_and(|float| float.to_string().trim_matches(['0', '.']) == digits);
        self.is_certain |=
            text.contains(['.', ',']) || !(is_word || has_exponent || text.contains(' '));
        let currency = String::from_iter(
            text.chars()
                .filter(|c| !c.is_ascii_digit() && !c.is_whitespace() && !".,'’-−()".contains(*c)),
        );
        if !currency.is_empty()
            && !is_word
            && !has_exponent
            && *self.currency.get_or_insert_with(|| currency.clone()) != currency
        {
            Kind::Text
        } else if fraction.is_empty()
            && !self.needs_float
            && decimal.as_str().parse::<i64>().is_ok()
        {
            Kind::Int
        } else {
            Kind::Decimal
        }
    }
}

fn type_of(kind: Kind) -> &'static str {
    match kind {
        Kind::Bool => "boolean",
        Kind::Int => "bigint",
        Kind::UInt => "numeric(20,0)",
        Kind::Float32 => "real",
        Kind::Float => "double precision",
        Kind::Bytes => "bytea",
        Kind::Json => "json",
        Kind::Uuid => "uuid",
        Kind::Date => "date",
        Kind::Time => "time without time zone",
        Kind::Timestamp => "timestamp without time zone",
        Kind::TimestampTz => "timestamp with time zone",
        Kind::Interval => "interval",
        Kind::Any | Kind::Text | Kind::Decimal | Kind::Array => "text",
    }
}

/// The type for a column of Parquet.
fn declared_type(column: &Column) -> String {
    let scalar = match (column.type_name(), column.digits()) {
        ("Int8" | "Int16" | "UInt8", _) => "smallint".into(),
        ("Int32" | "UInt16", _) => "integer".into(),
        (_, Some((precision, scale @ ..0))) => {
            format!("numeric({},0)", precision + scale.unsigned_abs())
        }
        (_, Some((precision, scale))) => format!("numeric({precision},{scale})"),
        _ => type_of(column.element_kind().unwrap_or(column.kind())).into(),
    };
    match column.element_kind() {
        Some(Kind::Json) => "json".into(),
        Some(_) => scalar + "[]",
        None => scalar,
    }
}
