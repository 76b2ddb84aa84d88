//! The kinds of step. Each is done once, and goes on where it stopped.

use std::fmt::{self, Debug, Display};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use super::cannot_resume;
use super::chunk::{ChunkOptions, SharedProgress};
use super::context::{RunContext, check_cancelled};
use super::entry_writer::EntryWriter;
use super::report::{Counts, Event, State};
use super::skips::SkipPolicy;
use super::store::{Entry, total};
use super::threads::map_on_threads;
use super::trace::Span;
use crate::database::Transaction;
use crate::error::{Error, Result};

/// A step of a run, or one partition of a step. Set its options, then say what it does.
///
/// ```
/// # use rowstream::{Database, batch::Job, execute};
/// # let db = Database::open("sqlite::memory:")?;
/// # execute(&db, "CREATE TABLE visits (day TEXT)", ())?;
/// Job::new("clean up").run(&db, |run| {
///     run.step("delete").transaction(|tx| execute(tx, "DELETE FROM visits", ()).map(drop))?;
///     run.step("tell").again().call(|| Ok(println!("the visits are gone")))
/// })?;
/// # Ok::<(), rowstream::Error>(())
/// ```
#[must_use = "a step does nothing until it is given its work"]
pub struct Step<'a> {
    run: &'a RunContext<'a>,
    name: String,
    pub(super) options: ChunkOptions<'a>,
    again: bool,
    /// Whether an error says which step and partition it is from.
    is_named: bool,
    partition: Option<(&'a SharedProgress, Entry)>,
}

impl<'a> Step<'a> {
    pub(super) fn new(run: &'a RunContext<'a>, name: String) -> Self {
        let options = ChunkOptions { size: 1000, time: None, skips: SkipPolicy::default() };
        Self { run, name, options, again: false, is_named: true, partition: None }
    }

    /// The most rows to read for one commit; 1,000 by default. A chunk also ends at 4 MiB.
    pub fn chunk_size(mut self, rows: usize) -> Self {
        self.options.size = rows;
        self
    }

    /// Also ends a chunk with the first row that comes after this time, so that a slow source's
    /// items do not wait long for their commit. It does not end a wait for a row.
    pub fn chunk_time(mut self, time: Duration) -> Self {
        self.options.time = Some(time);
        self
    }

    /// How many bad items to leave out, over all runs and partitions, before failing. By default
    /// the first one fails the step.
    pub fn skip_limit(mut self, items: u64) -> Self {
        self.options.skips.limit = Some(items);
        self
    }

    /// Decides which errors of a mapper, a processor or the sink make their item a bad one, in place
    /// of the [usual rule](crate::manual::batch#errors). Without a [`skip_limit`](Self::skip_limit),
    /// any number of them is left out. An error that is transient or retried is never skipped.
    pub fn skip_if(mut self, is_bad_item: impl Fn(&Error) -> bool + Send + Sync + 'a) -> Self {
        self.options.skips.rule = Some(Arc::new(is_bad_item));
        self
    }

    /// Runs the step from its beginning if it has finished before. A half-done one still goes on.
    pub fn again(mut self) -> Self {
        self.again = true;
        self
    }

    /// Keeps the step's name out of errors, for a caller whose users never see its steps.
    pub(crate) fn unnamed(self) -> Self {
        Self { is_named: false, ..self }
    }

    fn locate(&self, error: Error, place: fmt::Arguments<'_>) -> Error {
        if self.is_named { error.context(place) } else { error }
    }

    /// Inside [`partitioned`](Self::partitioned), the partition's number, from 1; elsewhere 0. It
    /// is the same in every run, and fit for a file's name.
    pub fn partition_number(&self) -> u32 {
        self.partition.as_ref().map_or(0, |(_, entry)| entry.part)
    }

    /// Calls a function. It is called again after a transient error, and if the run dies before
    /// its end is noted.
    pub fn call(self, mut function: impl FnMut() -> Result<()>) -> Result<()> {
        let work = |writer: &mut EntryWriter<'_>, _: &SharedProgress| {
            writer.run.retry(&writer.entry.step, &mut function)?;
            writer.finish()
        };
        self.perform("function", work).map(drop)
    }

    /// Calls a function in the transaction that notes the step's end, so that what it does there
    /// is done exactly once.
    pub fn transaction(
        self,
        mut function: impl FnMut(&mut Transaction) -> Result<()>,
    ) -> Result<()> {
        let work = |writer: &mut EntryWriter<'_>, _: &SharedProgress| {
            writer.commit(|tx, next| {
                next.state = State::Finished;
                function(tx)
            })
        };
        self.perform("function", work).map(drop)
    }

    /// Runs `work` for each partition, on up to half as many threads as the job's database has
    /// connections. Each gets a step with this one's options and a checkpoint of its own.
    ///
    /// `split` is called only when the step begins. Its partitions are stored as text, and a
    /// restart uses those. When one fails, the others stop at the edge of their chunks.
    pub fn partitioned<P: Display + FromStr<Err: Display>, R>(
        self,
        mut split: impl FnMut() -> Result<Vec<P>>,
        work: impl Fn(P, Step<'_>) -> Result<R> + Sync,
    ) -> Result<Counts> {
        if self.partition.is_some() {
            return Err(Error::usage("a partition cannot be partitioned again"));
        }
        let (run, name) = (self.run, &self.name);
        let split = || Ok(split()?.iter().map(P::to_string).collect());
        self.perform_whole("partitioned", split, |writer, shared, parts| {
            let threads = run.store.db.max_connections() / 2;
            let run_partition = |entry: Entry| {
                check_cancelled(Some(&shared.stop))?;
                let partition = entry.input.parse().map_err(|why| {
                    cannot_resume(format_args!("cannot read {:?}: {why}", entry.input))
                })?;
                let (options, step) = (self.options.clone(), Step::new(run, name.clone()));
                work(partition, Step { options, partition: Some((shared, entry)), ..step })
                    .map(drop)
            };
            map_on_threads(parts, threads, &shared.stop, |entry| {
                let part = entry.part;
                run_partition(entry).map_err(|e| self.locate(e, format_args!("partition {part}")))
            })?;
            let entries = run.retry(name, || run.store.load(Some(name)))?;
            match entries.iter().find(|entry| entry.part > 0 && entry.state != State::Finished) {
                Some(Entry { part, .. }) => Err(Error::usage(format!(
                    "partition {part} is not finished; give its step work, and return its error"
                ))),
                None => writer.finish(),
            }
        })
    }

    pub(super) fn perform(
        mut self,
        kind: &str,
        work: impl FnOnce(&mut EntryWriter<'_>, &SharedProgress) -> Result<()>,
    ) -> Result<Counts> {
        let Some((shared, entry)) = self.partition.take() else {
            return self.perform_whole(
                kind,
                || Ok(Vec::new()),
                |writer, shared, _| work(writer, shared),
            );
        };
        let mut writer = EntryWriter::new(self.run, entry);
        work(&mut writer, shared).map(|()| writer.entry.counts)
    }

    /// Unless the step is finished, gives `work` its own entry and those of its partitions.
    fn perform_whole(
        &self,
        kind: &str,
        split: impl FnMut() -> Result<Vec<String>>,
        work: impl FnOnce(&mut EntryWriter<'_>, &SharedProgress, Vec<Entry>) -> Result<()>,
    ) -> Result<Counts> {
        let (settings, step) = (self.run.settings, self.name.as_str());
        let outcome = self.entries(kind, split).and_then(|mut entries| {
            let counts = total(&entries);
            let own = entries.remove(0);
            if own.state == State::Finished {
                return Ok(counts);
            }
            settings.emit(&Event::StepStarted { step, counts });
            let shared = SharedProgress::new(counts, settings.cancel.as_ref());
            entries.retain(|entry| entry.state != State::Finished);
            let span = Span::step(step);
            let done = span.run(|| work(&mut EntryWriter::new(self.run, own), &shared, entries));
            let counts = *shared.counts.lock();
            span.record(counts);
            done?;
            settings.emit(&Event::StepFinished { step, counts });
            Ok(counts)
        });
        outcome.map_err(|error| self.locate(error, format_args!("step {step:?}")))
    }

    /// Loads the entries of the step and of its partitions, or stores new ones if the step begins.
    fn entries(
        &self,
        kind: &str,
        split: impl FnMut() -> Result<Vec<String>>,
    ) -> Result<Vec<Entry>> {
        let Self { run, name, .. } = self;
        let ordinal = run.number_step(name)?;
        check_cancelled(run.settings.cancel.as_ref())?;
        let stored = run.retry(name, || run.store.load(Some(name)))?;
        match stored.first() {
            Some(own) if own.state == State::Finished && self.again => {}
            Some(own) if own.state == State::Finished || own.kind == kind => return Ok(stored),
            Some(Entry { kind: begun, .. }) if stored.iter().any(|entry| entry.commits > 0) => {
                return Err(cannot_resume(format_args!("it was begun as a {begun} step")));
            }
            _ => {}
        }
        let inputs = [String::new()].into_iter().chain(run.retry(name, split)?);
        let entries: Vec<_> =
            (0..).zip(inputs).map(|(part, input)| Entry::new(name, part, kind, input)).collect();
        run.retry(name, || run.store.begin_step(name, ordinal, &entries))?;
        Ok(entries)
    }
}

impl Debug for Step<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut step = f.debug_struct("Step");
        step.field("name", &self.name)
            .field("partition", &self.partition_number())
            .finish_non_exhaustive()
    }
}
