//! Tries again after a lost connection, a conflict or a full pool.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};

use crate::cancel::CancelToken;
use crate::error::Result;

/// Runs `work`, and up to `attempts` times more while its error is transient.
pub(super) fn reconnecting<R>(
    attempts: u32,
    cancel: Option<&CancelToken>,
    mut work: impl FnMut() -> Result<R>,
) -> Result<R> {
    if attempts == 0 {
        return work();
    }
    let mut pauses = ExponentialBuilder::new()
        .with_min_delay(Duration::from_millis(50))
        .with_max_delay(Duration::from_secs(5))
        .with_max_times(attempts as usize)
        .with_jitter()
        .build();
    loop {
        let error = match work() {
            Err(error) if error.is_transient() => error,
            other => return other,
        };
        let Some(pause) = pauses.next() else {
            return Err(
                error.context(format_args!("gave up after {attempts} attempts to reconnect"))
            );
        };
        CancelToken::sleep(cancel, pause)?;
    }
}
