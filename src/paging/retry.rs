//! Tries again after a lost connection.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};

use crate::cancel::CancelToken;
use crate::error::{ErrorKind, Result};

/// Runs `work`, and up to `attempts` times more while it fails for a lost connection.
pub(super) fn reconnecting<R>(
    attempts: u32,
    cancel: Option<&CancelToken>,
    mut work: impl FnMut() -> Result<R>,
) -> Result<R> {
    let mut pauses = ExponentialBuilder::new()
        .with_min_delay(Duration::from_millis(50))
        .with_max_delay(Duration::from_secs(5))
        .with_max_times(attempts as usize)
        .with_jitter()
        .build();
    loop {
        let error = match work() {
            Err(error) if attempts > 0 && error.kind() == ErrorKind::ConnectionLost => error,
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
