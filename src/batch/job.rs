//! A job, and one run of it.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::time::{Duration, UNIX_EPOCH};

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::brief;
use super::context::{RunContext, RunSettings, check_name};
use super::entry_writer::EntryWriter;
use super::lock::RunLock;
use super::report::{Event, State, Status};
use super::step::Step;
use super::store::{Entry, Store, total};
use crate::cancel::CancelToken;
use crate::database::Database;
use crate::error::{Error, ErrorKind, Result};

/// A name and parameters, which together say what is restarted, and the settings of a run.
#[must_use = "a job does nothing until it is run"]
pub struct Job<'a> {
    name: String,
    parameters: BTreeMap<String, String>,
    settings: RunSettings<'a>,
}

impl<'a> Job<'a> {
    /// A job without parameters. Its name, like a step's, has 1 to 100 characters.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            parameters: BTreeMap::new(),
            settings: RunSettings {
                retries: 5,
                first_delay: Duration::from_millis(200),
                cancel: None,
                hooks: Vec::new(),
            },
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
        (self.settings.retries, self.settings.first_delay) = (times, first_delay);
        self
    }

    /// Ends the run with [`ErrorKind::Cancelled`] at the first edge of a chunk or step after
    /// `token` is cancelled.
    pub fn cancel_on(mut self, token: &CancelToken) -> Self {
        self.settings.cancel = Some(token.clone());
        self
    }

    /// Adds a hook. It is called on the thread that does the work, outside any transaction.
    pub fn on_event(mut self, hook: impl Fn(&Event<'_>) + Send + Sync + 'a) -> Self {
        self.settings.hooks.push(Box::new(hook));
        self
    }

    /// Runs `steps`, of which those that have finished before return at once, and a half-done
    /// one goes on. `db` holds the job table, and is where database sinks write.
    ///
    /// It fails with [`ErrorKind::Conflict`] while another run of the job is at work.
    pub fn run<R>(&self, db: &Database, steps: impl FnOnce(&Run<'_>) -> Result<R>) -> Result<R> {
        let outcome = self.start(db).and_then(|context| Run { job: self, context }.perform(steps));
        self.settings.emit(&Event::End { error: outcome.as_ref().err() });
        outcome
    }

    /// Forgets all progress, so that the next run begins at the first step. What the job has
    /// written stays. It fails while a run is at work.
    pub fn reset(&self, db: &Database) -> Result<()> {
        let run = self.start(db)?;
        run.retry("", || run.store.forget())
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

    pub(super) fn store(&self, db: &Database) -> Result<Store> {
        const SEPARATORS: &AsciiSet = &CONTROLS.add(b'%').add(b'&').add(b'=');
        check_name(&self.name)?;
        let encoded = |text| utf8_percent_encode(text, SEPARATORS);
        let pairs = self.parameters.iter();
        let pairs: Vec<_> = pairs.map(|(k, v)| format!("{}={}", encoded(k), encoded(v))).collect();
        Ok(Store::new(db, &self.name, pairs.join("&")))
    }

    fn start(&self, db: &Database) -> Result<RunContext<'_>> {
        let (lock, steps) = Default::default();
        let run = RunContext { settings: &self.settings, store: self.store(db)?, lock, steps };
        let Some(lock) = run.retry("", || RunLock::of(db, run.store.key)?.take())? else {
            let why = format!("the job {:?} is already running; wait for that run", self.name);
            return Err(Error::new(ErrorKind::Conflict, why));
        };
        *run.lock.lock() = Some(lock);
        run.retry("", || run.store.claim())?;
        Ok(run)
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

impl fmt::Debug for Job<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job").field("name", &self.name).finish_non_exhaustive()
    }
}

/// A run that is at work, lent by [`Job::run`].
pub struct Run<'a> {
    job: &'a Job<'a>,
    pub(super) context: RunContext<'a>,
}

impl Run<'_> {
    /// A step, whose progress is stored under this name.
    pub fn step(&self, name: impl Into<String>) -> Step<'_> {
        Step::new(&self.context, name.into())
    }

    fn perform<R>(&self, steps: impl FnOnce(&Self) -> Result<R>) -> Result<R> {
        let entry = self.context.retry("", || self.context.store.load(Some("")))?.pop();
        let mut writer =
            EntryWriter::new(&self.context, entry.ok_or_else(super::store::taken_over)?);
        writer.set_state(State::Running, "")?;
        let outcome = steps(self);
        match &outcome {
            Ok(_) => writer.set_state(State::Finished, "")?,
            Err(error) => {
                let cancelled = error.kind() == ErrorKind::Cancelled;
                let state = if cancelled { State::Cancelled } else { State::Failed };
                // The database itself may have failed. The state then cannot be stored, and the job
                // shows as interrupted.
                let _ = writer.without_retries().set_state(state, &brief(error));
            }
        }
        outcome
    }
}

impl fmt::Debug for Run<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").field("job", &self.job).finish_non_exhaustive()
    }
}
