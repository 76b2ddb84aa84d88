//! A table's columns from PostgreSQL's catalog.

use super::{
    ColumnInfo, ColumnType, IntervalField, Length, TableInfo, WriteMethod, pick, signed,
    split_type, unsigned,
};
use crate::database::Transaction;
use crate::error::Result;
use crate::query::query_iter;
use crate::sql::Engine;
use crate::sql::copy::BinaryType;
use crate::sql::insert::Target;
use crate::value::temporal::NANOS_PER_DAY;

/// Follows each column's domains and arrays down to a plain type.
const COLUMNS: &str = "
    WITH RECURSIVE parts(number, type, modifier, arrays, depth) AS (
        SELECT attnum, atttypid, atttypmod, 0, 0 FROM pg_catalog.pg_attribute
        WHERE attrelid = to_regclass($1::text) AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT number, CASE typtype WHEN 'd' THEN typbasetype ELSE typelem END,
            CASE typtype WHEN 'd' THEN typtypmod ELSE modifier END,
            arrays + (typtype <> 'd')::int, depth + 1
        FROM parts JOIN pg_catalog.pg_type t ON t.oid = type
        WHERE typtype = 'd' OR (typcategory = 'A' AND typname NOT IN ('int2vector', 'oidvector'))
    )
    SELECT DISTINCT ON (number) attname::text, format_type(atttypid, atttypmod),
        format_type(type, modifier), arrays, attidentity = 'a',
        (SELECT typtype = 'e' FROM pg_catalog.pg_type WHERE oid = type), '0'::money::text
    FROM parts JOIN pg_catalog.pg_attribute ON attrelid = to_regclass($1::text) AND attnum = number
    ORDER BY number, depth DESC";

/// `COPY` refuses views and row security, and passes over rules.
const TAKES_COPY: &str = "SELECT EXISTS (SELECT FROM pg_catalog.pg_class
    WHERE oid = to_regclass($1::text) AND relkind IN ('r', 'p')
    AND NOT relrowsecurity AND NOT relhasrules)";

pub(super) fn describe(transaction: &mut Transaction, target: &Target) -> Result<TableInfo> {
    let name = target.name(Engine::Postgres);
    let takes_copy = query_iter(&mut *transaction, TAKES_COPY, (&name,), |row| row.get(0));
    let takes_copy = takes_copy?.last().unwrap_or(Ok(false))?;
    let listed = columns(transaction, &name)?;
    let copies = takes_copy && target.key.is_none();
    Ok(TableInfo {
        columns: pick(target, Engine::Postgres, &listed, str::eq),
        method: if copies { WriteMethod::Copy } else { WriteMethod::Insert },
    })
}

/// All columns of the table with this quoted name, in order, each with its name.
pub(super) fn columns(
    transaction: &mut Transaction,
    table: &str,
) -> Result<Vec<(String, ColumnInfo)>> {
    let listed = query_iter(transaction, COLUMNS, (table,), |row| {
        let mut info = column(row.get(2)?, decimal_mark(row.get(6)?));
        if row.get(5)? {
            info.binary = Some(BinaryType::Text);
        }
        for _ in 0..row.get::<u8>(3)? {
            (info.ty, info.binary) = (ColumnType::Array(Box::new(info.ty)), None);
        }
        (info.declared, info.is_identity) = (row.get(1)?, row.get(4)?);
        Ok((row.get(0)?, info))
    });
    listed?.collect()
}

pub(super) fn column(declared: &str, money_mark: Option<char>) -> ColumnInfo {
    if let Some(element) = declared.strip_suffix("[]") {
        let element = column(element, money_mark);
        let ty = ColumnType::Array(Box::new(element.ty));
        return ColumnInfo { declared: declared.into(), ty, binary: None, ..element };
    }
    let info = ColumnInfo::new(Engine::Postgres, declared, column_type(declared, money_mark));
    ColumnInfo { binary: binary_type(declared, &info.ty), ..info }
}

fn binary_type(declared: &str, ty: &ColumnType) -> Option<BinaryType> {
    use {BinaryType as B, ColumnType as T};
    Some(match (ty, declared) {
        (_, "smallint") => B::Int2,
        (_, "integer") => B::Int4,
        (_, "bigint") => B::Int8,
        (_, "jsonb") => B::Jsonb,
        (T::Text(Length::Unlimited | Length::MostChars(_)) | T::PaddedText(_) | T::Json, _) => {
            B::Text
        }
        (T::Bool, _) => B::Bool,
        (T::Float32, _) => B::Float4,
        (T::Float64, _) => B::Float8,
        (T::Decimal(_), _) => B::Numeric,
        (T::Bytes(_), _) => B::Bytes,
        (T::Uuid, _) => B::Uuid,
        (T::Date, _) => B::Date,
        (T::Time(_), _) => B::Time,
        (T::Timestamp | T::Instant, _) => B::Timestamp,
        (T::Interval(_), _) => B::Interval,
        _ => return None,
    })
}

/// The mark in `0,00 €`.
fn decimal_mark(zero: &str) -> Option<char> {
    let chars: Vec<_> = zero.chars().collect();
    let mark = chars.windows(3).find(|three| three[0] == '0' && three[1] != '0' && three[2] == '0');
    mark.map(|three| three[1])
}

fn column_type(declared: &str, money_mark: Option<char>) -> ColumnType {
    let (name, numbers) = split_type(declared);
    let length = numbers.first().map(|&length| length as usize);
    match name.as_str() {
        "boolean" => ColumnType::Bool,
        "smallint" => signed(16),
        "integer" => signed(32),
        "bigint" => signed(64),
        "oid" | "xid" | "cid" => unsigned(32),
        "xid8" => unsigned(64),
        "numeric" => ColumnType::Decimal(match numbers[..] {
            [precision, scale] => Some(precision - scale),
            _ => None,
        }),
        "money" => ColumnType::Money(money_mark),
        "real" => ColumnType::Float32,
        "double precision" => ColumnType::Float64,
        "character" if let Some(length) = length => ColumnType::PaddedText(length),
        "text" | "character varying" | "bpchar" => {
            ColumnType::Text(length.map_or(Length::Unlimited, Length::MostChars))
        }
        // The server shortens a value of these two types without an error.
        "name" => ColumnType::Text(Length::MostBytes(63)),
        "\"char\"" => ColumnType::Text(Length::OneByte),
        "bytea" => ColumnType::Bytes(Length::Unlimited),
        "bit" => ColumnType::BitString(length.map_or(Length::Unlimited, Length::ExactBytes)),
        "bit varying" | "\"bit\"" => {
            ColumnType::BitString(length.map_or(Length::Unlimited, Length::MostBytes))
        }
        "json" | "jsonb" => ColumnType::Json,
        "uuid" => ColumnType::Uuid,
        "date" => ColumnType::Date,
        "time without time zone" => ColumnType::Time(0..=NANOS_PER_DAY),
        "time with time zone" => ColumnType::TimeWithZone,
        "timestamp without time zone" => ColumnType::Timestamp,
        "timestamp with time zone" => ColumnType::Instant,
        name if name.split(' ').next() == Some("interval") => {
            ColumnType::Interval(match name.rsplit(' ').next() {
                Some("year") => IntervalField::Year,
                Some("month") => IntervalField::Month,
                Some("day") => IntervalField::Day,
                Some("hour") => IntervalField::Hour,
                Some("minute") => IntervalField::Minute,
                _ => IntervalField::Second,
            })
        }
        _ => ColumnType::Other,
    }
}
