//! The trait through which users put a cursor over rows of their own.

use crate::column::Columns;
use crate::error::Result;
use crate::row::Row;
use crate::session::{Progress, ResultSet};
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

/// Anything that yields rows. Implement it to put a [`Cursor`](crate::Cursor) over another
/// driver, or over a test double.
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
}

/// Makes a [`ResultSet`] of a user's [`RowSource`].
pub(super) struct UserSource<R>(pub(super) R);

impl<R: RowSource> ResultSet for UserSource<R> {
    fn columns(&self) -> &Columns {
        self.0.columns()
    }

    fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        Ok(self.0.advance()?.then(|| Row::new(self, self.0.columns())))
    }

    fn progress(&self) -> Progress<'_> {
        Progress::at(&[])
    }

    fn close(&mut self) -> Result<()> {
        self.0.close()
    }
}

impl<R: RowSource> RowView for UserSource<R> {
    fn value(&self, column: usize, _wanted: ValueKind) -> Result<Value<'_>> {
        self.0.value(column)
    }

    // A user's `value` may be costly, or may count its calls.
    fn can_decode_twice(&self) -> bool {
        false
    }
}
