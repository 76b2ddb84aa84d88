//! The steps that read, process and write items.

use std::fmt::{self, Debug, Display};

use super::chunk::ChunkLoop;
use super::reader::ItemReader;
use super::report::Counts;
use super::sink::Sink;
use super::step::Step;
use crate::checkpoint::Checkpoint;
use crate::cursor::{Cursor, Ownership};
use crate::error::{Error, Result};
use crate::row::Row;

impl<'a> Step<'a> {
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
}

/// The items of a step, on their way from [`Step::read`] to a sink.
///
/// ```
/// # use rowstream::batch::{Job, Table};
/// # use rowstream::{Database, Error, Query, asc, execute};
/// # let db = Database::open("sqlite::memory:")?;
/// # execute(&db, "CREATE TABLE roots (n INTEGER)", ())?;
/// let numbers = Query::new("SELECT value FROM json_each('[4, -1, 9]')").keyset([asc("value")]);
/// let counts = Job::new("roots").run(&db, |run| {
///     run.step("compute")
///         .skip_limit(1)
///         .read(|from| numbers.clone().resume(from).iter(&db, |row| row.get::<i64>(0)))
///         .on_skip(|n, error| eprintln!("left out {n}: {error}"))
///         .process_in_parallel(4, |n| match n.checked_isqrt() {
///             Some(root) => Ok(Some((root,))),
///             None => Err(Error::other("it is negative")),
///         })
///         .write(Table::new("roots", ["n"]))
/// })?;
/// assert_eq!((counts.written, counts.skipped), (2, 1));
/// # Ok::<(), rowstream::Error>(())
/// ```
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

    /// As [`process`](Self::process), on this many threads, for a processor that waits or computes
    /// for long. The items reach the sink in their order, and commit as they otherwise would. Up to
    /// 32 items for each thread are processed at a time, by which a chunk can exceed its 4 MiB.
    pub fn process_in_parallel<U: Send>(
        self,
        threads: usize,
        processor: impl Fn(T) -> Result<Option<U>> + Sync + 'a,
    ) -> Items<'a, U>
    where
        T: Send,
    {
        Items { step: self.step, reader: self.reader.process_on_threads(threads, processor) }
    }

    /// Adds a hook for each item that passes this point, and that a later processor or the sink has
    /// skipped. It gets the item as it was here, once the chunk has committed. A row that the mapper
    /// fails on never becomes an item; [`Event::Skip`](super::Event::Skip) has those too.
    pub fn on_skip(self, hook: impl FnMut(&T, &Error) + 'a) -> Self
    where
        T: Clone,
    {
        Items { step: self.step, reader: self.reader.on_skip(hook) }
    }

    /// Runs the step, and gives its counts. `Debug` is for reporting an item that is skipped.
    ///
    /// # Errors
    ///
    /// Pass an error on to [`Job::run`](super::Job::run) with `?`. The chunks before it stay, and
    /// the next run goes on after them.
    pub fn write(self, mut sink: impl Sink<T>) -> Result<Counts>
    where
        T: Debug,
    {
        let Self { step, mut reader } = self;
        let options = step.options.clone();
        step.perform("chunked", move |writer, shared| {
            let settings = writer.run.settings;
            ChunkLoop::new(&mut reader, &mut sink, (&options, settings), shared).run(writer)
        })
    }
}

impl<T> Debug for Items<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Items").field("step", &self.step).finish_non_exhaustive()
    }
}
