//! A PostgreSQL session. A query's rows come straight from its statement, or through a cursor that
//! was declared for it.

mod declared;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Duration;

use self::declared::DeclaredCursor;
use super::backend::{Backend, Started, fetch_size};
use super::error::{stop_report, tables_changed};
use super::scope::TransactionScope;
use crate::cancel::CancelToken;
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::{Options, Purpose, WaitLimits};
use crate::session::{EarlyEnd, Session, Summary};
use crate::sql::{Engine, Escapes, Statement};
use crate::value::view::RowView;

pub(super) struct PgSession<B: Backend> {
    pub(super) backend: B,
    /// How long connecting took, as a measure of how far away the server is.
    connect_time: Duration,
    /// This is `Some` while the server has a statement that is not finished.
    scope: Option<TransactionScope>,
    /// The cursor whose rows are being read.
    declared: Option<Box<DeclaredCursor>>,
    /// The cursor between whose rows the open statement runs.
    suspended: Option<Box<DeclaredCursor>>,
    /// Whether a cursor could not be closed, and would take up the server's memory for good.
    pub(super) has_leaked_cursor: bool,
}

impl<B: Backend> PgSession<B> {
    pub(super) fn new(backend: B, connect_time: Duration) -> Self {
        let (scope, declared, suspended) = (None, None, None);
        Self { backend, connect_time, scope, declared, suspended, has_leaked_cursor: false }
    }

    /// Sends a statement inside its transaction scope. `finish_sent` must follow, also after an error.
    fn send(&mut self, statement: &Statement<'_>, options: &Options) -> Result<Started> {
        let scope =
            self.scope.insert(TransactionScope::enter(&mut self.backend, statement, options)?);
        self.backend.start(statement, options, scope.kind).map_err(|error| self.explain(error))
    }

    #[inline]
    fn advance(&mut self) -> Result<bool> {
        let has_row = self.backend.advance().map_err(|error| self.explain(error))?;
        if !has_row && let Some(scope) = &mut self.scope {
            scope.at_end = true;
        }
        Ok(has_row)
    }

    /// Finishes the statement that `send` has sent.
    fn finish_sent(&mut self) -> Result<()> {
        self.leave_scope().map_err(|error| self.explain(error))
    }

    fn leave_scope(&mut self) -> Result<()> {
        let Some(scope) = self.scope.take() else { return Ok(()) };
        scope.leave(&mut self.backend, self.connect_time)
    }

    /// Tells the server's own timeout from a cancel by another session. Asking the server needs an
    /// idle connection, so the statement is finished first.
    #[cold]
    fn explain(&mut self, error: Error) -> Error {
        let Some(line) = stop_report(&error).and_then(|report| report.line()) else { return error };
        let _ = self.leave_scope();
        match self.backend.timeout_line() {
            Some(timeout) if timeout == line => error.with_kind(ErrorKind::Timeout),
            Some(_) => error.with_kind(ErrorKind::Cancelled),
            None => error,
        }
    }

    /// Lets the declared cursor, if there is one, run statements of its own on this session.
    fn with_cursor(
        &mut self,
        work: impl FnOnce(&mut DeclaredCursor, &mut Self) -> Result<()>,
    ) -> Result<()> {
        let Some(mut cursor) = self.declared.take() else { return Ok(()) };
        // A client's notice callback can panic, and the cursor must still be closed after that.
        let done = catch_unwind(AssertUnwindSafe(|| work(&mut cursor, self)));
        self.declared = Some(cursor);
        done.unwrap_or_else(|panic| resume_unwind(panic))
    }

    fn advance_declared(&mut self, summary: &mut Summary) -> Result<bool> {
        while let Some(cursor) = &mut self.declared
            && !cursor.rows.advance()
        {
            if cursor.is_exhausted() {
                return Ok(false);
            }
            summary.fetches += u64::from(cursor.is_fetch_due());
            self.with_cursor(DeclaredCursor::fill_buffer)?;
        }
        Ok(true)
    }

    /// Starts a statement, by itself or through a declared cursor. `finish` must follow.
    fn open(&mut self, statement: &Statement<'_>, options: &Options) -> Result<()> {
        let is_fetched = statement.kind.is_query() && fetch_size(statement.kind, options).is_some();
        if options.purpose == Purpose::ReadAndWrite || (is_fetched && !B::HAS_PORTALS) {
            self.declared = Some(Box::new(DeclaredCursor::new(options)));
            return self.with_cursor(|cursor, session| cursor.open(session, statement, options));
        }
        if self.send(statement, options)? == Started::Outdated {
            // An error in the rows of the first run shows again if it concerns the second.
            let _ = self.leave_scope();
            if self.send(statement, options)? == Started::Outdated {
                return Err(tables_changed());
            }
        }
        Ok(())
    }
}

impl<B: Backend> Session for PgSession<B> {
    fn engine(&self) -> Engine {
        Engine::Postgres
    }

    fn escapes(&mut self, _limits: &WaitLimits) -> Result<Escapes> {
        self.with_cursor(DeclaredCursor::free_connection)?;
        self.backend.escapes()
    }

    fn start(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
        summary: &mut Summary,
    ) -> Result<()> {
        self.with_cursor(DeclaredCursor::free_connection)?;
        self.suspended = self.declared.take();
        self.open(statement, options).inspect_err(|_| drop(self.finish(summary)))?;
        let cursor = self.declared.as_ref();
        summary.columns.clone_from(cursor.map_or(self.backend.columns(), |c| c.rows.columns()));
        self.backend.report(summary);
        Ok(())
    }

    fn next_row(&mut self, summary: &mut Summary) -> Result<Option<&dyn RowView>> {
        let has_row =
            if self.declared.is_some() { self.advance_declared(summary)? } else { self.advance()? };
        self.backend.report(summary);
        Ok(match &self.declared {
            _ if !has_row => None,
            Some(cursor) => Some(&cursor.rows),
            None => Some(&self.backend),
        })
    }

    fn cancel_on(&mut self, token: &CancelToken) {
        match (self.declared.as_deref_mut(), &mut self.scope) {
            (Some(DeclaredCursor { early_end: EarlyEnd::Cancel, options, .. }), _) => {
                (options.limits.cancel, options.cancel_is_optional) = (Some(token.clone()), true);
            }
            (None, Some(TransactionScope { early_end: EarlyEnd::Cancel, limits, .. })) => {
                limits.cancel = Some(token.clone());
                self.backend.set_limits(limits);
            }
            _ => {}
        }
    }

    fn finish(&mut self, summary: &mut Summary) -> Result<()> {
        let finished = match std::mem::replace(&mut self.declared, self.suspended.take()) {
            Some(mut cursor) => cursor.finish(self),
            None => self.finish_sent(),
        };
        self.backend.report(summary);
        finished
    }
}

/// Finishes a statement that a panic has left open.
impl<B: Backend> Drop for PgSession<B> {
    fn drop(&mut self) {
        let _ = self.finish(&mut Summary::default());
    }
}
