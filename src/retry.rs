//! Tries work again after a transient error: a lost connection, a conflict or a full pool.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};

use crate::error::{Error, Result};

/// How often to try again, and how long to wait. The delay doubles with each failure.
#[derive(Clone, Copy)]
pub(crate) struct RetryPolicy {
    pub(crate) retries: u32,
    pub(crate) first_delay: Duration,
    pub(crate) max_delay: Duration,
    /// Makes the words that go before the last error, from the number of tries that failed.
    pub(crate) describe_failures: fn(u32) -> String,
}

impl RetryPolicy {
    /// Runs `work` until it succeeds, fails for good, or has no retry left. An error is
    /// retried if `is_retried` says so. Before each retry, `wait` gets the error, the number of failures so far and the delay to sleep for.
    pub(crate) fn run<R>(
        self,
        is_retried: impl Fn(&Error) -> bool,
        mut work: impl FnMut() -> Result<R>,
        mut wait: impl FnMut(&Error, u32, Duration) -> Result<()>,
    ) -> Result<R> {
        let (mut delays, mut failures) = (None, 0);
        loop {
            let error = match work() {
                Err(error) if is_retried(&error) => error,
                other => return other,
            };
            failures += 1;
            match delays.get_or_insert_with(|| self.delays()).next() {
                Some(delay) => wait(&error, failures, delay)?,
                None if failures == 1 => return Err(error),
                None => return Err(error.context((self.describe_failures)(failures))),
            }
        }
    }

    fn delays(self) -> impl Iterator<Item = Duration> {
        ExponentialBuilder::new()
            .with_min_delay(self.first_delay)
            .with_max_delay(self.max_delay)
            .with_max_times(self.retries as usize)
            .with_jitter()
            .build()
    }
}
