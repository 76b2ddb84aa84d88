//! Reads a result set: counts its rows, hands each to a mapper, and closes it exactly once.

use polonius_the_crab::{polonius, polonius_return};

use super::ownership::Ownership;
use super::trace::{Ending, Trace};
use crate::cancel::CancelToken;
use crate::checkpoint::Checkpoint;
use crate::column::Columns;
use crate::error::{Error, Result, Warning};
use crate::row::Row;
use crate::session::options::Purpose;
use crate::session::{DynExecutor, Progress, ResultSet};

/// Calls a mapper, and adds the row's number to its error.
#[inline(always)]
pub(crate) fn map_row<T>(row: &Row<'_>, mapper: impl FnOnce(&Row<'_>) -> Result<T>) -> Result<T> {
    mapper(row).map_err(|error| error.in_row(row.number()))
}

/// A result set, and what must outlive it. Dropping the reader closes the result set.
pub(crate) struct Reader<S: Ownership> {
    /// This is `None` after `close`, which also drops a connection that the result set owns.
    pub(crate) holder: Option<S>,
    pub(crate) state: State,
}

#[derive(Default)]
pub(crate) struct State {
    /// Identifies the query in checkpoints.
    pub(crate) fingerprint: u64,
    /// How many rows have been read, counting those before a resume.
    pub(crate) rows: u64,
    pub(crate) cancel: Option<CancelToken>,
    pub(crate) trace: Trace,
    /// A writable query stays open after its last row, so that statements can still follow.
    pub(crate) purpose: Purpose,
    /// Whether the query was resumed by counting rows that come in no stated order.
    pub(crate) resumed_without_order: bool,
    pub(crate) is_prefetching: bool,
    has_ended: bool,
    /// What the result set reported when it was closed.
    pub(crate) last_report: Report,
}

impl State {
    pub(crate) fn at(start: &Checkpoint) -> Self {
        Self { fingerprint: start.fingerprint, rows: start.rows, ..Self::default() }
    }

    /// Counts a row. One that stands for a group of rows brings the number of the last of them.
    #[inline(always)]
    fn count(&mut self, row: &Row<'_>) {
        self.rows = row.number().max(self.rows + 1);
    }
}

/// A copy of a result set's columns and [`Progress`].
#[derive(Clone, Default)]
pub(crate) struct Report {
    pub(crate) columns: Columns,
    pub(crate) position: Vec<u8>,
    pub(crate) warnings: Vec<Warning>,
    pub(crate) fetches: u64,
}

impl Report {
    pub(crate) fn new(columns: Columns, progress: Progress<'_>) -> Self {
        let Progress { position, warnings, fetches } = progress;
        Self { columns, position: position.into(), warnings: warnings.into(), fetches }
    }

    pub(crate) fn progress(&self) -> Progress<'_> {
        let Self { position, warnings, fetches, .. } = self;
        Progress { position: position.into(), warnings, fetches: *fetches }
    }
}

impl<S: Ownership> Reader<S> {
    pub(crate) fn new(holder: S, state: State) -> Self {
        Self { holder: Some(holder), state }
    }

    /// Reads the next row, and maps it. The result set is closed after its last row and after an
    /// error of its own, but not after an error of the mapper.
    #[inline(always)]
    pub(crate) fn next_with<T>(
        &mut self,
        mapper: impl FnOnce(&Row<'_>) -> Result<T>,
    ) -> Option<Result<T>> {
        let (result_set, state) = (self.holder.as_mut()?.result_set_mut()?, &mut self.state);
        let next = CancelToken::check(state.cancel.as_ref())
            .and_then(|()| state.trace.waiting(|| result_set.next_row()));
        match next {
            Ok(Some(row)) => {
                state.count(&row);
                Some(map_row(&row.with_number(state.rows), mapper))
            }
            Ok(None) => self.end().err().map(Err),
            Err(error) => Some(Err(self.fail(error))),
        }
    }

    /// As [`next_with`](Self::next_with), but lends the row to the caller.
    #[inline(always)]
    pub(crate) fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        let mut reader = self;
        // The borrow checker would keep the reader borrowed also where no row is returned.
        let ended = polonius!(|reader| -> Result<Option<Row<'polonius>>> {
            let Reader { holder, state } = reader;
            let Some(result_set) = holder.as_mut().and_then(S::result_set_mut) else {
                polonius_return!(Ok(None));
            };
            let next = CancelToken::check(state.cancel.as_ref())
                .and_then(|()| state.trace.waiting(|| result_set.next_row()));
            match next {
                Ok(Some(row)) => {
                    state.count(&row);
                    polonius_return!(Ok(Some(row.with_number(state.rows))));
                }
                other => other.map(drop),
            }
        });
        ended.map_err(|error| reader.fail(error))?;
        reader.end().map(|()| None)
    }

    #[cold]
    fn end(&mut self) -> Result<()> {
        self.state.has_ended = true;
        match self.state.purpose {
            Purpose::ReadAndWrite => Ok(()),
            Purpose::Read | Purpose::Execute => self.close(Ending::Finished),
        }
    }

    /// Closes the result set because of `error`, which says more than any error from closing.
    #[cold]
    pub(crate) fn fail(&mut self, error: Error) -> Error {
        let _ = self.close(Ending::Failed(error.kind()));
        error
    }

    /// Takes the reader apart without closing its result set.
    pub(crate) fn into_parts(mut self) -> (Option<S>, State) {
        (self.holder.take(), std::mem::take(&mut self.state))
    }

    fn result_set(&self) -> Option<&dyn ResultSet> {
        self.holder.as_ref()?.result_set()
    }

    pub(crate) fn result_set_mut(&mut self) -> Option<&mut dyn ResultSet> {
        self.holder.as_mut()?.result_set_mut()
    }

    pub(crate) fn executor(&mut self) -> Option<&mut DynExecutor<'_>> {
        self.result_set_mut()?.executor()
    }

    /// Ends the rows once `token` is cancelled, as well as for any token before.
    pub(crate) fn cancel_on(&mut self, token: &CancelToken) {
        let any = CancelToken::child_of(self.state.cancel.iter().chain([token]));
        self.result_set_mut().into_iter().for_each(|result_set| result_set.cancel_on(&any));
        self.state.cancel = Some(any);
    }

    pub(crate) fn columns(&self) -> &Columns {
        self.result_set().map_or(&self.state.last_report.columns, ResultSet::columns)
    }

    pub(crate) fn progress(&self) -> Progress<'_> {
        self.result_set().map_or_else(|| self.state.last_report.progress(), ResultSet::progress)
    }

    /// The checkpoint after the last row that was read.
    pub(crate) fn checkpoint(&self) -> Checkpoint {
        let State { fingerprint, rows, .. } = self.state;
        Checkpoint { fingerprint, rows, position: self.progress().position.into() }
    }

    pub(crate) fn close(&mut self, ending: Ending) -> Result<()> {
        // The holder is taken first, so that `drop` does not close again after a panic in `close`.
        let Some(mut holder) = self.holder.take() else { return Ok(()) };
        let Some(result_set) = holder.result_set_mut() else { return Ok(()) };
        let state = &mut self.state;
        // A user's source need not know its columns once it is closed.
        let columns = result_set.columns().clone();
        let closed = state.trace.waiting(|| result_set.close());
        state.last_report = Report::new(columns, result_set.progress());
        let ending = if state.has_ended { Ending::Finished } else { ending };
        let ending = closed.as_ref().map_or_else(|error| Ending::Failed(error.kind()), |()| ending);
        state.trace.end(ending, state.rows, state.last_report.fetches);
        closed
    }
}

impl<S: Ownership> Drop for Reader<S> {
    fn drop(&mut self) {
        let _ = self.close(Ending::Dropped);
    }
}
