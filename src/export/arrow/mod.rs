//! A result as Arrow record batches.

mod builder;
mod parallel;
mod types;

use std::fmt;
use std::iter::FusedIterator;
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions, RecordBatchReader};
use arrow_schema::{ArrowError, DataType, FieldRef, Schema, SchemaRef};
use builder::{ColumnBuilder, TextRule};
pub use parallel::ParallelArrowReader;

use super::names::distinct;
use crate::column::{Column, Columns};
use crate::cursor::reader::Reader;
use crate::cursor::{Cursor, Owned, Ownership};
use crate::error::{Error, Result};
use crate::query::{Connection, Query};
use crate::row::Row;
use crate::row::buffer::RowBuffer;
use crate::session::options::Purpose;

/// How much is read ahead to find the types that the columns do not declare.
const SAMPLE_ROWS: usize = 8192;
const SAMPLE_BYTES: usize = 4 << 20;

/// The size of record batches, and the types of their columns.
///
/// ```
/// # use rowstream::export::{ArrowOptions, arrow_schema::DataType};
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// let options = ArrowOptions::new().batch_rows(2).column("value", DataType::Int32);
/// let query = rowstream::Query::new("SELECT value FROM json_each('[1, 2, 3]')");
/// for batch in query.arrow(&db, &options)? {
///     assert_eq!(batch?.column(0).data_type(), &DataType::Int32);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ArrowOptions {
    rows: usize,
    bytes: usize,
    types: Vec<(String, DataType)>,
}

impl Default for ArrowOptions {
    fn default() -> Self {
        Self { rows: 8192, bytes: 8 << 20, types: Vec::new() }
    }
}

impl ArrowOptions {
    /// Batches of 8,192 rows or 8 MiB, whichever comes first.
    pub fn new() -> Self {
        Self::default()
    }

    /// Ends a batch at this many rows; 0 counts as 1.
    pub fn batch_rows(mut self, rows: usize) -> Self {
        self.rows = rows.max(1);
        self
    }

    /// Ends a batch with the row that brings it to this many bytes, and at 512 MiB in any case.
    pub fn batch_bytes(mut self, bytes: usize) -> Self {
        self.bytes = bytes.clamp(1, 512 << 20);
        self
    }

    /// Gives a column another of the types that batches can have. `Utf8` takes any value.
    pub fn column(mut self, name: impl Into<String>, data_type: DataType) -> Self {
        self.types.push((name.into(), data_type));
        self
    }
}

impl Query {
    /// Runs the query, and gives its rows as Arrow record batches. Where a column's declaration
    /// leaves its type open, the first rows are read before this returns.
    pub fn arrow<C: Connection>(
        &self,
        conn: C,
        options: &ArrowOptions,
    ) -> Result<ArrowReader<C::Ownership>> {
        ArrowReader::over(self.reader(conn, "arrow()")?, options)
    }
}

/// A [`RecordBatchReader`] over a result. It is `Send` unless it borrows its connection.
///
/// An error takes the place of the batch that it happened in, and ends the query. It is an
/// [`ArrowError::ExternalError`] that holds this crate's [`Error`].
#[must_use = "batches are not read until they are iterated"]
pub struct ArrowReader<S: Ownership = Owned> {
    reader: Reader<S>,
    /// The rows read ahead, which the first batches take.
    sample: RowBuffer,
    rows_before: u64,
    layout: BatchLayout,
    builders: Vec<ColumnBuilder>,
}

/// What all batches of a result have in common.
#[derive(Clone)]
struct BatchLayout {
    columns: Columns,
    schema: SchemaRef,
    text_rules: Vec<TextRule>,
    max_rows: usize,
    max_bytes: usize,
}

impl ArrowOptions {
    /// As `column`, but any other choice for that column comes first.
    pub(super) fn column_unless_set(mut self, name: &str, data_type: DataType) -> Self {
        self.types.insert(0, (name.into(), data_type));
        self
    }

    /// The type that was chosen for each column, if one was.
    fn chosen_types(&self, columns: &Columns) -> Result<Vec<Option<&DataType>>> {
        let mut chosen = vec![None; columns.len()];
        for (name, data_type) in &self.types {
            chosen[columns.index_of(name)?] = Some(data_type);
        }
        Ok(chosen)
    }

    /// Whether rows must be read to find the type of a column.
    fn needs_sample(&self, columns: &Columns) -> Result<bool> {
        let mut pairs = columns.iter().zip(self.chosen_types(columns)?);
        Ok(pairs.any(|(column, chosen)| chosen.is_none() && types::is_open(column)))
    }
}

impl<S: Ownership> ArrowReader<S> {
    /// The remaining rows of any cursor, without its mapper. It fails if a row has been peeked.
    pub fn new<T, F>(cursor: Cursor<T, S, F>, options: &ArrowOptions) -> Result<Self> {
        Self::over(cursor.into_parts()?.0, options)
    }

    pub(super) fn over(mut reader: Reader<S>, options: &ArrowOptions) -> Result<Self> {
        // No statement can follow the last row here, so a writable query ends with it too.
        reader.state.purpose = Purpose::Read;
        let (mut columns, rows_before) = (reader.columns().clone(), reader.state.rows);
        let names: Vec<_> = columns.iter().map(|column| column.name().to_owned()).collect();
        let mut sample = RowBuffer::default();
        sample.reset(&columns);
        if options.needs_sample(&columns)? {
            while sample.len() < SAMPLE_ROWS && sample.size() < SAMPLE_BYTES {
                let keep =
                    |row: &Row<'_>| check_columns(&mut columns, row).map(|()| sample.push(row));
                let Some(kept) = reader.next_with(keep) else { break };
                kept?;
            }
        }

        let chosen = options.chosen_types(&columns)?;
        let field = |(index, name)| {
            let evidence = types::examine_sample(&mut sample, index, &columns[index]);
            types::field(name, &columns[index], &evidence, chosen[index])
        };
        let (fields, text_rules): (Vec<_>, _) =
            distinct(&names).into_iter().enumerate().map(field).unzip();
        let (schema, max_rows, max_bytes) =
            (Schema::new(fields).into(), options.rows, options.bytes);
        let layout = BatchLayout { columns, schema, text_rules, max_rows, max_bytes };
        sample.seek(0);
        Ok(Self { sample, rows_before, ..Self::with_layout(reader, layout)? })
    }

    fn with_layout(reader: Reader<S>, layout: BatchLayout) -> Result<Self> {
        let builder = |(field, &rule): (&FieldRef, _)| {
            ColumnBuilder::new(field.data_type(), rule).map_err(|e| e.in_column(field.name()))
        };
        let builders = layout.schema.fields().iter().zip(&layout.text_rules).map(builder);
        let builders = builders.collect::<Result<_>>()?;
        Ok(Self { reader, sample: RowBuffer::default(), rows_before: 0, layout, builders })
    }

    /// Gives the next batch, and about how many bytes it takes.
    fn next_batch(&mut self) -> Result<Option<(RecordBatch, usize)>> {
        match self.fill() {
            Ok((0, _)) => Ok(None),
            Ok((rows, bytes)) => Ok(Some((self.batch(rows).map_err(Error::other)?, bytes))),
            Err(error) => {
                self.sample = RowBuffer::default();
                Err(self.reader.fail(error))
            }
        }
    }

    /// Adds rows to the builders, and returns how many, and how many bytes.
    fn fill(&mut self) -> Result<(usize, usize)> {
        let (mut rows, mut bytes) = (0, 0);
        while rows < self.layout.max_rows && bytes < self.layout.max_bytes {
            if self.sample.len() > 0 {
                let passed = self.sample.passed();
                let row = self.sample.row().with_number(self.rows_before + passed as u64);
                bytes += append(&mut self.builders, &row)?;
                if !self.sample.seek(passed) {
                    self.sample = RowBuffer::default();
                }
            } else {
                let appended = self.reader.next_with(|row| {
                    check_columns(&mut self.layout.columns, row)?;
                    append(&mut self.builders, row)
                });
                let Some(appended) = appended else { break };
                bytes += appended?;
            }
            rows += 1;
        }
        Ok((rows, bytes))
    }

    fn batch(&mut self, rows: usize) -> Result<RecordBatch, ArrowError> {
        let arrays = self.builders.iter_mut().map(ColumnBuilder::finish);
        let arrays = arrays.collect::<Result<_, _>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        RecordBatch::try_new_with_options(self.schema(), arrays, &options)
    }
}

fn external(error: Error) -> ArrowError {
    ArrowError::ExternalError(Box::new(error))
}

/// Adds the row, and returns about how many bytes that took.
#[inline]
fn append(builders: &mut [ColumnBuilder], row: &Row<'_>) -> Result<usize> {
    let mut bytes = 0;
    for (index, builder) in builders.iter_mut().enumerate() {
        bytes += builder.read(row, index).map_err(|error| row.locate(error, index))?;
    }
    Ok(bytes)
}

/// Refuses a row whose columns differ from the schema's. A paged query has an equal list for each
/// page.
#[inline]
fn check_columns(known: &mut Columns, row: &Row<'_>) -> Result<()> {
    let found = row.columns();
    if known.is(found) {
        return Ok(());
    }
    let alike = |(a, b): (&Column, &Column)| a.name() == b.name() && a.type_name() == b.type_name();
    if known.len() != found.len() || !known.iter().zip(found).all(alike) {
        let (known, found) = (known.names(), found.names());
        return Err(Error::usage(format!(
            "the columns, or their types, changed from [{known}] to [{found}], and all batches \
             have one schema; read each result set on its own"
        )));
    }
    known.clone_from(found);
    Ok(())
}

impl<S: Ownership> Iterator for ArrowReader<S> {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        let batch = self.next_batch().transpose()?;
        Some(batch.map(|(batch, _)| batch).map_err(external))
    }
}

impl<S: Ownership> FusedIterator for ArrowReader<S> {}

impl<S: Ownership> RecordBatchReader for ArrowReader<S> {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.layout.schema)
    }
}

impl<S: Ownership> fmt::Debug for ArrowReader<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ArrowReader").field("schema", &self.layout.schema).finish_non_exhaustive()
    }
}
