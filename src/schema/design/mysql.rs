//! Keeps a new table within the limits of MySQL and MariaDB.

use super::{Design, Profiles};
use crate::schema::counterpart::Portable;
use crate::schema::description::{ColumnSchema, TableSchema};
use crate::schema::{ColumnType, Length};

/// These compare text by its bytes, so that no two keys of the source become one.
pub(super) const MARIADB_COLLATION: &str = "utf8mb4_nopad_bin";
const MYSQL_COLLATION: &str = "utf8mb4_0900_bin";

/// An index holds 3,072 bytes of a row, and a character counts as four.
const KEY_CHARS: usize = 768;
/// A row holds 65,535 bytes apart from its `TEXT` and `BLOB` columns, and 8,126 bytes apart from
/// all columns that can be longer than 255 bytes.
const ROW_BYTES: (usize, usize) = (65_000, 7_800);
/// What such a longer column counts for.
const OUTSIDE_PAGE: usize = 42;

pub(super) fn without_mariadb_types(declared: &str) -> &str {
    match declared {
        "uuid" => "char(36)",
        "inet4" => "varchar(15)",
        "inet6" => "varchar(45)",
        other => other,
    }
}

/// The column's share of the length of its keys, if its type can be longer than that.
pub(super) fn room_in_keys(
    table: &TableSchema,
    column: &ColumnSchema,
    ty: Portable,
) -> Option<usize> {
    let (Portable::Text(length) | Portable::Bytes(length)) = ty else { return None };
    let keys = table.keys().filter(|key| key.contains(&column.name()));
    let room = KEY_CHARS / keys.map(|key| key.len()).max()?;
    length.is_none_or(|length| length > room).then_some(room)
}

/// Shortens the columns of keys as far as their values allow, and lengthens others to `TEXT` or
/// `BLOB` until a row fits.
pub(super) fn fit_limits(table: &TableSchema, profiles: &Profiles, types: &mut [Portable]) {
    let mut others = Vec::new();
    for (index, (column, ty)) in table.columns.iter().zip(&mut *types).enumerate() {
        let longest = profiles.get(&column.name).map_or(0, |seen| seen.longest);
        match (room_in_keys(table, column, *ty), ty) {
            (Some(room), Portable::Text(length) | Portable::Bytes(length)) => {
                let wanted =
                    if longest <= room.min(255) { room.min(255) } else { room.max(longest) };
                *length = (wanted <= KEY_CHARS).then_some(wanted);
            }
            _ if table.keys().any(|key| key.contains(&column.name())) => {}
            _ => others.push(index),
        }
    }
    let bytes = |ty: &Portable| match *ty {
        Portable::Text(Some(chars)) => chars * 4 + 2,
        Portable::Bytes(Some(bytes)) => bytes + 2,
        Portable::Uuid => 146,
        Portable::Text(None) | Portable::Bytes(None) | Portable::Decimal(_) => 30,
        _ => 12,
    };
    let in_page = |ty: &Portable| match *ty {
        Portable::Text(None) | Portable::Bytes(None) => OUTSIDE_PAGE,
        _ if bytes(ty) > 257 => OUTSIDE_PAGE,
        _ => bytes(ty),
    };
    for (size, limit) in
        [(&bytes as &dyn Fn(&Portable) -> usize, ROW_BYTES.0), (&in_page, ROW_BYTES.1)]
    {
        others.sort_by_key(|&index| std::cmp::Reverse(size(&types[index])));
        for &index in &others {
            if types.iter().map(size).sum::<usize>() > limit && size(&types[index]) > OUTSIDE_PAGE {
                let is_bytes = matches!(types[index], Portable::Bytes(_));
                types[index] = if is_bytes { Portable::Bytes(None) } else { Portable::Text(None) };
            }
        }
    }
}

/// How many characters of an index's length a column takes, or `None` if it has no limit.
pub(super) fn key_chars(column: &ColumnSchema) -> Option<usize> {
    match column.info.ty {
        ColumnType::Text(Length::Unlimited)
        | ColumnType::Bytes(Length::Unlimited)
        | ColumnType::Json => None,
        ColumnType::Text(Length::MostChars(chars)) | ColumnType::PaddedText(chars)
            if !column.info.has_other_charset =>
        {
            Some(chars)
        }
        ColumnType::Bytes(Length::MostBytes(bytes)) => Some(bytes.div_ceil(4)),
        _ => Some(2),
    }
}

/// The length to which one of an index's columns must be cut.
pub(super) fn prefix(column: &ColumnSchema, columns: usize) -> Option<usize> {
    let room = KEY_CHARS / columns;
    key_chars(column).is_none_or(|chars| chars > room).then_some(room)
}

pub(super) fn complete(design: &mut Design, is_mariadb: bool) {
    let table = &mut design.table;
    let collation = if is_mariadb { MARIADB_COLLATION } else { MYSQL_COLLATION };
    table.options = format!(" ENGINE=InnoDB CHARSET=utf8mb4 COLLATE={collation}");
    if table.primary_key.as_ref().is_some_and(|key| key.definition.is_some()) {
        return;
    }
    let key = table.primary_key().into_iter().filter_map(|name| table.column(name));
    if key.map(key_chars).sum::<Option<usize>>().is_none_or(|chars| chars > KEY_CHARS) {
        table.primary_key = None;
        design.left_out.push("the primary key, which is too long for MySQL".into());
    }
}
