//! Reads a step's items: its cursors one after another, and the processors after them.

use std::cell::RefCell;
use std::rc::Rc;

use super::cannot_resume;
use super::report::Stage;
use crate::checkpoint::{Checkpoint, Fingerprint};
use crate::cursor::reader::{Reader, map_row};
use crate::cursor::{Borrowed, Cursor, Ownership};
use crate::error::{Error, ErrorKind, Result};
use crate::row::Row;
use crate::sql::jobs::is_data_error;

/// What became of one row.
pub(super) enum ReadOutcome<T> {
    Item(T),
    Filtered,
    Bad(Stage, Error),
}

type Open<'a> = Box<dyn FnMut(usize, Checkpoint) -> Result<Reader<Borrowed<'a>>> + 'a>;
type MapRow<'a, T> = Box<dyn FnMut(&Row<'_>) -> Result<ReadOutcome<T>> + 'a>;

pub(super) struct ItemReader<'a, T> {
    pub(super) inputs: Inputs<'a>,
    /// Runs the current cursor's mapper, and then the processors.
    map: MapRow<'a, T>,
}

impl<'a, T> ItemReader<'a, T> {
    pub(super) fn new<S: Ownership + 'a, F: FnMut(&Row<'_>) -> Result<T> + 'a>(
        names: Vec<String>,
        mut open: impl FnMut(usize, Checkpoint) -> Result<Cursor<T, S, F>> + 'a,
    ) -> Self {
        // Each cursor brings a mapper of its own.
        let mapper = Rc::new(RefCell::new(None));
        let current = Rc::clone(&mapper);
        let open = Box::new(move |index, from| {
            mapper.take();
            let (reader, its_mapper) = open(index, from)?.into_parts()?;
            mapper.replace(Some(its_mapper));
            let (holder, state) = reader.into_parts();
            Ok(Reader { holder: holder.and_then(S::into_borrowed), state })
        });
        let map = Box::new(move |row: &Row<'_>| {
            let mut current = current.borrow_mut();
            let mapper = current.as_mut().ok_or_else(|| Error::usage("no cursor is open"))?;
            map_row(row, mapper)
                .map(ReadOutcome::Item)
                .or_else(|error| bad_item(Stage::Read, error))
        });
        Self { inputs: Inputs { names, open, index: 0, current: None, has_ended: false }, map }
    }

    pub(super) fn process<U>(
        self,
        mut processor: impl FnMut(T) -> Result<Option<U>> + 'a,
    ) -> ItemReader<'a, U>
    where
        T: 'a,
    {
        let Self { inputs, mut map } = self;
        let map = Box::new(move |row: &Row<'_>| match map(row)? {
            ReadOutcome::Item(item) => match processor(item) {
                Ok(item) => Ok(item.map_or(ReadOutcome::Filtered, ReadOutcome::Item)),
                Err(error) => bad_item(Stage::Process, error.of_row(row.number())),
            },
            ReadOutcome::Filtered => Ok(ReadOutcome::Filtered),
            ReadOutcome::Bad(stage, error) => Ok(ReadOutcome::Bad(stage, error)),
        });
        ItemReader { inputs, map }
    }

    /// Gives `take` the next row and what became of it. It says `false` at the end of each cursor,
    /// and the call after that opens the next.
    pub(super) fn next(
        &mut self,
        take: impl FnOnce(&Row<'_>, ReadOutcome<T>) -> Result<()>,
    ) -> Result<bool> {
        let Self { inputs, map } = self;
        if inputs.has_ended {
            inputs.open(inputs.index + 1, None)?;
        }
        let Some(reader) = &mut inputs.current else { return Ok(false) };
        let read = reader.next_with(|row| take(row, map(row)?)).transpose()?;
        inputs.has_ended = read.is_none();
        Ok(read.is_some())
    }
}

/// Tells a bad item from a failure that would hit good items too, such as a misspelt column.
fn bad_item<T>(stage: Stage, error: Error) -> Result<ReadOutcome<T>> {
    if matches!(error.kind(), ErrorKind::Other | ErrorKind::Format) || is_data_error(&error) {
        Ok(ReadOutcome::Bad(stage, error))
    } else {
        Err(error)
    }
}

/// A step's cursors, which are opened one after another.
pub(super) struct Inputs<'a> {
    names: Vec<String>,
    open: Open<'a>,
    index: usize,
    current: Option<Reader<Borrowed<'a>>>,
    /// Whether the current cursor has given its last row.
    has_ended: bool,
}

impl Inputs<'_> {
    fn open(&mut self, index: usize, from: Option<Checkpoint>) -> Result<()> {
        // The last cursor may hold the connection that the next one needs.
        (self.current, self.index, self.has_ended) = (None, index, false);
        if index >= self.names.len() {
            return Ok(());
        }
        let asked = from.clone().unwrap_or(Checkpoint::BEGINNING);
        let reader = (self.open)(index, asked)?;
        let at = &reader.state;
        if let Some(from) = from.filter(|from| from.rows > 0)
            && (at.rows, at.fingerprint) != (from.rows, from.fingerprint)
        {
            return Err(cannot_resume(format_args!(
                "{} rows are done, and the reader does not go on after them; pass the checkpoint \
                 that it is given to resume()",
                from.rows
            )));
        }
        if reader.state.resumed_without_order {
            return Err(cannot_resume(
                "the query has neither keyset() nor ORDER BY of its own, so the rows that are done \
                 cannot be told from the others; give it a keyset()",
            ));
        }
        self.current = Some(reader);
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

    /// Goes to a [`position`](Self::position), or for an empty one to the beginning.
    pub(super) fn seek(&mut self, position: &str) -> Result<()> {
        if position.is_empty() {
            return self.open(0, None);
        }
        let mut words = position.splitn(3, ' ');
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

    /// The position after the last row that was read, as the job table stores it.
    pub(super) fn position(&self) -> String {
        self.current.as_ref().map_or_else(String::new, |reader| {
            format!("{} {} {}", self.index, self.history(self.index), reader.checkpoint())
        })
    }

    /// The name of the current cursor.
    pub(super) fn name(&self) -> &str {
        self.names.get(self.index).map_or("", String::as_str)
    }

    pub(super) fn is_at_last(&self) -> bool {
        self.index + 1 >= self.names.len()
    }
}
