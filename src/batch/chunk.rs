//! The loop of a step: reads a chunk, writes it, and finds the bad items if the write is refused.

use std::fmt::Debug;
use std::mem;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::brief;
use super::context::check_cancelled;
use super::entry_writer::EntryWriter;
use super::reader::{ItemReader, ReadOutcome};
use super::report::{Counts, Event, Stage, State};
use super::sink::Sink;
use super::store::Entry;
use crate::cancel::CancelToken;
use crate::database::Transaction;
use crate::error::{Error, Result};
use crate::query::execute;
use crate::row::Row;
use crate::sql::jobs::is_data_error;

/// A chunk ends once its items take up this many bytes.
const CHUNK_BYTES: usize = 4 << 20;

#[derive(Clone, Copy)]
pub(super) struct ChunkLimits {
    pub(super) chunk_size: usize,
    pub(super) skips: u64,
}

/// What the partitions of a step share.
pub(super) struct SharedProgress {
    pub(super) counts: Mutex<Counts>,
    /// The skips of committed chunks, and of chunks that have yet to commit.
    skips: AtomicU64,
    pub(super) stop: CancelToken,
}

impl SharedProgress {
    pub(super) fn new(counts: Counts, cancel: Option<&CancelToken>) -> Self {
        let (skips, stop) = (counts.skipped.into(), CancelToken::child_of(cancel));
        Self { counts: counts.into(), skips, stop }
    }

    /// Counts a bad item, or gives its error back if that goes over `limit`.
    fn skip(&self, limit: u64, stage: Stage, item: String, error: Error) -> Result<Skip<'_>> {
        let before = self.skips.fetch_add(1, Ordering::Relaxed);
        let permit = SkipPermit(&self.skips);
        match limit {
            0 => Err(error),
            _ if before >= limit => {
                Err(error.context(format_args!("more bad items than the skip limit of {limit}")))
            }
            _ => Ok(Skip { stage, item, error, permit }),
        }
    }
}

/// One skip's share of the limit, which is given back unless its chunk commits.
struct SkipPermit<'a>(&'a AtomicU64);

impl Drop for SkipPermit<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

struct Skip<'a> {
    stage: Stage,
    item: String,
    error: Error,
    permit: SkipPermit<'a>,
}

struct Chunk<'a, T> {
    items: Vec<T>,
    /// Each item's number in its cursor.
    rows: Vec<u64>,
    read: u64,
    filtered: u64,
    skips: Vec<Skip<'a>>,
    is_last: bool,
}

/// Moves the items of one reader to one sink.
pub(super) struct ChunkLoop<'a, 'r, T> {
    reader: &'a mut ItemReader<'r, T>,
    sink: &'a mut dyn Sink<T>,
    limits: ChunkLimits,
    shared: &'a SharedProgress,
    /// Whether the reader stands where the last commit says. The next field says so of the sink.
    reader_is_current: bool,
    sink_is_current: bool,
}

impl<'a, 'r, T: Debug> ChunkLoop<'a, 'r, T> {
    pub(super) fn new(
        reader: &'a mut ItemReader<'r, T>,
        sink: &'a mut dyn Sink<T>,
        limits: ChunkLimits,
        shared: &'a SharedProgress,
    ) -> Self {
        Self { reader, sink, limits, shared, reader_is_current: false, sink_is_current: false }
    }

    pub(super) fn run(mut self, writer: &mut EntryWriter<'_>) -> Result<()> {
        if self.limits.chunk_size == 0 {
            return Err(Error::usage("chunk_size() must be at least 1"));
        }
        while writer.entry.state != State::Finished {
            check_cancelled(Some(&self.shared.stop))?;
            self.move_chunk(writer).map_err(|error| match self.reader.inputs.name() {
                "" => error,
                input => error.context(format_args!("input {input:?}")),
            })?;
        }
        Ok(())
    }

    fn move_chunk(&mut self, writer: &mut EntryWriter<'_>) -> Result<()> {
        let Entry { step, reader, .. } = &writer.entry;
        let chunk = writer.run.retry(step, || self.read_chunk(reader))?;
        // Savepoints cost round trips, so a chunk is first written without any.
        let refused = match self.commit(writer, &chunk, false) {
            Err(error) if is_data_error(&error) => self.commit(writer, &chunk, true)?,
            other => other?,
        };
        self.sink_is_current = true;
        let (settings, step, added) =
            (writer.run.settings, &writer.entry.step, chunk.counts(refused.len()));
        for Skip { stage, item, error, permit } in chunk.skips.into_iter().chain(refused) {
            mem::forget(permit);
            settings.emit(&Event::Skip { step, stage, item: &item, error: &error });
        }
        if added.read > 0 {
            // The lock is held through the hook, so that the counts of partitions arrive in rising order.
            let mut counts = self.shared.counts.lock();
            *counts = counts.plus(added);
            settings.emit(&Event::Chunk { step, counts: *counts });
        }
        Ok(())
    }

    /// Reads and processes the chunk that begins at `position`.
    fn read_chunk(&mut self, position: &str) -> Result<Chunk<'a, T>> {
        if !mem::take(&mut self.reader_is_current) {
            self.reader.inputs.seek(position)?;
        }
        let (items, rows, skips) = Default::default();
        let mut chunk = Chunk { items, rows, skips, read: 0, filtered: 0, is_last: false };
        let mut bytes = 0;
        while chunk.read < self.limits.chunk_size as u64 && bytes < CHUNK_BYTES {
            let has_row = self.reader.next(|row, outcome| {
                match outcome {
                    ReadOutcome::Item(item) => {
                        let size = self.sink.size_of(&item).unwrap_or_else(|| size_of_row(row));
                        bytes += size_of::<(T, u64)>() + size;
                        chunk.rows.push(row.number());
                        chunk.items.push(item);
                    }
                    ReadOutcome::Filtered => chunk.filtered += 1,
                    ReadOutcome::Bad(stage, error) => {
                        let item = brief(format_args!("{row:?}"));
                        bytes += size_of::<Skip<'_>>() + item.len() + error.message().len();
                        chunk.skips.push(self.shared.skip(
                            self.limits.skips,
                            stage,
                            item,
                            error,
                        )?);
                    }
                }
                Ok(())
            })?;
            if !has_row {
                chunk.is_last = self.reader.inputs.is_at_last();
                break;
            }
            chunk.read += 1;
        }
        self.reader_is_current = true;
        Ok(chunk)
    }

    /// Commits the chunk, and gives the items that the sink refused.
    fn commit(
        &mut self,
        writer: &mut EntryWriter<'_>,
        chunk: &Chunk<'a, T>,
        bisecting: bool,
    ) -> Result<Vec<Skip<'a>>> {
        let (store, is_first) = (&writer.run.store, writer.entry.commits == 0);
        let items: Vec<_> = chunk.items.iter().collect();
        writer.commit(|tx, next| {
            // The entry is locked here, so a run that has been replaced cannot cut a file back.
            if !mem::take(&mut self.sink_is_current) {
                self.sink.restore((!is_first).then_some(&next.sink))?;
            }
            let mut refused = Vec::new();
            if bisecting {
                refused = self.write_bisecting(tx, &items, &chunk.rows)?;
            } else if !items.is_empty() {
                self.sink.write(tx, &items)?;
            }
            next.sink = self.sink.save()?;
            if chunk.is_last {
                self.sink.finish()?;
                next.state = State::Finished;
            }
            let (inputs, before) = (&self.reader.inputs, next.counts);
            for skip in chunk.skips.iter().chain(&refused) {
                next.counts.skipped += 1;
                store.save_skip(tx, next, inputs.name(), (skip.stage, &skip.error))?;
            }
            next.counts = before.plus(chunk.counts(refused.len()));
            next.reader = inputs.position();
            Ok(refused)
        })
    }

    /// Finds the items that the sink refuses, and writes the others in order. A part that is
    /// refused is halved until it is a single item.
    fn write_bisecting(
        &mut self,
        tx: &mut Transaction,
        items: &[&T],
        rows: &[u64],
    ) -> Result<Vec<Skip<'a>>> {
        if let Some(sql) = tx.engine().rules().check_constraints_at_once {
            execute(&mut *tx, sql, ())?;
        }
        let (mut refused, mut parts) = (Vec::new(), vec![(items, rows)]);
        let mut state = self.sink.save()?;
        while let Some((items, rows)) = parts.pop().filter(|(items, _)| !items.is_empty()) {
            execute(&mut *tx, "SAVEPOINT rowstream_part", ())?;
            match self.sink.write(tx, items) {
                Ok(()) => state = self.sink.save()?,
                Err(error) if is_data_error(&error) => {
                    match execute(&mut *tx, "ROLLBACK TO SAVEPOINT rowstream_part", ()) {
                        Ok(_) => self.sink.restore(Some(&state))?,
                        Err(lost) if lost.is_transient() => return Err(lost),
                        Err(_) => return Err(error.context("this ended the chunk's transaction")),
                    }
                    if let ([item], [row]) = (items, rows) {
                        let item = brief(format_args!("{item:?}"));
                        refused.push(self.shared.skip(
                            self.limits.skips,
                            Stage::Write,
                            item,
                            error.of_row(*row),
                        )?);
                    } else {
                        let half = items.len() / 2;
                        parts.extend([
                            (&items[half..], &rows[half..]),
                            (&items[..half], &rows[..half]),
                        ]);
                    }
                }
                Err(error) => return Err(error),
            }
            execute(&mut *tx, "RELEASE SAVEPOINT rowstream_part", ())?;
        }
        Ok(refused)
    }
}

impl<T> Chunk<'_, T> {
    fn counts(&self, refused: usize) -> Counts {
        Counts {
            read: self.read,
            written: (self.items.len() - refused) as u64,
            filtered: self.filtered,
            skipped: (self.skips.len() + refused) as u64,
        }
    }
}

fn size_of_row(row: &Row<'_>) -> usize {
    let size = |column| match row.view.raw(column) {
        Some(raw) => raw.len(),
        None => row.value(column).map_or(0, |value| value.heap_size()),
    };
    (0..row.columns().len()).map(|column| size_of::<crate::Value<'_>>() + size(column)).sum()
}
