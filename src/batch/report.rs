//! What a job tells about itself: counts, events and its status.

use std::fmt;
use std::time::{Duration, SystemTime};

use crate::error::Error;

/// What became of the items of committed chunks, those of earlier runs included. Always
/// `read == written + filtered + skipped`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Counts {
    /// Rows that the reader gave.
    pub read: u64,
    /// Items that the sink took.
    pub written: u64,
    /// Items that a processor dropped.
    pub filtered: u64,
    /// Bad items.
    pub skipped: u64,
}

impl Counts {
    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            read: self.read + other.read,
            written: self.written + other.written,
            filtered: self.filtered + other.filtered,
            skipped: self.skipped + other.skipped,
        }
    }
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { read, written, filtered, skipped } = self;
        write!(f, "{read} read, {written} written, {filtered} filtered, {skipped} skipped")
    }
}

/// Where an item turned out bad. It displays as `read`, `process` or `write`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Stage {
    /// In the cursor's mapper.
    Read,
    /// In a processor.
    Process,
    /// In the sink.
    Write,
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Read => "read",
            Self::Process => "process",
            Self::Write => "write",
        })
    }
}

/// What [`Job::on_event`](super::Job::on_event) is told. Counts are those of the whole step, over
/// all its partitions and runs.
///
/// ```
/// # use rowstream::batch::{Event, Job};
/// let job = Job::new("nightly").on_event(|event| match event {
///     Event::Start { job, run, .. } => println!("{job}: run {run} begins"),
///     Event::Chunk { step, counts, .. } => println!("{step}: {counts}"),
///     _ => {}
/// });
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A run has taken the job, and is about to call its steps.
    #[non_exhaustive]
    Start {
        /// The job's name.
        job: &'a str,
        /// The run's [number](RunRecord::number).
        run: u64,
    },
    /// A step begins, or goes on.
    #[non_exhaustive]
    StepStarted {
        /// The step's name.
        step: &'a str,
        /// What earlier runs did.
        counts: Counts,
    },
    /// A chunk has committed.
    #[non_exhaustive]
    Chunk {
        /// The step's name.
        step: &'a str,
        /// The counts with this chunk.
        counts: Counts,
    },
    /// A chunk has committed without this item.
    #[non_exhaustive]
    Skip {
        /// The step's name.
        step: &'a str,
        /// Where the item failed.
        stage: Stage,
        /// The `Debug` form of the row that was read or, if the sink refused it, of the item.
        item: &'a str,
        /// The cause. Its [`row`](Error::row) is the item's number in its cursor.
        error: &'a Error,
    },
    /// Work failed with a transient error, and will be tried again.
    #[non_exhaustive]
    Retry {
        /// The step's name, which is empty between steps.
        step: &'a str,
        /// How many tries in a row have failed.
        failures: u32,
        /// The wait before the next.
        delay: Duration,
        /// The cause.
        error: &'a Error,
    },
    /// A step has finished in this run.
    #[non_exhaustive]
    StepFinished {
        /// The step's name.
        step: &'a str,
        /// Its final counts.
        counts: Counts,
    },
    /// The run is over.
    #[non_exhaustive]
    End {
        /// What stopped it, unless it finished.
        error: Option<&'a Error>,
    },
}

/// Where a job, a step or a run stands. It displays as its name in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum State {
    /// A run is at work.
    Running,
    /// All is done.
    Finished,
    /// The last run ended with an error.
    Failed,
    /// The last run was stopped by its [`CancelToken`](crate::CancelToken).
    Cancelled,
    /// The last run was killed, panicked or lost its database.
    Interrupted,
}

impl State {
    pub(super) const ALL: [Self; 5] =
        [Self::Running, Self::Finished, Self::Failed, Self::Cancelled, Self::Interrupted];
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Running => "running",
            Self::Finished => "finished",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
            Self::Interrupted => "interrupted",
        })
    }
}

/// What the job table says of a job or of one of its steps, from
/// [`Job::status`](super::Job::status).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The job's or the step's name.
    pub name: String,
    /// Where it stands.
    pub state: State,
    /// A step's counts, or the sum of a job's.
    pub counts: Counts,
    /// The message of the error that ended a job's last run.
    pub error: Option<String>,
    /// When it last changed, to the second.
    pub updated: SystemTime,
    /// Those steps of a job that have begun, in order.
    pub steps: Vec<Status>,
}

/// One run of a job, from [`Job::runs`](super::Job::runs).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RunRecord {
    /// Which of the job's runs it was, from 1.
    pub number: u64,
    /// How it ended, or that it is still at work.
    pub state: State,
    /// When it began, to the second.
    pub started: SystemTime,
    /// When it ended, unless it is running or was interrupted.
    pub ended: Option<SystemTime>,
    /// The job's counts after it, those of earlier runs included.
    pub counts: Counts,
    /// The message of the error that ended it.
    pub error: Option<String>,
}

/// One item that was left out, from [`Job::skips`](super::Job::skips).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SkipRecord {
    /// The step's name.
    pub step: String,
    /// The partition's number from 1, or 0 in a step without partitions.
    pub partition: u32,
    /// The input's name under [`read_each`](super::Step::read_each), and otherwise empty.
    pub input: String,
    /// The row's number in its cursor.
    pub row: u64,
    /// Where the item failed.
    pub stage: Stage,
    /// The error's message.
    pub cause: String,
}
