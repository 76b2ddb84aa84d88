//! A query's rows by their index.

use std::collections::VecDeque;
use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::ops::{Bound, DerefMut, Range, RangeBounds};

use super::Paging;
use super::keyset::Keyset;
use super::page::{Fetcher, Names, Page, Then};
use super::pager::check_pageable;
use crate::column::Columns;
use crate::cursor::{Owned, Ownership};
use crate::driver::options::Options;
use crate::driver::session::Session;
use crate::error::{Error, ErrorKind, Result};
use crate::row::Row;
use crate::source::{RowSource, Source, row_is_in};
use crate::sql::{Labels, Ordered, Statement};
use crate::value::{FromValue, Value};

/// The cache holds the current batch and so many more, if they fit so many bytes.
const CACHED_BATCHES: usize = 7;
const CACHED_BYTES: usize = 16 << 20;

/// A query's rows as a list, from [`Query::random_access`](crate::Query::random_access). Rows are
/// fetched in batches by offset, and the last few batches are kept.
///
/// Each batch is a statement of its own. If the table can change, read in a repeatable-read
/// transaction.
pub struct RowList<T, S: Ownership = Owned, F = fn(&Row<'_>) -> Result<T>> {
    holder: S,
    len: u64,
    mapper: F,
    item: PhantomData<fn() -> T>,
}

impl<T, S: Ownership, F: FnMut(&Row<'_>) -> Result<T>> RowList<T, S, F> {
    pub(crate) fn new(holder: S, len: u64, mapper: F) -> Self {
        Self { holder, len, mapper, item: PhantomData }
    }

    /// How many rows the query had when the list was opened.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Whether it had none.
    pub fn is_empty(&self) -> bool {
        self.len == 0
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
        RowRange { indexes: start..end.min(self.len), list: self }
    }

    /// The outer error is the source's, and the inner the mapper's.
    fn fetch(&mut self, index: u64) -> Result<Option<Result<T>>> {
        let Some(source) = self.holder.source_mut().filter(|_| index < self.len) else {
            return Ok(None);
        };
        source.jump_to(index)?;
        let item = (self.mapper)(&Row::new(source, index + 1));
        Ok(Some(item.map_err(|error| error.in_row(index + 1))))
    }
}

impl<T, S: Ownership, F> fmt::Debug for RowList<T, S, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RowList").field("len", &self.len).finish_non_exhaustive()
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

/// The source under a [`RowList`].
pub struct Batches<B> {
    fetcher: Fetcher<B>,
    query: Statement<'static>,
    names: Names,
    batch_size: u64,
    current: Batch,
    /// The most recently used is last.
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

impl<B: DerefMut<Target: Session>> Batches<B> {
    /// Also counts the rows.
    pub(crate) fn open(
        session: B,
        query: Statement<'static>,
        (paging, options): (&Paging, &Options),
    ) -> Result<(Self, u64)> {
        check_pageable(&query)?;
        let mut fetcher = Fetcher::new(session, options);
        let columns = fetcher.columns_of(&query)?;
        let keyset = paging.keys.as_ref().map(|keys| Keyset::new(keys, &query, &columns));
        let ordered = keyset.transpose()?.map(|keyset| keyset.order(&query).all().into_owned());
        let labels = Labels::new(&query, &columns);
        let names = Names::of(columns, ordered.is_some() && !labels.are_own);
        let count = Ordered { query: &query, labels: &labels, keys: &[] }.count();
        let len = fetcher.read(&count, |session| {
            if session.advance()? { u64::from_value(session.value(0)?) } else { Ok(0) }
        })?;
        let batches = Self {
            fetcher,
            query: ordered.unwrap_or(query),
            names,
            batch_size: paging.page_size(),
            current: Batch::default(),
            cache: VecDeque::new(),
        };
        Ok((batches, len.min(options.max_rows.unwrap_or(u64::MAX))))
    }

    fn batch_with(&mut self, index: u64) -> Result<Batch> {
        let cached = self.cache.iter().position(|batch| batch.holds(index));
        if let Some(batch) = cached.and_then(|at| self.cache.remove(at)) {
            return Ok(batch);
        }
        let mut batch = Batch::default();
        loop {
            batch.first = index - index % self.batch_size;
            let window = (batch.first, self.batch_size);
            self.fetcher.fill_by_offset(&self.query, window, &mut self.names, &mut batch.page)?;
            if batch.holds(index) {
                return Ok(batch);
            } else if !matches!(batch.page.then, Then::More) {
                let why = format!(
                    "row {index} is gone: the query has fewer rows than when it was counted"
                );
                return Err(Error::new(ErrorKind::Conflict, why));
            }
            // The rows are too large for a whole batch.
            self.batch_size = batch.page.room();
        }
    }
}

impl<B: DerefMut<Target: Session>> RowSource for Batches<B> {
    fn columns(&self) -> &Columns {
        self.current.page.rows.columns()
    }

    fn advance(&mut self) -> Result<bool> {
        Err(Error::usage("a list is read by index"))
    }

    fn value(&self, column: usize) -> Result<Value<'_>> {
        self.current.page.rows.value(column)
    }
}

impl<B: DerefMut<Target: Session>> Source for Batches<B> {
    row_is_in!(current.page.rows);

    fn jump_to(&mut self, index: u64) -> Result<()> {
        if !self.current.holds(index) {
            let batch = self.batch_with(index)?;
            self.cache.push_back(std::mem::replace(&mut self.current, batch));
            let bytes =
                |cache: &VecDeque<Batch>| cache.iter().map(|b| b.page.size()).sum::<usize>();
            while self.cache.len() > CACHED_BATCHES || bytes(&self.cache) > CACHED_BYTES {
                self.cache.pop_front();
            }
        }
        self.current.page.rows.seek((index - self.current.first) as usize);
        Ok(())
    }
}
