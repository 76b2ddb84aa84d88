//! Makes a step's items of its rows: the cursor's mapper, and the processors after it.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Instant;

use super::inputs::Inputs;
use super::report::Stage;
use crate::checkpoint::Checkpoint;
use crate::cursor::reader::{Reader, map_row};
use crate::cursor::{Cursor, Ownership};
use crate::error::{Error, Result};
use crate::row::Row;

/// What became of one row.
pub(super) enum ReadOutcome<T> {
    Item(T),
    Filtered,
    Failed(Stage, Error),
}

impl<T> ReadOutcome<T> {
    /// Gives an item to a processor. `row` is its number.
    pub(super) fn process<U>(
        self,
        row: u64,
        processor: impl FnOnce(T) -> Result<Option<U>>,
    ) -> ReadOutcome<U> {
        match self {
            Self::Item(item) => match processor(item) {
                Ok(item) => item.map_or(ReadOutcome::Filtered, ReadOutcome::Item),
                Err(error) => ReadOutcome::Failed(Stage::Process, error.of_row(row)),
            },
            Self::Filtered => ReadOutcome::Filtered,
            Self::Failed(stage, error) => ReadOutcome::Failed(stage, error),
        }
    }
}

/// What is left of the chunk that is being read.
#[derive(Clone, Copy)]
pub(super) struct Room<'r> {
    pub(super) rows: usize,
    pub(super) bytes: usize,
    pub(super) until: Option<Instant>,
    /// Whether a processor's error ends the chunk, so that no later row is wanted.
    pub(super) is_fatal: &'r (dyn Fn(&Error) -> bool + Sync),
}

impl Room<'_> {
    pub(super) fn is_used_up(self) -> bool {
        self.rows == 0 || self.bytes == 0 || self.until.is_some_and(|until| Instant::now() >= until)
    }

    pub(super) fn add_row(&mut self, bytes: usize) {
        (self.rows, self.bytes) = (self.rows.saturating_sub(1), self.bytes.saturating_sub(bytes));
    }
}

pub(super) type Take<'t, T> = &'t mut dyn FnMut(&Row<'_>, ReadOutcome<T>) -> Result<()>;

/// Gives `Take` one row, or as many as there is `Room` for, with what became of each. It keeps none
/// back, so the position of the inputs is always the one after them. It says `false` once it has
/// come to the end of a cursor.
pub(super) type Pull<'a, T> =
    Box<dyn FnMut(&mut Inputs<'a>, Room<'_>, Take<'_, T>) -> Result<bool> + 'a>;

/// Is given the skips of a chunk that has ended, as row numbers and causes.
pub(super) type SkipHook<'a> = Box<dyn FnMut(&[(u64, &Error)]) + 'a>;

pub(super) struct ItemReader<'a, T> {
    pub(super) inputs: Inputs<'a>,
    pub(super) pull: Pull<'a, T>,
    pub(super) skip_hooks: Vec<SkipHook<'a>>,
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
        let pull: Pull<'a, T> = Box::new(move |inputs, _, take| {
            inputs.next(|row| {
                let mut current = current.borrow_mut();
                let mapper = current.as_mut().ok_or_else(|| Error::usage("no cursor is open"))?;
                let failed = |error| ReadOutcome::Failed(Stage::Read, error);
                take(row, map_row(row, mapper).map_or_else(failed, ReadOutcome::Item))
            })
        });
        Self { inputs: Inputs::new(names, open), pull, skip_hooks: Vec::new() }
    }
}

impl<'a, T: 'a> ItemReader<'a, T> {
    /// Adds a stage that is given each row's number, and what has become of the row so far.
    fn map<U>(
        self,
        mut stage: impl FnMut(u64, ReadOutcome<T>) -> ReadOutcome<U> + 'a,
    ) -> ItemReader<'a, U> {
        let Self { inputs, pull: mut before, skip_hooks } = self;
        let pull: Pull<'a, U> = Box::new(move |inputs, room, take| {
            before(inputs, room, &mut |row, outcome| take(row, stage(row.number(), outcome)))
        });
        ItemReader { inputs, pull, skip_hooks }
    }

    pub(super) fn process<U>(
        self,
        mut processor: impl FnMut(T) -> Result<Option<U>> + 'a,
    ) -> ItemReader<'a, U> {
        self.map(move |row, outcome| outcome.process(row, &mut processor))
    }

    /// Keeps a copy of each item of a chunk, since a later stage may consume the item itself.
    pub(super) fn on_skip(mut self, mut hook: impl FnMut(&T, &Error) + 'a) -> Self
    where
        T: Clone,
    {
        let copies = Rc::new(RefCell::new(Vec::<(u64, T)>::new()));
        let of_chunk = Rc::clone(&copies);
        self.skip_hooks.push(Box::new(move |skips| {
            let copies = of_chunk.take();
            for (row, error) in skips {
                if let Ok(index) = copies.binary_search_by_key(row, |(row, _)| *row) {
                    hook(&copies[index].1, error);
                }
            }
        }));
        self.map(move |row, outcome| {
            if let ReadOutcome::Item(item) = &outcome {
                copies.borrow_mut().push((row, item.clone()));
            }
            outcome
        })
    }
}
