//! Where a step's items come from: its cursors, and the processors after them.

use super::cannot_resume;
use super::report::Stage;
use crate::checkpoint::{Checkpoint, Fingerprint};
use crate::cursor::reader::Reader;
use crate::cursor::{Cursor, Ownership};
use crate::error::{Error, ErrorKind, Result};
use crate::row::Row;
use crate::sql::jobs::blames_the_data;

pub(super) enum Fed<T> {
    Item(T),
    Filtered,
    Bad(Stage, Error),
    /// One cursor has ended, and another follows.
    Break,
    End,
}

pub(super) trait Feed<T> {
    fn next(&mut self) -> Result<Fed<T>>;
    fn origin(&mut self) -> &mut dyn Origin;
}

/// The part of a feed that does not depend on the items' type.
pub(super) trait Origin {
    /// Goes to a [`place`](Self::place), or for an empty one to the beginning.
    fn seek(&mut self, place: &str) -> Result<()>;

    /// The place after the current row.
    fn place(&self) -> String;

    fn row(&self) -> Option<Row<'_>>;

    /// The name of the current cursor.
    fn input(&self) -> &str;
}

/// Cursors that are opened one after another.
pub(super) struct Cursors<O, S: Ownership, F> {
    names: Vec<String>,
    open: O,
    index: usize,
    current: Option<(Reader<S>, F)>,
    has_ended: bool,
}

impl<T, O, S: Ownership, F> Cursors<O, S, F>
where
    O: FnMut(usize, Checkpoint) -> Result<Cursor<T, S, F>>,
{
    pub(super) fn new(names: Vec<String>, open: O) -> Self {
        Self { names, open, index: 0, current: None, has_ended: false }
    }

    fn open(&mut self, index: usize, from: Option<Checkpoint>) -> Result<()> {
        // The last cursor may hold the connection that the next one needs.
        (self.current, self.index, self.has_ended) = (None, index, false);
        if index >= self.names.len() {
            return Ok(());
        }
        let asked = from.clone().unwrap_or(Checkpoint::BEGINNING);
        let (reader, mapper) = (self.open)(index, asked)?.into_parts()?;
        let at = &reader.state.position;
        if let Some(from) = from.filter(|from| from.rows > 0)
            && (at.rows, at.fingerprint) != (from.rows, from.fingerprint)
        {
            return Err(cannot_resume(format_args!(
                "{} rows are done, and the reader does not go on after them; pass the checkpoint \
                 that it is given to resume()",
                from.rows
            )));
        }
        if reader.state.resumed_blindly {
            return Err(cannot_resume(
                "the query has neither keyset() nor ORDER BY of its own, so the rows that are done \
                 cannot be told from the others; give it a keyset()",
            ));
        }
        self.current = Some((reader, mapper));
        Ok(())
    }

    /// Identifies the cursors up to the one at `index`. Those after it may change between runs.
    fn history(&self, index: usize) -> String {
        let mut fingerprint = Fingerprint::new();
        for name in self.names.iter().take(index.saturating_add(1)) {
            fingerprint.add(name);
        }
        format!("{:016x}", fingerprint.finish())
    }
}

impl<T, O, S: Ownership, F> Origin for Cursors<O, S, F>
where
    O: FnMut(usize, Checkpoint) -> Result<Cursor<T, S, F>>,
{
    fn seek(&mut self, place: &str) -> Result<()> {
        if place.is_empty() {
            return self.open(0, None);
        }
        let mut words = place.splitn(3, ' ');
        match (words.next().map(str::parse), words.next(), words.next()) {
            (Some(Ok(index)), Some(history), Some(token)) if history == self.history(index) => {
                self.open(index, Some(token.parse()?))
            }
            _ => Err(cannot_resume(
                "the step began with other inputs; those that it has read must come first, and in \
                 the same order",
            )),
        }
    }

    fn place(&self) -> String {
        self.current.as_ref().map_or_else(String::new, |(reader, _)| {
            format!("{} {} {}", self.index, self.history(self.index), reader.checkpoint())
        })
    }

    fn row(&self) -> Option<Row<'_>> {
        self.current.as_ref()?.0.row()
    }

    fn input(&self) -> &str {
        self.names.get(self.index).map_or("", String::as_str)
    }
}

impl<T, O, S: Ownership, F> Feed<T> for Cursors<O, S, F>
where
    O: FnMut(usize, Checkpoint) -> Result<Cursor<T, S, F>>,
    F: FnMut(&Row<'_>) -> Result<T>,
{
    fn next(&mut self) -> Result<Fed<T>> {
        if self.has_ended {
            self.open(self.index + 1, None)?;
        }
        let Some((reader, mapper)) = &mut self.current else { return Ok(Fed::End) };
        // An error of the source ends its cursor, so only the mapper's can be skipped.
        let Some(row) = reader.advance()?.then(|| reader.row()).flatten() else {
            self.has_ended = true;
            return Ok(if self.index + 1 < self.names.len() { Fed::Break } else { Fed::End });
        };
        mapper(&row).map(Fed::Item).or_else(|error| judge(Stage::Read, error.in_row(row.number())))
    }

    fn origin(&mut self) -> &mut dyn Origin {
        self
    }
}

pub(super) struct Processed<'a, T, P> {
    pub(super) feed: Box<dyn Feed<T> + 'a>,
    pub(super) processor: P,
}

impl<T, U, P: FnMut(T) -> Result<Option<U>>> Feed<U> for Processed<'_, T, P> {
    fn next(&mut self) -> Result<Fed<U>> {
        Ok(match self.feed.next()? {
            Fed::Item(item) => match (self.processor)(item) {
                Ok(item) => item.map_or(Fed::Filtered, Fed::Item),
                Err(error) => {
                    let row = self.origin().row().map_or(0, |row| row.number());
                    judge(Stage::Process, error.of_row(row))?
                }
            },
            Fed::Filtered => Fed::Filtered,
            Fed::Bad(stage, error) => Fed::Bad(stage, error),
            Fed::Break => Fed::Break,
            Fed::End => Fed::End,
        })
    }

    fn origin(&mut self) -> &mut dyn Origin {
        self.feed.origin()
    }
}

/// Tells a bad item from a failure that would hit good ones too, such as a misspelt column.
fn judge<T>(stage: Stage, error: Error) -> Result<Fed<T>> {
    if matches!(error.kind(), ErrorKind::Other | ErrorKind::Format) || blames_the_data(&error) {
        Ok(Fed::Bad(stage, error))
    } else {
        Err(error)
    }
}
