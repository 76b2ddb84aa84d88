//! The loop of a step: gather a chunk, write it, and narrow it down if the data is refused.

use std::fmt::Debug;
use std::mem;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::brief;
use super::feed::{Fed, Feed};
use super::lock::unpoisoned;
use super::report::{Counts, Event, Stage, State};
use super::sink::Sink;
use super::store::Entry;
use super::worker::{Worker, check_cancelled};
use crate::cancel::CancelToken;
use crate::database::Transaction;
use crate::error::{Error, Result};
use crate::query::execute;
use crate::row::Row;
use crate::sql::jobs::blames_the_data;

/// A chunk ends once it holds this much.
const CHUNK_BYTES: usize = 4 << 20;

#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub(super) chunk_size: usize,
    pub(super) skips: u64,
}

/// What the partitions of a step share.
pub(super) struct Tally {
    pub(super) counts: Mutex<Counts>,
    /// Those committed, and those of chunks on their way.
    skips: AtomicU64,
    pub(super) stop: CancelToken,
}

impl Tally {
    pub(super) fn new(counts: Counts, cancel: Option<&CancelToken>) -> Self {
        let (skips, stop) = (counts.skipped.into(), CancelToken::under(cancel));
        Self { counts: counts.into(), skips, stop }
    }
}

/// One skip's share of the limit, which is given back unless its chunk commits.
struct Share<'a>(&'a AtomicU64);

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

struct Skip<'a> {
    stage: Stage,
    item: String,
    error: Error,
    share: Share<'a>,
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

/// Moves the items of one feed to one sink.
pub(super) struct Pump<'a, T> {
    feed: &'a mut dyn Feed<T>,
    sink: &'a mut dyn Sink<T>,
    limits: Limits,
    tally: &'a Tally,
    /// Whether each stands where the last commit says.
    feed_in_place: bool,
    sink_in_place: bool,
}

impl<'a, T: Debug> Pump<'a, T> {
    pub(super) fn new(
        feed: &'a mut dyn Feed<T>,
        sink: &'a mut dyn Sink<T>,
        limits: Limits,
        tally: &'a Tally,
    ) -> Self {
        Self { feed, sink, limits, tally, feed_in_place: false, sink_in_place: false }
    }

    pub(super) fn run(mut self, worker: &mut Worker<'_>) -> Result<()> {
        if self.limits.chunk_size == 0 {
            return Err(Error::usage("chunk_size() must be at least 1"));
        }
        while worker.entry.state != State::Finished {
            check_cancelled(Some(&self.tally.stop))?;
            self.move_chunk(worker).map_err(|error| match self.feed.origin().input() {
                "" => error,
                input => error.context(format_args!("input {input:?}")),
            })?;
        }
        Ok(())
    }

    fn move_chunk(&mut self, worker: &mut Worker<'_>) -> Result<()> {
        let Entry { step, reader, .. } = &worker.entry;
        let chunk = worker.run.retrying(step, || self.gather(reader))?;
        // Savepoints cost round trips, so a chunk is first tried without.
        let refused = match self.commit(worker, &chunk, false) {
            Err(error) if blames_the_data(&error) => self.commit(worker, &chunk, true)?,
            other => other?,
        };
        self.sink_in_place = true;
        let (job, step, added) = (worker.run.job, &worker.entry.step, chunk.counts(refused.len()));
        for Skip { stage, item, error, share } in chunk.skips.into_iter().chain(refused) {
            mem::forget(share);
            job.emit(&Event::Skip { step, stage, item: &item, error: &error });
        }
        if added.read > 0 {
            // Held through the hook, so that the counts of partitions arrive in rising order.
            let mut counts = unpoisoned(&self.tally.counts);
            *counts = counts.plus(added);
            job.emit(&Event::Chunk { step, counts: *counts });
        }
        Ok(())
    }

    /// Reads and processes the chunk that begins at `place`.
    fn gather(&mut self, place: &str) -> Result<Chunk<'a, T>> {
        if !mem::take(&mut self.feed_in_place) {
            self.feed.origin().seek(place)?;
        }
        let (items, rows, skips) = Default::default();
        let mut chunk = Chunk { items, rows, skips, read: 0, filtered: 0, is_last: false };
        let mut bytes = 0;
        while chunk.read < self.limits.chunk_size as u64 && bytes < CHUNK_BYTES {
            let fed = self.feed.next()?;
            let row = self.feed.origin().row();
            match fed {
                Fed::Item(item) => {
                    let size = self.sink.size_of(&item).or_else(|| row.as_ref().map(size_of_row));
                    bytes += size_of::<(T, u64)>() + size.unwrap_or(0);
                    chunk.rows.push(row.map_or(0, |row| row.number()));
                    chunk.items.push(item);
                }
                Fed::Filtered => chunk.filtered += 1,
                Fed::Bad(stage, error) => {
                    let item = row.map_or_else(String::new, |row| brief(format_args!("{row:?}")));
                    bytes += size_of::<Skip<'_>>() + item.len() + error.message().len();
                    chunk.skips.push(self.skip(stage, item, error)?);
                }
                Fed::Break | Fed::End => {
                    chunk.is_last = matches!(fed, Fed::End);
                    break;
                }
            }
            chunk.read += 1;
        }
        self.feed_in_place = true;
        Ok(chunk)
    }

    fn skip(&self, stage: Stage, item: String, error: Error) -> Result<Skip<'a>> {
        let before = self.tally.skips.fetch_add(1, Ordering::Relaxed);
        let share = Share(&self.tally.skips);
        match self.limits.skips {
            0 => Err(error),
            limit if before >= limit => {
                Err(error.context(format_args!("more bad items than the skip limit of {limit}")))
            }
            _ => Ok(Skip { stage, item, error, share }),
        }
    }

    /// Commits the chunk, and gives the items that the sink refused.
    fn commit(
        &mut self,
        worker: &mut Worker<'_>,
        chunk: &Chunk<'a, T>,
        narrowing: bool,
    ) -> Result<Vec<Skip<'a>>> {
        let (store, is_first) = (&worker.run.store, worker.entry.commits == 0);
        let items: Vec<_> = chunk.items.iter().collect();
        worker.commit(|tx, next| {
            // Done here, where the entry is held, so that a replaced run cannot cut a file back.
            if !mem::take(&mut self.sink_in_place) {
                self.sink.restore((!is_first).then_some(&next.sink))?;
            }
            let mut refused = Vec::new();
            if narrowing {
                refused = self.narrow(tx, &items, &chunk.rows)?;
            } else if !items.is_empty() {
                self.sink.write(tx, &items)?;
            }
            next.sink = self.sink.save()?;
            if chunk.is_last {
                self.sink.finish()?;
                next.state = State::Finished;
            }
            let (origin, before) = (self.feed.origin(), next.counts);
            for skip in chunk.skips.iter().chain(&refused) {
                next.counts.skipped += 1;
                store.save_skip(tx, next, origin.input(), (skip.stage, &skip.error))?;
            }
            next.counts = before.plus(chunk.counts(refused.len()));
            next.reader = origin.place();
            Ok(refused)
        })
    }

    /// Writes the items in order, halving each part that is refused until it is one item.
    fn narrow(
        &mut self,
        tx: &mut Transaction,
        items: &[&T],
        rows: &[u64],
    ) -> Result<Vec<Skip<'a>>> {
        if let Some(sql) = tx.engine().check_constraints_at_once() {
            execute(&mut *tx, sql, ())?;
        }
        let (mut refused, mut parts) = (Vec::new(), vec![(items, rows)]);
        let mut state = self.sink.save()?;
        while let Some((items, rows)) = parts.pop().filter(|(items, _)| !items.is_empty()) {
            execute(&mut *tx, "SAVEPOINT rowstream_part", ())?;
            match self.sink.write(tx, items) {
                Ok(()) => state = self.sink.save()?,
                Err(error) if blames_the_data(&error) => {
                    match execute(&mut *tx, "ROLLBACK TO SAVEPOINT rowstream_part", ()) {
                        Ok(_) => self.sink.restore(Some(&state))?,
                        Err(lost) if lost.is_transient() => return Err(lost),
                        Err(_) => return Err(error.context("this ended the chunk's transaction")),
                    }
                    if let ([item], [row]) = (items, rows) {
                        let item = brief(format_args!("{item:?}"));
                        refused.push(self.skip(Stage::Write, item, error.of_row(*row))?);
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
    let size = |column| match row.source.raw(column) {
        Some(raw) => raw.len(),
        None => row.source.value(column).map_or(0, |value| value.heap_size()),
    };
    (0..row.columns().len()).map(|column| size_of::<crate::Value<'_>>() + size(column)).sum()
}
