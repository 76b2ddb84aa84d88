//! Runs tasks on several threads: the items of a slow processor, or the partitions of a step.

use std::thread;

use parking_lot::Mutex;

use super::trace::Span;
use crate::cancel::CancelToken;
use crate::error::{Error, Result};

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
