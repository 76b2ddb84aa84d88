//! The loop of a step: reads a chunk, writes it, and finds the bad items if the write is refused.

use std::fmt::Debug;
use std::mem;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::brief;
use super::context::{RunSettings, check_cancelled};
use super::entry_writer::EntryWriter;
use super::reader::{ItemReader, ReadOutcome, Room};
use super::report::{Counts, Event, Stage, State};
use super::sink::Sink;
use super::skips::{Skip, SkipPolicy};
use super::store::Entry;
use super::trace::Span;
use crate::cancel::CancelToken;
use crate::database::Transaction;
use crate::error::{Error, Result};
use crate::query::execute;

/// A chunk ends once its items take up this many bytes.
const CHUNK_BYTES: usize = 4 << 20;

#[derive(Clone)]
pub(super) struct ChunkOptions<'a> {
    pub(super) size: usize,
    pub(super) time: Option<Duration>,
    pub(super) skips: SkipPolicy<'a>,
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
}

struct Chunk<'a, T> {
    items: Vec<T>,
    /// Each item's number in its cursor.
    rows: Vec<u64>,
    read: u64,
    filtered: u64,
    skips: Vec<Skip<'a>>,
    is_last: bool,
    /// The position of the inputs after the chunk.
    end: String,
}

/// Moves the items of one reader to one sink.
pub(super) struct ChunkLoop<'a, 'r, T> {
    reader: &'a mut ItemReader<'r, T>,
    sink: &'a mut dyn Sink<T>,
    options: &'a ChunkOptions<'a>,
    settings: &'a RunSettings<'a>,
    shared: &'a SharedProgress,
    /// Whether the reader stands where the last commit says. The next field says so of the sink.
    reader_is_current: bool,
    sink_is_current: bool,
    /// The error of a processor that has cut the last chunk short, and is still to be retried.
    failure: Option<Error>,
}

impl<'a, 'r, T: Debug> ChunkLoop<'a, 'r, T> {
    pub(super) fn new(
        reader: &'a mut ItemReader<'r, T>,
        sink: &'a mut dyn Sink<T>,
        (options, settings): (&'a ChunkOptions<'a>, &'a RunSettings<'a>),
        shared: &'a SharedProgress,
    ) -> Self {
        let (reader_is_current, sink_is_current) = (false, false);
        Self {
            reader,
            sink,
            options,
            settings,
            shared,
            reader_is_current,
            sink_is_current,
            failure: None,
        }
    }

    pub(super) fn run(mut self, writer: &mut EntryWriter<'_>) -> Result<()> {
        if self.options.size == 0 {
            return Err(Error::usage("chunk_size() must be at least 1"));
        }
        self.move_chunks(writer).map_err(|error| match self.reader.inputs.name() {
            "" => error,
            input => error.context(format_args!("input {input:?}")),
        })
    }

    fn move_chunks(&mut self, writer: &mut EntryWriter<'_>) -> Result<()> {
        // The cursor is opened here, because its span would keep that of the first chunk open.
        writer.run.retry(&writer.entry.step, || self.reader.inputs.seek(&writer.entry.reader))?;
        self.reader_is_current = true;
        while writer.entry.state != State::Finished {
            check_cancelled(Some(&self.shared.stop))?;
            let span = Span::chunk(writer.entry.part);
            span.record(span.run(|| self.move_chunk(writer))?);
        }
        Ok(())
    }

    fn move_chunk(&mut self, writer: &mut EntryWriter<'_>) -> Result<Counts> {
        let Entry { step, reader, .. } = &writer.entry;
        let chunk = writer.run.retry(step, || self.read_chunk(reader))?;
        // Savepoints cost round trips, so a chunk is first written without any.
        let refused = match self.commit(writer, &chunk, false) {
            Err(error) if self.is_bad_item(&error) => self.commit(writer, &chunk, true)?,
            other => other?,
        };
        self.sink_is_current = true;
        let (step, added) = (&writer.entry.step, chunk.counts(refused.len()));
        self.report_skips(step, chunk.skips.into_iter().chain(refused));
        if added.read > 0 {
            // The lock is held through the hook, so that the counts of partitions arrive in rising order.
            let mut counts = self.shared.counts.lock();
            *counts = counts.plus(added);
            self.settings.emit(&Event::Chunk { step, counts: *counts });
        }
        Ok(added)
    }

    /// Tells the hooks of a committed chunk's skips.
    fn report_skips(&mut self, step: &str, skips: impl Iterator<Item = Skip<'a>>) {
        let mut errors = Vec::new();
        for Skip { stage, item, error, permit } in skips {
            mem::forget(permit);
            self.settings.emit(&Event::Skip { step, stage, item: &item, error: &error });
            errors.extend((stage != Stage::Read).then_some(error));
        }
        let rows: Vec<_> = errors.iter().filter_map(|error| Some((error.row()?, error))).collect();
        self.reader.skip_hooks.iter_mut().for_each(|hook| hook(&rows));
    }

    /// Whether a write failed because of an item.
    fn is_bad_item(&self, error: &Error) -> bool {
        self.options.skips.is_bad_item(Stage::Write, error, self.settings)
    }

    /// Reads and processes the chunk that begins at `position`.
    ///
    /// A processor's error that is retried ends the chunk before its item, and fails the next call.
    /// If all were processed again, a processor that fails now and then would never get through.
    fn read_chunk(&mut self, position: &str) -> Result<Chunk<'a, T>> {
        self.failure.take().map_or(Ok(()), Err)?;
        let Self { ref sink, options, settings, shared, .. } = *self;
        let ItemReader { inputs, pull, skip_hooks } = &mut *self.reader;
        if !mem::take(&mut self.reader_is_current) {
            skip_hooks.iter_mut().for_each(|hook| hook(&[]));
            inputs.seek(position)?;
        }
        inputs.begin_chunk();
        let (items, rows, skips, end) = Default::default();
        let mut chunk = Chunk { items, rows, skips, read: 0, filtered: 0, is_last: false, end };
        let is_fatal = |error: &Error| {
            options.skips.most() == 0 || !options.skips.is_bad_item(Stage::Process, error, settings)
        };
        let until = options.time.and_then(|time| Instant::now().checked_add(time));
        let mut room = Room { rows: options.size, bytes: CHUNK_BYTES, until, is_fatal: &is_fatal };
        let mut is_retried = false;
        while chunk.read == 0 || !room.is_used_up() {
            let pulled = pull(inputs, room, &mut |row, outcome| {
                room.add_row(match outcome {
                    ReadOutcome::Item(item) => {
                        let size = sink.size_of(&item).unwrap_or_else(|| row.size());
                        chunk.rows.push(row.number());
                        chunk.items.push(item);
                        size_of::<(T, u64)>() + size
                    }
                    ReadOutcome::Filtered => {
                        chunk.filtered += 1;
                        0
                    }
                    ReadOutcome::Failed(stage, error) => {
                        if !options.skips.is_bad_item(stage, &error, settings) {
                            is_retried = stage == Stage::Process && settings.is_retried(&error);
                            return Err(error);
                        }
                        let item = brief(format_args!("{row:?}"));
                        let bytes = size_of::<Skip<'_>>() + item.len() + error.message().len();
                        chunk.skips.push(options.skips.skip(
                            &shared.skips,
                            (stage, item),
                            error,
                        )?);
                        bytes
                    }
                });
                chunk.read += 1;
                Ok(())
            });
            match pulled {
                Ok(true) => {}
                Ok(false) => {
                    chunk.is_last = inputs.is_at_last();
                    break;
                }
                Err(error) => {
                    let may_cut = is_retried && chunk.read > 0;
                    let end = may_cut.then(|| inputs.position_after(chunk.read as usize));
                    let Some(end) = end.flatten() else { return Err(error) };
                    self.failure = Some(error);
                    return Ok(Chunk { end, ..chunk });
                }
            }
        }
        chunk.end = inputs.position();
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
            next.reader.clone_from(&chunk.end);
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
                Err(error) if self.is_bad_item(&error) => {
                    match execute(&mut *tx, "ROLLBACK TO SAVEPOINT rowstream_part", ()) {
                        Ok(_) => self.sink.restore(Some(&state))?,
                        Err(lost) if lost.is_transient() => return Err(lost),
                        Err(_) => return Err(error.context("this ended the chunk's transaction")),
                    }
                    if let ([item], [row]) = (items, rows) {
                        let item = brief(format_args!("{item:?}"));
                        let (policy, error) = (&self.options.skips, error.of_row(*row));
                        refused.push(policy.skip(
                            &self.shared.skips,
                            (Stage::Write, item),
                            error,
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
