//! Converts the protocol's columns and values to rowstream's.

use std::borrow::Cow;

use compact_str::{CompactString, format_compact};
use mysql::consts::{ColumnFlags, ColumnType};

use crate::column::{Column, Comparison};
use crate::driver::text::utf8;
use crate::error::{Error, Result};
use crate::sql::mysql::Flavor;
use crate::value::{Date, Decimal, Time, Timestamp, Value, ValueKind};

const BINARY: u16 = 63;

/// Hours, minutes, seconds and microseconds.
pub(super) type Clock = (u8, u8, u8, u32);

/// A value as the protocol has it.
#[derive(Clone, Copy)]
pub(super) enum Field<'a> {
    Null,
    Int(i64),
    UInt(u64),
    Float(f32),
    Double(f64),
    Bytes(&'a [u8]),
    /// The year, month and day, which need not be those of a real date, and the time.
    Date((u16, u8, u8), Clock),
    Time {
        is_negative: bool,
        days: u32,
        clock: Clock,
    },
}

/// What a column's values are made into.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Decoder {
    Text,
    /// Text that the session sends in another character set than UTF-8.
    ForeignText,
    Bytes,
    Json,
    Integer,
    Bits,
    /// A `BIT` expression of this width, which can come as its bytes or as its decimal digits.
    BitsOrDigits(u8),
    Float32,
    Float,
    Decimal,
    Date,
    Time,
    Timestamp,
    Instant,
}

/// What a session's rows depend on.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Context {
    /// A `TIMESTAMP` arrives in the session's zone, so it is an instant only in UTC.
    pub(super) in_utc: bool,
    pub(super) flavor: Option<Flavor>,
}

/// A result's column, and its decoder.
pub(super) fn describe(wire: &mysql::Column, name: &str, context: Context) -> (Column, Decoder) {
    let (decoder, type_name) = classify(wire, context);
    let mut column = Column::new(name, decoder.kind(wire));
    column.type_name = Cow::Borrowed(type_name);
    column.digits = (decoder == Decoder::Decimal).then(|| digits(wire));
    column.comparison = match (decoder, type_name) {
        (_, "TIMESTAMP") if is_computed(wire) => Comparison::Inexact,
        _ if context.flavor == Some(Flavor::Mariadb) => Comparison::Exact,
        (_, "JSON" | "GEOMETRY" | "VECTOR") => Comparison::Unusable,
        (Decoder::Decimal | Decoder::Date | Decoder::Timestamp, _) if is_computed(wire) => {
            Comparison::Inexact
        }
        _ => Comparison::Exact,
    };
    (column, decoder)
}

pub(super) fn depends_on_zone(wire: &mysql::Column) -> bool {
    use ColumnType::{MYSQL_TYPE_TIMESTAMP, MYSQL_TYPE_TIMESTAMP2};
    matches!(wire.column_type(), MYSQL_TYPE_TIMESTAMP | MYSQL_TYPE_TIMESTAMP2)
}

/// Whether the column is an expression, and not a column of a table.
fn is_computed(wire: &mysql::Column) -> bool {
    wire.schema_ref().is_empty() || wire.org_table_ref().is_empty()
}

pub(super) fn is_bit_expression(wire: &mysql::Column) -> bool {
    wire.column_type() == ColumnType::MYSQL_TYPE_BIT && is_computed(wire)
}

fn classify(wire: &mysql::Column, Context { in_utc, flavor }: Context) -> (Decoder, &'static str) {
    use ColumnType::*;
    let string = |text, binary| match wire.character_set() {
        BINARY => (Decoder::Bytes, binary),
        collation if is_utf8(collation) => (Decoder::Text, text),
        _ => (Decoder::ForeignText, text),
    };
    match wire.column_type() {
        MYSQL_TYPE_TINY => (Decoder::Integer, "TINYINT"),
        MYSQL_TYPE_SHORT => (Decoder::Integer, "SMALLINT"),
        MYSQL_TYPE_INT24 => (Decoder::Integer, "MEDIUMINT"),
        MYSQL_TYPE_LONG => (Decoder::Integer, "INT"),
        MYSQL_TYPE_LONGLONG => (Decoder::Integer, "BIGINT"),
        MYSQL_TYPE_YEAR => (Decoder::Integer, "YEAR"),
        // MariaDB sets the binary flag on every BIT that it may send as digits, and on some that it
        // sends as bytes.
        MYSQL_TYPE_BIT
            if is_bit_expression(wire)
                && (flavor != Some(Flavor::Mariadb)
                    || wire.flags().contains(ColumnFlags::BINARY_FLAG)) =>
        {
            (Decoder::BitsOrDigits(wire.column_length().min(64) as u8), "BIT")
        }
        MYSQL_TYPE_BIT => (Decoder::Bits, "BIT"),
        MYSQL_TYPE_FLOAT => (Decoder::Float32, "FLOAT"),
        MYSQL_TYPE_DOUBLE => (Decoder::Float, "DOUBLE"),
        MYSQL_TYPE_DECIMAL | MYSQL_TYPE_NEWDECIMAL => (Decoder::Decimal, "DECIMAL"),
        MYSQL_TYPE_DATE | MYSQL_TYPE_NEWDATE => (Decoder::Date, "DATE"),
        MYSQL_TYPE_TIME | MYSQL_TYPE_TIME2 => (Decoder::Time, "TIME"),
        MYSQL_TYPE_DATETIME | MYSQL_TYPE_DATETIME2 => (Decoder::Timestamp, "DATETIME"),
        MYSQL_TYPE_TIMESTAMP | MYSQL_TYPE_TIMESTAMP2 => {
            (if in_utc { Decoder::Instant } else { Decoder::Timestamp }, "TIMESTAMP")
        }
        MYSQL_TYPE_JSON => (Decoder::Json, "JSON"),
        MYSQL_TYPE_GEOMETRY => (Decoder::Bytes, "GEOMETRY"),
        MYSQL_TYPE_VECTOR => (Decoder::Bytes, "VECTOR"),
        MYSQL_TYPE_NULL => (Decoder::Bytes, ""),
        _ if wire.flags().contains(ColumnFlags::ENUM_FLAG) => string("ENUM", "ENUM"),
        _ if wire.flags().contains(ColumnFlags::SET_FLAG) => string("SET", "SET"),
        MYSQL_TYPE_STRING => string("CHAR", "BINARY"),
        MYSQL_TYPE_VARCHAR | MYSQL_TYPE_VAR_STRING => string("VARCHAR", "VARBINARY"),
        _ => string("TEXT", "BLOB"),
    }
}

/// Whether a collation's number is one of utf8mb3's or utf8mb4's, on either server.
fn is_utf8(collation: u16) -> bool {
    matches!(collation,
        33 | 45 | 46 | 76 | 83 | 192..=215 | 223..=247 | 254..=323 | 576..=579 | 608..=611
        | 1057 | 1069 | 1070 | 1107 | 1216 | 1238 | 1248 | 1270 | 2048..=2559)
}

fn is_unsigned(wire: &mysql::Column) -> bool {
    wire.flags().contains(ColumnFlags::UNSIGNED_FLAG)
}

/// A decimal's length counts its sign and its point.
fn digits(wire: &mysql::Column) -> (u16, i16) {
    let marks = u32::from(!is_unsigned(wire)) + u32::from(wire.decimals() > 0);
    let precision = wire.column_length().saturating_sub(marks).max(wire.decimals().into());
    (precision.try_into().unwrap_or(u16::MAX), wire.decimals().into())
}

impl Decoder {
    fn kind(self, wire: &mysql::Column) -> ValueKind {
        match (self, wire.column_type()) {
            (_, ColumnType::MYSQL_TYPE_NULL) => ValueKind::Any,
            (_, ColumnType::MYSQL_TYPE_LONGLONG) if is_unsigned(wire) => ValueKind::UInt,
            (_, ColumnType::MYSQL_TYPE_BIT) if wire.column_length() >= 64 => ValueKind::UInt,
            (Self::Integer | Self::Bits | Self::BitsOrDigits(_), _) => ValueKind::Int,
            (Self::Text | Self::ForeignText, _) => ValueKind::Text,
            (Self::Bytes, _) => ValueKind::Bytes,
            (Self::Json, _) => ValueKind::Json,
            (Self::Float32, _) => ValueKind::Float32,
            (Self::Float, _) => ValueKind::Float,
            (Self::Decimal, _) => ValueKind::Decimal,
            (Self::Date, _) => ValueKind::Date,
            (Self::Time, _) => ValueKind::Time,
            (Self::Timestamp, _) => ValueKind::Timestamp,
            (Self::Instant, _) => ValueKind::TimestampTz,
        }
    }

    #[inline(always)]
    pub(super) fn decode(self, field: Field<'_>) -> Result<Value<'_>> {
        match field {
            Field::Null => Ok(Value::Null),
            Field::Int(value) => Ok(Value::Int(value)),
            Field::UInt(value) => Ok(unsigned(value)),
            Field::Float(value) => Ok(Value::Float32(value)),
            Field::Double(value) => Ok(Value::Float(value)),
            // A parameter of bytes comes back from `SELECT ?` marked as text.
            Field::Bytes(bytes) if self == Self::Text => Ok(match utf8(bytes) {
                Some(text) => Value::Text(Cow::Borrowed(text)),
                None => Value::Bytes(Cow::Borrowed(bytes)),
            }),
            Field::Bytes(bytes) => self.decode_bytes(bytes),
            Field::Date(date, clock) => Ok(self.datetime(date, time(0, clock))),
            Field::Time { is_negative, days, clock } => {
                let nanos = time(days, clock).nanos();
                Ok(Value::Time(Time::from_nanos(if is_negative { -nanos } else { nanos })))
            }
        }
    }

    fn decode_bytes(self, bytes: &[u8]) -> Result<Value<'_>> {
        match self {
            Self::Bytes => Ok(Value::Bytes(Cow::Borrowed(bytes))),
            Self::Bits => Ok(unsigned(big_endian(bytes))),
            Self::BitsOrDigits(width) => bits_or_digits(bytes, width).map(unsigned),
            // Even ASCII cannot be trusted: the server sends `?` for what the set lacks.
            Self::ForeignText => Err(Error::conversion(
                "the session sends this text in another character set than UTF-8; \
                 run SET NAMES utf8mb4 on the connection",
            )),
            _ => utf8(bytes).and_then(|text| self.parse(text)).ok_or_else(|| {
                Error::conversion("the server's value is not of the column's type; cast it to CHAR")
            }),
        }
    }

    /// Parses a value that came as text. Decimals and JSON always do, and so does every value of a
    /// statement that cannot be prepared.
    fn parse(self, text: &str) -> Option<Value<'_>> {
        Some(match self {
            Self::Json => Value::Json(Cow::Borrowed(text)),
            Self::Decimal => Value::Decimal(Decimal::from_digits(without_zero_fill(text))),
            Self::Integer => text.parse().map(Value::Int).or(text.parse().map(Value::UInt)).ok()?,
            Self::Float32 => Value::Float32(text.parse().ok()?),
            Self::Float => Value::Float(text.parse().ok()?),
            Self::Time => Value::Time(text.parse().ok()?),
            _ => {
                let (date, time) = text.split_once(' ').unwrap_or((text, "00:00:00"));
                let mut parts = date.split('-');
                let year = parts.next()?.parse().ok()?;
                let date = (year, parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
                self.datetime(date, time.parse().ok()?)
            }
        })
    }

    fn datetime(self, (year, month, day): (u16, u8, u8), time: Time) -> Value<'static> {
        // Year 0 is a leap year in the calendar but not on the servers, so its dates stay text.
        let date = Date::new(year.into(), month, day).filter(|_| year > 0);
        match (self, date.and_then(|date| Timestamp::new(date, time))) {
            (Self::Date, Some(at)) => Value::Date(at.date()),
            (Self::Instant, Some(at)) => Value::TimestampTz(at),
            (_, Some(at)) => Value::Timestamp(at),
            (_, None) => {
                let time = match self {
                    Self::Date => CompactString::default(),
                    _ => format_compact!(" {time}"),
                };
                Value::Text(format!("{year:04}-{month:02}-{day:02}{time}").into())
            }
        }
    }
}

#[inline]
fn unsigned(value: u64) -> Value<'static> {
    i64::try_from(value).map_or(Value::UInt(value), Value::Int)
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// Reads a number of `width` bits that came as its bytes or as its digits. If both readings are
/// possible, it is an error.
fn bits_or_digits(bytes: &[u8], width: u8) -> Result<u64> {
    let fits = |number: &u64| number.checked_shr(width.into()).unwrap_or(0) == 0;
    let is_whole = bytes.len() == usize::from(width).div_ceil(8);
    let of_bytes = is_whole.then(|| big_endian(bytes)).filter(fits);
    let of_digits = str::from_utf8(bytes).ok().and_then(|text| {
        text.parse().ok().filter(|number: &u64| fits(number) && number.to_string() == text)
    });
    match (of_bytes, of_digits) {
        (Some(number), None) | (None, Some(number)) => Ok(number),
        _ => Err(Error::conversion(
            "the server does not say whether it sends this BIT value as bytes or as digits; \
             select it as expression + 0",
        )),
    }
}

fn time(days: u32, (hours, minutes, seconds, micros): Clock) -> Time {
    let hours = i64::from(days) * 24 + i64::from(hours);
    let seconds = (hours * 60 + i64::from(minutes)) * 60 + i64::from(seconds);
    Time::from_nanos(seconds.saturating_mul(1_000_000_000).saturating_add(i64::from(micros) * 1000))
}

fn without_zero_fill(digits: &str) -> &str {
    let is_filler = |pair: &&[u8]| pair[0] == b'0' && pair[1].is_ascii_digit();
    &digits[digits.as_bytes().windows(2).take_while(is_filler).count()..]
}
