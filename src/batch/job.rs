//! A job, and one run of it.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::sync::Mutex;
use std::time::{Duration, UNIX_EPOCH};

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::brief;
use super::lock::{RunLock, unpoisoned};
use super::report::{Event, State, Status};
use super::step::Step;
use super::store::{Entry, Store, total};
use super::worker::{Retries, Worker};
use crate::cancel::CancelToken;
use crate::database::Database;
use crate::error::{Error, ErrorKind, Result};

type Hook<'a> = Box<dyn Fn(&Event<'_>) + Send + Sync + 'a>;

/// A name and parameters, which together say what is restarted, and the settings of a run.
#[must_use = "a job does nothing until it is run"]
pub struct Job<'a> {
    name: String,
    parameters: BTreeMap<String, String>,
    pub(super) retries: u32,
    pub(super) first_delay: Duration,
    pub(super) cancel: Option<CancelToken>,
    hooks: Vec<Hook<'a>>,
}

impl<'a> Job<'a> {
    /// A job without parameters. Its name, like a step's, has 1 to 100 characters.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            parameters: BTreeMap::new(),
            retries: 5,
            first_delay: Duration::from_millis(200),
            cancel: None,
            hooks: Vec::new(),
        }
    }

    /// Adds a parameter, such as the day to work on. With another value it is another job. It is
    /// stored as it is, so it should be no password.
    pub fn param(mut self, name: impl Into<String>, value: impl Display) -> Self {
        self.parameters.insert(name.into(), value.to_string());
        self
    }

    /// How often in a row to try again after a [transient](Error::is_transient) error, and the
    /// first wait, which then doubles. By default 5 times, from 200 ms.
    pub fn retries(mut self, times: u32, first_delay: Duration) -> Self {
        (self.retries, self.first_delay) = (times, first_delay);
        self
    }

    /// Ends the run with [`ErrorKind::Cancelled`] at the first edge of a chunk or step after
    /// `token` is cancelled.
    pub fn cancel_on(mut self, token: &CancelToken) -> Self {
        self.cancel = Some(token.clone());
        self
    }

    /// Adds a hook. It is called on the thread that does the work, outside any transaction.
    pub fn on_event(mut self, hook: impl Fn(&Event<'_>) + Send + Sync + 'a) -> Self {
        self.hooks.push(Box::new(hook));
        self
    }

    /// Runs `steps`, of which those that have finished before return at once, and a half-done
    /// one goes on. `db` holds the job table, and is where database sinks write.
    ///
    /// It fails with [`ErrorKind::Conflict`] while another run of the job is at work.
    pub fn run<R>(&self, db: &Database, steps: impl FnOnce(&Run<'_>) -> Result<R>) -> Result<R> {
        let outcome = self.start(db).and_then(|run| run.perform(steps));
        self.emit(&Event::End { error: outcome.as_ref().err() });
        outcome
    }

    /// Forgets all progress, so that the next run begins at the first step. What the job has
    /// written stays. It fails while a run is at work.
    pub fn reset(&self, db: &Database) -> Result<()> {
        let run = self.start(db)?;
        run.retrying("", || run.store.forget())
    }

    /// Where the job stands, or `None` if it has never run. It writes nothing.
    pub fn status(&self, db: &Database) -> Result<Option<Status>> {
        let store = self.store(db)?;
        let mut entries = if store.exists()? { store.load(None)? } else { Vec::new() };
        let Some(seen) = entries.first().filter(|job| job.step.is_empty()) else { return Ok(None) };
        if seen.state == State::Running && RunLock::of(db, store.key)?.is_free()? {
            // The run may have ended, and another begun, since the rows were read.
            let commits = seen.commits;
            entries = store.load(None)?;
            if let Some(job) = entries.first_mut().filter(|job| job.commits == commits) {
                job.state = State::Interrupted;
            }
        }
        let Some((job, steps)) = entries.split_first() else { return Ok(None) };
        let unfinished = if job.state == State::Finished { State::Failed } else { job.state };
        let of_step = |rows: &[Entry]| {
            let state = if rows[0].state == State::Finished { State::Finished } else { unfinished };
            summary(&rows[0].step, state, rows)
        };
        Ok(Some(Status {
            error: Some(job.error.clone()).filter(|error| !error.is_empty()),
            steps: steps.chunk_by(|a, b| a.step == b.step).map(of_step).collect(),
            ..summary(&self.name, job.state, &entries)
        }))
    }

    fn store(&self, db: &Database) -> Result<Store> {
        const SEPARATORS: &AsciiSet = &CONTROLS.add(b'%').add(b'&').add(b'=');
        check_name(&self.name)?;
        let encoded = |text| utf8_percent_encode(text, SEPARATORS);
        let pairs = self.parameters.iter();
        let pairs: Vec<_> = pairs.map(|(k, v)| format!("{}={}", encoded(k), encoded(v))).collect();
        Ok(Store::new(db, &self.name, pairs.join("&")))
    }

    fn start(&self, db: &Database) -> Result<Run<'_>> {
        let (lock, steps) = Default::default();
        let run = Run { job: self, store: self.store(db)?, lock, steps };
        let Some(lock) = run.retrying("", || RunLock::of(db, run.store.key)?.take())? else {
            let why = format!("the job {:?} is already running; wait for that run", self.name);
            return Err(Error::new(ErrorKind::Conflict, why));
        };
        *unpoisoned(&run.lock) = Some(lock);
        run.retrying("", || run.store.claim())?;
        Ok(run)
    }

    pub(super) fn emit(&self, event: &Event<'_>) {
        self.hooks.iter().for_each(|hook| hook(event));
    }
}

fn summary(name: &str, state: State, rows: &[Entry]) -> Status {
    let updated = rows.iter().map(|row| row.updated).max().unwrap_or(0);
    let updated = UNIX_EPOCH + Duration::from_secs(updated.into());
    Status {
        name: name.into(),
        state,
        counts: total(rows),
        error: None,
        updated,
        steps: Vec::new(),
    }
}

/// MySQL would take names that differ in spaces at their end for the same.
fn check_name(name: &str) -> Result<()> {
    if (1..=100).contains(&name.chars().count()) && !name.ends_with(' ') && !name.contains('\0') {
        return Ok(());
    }
    Err(Error::usage(format!(
        "{name:?} cannot name a job or a step: use 1 to 100 characters, without NUL, and with no \
         space at the end"
    )))
}

impl fmt::Debug for Job<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job").field("name", &self.name).finish_non_exhaustive()
    }
}

/// A run that is at work, lent by [`Job::run`].
pub struct Run<'a> {
    pub(super) job: &'a Job<'a>,
    pub(super) store: Store,
    lock: Mutex<Option<RunLock>>,
    steps: Mutex<Vec<String>>,
}

impl Run<'_> {
    /// A step, whose progress is stored under this name.
    pub fn step(&self, name: impl Into<String>) -> Step<'_> {
        Step::new(self, name.into())
    }

    fn perform<R>(&self, steps: impl FnOnce(&Self) -> Result<R>) -> Result<R> {
        let entry = self.retrying("", || self.store.load(Some("")))?.pop();
        let mut worker = Worker::new(self, entry.ok_or_else(super::store::taken_over)?);
        worker.enter(State::Running, "")?;
        let outcome = steps(self);
        match &outcome {
            Ok(_) => worker.enter(State::Finished, "")?,
            Err(error) => {
                let cancelled = error.kind() == ErrorKind::Cancelled;
                let state = if cancelled { State::Cancelled } else { State::Failed };
                // The database may be what failed. The job then shows as interrupted.
                let _ = worker.without_retries().enter(state, &brief(error));
            }
        }
        outcome
    }

    /// Gives a step its number in this run. A second one of a name would pass for finished.
    pub(super) fn admit(&self, step: &str) -> Result<usize> {
        check_name(step)?;
        let mut steps = unpoisoned(&self.steps);
        if steps.iter().any(|known| known == step) {
            return Err(Error::usage("the job has two steps of this name; rename one"));
        }
        steps.push(step.into());
        Ok(steps.len())
    }

    pub(super) fn retrying<R>(&self, step: &str, work: impl FnMut() -> Result<R>) -> Result<R> {
        Retries::new(self, step).of(work)
    }

    /// Takes the lock again if it went down with the other connections. If another run was
    /// quicker, this one learns so from its next commit.
    pub(super) fn renew_lock(&self) {
        if let Some(lock) = &mut *unpoisoned(&self.lock)
            && lock.is_lost()
            && let Ok(Some(new)) =
                RunLock::of(&self.store.db, self.store.key).and_then(RunLock::take)
        {
            *lock = new;
        }
    }
}

impl fmt::Debug for Run<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").field("job", &self.job).finish_non_exhaustive()
    }
}
