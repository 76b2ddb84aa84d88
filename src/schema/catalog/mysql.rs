//! The catalog of MySQL and MariaDB.

use super::{all, other_part};
use crate::column::Column;
use crate::database::Transaction;
use crate::error::Result;
use crate::named_params;
use crate::params::Params;
use crate::row::Row;
use crate::schema::description::{
    Action, ColumnSchema, DefaultValue, ForeignKey, Index, IndexColumn, IndexKind, Numbering,
    TableName, TableSchema,
};
use crate::schema::mysql::{column, labels};
use crate::sql::Engine;
use crate::value::{Value, ValueKind};

pub(super) const OBJECTS: &str = "
    SELECT table_schema, 1, table_name,
        CASE table_type WHEN 'VIEW' THEN 'view' WHEN 'SEQUENCE' THEN 'sequence' ELSE 'table' END
    FROM information_schema.tables WHERE table_schema = DATABASE()
    UNION ALL SELECT routine_schema, 1, routine_name, IF(routine_type = 'FUNCTION', 'function', 'procedure')
    FROM information_schema.routines WHERE routine_schema = DATABASE()
    UNION ALL SELECT event_schema, 1, event_name, 'event'
    FROM information_schema.events WHERE event_schema = DATABASE()";

pub(super) const ROWS: &str = "SELECT table_rows FROM information_schema.tables
    WHERE table_schema = COALESCE(?, DATABASE()) AND table_name = ?";

const THIS_TABLE: &str = "table_schema = COALESCE(:schema, DATABASE()) AND table_name = :table";

pub(super) fn table(
    transaction: &mut Transaction,
    name: &TableName,
) -> Result<Option<TableSchema>> {
    let params = &named_params! { "schema" => name.schema, "table" => name.name };
    let sql = format!(
        "SELECT column_name, column_type, collation_name, is_nullable = 'YES', extra, column_default,
            VERSION() LIKE '%MariaDB%'
         FROM information_schema.columns WHERE {THIS_TABLE} ORDER BY ordinal_position"
    );
    let mut others = Vec::new();
    let columns = all(transaction, &sql, params, |row| table_column(row, &mut others))?;
    if columns.is_empty() {
        return Ok(None);
    }
    let mut table = TableSchema::new(Engine::Mysql, name.clone(), columns);
    table.indexes = indexes(transaction, params)?;
    let primary = table.indexes.iter().position(|index| index.name == "PRIMARY");
    table.primary_key = primary.map(|at| table.indexes.remove(at));
    table.foreign_keys = foreign_keys(transaction, params)?;
    // The catalog's tables differ in their collations, so each has a query of its own.
    let triggers = THIS_TABLE.replace("table_schema", "event_object_schema");
    let triggers = triggers.replace("table_name", "event_object_table");
    for (what, condition) in [
        (
            "'check', constraint_name FROM information_schema.table_constraints",
            "constraint_type = 'CHECK'",
        ),
        (
            "'history of the rows', NULL FROM information_schema.tables",
            "table_type = 'SYSTEM VERSIONED'",
        ),
        (
            "'partitioning', NULL FROM information_schema.tables",
            "create_options LIKE '%partitioned%'",
        ),
    ] {
        let sql = format!("SELECT {what} WHERE {THIS_TABLE} AND {condition}");
        others.extend(all(transaction, &sql, params, other_part)?);
    }
    let sql =
        format!("SELECT 'trigger', trigger_name FROM information_schema.triggers WHERE {triggers}");
    others.extend(all(transaction, &sql, params, other_part)?);
    // MariaDB does not run the part in the comment.
    let sql = format!(
        "SELECT 'SRID of the column', column_name FROM information_schema.columns
         WHERE {THIS_TABLE} AND (0 /*!80003 OR srs_id IS NOT NULL */)"
    );
    others.extend(all(transaction, &sql, params, other_part)?);
    Ok(Some(TableSchema { others, ..table }))
}

fn table_column(row: &Row<'_>, others: &mut Vec<String>) -> Result<ColumnSchema> {
    let (name, collation): (String, Option<String>) = (row.get(0)?, row.get(2)?);
    let extra = row.get::<Option<String>>(4)?.unwrap_or_default().to_uppercase();
    for part in ["ON UPDATE", "INVISIBLE"].into_iter().filter(|part| extra.contains(part)) {
        others.push(format!("the {part} of the column {name:?}"));
    }
    let default = match row.get::<Option<Vec<u8>>>(5)?.map(String::from_utf8) {
        None => None,
        Some(Ok(text)) if row.get(6)? => default_in_sql(&text),
        // MySQL shows an expression with its quotes escaped, and a constant without any.
        Some(Ok(text)) if extra.contains("DEFAULT_GENERATED") => {
            default_in_sql(&text.replace("\\\\", "\0").replace("\\'", "'").replace('\0', "\\"))
        }
        Some(Ok(text)) if collation.is_some() => {
            Some(DefaultValue::Constant(Value::Text(text.into())))
        }
        Some(Ok(text)) => match default_in_sql(&text) {
            Some(DefaultValue::Expression(_)) => {
                Some(DefaultValue::Constant(Value::Text(text.into())))
            }
            other => other,
        },
        Some(Err(bytes)) => Some(DefaultValue::Expression(bytes.to_string())),
    };
    let info = column(&row.get::<String>(1)?, collation.as_deref());
    Ok(ColumnSchema {
        is_nullable: row.get(3)?,
        is_generated: ["VIRTUAL", "STORED", "PERSISTENT"].iter().any(|word| extra.contains(word)),
        numbering: extra.contains("AUTO_INCREMENT").then_some(Numbering::AfterHighest),
        default,
        collation,
        ..ColumnSchema::new(name, info)
    })
}

/// Tells a literal from an expression.
pub(crate) fn default_in_sql(sql: &str) -> Option<DefaultValue> {
    let between = |start: &str| sql.strip_prefix(start)?.strip_suffix('\'');
    let hex = between("x'").or(between("X'")).or(sql.strip_prefix("0x"));
    let bytes = hex.and_then(|digits| {
        let byte = |at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
        (0..digits.len()).step_by(2).map(byte).collect::<Option<Vec<_>>>()
    });
    // A string may follow the name of its character set, as in `_utf8mb4'text'`.
    let string = sql.find('\'').filter(|&at| at == 0 || sql.starts_with('_')).map(|at| &sql[at..]);
    let is_one_string = |string: &&str| {
        let inside = string[1..].strip_suffix('\'');
        inside.is_some_and(|inside| {
            !inside.replace("\\\\", "").replace("\\'", "").replace("''", "").contains('\'')
        })
    };
    let name = sql.split('(').next().unwrap_or_default();
    let value = if sql == "NULL" {
        return None;
    } else if ["current_timestamp", "now"].iter().any(|now| now.eq_ignore_ascii_case(name)) {
        let is_alone = sql[name.len()..].chars().all(|c| "()0123456".contains(c));
        return Some(if is_alone {
            DefaultValue::CurrentTime
        } else {
            DefaultValue::Expression(sql.into())
        });
    } else if let Some(bits) = between("b'").and_then(|bits| u64::from_str_radix(bits, 2).ok()) {
        i64::try_from(bits).map_or(Value::UInt(bits), Value::Int)
    } else if let Some(bytes) = bytes {
        Value::Bytes(bytes.into())
    } else if let Some(string) = string.filter(is_one_string) {
        Value::Text(labels(string).concat().into())
    } else if sql.parse::<f64>().is_ok_and(f64::is_finite) {
        Value::Text(sql.to_owned().into())
    } else {
        return Some(DefaultValue::Expression(sql.into()));
    };
    Some(DefaultValue::Constant(value))
}

fn indexes(transaction: &mut Transaction, params: &Params) -> Result<Vec<Index>> {
    struct Part {
        index: String,
        kind: IndexKind,
        /// It is `None` for an expression.
        column: Option<IndexColumn>,
        prefix: Option<u32>,
    }

    let sql = format!(
        "SELECT index_name, non_unique, index_type, column_name, collation <=> 'D', sub_part
         FROM information_schema.statistics WHERE {THIS_TABLE} ORDER BY index_name, seq_in_index"
    );
    let parts = all(transaction, &sql, params, |row| {
        let kind = match (row.get(1)?, row.get::<String>(2)?.as_str()) {
            (_, "FULLTEXT") => IndexKind::Fulltext,
            (_, "SPATIAL") => IndexKind::Spatial,
            (true, _) => IndexKind::Plain,
            (false, _) => IndexKind::Unique,
        };
        let is_descending = row.get(4)?;
        let column = row.get::<Option<_>>(3)?.map(|name| IndexColumn { name, is_descending });
        let prefix = row.get::<Option<_>>(5)?.filter(|_| kind != IndexKind::Spatial);
        Ok(Part { index: row.get(0)?, kind, column, prefix })
    })?;
    let index = |parts: &[Part]| {
        let sql = |part: &Part| {
            let IndexColumn { name, is_descending } = part.column.as_ref()?;
            let prefix = part.prefix.map(|length| format!("({length})")).unwrap_or_default();
            let order = if *is_descending { " DESC" } else { "" };
            Some(format!("{}{prefix}{order}", Engine::Mysql.quote(name)))
        };
        let (name, kind) = (parts[0].index.clone(), parts[0].kind);
        let columns: Option<Vec<_>> = parts.iter().map(|part| part.column.clone()).collect();
        let columns = columns.filter(|_| matches!(kind, IndexKind::Plain | IndexKind::Unique));
        let definition: Option<Vec<_>> = parts.iter().map(sql).collect();
        let definition = definition.map(|parts| format!("({})", parts.join(", ")));
        Index { name, kind, columns: columns.unwrap_or_default(), definition }
    };
    Ok(parts.chunk_by(|a, b| a.index == b.index).map(index).collect())
}

fn foreign_keys(transaction: &mut Transaction, params: &Params) -> Result<Vec<ForeignKey>> {
    let sql = format!(
        "SELECT constraint_name, update_rule, delete_rule FROM information_schema.referential_constraints
         WHERE {}",
        THIS_TABLE.replace("table_schema", "constraint_schema")
    );
    let rules: Vec<(String, String, String)> =
        all(transaction, &sql, params, |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)))?;
    let sql = format!(
        "SELECT constraint_name, NULLIF(referenced_table_schema, DATABASE()), referenced_table_name,
            column_name, referenced_column_name
         FROM information_schema.key_column_usage
         WHERE {THIS_TABLE} AND referenced_table_name IS NOT NULL
         ORDER BY constraint_name, ordinal_position"
    );
    let parts: Vec<(String, TableName, String, String)> = all(transaction, &sql, params, |row| {
        let parent = TableName { schema: row.get(1)?, name: row.get(2)? };
        Ok((row.get(0)?, parent, row.get(3)?, row.get(4)?))
    })?;
    let keys = parts.chunk_by(|a, b| a.0 == b.0).map(|parts| {
        let (name, parent, ..) = parts[0].clone();
        let rule = rules.iter().find(|rule| rule.0 == name);
        ForeignKey {
            name,
            parent,
            columns: parts.iter().map(|part| part.2.clone()).collect(),
            parent_columns: parts.iter().map(|part| part.3.clone()).collect(),
            on_update: rule.map_or(Action::None, |rule| Action::named(&rule.1)),
            on_delete: rule.map_or(Action::None, |rule| Action::named(&rule.2)),
            options: String::new(),
        }
    });
    Ok(keys.collect())
}

/// A type that holds the values of a result's column.
pub(super) fn type_of(column: &Column) -> String {
    match (column.kind(), column.digits()) {
        (ValueKind::Decimal, Some((precision, scale))) => {
            return format!("decimal({},{scale})", precision.min(65));
        }
        (ValueKind::Int, _) => "bigint",
        (ValueKind::UInt, _) => "bigint unsigned",
        (ValueKind::Float32, _) => "float",
        (ValueKind::Float, _) => "double",
        (ValueKind::Bytes, _) => "longblob",
        (ValueKind::Json, _) => "json",
        (ValueKind::Date, _) => "date",
        (ValueKind::Time, _) => "time(6)",
        (ValueKind::Timestamp, _) => "datetime(6)",
        (ValueKind::TimestampTz, _) => "timestamp(6)",
        _ => "longtext",
    }
    .into()
}
