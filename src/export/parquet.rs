//! Record batches as a Parquet file.

use std::io::Write;
use std::sync::mpsc;
use std::{panic, thread};

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{DataType, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;

use super::{ArrowOptions, ArrowReader};
use crate::error::{Error, ErrorKind, Result};
use crate::import::from_arrow;
use crate::query::{Connection, Query};
use crate::value::ValueKind;

/// Parquet holds a row group in memory until it is complete.
const ROW_GROUP_BYTES: usize = 32 << 20;

impl Query {
    /// Runs the query, writes its rows to `out` as [`write_parquet`] does, and returns how many there
    /// were. Intervals are written as text, since Parquet's own would lose digits.
    pub fn parquet(
        &self,
        conn: impl Connection,
        options: &ArrowOptions,
        out: impl Write + Send,
    ) -> Result<u64> {
        self.parquet_with_progress(conn, options, out, |_| {})
    }

    /// As [`parquet`](Self::parquet), and calls `progress` with the count so far after each batch.
    pub fn parquet_with_progress(
        &self,
        conn: impl Connection,
        options: &ArrowOptions,
        out: impl Write + Send,
        progress: impl FnMut(u64),
    ) -> Result<u64> {
        let reader = self.reader(conn, "parquet()")?;
        let intervals = reader
            .columns()
            .iter()
            .filter(|column| column.element_kind().unwrap_or(column.kind()) == ValueKind::Interval);
        let options = intervals.fold(options.clone(), |options, column| {
            options.column_unless_set(column.name(), DataType::Utf8)
        });
        write(ArrowReader::over(reader, &options)?, out, progress)
    }
}

/// Writes any batches as Parquet that is compressed with Snappy, and returns how many rows there
/// were. Another thread encodes them. After an error the output lacks its end, so no reader takes it
/// for whole.
pub fn write_parquet(batches: impl RecordBatchReader, out: impl Write + Send) -> Result<u64> {
    write(batches, out, |_| {})
}

/// `None` says that all batches have been read.
type Message = Option<RecordBatch>;

fn write(
    batches: impl RecordBatchReader,
    out: impl Write + Send,
    mut progress: impl FnMut(u64),
) -> Result<u64> {
    let (schema, (sender, receiver)) = (batches.schema(), mpsc::sync_channel::<Message>(2));
    thread::scope(|scope| {
        let encoder = thread::Builder::new().name("rowstream-parquet".into());
        let encoder =
            encoder.spawn_scoped(scope, move || encode(schema, receiver.into_iter(), out))?;
        let (mut rows, mut read) = (0, Ok(()));
        for message in batches.map(|batch| batch.map(Some)).chain([Ok(None)]) {
            rows +=
                message.as_ref().map_or(0, |batch| batch.as_ref().map_or(0, RecordBatch::num_rows))
                    as u64;
            match message.map(|message| sender.send(message)) {
                Ok(Ok(())) => progress(rows),
                failed => {
                    read = failed.map(drop).map_err(from_arrow);
                    break;
                }
            }
        }
        drop(sender);
        let written = encoder.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
        read.and(written.map_err(from_parquet)).map(|()| rows)
    })
}

fn encode(
    schema: SchemaRef,
    messages: impl Iterator<Item = Message>,
    out: impl Write + Send,
) -> Result<(), ParquetError> {
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
    let mut writer = ArrowWriter::try_new(out, schema, Some(properties))?;
    for message in messages {
        let Some(batch) = message else { return Ok(writer.into_inner()?.flush()?) };
        writer.write(&batch)?;
        if writer.in_progress_size() >= ROW_GROUP_BYTES {
            writer.flush()?;
        }
    }
    Ok(())
}

fn from_parquet(error: ParquetError) -> Error {
    let is_io = matches!(&error, ParquetError::External(cause) if cause.is::<std::io::Error>());
    let kind = if is_io { ErrorKind::Io } else { ErrorKind::Conversion };
    Error::new(kind, format!("cannot write the output: {error}")).caused_by(error)
}
