//! A table's columns from MySQL or MariaDB.

use std::collections::HashMap;

use super::{
    ColumnInfo, ColumnType, Length, TableInfo, WriteMethod, pick, signed, split_type, unsigned,
};
use crate::database::Transaction;
use crate::error::{Error, Result};
use crate::query::query_iter;
use crate::sql::Engine;
use crate::sql::insert::Target;
use crate::value::temporal::NANOS_PER_SECOND;

/// Whether the table cannot roll back, whether it is a view, and whether the session would cut a
/// value to fit or take an empty text for NULL. A temporary table is not listed.
const TABLE: &str = "SELECT e.transactions <=> 'NO', t.engine IS NULL,
        INSTR(@@sql_mode, 'STRICT_') = 0 OR INSTR(@@sql_mode, 'EMPTY_STRING_IS_NULL') > 0
    FROM information_schema.tables t LEFT JOIN information_schema.engines e ON e.engine = t.engine
    WHERE t.table_schema = COALESCE(?, DATABASE()) AND t.table_name = ?";

const LONGEST_TIME: i64 = 839 * 3600 * NANOS_PER_SECOND - 1;

pub(super) fn describe(transaction: &mut Transaction, target: &Target) -> Result<TableInfo> {
    let facts = query_iter(&mut *transaction, TABLE, (&target.schema, &target.table), |row| {
        Ok((row.get(0)?, row.get(1)?, row.get(2)?))
    });
    let (cannot_roll_back, is_view, is_lax) = facts?.last().unwrap_or(Ok((false, false, true)))?;
    if cannot_roll_back {
        return Err(Error::usage(format!(
            "the table {:?} cannot roll back, so a restart would repeat rows; \
             change it with ALTER TABLE … ENGINE=InnoDB",
            target.table
        )));
    }
    let (name, mut has_auto_increment) = (target.name(Engine::Mysql), false);
    let listed =
        query_iter(&mut *transaction, format!("SHOW FULL COLUMNS FROM {name}"), (), |row| {
            let (declared, collation) =
                (row.get::<String>("Type")?, row.get::<Option<&str>>("Collation")?);
            has_auto_increment |= row
                .get::<Option<String>>("Extra")?
                .is_some_and(|extra| extra.contains("auto_increment"));
            Ok((row.get("Field")?, column(&declared, collation)))
        });
    let listed: Vec<_> = listed?.collect::<Result<_>>()?;
    // A view does not show the indexes of its tables.
    if let Some(key) = target.key.as_ref().filter(|_| !is_view) {
        check_unique(transaction, target, key)?;
    }
    // Without a strict mode, a key of 0 is taken as a wish for a new one.
    let changes_values = is_lax || is_view || has_auto_increment;
    Ok(TableInfo {
        columns: pick(target, Engine::Mysql, &listed, is_same_name),
        method: if changes_values { WriteMethod::StrictInsert } else { WriteMethod::Insert },
    })
}

pub(super) fn column(declared: &str, collation: Option<&str>) -> ColumnInfo {
    let has_other_charset = collation.is_some_and(|name| !name.starts_with("utf8mb4"));
    ColumnInfo {
        has_other_charset,
        ..ColumnInfo::new(Engine::Mysql, declared, column_type(declared))
    }
}

fn is_same_name(first: &str, second: &str) -> bool {
    first.to_lowercase() == second.to_lowercase()
}

/// MySQL's upsert names no key. Without a unique index among these columns it only inserts.
fn check_unique(transaction: &mut Transaction, target: &Target, key: &[String]) -> Result<()> {
    let sql = format!("SHOW INDEX FROM {}", target.name(Engine::Mysql));
    let parts = query_iter(transaction, sql, (), |row| {
        let column = row.get::<Option<&str>>("Column_name")?;
        let is_in_key =
            column.is_some_and(|column| key.iter().any(|name| is_same_name(name, column)));
        Ok((row.get::<String>("Key_name")?, is_in_key && !row.get::<bool>("Non_unique")?))
    });
    let mut serves = HashMap::new();
    for part in parts? {
        let (index, part_serves) = part?;
        *serves.entry(index).or_insert(true) &= part_serves;
    }
    if serves.into_values().any(|serves| serves) {
        return Ok(());
    }
    Err(Error::usage(format!(
        "the table {:?} has no unique index on {key:?}, so upsert() would insert rows twice; \
         add one, or use its primary key",
        target.table
    )))
}

fn column_type(declared: &str) -> ColumnType {
    if let Some(list) = declared.strip_prefix("enum(") {
        return ColumnType::Enum(labels(list));
    } else if let Some(list) = declared.strip_prefix("set(") {
        return ColumnType::Set(labels(list));
    }
    let (name, numbers) = split_type(declared);
    let integer = if name.contains("unsigned") { unsigned } else { signed };
    let length = numbers.first().map_or(1, |&length| length as usize);
    match name.split(' ').next().unwrap_or_default() {
        "tinyint" => integer(8),
        "smallint" => integer(16),
        "mediumint" => integer(24),
        "int" => integer(32),
        "bigint" => integer(64),
        "year" => ColumnType::Year,
        "bit" => ColumnType::Bits(length as u32),
        "decimal" => ColumnType::Decimal(Some(length as i32 - numbers.get(1).unwrap_or(&0))),
        "float" | "double" if numbers.len() == 2 => ColumnType::RoundedFloat,
        "float" => ColumnType::Float32,
        "double" => ColumnType::Float64,
        "char" => ColumnType::PaddedText(length),
        "varchar" => ColumnType::Text(Length::MostChars(length)),
        // The limits of these types count bytes in the column's own character set.
        "tinytext" | "text" | "mediumtext" | "longtext" => ColumnType::Text(Length::Unlimited),
        "binary" => ColumnType::Bytes(Length::ExactBytes(length)),
        "varbinary" => ColumnType::Bytes(Length::MostBytes(length)),
        "json" => ColumnType::Json,
        "uuid" => ColumnType::Uuid,
        "inet4" | "inet6" => ColumnType::Other,
        "date" => ColumnType::Date,
        "time" => ColumnType::Time(-LONGEST_TIME..=LONGEST_TIME),
        "datetime" => ColumnType::Timestamp,
        "timestamp" => ColumnType::SessionTimestamp,
        // The remaining types are blobs, geometries and vectors.
        _ => ColumnType::Bytes(Length::Unlimited),
    }
}

/// The labels in `'a','it''s')`.
pub(super) fn labels(list: &str) -> Vec<String> {
    let (mut labels, mut chars) = (Vec::new(), list.chars().peekable());
    while chars.next() == Some('\'') {
        let mut label = String::new();
        while let Some(next) = chars.next() {
            label.push(match next {
                '\'' if chars.next_if_eq(&'\'').is_none() => break,
                '\\' => match chars.next() {
                    Some('0') => '\0',
                    Some('n') => '\n',
                    Some('r') => '\r',
                    other => other.unwrap_or('\\'),
                },
                other => other,
            });
        }
        labels.push(label);
        chars.next_if_eq(&',');
    }
    labels
}
