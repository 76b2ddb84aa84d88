//! The cursor: a source, a mapper and one row of lookahead.

mod adapters;
mod grouped;
pub(crate) mod ownership;
pub(crate) mod reader;
mod rows;
mod source;
pub(crate) mod trace;

use std::iter::FusedIterator;
use std::{fmt, mem};

pub use adapters::{Chunks, Fallible};
pub use ownership::{Borrowed, Lazy, Owned, Ownership};
use reader::{Reader, State};
pub use rows::Rows;
pub use source::RowSource;
use trace::{Ending, Trace};

use crate::cancel::CancelToken;
use crate::checkpoint::Checkpoint;
use crate::column::Columns;
use crate::error::{Error, Result, Warning};
use crate::params::IntoParams;
use crate::row::Row;

/// An [`Iterator`] over the rows of a query, each turned into a `T` by a mapper.
///
/// An error from the source is yielded once, and then the cursor has ended. An error from the
/// mapper belongs to its row, and the next row still comes. The statement, and a connection that
/// the cursor owns, are released when the rows end, on such an error, and on drop.
///
/// `S` says how the source is held and `F` is the mapper. With an owned connection or a
/// [`Database`](crate::Database), and a mapper that captures nothing, the type is just
/// `Cursor<T>` where the call is returned as it is. After a `?`, or for a mapper that captures, use
/// [`boxed`](Self::boxed). The [manual](crate::manual::signatures) has an example of each.
///
/// ```
/// # use rowstream::{Database, query_iter};
/// # let db = Database::open("sqlite::memory:")?;
/// let sql = "SELECT value FROM json_each('[1, 2, 3]')";
/// let mut numbers = query_iter(&db, sql, (), |row| row.get::<i64>(0))?;
/// assert!(numbers.has_next());
/// for number in numbers.by_ref().take(2) {
///     println!("{}", number?);
/// }
/// assert_eq!(numbers.rows_read(), 2);
/// numbers.close()?; // or just drop it
/// # Ok::<(), rowstream::Error>(())
/// ```
#[must_use = "a cursor reads no rows until it is iterated"]
pub struct Cursor<T, S: Ownership = Owned, F = fn(&Row<'_>) -> Result<T>> {
    reader: Reader<S>,
    mapper: Mapper<S, F>,
    lookahead: Lookahead<T>,
    /// The caller's checkpoint while the reader is one peeked row ahead of it.
    before_lookahead: Option<Checkpoint>,
    rows_before: u64,
}

/// A cursor whose type can be written down although its mapper captures, from [`Cursor::boxed`].
pub type BoxCursor<T, S = Owned> = Cursor<T, S, Box<dyn FnMut(&Row<'_>) -> Result<T> + Send>>;

type BoxMapper<T> = Box<dyn FnMut(&Row<'_>) -> Result<T> + Send>;

enum Lookahead<T> {
    /// The source has not been asked since the last row was handed out.
    Unknown,
    Ready(Result<T>),
    Exhausted,
}

enum Mapper<S, F> {
    Ready(F),
    /// This function opens a lazy cursor, which has no mapper until then.
    Pending(fn(&mut S) -> Result<(F, State)>),
}

impl<T, S: Ownership, F, O: FnOnce() -> Result<Cursor<T, S, F>>> Cursor<T, Lazy<O, S>, F> {
    /// A cursor that calls `open` only when it is first asked for a row, so that many can be
    /// chained with one open at a time. Until then it has no columns. An error from `open` is
    /// its only item.
    ///
    /// ```
    /// # use rowstream::{Cursor, Database, Result, query_iter};
    /// let db = &Database::open("sqlite::memory:")?;
    /// let numbers = (1..=3).flat_map(|n| {
    ///     Cursor::lazy(move || query_iter(db, "SELECT ? * 10", (n,), |row| row.get::<i64>(0)))
    /// });
    /// assert_eq!(numbers.collect::<Result<Vec<_>>>()?, [10, 20, 30]);
    /// # Ok::<(), rowstream::Error>(())
    /// ```
    pub fn lazy(open: O) -> Self {
        let holder = Lazy { open: Ok(open), opened: None };
        Self {
            reader: Reader::new(holder, State::at(&Checkpoint::UNOPENED)),
            mapper: Mapper::Pending(|lazy: &mut Lazy<O, S>| {
                let panicked = Error::usage("the function that opens this lazy cursor panicked");
                let opened = mem::replace(&mut lazy.open, Err(panicked))
                    .and_then(|open| open()?.into_parts());
                let (reader, mapper) =
                    opened.inspect_err(|error| lazy.open = Err(error.duplicate()))?;
                let (opened, state) = reader.into_parts();
                lazy.opened = opened;
                Ok((mapper, state))
            }),
            lookahead: Lookahead::Unknown,
            before_lookahead: None,
            rows_before: 0,
        }
    }
}

impl<T, S: Ownership, F> Cursor<T, S, F> {
    /// A cursor over a result set whose next row is the one after `start`.
    pub(crate) fn over(holder: S, start: Checkpoint, mapper: F) -> Self {
        let mut state = State::at(&start);
        state.trace = Trace::start(None, state.rows);
        Self::from_reader(Reader::new(holder, state), mapper)
    }

    pub(crate) fn from_reader(reader: Reader<S>, mapper: F) -> Self {
        Self {
            rows_before: reader.state.rows,
            reader,
            mapper: Mapper::Ready(mapper),
            lookahead: Lookahead::Unknown,
            before_lookahead: None,
        }
    }

    /// Takes apart a cursor that holds no peeked row, which would otherwise be lost.
    pub(crate) fn into_parts(mut self) -> Result<(Reader<S>, F)> {
        self.open()?;
        match (self.lookahead, self.mapper) {
            (Lookahead::Unknown | Lookahead::Exhausted, Mapper::Ready(mapper)) => {
                Ok((self.reader, mapper))
            }
            _ => Err(Error::usage(
                "this cursor holds a peeked row; hand it over before calling peek or has_next",
            )),
        }
    }

    pub(crate) fn reader_mut(&mut self) -> &mut Reader<S> {
        &mut self.reader
    }

    /// Opens a lazy cursor, and does nothing to any other.
    #[cold]
    fn open(&mut self) -> Result<()> {
        if let (Mapper::Pending(open), Some(holder)) = (&self.mapper, &mut self.reader.holder) {
            let (mapper, state) = open(holder)?;
            self.rows_before = state.rows;
            self.reader.state = state;
            self.mapper = Mapper::Ready(mapper);
        }
        Ok(())
    }

    /// Opens a lazy cursor, and keeps a failure as its only item.
    fn open_now(&mut self) {
        if let Err(error) = self.open() {
            self.lookahead = Lookahead::Ready(Err(self.reader.fail(error)));
        }
    }

    /// Ends the cursor with [`Cancelled`](crate::ErrorKind::Cancelled) once `token` is cancelled,
    /// at its next row at the latest. A [`RowSource`] is given the token, to end a wait with. Call
    /// this before [`prefetch`](Cursor::prefetch). For a query, prefer
    /// [`Query::cancel_on`](crate::Query::cancel_on), which also covers the opening.
    pub fn cancel_on(mut self, token: &CancelToken) -> Self {
        self.open_now();
        self.reader.cancel_on(token);
        self
    }

    /// The columns, which an empty result has too.
    pub fn columns(&self) -> &Columns {
        self.reader.columns()
    }

    /// How many rows this cursor has handed out, those that the mapper failed on included.
    pub fn rows_read(&self) -> u64 {
        let before_lookahead = self.before_lookahead.as_ref().map(Checkpoint::rows);
        before_lookahead.unwrap_or(self.reader.state.rows) - self.rows_before
    }

    /// The place after the last row handed out, whatever has been peeked or fetched since.
    pub fn checkpoint(&self) -> Checkpoint {
        self.before_lookahead.clone().unwrap_or_else(|| self.reader.checkpoint())
    }

    /// The first hundred warnings and notices from the server, or about a CSV file. Those of MySQL
    /// and of a file come only once the rows have ended.
    pub fn warnings(&self) -> &[Warning] {
        self.reader.progress().warnings
    }

    /// Runs a statement on the cursor's own connection, between two rows, and returns how many
    /// rows it changed. The query must be [`writable`](crate::Query::writable) or paged, or on
    /// SQLite. Only a writable cursor can do so after its rows have ended.
    pub fn execute(&mut self, sql: impl AsRef<str>, params: impl IntoParams) -> Result<u64> {
        self.open()?;
        let Some(result_set) = self.reader.result_set_mut() else {
            return Err(Error::usage("the cursor has ended, and has released its connection"));
        };
        let Some(executor) = result_set.executor() else {
            return Err(Error::usage(
                "this cursor cannot run a statement between rows; \
                 open it with Query::writable() or Query::keyset(), and without prefetch()",
            ));
        };
        executor.run_between_rows(sql.as_ref(), &params.into_params())
    }

    /// Stops reading and releases the statement, as dropping does, but reports a failure.
    ///
    /// # Errors
    ///
    /// A write that fails as it ends, as on a deferred constraint, and a connection that was lost
    /// with its transaction. So close a cursor over `INSERT … RETURNING` that you leave early.
    pub fn close(mut self) -> Result<()> {
        self.reader.close(Ending::Closed)
    }
}

impl<T, S: Ownership, F: FnMut(&Row<'_>) -> Result<T>> Cursor<T, S, F> {
    /// Whether [`next`](Iterator::next) would give an item, be it a row or an error.
    pub fn has_next(&mut self) -> bool {
        self.peek().is_some()
    }

    /// The item that [`next`](Iterator::next) would give.
    pub fn peek(&mut self) -> Option<&Result<T>> {
        if let Lookahead::Unknown = self.lookahead {
            let opened = self.open();
            let before = self.reader.checkpoint();
            let item = match opened {
                Ok(()) => self.read_next(),
                Err(error) => Some(Err(self.reader.fail(error))),
            };
            if let Some(item) = item {
                self.before_lookahead = Some(before);
                self.lookahead = Lookahead::Ready(item);
            }
        }
        match &self.lookahead {
            Lookahead::Ready(item) => Some(item),
            Lookahead::Unknown | Lookahead::Exhausted => None,
        }
    }

    /// Yields `Vec`s of up to `size` items; a size of 0 counts as 1. The items before an error
    /// come as a short chunk, and the error after it.
    ///
    /// ```
    /// # let db = rowstream::Database::open("sqlite::memory:")?;
    /// let sql = "SELECT value FROM json_each('[1, 2, 3]')";
    /// let pairs = rowstream::query_iter(&db, sql, (), |row| row.get::<i64>(0))?.chunks(2);
    /// assert_eq!(pairs.collect::<Result<Vec<_>, _>>()?, [vec![1, 2], vec![3]]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn chunks(self, size: usize) -> Chunks<Self> {
        Chunks::new(self, size)
    }

    /// The cursor as a [`FallibleIterator`](fallible_iterator::FallibleIterator), whose adapters
    /// stop at an error by themselves.
    pub fn fallible(self) -> Fallible<Self> {
        Fallible(self)
    }

    #[inline]
    fn read_next(&mut self) -> Option<Result<T>> {
        if let Mapper::Pending(_) = self.mapper
            && let Err(error) = self.open()
        {
            return Some(Err(self.reader.fail(error)));
        }
        let Mapper::Ready(mapper) = &mut self.mapper else { return None };
        let item = self.reader.next_with(mapper);
        if item.is_none() {
            self.lookahead = Lookahead::Exhausted;
        }
        item
    }
}

impl<T, S: Ownership, F: FnMut(&Row<'_>) -> Result<T> + Send + 'static> Cursor<T, S, F> {
    /// Boxes the mapper, so that the cursor's type is [`BoxCursor<T>`] and can stand in a struct
    /// or a signature. A lazy cursor is opened by it.
    pub fn boxed(mut self) -> BoxCursor<T, S> {
        self.open_now();
        let mapper: BoxMapper<T> = match self.mapper {
            Mapper::Ready(mapper) => Box::new(mapper),
            Mapper::Pending(_) => Box::new(|_| Err(Error::usage("the cursor failed to open"))),
        };
        Cursor {
            reader: self.reader,
            mapper: Mapper::Ready(mapper),
            lookahead: self.lookahead,
            before_lookahead: self.before_lookahead,
            rows_before: self.rows_before,
        }
    }
}

impl<T, S: Ownership, F: FnMut(&Row<'_>) -> Result<T>> Iterator for Cursor<T, S, F> {
    type Item = Result<T>;

    #[inline]
    fn next(&mut self) -> Option<Result<T>> {
        match self.lookahead {
            Lookahead::Unknown => self.read_next(),
            Lookahead::Exhausted => None,
            Lookahead::Ready(_) => {
                self.before_lookahead = None;
                match mem::replace(&mut self.lookahead, Lookahead::Unknown) {
                    Lookahead::Ready(item) => Some(item),
                    Lookahead::Unknown | Lookahead::Exhausted => None,
                }
            }
        }
    }
}

impl<T, S: Ownership, F: FnMut(&Row<'_>) -> Result<T>> FusedIterator for Cursor<T, S, F> {}

impl<T, S: Ownership, F> fmt::Debug for Cursor<T, S, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cursor")
            .field("columns", self.columns())
            .field("rows_read", &self.rows_read())
            .finish_non_exhaustive()
    }
}
