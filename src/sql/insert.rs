//! Putting many rows into a table: `COPY`, and `INSERT` with or without an upsert.

use std::io::Write;

use super::{Engine, Kind, Statement};
use crate::column::Columns;
use crate::params::{IntoParams, Params};
use crate::value::Value;

/// A table, and the columns to fill.
#[derive(Clone, Debug)]
pub(crate) struct Target {
    pub(crate) schema: Option<String>,
    pub(crate) table: String,
    pub(crate) columns: Columns,
    /// The key of an upsert.
    pub(crate) key: Option<Vec<String>>,
}

/// What [`Target::inspection`] gives for a table that `COPY` fills just as `INSERT` would.
pub(crate) const TAKES_COPY: &str = "copy";
/// What it gives for a table whose changes cannot be rolled back.
pub(crate) const NO_ROLLBACK: &str = "no rollback";
/// What it gives where MySQL would cut a value to fit, or take a key of 0 as a wish for a new one.
pub(crate) const CHANGES_VALUES: &str = "changes values";

/// These go around the inserts into such a table.
pub(crate) const BE_STRICT: &str = "SET @rowstream_mode = @@sql_mode, sql_mode = \
    CONCAT_WS(',', NULLIF(@@sql_mode, ''), 'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO')";
pub(crate) const END_STRICT: &str = "SET sql_mode = @rowstream_mode";

impl Target {
    fn name(&self, engine: Engine) -> String {
        let parts: Vec<_> =
            self.schema.iter().chain([&self.table]).map(|part| engine.quote(part)).collect();
        parts.join(".")
    }

    fn name_and_columns(&self, engine: Engine) -> String {
        let columns: Vec<_> = self.columns.iter().map(|c| engine.quote(c.name())).collect();
        format!("{} ({})", self.name(engine), columns.join(", "))
    }

    /// A query that gives one word if the table is special, and else no row.
    pub(crate) fn inspection(&self, engine: Engine) -> Option<(String, Params)> {
        match engine {
            Engine::Sqlite => None,
            // COPY refuses views and row security, and passes over rules.
            Engine::Postgres => Some((
                format!(
                    "SELECT '{TAKES_COPY}'::text FROM pg_class WHERE oid = to_regclass(?::text) \
                     AND relkind IN ('r', 'p') AND NOT relrowsecurity AND NOT relhasrules"
                ),
                (self.name(engine),).into_params(),
            )),
            Engine::Mysql => Some((
                format!(
                    "SELECT CASE WHEN e.transactions = 'NO' THEN '{NO_ROLLBACK}' \
                     ELSE '{CHANGES_VALUES}' END FROM information_schema.tables t \
                     LEFT JOIN information_schema.engines e ON e.engine = t.engine \
                     WHERE t.table_schema = COALESCE(?, DATABASE()) AND t.table_name = ? \
                     AND (e.transactions = 'NO' OR t.engine IS NULL \
                     OR INSTR(@@sql_mode, 'STRICT_') = 0 \
                     OR EXISTS (SELECT 1 FROM information_schema.columns \
                     WHERE table_schema = COALESCE(?, DATABASE()) AND table_name = ? \
                     AND INSTR(extra, 'auto_increment') > 0))"
                ),
                (&self.schema, &self.table, &self.schema, &self.table).into_params(),
            )),
        }
    }

    /// A query for the names of the columns that hold arrays, where there can be any.
    #[cfg_attr(not(feature = "serde"), allow(dead_code))]
    pub(crate) fn array_columns(&self, engine: Engine) -> Option<(&'static str, Params)> {
        let sql = "SELECT attname::text FROM pg_attribute JOIN pg_type t ON t.oid = atttypid \
                   WHERE attrelid = to_regclass(?::text) AND typcategory = 'A'";
        (engine == Engine::Postgres).then(|| (sql, (self.name(engine),).into_params()))
    }

    pub(crate) fn copy(&self, engine: Engine) -> String {
        format!("COPY {} FROM STDIN", self.name_and_columns(engine))
    }

    /// How many rows to put in one `INSERT`.
    pub(crate) fn rows_per_insert(&self, engine: Engine) -> usize {
        let (rows, values) = match engine {
            // It has no round trips to save, only starts of a statement.
            Engine::Sqlite => (50, engine.max_values()),
            Engine::Postgres => (1000, engine.max_values()),
            // Preparing a larger one for each chunk takes three times as long as running it.
            Engine::Mysql => (1000, Engine::MYSQL_CACHED_VALUES),
        };
        (values / self.columns.len().max(1)).clamp(1, rows)
    }

    /// An `INSERT` of this many rows, still without its values.
    pub(crate) fn insert(&self, engine: Engine, rows: usize) -> Statement<'static> {
        // Like COPY, it stores the values that it is given for an identity column.
        let identity = if engine == Engine::Postgres { " OVERRIDING SYSTEM VALUE" } else { "" };
        let mut text = format!("INSERT INTO {}{identity} VALUES ", self.name_and_columns(engine));
        let width = self.columns.len();
        for index in 0..rows * width {
            text.push_str(match (index, index % width) {
                (0, _) => "(",
                (_, 0) => "),(",
                _ => ",",
            });
            engine.write_placeholder(&mut text, index + 1);
        }
        text.push(')');
        if let Some(key) = &self.key {
            text.push_str(&self.upsert(engine, key));
        }
        Statement::internal(engine, Kind::Write, text)
    }

    fn upsert(&self, engine: Engine, key: &[String]) -> String {
        let assign = |name: &str| match (engine, engine.quote(name)) {
            (Engine::Mysql, name) => format!("{name} = VALUES({name})"),
            (_, name) => format!("{name} = excluded.{name}"),
        };
        let names = self.columns.iter().map(|column| column.name());
        let others: Vec<_> =
            names.filter(|name| !key.iter().any(|k| k == name)).map(assign).collect();
        let key: Vec<_> = key.iter().map(|name| engine.quote(name)).collect();
        match (engine, others.join(", ").as_str()) {
            (Engine::Mysql, "") => format!(" ON DUPLICATE KEY UPDATE {0} = {0}", key[0]),
            (Engine::Mysql, others) => format!(" ON DUPLICATE KEY UPDATE {others}"),
            (_, "") => format!(" ON CONFLICT ({}) DO NOTHING", key.join(", ")),
            (_, others) => format!(" ON CONFLICT ({}) DO UPDATE SET {others}", key.join(", ")),
        }
    }
}

/// Appends a row in the text format of `COPY`.
pub(crate) fn write_copy_line(out: &mut Vec<u8>, row: &[Value<'_>]) {
    for (index, value) in row.iter().enumerate() {
        match value {
            Value::Null => out.extend_from_slice(b"\\N"),
            Value::Int(n) => out.extend_from_slice(itoa::Buffer::new().format(*n).as_bytes()),
            Value::Text(text) | Value::Json(text) => write_escaped(out, text),
            Value::Bytes(_) | Value::Array(_) => write_escaped(out, &value.to_string()),
            // Neither a `Vec` nor a value's `Display` fails.
            plain => drop(write!(out, "{plain}")),
        }
        out.push(if index + 1 == row.len() { b'\n' } else { b'\t' });
    }
}

fn write_escaped(out: &mut Vec<u8>, text: &str) {
    let mut rest = text.as_bytes();
    while let Some(at) = rest.iter().position(|byte| matches!(byte, b'\\' | b'\t' | b'\n' | b'\r'))
    {
        out.extend_from_slice(&rest[..at]);
        out.extend_from_slice(match rest[at] {
            b'\t' => b"\\t",
            b'\n' => b"\\n",
            b'\r' => b"\\r",
            _ => b"\\\\",
        });
        rest = &rest[at + 1..];
    }
    out.extend_from_slice(rest);
}
