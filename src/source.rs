//! Where rows come from.

use std::any::Any;
use std::borrow::Cow;
use std::mem;

use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::error::{Error, Result, Warning};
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

/// What the crate's own sources can do beyond [`RowSource`]. It is `pub` only because sealed
/// traits name it; this module is private.
pub trait Source: RowSource {
    /// [`RowSource::value`] for a reader who says what it wants, which a source of untyped text
    /// needs to know.
    #[inline(always)]
    fn value_as(&self, column: usize, _wanted: ValueKind) -> Result<Value<'_>> {
        self.value(column)
    }

    /// The quick way to the current row's values, if reading one twice does no harm.
    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        None
    }

    /// The undecoded bytes of a column that has a codec; `None` for NULL.
    fn raw(&self, _column: usize) -> Option<&[u8]> {
        None
    }

    /// Takes the ready-made item of a source whose rows are Rust values, not columns.
    fn take_item(&self) -> Option<Box<dyn Any + Send>> {
        None
    }

    /// Appends what a checkpoint needs, beside a row count, to go on after the row last advanced
    /// to. It is also asked before the first row, after an error and after `close`.
    fn write_place(&self, _out: &mut Vec<u8>) {}

    /// The server's warnings so far. It is also asked after `close`.
    fn warnings(&self) -> &[Warning] {
        &[]
    }

    /// How many times rows were requested from the database. It is also asked after `close`.
    fn fetches(&self) -> u64 {
        1
    }

    /// Makes the row with this index the current one, in a source that is read by index.
    fn jump_to(&mut self, _index: u64) -> Result<()> {
        Err(Error::usage("this source can only be read in order"))
    }

    /// Lets `token` end the waits to come, as `cancel_on` would have. It follows the query's own
    /// token, so it can take that one's place. A source that cannot or must not be stopped midway
    /// ignores it.
    fn stop_on(&mut self, _token: &CancelToken) {}

    /// Runs a statement on the source's connection, between two rows.
    fn execute_between(&mut self, _sql: &str, _params: &crate::params::Params) -> Result<u64> {
        Err(Error::usage(
            "this cursor cannot run a statement between rows; \
             open it with Query::writable() or Query::keyset(), and without prefetch()",
        ))
    }
}

/// Reads the commonest values into registers. A `Result<Value>` comes back through memory, which
/// costs about as much as decoding it. `None` stands for all else, errors included, and
/// [`Source::value_as`] then tells what it is.
pub trait Shortcuts: Source {
    fn int(&self, column: usize) -> Option<i64> {
        let value = self.value_as(column, ValueKind::Int);
        let Ok(Value::Int(int)) = value else { return None };
        // It owns nothing, and dropping it would be a call.
        mem::forget(value);
        Some(int)
    }

    fn float(&self, column: usize) -> Option<f64> {
        let value = self.value_as(column, ValueKind::Float);
        let Ok(Value::Float(float)) = value else { return None };
        mem::forget(value);
        Some(float)
    }

    fn text(&self, column: usize) -> Option<&str> {
        let value = self.value_as(column, ValueKind::Text);
        let Ok(Value::Text(Cow::Borrowed(text))) = value else { return None };
        mem::forget(value);
        Some(text)
    }
}

/// A user's [`RowSource`], which has none of the extras.
pub(crate) struct Plain<R>(pub(crate) R);

impl<R: RowSource> RowSource for Plain<R> {
    fn columns(&self) -> &Columns {
        self.0.columns()
    }

    fn advance(&mut self) -> Result<bool> {
        self.0.advance()
    }

    fn value(&self, column: usize) -> Result<Value<'_>> {
        self.0.value(column)
    }

    fn close(&mut self) -> Result<()> {
        self.0.close()
    }
}

impl<R: RowSource> Source for Plain<R> {}

/// Writes the methods of [`Source`] that read the current row, for a source that leaves the row
/// in one of its fields.
macro_rules! row_is_in {
    ($($field:tt)+) => {
        #[inline]
        fn value_as(
            &self,
            column: usize,
            wanted: $crate::value::ValueKind,
        ) -> $crate::error::Result<$crate::value::Value<'_>> {
            self.$($field)+.value_as(column, wanted)
        }

        #[inline]
        fn shortcuts(&self) -> Option<&dyn $crate::source::Shortcuts> {
            self.$($field)+.shortcuts()
        }

        #[inline]
        fn raw(&self, column: usize) -> Option<&[u8]> {
            self.$($field)+.raw(column)
        }

        fn take_item(&self) -> Option<Box<dyn std::any::Any + Send>> {
            self.$($field)+.take_item()
        }
    };
}
pub(crate) use row_is_in;
