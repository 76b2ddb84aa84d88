//! Commits work together with its entry in the job table, exactly once, whatever fails meanwhile.

use super::context::RunContext;
use super::report::State;
use super::store::{Entry, taken_over};
use crate::database::Transaction;
use crate::error::Result;

/// The only writer of one entry.
pub(super) struct EntryWriter<'a> {
    pub(super) run: &'a RunContext<'a>,
    /// The entry as it was last committed.
    pub(super) entry: Entry,
    retries: bool,
}

impl<'a> EntryWriter<'a> {
    pub(super) fn new(run: &'a RunContext<'a>, entry: Entry) -> Self {
        Self { run, entry, retries: true }
    }

    pub(super) fn without_retries(self) -> Self {
        Self { retries: false, ..self }
    }

    /// Commits what `work` does to the database and to the entry. `work` is called again only
    /// when it is known that its last transaction did not commit.
    pub(super) fn commit<R>(
        &mut self,
        mut work: impl FnMut(&mut Transaction, &mut Entry) -> Result<R>,
    ) -> Result<R> {
        let (store, entry) = (&self.run.store, &self.entry);
        let mut in_doubt: Option<(Entry, R)> = None;
        let mut attempt = || {
            store.transact(|mut tx| {
                let commits = store.hold(&mut tx, &entry.step, entry.part)?;
                let landed = in_doubt.take().filter(|(next, _)| next.commits == commits);
                if commits != entry.commits {
                    return Ok(landed);
                }
                let mut next = Entry { commits: commits + 1, ..entry.clone() };
                let result = work(&mut tx, &mut next)?;
                store.save(&mut tx, &next)?;
                in_doubt = Some((next, result));
                tx.commit().map(|()| in_doubt.take())
            })
        };
        let done = if self.retries { self.run.retry(&entry.step, attempt) } else { attempt() };
        let (next, result) = done?.ok_or_else(taken_over)?;
        self.entry = next;
        Ok(result)
    }

    pub(super) fn finish(&mut self) -> Result<()> {
        self.commit(|_, next| {
            next.state = State::Finished;
            Ok(())
        })
    }
}
