//! A PostgreSQL session. A query's rows come straight from its statement, or through a cursor that
//! was declared for it.

mod declared;

use std::time::Duration;

use self::declared::DeclaredCursor;
use super::backend::{Backend, Started, fetch_size};
use super::error::stop_report;
use super::scope::TransactionScope;
use crate::cancel::CancelToken;
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::{Options, Purpose, WaitLimits};
use crate::session::{EarlyEnd, Session, Summary};
use crate::sql::{Engine, Escapes, Statement};
use crate::value::view::RowView;

pub(super) struct PgSession<B> {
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

    /// Sends a statement inside its transaction scope. After an error it is finished.
    fn send(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
        summary: &mut Summary,
    ) -> Result<Started> {
        self.scope = Some(TransactionScope::enter(&mut self.backend, statement, options)?);
        self.backend.start(statement, options, summary).map_err(|error| {
            let _ = self.leave_scope(summary);
            self.explain(error, summary)
        })
    }

    #[inline]
    fn advance(&mut self, summary: &mut Summary) -> Result<bool> {
        let has_row =
            self.backend.advance(summary).map_err(|error| self.explain(error, summary))?;
        if !has_row && let Some(scope) = &mut self.scope {
            scope.at_end = true;
        }
        Ok(has_row)
    }

    /// Finishes the statement that `send` has sent.
    fn finish_sent(&mut self, summary: &mut Summary) -> Result<()> {
        self.leave_scope(summary).map_err(|error| self.explain(error, summary))
    }

    fn leave_scope(&mut self, summary: &mut Summary) -> Result<()> {
        let Some(scope) = self.scope.take() else { return Ok(()) };
        scope.leave(&mut self.backend, self.connect_time, summary)
    }

    /// Tells the server's own timeout from a cancel by another session. Asking the server needs an
    /// idle connection, so the statement is finished first.
    #[cold]
    fn explain(&mut self, error: Error, summary: &mut Summary) -> Error {
        let Some(line) = stop_report(&error).and_then(|report| report.line()) else { return error };
        let _ = self.leave_scope(summary);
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
        let done = work(&mut cursor, self);
        self.declared = Some(cursor);
        done
    }

    fn next_declared_row(&mut self, summary: &mut Summary) -> Result<Option<&dyn RowView>> {
        while let Some(cursor) = &mut self.declared
            && !cursor.rows.advance()
        {
            if cursor.is_exhausted() {
                return Ok(None);
            }
            self.with_cursor(|cursor, session| cursor.fetch_more(session, summary))?;
        }
        Ok(self.declared.as_ref().map(|cursor| &cursor.rows as &dyn RowView))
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
        let is_fetched = statement.kind.is_query() && fetch_size(statement.kind, options).is_some();
        if options.purpose == Purpose::ReadAndWrite || (is_fetched && !B::HAS_PORTALS) {
            self.declared = Some(DeclaredCursor::open(self, statement, options, summary)?);
            return Ok(());
        }
        self.with_cursor(DeclaredCursor::free_connection)?;
        if self.send(statement, options, summary)? == Started::Outdated {
            // An error in the rows of the first run shows again if it concerns the second.
            let _ = self.leave_scope(summary);
            self.send(statement, options, summary)?;
        }
        summary.columns.clone_from(self.backend.columns());
        self.suspended = self.declared.take();
        Ok(())
    }

    fn next_row(&mut self, summary: &mut Summary) -> Result<Option<&dyn RowView>> {
        if self.declared.is_some() {
            return self.next_declared_row(summary);
        }
        Ok(if self.advance(summary)? { Some(&self.backend) } else { None })
    }

    fn cancel_on(&mut self, token: &CancelToken) {
        if let Some(cursor) = &mut self.declared {
            cursor.options.limits.cancel = Some(token.clone());
            cursor.options.cancel_is_optional = true;
        } else if let Some(TransactionScope { early_end: EarlyEnd::Cancel, limits, .. }) =
            &mut self.scope
        {
            limits.cancel = Some(token.clone());
            self.backend.set_limits(limits);
        }
    }

    fn finish(&mut self, summary: &mut Summary) -> Result<()> {
        match std::mem::replace(&mut self.declared, self.suspended.take()) {
            Some(mut cursor) => cursor.finish(self, summary),
            None => self.finish_sent(summary),
        }
    }
}
