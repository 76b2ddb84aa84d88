//! SQLite's catalog.

use super::{all, first, other_part};
use crate::database::Transaction;
use crate::error::Result;
use crate::schema::description::{
    Action, ColumnSchema, DefaultValue, ForeignKey, Index, IndexColumn, IndexKind, Numbering,
    TableName, TableSchema,
};
use crate::schema::sqlite::column;
use crate::sql::Engine;

const ENGINE: Engine = Engine::Sqlite;

/// A shadow table holds the inside of a virtual table, such as a full-text index.
pub(super) const OBJECTS: &str = "
    SELECT 'main', 1, name, CASE type WHEN 'shadow' THEN 'part' WHEN 'view' THEN 'view' ELSE 'table' END
    FROM pragma_table_list WHERE schema = 'main' AND substr(name, 1, 7) <> 'sqlite_'
    UNION ALL SELECT 'main', 1, name, type FROM sqlite_master WHERE type = 'index'";

pub(super) fn table(
    transaction: &mut Transaction,
    name: &TableName,
) -> Result<Option<TableSchema>> {
    let schema = name.schema.as_deref().unwrap_or("main");
    let (this, master) = ((&name.name, schema), format!("{}.sqlite_master", ENGINE.quote(schema)));
    let sql = "SELECT type = 'virtual', wr, strict FROM pragma_table_list(?) WHERE schema = ? COLLATE NOCASE";
    let facts: Vec<(bool, bool, bool)> =
        all(transaction, sql, this, |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)))?;
    let Some(&(is_virtual, has_no_rowid, is_strict)) = facts.first() else { return Ok(None) };
    let sql = format!("SELECT sql FROM {master} WHERE type = 'table' AND name = ? COLLATE NOCASE");
    let definition: String = first(transaction, &sql, (&name.name,))?.unwrap_or_default();
    let has = |keyword| ENGINE.find_token(&definition, keyword).is_some();

    // The hidden columns of a virtual table are arguments, and hold no values.
    let sql = "SELECT name, type, \"notnull\", hidden > 1, dflt_value
        FROM pragma_table_xinfo(?, ?) WHERE hidden <> 1 ORDER BY cid";
    let listed = all(transaction, sql, this, |row| {
        let column = ColumnSchema {
            is_nullable: !row.get(2)?,
            is_generated: row.get(3)?,
            ..ColumnSchema::new(row.get::<&str>(0)?, column(row.get(1)?, is_strict))
        };
        Ok((column, row.get::<Option<String>>(4)?))
    })?;
    let mut table = TableSchema::new(ENGINE, name.clone(), Vec::new());
    for (column, default) in listed {
        let default = default.map(|sql| default_value(transaction, sql)).transpose()?;
        table.columns.push(ColumnSchema { default, ..column });
    }

    let key = primary_key(transaction, this)?;
    let sql = "SELECT 1 FROM pragma_index_list(?, ?) WHERE origin = 'pk'";
    let is_rowid =
        key.len() == 1 && first::<bool>(transaction, sql, this)?.is_none() && !is_virtual;
    for column in table.columns.iter_mut().filter(|column| is_rowid && column.name == key[0]) {
        let numbering =
            if has("AUTOINCREMENT") { Numbering::NeverAgain } else { Numbering::AfterHighest };
        (column.numbering, column.is_nullable, column.default) = (Some(numbering), false, None);
    }
    table.primary_key = (!key.is_empty()).then(|| Index::unique(key));
    table.indexes = indexes(transaction, this, &master)?;
    table.foreign_keys = foreign_keys(transaction, this)?;
    let options = [(has_no_rowid && !is_virtual, " WITHOUT ROWID"), (is_strict, " STRICT")];
    let options = options.iter().filter(|(is_set, _)| *is_set).map(|(_, option)| *option);
    table.options = Vec::from_iter(options).join(",");

    let sql = format!(
        "SELECT type, name FROM {master} WHERE type = 'trigger' AND tbl_name = ? COLLATE NOCASE"
    );
    table.others = all(transaction, &sql, (&name.name,), other_part)?;
    for (keyword, what) in [
        ("CHECK", "the checks"),
        ("COLLATE", super::COLLATIONS),
        ("CONFLICT", "the ON CONFLICT clauses"),
        ("DEFERRED", "the deferring of the foreign keys"),
    ] {
        table.others.extend(has(keyword).then(|| what.into()));
    }
    table.others.extend(is_virtual.then(|| "the module of the virtual table".into()));
    Ok(Some(table))
}

/// A table's name and its schema.
type Place<'a> = (&'a String, &'a str);

fn primary_key(transaction: &mut Transaction, table: Place<'_>) -> Result<Vec<String>> {
    let sql = "SELECT name FROM pragma_table_info(?, ?) WHERE pk > 0 ORDER BY pk";
    all(transaction, sql, table, |row| row.get(0))
}

fn default_value(transaction: &mut Transaction, sql: String) -> Result<DefaultValue> {
    let word = sql.to_ascii_uppercase();
    let is_word = word.starts_with(|c: char| c.is_alphabetic() || c == '_' || c == '[' || c == '`');
    let is_literal =
        !is_word || ["NULL", "TRUE", "FALSE"].contains(&&*word) || word.starts_with("X'");
    let reads_the_clock = ["CURRENT_TIMESTAMP", "CURRENT_DATE", "CURRENT_TIME", "("];
    if ["CURRENT_TIMESTAMP", "DATETIME('NOW')"].contains(&&*word) {
        Ok(DefaultValue::CurrentTime)
    } else if is_literal
        && reads_the_clock.iter().all(|token| ENGINE.find_token(&sql, token).is_none())
    {
        let value = format!("SELECT {sql}");
        let mut values = all(transaction, &value, (), |row| Ok(row.value(0)?.into_owned()))?;
        Ok(values.pop().map_or(DefaultValue::Expression(sql), DefaultValue::Constant))
    } else {
        Ok(DefaultValue::Expression(sql))
    }
}

fn indexes(transaction: &mut Transaction, table: Place<'_>, master: &str) -> Result<Vec<Index>> {
    let sql = format!(
        "SELECT name, \"unique\", partial, (SELECT sql FROM {master} m WHERE m.name = i.name AND type = 'index')
         FROM pragma_index_list(?, ?) i WHERE origin <> 'pk' ORDER BY seq DESC"
    );
    let listed: Vec<(String, bool, bool, Option<String>)> = all(transaction, &sql, table, |row| {
        Ok((row.get(0)?, row.get(1)?, row.get(2)?, row.get(3)?))
    })?;
    let index = |(name, is_unique, is_partial, sql): (String, bool, bool, Option<String>)| {
        let parts = "SELECT name, \"desc\" FROM pragma_index_xinfo(?, ?) WHERE key ORDER BY seqno";
        let columns = all(transaction, parts, (&name, table.1), |row| {
            let is_descending = row.get(1)?;
            Ok(row.get::<Option<_>>(0)?.map(|name| IndexColumn { name, is_descending }))
        })?;
        let columns = columns.into_iter().collect::<Option<_>>().filter(|_| !is_partial);
        Ok(Index {
            // The index of a `UNIQUE` clause has a name that no statement may give.
            name: if sql.is_some() { name } else { String::new() },
            kind: if is_unique { IndexKind::Unique } else { IndexKind::Plain },
            columns: columns.unwrap_or_default(),
            definition: sql.and_then(|sql| Some(sql[ENGINE.find_token(&sql, "(")?..].into())),
        })
    };
    listed.into_iter().map(index).collect()
}

fn foreign_keys(transaction: &mut Transaction, table: Place<'_>) -> Result<Vec<ForeignKey>> {
    // A key can spell its parent's name in any case, and leave out the parent's primary key.
    let sql = "SELECT id, COALESCE((SELECT name FROM pragma_table_list(k.\"table\") WHERE schema = ?2), \"table\"),
            \"from\", COALESCE((SELECT name FROM pragma_table_info(k.\"table\", ?2)
                WHERE IIF(\"to\" IS NULL, pk = seq + 1, name = \"to\" COLLATE NOCASE)), \"to\", ''),
            on_update, on_delete
        FROM pragma_foreign_key_list(?1, ?2) k ORDER BY id DESC, seq";
    let parts = all(transaction, sql, table, |row| {
        let key = ForeignKey {
            name: String::new(),
            parent: TableName::own(row.get::<&str>(1)?),
            columns: vec![row.get(2)?],
            parent_columns: vec![row.get(3)?],
            on_update: Action::named(row.get(4)?),
            on_delete: Action::named(row.get(5)?),
            options: String::new(),
        };
        Ok((row.get::<i64>(0)?, key))
    })?;
    let keys = parts.chunk_by(|a, b| a.0 == b.0).map(|parts| ForeignKey {
        columns: parts.iter().flat_map(|(_, part)| part.columns.clone()).collect(),
        parent_columns: parts.iter().flat_map(|(_, part)| part.parent_columns.clone()).collect(),
        ..parts[0].1.clone()
    });
    Ok(keys.collect())
}
