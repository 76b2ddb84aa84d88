//! The options and readers of a query that pages.

use super::Query;
use super::connection::Connection;
use crate::checkpoint::Checkpoint;
use crate::cursor::Ownership;
use crate::cursor::reader::Reader;
use crate::error::{Error, Result};
use crate::paging::list::{Batches, count_rows};
use crate::paging::{Key, RowList};
use crate::row::Row;
use crate::session::{DynExecutor, Executor, SessionProvider};
use crate::sql::Labels;

/// One page of a query, from [`Query::page`]. It serializes as `items`, `next`, which is a
/// token or null, and `total` if that was counted.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page<T> {
    /// The rows, in order.
    pub items: Vec<T>,
    /// What to [`resume`](Query::resume) from for the next page; `None` after the last.
    pub next: Option<Checkpoint>,
    /// How many rows all pages have together, from [`Query::page_with_total`].
    pub total: Option<u64>,
}

#[cfg(feature = "serde")]
impl<T: serde::Serialize> serde::Serialize for Page<T> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeStruct;
        let mut page =
            serializer.serialize_struct("Page", 2 + usize::from(self.total.is_some()))?;
        page.serialize_field("items", &self.items)?;
        page.serialize_field("next", &self.next)?;
        match &self.total {
            Some(total) => page.serialize_field("total", total)?,
            None => page.skip_field("total")?,
        }
        page.end()
    }
}

impl Query {
    /// Reads in the order of these columns, with one short statement for each page, which seeks
    /// past the last key. Together they must be unique, and should have an index. See the
    /// [manual](crate::manual::paging).
    pub fn keyset(mut self, keys: impl IntoIterator<Item = Key>) -> Self {
        self.settings.paging.keys = Some(keys.into_iter().collect());
        self
    }

    /// Reads with `LIMIT` and `OFFSET`, for a query without a key. Each page costs more than the
    /// last, and rows are lost or repeated if the table changes or the `ORDER BY` has ties.
    pub fn offset_paging(mut self) -> Self {
        self.settings.paging.by_offset = true;
        self
    }

    /// The most rows that one page's statement fetches; 1,000 by default.
    pub fn page_size(mut self, rows: u32) -> Self {
        self.settings.paging.page_size = Some(rows);
        self
    }

    /// Lets a keyset cursor on a [`Database`](crate::Database) carry on after a lost connection,
    /// or any other [transient](crate::Error::is_transient) error.
    /// Each page is tried this many times more, after pauses that double from 50 ms to 5 s.
    pub fn reconnect(mut self, attempts: u32) -> Self {
        self.settings.paging.reconnect = Some(attempts);
        self
    }

    /// Fetches one page of a paged query, for a web API: the first, or the one after
    /// [`resume`](Self::resume).
    ///
    /// ```
    /// # use rowstream::{Database, Query, asc};
    /// # let db = Database::open("sqlite::memory:")?;
    /// let query = Query::new("SELECT value FROM json_each('[1,2,3]')").keyset([asc("value")]);
    /// let first = query.clone().page_size(2).page(&db, |row| row.get::<i64>(0))?;
    /// assert_eq!(first.items, [1, 2]);
    /// let second = query.resume(first.next.unwrap()).page(&db, |row| row.get::<i64>(0))?;
    /// assert_eq!((second.items, second.next), (vec![3], None));
    /// # Ok::<(), rowstream::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Checkpoint`](crate::ErrorKind::Checkpoint) for the token of another query. In a web API
    /// that is the client's fault.
    pub fn page<T>(
        &self,
        conn: impl Connection,
        mapper: impl FnMut(&Row<'_>) -> Result<T>,
    ) -> Result<Page<T>> {
        self.read_page(self.open_page(conn)?, mapper)
    }

    /// As [`page`](Self::page), and also counts the rows of all pages, in a second statement that
    /// reads them all. The two see the same rows only in a repeatable-read transaction.
    pub fn page_with_total<T>(
        &self,
        conn: impl Connection,
        mapper: impl FnMut(&Row<'_>) -> Result<T>,
    ) -> Result<Page<T>> {
        let mut reader = self.open_page(conn)?;
        let count = |executor: &mut DynExecutor<'_>| {
            let query = self.request().statement(executor)?;
            let columns = executor.columns_of(&query)?;
            let total = count_rows(executor, &query, &Labels::new(&query, &columns))?;
            Ok::<_, Error>(total.min(self.settings.options.max_rows.unwrap_or(u64::MAX)))
        };
        let total = reader.executor().map(count).transpose()?;
        Ok(Page { total, ..self.read_page(reader, mapper)? })
    }

    fn open_page<C: Connection>(&self, conn: C) -> Result<Reader<C::Ownership>> {
        if let Some(refusal) = self.settings.paging.refusal() {
            return Err(Error::usage(refusal));
        } else if !self.settings.paging.is_on() {
            return Err(Error::usage("page() needs keyset() or offset_paging()"));
        }
        // One row more than the page holds tells whether there is a next page.
        let size = self.settings.paging.page_size() as u32;
        self.clone().page_size(size.saturating_add(1)).reader(conn, "page()")
    }

    fn read_page<T>(
        &self,
        mut reader: Reader<impl Ownership>,
        mut mapper: impl FnMut(&Row<'_>) -> Result<T>,
    ) -> Result<Page<T>> {
        let size = self.settings.paging.page_size();
        let rows = std::iter::from_fn(|| reader.next_with(&mut mapper));
        let items: Vec<_> = rows.take(size as usize).collect::<Result<_>>()?;
        let next = reader.checkpoint();
        let has_more = reader.next_with(|_| Ok(())).transpose()?.is_some();
        Ok(Page { items, next: has_more.then_some(next), total: None })
    }

    /// Counts the rows, and returns a list that fetches them by index, in batches of
    /// [`page_size`](Self::page_size). The order is that of [`keyset`](Self::keyset), or else the
    /// query's own, and must have no ties.
    pub fn random_access<C: Connection, T, F: FnMut(&Row<'_>) -> Result<T>>(
        &self,
        conn: C,
        mapper: F,
    ) -> Result<RowList<T, C::Ownership, F>> {
        let mut query = self.clone();
        let settings = &mut query.settings;
        settings.paging.by_offset |= settings.paging.keys.is_none();
        settings.options.purpose.refuse_writable("random_access()")?;
        if settings.resume.is_some() || settings.paging.reconnect.is_some() {
            return Err(Error::usage("random_access() cannot go with resume() or reconnect()"));
        }
        let (request, provider) = (query.request(), conn.into_provider());
        request.check(provider.kind())?;
        let mut executor = Executor::new(provider, query.settings.options.clone());
        let statement = request.statement(&mut executor)?.into_owned();
        let batches = Batches::open(&mut executor, statement, &query.settings.paging)?;
        Ok(RowList::new(C::hold(executor, None), batches, mapper))
    }
}
