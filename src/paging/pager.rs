//! Reads a query page by page. Each page is copied out whole, so that no statement is open while
//! the caller has a row.

use std::mem;

use super::Paging;
use super::keyset::{Keyset, PageEnd};
use super::page::{AfterPage, ColumnNames, Page, prepare_for_pages};
use crate::checkpoint::{Checkpoint, damaged};
use crate::column::Columns;
use crate::error::Result;
use crate::row::Row;
use crate::session::{DynExecutor, Executor, Progress, ResultSet, SessionProvider};
use crate::sql::Statement;

/// The current page of a query, and what is needed to fetch the next.
pub struct Pager {
    query: Statement<'static>,
    paging: Paging,
    /// This is `None` when paging by offset.
    keyset: Option<Keyset>,
    names: ColumnNames,
    page: Page,
    /// The checkpoint before the page's first row.
    start: Checkpoint,
    /// How many rows of the page have been handed out.
    passed: usize,
    max_rows: u64,
}

impl Pager {
    /// Fetches the first page after `start`.
    pub(crate) fn open(
        executor: &mut DynExecutor<'_>,
        query: Statement<'static>,
        paging: &Paging,
        start: Checkpoint,
    ) -> Result<Self> {
        let (max_rows, limits) =
            (prepare_for_pages(executor, &query)?, executor.options.limits.clone());
        if paging.keys.is_some() && start.position.is_empty() != (start.rows == 0) {
            return Err(damaged());
        }
        let open = |keys| paging.retry(&limits, || Keyset::open(keys, &query, executor));
        let keyset = paging.keys.as_deref().map(open).transpose()?;
        let names = keyset.as_ref().map_or_else(ColumnNames::default, Keyset::names);
        let (paging, page) = (paging.clone(), Page::default());
        let mut pager = Self { query, paging, keyset, names, page, start, passed: 0, max_rows };
        pager.fetch_page(executor)?;
        Ok(pager)
    }

    fn fetch_page(&mut self, executor: &mut DynExecutor<'_>) -> Result<()> {
        let Self { query, paging, keyset, names, page, start, .. } = self;
        let (mut most, mut page_end) = (paging.page_size(), PageEnd::default());
        if let Some(key) = page.rows.position_after(self.passed) {
            most = most.min(page.rows_that_fit());
            let before = mem::replace(&mut start.position, key.to_vec());
            page_end =
                PageEnd { before, rows: self.passed as u64, beyond: mem::take(&mut page.beyond) };
            start.rows += mem::take(&mut self.passed) as u64;
        }
        let left = self.max_rows.saturating_sub(start.rows);
        let (most, limits) = (most.min(left), executor.options.limits.clone());
        paging.retry(&limits, || match keyset {
            Some(keyset) => {
                keyset.fill_next(executor, query, (&page_end, &start.position, most), names, page)
            }
            None => page.fill_by_offset(executor, query, (start.rows, most), names),
        })?;
        if matches!(page.after, AfterPage::More) && page.rows.len() as u64 == left {
            page.after = AfterPage::End;
        }
        Ok(())
    }
}

/// The result set of a paged query.
pub(crate) struct PagedRows<P: SessionProvider> {
    pub(crate) pager: Pager,
    pub(crate) executor: Executor<P>,
}

impl<P: SessionProvider> ResultSet for PagedRows<P> {
    fn columns(&self) -> &Columns {
        self.pager.page.rows.columns()
    }

    fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        let pager = &mut self.pager;
        loop {
            let withheld = usize::from(matches!(pager.page.after, AfterPage::Refusal(_)));
            if pager.passed + withheld < pager.page.rows.len() && pager.page.rows.advance() {
                pager.passed += 1;
                return Ok(Some(pager.page.rows.row()));
            }
            match mem::take(&mut pager.page.after) {
                AfterPage::More => pager.fetch_page(&mut self.executor)?,
                AfterPage::End => return Ok(None),
                AfterPage::Refusal(error) => return Err(error),
            }
        }
    }

    fn progress(&self) -> Progress<'_> {
        let Pager { page, passed, start, .. } = &self.pager;
        let position = page.rows.position_after(*passed).unwrap_or(&start.position);
        Progress { position: position.into(), ..self.executor.progress() }
    }

    fn executor(&mut self) -> Option<&mut DynExecutor<'_>> {
        Some(&mut self.executor)
    }
}
