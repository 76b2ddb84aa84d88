//! A query's rows, lent one at a time.

use std::fmt;

use super::ownership::{Owned, Ownership};
use super::reader::Reader;
use super::trace::Ending;
use crate::checkpoint::Checkpoint;
use crate::column::Columns;
use crate::error::{Result, Warning};
use crate::row::Row;

/// The rows of a query, from [`Query::rows`](crate::Query::rows). Each is lent until the next is
/// asked for, so text and bytes can be used where they lie. It ends and cleans up as a
/// [`Cursor`](crate::Cursor) does.
///
/// ```
/// # use rowstream::{Database, Query};
/// # let db = Database::open("sqlite::memory:")?;
/// let mut rows = Query::new("SELECT 'Ada' UNION ALL SELECT 'Grace'").rows(&db)?;
/// let mut letters = 0;
/// while let Some(row) = rows.next_row()? {
///     letters += row.get::<&str>(0)?.len();
/// }
/// assert_eq!(letters, 8);
/// # Ok::<(), rowstream::Error>(())
/// ```
#[must_use = "no row is read until next_row() is called"]
pub struct Rows<S: Ownership = Owned>(pub(crate) Reader<S>);

impl<S: Ownership> Rows<S> {
    /// The next row, or `None` after the last.
    ///
    /// # Errors
    ///
    /// An error is given once, and ends the rows.
    #[inline]
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        self.0.next_row()
    }

    /// The columns, which an empty result has too.
    pub fn columns(&self) -> &Columns {
        self.0.columns()
    }

    /// The place after the last row that was lent.
    pub fn checkpoint(&self) -> Checkpoint {
        self.0.checkpoint()
    }

    /// As [`Cursor::warnings`](crate::Cursor::warnings).
    pub fn warnings(&self) -> &[Warning] {
        self.0.progress().warnings
    }

    /// Stops reading and releases the statement, as dropping does, but reports a failure.
    pub fn close(mut self) -> Result<()> {
        self.0.close(Ending::Closed)
    }
}

impl<S: Ownership> fmt::Debug for Rows<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").field("columns", self.columns()).finish_non_exhaustive()
    }
}
