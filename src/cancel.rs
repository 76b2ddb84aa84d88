//! Stopping a query from another thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crate::error::{Error, ErrorKind, Result};

/// Stops the queries that were given it with [`cancel_on`](crate::Query::cancel_on). Clones are
/// the same token, and once cancelled it stays so.
///
/// ```
/// # use rowstream::{CancelToken, ErrorKind, Query};
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// let token = CancelToken::new();
/// let mut rows = Query::new("SELECT 1").cancel_on(&token).rows(&db)?;
/// token.cancel(); // from any thread, such as a signal handler's
/// assert_eq!(rows.next_row().unwrap_err().kind(), ErrorKind::Cancelled);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct CancelToken(Arc<State>);

#[derive(Debug, Default)]
struct State {
    cancelled: AtomicBool,
    parents: Vec<CancelToken>,
}

impl CancelToken {
    /// A token that is not cancelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Cancels, and returns at once. Each query then yields [`ErrorKind::Cancelled`].
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Ordering::Release);
    }

    /// Whether [`cancel`](Self::cancel) has been called.
    #[inline]
    pub fn is_cancelled(&self) -> bool {
        self.0.cancelled.load(Ordering::Acquire) || self.0.parents.iter().any(Self::is_cancelled)
    }

    /// A token that follows each of `parents`, but whose own cancelling leaves them alone.
    pub(crate) fn child_of<'a>(parents: impl IntoIterator<Item = &'a Self>) -> Self {
        let parents = parents.into_iter().cloned().collect();
        Self(Arc::new(State { cancelled: AtomicBool::new(false), parents }))
    }

    #[inline]
    pub(crate) fn check(token: Option<&Self>) -> Result<()> {
        match token {
            Some(token) if token.is_cancelled() => Err(cancelled()),
            _ => Ok(()),
        }
    }

    /// Sleeps, and fails soon after `token` is cancelled.
    pub(crate) fn sleep(token: Option<&Self>, length: Duration) -> Result<()> {
        let since = Instant::now();
        while let Some(left) = length.checked_sub(since.elapsed()) {
            Self::check(token)?;
            thread::sleep(left.min(Duration::from_millis(10)));
        }
        Ok(())
    }
}

pub(crate) fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "the query was cancelled by its CancelToken")
}
