//! What is known of a table or a query once it is registered. It travels in plans.

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::not_impl_err;
use datafusion::error::Result;
use rowstream::Engine;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Dialect {
    Sqlite,
    Postgres,
    Mysql,
}

impl Dialect {
    pub(crate) fn of(engine: Engine) -> Result<Self> {
        match engine {
            Engine::Sqlite => Ok(Self::Sqlite),
            Engine::Postgres => Ok(Self::Postgres),
            Engine::Mysql => Ok(Self::Mysql),
            other => not_impl_err!("tables of {other}"),
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Description {
    pub(crate) source: String,
    pub(crate) dialect: Dialect,
    /// What follows `FROM`.
    pub(crate) from: String,
    /// This is `None` for a query.
    pub(crate) table: Option<TableName>,
    /// Whether the rows are those of a stored table, and not of a view or a query. Only then are
    /// values known to compare as their column's type says.
    pub(crate) is_stored: bool,
    #[serde(with = "as_ipc")]
    pub(crate) schema: SchemaRef,
    /// One for each field of the schema.
    pub(crate) columns: Vec<Column>,
    /// The index of the column whose ranges are the partitions.
    pub(crate) split_by: Option<usize>,
    pub(crate) partitions: Option<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TableName {
    pub(crate) schema: Option<String>,
    pub(crate) name: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Column {
    pub(crate) quoted: String,
    /// The database's name for its type, or `None` if the user has chosen the Arrow type.
    pub(crate) type_name: Option<String>,
    /// Whether it is declared as text. Another column whose Arrow type is `Utf8` takes any value.
    pub(crate) is_text: bool,
}

/// Serializes a schema in Arrow's own format.
mod as_ipc {
    use datafusion::arrow::datatypes::SchemaRef;
    use datafusion::arrow::ipc::{reader::StreamReader, writer::StreamWriter};
    use serde::{Deserialize, Deserializer, Serializer, de, ser};

    pub(super) fn serialize<S: Serializer>(schema: &SchemaRef, to: S) -> Result<S::Ok, S::Error> {
        let bytes = StreamWriter::try_new(Vec::new(), schema).and_then(StreamWriter::into_inner);
        to.serialize_bytes(&bytes.map_err(ser::Error::custom)?)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<SchemaRef, D::Error> {
        let bytes = Vec::<u8>::deserialize(from)?;
        Ok(StreamReader::try_new(&bytes[..], None).map_err(de::Error::custom)?.schema())
    }
}
