//! The row that a mapper sees.

pub(crate) mod buffer;
#[cfg(feature = "serde")]
pub(crate) mod deserialize;
#[cfg(any(
    feature = "csv",
    feature = "json",
    feature = "xml",
    all(feature = "batch", feature = "serde")
))]
pub(crate) mod fields;
mod record;
#[cfg(feature = "serde")]
mod serialize;

use std::fmt;

use crate::column::Columns;
use crate::error::{Error, ErrorKind, Result};
use crate::value::view::{Field, RowView};
use crate::value::{FromValue, Value, ValueKind};

pub use record::Record;

/// The current row of a cursor, lent to its mapper.
///
/// ```
/// # use rowstream::{Database, query_one};
/// # let db = Database::open("sqlite::memory:")?;
/// let text = query_one(&db, "SELECT 'Ada' AS name, NULL AS age", (), |row| {
///     let name: &str = row.get("name")?; // by name, and without a copy
///     let age: Option<u8> = row.get(1)?; // by index from 0; NULL is None
///     Ok(format!("{name} {age:?}"))
/// })?;
/// assert_eq!(text, "Ada None");
/// # Ok::<(), rowstream::Error>(())
/// ```
pub struct Row<'a> {
    pub(crate) view: &'a dyn RowView,
    columns: &'a Columns,
    number: u64,
}

impl<'a> Row<'a> {
    #[inline(always)]
    pub(crate) fn new(view: &'a dyn RowView, columns: &'a Columns) -> Self {
        Self { view, columns, number: 0 }
    }

    #[inline(always)]
    pub(crate) fn with_number(self, number: u64) -> Self {
        Self { number, ..self }
    }

    /// Reads a column, given its index from 0 or its name. `&str` and `&[u8]` are lent without
    /// a copy. It fails rather than lose anything.
    ///
    /// # Errors
    ///
    /// [`Column`](ErrorKind::Column) if there is no such column, and
    /// [`Conversion`](ErrorKind::Conversion) if `T` cannot hold the value. Read a column that can be
    /// NULL as an `Option`.
    #[inline(always)]
    pub fn get<T: FromValue<'a>>(&self, column: impl ColumnIndex) -> Result<T> {
        match column.find(self.columns) {
            Ok(index) => T::read_fast(self.field(index)).map_or_else(|| self.read(index), Ok),
            Err(error) => Err(error.in_row(self.number)),
        }
    }

    #[inline]
    fn read<T: FromValue<'a>>(&self, index: usize) -> Result<T> {
        T::from_field(self.field(index)).map_err(|error| self.locate(error, index))
    }

    #[inline(always)]
    fn field(&self, index: usize) -> Field<'a> {
        Field { view: self.view, columns: self.columns, index }
    }

    /// Decodes a value as its column's own type. An error does not name the row or the column.
    #[inline(always)]
    pub(crate) fn value(&self, index: usize) -> Result<Value<'a>> {
        self.view.value(index, ValueKind::Any)
    }

    /// Which row of the result this is, counted from 1, and on across a
    /// [`resume`](crate::Query::resume).
    pub fn number(&self) -> u64 {
        self.number
    }

    /// The row's columns.
    pub fn columns(&self) -> &'a Columns {
        self.columns
    }

    /// About how many bytes a copy of the row would take up.
    pub(crate) fn size(&self) -> usize {
        let size = |column| match self.view.raw(column) {
            Some(raw) => raw.len(),
            None => self.value(column).map_or(0, |value| value.heap_size()),
        };
        let sizes = (0..self.columns.len()).map(|column| size_of::<Value<'_>>() + size(column));
        self.view.known_size().unwrap_or_else(|| sizes.sum())
    }

    /// Adds the row and the column to an error about one value.
    #[cold]
    pub(crate) fn locate(&self, error: Error, index: usize) -> Error {
        let column = &self.columns[index];
        let error = match (&column.codec, self.view.raw(index)) {
            (Some(codec), Some(raw)) => codec.locate(raw, error),
            _ => error,
        };
        error.in_row(self.number).in_column(column.name())
    }
}

impl fmt::Debug for Row<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut map = f.debug_map();
        for (index, column) in self.columns.iter().enumerate() {
            match self.value(index) {
                Ok(value) => map.entry(&column.name(), &value),
                Err(error) => map.entry(&column.name(), &error),
            };
        }
        map.finish()
    }
}

/// A way to name a column: a `usize` from 0, or a name. It is sealed.
#[diagnostic::on_unimplemented(
    message = "`{Self}` does not name a column",
    note = "use an index (`usize`, from 0) or a name (`&str`)"
)]
#[expect(private_bounds, reason = "it seals the trait, and keeps its method from users")]
pub trait ColumnIndex: Find {}

trait Find {
    fn find(&self, columns: &Columns) -> Result<usize>;
}

impl ColumnIndex for usize {}
impl ColumnIndex for str {}
impl ColumnIndex for String {}
impl<T: ColumnIndex + ?Sized> ColumnIndex for &T {}

impl Find for usize {
    #[inline]
    fn find(&self, columns: &Columns) -> Result<usize> {
        if *self < columns.len() { Ok(*self) } else { Err(out_of_range(*self, columns)) }
    }
}

impl Find for str {
    #[inline(always)]
    fn find(&self, columns: &Columns) -> Result<usize> {
        columns.index_of(self)
    }
}

impl Find for String {
    fn find(&self, columns: &Columns) -> Result<usize> {
        columns.index_of(self)
    }
}

impl<T: Find + ?Sized> Find for &T {
    #[inline(always)]
    fn find(&self, columns: &Columns) -> Result<usize> {
        T::find(self, columns)
    }
}

#[cold]
fn out_of_range(index: usize, columns: &Columns) -> Error {
    let (count, names) = (columns.len(), columns.names());
    let message = format!("there is no column {index}; the row has {count}, from 0: {names}");
    Error::new(ErrorKind::Column, message)
}
