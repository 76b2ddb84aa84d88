//! The statements that create a table and its keys, and that go with filling it.

use super::description::{
    Action, ColumnSchema, DefaultValue, ForeignKey, Index, IndexKind, Numbering, TableName,
    TableSchema,
};
use super::{ColumnType, Length, split_type};
use crate::sql::Engine;
use crate::value::Value;

impl TableSchema {
    /// The table with those of its keys that its engine cannot add later, or only by writing every
    /// row again.
    pub(crate) fn create(&self) -> String {
        let engine = self.engine;
        let mut parts = Vec::from_iter(self.columns.iter().map(|column| column.definition()));
        let key = self.primary_key.as_ref().map(|key| list(engine, key.names()));
        let numbered = self.columns.iter().find(|column| column.numbering.is_some());
        match engine {
            Engine::Postgres => {}
            Engine::Mysql => {
                let own = self.primary_key.as_ref().and_then(|key| key.definition.clone());
                parts.extend(
                    own.or(key.map(|key| format!("({key})")))
                        .map(|key| format!("PRIMARY KEY {key}")),
                );
                // A numbered column must be the first of some index.
                let leads =
                    |column: &&ColumnSchema| self.primary_key().first() == Some(&column.name());
                let unindexed = numbered.filter(|column| !leads(column));
                parts.extend(unindexed.map(|column| {
                    format!("KEY `auto_increment` ({})", engine.quote(&column.name))
                }));
            }
            Engine::Sqlite => {
                let counts =
                    numbered.is_some_and(|column| column.numbering == Some(Numbering::NeverAgain));
                let counter = if counts { " AUTOINCREMENT" } else { "" };
                parts.extend(key.map(|key| format!("PRIMARY KEY ({key}{counter})")));
                parts.extend(self.foreign_keys.iter().map(|key| key.clause(engine)));
            }
        }
        format!(
            "CREATE TABLE {} (\n    {}\n){}",
            self.quoted(),
            parts.join(",\n    "),
            self.options
        )
    }

    /// The statement that adds the primary key, if `create` leaves that out.
    pub(crate) fn add_primary_key(&self) -> Option<String> {
        let key = list(self.engine, self.primary_key.as_ref()?.names());
        match self.engine {
            Engine::Postgres => {
                Some(format!("ALTER TABLE {} ADD PRIMARY KEY ({key})", self.quoted()))
            }
            Engine::Sqlite | Engine::Mysql => None,
        }
    }

    pub(crate) fn add_index(&self, index: &Index) -> String {
        let kind = match index.kind {
            IndexKind::Plain => "",
            IndexKind::Unique => "UNIQUE ",
            IndexKind::Fulltext => "FULLTEXT ",
            IndexKind::Spatial => "SPATIAL ",
        };
        let (name, definition) = (self.engine.quote(&index.name), index.definition.as_deref());
        format!("CREATE {kind}INDEX {name} ON {} {}", self.quoted(), definition.unwrap_or_default())
    }

    /// The statement that adds a foreign key, if `create` leaves those out.
    pub(crate) fn add_foreign_key(&self, key: &ForeignKey) -> Option<String> {
        let (name, clause) = (self.engine.quote(&key.name), key.clause(self.engine));
        match self.engine {
            Engine::Postgres | Engine::Mysql => {
                Some(format!("ALTER TABLE {} ADD CONSTRAINT {name} {clause}", self.quoted()))
            }
            Engine::Sqlite => None,
        }
    }

    /// The statement that gives a column its default, if `create` leaves that out. An expression
    /// can call a function that the database lacks, which must not keep the table from being made.
    pub(crate) fn set_default(&self, column: &ColumnSchema) -> Option<String> {
        let Some(DefaultValue::Expression(sql)) = &column.default else { return None };
        let name = self.engine.quote(&column.name);
        match self.engine {
            Engine::Postgres | Engine::Mysql => Some(format!(
                "ALTER TABLE {} ALTER COLUMN {name} SET DEFAULT ({sql})",
                self.quoted()
            )),
            Engine::Sqlite => None,
        }
    }

    /// Sets each sequence past its column's highest number. The other engines do so by themselves.
    pub(crate) fn advance_sequences(&self) -> Vec<String> {
        let (engine, table) = (self.engine, self.quoted());
        let text = |text: &str| literal(engine, &Value::Text(text.into()));
        let advance = |column: &ColumnSchema| {
            let sequence = match (engine, column.numbering.as_ref()?, &column.info.ty) {
                (Engine::Postgres, _, ColumnType::Text(_) | ColumnType::PaddedText(_)) => {
                    return None;
                }
                (Engine::Postgres, Numbering::Sequence(name), _) => text(name),
                (Engine::Postgres, ..) => {
                    format!("pg_get_serial_sequence({}, {})", text(&table), text(&column.name))
                }
                (Engine::Sqlite | Engine::Mysql, ..) => return None,
            };
            Some(format!(
                "SELECT setval(seqrelid, highest) FROM pg_sequence, (SELECT max({})::bigint FROM {table}) t (highest)\n    \
                 WHERE seqrelid = {sequence}::regclass AND seqincrement > 0\n    \
                 AND highest >= COALESCE(pg_sequence_last_value(seqrelid), seqstart)",
                engine.quote(&column.name)
            ))
        };
        self.columns.iter().filter_map(advance).collect()
    }

    /// Creates a table that refuses the rows that this one would, as far as the engine can tell
    /// without other rows.
    pub(crate) fn create_like(&self, name: &TableName, written: &[String]) -> String {
        let (new, old) = (name.quoted(self.engine), self.quoted());
        match self.engine {
            Engine::Postgres => format!(
                "CREATE TABLE {new} (LIKE {old} INCLUDING CONSTRAINTS INCLUDING DEFAULTS INCLUDING GENERATED INCLUDING IDENTITY)"
            ),
            Engine::Mysql => format!("CREATE TABLE {new} LIKE {old}"),
            Engine::Sqlite => {
                let columns = self.columns.iter().filter(|column| written.contains(&column.name));
                let columns = columns.map(|column| ColumnSchema {
                    default: None,
                    numbering: None,
                    ..column.clone()
                });
                let options = if self.options.contains("STRICT") { " STRICT" } else { "" }.into();
                Self { options, ..Self::new(self.engine, name.clone(), columns.collect()) }.create()
            }
        }
    }

    /// Counts the rows whose parent is missing.
    pub(crate) fn count_orphans(&self, key: &ForeignKey) -> String {
        let quote = |name: &String| self.engine.quote(name);
        let set = key.columns.iter().map(|name| format!("c.{} IS NOT NULL", quote(name)));
        let pairs = key.parent_columns.iter().zip(&key.columns);
        let equal =
            pairs.map(|(parent, child)| format!("p.{} = c.{}", quote(parent), quote(child)));
        format!(
            "SELECT count(*) FROM {} c WHERE {} AND NOT EXISTS (SELECT 1 FROM {} p WHERE {})",
            self.quoted(),
            Vec::from_iter(set).join(" AND "),
            key.parent.quoted(self.engine),
            Vec::from_iter(equal).join(" AND ")
        )
    }
}

impl ColumnSchema {
    fn definition(&self) -> String {
        let engine = self.info.engine;
        let mut sql =
            format!("{} {}", engine.quote(&self.name), self.type_in_sql()).trim_end().to_owned();
        sql.extend(self.collation.iter().map(|name| format!(" COLLATE {}", engine.quote(name))));
        sql += match (self.is_nullable, &self.info.ty) {
            (false, _) => " NOT NULL",
            // Older servers would make such a column NOT NULL.
            (true, ColumnType::SessionTimestamp) => " NULL",
            (true, _) => "",
        };
        sql.extend(self.default_in_sql().map(|default| format!(" DEFAULT {default}")));
        sql + match (engine, &self.numbering) {
            (Engine::Postgres, Some(_)) => " GENERATED BY DEFAULT AS IDENTITY",
            (Engine::Mysql, Some(_)) => " AUTO_INCREMENT",
            (Engine::Sqlite, _) | (_, None) => "",
        }
    }

    /// The type of a SQLite column can be any text, which must not be read as more than a name.
    fn type_in_sql(&self) -> String {
        const USUAL: &str = "INT INTEGER TINYINT SMALLINT BIGINT REAL FLOAT DOUBLE NUMERIC DECIMAL BOOLEAN \
                             TEXT CHAR VARCHAR NVARCHAR BLOB DATE TIME DATETIME TIMESTAMP ANY";
        let (engine, declared) = (self.info.engine, &self.info.declared);
        let (name, numbers) = split_type(declared);
        let numbers = Vec::from_iter(numbers.iter().take(2).map(i32::to_string)).join(",");
        let is_usual = USUAL.split(' ').any(|usual| usual.eq_ignore_ascii_case(&name))
            && (*declared == name
                || (!numbers.is_empty() && *declared == format!("{name}({numbers})")));
        if is_usual || declared.is_empty() || !engine.rules().has_dynamic_types {
            declared.clone()
        } else {
            engine.quote(declared)
        }
    }

    fn default_in_sql(&self) -> Option<String> {
        use ColumnType as T;
        let engine = self.info.engine;
        Some(match (self.default.as_ref()?, engine, &self.info.ty) {
            (
                DefaultValue::Constant(value),
                Engine::Mysql,
                T::Json | T::Text(Length::Unlimited) | T::Bytes(Length::Unlimited),
            ) => {
                format!("({})", literal(engine, value))
            }
            (DefaultValue::Constant(value), ..) => literal(engine, value),
            (DefaultValue::CurrentTime, Engine::Mysql, _) => {
                format!("CURRENT_TIMESTAMP({})", self.info.scale.unwrap_or(0))
            }
            (DefaultValue::CurrentTime, ..) => "CURRENT_TIMESTAMP".into(),
            (DefaultValue::Expression(sql), Engine::Sqlite, _) if sql.contains([' ', '(']) => {
                format!("({sql}\n)")
            }
            (DefaultValue::Expression(word), Engine::Sqlite, _) => word.clone(),
            (DefaultValue::Expression(_), Engine::Postgres | Engine::Mysql, _) => return None,
        })
    }
}

impl ForeignKey {
    fn clause(&self, engine: Engine) -> String {
        let action = |event: &str, action| match action {
            Action::None => String::new(),
            Action::Restrict => format!(" ON {event} RESTRICT"),
            Action::Cascade => format!(" ON {event} CASCADE"),
            Action::SetNull => format!(" ON {event} SET NULL"),
            Action::SetDefault => format!(" ON {event} SET DEFAULT"),
        };
        format!(
            "FOREIGN KEY ({}) REFERENCES {} ({}){}{}{}",
            list(engine, self.columns.iter().map(String::as_str)),
            self.parent.quoted(engine),
            list(engine, self.parent_columns.iter().map(String::as_str)),
            action("UPDATE", self.on_update),
            action("DELETE", self.on_delete),
            self.options
        )
    }
}

fn list<'a>(engine: Engine, names: impl Iterator<Item = &'a str>) -> String {
    Vec::from_iter(names.map(|name| engine.quote(name))).join(", ")
}

/// A value in a definition, which takes no parameters. On MySQL the session must be one in which a
/// backslash escapes.
pub(crate) fn literal(engine: Engine, value: &Value<'_>) -> String {
    let text = match (engine, value) {
        (_, Value::Null | Value::Int(_) | Value::UInt(_)) | (Engine::Postgres, Value::Bool(_)) => {
            return value.to_string();
        }
        (_, Value::Bool(truth)) => return u8::from(*truth).to_string(),
        (_, Value::Float(float)) if float.is_finite() => return format!("{float:?}"),
        (Engine::Sqlite, Value::Float(float)) => return format!("{}e999", float.signum()),
        (Engine::Sqlite | Engine::Mysql, Value::Bytes(_)) => {
            return format!("x'{}'", &value.to_string()[2..]);
        }
        (Engine::Sqlite, Value::TimestampTz(at)) => format!("{at}+00:00"),
        (Engine::Mysql, Value::TimestampTz(at)) => at.to_string(),
        _ => value.to_string(),
    };
    let text = text.replace('\'', "''");
    match engine {
        Engine::Postgres if text.contains('\\') => format!("E'{}'", text.replace('\\', "\\\\")),
        Engine::Mysql => format!("'{}'", text.replace('\\', "\\\\").replace('\0', "\\0")),
        Engine::Sqlite if text.contains('\0') => {
            format!("('{}')", text.replace('\0', "' || char(0) || '"))
        }
        Engine::Sqlite | Engine::Postgres => format!("'{text}'"),
    }
}
