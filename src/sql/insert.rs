//! Putting many rows into a table: `COPY`, and `INSERT` with or without an upsert.

use super::copy::CopyFormat;
use super::{Binding, Engine, Kind, Statement};
use crate::checkpoint::Fingerprint;
use crate::column::Columns;
use crate::error::Error;

/// A table, and the columns to fill.
#[derive(Clone, Debug)]
pub(crate) struct Target {
    pub(crate) schema: Option<String>,
    pub(crate) table: String,
    pub(crate) columns: Columns,
    /// The key of an upsert.
    pub(crate) key: Option<Vec<String>>,
    /// Whether to refuse what a table sink allows: rounding to a column's digits, and on MySQL an
    /// upsert's clash in another index than the key's.
    pub(crate) is_exact: bool,
}

/// What an `INSERT` must know of one of its columns.
#[derive(Clone, Copy)]
pub(crate) struct Slot<'a> {
    pub(crate) declared: &'a str,
    /// Whether an upsert must leave the column as it is in a row that exists.
    pub(crate) is_kept: bool,
    /// Whether MySQL converts the column's text. It names the column in an error only if the
    /// conversion happens on storing.
    pub(crate) is_converted: bool,
}

/// These two statements go around the inserts where MySQL would otherwise change values.
pub(crate) const BE_STRICT: &str = "SET @rowstream_mode = @@sql_mode, sql_mode = \
    TRIM(LEADING ',' FROM CONCAT_WS(',', \
    REPLACE(@@sql_mode, 'EMPTY_STRING_IS_NULL', 'STRICT_ALL_TABLES'), \
    'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO'))";
pub(crate) const END_STRICT: &str = "SET sql_mode = @rowstream_mode";

impl Target {
    pub(crate) fn name(&self, engine: Engine) -> String {
        let parts: Vec<_> =
            self.schema.iter().chain([&self.table]).map(|part| engine.quote(part)).collect();
        parts.join(".")
    }

    fn name_and_columns(&self, engine: Engine) -> String {
        let columns: Vec<_> = self.columns.iter().map(|c| engine.quote(c.name())).collect();
        format!("{} ({})", self.name(engine), columns.join(", "))
    }

    pub(crate) fn copy(&self, engine: Engine, format: CopyFormat) -> String {
        let options = match format {
            CopyFormat::Text => "",
            CopyFormat::Binary => " (FORMAT binary)",
        };
        format!("COPY {} FROM STDIN{options}", self.name_and_columns(engine))
    }

    /// The column that the server's refusal of a statement is about, if the server says so. Only
    /// names and numbers are looked for, since the words around them can be in any language.
    pub(crate) fn column_named_in(&self, engine: Engine, error: &Error) -> Option<&str> {
        let names = self.columns.iter().map(|column| column.name());
        match engine {
            Engine::Postgres => {
                // The last line of the context names the outermost operation, but a value in a
                // `COPY` can have several lines.
                let mut lines = error.server_context()?.lines();
                let line =
                    lines.clone().find(|line| line.starts_with("COPY ")).or(lines.next_back())?;
                let place = line.split([':', '=']).next()?;
                // `COPY t, line 1, column c`, or `unnamed portal parameter $3`.
                if place.starts_with("COPY ") && place.matches(", ").count() >= 2 {
                    let is_named = |name: &&str| place.trim_end().ends_with(&format!(" {name}"));
                    return names.filter(is_named).max_by_key(|name| name.len());
                }
                let number = place.split_once('$').filter(|_| !place.contains('"'))?.1;
                let number: usize =
                    number.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()?;
                Some(self.columns[number.checked_sub(1)? % self.columns.len()].name())
            }
            // `'c'`, `'t.c'` or `` `t`.`c` ``, which comes after any quoted value.
            Engine::Mysql => {
                let found = |name: &str| {
                    let forms = [format!("'{name}'"), format!(".{name}'"), format!("`{name}`")];
                    forms.iter().filter_map(|form| error.message().rfind(form)).max()
                };
                names.filter_map(|name| Some((found(name)?, name))).max().map(|(_, name)| name)
            }
            Engine::Sqlite => None,
        }
    }

    /// How many rows to put in one `INSERT`.
    pub(crate) fn rows_per_insert(&self, engine: Engine) -> usize {
        let (rows, values) = match engine {
            // SQLite has no round trips to save, so a few rows for each statement are enough.
            Engine::Sqlite => (50, engine.rules().max_values),
            Engine::Postgres => (1000, engine.rules().max_values),
            // Preparing a larger statement for each chunk takes three times as long as running it.
            Engine::Mysql => (1000, Engine::MYSQL_CACHED_VALUES),
        };
        (values / self.columns.len().max(1)).clamp(1, rows)
    }

    /// An `INSERT` of this many rows, still without its values.
    pub(crate) fn insert(
        &self,
        engine: Engine,
        rows: usize,
        slots: &[Slot<'_>],
    ) -> Statement<'static> {
        let mut text = format!("{} VALUES ", self.insert_into(engine));
        let width = self.columns.len();
        for index in 0..rows * width {
            text.push_str(match (index, index % width) {
                (0, _) => "(",
                (_, 0) => "),(",
                _ => ",",
            });
            if slots[index % width].is_converted {
                text.push_str("CONCAT(?)");
            } else {
                engine.write_placeholder(&mut text, index + 1);
            }
        }
        text.push(')');
        if let Some(key) = &self.key {
            text.push_str(&self.upsert(engine, key, slots));
        }
        match engine {
            Engine::Sqlite | Engine::Postgres => {}
            Engine::Mysql => {
                // MySQL converts values to the types that the columns had when the statement was first
                // prepared, even if the table has changed since. Other types must make another text.
                let mut types = Fingerprint::new();
                for slot in slots {
                    types.add(slot.declared);
                }
                text.push_str(&format!(" /* {:x} */", types.finish()));
            }
        }
        Statement {
            binding: Binding::ColumnValues,
            ..Statement::internal(engine, Kind::Write, text)
        }
    }

    /// An `INSERT` of all rows of another table that has these columns.
    pub(crate) fn insert_from(&self, engine: Engine, table: &str, slots: &[Slot<'_>]) -> String {
        let columns: Vec<_> = self.columns.iter().map(|c| engine.quote(c.name())).collect();
        let upsert = self.key.as_ref().map(|key| self.upsert(engine, key, slots));
        // Without the `WHERE`, SQLite would take the upsert's `ON` for that of a join.
        format!(
            "{} SELECT {} FROM {table} WHERE 1 = 1{}",
            self.insert_into(engine),
            columns.join(", "),
            upsert.unwrap_or_default()
        )
    }

    fn insert_into(&self, engine: Engine) -> String {
        let identity = match engine {
            // Like COPY, the statement stores the values that it is given for an identity column.
            Engine::Postgres => " OVERRIDING SYSTEM VALUE",
            Engine::Sqlite | Engine::Mysql => "",
        };
        format!("INSERT INTO {}{identity}", self.name_and_columns(engine))
    }

    fn upsert(&self, engine: Engine, key: &[String], slots: &[Slot<'_>]) -> String {
        let updated = self.columns.iter().zip(slots).filter(|(_, slot)| !slot.is_kept);
        let others = updated.map(|(column, _)| column.name());
        let others = others.filter(|name| !key.iter().any(|k| k == name));
        let others = others.map(|name| engine.quote(name));
        let key: Vec<_> = key.iter().map(|name| engine.quote(name)).collect();
        match engine {
            Engine::Mysql => {
                let table = self.name(engine);
                let stored = |name: &str| format!("{table}.{name}");
                let given = |name: &str| format!("VALUES({})", stored(name));
                let first = stored(&key[0]);
                let kept = if self.is_exact {
                    // A clash in another unique index, or with a key in another case, would update
                    // another row. It is made an error.
                    let same = key.iter().map(|name| {
                        format!(
                            "CAST({} AS BINARY) <=> CAST({} AS BINARY)",
                            stored(name),
                            given(name)
                        )
                    });
                    let same = Vec::from_iter(same).join(" AND ");
                    format!("IF({same}, {first}, (SELECT {first} UNION ALL SELECT {first}))")
                } else {
                    first.clone()
                };
                let others = others.map(|name| format!(", {} = {}", stored(&name), given(&name)));
                let others: String = others.collect();
                match (self.is_exact, others.strip_prefix(", ")) {
                    (false, Some(others)) => format!(" ON DUPLICATE KEY UPDATE {others}"),
                    _ => format!(" ON DUPLICATE KEY UPDATE {first} = {kept}{others}"),
                }
            }
            Engine::Sqlite | Engine::Postgres => {
                let others: Vec<_> =
                    others.map(|name| format!("{name} = excluded.{name}")).collect();
                match (key.join(", "), others.join(", ").as_str()) {
                    (key, "") => format!(" ON CONFLICT ({key}) DO NOTHING"),
                    (key, others) => format!(" ON CONFLICT ({key}) DO UPDATE SET {others}"),
                }
            }
        }
    }
}
