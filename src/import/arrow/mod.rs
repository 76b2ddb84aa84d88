//! Arrow's record batches as rows.

mod values;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, Schema};

use super::{catch_up, malformed};
use crate::checkpoint::{Checkpoint, Fingerprint};
use crate::column::Columns;
use crate::cursor::{Cursor, Owned};
use crate::error::{Error, Result};
use crate::row::Row;
use crate::session::{Progress, ResultSet};
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

/// How to read the rows of any Arrow [`RecordBatchReader`]. See the [manual](crate::manual::files).
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Arrow {
    resume: Option<Checkpoint>,
}

impl Arrow {
    /// For batches that are read from their first row.
    pub fn new() -> Self {
        Self::default()
    }

    /// Goes on after a [`checkpoint`](crate::Cursor::checkpoint), by passing over as many rows. The
    /// batches must have the same schema, and the same rows in the same order.
    pub fn resume(self, checkpoint: Checkpoint) -> Self {
        Self { resume: Some(checkpoint) }
    }

    /// A cursor over the batches' rows.
    pub fn read<T, F: FnMut(&Row<'_>) -> Result<T>>(
        &self,
        batches: impl RecordBatchReader + Send + 'static,
        mapper: F,
    ) -> Result<Cursor<T, Owned, F>> {
        let schema = batches.schema();
        let mut rows = BatchRows::new(&schema, batches);
        let origin = catch_up(&mut rows, fingerprint(&schema).finish(), self.resume.as_ref())?;
        Ok(Cursor::over(Owned(Box::new(rows)), origin, mapper))
    }
}

pub(super) fn fingerprint(schema: &Schema) -> Fingerprint {
    let mut fingerprint = Fingerprint::new();
    fingerprint.add("arrow 1");
    for field in schema.fields() {
        fingerprint.add(field.name());
    }
    fingerprint
}

pub(super) struct BatchRows {
    batches: Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + Send>,
    batch: RecordBatch,
    /// How many of the batch's rows have been given.
    passed: usize,
    columns: Columns,
}

impl BatchRows {
    pub(super) fn new(
        schema: &Schema,
        batches: impl Iterator<Item = Result<RecordBatch, ArrowError>> + Send + 'static,
    ) -> Self {
        let (columns, batch) = (
            schema.fields().iter().map(|field| values::column(field)).collect(),
            RecordBatch::new_empty(Schema::empty().into()),
        );
        Self { batches: Box::new(batches), batch, passed: 0, columns }
    }
}

impl ResultSet for BatchRows {
    fn columns(&self) -> &Columns {
        &self.columns
    }

    fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        while self.passed == self.batch.num_rows() {
            let Some(batch) = self.batches.next().transpose().map_err(from_arrow)? else {
                return Ok(None);
            };
            if batch.num_columns() != self.columns.len() {
                return Err(malformed("a batch has other columns than its reader's schema"));
            }
            (self.batch, self.passed) = (batch, 0);
        }
        self.passed += 1;
        Ok(Some(Row::new(self, &self.columns)))
    }

    fn progress(&self) -> Progress<'_> {
        Progress::at(&[])
    }
}

impl RowView for BatchRows {
    fn value(&self, column: usize, _wanted: ValueKind) -> Result<Value<'_>> {
        values::value(self.batch.column(column), self.passed - 1, self.columns[column].kind())
    }
}

/// Gives back this crate's own error, if that is what Arrow's holds.
pub(crate) fn from_arrow(error: ArrowError) -> Error {
    match error {
        ArrowError::ExternalError(cause) => cause.downcast().map_or_else(Error::other, |own| *own),
        ArrowError::IoError(_, cause) => cause.into(),
        other => malformed(other.to_string()).caused_by(other),
    }
}
