//! What a copy keeps in its job beside the progress of its steps. A note is a finished step that
//! holds a text.

use super::job::{Job, Run};
use super::report::{Counts, State};
use super::store::{Entry, total};
use crate::database::{Database, Transaction};
use crate::error::Result;

/// A step or a note, as the job table has it.
pub(crate) struct StoredStep {
    pub(crate) name: String,
    pub(crate) is_finished: bool,
    pub(crate) counts: Counts,
    pub(crate) text: String,
}

impl Job<'_> {
    /// Reads the job's steps and notes. It writes nothing.
    pub(crate) fn stored_steps(&self, db: &Database) -> Result<Vec<StoredStep>> {
        let store = self.store(db)?;
        let entries = if store.exists()? { store.load(None)? } else { Vec::new() };
        let steps =
            entries.chunk_by(|a, b| a.step == b.step).filter(|rows| !rows[0].step.is_empty());
        let stored = |rows: &[Entry]| StoredStep {
            name: rows[0].step.clone(),
            is_finished: rows[0].state == State::Finished,
            counts: total(rows),
            text: rows[0].input.clone(),
        };
        Ok(steps.map(stored).collect())
    }
}

impl Run<'_> {
    /// Stores a note, in place of any of that name.
    pub(crate) fn note(&self, transaction: &mut Transaction, name: &str, text: &str) -> Result<()> {
        let entry = Entry { state: State::Finished, ..Entry::new(name, 0, "note", text.into()) };
        self.context.store.replace_step(transaction, name, 0, std::slice::from_ref(&entry))?;
        self.context.store.save(transaction, &entry)
    }

    /// Removes a step or a note.
    pub(crate) fn forget(&self, transaction: &mut Transaction, name: &str) -> Result<()> {
        self.context.store.replace_step(transaction, name, 0, &[])
    }
}
