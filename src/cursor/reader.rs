//! The life of a cursor's source: advancing it, and closing it exactly once.

use super::ownership::Ownership;
use super::trace::{Ending, Trace};
use crate::cancel::CancelToken;
use crate::checkpoint::Checkpoint;
use crate::column::Columns;
use crate::error::{Result, Warning};
use crate::row::Row;
use crate::source::Source;

/// A source, and what must outlive it once it is released. Dropping it closes the source.
pub(crate) struct Reader<S: Ownership> {
    /// `None` once released, which also drops a connection that the source owns.
    holder: Option<S>,
    pub(crate) state: State,
}

pub(crate) struct State {
    /// Its count is that of the rows advanced over. Its place is filled in on release.
    pub(crate) position: Checkpoint,
    pub(crate) cancel: Option<CancelToken>,
    pub(crate) trace: Trace,
    /// Whether the source outlasts its rows, for statements after the last.
    pub(crate) stays_open: bool,
    /// Whether it was resumed by counting rows that come in no stated order.
    pub(crate) resumed_blindly: bool,
    /// Whether the source is a prefetching one.
    pub(crate) reads_ahead: bool,
    /// The source's count of fetches, once it is released.
    pub(crate) fetches: u64,
    has_ended: bool,
    columns: Columns,
    warnings: Vec<Warning>,
}

impl State {
    pub(crate) fn new(origin: Checkpoint) -> Self {
        Self {
            position: origin,
            cancel: None,
            trace: Trace::default(),
            stays_open: false,
            resumed_blindly: false,
            reads_ahead: false,
            fetches: 0,
            has_ended: false,
            columns: Columns::default(),
            warnings: Vec::new(),
        }
    }
}

impl<S: Ownership> Reader<S> {
    pub(crate) fn new(holder: S, state: State) -> Self {
        Self { holder: Some(holder), state }
    }

    /// Moves to the next row. The source is released when that fails or there is none.
    #[inline(always)]
    pub(crate) fn advance(&mut self) -> Result<bool> {
        let Some(source) = self.holder.as_mut().and_then(S::source_mut) else {
            return Ok(false);
        };
        let advanced = CancelToken::check(self.state.cancel.as_ref())
            .and_then(|()| self.state.trace.waiting(|| source.advance()));
        match advanced {
            Ok(true) => {
                self.state.position.rows += 1;
                Ok(true)
            }
            Ok(false) if self.state.stays_open => {
                self.state.has_ended = true;
                Ok(false)
            }
            Ok(false) => self.release(Ending::Finished).map(|()| false),
            Err(error) => {
                // The error that ended the rows says more than one from cleaning up after it.
                let _ = self.release(Ending::Failed(error.kind()));
                Err(error)
            }
        }
    }

    /// The row last advanced to.
    #[inline]
    pub(crate) fn row(&self) -> Option<Row<'_>> {
        Some(Row::new(self.source()?, self.state.position.rows))
    }

    #[inline]
    pub(crate) fn source(&self) -> Option<&dyn Source> {
        self.holder.as_ref()?.source()
    }

    pub(crate) fn holder_mut(&mut self) -> Option<&mut S> {
        self.holder.as_mut()
    }

    /// Takes the reader apart without closing its source.
    pub(crate) fn into_parts(mut self) -> (Option<S>, State) {
        let state = std::mem::replace(&mut self.state, State::new(Checkpoint::start(0)));
        (self.holder.take(), state)
    }

    pub(crate) fn columns(&self) -> &Columns {
        self.source().map_or(&self.state.columns, |source| source.columns())
    }

    pub(crate) fn warnings(&self) -> &[Warning] {
        self.source().map_or(&self.state.warnings, |source| source.warnings())
    }

    /// The place after the row last advanced to.
    pub(crate) fn checkpoint(&self) -> Checkpoint {
        let mut checkpoint = self.state.position.clone();
        if let Some(source) = self.source() {
            checkpoint.place.clear();
            source.write_place(&mut checkpoint.place);
        }
        checkpoint
    }

    pub(crate) fn release(&mut self, ending: Ending) -> Result<()> {
        // Taken first, so that a source that panics in `close` is not closed again by `drop`.
        let Some(mut holder) = self.holder.take() else { return Ok(()) };
        let Some(source) = holder.source_mut() else { return Ok(()) };
        let state = &mut self.state;
        state.columns = source.columns().clone();
        let closed = state.trace.waiting(|| source.close());
        state.warnings = source.warnings().to_vec();
        state.position.place.clear();
        source.write_place(&mut state.position.place);
        let ending = if state.has_ended { Ending::Finished } else { ending };
        let ending = closed.as_ref().map_or_else(|error| Ending::Failed(error.kind()), |()| ending);
        state.fetches = source.fetches();
        state.trace.end(ending, state.position.rows, state.fetches);
        closed
    }
}

impl<S: Ownership> Drop for Reader<S> {
    fn drop(&mut self) {
        let _ = self.release(Ending::Dropped);
    }
}
