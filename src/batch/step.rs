//! The kinds of step. Each is done once, and goes on where it stopped.

use std::fmt::{self, Debug, Display};
use std::str::FromStr;
use std::thread;

use parking_lot::Mutex;

use super::cannot_resume;
use super::chunk::{ChunkLimits, ChunkLoop, SharedProgress};
use super::context::{RunContext, check_cancelled};
use super::entry_writer::EntryWriter;
use super::reader::ItemReader;
use super::report::{Counts, Event, State};
use super::sink::Sink;
use super::store::{Entry, total};
use crate::cancel::CancelToken;
use crate::checkpoint::Checkpoint;
use crate::cursor::{Cursor, Ownership};
use crate::database::Transaction;
use crate::error::{Error, Result};
use crate::row::Row;

/// A step of a run, or one partition of a step. Set its options, then say what it does.
#[must_use = "a step does nothing until it is given its work"]
pub struct Step<'a> {
    run: &'a RunContext<'a>,
    name: String,
    limits: ChunkLimits,
    again: bool,
    /// Whether an error says which step and partition it is from.
    is_named: bool,
    partition: Option<(&'a SharedProgress, Entry)>,
}

impl<'a> Step<'a> {
    pub(super) fn new(run: &'a RunContext<'a>, name: String) -> Self {
        let limits = ChunkLimits { chunk_size: 1000, skips: 0 };
        Self { run, name, limits, again: false, is_named: true, partition: None }
    }

    /// The most rows to read for one commit; 1,000 by default. A chunk also ends at 4 MiB.
    pub fn chunk_size(mut self, rows: usize) -> Self {
        self.limits.chunk_size = rows;
        self
    }

    /// How many bad items to leave out, over all runs and partitions, before failing. By default
    /// the first one fails the step.
    pub fn skip_limit(mut self, items: u64) -> Self {
        self.limits.skips = items;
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

    /// Reads from the cursor that `open` makes. It is given the place to go on from, which it
    /// must pass to `resume`, and is called again after a transient error in reading or
    /// processing. A cursor that stands elsewhere is refused.
    pub fn read<T, S: Ownership + 'a, F: FnMut(&Row<'_>) -> Result<T> + 'a>(
        self,
        mut open: impl FnMut(Checkpoint) -> Result<Cursor<T, S, F>> + 'a,
    ) -> Items<'a, T> {
        self.read_each([""], move |_, from| open(from))
    }

    /// As [`read`](Self::read), from one cursor after another, such as one for each of several
    /// files. Between runs, only inputs that have not been begun may change.
    pub fn read_each<
        I: Display + 'a,
        T,
        S: Ownership + 'a,
        F: FnMut(&Row<'_>) -> Result<T> + 'a,
    >(
        self,
        inputs: impl IntoIterator<Item = I>,
        mut open: impl FnMut(&I, Checkpoint) -> Result<Cursor<T, S, F>> + 'a,
    ) -> Items<'a, T> {
        let inputs: Vec<_> = inputs.into_iter().collect();
        let names = inputs.iter().map(I::to_string).collect();
        let reader = ItemReader::new(names, move |index: usize, from| open(&inputs[index], from));
        Items { step: self, reader }
    }

    /// Calls a function. It is called again after a transient error, and if the run dies before
    /// its end is noted.
    pub fn call(self, mut function: impl FnMut() -> Result<()>) -> Result<()> {
        let work = |writer: &mut EntryWriter<'_>, _: &SharedProgress| {
            writer.run.retry(&writer.entry.step, &mut function)?;
            writer.set_state(State::Finished, "")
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
        let (run, name, limits) = (self.run, &self.name, self.limits);
        let split = || Ok(split()?.iter().map(P::to_string).collect());
        self.perform_whole("partitioned", split, |writer, shared, parts| {
            let threads = run.store.db.max_connections() / 2;
            let locate = |error, part| self.locate(error, format_args!("partition {part}"));
            in_parallel(parts, threads, &shared.stop, locate, |entry| {
                let partition = entry.input.parse().map_err(|why| {
                    cannot_resume(format_args!("cannot read {:?}: {why}", entry.input))
                })?;
                let step = Step::new(run, name.clone());
                work(partition, Step { limits, partition: Some((shared, entry)), ..step }).map(drop)
            })?;
            let entries = run.retry(name, || run.store.load(Some(name)))?;
            match entries.iter().find(|entry| entry.part > 0 && entry.state != State::Finished) {
                Some(Entry { part, .. }) => Err(Error::usage(format!(
                    "partition {part} is not finished; give its step work, and return its error"
                ))),
                None => writer.set_state(State::Finished, ""),
            }
        })
    }

    fn perform(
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
            work(&mut EntryWriter::new(self.run, own), &shared, entries)?;
            let counts = *shared.counts.lock();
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

/// Runs `work` for each partition on several threads, and gives the first error. An error or a
/// panic cancels `stop`.
fn in_parallel(
    parts: Vec<Entry>,
    threads: usize,
    stop: &CancelToken,
    locate: impl Fn(Error, u32) -> Error + Sync,
    work: impl Fn(Entry) -> Result<()> + Sync,
) -> Result<()> {
    struct StopOnPanic<'a>(&'a CancelToken);

    impl Drop for StopOnPanic<'_> {
        fn drop(&mut self) {
            if thread::panicking() {
                self.0.cancel();
            }
        }
    }

    let threads = threads.max(1).min(parts.len());
    let (queue, failure) = (Mutex::new(parts.into_iter()), Mutex::new(None));
    let fail = |error: Error| {
        failure.lock().get_or_insert(error);
        stop.cancel();
    };
    let drain = || {
        let _guard = StopOnPanic(stop);
        for entry in std::iter::from_fn(|| queue.lock().next()) {
            let part = entry.part;
            if let Err(error) = check_cancelled(Some(stop)).and_then(|()| work(entry)) {
                return fail(locate(error, part));
            }
        }
    };
    thread::scope(|scope| {
        for _ in 0..threads {
            if let Err(error) = thread::Builder::new().spawn_scoped(scope, drain) {
                fail(error.into());
            }
        }
    });
    failure.lock().take().map_or(Ok(()), Err)
}

impl Debug for Step<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut step = f.debug_struct("Step");
        step.field("name", &self.name)
            .field("partition", &self.partition_number())
            .finish_non_exhaustive()
    }
}

/// The items of a step, on their way from [`Step::read`] to a sink.
#[must_use = "nothing is read until write() is called"]
pub struct Items<'a, T> {
    step: Step<'a>,
    reader: ItemReader<'a, T>,
}

impl<'a, T: 'a> Items<'a, T> {
    /// Changes each item, drops it with `Ok(None)`, or rejects it as bad with [`Error::other`].
    /// An item whose chunk did not commit is processed again.
    pub fn process<U>(self, processor: impl FnMut(T) -> Result<Option<U>> + 'a) -> Items<'a, U> {
        Items { step: self.step, reader: self.reader.process(processor) }
    }

    /// Runs the step, and gives its counts. `Debug` is for reporting an item that is skipped.
    pub fn write(self, mut sink: impl Sink<T>) -> Result<Counts>
    where
        T: Debug,
    {
        let Self { step, mut reader } = self;
        let limits = step.limits;
        step.perform("chunked", move |writer, shared| {
            ChunkLoop::new(&mut reader, &mut sink, limits, shared).run(writer)
        })
    }
}

impl<T> Debug for Items<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Items").field("step", &self.step).finish_non_exhaustive()
    }
}
