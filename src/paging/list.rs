//! A query's rows by their index.

use std::collections::VecDeque;
use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::ops::{Bound, Range, RangeBounds};

use super::Paging;
use super::keyset::Keyset;
use super::page::{AfterPage, ColumnNames, Page, prepare_for_pages};
use crate::cursor::reader::map_row;
use crate::cursor::{Owned, Ownership};
use crate::error::{Error, ErrorKind, Result};
use crate::row::Row;
use crate::session::{DynExecutor, ResultSet};
use crate::sql::{Labels, Ordered, Statement};

/// Beside the current batch, the cache keeps this many, as long as they fit `CACHED_BYTES`.
const CACHED_BATCHES: usize = 7;
const CACHED_BYTES: usize = 16 << 20;

/// A query's rows as a list, from [`Query::random_access`](crate::Query::random_access). Rows are
/// fetched in batches by offset, and the last few batches are kept.
///
/// Each batch is a statement of its own. If the table can change, read in a repeatable-read
/// transaction.
///
/// ```
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// let query = rowstream::Query::new("SELECT value FROM json_each('[10, 20, 30]') ORDER BY 1");
/// let mut list = query.random_access(&db, |row| row.get::<i64>(0))?;
/// assert_eq!((list.len(), list.get(2)?), (3, Some(30)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct RowList<T, S: Ownership = Owned, F = fn(&Row<'_>) -> Result<T>> {
    /// Holds the executor that fetches the batches.
    holder: S,
    batches: Batches,
    mapper: F,
    item: PhantomData<fn() -> T>,
}

impl<T, S: Ownership, F: FnMut(&Row<'_>) -> Result<T>> RowList<T, S, F> {
    pub(crate) fn new(holder: S, batches: Batches, mapper: F) -> Self {
        Self { holder, batches, mapper, item: PhantomData }
    }

    /// How many rows the query had when the list was opened.
    pub fn len(&self) -> u64 {
        self.batches.len
    }

    /// Whether it had none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The row with this index from 0, or `None` past the end.
    pub fn get(&mut self, index: u64) -> Result<Option<T>> {
        self.fetch(index)?.transpose()
    }

    /// Iterates over some indexes, such as `..` or `500..`; backwards with `rev()`. A failed fetch
    /// is yielded once and ends it.
    pub fn range(&mut self, indexes: impl RangeBounds<u64>) -> RowRange<'_, T, S, F> {
        let start = match indexes.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(start) => start.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match indexes.end_bound() {
            Bound::Included(end) => end.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => u64::MAX,
        };
        RowRange { indexes: start..end.min(self.len()), list: self }
    }

    /// The outer error is the database's, and the inner error is the mapper's.
    fn fetch(&mut self, index: u64) -> Result<Option<Result<T>>> {
        let executor = self.holder.result_set_mut().and_then(ResultSet::executor);
        let Some(executor) = executor.filter(|_| index < self.batches.len) else { return Ok(None) };
        let row = self.batches.row(executor, index)?.with_number(index + 1);
        Ok(Some(map_row(&row, &mut self.mapper)))
    }
}

impl<T, S: Ownership, F> fmt::Debug for RowList<T, S, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RowList").field("len", &self.batches.len).finish_non_exhaustive()
    }
}

/// The iterator of [`RowList::range`].
#[derive(Debug)]
#[must_use = "iterators are lazy"]
pub struct RowRange<'a, T, S: Ownership = Owned, F = fn(&Row<'_>) -> Result<T>> {
    list: &'a mut RowList<T, S, F>,
    indexes: Range<u64>,
}

impl<T, S: Ownership, F: FnMut(&Row<'_>) -> Result<T>> RowRange<'_, T, S, F> {
    fn item(&mut self, index: u64) -> Option<Result<T>> {
        self.list.fetch(index).unwrap_or_else(|error| {
            self.indexes = 0..0;
            Some(Err(error))
        })
    }
}

impl<T, S: Ownership, F: FnMut(&Row<'_>) -> Result<T>> Iterator for RowRange<'_, T, S, F> {
    type Item = Result<T>;

    fn next(&mut self) -> Option<Result<T>> {
        self.nth(0)
    }

    fn nth(&mut self, n: usize) -> Option<Result<T>> {
        self.indexes.nth(n).and_then(|index| self.item(index))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, self.indexes.size_hint().1)
    }
}

impl<T, S: Ownership, F: FnMut(&Row<'_>) -> Result<T>> DoubleEndedIterator
    for RowRange<'_, T, S, F>
{
    fn next_back(&mut self) -> Option<Result<T>> {
        self.nth_back(0)
    }

    fn nth_back(&mut self, n: usize) -> Option<Result<T>> {
        self.indexes.nth_back(n).and_then(|index| self.item(index))
    }
}

impl<T, S: Ownership, F: FnMut(&Row<'_>) -> Result<T>> FusedIterator for RowRange<'_, T, S, F> {}

/// The rows of a [`RowList`] that are in memory, and the query that fetches the others.
pub(crate) struct Batches {
    len: u64,
    query: Statement<'static>,
    names: ColumnNames,
    batch_size: u64,
    current: Batch,
    /// The most recently used batch is last.
    cache: VecDeque<Batch>,
}

#[derive(Default)]
struct Batch {
    first: u64,
    page: Page,
}

impl Batch {
    fn holds(&self, index: u64) -> bool {
        (self.first..self.first + self.page.rows.len() as u64).contains(&index)
    }
}

pub(crate) fn count_rows(
    executor: &mut DynExecutor<'_>,
    query: &Statement<'_>,
    labels: &Labels,
) -> Result<u64> {
    Ok(executor.first_value(&Ordered { query, labels, keys: &[] }.count())?.unwrap_or(0))
}

impl Batches {
    /// Counts the rows, and fetches none yet.
    pub(crate) fn open(
        executor: &mut DynExecutor<'_>,
        query: Statement<'static>,
        paging: &Paging,
    ) -> Result<Self> {
        let max_rows = prepare_for_pages(executor, &query)?;
        let columns = executor.columns_of(&query)?;
        let keyset = paging.keys.as_ref().map(|keys| Keyset::new(keys, &query, &columns));
        let ordered = keyset.transpose()?.map(|keyset| keyset.order(&query).all().into_owned());
        let labels = Labels::new(&query, &columns);
        let names = ColumnNames::of(columns, ordered.is_some() && !labels.are_own);
        Ok(Self {
            len: count_rows(executor, &query, &labels)?.min(max_rows),
            query: ordered.unwrap_or(query),
            names,
            batch_size: paging.page_size(),
            current: Batch::default(),
            cache: VecDeque::new(),
        })
    }

    fn row(&mut self, executor: &mut DynExecutor<'_>, index: u64) -> Result<Row<'_>> {
        if !self.current.holds(index) {
            let batch = self.batch_with(executor, index)?;
            self.cache.push_back(std::mem::replace(&mut self.current, batch));
            let bytes =
                |cache: &VecDeque<Batch>| cache.iter().map(|b| b.page.rows.size()).sum::<usize>();
            while self.cache.len() > CACHED_BATCHES || bytes(&self.cache) > CACHED_BYTES {
                self.cache.pop_front();
            }
        }
        self.current.page.rows.seek((index - self.current.first) as usize);
        Ok(self.current.page.rows.row())
    }

    fn batch_with(&mut self, executor: &mut DynExecutor<'_>, index: u64) -> Result<Batch> {
        let cached = self.cache.iter().position(|batch| batch.holds(index));
        if let Some(batch) = cached.and_then(|at| self.cache.remove(at)) {
            return Ok(batch);
        }
        let mut batch = Batch::default();
        loop {
            batch.first = index - index % self.batch_size;
            let window = (batch.first, self.batch_size);
            batch.page.fill_by_offset(executor, &self.query, window, &mut self.names)?;
            if batch.holds(index) {
                return Ok(batch);
            } else if !matches!(batch.page.after, AfterPage::More) {
                let why = format!(
                    "row {index} is gone: the query has fewer rows than when it was counted"
                );
                return Err(Error::new(ErrorKind::Conflict, why));
            }
            // The rows are too large for a whole batch.
            self.batch_size = batch.page.rows_that_fit();
        }
    }
}
