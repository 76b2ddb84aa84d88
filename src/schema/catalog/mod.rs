//! Reads a database's tables from its catalog.

pub(crate) mod mysql;
pub(crate) mod postgres;
mod sqlite;

use super::ColumnInfo;
use super::description::{ColumnSchema, TableName, TableSchema};
use crate::column::Column;
use crate::database::{Database, Transaction};
use crate::error::{Error, ErrorKind, Result};
use crate::params::IntoParams;
use crate::query::query_iter;
use crate::row::Row;
use crate::session::options::Isolation;
use crate::sql::Engine;

/// The name of each table that holds a copy's rows until they are all there begins so.
pub(crate) const STAGING_PREFIX: &str = "rowstream_stage_";

/// What a SQLite table's description lists if its definition names any collation.
pub(crate) const COLLATIONS: &str = "the collations";

pub(crate) fn is_job_table(name: &str) -> bool {
    ["rowstream_jobs", "rowstream_skips"].contains(&name) || name.starts_with(STAGING_PREFIX)
}

/// Something that a database has beside its rows, or that holds them.
#[derive(Clone, Debug)]
pub(crate) struct Object {
    pub(crate) name: TableName,
    /// The schema, also if it is the connection's own.
    pub(crate) schema: String,
    pub(crate) kind: ObjectKind,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ObjectKind {
    Table,
    /// It has rows, but is not one of "all tables": a partition, or an extension's table.
    Part,
    /// It has rows that are stored elsewhere, or lies outside the search path. It holds the word
    /// for it, such as `view`.
    Readable(String),
    Index,
    /// It holds the word for it, such as `function`.
    Other(String),
}

impl Object {
    /// Takes a row of the schema, whether that is the connection's own, the name and the kind.
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let (schema, name): (String, String) = (row.get(0)?, row.get(2)?);
        let kind = match row.get::<String>(3)?.as_str() {
            "table" if is_job_table(&name) => ObjectKind::Part,
            "table" => ObjectKind::Table,
            "part" => ObjectKind::Part,
            "index" => ObjectKind::Index,
            word if word.ends_with("view") || word.ends_with("table") => {
                ObjectKind::Readable(word.into())
            }
            word => ObjectKind::Other(word.into()),
        };
        let own = (!row.get::<bool>(1)?).then(|| schema.clone());
        Ok(Self { name: TableName { schema: own, name }, schema, kind })
    }

    pub(crate) fn has_rows(&self) -> bool {
        matches!(self.kind, ObjectKind::Table | ObjectKind::Part | ObjectKind::Readable(_))
    }
}

/// The names of a database's tables, without views, partitions and rowstream's job tables. On
/// PostgreSQL a table in another schema than the connection's own is `schema.table`.
pub fn tables(db: &Database) -> Result<Vec<String>> {
    let objects = objects(&mut db.read_transaction(Isolation::RepeatableRead)?)?;
    let tables = objects.iter().filter(|object| object.kind == ObjectKind::Table);
    Ok(tables.map(|table| table.name.to_string()).collect())
}

/// Describes a table or a view. `schema` is its schema, or on MySQL its database, if that is not the
/// connection's own.
///
/// ```
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// # rowstream::execute(&db, "CREATE TABLE staff (id INTEGER PRIMARY KEY, name TEXT)", ())?;
/// let staff = rowstream::schema::describe(&db, None, "staff")?;
/// assert_eq!((staff.columns().len(), staff.primary_key()), (2, vec!["id"]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn describe(db: &Database, schema: Option<&str>, table: &str) -> Result<TableSchema> {
    let name = TableName { schema: schema.map(Into::into), name: table.into() };
    table_named(&mut db.read_transaction(Isolation::RepeatableRead)?, &name)
}

/// All of a database's objects, by schema and name.
pub(crate) fn objects(transaction: &mut Transaction) -> Result<Vec<Object>> {
    let sql = match transaction.engine() {
        Engine::Sqlite => sqlite::OBJECTS,
        Engine::Postgres => postgres::OBJECTS,
        Engine::Mysql => mysql::OBJECTS,
    };
    let mut objects = all(transaction, sql, (), Object::from_row)?;
    objects.sort_by(|a, b| (&a.name.schema, &a.name.name).cmp(&(&b.name.schema, &b.name.name)));
    Ok(objects)
}

pub(crate) fn table_named(transaction: &mut Transaction, name: &TableName) -> Result<TableSchema> {
    let table = match transaction.engine() {
        Engine::Sqlite => sqlite::table(transaction, name),
        Engine::Postgres => postgres::table(transaction, name),
        Engine::Mysql => mysql::table(transaction, name),
    };
    let name = name.to_string();
    table
        .map_err(|error| error.context(format_args!("cannot describe the table {name:?}")))?
        .ok_or_else(|| Error::new(ErrorKind::Sql, format!("there is no table {name:?}")))
}

/// A column that would hold the values of a result's column.
pub(crate) fn column_for(transaction: &mut Transaction, column: &Column) -> Result<ColumnSchema> {
    let declared = match transaction.engine() {
        // The arms of a `UNION` need not share the first one's affinity.
        Engine::Sqlite if column.declared_kind.is_none() => String::new(),
        Engine::Sqlite => column.type_name().into(),
        Engine::Postgres => postgres::type_of(transaction, column)?,
        Engine::Mysql => mysql::type_of(column),
    };
    Ok(ColumnSchema::new(column.name(), ColumnInfo::declared_as(transaction.engine(), &declared)))
}

/// About how many rows a table has.
pub(crate) fn estimated_rows(transaction: &mut Transaction, table: &TableSchema) -> Result<u64> {
    let TableName { schema, name } = &table.name;
    let estimate = match transaction.engine() {
        Engine::Sqlite => {
            first(transaction, &format!("SELECT count(*) FROM {}", table.own_rows()), ())
        }
        Engine::Postgres => first(transaction, postgres::ROWS, (table.name.quoted(table.engine),)),
        Engine::Mysql => first(transaction, mysql::ROWS, (schema, name)),
    };
    Ok(estimate?.unwrap_or(0))
}

pub(crate) fn all<T>(
    transaction: &mut Transaction,
    sql: &str,
    params: impl IntoParams,
    mapper: impl FnMut(&Row<'_>) -> Result<T>,
) -> Result<Vec<T>> {
    query_iter(transaction, sql, params, mapper)?.collect()
}

/// The first value of a query, or `None` if it is NULL or there is no row.
pub(crate) fn first<T: for<'a> crate::FromValue<'a>>(
    transaction: &mut Transaction,
    sql: &str,
    params: impl IntoParams,
) -> Result<Option<T>> {
    Ok(all(transaction, sql, params, |row| row.get(0))?.into_iter().next().flatten())
}

/// Takes a row of a kind and a name, and gives `the trigger "audit"`.
fn other_part(row: &Row<'_>) -> Result<String> {
    Ok(match (row.get::<String>(0)?, row.get::<Option<String>>(1)?) {
        (kind, Some(name)) => format!("the {kind} {name:?}"),
        (kind, None) => format!("the {kind}"),
    })
}
