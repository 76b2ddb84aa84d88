//! A job, and one run of it.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::sync::Arc;
use std::time::Duration;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::brief;
use super::context::{RunContext, RunSettings, check_name};
use super::entry_writer::EntryWriter;
use super::lock::RunLock;
use super::report::{Event, State};
use super::step::Step;
use super::store::Store;
use super::trace::Span;
use crate::cancel::CancelToken;
use crate::database::Database;
use crate::error::{Error, ErrorKind, Result};

/// A name and parameters, which together say what is restarted, and the settings of a run.
///
/// ```
/// # use rowstream::batch::{Job, State, Table};
/// # use rowstream::{Database, Query, asc, execute};
/// # let db = Database::open("sqlite::memory:")?;
/// # execute(&db, "CREATE TABLE archive (value INTEGER)", ())?;
/// let rows = Query::new("SELECT value FROM json_each('[1, 2, 3]')").keyset([asc("value")]);
/// let job = Job::new("archive").param("day", "2024-12-25");
/// job.run(&db, |run| {
///     run.step("copy")
///         .read(|from| rows.clone().resume(from).iter(&db, |row| row.to_record()))
///         .write(Table::new("archive", ["value"]))
/// })?;
/// assert_eq!(job.status(&db)?.map(|status| status.state), Some(State::Finished));
/// # Ok::<(), rowstream::Error>(())
/// ```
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
                retry_rule: Arc::new(Error::is_transient),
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

    /// The job's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The names and values of its parameters, sorted by name.
    pub fn params(&self) -> impl Iterator<Item = (&str, &str)> {
        self.parameters.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// Decides which errors are tried again, in place of [`Error::is_transient`]. To keep those as
    /// well, write `|error| error.is_transient() || …`.
    pub fn retry_if(mut self, is_retried: impl Fn(&Error) -> bool + Send + Sync + 'a) -> Self {
        self.settings.retry_rule = Arc::new(is_retried);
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
    /// # Errors
    ///
    /// [`ErrorKind::Conflict`] while another run of the job is at work, and
    /// [`ErrorKind::Checkpoint`] if the steps no longer fit what is stored, which takes a
    /// [`reset`](Self::reset). After any other error, remove its cause and run the job again.
    pub fn run<R>(&self, db: &Database, steps: impl FnOnce(&Run<'_>) -> Result<R>) -> Result<R> {
        let outcome = Span::job(&self.name)
            .run(|| Run { job: self, context: self.start(db)? }.perform(steps));
        self.settings.emit(&Event::End { error: outcome.as_ref().err() });
        outcome
    }

    /// Forgets all progress, so that the next run begins at the first step. What the job has
    /// written stays, and so do its [`runs`](Self::runs). It fails while a run is at work.
    pub fn reset(&self, db: &Database) -> Result<()> {
        let run = self.start(db)?;
        run.retry("", || run.store.forget())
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
        run.retry("", || run.store.claim(|tx| run.store.end_run(tx, State::Interrupted, "")))?;
        Ok(run)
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
        let store = &self.context.store;
        let run = writer.commit(|tx, job| {
            (job.state, job.error) = (State::Running, String::new());
            store.begin_run(tx).map(u64::from)
        })?;
        Span::job_started(&self.job.name, run);
        self.job.settings.emit(&Event::Start { job: &self.job.name, run });
        let end = |mut writer: EntryWriter<'_>, state: State, error: &str| {
            writer.commit(|tx, job| {
                (job.state, job.error) = (state, error.into());
                store.end_run(tx, state, error)
            })
        };
        let outcome = steps(self);
        match &outcome {
            Ok(_) => end(writer, State::Finished, "")?,
            Err(error) => {
                let cancelled = error.kind() == ErrorKind::Cancelled;
                let state = if cancelled { State::Cancelled } else { State::Failed };
                // The database itself may have failed. The state then cannot be stored, and the job
                // shows as interrupted.
                let _ = end(writer.without_retries(), state, &brief(error));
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
