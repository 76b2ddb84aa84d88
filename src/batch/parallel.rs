//! A processor on several threads. It works in rounds: some rows are read, their items are processed
//! side by side, and they are handed on in order.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::reader::{ItemReader, Pull, ReadOutcome, Room};
use super::threads::map_on_threads;
use crate::cancel::CancelToken;
use crate::error::{Error, Result};
use crate::row::Row;
use crate::row::buffer::RowBuffer;
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

/// The most items of a round for each thread. More would hide the wait for a round's slowest item
/// better, and would let a chunk grow further past its size.
const ITEMS_PER_THREAD: usize = 32;
const MOST_THREADS: usize = 1024;

struct Task<T> {
    row: u64,
    size: usize,
    /// Whether the round has a copy of the row, which a procedure's later result sets do not fit.
    is_copied: bool,
    outcome: ReadOutcome<T>,
}

impl<'a, T: Send + 'a> ItemReader<'a, T> {
    pub(super) fn process_on_threads<U: Send>(
        self,
        threads: usize,
        processor: impl Fn(T) -> Result<Option<U>> + Sync + 'a,
    ) -> ItemReader<'a, U> {
        let Self { inputs, pull: mut before, skip_hooks } = self;
        // The rows are copied for the report of an item that is skipped.
        let (mut rows, mut item_time) = (RowBuffer::default(), Duration::MAX);
        let pull: Pull<'a, U> = Box::new(move |inputs, room, take| {
            if !(1..=MOST_THREADS).contains(&threads) {
                let why = format!("process_in_parallel() takes 1 to {MOST_THREADS} threads");
                return Err(Error::usage(why));
            }
            let most = threads * items_per_thread(room.until, item_time);
            let mut room = Room { rows: room.rows.min(most), ..room };
            let (mut tasks, mut has_more) = (Vec::new(), true);
            while has_more && (tasks.is_empty() || !room.is_used_up()) {
                has_more = before(inputs, room, &mut |row, outcome| {
                    if tasks.is_empty() {
                        rows.reset(row.columns());
                    }
                    let (size, is_copied) = (row.size(), rows.columns().is(row.columns()));
                    if is_copied {
                        rows.push(row);
                    }
                    room.add_row(size);
                    tasks.push(Task { row: row.number(), size, is_copied, outcome });
                    Ok(())
                })?;
            }
            let (since, turns) = (Instant::now(), tasks.len().div_ceil(threads).max(1));
            let processed = process_round(tasks, threads, &processor, room)?;
            item_time = since.elapsed() / turns as u32;
            let no_columns = Default::default();
            for Task { row, size, is_copied, outcome } in processed {
                let columns =
                    if is_copied && rows.advance() { rows.columns() } else { &no_columns };
                take(
                    &Row::new(&CopiedRow { rows: &rows, size }, columns).with_number(row),
                    outcome,
                )?;
            }
            Ok(has_more)
        });
        ItemReader { inputs, pull, skip_hooks }
    }
}

/// How many items a thread can process before the chunk's time is up, at the last round's speed.
fn items_per_thread(until: Option<Instant>, item_time: Duration) -> usize {
    let Some(until) = until else { return ITEMS_PER_THREAD };
    let left = until.saturating_duration_since(Instant::now());
    (left.div_duration_f64(item_time) as usize).clamp(1, ITEMS_PER_THREAD)
}

/// Items after one whose error ends the chunk are not begun, and get an error that nobody sees.
fn process_round<T: Send, U: Send>(
    tasks: Vec<Task<T>>,
    threads: usize,
    processor: &(impl Fn(T) -> Result<Option<U>> + Sync),
    room: Room<'_>,
) -> Result<Vec<Task<U>>> {
    let (last_wanted, is_fatal) = (AtomicU64::new(u64::MAX), room.is_fatal);
    map_on_threads(tasks, threads, &CancelToken::new(), |Task { row, size, is_copied, outcome }| {
        let outcome = match row > last_wanted.load(Relaxed) {
            true => outcome.process(row, |_| Err(crate::cancel::cancelled())),
            false => outcome.process(row, |item| {
                processor(item).inspect_err(|error| {
                    if is_fatal(error) {
                        last_wanted.fetch_min(row, Relaxed);
                    }
                })
            }),
        };
        Ok(Task { row, size, is_copied, outcome })
    })
}

/// The current row of a buffer, with the size of the row that it is a copy of.
struct CopiedRow<'r> {
    rows: &'r RowBuffer,
    size: usize,
}

impl RowView for CopiedRow<'_> {
    fn value(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>> {
        self.rows.value(column, wanted)
    }

    fn known_size(&self) -> Option<usize> {
        Some(self.size)
    }
}
