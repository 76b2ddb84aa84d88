//! The tables, columns and rows that a transfer reads.

use std::collections::HashSet;
use std::time::{Duration, UNIX_EPOCH};

use crate::column::same_but_for_case;
use crate::database::Transaction;
use crate::error::{Error, Result};
use crate::params::Params;
use crate::query::Query;
use crate::schema::ColumnType;
use crate::schema::catalog::{self, Object, ObjectKind, first};
use crate::schema::description::{ColumnSchema, Index, TableName, TableSchema};
use crate::sql::Engine;
use crate::value::mismatch::excerpt;
use crate::value::{Timestamp, Value, parse};

/// What the user has asked for.
#[derive(Default)]
pub(super) struct Selection {
    pub(super) tables: Vec<String>,
    pub(super) query: Option<String>,
    pub(super) filter: Option<String>,
    pub(super) columns: Option<Vec<String>>,
    pub(super) rename: Option<String>,
    pub(super) key: Option<Vec<String>>,
}

/// A table or a query, with the columns and rows to read.
#[derive(Clone)]
pub(super) struct SourceTable {
    /// The name that messages use.
    pub(super) name: String,
    pub(super) schema: TableSchema,
    /// The columns that tell rows apart, by their indexes. There may be none.
    pub(super) key: Vec<usize>,
    pub(super) order: Order,
    /// Whether it is all rows of a table, so that the catalog can tell about how many there are.
    pub(super) is_whole: bool,
    /// Only rows whose value in this column is at least this, or NULL, are read.
    pub(super) since: Option<(String, Value<'static>)>,
    from: String,
    pub(super) filter: Option<String>,
}

/// The order in which rows are read, which decides whether reading can go on in the middle.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Order {
    /// By a key that is one integer, and that the table itself keeps unique.
    Integer,
    /// By any other key, page by page.
    Keyset,
    /// As files have them.
    File,
    /// Reading cannot go on.
    #[default]
    Any,
}

impl Selection {
    /// Finds the tables among `objects`, and checks that they can be read.
    pub(super) fn resolve(
        &self,
        transaction: &mut Transaction,
        objects: &[Object],
    ) -> Result<Vec<SourceTable>> {
        self.check()?;
        let mut tables = Vec::new();
        if let (Some(sql), Some(name)) = (&self.query, &self.rename) {
            tables.push(SourceTable::of_query(transaction, sql, name)?);
        } else {
            let mut chosen: Vec<_> = match &self.tables[..] {
                [] => objects.iter().filter(|object| object.kind == ObjectKind::Table).collect(),
                names => names.iter().map(|name| named(objects, name)).collect::<Result<_>>()?,
            };
            let mut seen = HashSet::new();
            chosen.retain(|object| seen.insert(&object.name));
            for object in chosen {
                let schema = catalog::table_named(transaction, &object.name)?;
                if schema.columns.is_empty() && self.tables.is_empty() {
                    continue;
                }
                let is_whole = self.filter.is_none()
                    && !matches!(&object.kind, ObjectKind::Readable(word) if word.ends_with("view"));
                tables
                    .push(SourceTable { is_whole, ..SourceTable::new(schema.own_rows(), schema) });
            }
        }
        if tables.is_empty() {
            return Err(Error::usage("the source has no tables; check its URL"));
        }
        for table in &mut tables {
            self.narrow(transaction, table).map_err(|error| error.in_table(&table.name))?;
        }
        Ok(tables)
    }

    fn check(&self) -> Result<()> {
        let is_for_one = self.filter.is_some()
            || self.columns.is_some()
            || self.rename.is_some()
            || self.key.is_some();
        Err(Error::usage(match (&self.query, self.tables.len()) {
            (Some(_), 1..) => {
                "Transfer::query takes the place of a table; name the new table with Transfer::rename"
            }
            (Some(_), 0) if self.rename.is_none() => {
                "Transfer::query needs Transfer::rename to name the table in the target"
            }
            (None, 0 | 2..) if is_for_one => {
                "Transfer::filter, Transfer::columns, Transfer::key and Transfer::rename are for one table; name exactly one"
            }
            _ => return Ok(()),
        }))
    }

    fn narrow(&self, transaction: &mut Transaction, table: &mut SourceTable) -> Result<()> {
        let schema = &mut table.schema;
        if let Some(names) = &self.columns {
            schema.columns = columns_named(schema, names)?.into_iter().cloned().collect();
        }
        if schema.columns.is_empty() {
            return Err(Error::usage("there is no column to read"));
        }
        table.filter.clone_from(&self.filter);
        // This finds a wrong condition or a missing privilege, and locks the table's definition.
        table.query(&[], "").max_rows(0).iter(&mut *transaction, |_| Ok(()))?.close()?;
        if let Some(names) = &self.key {
            let names =
                columns_named(&table.schema, names)?.into_iter().map(|column| column.name.clone());
            table.schema.primary_key =
                Some(Index::unique(Vec::from_iter(names))).filter(|key| !key.columns.is_empty());
        }
        table.check_primary_key(transaction)?;
        let schema = &table.schema;
        let index_of = |name: &str| schema.columns.iter().position(|column| column.name == name);
        table.key = schema
            .unique_keys()
            .find_map(|key| key.names().map(index_of).collect())
            .unwrap_or_default();
        table.order = table.choose_order(transaction, self.key.is_none())?;
        table.check_charsets(transaction)
    }
}

/// The only object that `is_named` finds with equal names, or else with names in any case.
pub(super) fn find<'o>(
    objects: impl Iterator<Item = &'o Object> + Clone,
    is_named: impl Fn(&Object, fn(&str, &str) -> bool) -> bool,
) -> Result<Option<&'o Object>> {
    for is_same in [str::eq, same_but_for_case] {
        let mut found =
            objects.clone().filter(|object| object.has_rows() && is_named(object, is_same));
        match (found.next(), found.next()) {
            (Some(only), None) => return Ok(Some(only)),
            (Some(first), Some(second)) => {
                let (first, second) = (first.name.to_string(), second.name.to_string());
                return Err(Error::usage(format!(
                    "the name fits both {first:?} and {second:?}; spell one exactly"
                )));
            }
            (None, _) => {}
        }
    }
    Ok(None)
}

/// Finds `name` or `schema.name`.
pub(super) fn find_written<'o>(objects: &'o [Object], name: &str) -> Result<Option<&'o Object>> {
    find(objects.iter(), |object, is_same| {
        is_same(&object.name.to_string(), name)
            || is_same(&format!("{}.{}", object.schema, object.name.name), name)
    })
}

fn named<'o>(objects: &'o [Object], name: &str) -> Result<&'o Object> {
    let in_any_schema = || find(objects.iter(), |object, is_same| is_same(&object.name.name, name));
    let found = find_written(objects, name).transpose().or_else(|| in_any_schema().transpose());
    found.transpose().map_err(|error| error.in_table(name))?.ok_or_else(|| {
        let tables = objects.iter().filter(|object| object.kind == ObjectKind::Table);
        let tables = Vec::from_iter(tables.map(|table| table.name.to_string()));
        Error::usage(crate::batch::brief(format_args!(
            "the source has no table {name:?}; its tables are {tables:?}"
        )))
    })
}

fn columns_named<'t>(table: &'t TableSchema, names: &[String]) -> Result<Vec<&'t ColumnSchema>> {
    let mut columns: Vec<&ColumnSchema> = Vec::new();
    for name in names {
        let column = table.find_column(name).ok_or_else(|| {
            let known = Vec::from_iter(table.columns.iter().map(ColumnSchema::name));
            Error::usage(format!("there is no column {name:?} among {known:?}"))
        })?;
        if columns.iter().any(|known| known.name == column.name) {
            return Err(Error::usage(format!("the column {name:?} is named twice")));
        }
        columns.push(column);
    }
    Ok(columns)
}

impl SourceTable {
    pub(super) fn new(from: String, schema: TableSchema) -> Self {
        let (key, order, is_whole, since, filter) = Default::default();
        Self { name: schema.name.to_string(), schema, key, order, is_whole, since, from, filter }
    }

    fn of_query(transaction: &mut Transaction, sql: &str, name: &str) -> Result<Self> {
        let sql = sql.trim_end_matches(|c: char| c == ';' || c.is_whitespace());
        let columns =
            Query::new(sql).max_rows(0).iter(&mut *transaction, |_| Ok(()))?.columns().clone();
        let mut described = Vec::new();
        for column in &columns {
            columns.index_of(column.name())?;
            described.push(catalog::column_for(transaction, column)?);
        }
        let schema = TableSchema::new(transaction.engine(), TableName::own(name), described);
        Ok(Self::new(format!("({sql}\n) AS rowstream_query"), schema))
    }

    /// Drops a primary key whose columns are not all read, or hold NULL, as SQLite allows.
    fn check_primary_key(&mut self, transaction: &mut Transaction) -> Result<()> {
        let Some(key) = self.schema.primary_key.take() else { return Ok(()) };
        let Some(columns) =
            key.names().map(|name| self.schema.column(name)).collect::<Option<Vec<_>>>()
        else {
            self.schema.others.push("the primary key, whose columns are not all read".into());
            return Ok(());
        };
        for column in columns.into_iter().filter(|column| column.is_nullable) {
            let is_null = format!("{} IS NULL", self.schema.engine.quote(&column.name));
            if self.has_row(transaction, is_null)? {
                self.schema
                    .others
                    .push("the primary key, which holds NULL and becomes a unique index".into());
                self.schema.indexes.push(Index { name: String::new(), ..key });
                return Ok(());
            }
        }
        self.schema.primary_key = Some(key);
        Ok(())
    }

    fn choose_order(&self, transaction: &mut Transaction, is_own_key: bool) -> Result<Order> {
        let (engine, key) = (
            self.schema.engine,
            Vec::from_iter(self.key.iter().map(|&at| &self.schema.columns[at])),
        );
        let is_integer = |column: &ColumnSchema| {
            matches!(column.info.ty, ColumnType::Integer(_))
                || (engine.rules().has_dynamic_types && column.numbering.is_some())
        };
        // Pages need a key that is sorted as it is kept unique. SQLite's index can have another
        // collation than its column, and MySQL sorts long values by their beginning.
        let is_sorted_otherwise = match engine {
            Engine::Sqlite => self.schema.others.iter().any(|other| other == catalog::COLLATIONS),
            Engine::Postgres => false,
            Engine::Mysql => {
                let texts = key.iter().filter(|column| {
                    matches!(
                        column.info.ty,
                        ColumnType::Text(_) | ColumnType::PaddedText(_) | ColumnType::Bytes(_)
                    )
                });
                let are_long = texts.map(|column| {
                    format!("LENGTH({}) >= {}", engine.quote(&column.name), Engine::SORTED_PREFIX)
                });
                let any = Vec::from_iter(are_long).join(" OR ");
                !any.is_empty() && self.has_row(transaction, any)?
            }
        };
        Ok(match key[..] {
            [only] if is_own_key && is_integer(only) => Order::Integer,
            [_, ..] if !is_sorted_otherwise => Order::Keyset,
            _ => Order::Any,
        })
    }

    /// MySQL sends a `?` for a byte that has no character in its column's set. Latin-1 has none such.
    fn check_charsets(&self, transaction: &mut Transaction) -> Result<()> {
        for column in self.schema.columns.iter().filter(|column| column.info.has_other_charset) {
            let charset = column
                .collation
                .as_deref()
                .and_then(|name| name.split('_').next())
                .unwrap_or("utf8");
            let (name, quoted_set) =
                (self.schema.engine.quote(&column.name), self.schema.engine.quote(charset));
            let sent = format!("CONVERT({name} USING utf8mb4)");
            let is_lost = format!(
                "INSTR({sent}, '?') AND HEX(CONVERT({sent} USING {quoted_set})) <> HEX({name})"
            );
            if charset != "latin1"
                && !charset.starts_with("utf")
                && self.has_row(transaction, is_lost)?
            {
                let why = format!(
                    "it holds bytes that are no characters of {charset}; correct them, or read it as CAST(… AS BINARY) with Transfer::query"
                );
                return Err(Error::conversion(why).in_column(&column.name));
            }
        }
        Ok(())
    }

    fn has_row(&self, transaction: &mut Transaction, condition: String) -> Result<bool> {
        Ok(first::<bool>(transaction, &format!("{} LIMIT 1", self.select("1", &[condition])), ())?
            .is_some())
    }

    pub(super) fn select(&self, list: &str, conditions: &[String]) -> String {
        // The user's condition can end in a comment.
        let all = Vec::from_iter(
            self.filter.iter().chain(conditions).map(|condition| format!("({condition}\n)")),
        );
        let word = if all.is_empty() { "" } else { " WHERE " };
        format!("SELECT {list} FROM {}{word}{}", self.from, all.join(" AND "))
    }

    pub(super) fn list<'c>(&self, columns: impl IntoIterator<Item = &'c ColumnSchema>) -> String {
        let selected = |column: &ColumnSchema| {
            let name = self.schema.engine.quote(&column.name);
            // PostgreSQL's `regclass` and its kin are numbers that mean nothing in another database.
            match (&column.info.ty, column.info.base.starts_with("reg")) {
                (ColumnType::Other, true) => format!("{name}::text AS {name}"),
                (ColumnType::Array(_), true) => format!("{name}::text[] AS {name}"),
                _ => name,
            }
        };
        Vec::from_iter(columns.into_iter().map(selected)).join(", ")
    }

    /// The query for the rows that also meet these conditions. `order` ends its text.
    pub(super) fn query(&self, conditions: &[String], order: &str) -> Query {
        let since = self.since.iter().map(|(name, _)| {
            format!("{0} >= :rowstream_mark OR {0} IS NULL", self.schema.engine.quote(name))
        });
        let conditions = Vec::from_iter(since.chain(conditions.iter().cloned()));
        let query = Query::new(self.select(&self.list(&self.schema.columns), &conditions) + order);
        self.since.iter().fold(query, |query, (_, mark)| {
            query.params(crate::named_params! { "rowstream_mark" => mark })
        })
    }

    /// The highest value of a column. A time in the future is passed over, since no later change
    /// would reach it.
    pub(super) fn highest(
        &self,
        transaction: &mut Transaction,
        column: &str,
    ) -> Result<Option<Value<'static>>> {
        let name = self.schema.engine.quote(column);
        let mut highest = |condition: &str, params: Params| {
            let sql = format!(
                "{} ORDER BY 1 DESC LIMIT 1",
                self.select(&name, &[format!("{name} {condition}")])
            );
            Ok(catalog::all(transaction, &sql, params, |row| row.get(0).map(Value::into_owned))?
                .pop())
        };
        // A day is more than any zone is ahead.
        let tomorrow = UNIX_EPOCH.elapsed().unwrap_or_default() + Duration::from_secs(86_400);
        let tomorrow = Timestamp::from_unix_nanos(i128::from(tomorrow.as_secs()) * 1_000_000_000);
        let is_later = |text: String| {
            text == "infinity" || parse::timestamp(&text).map(|(at, _)| at) > tomorrow
        };
        match highest("IS NOT NULL", Params::new())? {
            Some(value) if is_later(value.to_string()) => {
                highest("< :tomorrow", crate::named_params! { "tomorrow" => tomorrow })
            }
            value => Ok(value),
        }
    }

    pub(super) fn key_names(&self) -> impl Iterator<Item = &str> {
        self.key.iter().map(|&index| self.schema.columns[index].name())
    }

    /// A row's key for a message, such as `id = 7`.
    pub(super) fn key_of<'v>(&self, value: impl Fn(usize) -> Result<Value<'v>>) -> Option<String> {
        let part = |(&index, name)| {
            format!("{name} = {}", value(index).map_or("?".into(), |value| shown(&value)))
        };
        (!self.key.is_empty())
            .then(|| Vec::from_iter(self.key.iter().zip(self.key_names()).map(part)).join(" and "))
    }
}

/// The beginning of a value, for a message.
pub(super) fn shown(value: &Value<'_>) -> String {
    match value {
        Value::Text(text) | Value::Json(text) => format!("{:?}", excerpt(text)),
        Value::Bytes(bytes) => {
            excerpt(&Value::Bytes(bytes[..bytes.len().min(32)].into()).to_string())
        }
        Value::Array(_) => format!("{:?}", excerpt(&value.to_string())),
        other => excerpt(&other.to_string()),
    }
}
