//! The trait through which users put a cursor over rows of their own.

use super::{Borrowed, Cursor, Lookahead, Owned, Ownership};
use crate::cancel::CancelToken;
use crate::checkpoint::{Checkpoint, damaged};
use crate::column::Columns;
use crate::error::{Error, ErrorKind, Result};
use crate::row::Row;
use crate::session::{Progress, ResultSet};
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

/// Anything that yields rows. Implement it to put a [`Cursor`](crate::Cursor) over another
/// driver, or over a test double. Give its errors a kind with [`Error::new`] and
/// [`Error::caused_by`], so that a batch job knows which to retry.
///
/// ```
/// use rowstream::{Columns, Cursor, Result, RowSource, Value};
///
/// struct Countdown { columns: Columns, left: i64 }
///
/// impl RowSource for Countdown {
///     fn columns(&self) -> &Columns { &self.columns }
///     fn advance(&mut self) -> Result<bool> { self.left -= 1; Ok(self.left > 0) }
///     fn value(&self, _column: usize) -> Result<Value<'_>> { Ok(Value::Int(self.left)) }
/// }
///
/// let source = Countdown { columns: Columns::from_iter(["n"]), left: 4 };
/// let numbers = Cursor::new(source, |row| row.get::<i64>("n"));
/// assert_eq!(numbers.collect::<Result<Vec<_>>>()?, [3, 2, 1]);
/// # Ok::<(), rowstream::Error>(())
/// ```
pub trait RowSource {
    /// The columns, known before the first row.
    fn columns(&self) -> &Columns;

    /// Moves to the next row, and says whether there was one. It is not called again after
    /// `false` or an error.
    fn advance(&mut self) -> Result<bool>;

    /// A value of the current row. It is called only after `advance` gave `true`, with an index
    /// into [`columns`](Self::columns).
    fn value(&self, column: usize) -> Result<Value<'_>>;

    /// Releases what the source holds. A cursor calls it exactly once: when the rows end, after
    /// an error, or when it is closed or dropped.
    fn close(&mut self) -> Result<()> {
        Ok(())
    }

    /// Where to go on after the last row that `advance` found, such as that row's key, in at most
    /// 47,000 bytes. It becomes part of the cursor's checkpoint. With `None`, [`Cursor::resume`]
    /// reads the source from its beginning, and skips the rows that are done.
    fn save_position(&self) -> Option<String> {
        None
    }

    /// Goes to where [`save_position`](Self::save_position) said. It is called before the first
    /// `advance`.
    fn restore_position(&mut self, _position: &str) -> Result<()> {
        Err(Error::usage("this RowSource has save_position() but no restore_position()"))
    }

    /// Gives the source the token of [`Cursor::cancel_on`] or of [`Cursor::prefetch`], which stands
    /// for any before it too. A source that can wait long in `advance` should fail with
    /// [`ErrorKind::Cancelled`] soon after the token is cancelled.
    fn watch_cancel(&mut self, _token: &CancelToken) {}
}

impl<R: RowSource + ?Sized> RowSource for Box<R> {
    #[inline(always)]
    fn columns(&self) -> &Columns {
        R::columns(self)
    }

    #[inline(always)]
    fn advance(&mut self) -> Result<bool> {
        R::advance(self)
    }

    #[inline(always)]
    fn value(&self, column: usize) -> Result<Value<'_>> {
        R::value(self, column)
    }

    fn close(&mut self) -> Result<()> {
        R::close(self)
    }

    fn save_position(&self) -> Option<String> {
        R::save_position(self)
    }

    fn restore_position(&mut self, position: &str) -> Result<()> {
        R::restore_position(self, position)
    }

    fn watch_cancel(&mut self, token: &CancelToken) {
        R::watch_cancel(self, token);
    }
}

/// The checkpoints of all users' sources have this fingerprint.
const FINGERPRINT: u64 = 0;
/// This byte goes before a position, which keeps an empty one apart from none.
const HAS_POSITION: u8 = 1;

impl<T, F: FnMut(&Row<'_>) -> Result<T>> Cursor<T, Owned, F> {
    /// A cursor over a source of your own.
    pub fn new(source: impl RowSource + Send + 'static, mapper: F) -> Self {
        Self::over(Owned(UserSource::boxed(source)), Checkpoint::start(FINGERPRINT), mapper)
    }
}

impl<'a, T, F: FnMut(&Row<'_>) -> Result<T>> Cursor<T, Borrowed<'a>, F> {
    /// As [`new`](Cursor::new), for a source that borrows or is not `Send`.
    pub fn borrowing(source: impl RowSource + 'a, mapper: F) -> Self {
        Self::over(Borrowed(UserSource::boxed(source)), Checkpoint::start(FINGERPRINT), mapper)
    }
}

impl<T, S: Ownership, F> Cursor<T, S, F> {
    /// Moves a new cursor over a [`RowSource`] to a checkpoint of the same source. Call it first,
    /// before any adapter. A query has [`Query::resume`](crate::Query::resume) instead.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Checkpoint`] for the checkpoint of a query or a file, and if the source has
    /// fewer rows than were done. The checkpoints of two `RowSource`s cannot be told apart.
    pub fn resume(mut self, checkpoint: Checkpoint) -> Result<Self> {
        let (reader, is_new) = (&mut self.reader, matches!(self.lookahead, Lookahead::Unknown));
        if !is_new || reader.state.rows > 0 || reader.state.fingerprint != FINGERPRINT {
            return Err(Error::usage(
                "Cursor::resume() is for a new cursor over a RowSource; a Query has its own",
            ));
        }
        let Checkpoint { rows, position, .. } = Checkpoint::origin(FINGERPRINT, Some(&checkpoint))?;
        if let Some(source) = reader.result_set_mut().filter(|_| !position.is_empty()) {
            source.restore(&position)?;
            reader.state.rows = rows;
        }
        while reader.state.rows < rows {
            let why = "the source has fewer rows than when the checkpoint was taken";
            reader.next_row()?.ok_or_else(|| Error::new(ErrorKind::Checkpoint, why))?;
        }
        self.rows_before = rows;
        Ok(self)
    }
}

/// Makes a [`ResultSet`] of a user's [`RowSource`].
struct UserSource<R> {
    source: R,
    /// The position at closing, after which the source is not asked again.
    last_position: Option<Vec<u8>>,
}

impl<R: RowSource> UserSource<R> {
    fn boxed(source: R) -> Box<Self> {
        Box::new(Self { source, last_position: None })
    }

    fn position(&self) -> Vec<u8> {
        let encoded = |position: String| [&[HAS_POSITION], position.as_bytes()].concat();
        self.source.save_position().map(encoded).unwrap_or_default()
    }
}

impl<R: RowSource> ResultSet for UserSource<R> {
    fn columns(&self) -> &Columns {
        self.source.columns()
    }

    fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        Ok(self.source.advance()?.then(|| Row::new(self, self.source.columns())))
    }

    fn progress(&self) -> Progress<'_> {
        Progress::at(self.last_position.clone().unwrap_or_else(|| self.position()))
    }

    fn cancel_on(&mut self, token: &CancelToken) {
        self.source.watch_cancel(token);
    }

    fn restore(&mut self, position: &[u8]) -> Result<()> {
        let text = position.strip_prefix(&[HAS_POSITION]).and_then(|it| str::from_utf8(it).ok());
        self.source.restore_position(text.ok_or_else(damaged)?)
    }

    fn close(&mut self) -> Result<()> {
        self.last_position = Some(self.position());
        self.source.close()
    }
}

impl<R: RowSource> RowView for UserSource<R> {
    fn value(&self, column: usize, _wanted: ValueKind) -> Result<Value<'_>> {
        self.source.value(column)
    }

    // A user's `value` may be costly, or may count its calls.
    fn can_decode_twice(&self) -> bool {
        false
    }
}
