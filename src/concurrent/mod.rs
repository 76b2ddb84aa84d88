//! Reading on other threads and in other processes. `docs/concurrency.md` is the manual.

mod bounds;
mod conveyor;
mod items;
mod parallel;
mod partition;
mod prefetch;
mod snapshot;
#[cfg(feature = "async")]
mod stream;

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

pub use parallel::Parallel;
pub use partition::Partition;
#[cfg(feature = "async")]
pub use stream::RowStream;

// A panic under one of these locks is handed to the consumer, so poison would tell nobody more.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn wait_while<'a, T>(
    condvar: &Condvar,
    guard: MutexGuard<'a, T>,
    condition: impl FnMut(&mut T) -> bool,
) -> MutexGuard<'a, T> {
    condvar.wait_while(guard, condition).unwrap_or_else(PoisonError::into_inner)
}
