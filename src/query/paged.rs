//! The options and readers of a query that pages.

use super::Query;
use super::connection::Connection;
use crate::checkpoint::Checkpoint;
use crate::error::{Error, Result};
use crate::paging::list::Batches;
use crate::paging::{Key, RowList};
use crate::row::Row;
use crate::session::{Executor, SessionProvider};

/// One page of a query, from [`Query::page`]. It serializes as `items` and `next`, which is a
/// token or null.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page<T> {
    /// The rows, in order.
    pub items: Vec<T>,
    /// What to [`resume`](Query::resume) from for the next page; `None` after the last.
    pub next: Option<Checkpoint>,
}

#[cfg(feature = "serde")]
impl<T: serde::Serialize> serde::Serialize for Page<T> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeStruct;
        let mut page = serializer.serialize_struct("Page", 2)?;
        page.serialize_field("items", &self.items)?;
        page.serialize_field("next", &self.next)?;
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
    pub fn page<T>(
        &self,
        conn: impl Connection,
        mut mapper: impl FnMut(&Row<'_>) -> Result<T>,
    ) -> Result<Page<T>> {
        if let Some(refusal) = self.settings.paging.refusal() {
            return Err(Error::usage(refusal));
        } else if !self.settings.paging.is_on() {
            return Err(Error::usage("page() needs keyset() or offset_paging()"));
        }
        // One row more than the page holds tells whether there is a next page.
        let size = self.settings.paging.page_size() as u32;
        let mut reader = self.clone().page_size(size.saturating_add(1)).reader(conn, "page()")?;
        let rows = std::iter::from_fn(|| reader.next_with(&mut mapper));
        let items: Vec<_> = rows.take(size as usize).collect::<Result<_>>()?;
        let next = reader.checkpoint();
        let has_more = reader.next_with(|_| Ok(())).transpose()?.is_some();
        Ok(Page { items, next: has_more.then_some(next) })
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
