//! Which type stands for which in another engine. `docs/transfer.md` has this as a table.

use super::profile::{Hint, Profile};
use super::{Affinity, ColumnInfo, ColumnType, Length, split_type};
use crate::sql::Engine;

/// A float holds every decimal of this many digits.
const FLOAT_DIGITS: usize = 15;
/// The most digits of a `DECIMAL` on MySQL, and the most of them after the point.
const MYSQL_DIGITS: (usize, usize) = (65, 30);

/// The values that a column must hold, in terms that all engines share.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Portable {
    Bool,
    /// Holds the bits of the narrowest signed integer that will do.
    Integer(u32),
    /// Holds the digits before and after the point, if they are limited.
    Decimal(Option<(usize, usize)>),
    Float32,
    Float64,
    /// Holds the most characters, if they are limited.
    Text(Option<usize>),
    Bytes(Option<usize>),
    Bits(usize),
    /// JSON in which the order of keys and the spaces do not count.
    Document,
    /// JSON whose text counts.
    JsonText,
    Uuid,
    Date,
    /// This and the following hold the digits of a second.
    TimeOfDay(i32),
    Duration(i32),
    Timestamp(i32),
    Instant(i32),
}

impl Portable {
    pub(super) fn of(column: &ColumnInfo, profile: Option<&Profile>) -> Self {
        use ColumnType as T;
        let scale = column.scale.unwrap_or(6);
        match &column.ty {
            T::Affinity(affinity) => {
                let empty = Profile::new(column);
                Self::of_values(&column.declared, *affinity, profile.unwrap_or(&empty))
            }
            T::Bool => Self::Bool,
            T::Integer(range) => match 129 - range.end().leading_zeros() {
                bits @ ..=64 => Self::Integer(bits),
                _ => Self::Decimal(Some((20, 0))),
            },
            T::Year => Self::Integer(16),
            T::Decimal(Some(whole)) => {
                Self::Decimal(Some(((*whole).max(0) as usize, scale.max(0) as usize)))
            }
            T::Decimal(None) => {
                // Room is left for later values, as far as MySQL has any.
                let (most, usual) = MYSQL_DIGITS;
                let seen = profile.filter(|seen| seen.hint.is_some()).map(|seen| seen.digits);
                let fraction = seen
                    .map(|(whole, fraction)| most.saturating_sub(whole).min(usual).max(fraction));
                Self::Decimal(seen.zip(fraction).map(|((whole, _), fraction)| {
                    (most.saturating_sub(fraction).max(whole), fraction)
                }))
            }
            T::Money(_) => Self::Decimal(Some((19 - scale as usize, scale as usize))),
            T::Float32 => Self::Float32,
            T::RoundedFloat if column.declared.starts_with("float") => Self::Float32,
            T::Float64 | T::RoundedFloat => Self::Float64,
            T::Text(Length::MostChars(most)) | T::PaddedText(most) => {
                Self::Text(Some((*most).max(1)))
            }
            T::Bytes(Length::MostBytes(most) | Length::ExactBytes(most)) => {
                Self::Bytes(Some(*most))
            }
            T::Bytes(_) => Self::Bytes(None),
            T::Bits(width) => Self::Bits(*width as usize),
            T::BitString(Length::ExactBytes(width @ ..=64)) => Self::Bits(*width),
            T::Json if column.base == "jsonb" => Self::Document,
            T::Json => Self::JsonText,
            T::Array(element) if matches!(**element, T::Decimal(_) | T::Money(_) | T::Json) => {
                Self::JsonText
            }
            T::Array(_) => Self::Document,
            T::Uuid => Self::Uuid,
            T::Date => Self::Date,
            T::Time(range) if *range.start() < 0 => Self::Duration(scale),
            T::Time(_) => Self::TimeOfDay(scale),
            T::Timestamp => Self::Timestamp(scale),
            T::Instant | T::SessionTimestamp => Self::Instant(scale),
            T::Text(_) | T::Enum(_) | T::Set(_) | T::BitString(_) => Self::Text(None),
            T::TimeWithZone | T::Interval(_) | T::Other | T::Unknown => Self::Text(None),
        }
    }

    /// A SQLite column is taken for what it is declared as, if all of its values are that.
    fn of_values(declared: &str, affinity: Affinity, seen: &Profile) -> Self {
        let numbers = Vec::from_iter(split_type(declared).1.iter().map(|&n| n.max(0) as usize));
        let has_numbers = seen.integers.is_some() || seen.has_floats;
        match (seen.hint, &numbers[..]) {
            (Some(Hint::Bool), _) => Self::Bool,
            (Some(Hint::Decimal), []) if !seen.has_floats && has_numbers => Self::Integer(64),
            (Some(Hint::Decimal), []) => {
                Self::of(&ColumnInfo::declared_as(Engine::Postgres, "numeric"), Some(seen))
            }
            (Some(Hint::Decimal), [precision, rest @ ..]) => {
                let scale = rest.first().copied().unwrap_or(0);
                let (whole, fraction) = seen.digits;
                Self::Decimal(Some((
                    precision.saturating_sub(scale).max(whole),
                    scale.max(fraction),
                )))
            }
            (Some(Hint::Date), _) => Self::Date,
            (Some(Hint::Time), _) => Self::TimeOfDay(6),
            (Some(Hint::Timestamp), _) if seen.has_zones => Self::Instant(6),
            (Some(Hint::Timestamp), _) => Self::Timestamp(6),
            (Some(Hint::Json), _) => Self::JsonText,
            (Some(Hint::Uuid), _) => Self::Uuid,
            _ if seen.has_bytes => Self::Bytes(None),
            (_, &[most])
                if affinity == Affinity::Text
                    && (seen.longest.max(1)..=1 << 20).contains(&most) =>
            {
                Self::Text(Some(most))
            }
            _ if seen.has_text => Self::Text(None),
            _ if seen.has_floats && seen.integers_fit_a_float() => Self::Float64,
            _ if seen.has_floats => Self::Decimal(None),
            _ if has_numbers => Self::Integer(64),
            _ => match affinity {
                Affinity::Numeric => Self::Integer(64),
                Affinity::Real => Self::Float64,
                Affinity::Blob => Self::Bytes(None),
                Affinity::Text | Affinity::None | Affinity::NumericByDefault => Self::Text(None),
            },
        }
    }

    /// The type as an engine spells it. `source` is the engine that the values come from.
    pub(super) fn spelled(self, target: Engine, source: Engine) -> String {
        let digits = |name: &str, whole: usize, scale: usize| {
            format!("{name}({},{scale})", (whole + scale).max(1))
        };
        let fixed = |name: &str| name.to_owned();
        match target {
            Engine::Postgres => match self {
                Self::Bool => fixed("boolean"),
                Self::Integer(..=16) => fixed("smallint"),
                Self::Integer(..=32) => fixed("integer"),
                Self::Integer(_) => fixed("bigint"),
                // These digits stand for an unlimited number, as near as MySQL gets.
                Self::Decimal(Some((whole, scale)))
                    if source.rules().has_dynamic_types && whole + scale >= MYSQL_DIGITS.0 =>
                {
                    fixed("numeric")
                }
                Self::Decimal(Some((whole, scale))) => digits("numeric", whole, scale),
                Self::Decimal(None) => fixed("numeric"),
                Self::Float32 => fixed("real"),
                Self::Float64 => fixed("double precision"),
                Self::Text(Some(most)) => format!("character varying({most})"),
                Self::Text(None) => fixed("text"),
                Self::Bytes(_) => fixed("bytea"),
                Self::Bits(width) => format!("bit({width})"),
                // `jsonb` cannot hold `\u0000`.
                Self::Document | Self::JsonText => fixed("json"),
                Self::Uuid => fixed("uuid"),
                Self::Date => fixed("date"),
                Self::TimeOfDay(_) => fixed("time without time zone"),
                Self::Duration(_) => fixed("interval"),
                Self::Timestamp(_) => fixed("timestamp without time zone"),
                Self::Instant(_) => fixed("timestamp with time zone"),
            },
            Engine::Mysql => match self {
                Self::Bool => fixed("tinyint(1)"),
                Self::Integer(..=16) => fixed("smallint"),
                Self::Integer(..=32) => fixed("int"),
                Self::Integer(_) => fixed("bigint"),
                Self::Decimal(Some((whole, scale)))
                    if whole + scale <= MYSQL_DIGITS.0 && scale <= MYSQL_DIGITS.1 =>
                {
                    digits("decimal", whole, scale)
                }
                Self::Float32 => fixed("float"),
                Self::Float64 => fixed("double"),
                Self::Text(Some(most)) => format!("varchar({most})"),
                Self::Text(None) | Self::Decimal(_) | Self::JsonText => fixed("longtext"),
                Self::Bytes(Some(most)) => format!("varbinary({most})"),
                Self::Bytes(None) => fixed("longblob"),
                Self::Bits(width) => format!("bit({width})"),
                Self::Document => fixed("json"),
                Self::Uuid => fixed("char(36)"),
                Self::Date => fixed("date"),
                Self::TimeOfDay(scale) | Self::Duration(scale) => format!("time({scale})"),
                // `TIMESTAMP` ends in 2038.
                Self::Timestamp(scale) | Self::Instant(scale) => format!("datetime({scale})"),
            },
            Engine::Sqlite => match self {
                Self::Bool => fixed("BOOLEAN"),
                Self::Integer(_) => fixed("INTEGER"),
                Self::Decimal(Some((whole, scale)))
                    if whole + scale <= FLOAT_DIGITS || (scale == 0 && whole <= 18) =>
                {
                    digits("DECIMAL", whole, scale)
                }
                Self::Float32 | Self::Float64 => fixed("REAL"),
                Self::Text(Some(most)) => format!("VARCHAR({most})"),
                Self::Bytes(_) => fixed("BLOB"),
                // MySQL gives bits as a number, and PostgreSQL as their digits.
                Self::Bits(..=63) if !source.rules().has_booleans_and_arrays => fixed("INTEGER"),
                Self::Text(None) | Self::Decimal(_) | Self::Bits(_) => fixed("TEXT"),
                Self::Document | Self::JsonText | Self::Uuid => fixed("TEXT"),
                Self::Date => fixed("DATE"),
                Self::TimeOfDay(_) | Self::Duration(_) => fixed("TIME"),
                Self::Timestamp(_) | Self::Instant(_) => fixed("DATETIME"),
            },
        }
    }
}
