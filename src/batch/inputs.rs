//! A step's cursors, and the stored position among them.

use super::cannot_resume;
use crate::checkpoint::{Checkpoint, Fingerprint};
use crate::cursor::Borrowed;
use crate::cursor::reader::Reader;
use crate::error::Result;
use crate::row::Row;

pub(super) type Open<'a> = Box<dyn FnMut(usize, Checkpoint) -> Result<Reader<Borrowed<'a>>> + 'a>;

/// A step's cursors, which are opened one after another.
pub(super) struct Inputs<'a> {
    names: Vec<String>,
    open: Open<'a>,
    index: usize,
    current: Option<Reader<Borrowed<'a>>>,
    /// Whether the current cursor has given its last row.
    has_ended: bool,
    /// The checkpoint before each row of the chunk, once they are asked for.
    places: Option<Vec<Checkpoint>>,
}

impl<'a> Inputs<'a> {
    pub(super) fn new(names: Vec<String>, open: Open<'a>) -> Self {
        Self { names, open, index: 0, current: None, has_ended: false, places: None }
    }

    /// Gives `take` the next row. It says `false` at the end of each cursor, and the call after
    /// that opens the next.
    pub(super) fn next(&mut self, take: impl FnOnce(&Row<'_>) -> Result<()>) -> Result<bool> {
        if self.has_ended {
            self.open(self.index + 1, None)?;
        }
        let Some(reader) = &mut self.current else { return Ok(false) };
        self.places.iter_mut().for_each(|places| places.push(reader.checkpoint()));
        self.has_ended = reader.next_with(take).transpose()?.is_none();
        Ok(!self.has_ended)
    }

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
        let at = |reader: &Reader<_>| self.position_at(&reader.checkpoint());
        self.current.as_ref().map_or_else(String::new, at)
    }

    fn position_at(&self, checkpoint: &Checkpoint) -> String {
        format!("{} {} {checkpoint}", self.index, self.history(self.index))
    }

    pub(super) fn begin_chunk(&mut self) {
        self.places.iter_mut().for_each(Vec::clear);
    }

    /// The position after this many rows of the chunk. Keeping those costs time for each row, so it
    /// begins only with the first call, which gives `None`.
    pub(super) fn position_after(&mut self, rows: usize) -> Option<String> {
        let checkpoint = self.places.get_or_insert_default().get(rows)?.clone();
        Some(self.position_at(&checkpoint))
    }

    /// The name of the current cursor.
    pub(super) fn name(&self) -> &str {
        self.names.get(self.index).map_or("", String::as_str)
    }

    pub(super) fn is_at_last(&self) -> bool {
        self.index + 1 >= self.names.len()
    }
}
