//! Committing work together with its entry in the job table, once, whatever fails meanwhile.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};

use super::job::Run;
use super::report::{Event, State};
use super::store::{Entry, taken_over};
use crate::cancel::CancelToken;
use crate::database::Transaction;
use crate::error::{Error, ErrorKind, Result};

/// The only writer of one entry.
pub(super) struct Worker<'a> {
    pub(super) run: &'a Run<'a>,
    /// As last committed.
    pub(super) entry: Entry,
    retries: bool,
}

impl<'a> Worker<'a> {
    pub(super) fn new(run: &'a Run<'a>, entry: Entry) -> Self {
        Self { run, entry, retries: true }
    }

    pub(super) fn without_retries(self) -> Self {
        Self { retries: false, ..self }
    }

    /// Commits what `work` does to the database and to the entry. `work` is called again only
    /// when it is known that its last transaction did not commit.
    pub(super) fn commit<R>(
        &mut self,
        mut work: impl FnMut(&mut Transaction, &mut Entry) -> Result<R>,
    ) -> Result<R> {
        let (store, entry) = (&self.run.store, &self.entry);
        let mut in_doubt: Option<(Entry, R)> = None;
        let mut attempt = || {
            store.transact(|mut tx| {
                let commits = store.hold(&mut tx, &entry.step, entry.part)?;
                let landed = in_doubt.take().filter(|(next, _)| next.commits == commits);
                if commits != entry.commits {
                    return Ok(landed);
                }
                let mut next = Entry { commits: commits + 1, ..entry.clone() };
                let result = work(&mut tx, &mut next)?;
                store.save(&mut tx, &next)?;
                in_doubt = Some((next, result));
                tx.commit().map(|()| in_doubt.take())
            })
        };
        let done = if self.retries { self.run.retrying(&entry.step, attempt) } else { attempt() };
        let (next, result) = done?.ok_or_else(taken_over)?;
        self.entry = next;
        Ok(result)
    }

    pub(super) fn enter(&mut self, state: State, error: &str) -> Result<()> {
        self.commit(|_, next| {
            (next.state, next.error) = (state, error.into());
            Ok(())
        })
    }
}

/// The tries that are left for one piece of work.
pub(super) struct Retries<'a> {
    run: &'a Run<'a>,
    step: &'a str,
    delays: ExponentialBackoff,
    failures: u32,
}

impl<'a> Retries<'a> {
    pub(super) fn new(run: &'a Run<'a>, step: &'a str) -> Self {
        let first = run.job.first_delay.min(Duration::from_secs(3600));
        let delays = ExponentialBuilder::new()
            .with_min_delay(first)
            .with_max_delay(first.max(Duration::from_secs(30)))
            .with_max_times(run.job.retries as usize)
            .with_jitter();
        Self { run, step, delays: delays.build(), failures: 0 }
    }

    pub(super) fn of<R>(mut self, mut work: impl FnMut() -> Result<R>) -> Result<R> {
        loop {
            match work() {
                Err(error) => self.wait_after(error)?,
                done => return done,
            }
        }
    }

    /// Waits before the next try, or gives the error back if there is to be none.
    fn wait_after(&mut self, error: Error) -> Result<()> {
        if !error.is_transient() {
            return Err(error);
        }
        self.failures += 1;
        let Self { run, step, failures, .. } = *self;
        let Some(delay) = self.delays.next() else {
            return Err(if failures > 1 {
                error.context(format!("{failures} tries failed"))
            } else {
                error
            });
        };
        run.job.emit(&Event::Retry { step, failures, delay, error: &error });
        CancelToken::sleep(run.job.cancel.as_ref(), delay).map_err(of_the_job)?;
        if error.kind() == ErrorKind::ConnectionLost {
            run.renew_lock();
        }
        Ok(())
    }
}

pub(super) fn check_cancelled(token: Option<&CancelToken>) -> Result<()> {
    CancelToken::check(token).map_err(of_the_job)
}

fn of_the_job(cancelled: Error) -> Error {
    Error::new(cancelled.kind(), "the job was cancelled; run it again to go on")
}
