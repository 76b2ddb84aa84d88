//! One page of rows in memory.

use crate::column::{Column, Columns};
use crate::error::{Error, Result};
use crate::row::Row;
use crate::row::buffer::RowBuffer;
use crate::session::DynExecutor;
use crate::session::options::Purpose;
use crate::sql::{Statement, Window};

/// A page ends early once its rows take up this many bytes.
const MAX_BYTES: usize = 8 << 20;

#[derive(Default)]
pub(super) struct Page {
    /// The position after a row is its key.
    pub(super) rows: RowBuffer,
    pub(super) after: AfterPage,
    /// The key of the row that did not fit.
    pub(super) beyond: Vec<u8>,
}

/// What follows a page's rows.
#[derive(Default)]
pub(super) enum AfterPage {
    More,
    #[default]
    End,
    /// The page's last row must not be handed out, for this reason.
    Refusal(Error),
}

impl Page {
    pub(super) fn reset(&mut self, columns: &Columns) {
        self.rows.reset(columns);
        self.beyond.clear();
        self.after = AfterPage::End;
    }

    /// Fills the page with up to `most` rows of the query after the first `skip`.
    pub(super) fn fill_by_offset(
        &mut self,
        executor: &mut DynExecutor<'_>,
        query: &Statement<'_>,
        (skip, most): (u64, u64),
        names: &mut ColumnNames,
    ) -> Result<()> {
        executor
            .start_window(query.borrowed(), Window { skip, take: Some(most.saturating_add(1)) })?;
        executor.read(|executor| {
            self.reset(names.for_page(&executor.summary.columns, 0)?);
            while let Some(row) = executor.next_row()?
                && self.try_push(&row, &[], most)
            {}
            Ok(())
        })
    }

    /// Copies the row into the page, unless the page is full, and says whether it did.
    pub(super) fn try_push(&mut self, row: &Row<'_>, key: &[u8], most: u64) -> bool {
        if self.rows.len() as u64 >= most || self.rows.size() >= MAX_BYTES {
            self.after = AfterPage::More;
            self.beyond.extend_from_slice(key);
            return false;
        }
        self.rows.push(row);
        self.rows.push_position(key);
        true
    }

    /// How many rows like these fit a page.
    pub(super) fn rows_that_fit(&self) -> u64 {
        (self.rows.len() as u64 * (MAX_BYTES as u64 / 8 * 7) / self.rows.size().max(1) as u64)
            .max(1)
    }

    /// Whether a row with this key is in the page or just beyond it.
    pub(super) fn reaches(&self, key: &[u8]) -> bool {
        (1..=self.rows.len()).any(|rows| self.rows.position_after(rows) == Some(key))
            || self.beyond == key
    }
}

/// Readies an executor for pages, and takes the query's `max_rows` out of its options.
pub(super) fn prepare_for_pages(
    executor: &mut DynExecutor<'_>,
    query: &Statement<'_>,
) -> Result<u64> {
    if !query.kind.is_query() {
        return Err(Error::usage(
            "paging runs the statement many times, so it must be a SELECT that writes nothing",
        ));
    }
    // No statement is open between two pages, so a writable query needs no special cursor.
    executor.options.purpose = Purpose::Read;
    executor.options.is_page = true;
    Ok(executor.options.max_rows.take().unwrap_or(u64::MAX))
}

/// Gives each page's columns the query's own names, and keeps one list while nothing changes.
#[derive(Default)]
pub(super) struct ColumnNames {
    /// The query's own columns. With offset paging they are unknown until the first page.
    own: Option<Columns>,
    /// Whether the pages come with other names than the query's.
    are_replaced: bool,
    current: Option<Columns>,
}

impl ColumnNames {
    pub(super) fn of(own: Columns, are_replaced: bool) -> Self {
        Self { own: Some(own), are_replaced, current: None }
    }

    /// The page's columns without the last `hidden`.
    pub(super) fn for_page(&mut self, page: &Columns, hidden: usize) -> Result<&Columns> {
        let own = self.own.get_or_insert_with(|| page.clone());
        let is_moved =
            |(own, new): (&Column, &Column)| !own.name().eq_ignore_ascii_case(new.name());
        if own.len() + hidden != page.len()
            || (!self.are_replaced && own.iter().zip(page).any(is_moved))
        {
            return Err(Error::usage(
                "the query's columns changed between two pages; resume from a checkpoint",
            ));
        }
        self.current.take_if(|current| {
            let mut pairs = current.iter().zip(page);
            pairs.any(|(old, new)| new.codec.is_some() && old.type_name() != new.type_name())
        });
        let renamed = || own.iter().zip(page).map(|(own, new)| new.renamed(own.name())).collect();
        Ok(self.current.get_or_insert_with(renamed))
    }
}
