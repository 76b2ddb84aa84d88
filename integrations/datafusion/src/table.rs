//! Registers one table or query, and fixes its schema.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DECIMAL256_MAX_PRECISION, DataType, FieldRef, Schema};
use datafusion::catalog::TableProvider;
use datafusion::common::plan_err;
use datafusion::error::Result;
use rowstream::export::ArrowOptions;
use rowstream::export::arrow_array::RecordBatchReader;
use rowstream::schema::{TableSchema, describe, tables};
use rowstream::{Database, Query, ValueKind};

use crate::arrow_versions::{schema_from_rowstream, type_for_rowstream};
use crate::connections::external;
use crate::description::{Column, Description, Dialect, TableName};
use crate::provider::Provider;
use crate::source::Source;

/// How many rows rowstream looks at for a type that a column does not declare.
const SAMPLE_ROWS: u64 = 8192;

/// A table or a query of a [`Source`], with the options for reading it.
#[derive(Clone, Debug)]
#[must_use = "call provider(), and register that with DataFusion"]
pub struct Table {
    source: Source,
    rows: Rows,
    split_by: Option<String>,
    partitions: Option<usize>,
    types: Vec<(String, DataType)>,
}

#[derive(Clone, Debug)]
enum Rows {
    Table(String),
    Query(String),
}

impl Source {
    /// A table or a view, by its name as the database has it. One in another schema is
    /// `schema.table`.
    pub fn table(&self, name: impl Into<String>) -> Table {
        self.with_rows(Rows::Table(name.into()))
    }

    /// A query in the database's own SQL, without parameters. Its columns need distinct names.
    pub fn query(&self, sql: impl Into<String>) -> Table {
        self.with_rows(Rows::Query(sql.into()))
    }

    fn with_rows(&self, rows: Rows) -> Table {
        Table { source: self.clone(), rows, split_by: None, partitions: None, types: Vec::new() }
    }
}

impl Table {
    /// Reads in ranges of this column, in place of the first column of the primary key. Without
    /// either there is one partition. A query must then give the same rows each time that it runs.
    pub fn partition_by(self, column: impl Into<String>) -> Self {
        Self { split_by: Some(column.into()), ..self }
    }

    /// Reads in this many ranges. By default they are as many as the session's `target_partitions`,
    /// and fewer than the pool's connections.
    pub fn partitions(self, count: usize) -> Self {
        Self { partitions: Some(count), ..self }
    }

    /// Gives a column another type, as [`ArrowOptions::column`] does. `Utf8` takes any value.
    pub fn column_type(mut self, column: impl Into<String>, data_type: DataType) -> Self {
        self.types.push((column.into(), data_type));
        self
    }

    /// Asks the database for the columns, whose types then hold for every later query.
    pub async fn provider(self) -> Result<Arc<dyn TableProvider>> {
        let source = self.source.clone();
        let description = source.connections().await?.run(move |db| self.describe(db)).await?;
        Ok(Arc::new(Provider::new(source, description.into())))
    }

    fn describe(self, db: &Database) -> Result<Description> {
        let quote = |name: &str| db.engine().quote(name);
        let (from, table, key, is_stored) = match &self.rows {
            Rows::Query(sql) => {
                let sql = sql.trim_end_matches(|c: char| c == ';' || c.is_whitespace());
                // The line end closes a comment at the end of the query.
                let end = if sql.contains(['-', '#']) { "\n" } else { "" };
                (format!("({sql}{end}) AS rowstream_query"), None, None, false)
            }
            Rows::Table(given) => {
                let (name, found) = find_table(db, given).map_err(external)?;
                let parts = name.schema.iter().chain([&name.name]).map(|part| quote(part));
                let key = found.primary_key().first().map(|column| column.to_string());
                let is_stored = key.is_some() || tables(db).map_err(external)?.contains(given);
                (Vec::from_iter(parts).join("."), Some(name), key, is_stored)
            }
        };
        let all = Query::new(format!("SELECT * FROM {from}")).read_only();
        let found = all.clone().max_rows(0).rows(db).map_err(external)?.columns().clone();
        let (mut options, mut chosen) = (ArrowOptions::new(), Vec::new());
        for (name, data_type) in &self.types {
            options = options.column(name, type_for_rowstream(data_type)?);
            chosen.push(found.index_of(name).map_err(external)?);
        }
        let is_open = |(index, column): (usize, &rowstream::Column)| {
            !chosen.contains(&index)
                && match column.kind() {
                    ValueKind::Any | ValueKind::Time | ValueKind::Array => true,
                    kind => kind == ValueKind::Decimal && column.digits().is_none(),
                }
        };
        let sample = if found.iter().enumerate().any(is_open) { SAMPLE_ROWS } else { 0 };
        let schema = all.max_rows(sample).arrow(db, &options).map_err(external)?.schema();
        if !found.iter().map(|column| column.name()).eq(schema.fields().iter().map(|it| it.name()))
        {
            return plan_err!("the query has two columns of one name; give each a name of its own");
        }
        // A product has the fraction digits of both factors. Of 38 digits, that would leave two.
        let widened = |(field, column): (&FieldRef, (usize, &rowstream::Column))| {
            let field = field.as_ref().clone();
            match *field.data_type() {
                DataType::Decimal128(_, scale) if is_open(column) => {
                    field.with_data_type(DataType::Decimal256(DECIMAL256_MAX_PRECISION, scale))
                }
                _ => field,
            }
        };
        let schema = schema_from_rowstream(&schema)?;
        let fields =
            Vec::from_iter(schema.fields().iter().zip(found.iter().enumerate()).map(widened));
        let column = |(index, column): (usize, &rowstream::Column)| Column {
            quoted: quote(column.name()),
            type_name: (!chosen.contains(&index)).then(|| column.type_name().to_lowercase()),
            is_text: column.kind() == ValueKind::Text && !chosen.contains(&index),
        };
        let split_by = self.split_by.or(key).map(|name| found.index_of(&name));
        Ok(Description {
            source: self.source.name().into(),
            dialect: Dialect::of(db.engine())?,
            from,
            table,
            is_stored,
            schema: Schema::new_with_metadata(fields, schema.metadata).into(),
            columns: found.iter().enumerate().map(column).collect(),
            split_by: split_by.transpose().map_err(external)?,
            partitions: self.partitions,
        })
    }
}

/// A dot is a part of the name if there is such a table, and otherwise ends a schema's name.
fn find_table(db: &Database, given: &str) -> rowstream::Result<(TableName, TableSchema)> {
    let find = |schema: Option<&str>, name: &str| {
        let found = describe(db, schema, name)?;
        Ok((TableName { schema: schema.map(Into::into), name: name.into() }, found))
    };
    find(None, given).or_else(|error| match given.split_once('.') {
        Some((schema, name)) => find(Some(schema), name),
        None => Err(error),
    })
}
