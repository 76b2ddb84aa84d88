//! Does work on several threads: the items of a slow processor, and the partitions of a step.

use std::thread;

use parking_lot::Mutex;

use super::reader::{ItemReader, Pull, Room};
use super::trace::Span;
use crate::cancel::CancelToken;
use crate::error::{Error, Result};
use crate::row::Row;
use crate::row::buffer::RowBuffer;
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

/// How many items are read ahead for each thread. More would hide the wait for a round's slowest
/// item better, and would let a chunk grow further past its size.
const ITEMS_PER_THREAD: usize = 32;
const MOST_THREADS: usize = 1024;

/// Runs `work` for each task on up to `threads` threads, and gives the results in the tasks' order.
/// The first error or panic cancels `stop`, which the other tasks can look at.
pub(super) fn map_on_threads<T: Send, U: Send>(
    tasks: Vec<T>,
    threads: usize,
    stop: &CancelToken,
    work: impl Fn(T) -> Result<U> + Sync,
) -> Result<Vec<U>> {
    struct StopOnPanic<'a>(&'a CancelToken);

    impl Drop for StopOnPanic<'_> {
        fn drop(&mut self) {
            if thread::panicking() {
                self.0.cancel();
            }
        }
    }

    let (threads, span) = (threads.max(1).min(tasks.len()), Span::current());
    let mut results: Vec<_> = tasks.iter().map(|_| None).collect();
    let (queue, failure) = (Mutex::new(tasks.into_iter().zip(&mut results)), Mutex::new(None));
    let fail = |error: Error| {
        failure.lock().get_or_insert(error);
        stop.cancel();
    };
    let drain = || {
        let _guard = StopOnPanic(stop);
        for (task, result) in std::iter::from_fn(|| queue.lock().next()) {
            match span.in_scope(|| work(task)) {
                Ok(value) => *result = Some(value),
                Err(error) => return fail(error),
            }
        }
    };
    thread::scope(|scope| {
        let spawn =
            |_| thread::Builder::new().spawn_scoped(scope, drain).map_err(|e| fail(e.into()));
        let handles: Vec<_> = (0..threads).flat_map(spawn).collect();
        for handle in handles {
            handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        }
    });
    failure.into_inner().map_or_else(|| Ok(results.into_iter().flatten().collect()), Err)
}

impl<'a, T: Send + 'a> ItemReader<'a, T> {
    /// Reads some rows, processes their items side by side, and hands them on in order.
    pub(super) fn process_on_threads<U: Send>(
        self,
        threads: usize,
        processor: impl Fn(T) -> Result<Option<U>> + Sync + 'a,
    ) -> ItemReader<'a, U> {
        let Self { inputs, pull: mut before, skip_hooks } = self;
        // The rows are kept for the report of an item that is skipped.
        let mut rows = RowBuffer::default();
        let pull: Pull<'a, U> = Box::new(move |inputs, room, take| {
            if !(1..=MOST_THREADS).contains(&threads) {
                let why = format!("process_in_parallel() takes 1 to {MOST_THREADS} threads");
                return Err(Error::usage(why));
            }
            let mut room = Room { rows: room.rows.min(threads * ITEMS_PER_THREAD), ..room };
            let (mut tasks, mut has_more) = (Vec::new(), true);
            while has_more && (tasks.is_empty() || !room.is_used_up()) {
                has_more = before(inputs, room, &mut |row, outcome| {
                    if tasks.is_empty() {
                        rows.reset(row.columns());
                    }
                    // The rows of a procedure's later result sets have other columns.
                    let is_kept = rows.columns().is(row.columns());
                    is_kept.then(|| rows.push(row));
                    let size = row.size();
                    room.add_row(size);
                    tasks.push((row.number(), is_kept, size, outcome));
                    Ok(())
                })?;
            }
            let processed = map_on_threads(
                tasks,
                threads,
                &CancelToken::new(),
                |(row, is_kept, size, outcome)| {
                    Ok((row, is_kept, size, outcome.process(row, &processor)))
                },
            )?;
            let no_columns = Default::default();
            for (number, is_kept, size, outcome) in processed {
                let columns = if is_kept && rows.advance() { rows.columns() } else { &no_columns };
                take(
                    &Row::new(&CopiedRow { rows: &rows, size }, columns).with_number(number),
                    outcome,
                )?;
            }
            Ok(has_more)
        });
        ItemReader { inputs, pull, skip_hooks }
    }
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
