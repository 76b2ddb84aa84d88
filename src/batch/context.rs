//! What all steps of one run share: the job table, the lock, the hooks and the retries.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::lock::RunLock;
use super::report::Event;
use super::store::Store;
use crate::cancel::CancelToken;
use crate::error::{Error, ErrorKind, Result};
use crate::retry::RetryPolicy;

pub(super) type Hook<'a> = Box<dyn Fn(&Event<'_>) + Send + Sync + 'a>;
pub(super) type Rule<'a> = Arc<dyn Fn(&Error) -> bool + Send + Sync + 'a>;

/// The settings of a job that do not identify it.
pub(super) struct RunSettings<'a> {
    pub(super) retries: u32,
    pub(super) first_delay: Duration,
    pub(super) retry_rule: Rule<'a>,
    pub(super) cancel: Option<CancelToken>,
    pub(super) hooks: Vec<Hook<'a>>,
}

impl RunSettings<'_> {
    pub(super) fn is_retried(&self, error: &Error) -> bool {
        // A cancel, and a stored state that does not fit, would only come again.
        !matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::Checkpoint)
            && (self.retry_rule)(error)
    }

    pub(super) fn emit(&self, event: &Event<'_>) {
        self.hooks.iter().for_each(|hook| hook(event));
    }
}

pub(super) struct RunContext<'a> {
    pub(super) settings: &'a RunSettings<'a>,
    pub(super) store: Store,
    pub(super) lock: Mutex<Option<RunLock>>,
    /// The names of the steps that this run has reached, in order.
    pub(super) steps: Mutex<Vec<String>>,
}

impl RunContext<'_> {
    /// Gives a step its number in this run. A second step of the same name is refused, because it
    /// would pass for finished.
    pub(super) fn number_step(&self, step: &str) -> Result<usize> {
        check_name(step)?;
        let mut steps = self.steps.lock();
        if steps.iter().any(|known| known == step) {
            return Err(Error::usage("the job has two steps of this name; rename one"));
        }
        steps.push(step.into());
        Ok(steps.len())
    }

    /// Runs `work`, and retries it as the job's settings allow.
    pub(super) fn retry<R>(&self, step: &str, work: impl FnMut() -> Result<R>) -> Result<R> {
        let first_delay = self.settings.first_delay.min(Duration::from_secs(3600));
        let policy = RetryPolicy {
            retries: self.settings.retries,
            first_delay,
            max_delay: first_delay.max(Duration::from_secs(30)),
            describe_failures: |tries| format!("{tries} tries failed"),
        };
        policy.run(
            |error| self.settings.is_retried(error),
            work,
            |error, failures, delay| {
                self.settings.emit(&Event::Retry { step, failures, delay, error });
                CancelToken::sleep(self.settings.cancel.as_ref(), delay).map_err(job_cancelled)?;
                if error.kind() == ErrorKind::ConnectionLost {
                    self.renew_lock();
                }
                Ok(())
            },
        )
    }

    /// Takes the lock again if it went down with the other connections. If another run was
    /// quicker, this one learns so from its next commit.
    fn renew_lock(&self) {
        if let Some(lock) = &mut *self.lock.lock()
            && lock.is_lost()
            && let Ok(Some(new)) =
                RunLock::of(&self.store.db, self.store.key).and_then(RunLock::take)
        {
            *lock = new;
        }
    }
}

/// Checks the name of a job, a step or a value. MySQL would ignore a space at its end.
pub(super) fn check_name(name: &str) -> Result<()> {
    if (1..=100).contains(&name.chars().count()) && !name.ends_with(' ') && !name.contains('\0') {
        return Ok(());
    }
    Err(Error::usage(format!(
        "{name:?} cannot name a job, a step or a value: use 1 to 100 characters, without NUL, and with no \
         space at the end"
    )))
}

pub(super) fn check_cancelled(token: Option<&CancelToken>) -> Result<()> {
    CancelToken::check(token).map_err(job_cancelled)
}

fn job_cancelled(cancelled: Error) -> Error {
    Error::new(cancelled.kind(), "the job was cancelled; run it again to go on")
}
