//! Works out the table that holds another table's rows, in the same engine or in another.

mod keys;
mod mysql;

use std::collections::{HashMap, HashSet};

pub(crate) use keys::IndexNames;

use super::catalog::all;
use super::counterpart::Portable;
use super::description::{ColumnSchema, DefaultValue, Index, Numbering, TableName, TableSchema};
use super::profile::Profile;
use super::{ColumnInfo, ColumnType};
use crate::database::Transaction;
use crate::error::{Error, Result};
use crate::sql::Engine;
use crate::value::json;
use crate::value::{Value, parse};

/// What the source's columns hold, by their names.
pub(crate) type Profiles = HashMap<String, Profile>;

/// A new table, and what it lacks of its source, such as `the trigger "audit"`.
pub(crate) struct Design {
    pub(crate) table: TableSchema,
    pub(crate) left_out: Vec<String>,
}

/// Designs tables for one database.
pub(crate) struct Designer {
    engine: Engine,
    collations: HashSet<String>,
}

impl Designer {
    pub(crate) fn new(target: &mut Transaction) -> Result<Self> {
        let engine = target.engine();
        let sql = match engine {
            Engine::Sqlite => "SELECT name FROM pragma_collation_list",
            Engine::Postgres => {
                "SELECT collname::text FROM pg_collation WHERE pg_collation_is_visible(oid)"
            }
            Engine::Mysql => "SELECT collation_name FROM information_schema.collations",
        };
        Ok(Self {
            engine,
            collations: all(target, sql, (), |row| row.get(0))?.into_iter().collect(),
        })
    }

    /// The columns whose values must be seen before their types can be chosen.
    pub(crate) fn columns_to_scan<'t>(&self, source: &'t TableSchema) -> Vec<&'t ColumnSchema> {
        let depends_on_values = |column: &&ColumnSchema| match (&column.info.ty, self.engine) {
            _ if self.becomes_mysql_json(column) => true,
            _ if source.engine == self.engine => false,
            // A rowid is always an integer.
            (ColumnType::Affinity(_), _) => column.numbering.is_none(),
            (ColumnType::Decimal(None), Engine::Mysql) => true,
            (ColumnType::Integer(range), _) => *range.end() > i64::MAX.into(),
            (_, Engine::Mysql) => {
                mysql::room_in_keys(source, column, Portable::of(&column.info, None)).is_some()
            }
            (_, Engine::Sqlite | Engine::Postgres) => false,
        };
        source.columns.iter().filter(depends_on_values).collect()
    }

    /// The columns and the primary key. [`Design::add_keys`] adds the other keys.
    pub(crate) fn table(
        &self,
        source: &TableSchema,
        name: TableName,
        profiles: &Profiles,
    ) -> Result<Design> {
        let names = source.columns.iter().map(|column| &column.name);
        names.chain([&name.name]).try_for_each(|name| self.check_name(name))?;
        let table = TableSchema::new(self.engine, name, Vec::new());
        let mut design = Design { table, left_out: source.others.clone() };
        for (column, declared) in source.columns.iter().zip(self.types(source, profiles)) {
            let is_rounded = self.becomes_mysql_json(column)
                && profiles.get(&column.name).is_some_and(|seen| !seen.fits_mysql_json());
            if is_rounded {
                design.left_out.push(format!(
                    "the JSON type of the column {:?}, which would round its numbers",
                    column.name
                ));
            }
            let column = self.column(
                source,
                column,
                if is_rounded { "longtext" } else { &declared },
                &mut design,
            );
            design.table.columns.push(column);
        }
        design.table.primary_key = source.primary_key.as_ref().map(|key| Index {
            definition: key.definition.clone().filter(|_| source.engine == self.engine),
            ..Index::unique(key.names().map(Into::into))
        });
        match (self.engine, source.engine) {
            (Engine::Sqlite, Engine::Sqlite) if source.primary_key.is_some() => {
                design.table.options.clone_from(&source.options)
            }
            (Engine::Sqlite, Engine::Sqlite) if source.options.contains("STRICT") => {
                design.table.options = " STRICT".into()
            }
            (Engine::Mysql, _) => mysql::complete(&mut design, self.is_mariadb()),
            (Engine::Sqlite | Engine::Postgres, _) => {}
        }
        Ok(design)
    }

    /// MySQL's `JSON` rounds some numbers. MariaDB's is text.
    fn becomes_mysql_json(&self, column: &ColumnSchema) -> bool {
        match (self.engine, column.info.engine) {
            (Engine::Mysql, _) if self.is_mariadb() => false,
            (Engine::Mysql, Engine::Mysql) => column.info.ty == ColumnType::Json,
            (Engine::Mysql, _) => Portable::of(&column.info, None) == Portable::Document,
            (Engine::Sqlite | Engine::Postgres, _) => false,
        }
    }

    fn is_mariadb(&self) -> bool {
        self.collations.contains(mysql::MARIADB_COLLATION)
    }

    /// PostgreSQL would shorten a long name without an error.
    fn check_name(&self, name: &str) -> Result<()> {
        match self.engine {
            Engine::Postgres if name.len() > 63 => Err(Error::usage(format!(
                "the name {name:?} is longer than PostgreSQL's 63 bytes; give a table another with \
                 Transfer::rename, and a column with Transfer::query"
            ))),
            Engine::Sqlite | Engine::Postgres | Engine::Mysql => Ok(()),
        }
    }

    fn types(&self, source: &TableSchema, profiles: &Profiles) -> Vec<String> {
        if source.engine == self.engine {
            let same = |column: &ColumnSchema| match self.engine {
                Engine::Mysql if !self.is_mariadb() => {
                    mysql::without_mariadb_types(&column.info.declared).into()
                }
                Engine::Sqlite | Engine::Postgres | Engine::Mysql => column.info.declared.clone(),
            };
            return source.columns.iter().map(same).collect();
        }
        let portable = |column: &ColumnSchema| {
            let seen = profiles.get(&column.name);
            // Only an integer can number rows or refer to one, and SQLite has no exact decimals.
            let wants_integer = column.numbering.is_some()
                || source.keys().any(|key| key.contains(&column.name()))
                || self.engine.rules().has_dynamic_types;
            match (Portable::of(&column.info, seen), &column.info.ty) {
                (Portable::Decimal(_), ColumnType::Integer(_))
                    if wants_integer && seen.is_some_and(Profile::integers_are_signed) =>
                {
                    Portable::Integer(64)
                }
                (portable, _) => portable,
            }
        };
        let mut types = Vec::from_iter(source.columns.iter().map(portable));
        match self.engine {
            Engine::Mysql => mysql::fit_limits(source, profiles, &mut types),
            Engine::Sqlite | Engine::Postgres => {}
        }
        types.into_iter().map(|portable| portable.spelled(self.engine, source.engine)).collect()
    }

    fn column(
        &self,
        source: &TableSchema,
        column: &ColumnSchema,
        declared: &str,
        design: &mut Design,
    ) -> ColumnSchema {
        let is_same_type = source.engine == self.engine && declared == column.info.declared;
        let info = if is_same_type {
            column.info.clone()
        } else {
            ColumnInfo::declared_as(self.engine, declared)
        };
        let new = ColumnSchema {
            is_nullable: column.is_nullable
                && (is_same_type || !source.primary_key().contains(&column.name())),
            numbering: self.numbering(source, column, &info, &design.table),
            default: column
                .default
                .as_ref()
                .and_then(|default| fitted_default(default, &info, is_same_type)),
            collation: column
                .collation
                .as_deref()
                .filter(|_| is_same_type)
                .and_then(|name| self.collation(name)),
            ..ColumnSchema::new(&column.name, info)
        };
        let has_default =
            !matches!(column.default, None | Some(DefaultValue::Constant(Value::Null)));
        for (is_lost, part) in [
            (column.is_generated, "expression"),
            (column.numbering.is_some() && new.numbering.is_none(), "numbering"),
            (has_default && new.default.is_none(), "default"),
            (is_same_type && column.collation != new.collation, "collation"),
        ] {
            design
                .left_out
                .extend(is_lost.then(|| format!("the {part} of the column {:?}", column.name)));
        }
        new
    }

    /// The collation, or for one of Unicode's that ignores case and accents, the target's nearest.
    fn collation(&self, name: &str) -> Option<String> {
        let nearest = ["utf8mb4_0900_ai_ci", "utf8mb4_unicode_520_nopad_ci"]
            .into_iter()
            .filter(|_| name.ends_with("_ai_ci"));
        [name]
            .into_iter()
            .chain(nearest)
            .find(|name| self.collations.contains(*name))
            .map(Into::into)
    }

    fn numbering(
        &self,
        source: &TableSchema,
        column: &ColumnSchema,
        info: &ColumnInfo,
        table: &TableSchema,
    ) -> Option<Numbering> {
        let numbering = column.numbering.as_ref()?;
        let is_possible = match self.engine {
            Engine::Postgres => ["smallint", "integer", "bigint"].contains(&&*info.declared),
            Engine::Mysql => {
                matches!(info.ty, ColumnType::Integer(_))
                    && !table.columns.iter().any(ColumnSchema::is_auto_increment)
            }
            Engine::Sqlite => {
                info.declared.eq_ignore_ascii_case("INTEGER")
                    && source.primary_key() == [column.name()]
            }
        };
        let never_repeats = source.engine != self.engine || *numbering == Numbering::NeverAgain;
        is_possible.then_some(if never_repeats {
            Numbering::NeverAgain
        } else {
            Numbering::AfterHighest
        })
    }
}

/// The default for a column of this type, if it can have the same.
fn fitted_default(
    default: &DefaultValue,
    column: &ColumnInfo,
    is_same_type: bool,
) -> Option<DefaultValue> {
    use ColumnType as T;
    let mut value = match (default, &column.ty) {
        (DefaultValue::Constant(Value::Null), _) => return None,
        (DefaultValue::Constant(Value::Array(items)), _) if !is_same_type => {
            Value::Json(json::from_array(items).into())
        }
        (DefaultValue::Constant(value), _) => value.clone(),
        (DefaultValue::CurrentTime, T::Timestamp | T::Instant | T::Affinity(_)) => {
            return Some(DefaultValue::CurrentTime);
        }
        (DefaultValue::CurrentTime | DefaultValue::Expression(_), _) => {
            return is_same_type.then(|| default.clone());
        }
    };
    column.fit_exactly(&mut value).ok()?;
    // Text that is left for the server to read could fail the whole statement.
    let is_valid = match (&column.ty, &value) {
        _ if is_same_type => true,
        (T::Json, Value::Text(text)) => json::is_valid(text),
        (T::Uuid, Value::Text(text)) => parse::uuid(text.as_bytes()).is_some(),
        (T::Bool, Value::Text(text)) => {
            ["0", "1", "t", "f", "true", "false"].contains(&&*text.to_lowercase())
        }
        (T::Date | T::Time(_) | T::Timestamp | T::Instant, Value::Text(_)) => false,
        _ => true,
    };
    is_valid.then_some(DefaultValue::Constant(value))
}
