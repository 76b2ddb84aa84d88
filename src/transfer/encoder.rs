//! Encodes rows for PostgreSQL's binary `COPY`, straight from where the source's driver has them.

use super::column_pair::ColumnPair;
use crate::row::Row;
use crate::schema::description::TableSchema;
use crate::schema::{ColumnInfo, TableInfo, WriteMethod};
use crate::sql::copy::{BinaryType, write_binary_value, write_field, write_field_count};
use crate::value::Value;

pub(super) struct Encoder(Vec<Field>);

struct Field {
    source: usize,
    target: ColumnInfo,
    ty: BinaryType,
    is_nullable: bool,
    /// Whether the server can take a value in the bytes that the source sent it in.
    passes_through: bool,
}

impl Encoder {
    /// There is none for a table that takes no `COPY`, or has a type that must be sent as text.
    pub(super) fn new(
        source: &TableSchema,
        columns: &[ColumnPair],
        table: &TableInfo,
    ) -> Option<Self> {
        let field = |(pair, target): (&ColumnPair, &ColumnInfo)| {
            let from = &source.columns[pair.source].info;
            Some(Field {
                source: pair.source,
                ty: target.binary?,
                is_nullable: pair.target.is_nullable,
                passes_through: (from.binary, &from.base) == (target.binary, &target.base),
                target: target.clone(),
            })
        };
        let fields = columns.iter().zip(&table.columns).map(field).collect::<Option<_>>();
        fields.filter(|_| table.method == WriteMethod::Copy).map(Self)
    }

    /// Gives `None` for a row that must be left to the table sink, which writes it as text or says
    /// why it does not fit.
    #[inline]
    pub(super) fn write(&self, row: &Row<'_>, out: &mut Vec<u8>) -> Option<()> {
        use BinaryType as T;
        write_field_count(out, self.0.len());
        for Field { source, target, ty, is_nullable, passes_through } in &self.0 {
            let mut value = match ty {
                _ if *passes_through && let Some(bytes) = row.view.raw(*source) => {
                    write_field(out, bytes);
                    continue;
                }
                T::Int8 if let Some(integer) = row.view.int(*source) => {
                    write_field(out, &integer.to_be_bytes());
                    continue;
                }
                T::Float8 if let Some(float) = row.view.float(*source) => {
                    write_field(out, &float.to_be_bytes());
                    continue;
                }
                T::Text
                    if let Some(text) =
                        row.view.text(*source).filter(|text| target.takes_text(text)) =>
                {
                    write_field(out, text.as_bytes());
                    continue;
                }
                _ => row.value(*source).ok()?,
            };
            if matches!(value, Value::Array(_)) || (value.is_null() && !is_nullable) {
                return None;
            }
            target.fit_exactly(&mut value).ok()?;
            write_binary_value(out, &value, *ty)?;
        }
        Some(())
    }
}
