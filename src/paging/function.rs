//! A cursor over any function that fetches a page.

use std::any::Any;
use std::cell::Cell;
use std::vec;

use super::place;
use crate::checkpoint::{Checkpoint, Fingerprint, damaged};
use crate::column::Columns;
use crate::cursor::{Borrowed, Cursor, Owned};
use crate::error::{Error, ErrorKind, Result};
use crate::row::Row;
use crate::source::{RowSource, Source};
use crate::value::{FromValue, Value};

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
    let item = row.source.take_item().and_then(|item| item.downcast().ok());
    item.map(|item| *item).ok_or_else(|| Error::usage("this row's item has been taken"))
}

struct Pages<T, F> {
    fetch: F,
    columns: Columns,
    /// The token of the current page, and how many of its items have been handed on.
    token: Option<String>,
    passed: u64,
    /// `None` until that page has been fetched.
    rest: Option<vec::IntoIter<T>>,
    next: Option<String>,
    current: Cell<Option<T>>,
    fetches: u64,
    /// An earlier token, renewed at each power of two, which a circle of any length meets again.
    landmark: Option<String>,
}

impl<T, F: FnMut(Option<&str>) -> Result<(Vec<T>, Option<String>)>> Pages<T, F> {
    fn new(name: &str, resume: Option<Checkpoint>, fetch: F) -> Result<(Self, Checkpoint)> {
        let fingerprint = Fingerprint::new().add("pages").add(name).finish();
        let origin = Checkpoint::origin(fingerprint, resume.as_ref())?;
        let (mut token, mut passed, mut bytes) = (None, 0, origin.place.as_slice());
        if !bytes.is_empty() {
            token = FromValue::from_value(place::read(&mut bytes)?).map_err(|_| damaged())?;
            passed = u64::from_value(place::read(&mut bytes)?).map_err(|_| damaged())?;
        }
        let (columns, current) = (Columns::default(), Cell::new(None));
        let (rest, next, landmark) = (None, None, None);
        Ok((
            Self { fetch, columns, token, passed, rest, next, current, fetches: 0, landmark },
            origin,
        ))
    }

    fn fetch_page(&mut self) -> Result<vec::IntoIter<T>> {
        let (mut items, next) = (self.fetch)(self.token.as_deref())?;
        self.fetches += 1;
        if self.fetches.is_power_of_two() {
            self.landmark.clone_from(&self.token);
        }
        let most = Checkpoint::MAX_PLACE - 16;
        if next.is_some() && (next == self.token || next == self.landmark) {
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

impl<T, F: FnMut(Option<&str>) -> Result<(Vec<T>, Option<String>)>> RowSource for Pages<T, F> {
    fn columns(&self) -> &Columns {
        &self.columns
    }

    fn advance(&mut self) -> Result<bool> {
        loop {
            let mut rest = self.rest.take().map_or_else(|| self.fetch_page(), Ok)?;
            let item = rest.next();
            let found = item.is_some();
            self.passed += u64::from(found);
            self.current.set(item);
            if rest.len() == 0 && self.next.is_some() {
                (self.token, self.passed) = (self.next.take(), 0);
            } else {
                self.rest = Some(rest);
            }
            if found || self.rest.is_some() {
                return Ok(found);
            }
        }
    }

    fn value(&self, _column: usize) -> Result<Value<'_>> {
        Ok(Value::Null)
    }
}

impl<T: Send + 'static, F> Source for Pages<T, F>
where
    F: FnMut(Option<&str>) -> Result<(Vec<T>, Option<String>)>,
{
    fn take_item(&self) -> Option<Box<dyn Any + Send>> {
        Some(Box::new(self.current.take()?))
    }

    fn write_place(&self, out: &mut Vec<u8>) {
        place::write(
            &self.token.as_deref().map_or(Value::Null, |token| Value::Text(token.into())),
            out,
        );
        place::write(&Value::Int(self.passed as i64), out);
    }

    fn fetches(&self) -> u64 {
        self.fetches
    }
}
