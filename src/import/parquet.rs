//! A Parquet file as rows.

use std::fs::File;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;

use arrow_schema::ArrowError;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::file::metadata::RowGroupMetaData;

use super::arrow::{BatchRows, fingerprint};
use super::{another_file, malformed, with_file};
use crate::checkpoint::Checkpoint;
use crate::cursor::{Cursor, Owned};
use crate::error::Result;
use crate::row::Row;

const BATCH_ROWS: i64 = 1024;
const BATCH_BYTES: i64 = 4 << 20;

/// How to read a Parquet file. See the [manual](crate::manual::files).
///
/// ```
/// # use rowstream::{Query, export::ArrowOptions, import::Parquet};
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("one.parquet");
/// Query::new("SELECT 1 AS id").parquet(&db, &ArrowOptions::new(), std::fs::File::create(&path)?)?;
/// let ids = Parquet::new().open(&path, |row| row.get::<i64>("id"))?;
/// assert_eq!(ids.collect::<Result<Vec<_>, _>>()?, [1]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Parquet {
    resume: Option<Checkpoint>,
}

impl Parquet {
    /// For a file that is read from its first row.
    pub fn new() -> Self {
        Self::default()
    }

    /// Goes on after a [`checkpoint`](crate::Cursor::checkpoint). The file is refused if its columns,
    /// or the sizes of its parts, have changed.
    pub fn resume(self, checkpoint: Checkpoint) -> Self {
        Self { resume: Some(checkpoint) }
    }

    /// A cursor over the file at `path`.
    pub fn open<T, F: FnMut(&Row<'_>) -> Result<T>>(
        &self,
        path: impl AsRef<Path>,
        mapper: F,
    ) -> Result<Cursor<T, Owned, F>> {
        with_file(path.as_ref(), |file| self.read(file, mapper))
    }

    /// A cursor over an open file. A stream will not do, since Parquet is read from its end.
    pub fn read<T, F: FnMut(&Row<'_>) -> Result<T>>(
        &self,
        file: File,
        mapper: F,
    ) -> Result<Cursor<T, Owned, F>> {
        let unreadable =
            |error: parquet::errors::ParquetError| malformed(error.to_string()).caused_by(error);
        let reader =
            guarded(|| ParquetRecordBatchReaderBuilder::try_new(file))?.map_err(unreadable)?;
        let (schema, groups) = (reader.schema().clone(), reader.metadata().row_groups());
        let mut identity = fingerprint(&schema);
        for chunk in groups.iter().flat_map(RowGroupMetaData::columns) {
            identity
                .add(chunk.num_values().to_le_bytes())
                .add(chunk.compressed_size().to_le_bytes());
            identity.add(
                chunk.statistics().and_then(|known| known.max_bytes_opt()).unwrap_or_default(),
            );
        }
        let origin = Checkpoint::origin(identity.finish(), self.resume.as_ref())
            .map_err(|_| another_file("it has other columns or rows"))?;
        let rows = groups
            .iter()
            .map(|group| BATCH_BYTES / row_bytes(group))
            .fold(BATCH_ROWS, i64::min)
            .max(1);
        let reader = reader.with_batch_size(rows as usize).with_offset(origin.rows as usize);
        let mut reader = guarded(|| reader.build())?.map_err(unreadable)?;
        let batches = std::iter::from_fn(move || {
            guarded(|| reader.next())
                .unwrap_or_else(|error| Some(Err(ArrowError::ExternalError(error.into()))))
        });
        Ok(Cursor::over(Owned(Box::new(BatchRows::new(&schema, batches))), origin, mapper))
    }
}

/// About how large a row of the group is once it is decoded.
fn row_bytes(group: &RowGroupMetaData) -> i64 {
    let sizes = group.columns().iter().map(|chunk| {
        chunk.uncompressed_size().max(chunk.unencoded_byte_array_data_bytes().unwrap_or(0))
    });
    (sizes.fold(0, i64::saturating_add) / group.num_rows().max(1)).max(1)
}

/// The parquet crate panics on some damaged files.
fn guarded<R>(work: impl FnOnce() -> R) -> Result<R> {
    panic::catch_unwind(AssertUnwindSafe(work))
        .map_err(|_| malformed("the Parquet file is damaged"))
}
