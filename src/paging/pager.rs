//! The source that reads a query page by page. Each page is copied out whole, so that no
//! statement is open while the caller has a row.

use std::mem;
use std::ops::DerefMut;

use super::Paging;
use super::keyset::{Edge, Keyset};
use super::page::{Fetcher, Names, Page, Then};
use super::retry::reconnecting;
use crate::cancel::CancelToken;
use crate::checkpoint::{Checkpoint, damaged};
use crate::column::Columns;
use crate::driver::options::Options;
use crate::driver::session::{Session, SessionExt};
use crate::error::{Error, Result, Warning};
use crate::params::Params;
use crate::source::{RowSource, Source, row_is_in};
use crate::sql::Statement;
use crate::value::Value;

pub struct Pager<B> {
    fetcher: Fetcher<B>,
    query: Statement<'static>,
    /// `None` when paging by offset.
    keyset: Option<Keyset>,
    names: Names,
    page: Page,
    /// The place before the page's first row.
    start: Checkpoint,
    /// How many rows of the page have been handed on.
    passed: usize,
    page_size: u64,
    max_rows: u64,
    attempts: u32,
}

impl<B: DerefMut<Target: Session>> Pager<B> {
    /// Fetches the first page after `origin`.
    pub(crate) fn open(
        session: B,
        query: Statement<'static>,
        (paging, options): (&Paging, &Options),
        origin: Checkpoint,
    ) -> Result<Self> {
        check_pageable(&query)?;
        if paging.keys.is_some() && origin.place.is_empty() != (origin.rows == 0) {
            return Err(damaged());
        }
        let (mut fetcher, attempts) =
            (Fetcher::new(session, options), paging.reconnect.unwrap_or(0));
        let (keyset, names) = match &paging.keys {
            Some(keys) => {
                let cancel = options.patience.cancel.as_ref();
                let keyset =
                    reconnecting(attempts, cancel, || Keyset::open(keys, &query, &mut fetcher))?;
                let names = keyset.names();
                (Some(keyset), names)
            }
            None => (None, Names::default()),
        };
        let mut pager = Self {
            fetcher,
            query,
            keyset,
            names,
            page: Page::default(),
            start: origin,
            passed: 0,
            page_size: paging.page_size(),
            max_rows: options.max_rows.unwrap_or(u64::MAX),
            attempts,
        };
        pager.turn_page()?;
        Ok(pager)
    }

    fn turn_page(&mut self) -> Result<()> {
        let Self { fetcher, query, keyset, names, page, start, .. } = self;
        let (mut most, mut edge) = (self.page_size, Edge::default());
        if let Some(key) = page.key_after(self.passed) {
            most = most.min(page.room());
            let before = mem::replace(&mut start.place, key.to_vec());
            edge = Edge { before, rows: self.passed as u64, beyond: mem::take(&mut page.beyond) };
            start.rows += mem::take(&mut self.passed) as u64;
        }
        let left = self.max_rows.saturating_sub(start.rows);
        let (most, cancel) = (most.min(left), fetcher.options.patience.cancel.clone());
        reconnecting(self.attempts, cancel.as_ref(), || match keyset {
            Some(keyset) => keyset.turn(fetcher, query, (&edge, &start.place, most), names, page),
            None => fetcher.fill_by_offset(query, (start.rows, most), names, page),
        })?;
        if matches!(page.then, Then::More) && page.rows.len() as u64 == left {
            page.then = Then::End;
        }
        Ok(())
    }
}

pub(super) fn check_pageable(query: &Statement<'_>) -> Result<()> {
    if query.kind.is_query() {
        return Ok(());
    }
    Err(Error::usage(
        "paging runs the statement many times, so it must be a SELECT that writes nothing",
    ))
}

impl<B: DerefMut<Target: Session>> RowSource for Pager<B> {
    fn columns(&self) -> &Columns {
        self.page.rows.columns()
    }

    fn advance(&mut self) -> Result<bool> {
        loop {
            let withheld = usize::from(matches!(self.page.then, Then::Refusal(_)));
            if self.passed + withheld < self.page.rows.len() {
                self.passed += 1;
                return self.page.rows.advance();
            }
            match mem::take(&mut self.page.then) {
                Then::More => self.turn_page()?,
                Then::End => return Ok(false),
                Then::Refusal(error) => return Err(error),
            }
        }
    }

    fn value(&self, column: usize) -> Result<Value<'_>> {
        self.page.rows.value(column)
    }
}

impl<B: DerefMut<Target: Session>> Source for Pager<B> {
    row_is_in!(page.rows);

    fn write_place(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.page.key_after(self.passed).unwrap_or(&self.start.place));
    }

    fn warnings(&self) -> &[Warning] {
        &self.fetcher.warnings
    }

    fn fetches(&self) -> u64 {
        self.fetcher.fetches
    }

    fn stop_on(&mut self, token: &CancelToken) {
        let options = &mut self.fetcher.options;
        if options.may_abandon(self.query.kind) {
            options.stops_if_able = true;
            options.patience.cancel = Some(token.clone());
        }
    }

    fn execute_between(&mut self, sql: &str, params: &Params) -> Result<u64> {
        let Fetcher { session, options, .. } = &mut self.fetcher;
        options.mode.check_between_rows()?;
        session.run_sql(sql, params, &options.between_rows())
    }
}
