//! A cursor over any function that fetches a page.

use std::any::Any;
use std::cell::Cell;
use std::vec;

use super::position;
use crate::checkpoint::{Checkpoint, Fingerprint, damaged};
use crate::column::Columns;
use crate::cursor::{Borrowed, Cursor, Owned};
use crate::error::{Error, ErrorKind, Result};
use crate::row::Row;
use crate::session::{Progress, ResultSet};
use crate::value::view::RowView;
use crate::value::{FromValue, Value, ValueKind};

impl<T: Send + 'static> Cursor<T> {
    /// A cursor over a function that fetches pages, from a REST API or a repository.
    ///
    /// `fetch` gets `None` for the first page, and returns a page's items with the token of the
    /// next, or `None` after the last. It is called only when an item is asked for. A checkpoint
    /// holds a page's token and a count within it, and resumes only under the same `name`.
    ///
    /// ```
    /// # use rowstream::{Cursor, Result};
    /// fn fetch(token: Option<&str>) -> Result<(Vec<u32>, Option<String>)> {
    ///     Ok(match token {
    ///         None => (vec![1, 2], Some("second".into())),
    ///         Some(_) => (vec![3], None),
    ///     })
    /// }
    /// let mut numbers = Cursor::from_pages("numbers", None, fetch)?;
    /// numbers.next();
    /// let rest = Cursor::from_pages("numbers", Some(numbers.checkpoint()), fetch)?;
    /// assert_eq!(rest.collect::<Result<Vec<_>>>()?, [2, 3]);
    /// # Ok::<(), rowstream::Error>(())
    /// ```
    pub fn from_pages(
        name: &str,
        resume: Option<Checkpoint>,
        fetch: impl FnMut(Option<&str>) -> Result<(Vec<T>, Option<String>)> + Send + 'static,
    ) -> Result<Self> {
        let (pages, origin) = Pages::new(name, resume, fetch)?;
        Ok(Self::over(Owned(Box::new(pages)), origin, take))
    }
}

impl<'a, T: Send + 'static> Cursor<T, Borrowed<'a>> {
    /// As [`from_pages`](Cursor::from_pages), for a function that borrows or is not `Send`.
    pub fn borrowing_pages(
        name: &str,
        resume: Option<Checkpoint>,
        fetch: impl FnMut(Option<&str>) -> Result<(Vec<T>, Option<String>)> + 'a,
    ) -> Result<Self> {
        let (pages, origin) = Pages::new(name, resume, fetch)?;
        Ok(Self::over(Borrowed(Box::new(pages)), origin, take))
    }
}

fn take<T: 'static>(row: &Row<'_>) -> Result<T> {
    let item = row.view.take_item().and_then(|item| item.downcast().ok());
    item.map(|item| *item).ok_or_else(|| Error::usage("this row's item has been taken"))
}

struct Pages<T, F> {
    fetch: F,
    columns: Columns,
    /// The token of the current page, and how many of its items have been handed on.
    token: Option<String>,
    passed: u64,
    /// The rest of the current page, which is `None` until that page has been fetched.
    rest: Option<vec::IntoIter<T>>,
    next: Option<String>,
    current: ItemRow<T>,
    fetches: u64,
    /// The token of the last fetch whose number was a power of two. Pages that go in a circle of
    /// any length come back to it (Brent's cycle detection).
    earlier_token: Option<String>,
}

impl<T, F: FnMut(Option<&str>) -> Result<(Vec<T>, Option<String>)>> Pages<T, F> {
    fn new(name: &str, resume: Option<Checkpoint>, fetch: F) -> Result<(Self, Checkpoint)> {
        let fingerprint = Fingerprint::new().add("pages").add(name).finish();
        let origin = Checkpoint::origin(fingerprint, resume.as_ref())?;
        let (mut token, mut passed, mut bytes) = (None, 0, origin.position.as_slice());
        if !bytes.is_empty() {
            token = FromValue::from_value(position::read(&mut bytes)?).map_err(|_| damaged())?;
            passed = u64::from_value(position::read(&mut bytes)?).map_err(|_| damaged())?;
        }
        let (columns, current) = (Columns::default(), ItemRow(Cell::new(None)));
        let (rest, next, earlier_token) = (None, None, None);
        Ok((
            Self { fetch, columns, token, passed, rest, next, current, fetches: 0, earlier_token },
            origin,
        ))
    }

    fn fetch_page(&mut self) -> Result<vec::IntoIter<T>> {
        let (mut items, next) = (self.fetch)(self.token.as_deref())?;
        self.fetches += 1;
        if self.fetches.is_power_of_two() {
            self.earlier_token.clone_from(&self.token);
        }
        let most = Checkpoint::MAX_POSITION - 16;
        if next.is_some() && (next == self.token || next == self.earlier_token) {
            return Err(Error::usage("the pages go in a circle: a next token came a second time"));
        } else if next.as_ref().is_some_and(|next| next.len() > most) {
            return Err(Error::usage(format!("a page's token is over {most} bytes")));
        } else if self.passed > items.len() as u64 {
            let why = "the page has fewer items than when the checkpoint was taken";
            return Err(Error::new(ErrorKind::Checkpoint, why));
        }
        items.drain(..self.passed as usize);
        self.next = next;
        Ok(items.into_iter())
    }
}

impl<T: Send + 'static, F> ResultSet for Pages<T, F>
where
    F: FnMut(Option<&str>) -> Result<(Vec<T>, Option<String>)>,
{
    fn columns(&self) -> &Columns {
        &self.columns
    }

    fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        loop {
            let mut rest = self.rest.take().map_or_else(|| self.fetch_page(), Ok)?;
            let item = rest.next();
            let found = item.is_some();
            self.passed += u64::from(found);
            self.current.0.set(item);
            if rest.len() == 0 && self.next.is_some() {
                (self.token, self.passed) = (self.next.take(), 0);
            } else {
                self.rest = Some(rest);
            }
            if found || self.rest.is_some() {
                return Ok(found.then(|| Row::new(&self.current, &self.columns)));
            }
        }
    }

    fn progress(&self) -> Progress<'_> {
        let token = self.token.as_deref().map_or(Value::Null, |token| Value::Text(token.into()));
        let mut bytes = Vec::new();
        position::write(&token, &mut bytes);
        position::write(&Value::Int(self.passed as i64), &mut bytes);
        Progress { fetches: self.fetches, ..Progress::at(bytes) }
    }
}

/// A row that is one item, and has no columns.
struct ItemRow<T>(Cell<Option<T>>);

impl<T: Send + 'static> RowView for ItemRow<T> {
    fn value(&self, column: usize, _wanted: ValueKind) -> Result<Value<'_>> {
        Err(Error::new(ErrorKind::Column, format!("an item of a page has no column {column}")))
    }

    fn take_item(&self) -> Option<Box<dyn Any + Send>> {
        Some(Box::new(self.0.take()?))
    }
}
