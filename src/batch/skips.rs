//! Which failed items a step leaves out, and how many.

use std::sync::atomic::{AtomicU64, Ordering};

use super::context::{Rule, RunSettings};
use super::report::Stage;
use crate::error::{Error, ErrorKind, Result};
use crate::sql::jobs::is_data_error;

/// A step's settings for skipping.
#[derive(Clone, Default)]
pub(super) struct SkipPolicy<'a> {
    pub(super) limit: Option<u64>,
    pub(super) rule: Option<Rule<'a>>,
}

impl SkipPolicy<'_> {
    /// Tells a bad item from a failure that would hit good items too, such as a misspelt column.
    pub(super) fn is_bad_item(&self, stage: Stage, error: &Error, run: &RunSettings<'_>) -> bool {
        if error.is_transient() || error.kind() == ErrorKind::Cancelled || run.is_retried(error) {
            return false;
        }
        let is_rejection = matches!(error.kind(), ErrorKind::Other | ErrorKind::Format);
        match &self.rule {
            Some(rule) => rule(error),
            None => is_data_error(error) || (is_rejection && stage != Stage::Write),
        }
    }

    pub(super) fn most(&self) -> u64 {
        self.limit.unwrap_or(if self.rule.is_some() { u64::MAX } else { 0 })
    }

    /// Counts a bad item in `count`, or gives its error back if that goes over the limit.
    pub(super) fn skip<'c>(
        &self,
        count: &'c AtomicU64,
        (stage, item): (Stage, String),
        error: Error,
    ) -> Result<Skip<'c>> {
        let before = count.fetch_add(1, Ordering::Relaxed);
        let permit = SkipPermit(count);
        match self.most() {
            0 => Err(error),
            limit if before >= limit => {
                Err(error.context(format_args!("more bad items than the skip limit of {limit}")))
            }
            _ => Ok(Skip { stage, item, error, permit }),
        }
    }
}

pub(super) struct Skip<'a> {
    pub(super) stage: Stage,
    /// The `Debug` form of the row or the item.
    pub(super) item: String,
    pub(super) error: Error,
    pub(super) permit: SkipPermit<'a>,
}

/// One skip's share of the limit, which is given back unless its chunk commits.
pub(super) struct SkipPermit<'a>(&'a AtomicU64);

impl Drop for SkipPermit<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
