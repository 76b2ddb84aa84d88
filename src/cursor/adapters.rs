//! Other shapes of a cursor.

use std::iter::FusedIterator;

use fallible_iterator::FallibleIterator;

use crate::error::{Error, Result};

/// A cursor's items in `Vec`s, from [`Cursor::chunks`](crate::Cursor::chunks).
#[derive(Debug)]
#[must_use = "a cursor reads no rows until it is iterated"]
pub struct Chunks<C> {
    cursor: C,
    size: usize,
    /// The error that cut the last chunk short.
    error: Option<Error>,
}

impl<C> Chunks<C> {
    pub(super) fn new(cursor: C, size: usize) -> Self {
        Self { cursor, size: size.max(1), error: None }
    }

    /// The cursor, whose checkpoint is the place after the last chunk and the error, if any,
    /// that cut it short.
    pub fn cursor(&self) -> &C {
        &self.cursor
    }
}

impl<T, C: FusedIterator<Item = Result<T>>> Iterator for Chunks<C> {
    type Item = Result<Vec<T>>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut chunk = Vec::new();
        while self.error.is_none() && chunk.len() < self.size {
            match self.cursor.next() {
                Some(Ok(item)) => chunk.push(item),
                Some(Err(error)) => self.error = Some(error),
                None => break,
            }
        }
        if chunk.is_empty() { self.error.take().map(Err) } else { Some(Ok(chunk)) }
    }
}

impl<T, C: FusedIterator<Item = Result<T>>> FusedIterator for Chunks<C> {}

/// A cursor as a [`FallibleIterator`], from [`Cursor::fallible`](crate::Cursor::fallible).
#[derive(Debug)]
#[must_use = "a cursor reads no rows until it is iterated"]
pub struct Fallible<C>(pub(super) C);

impl<T, C: Iterator<Item = Result<T>>> FallibleIterator for Fallible<C> {
    type Item = T;
    type Error = Error;

    fn next(&mut self) -> Result<Option<T>> {
        self.0.next().transpose()
    }
}
