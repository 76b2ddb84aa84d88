//! Record batches that are built on several connections at once.

use std::fmt;
use std::iter::FusedIterator;
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, SchemaRef};

use super::{ArrowOptions, ArrowReader, BatchLayout, SAMPLE_ROWS, external};
use crate::concurrent::{Parallel, SplitQuery};
use crate::database::Database;
use crate::error::Result;
use crate::query::Query;
use crate::sql::Range;

/// A [`RecordBatchReader`] over all partitions of a query, from [`Query::parallel_arrow`].
///
/// The first error stops all partitions, and is the last item. It is an
/// [`ArrowError::ExternalError`] that holds this crate's [`Error`](crate::Error). Dropping the
/// reader stops the queries and joins the threads.
#[must_use = "dropping it stops the query"]
pub struct ParallelArrowReader {
    batches: Parallel<RecordBatch>,
    schema: SchemaRef,
}

impl Query {
    /// Reads as [`parallel`](Self::parallel) does, with the same snapshot, into Arrow record
    /// batches. They come in no order, and all have the schema that [`arrow`](Self::arrow) would
    /// give. Where a column's declaration leaves its type open, the query's first rows are read
    /// once more to find it.
    ///
    /// ```
    /// # use rowstream::{Database, Query, export::ArrowOptions};
    /// # let db = Database::open("sqlite::memory:")?;
    /// let query = Query::new("SELECT value FROM json_each('[1,2,3,4]')");
    /// let mut rows = 0;
    /// for batch in query.parallel_arrow(&db, "value", 2, &ArrowOptions::new())? {
    ///     rows += batch?.num_rows();
    /// }
    /// assert_eq!(rows, 4);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn parallel_arrow(
        &self,
        db: &Database,
        column: &str,
        n: usize,
        options: &ArrowOptions,
    ) -> Result<ParallelArrowReader> {
        let mut split = SplitQuery::new(self, db, (column, n), "parallel_arrow()")?;
        let layout = layout_of(&mut split, options)?;
        let schema = layout.schema.clone();
        let batches = split.read(move |reader, sender| {
            let mut layout = layout.clone();
            // MySQL names other types when a plan has a temporary table. Each value is still checked.
            if layout.columns.names() == reader.columns().names() {
                layout.columns.clone_from(reader.columns());
            }
            let mut batches = ArrowReader::with_layout(reader, layout)?;
            while let Some((batch, bytes)) = batches.next_batch()? {
                if !sender.send_now(batch, bytes) {
                    return Ok(false);
                }
            }
            Ok(true)
        })?;
        Ok(ParallelArrowReader { batches, schema })
    }
}

/// Finds the one schema of all partitions, and reads no row unless that is needed.
fn layout_of(split: &mut SplitQuery, options: &ArrowOptions) -> Result<BatchLayout> {
    let empty = split.open(Range::Empty, None)?;
    if !options.needs_sample(empty.columns())? {
        return Ok(ArrowReader::over(empty, options)?.layout);
    }
    drop(empty);
    let first_rows =
        split.open(Range::Between { low: None, high: None }, Some(SAMPLE_ROWS as u64))?;
    Ok(ArrowReader::over(first_rows, options)?.layout)
}

impl Iterator for ParallelArrowReader {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.batches.next()?.map_err(external))
    }
}

impl FusedIterator for ParallelArrowReader {}

impl RecordBatchReader for ParallelArrowReader {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }
}

impl fmt::Debug for ParallelArrowReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParallelArrowReader").field("schema", &self.schema).finish_non_exhaustive()
    }
}
