//! A table's columns from SQLite.

use super::{Affinity, ColumnInfo, ColumnType, TableInfo, WriteMethod, pick};
use crate::database::Transaction;
use crate::error::Result;
use crate::query::query_iter;
use crate::sql::Engine;
use crate::sql::insert::Target;

const COLUMNS: &str = "SELECT name, type, EXISTS (
        SELECT 1 FROM pragma_table_list(:table)
        WHERE strict AND schema = COALESCE(:schema, schema) COLLATE NOCASE
    ) FROM pragma_table_xinfo(:table, :schema)";

pub(super) fn describe(transaction: &mut Transaction, target: &Target) -> Result<TableInfo> {
    let params = crate::named_params! { "table" => target.table, "schema" => target.schema };
    let listed = query_iter(transaction, COLUMNS, params, |row| {
        Ok((row.get(0)?, column(row.get(1)?, row.get(2)?)))
    });
    let listed: Vec<_> = listed?.collect::<Result<_>>()?;
    let columns = pick(target, Engine::Sqlite, &listed, str::eq_ignore_ascii_case);
    Ok(TableInfo { columns, method: WriteMethod::Insert })
}

pub(super) fn column(declared: &str, is_strict: bool) -> ColumnInfo {
    ColumnInfo::new(Engine::Sqlite, declared, ColumnType::Affinity(affinity(declared, is_strict)))
}

/// Finds a column's affinity by SQLite's rules, which must be tried in this order.
fn affinity(declared: &str, is_strict: bool) -> Affinity {
    let declared = declared.to_ascii_uppercase();
    let has = |parts: &[&str]| parts.iter().any(|part| declared.contains(part));
    if has(&["INT"]) {
        Affinity::Numeric
    } else if has(&["CHAR", "CLOB", "TEXT"]) {
        Affinity::Text
    } else if has(&["BLOB"]) {
        Affinity::Blob
    } else if declared.is_empty() || (is_strict && declared == "ANY") {
        Affinity::None
    } else if has(&["REAL", "FLOA", "DOUB"]) {
        Affinity::Real
    } else if has(&["NUM", "DEC", "MONEY", "BOOL"]) {
        Affinity::Numeric
    } else {
        Affinity::NumericByDefault
    }
}
