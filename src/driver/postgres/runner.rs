//! Runs one statement inside what it needs around it: a transaction of its own, or a savepoint
//! that keeps a cancel from aborting the caller's.

use std::time::Duration;

use super::backend::{Backend, Limits, Outcome, Rest, Started};
use super::error::stop_report;
use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::driver::net::grace;
use crate::driver::options::{Mode, Options, Patience, Purpose};
use crate::driver::session::Session;
use crate::error::{Error, ErrorKind, Result};
use crate::source::{RowSource, Shortcuts, Source};
use crate::sql::{Engine, Escapes, Kind, Statement};
use crate::value::{Value, ValueKind};

pub(super) struct Runner<B> {
    pub(super) backend: B,
    /// How long connecting took, as a measure of how far away the server is.
    distance: Duration,
    running: Option<Running>,
}

struct Running {
    envelope: Envelope,
    rest: Rest,
    patience: Patience,
    at_end: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Envelope {
    None,
    Transaction,
    Savepoint,
}

pub(super) fn begin(mode: Mode) -> String {
    format!("BEGIN {}", mode.sql())
}

/// Whether the rows are to be asked for a few at a time. A write makes all of its rows at once.
pub(super) fn fetch_size(kind: Kind, options: &Options) -> Option<u32> {
    let has_rows = (kind.is_query() || kind == Kind::Fetch) && options.purpose != Purpose::Execute;
    options.fetch_size.filter(|_| has_rows).map(|size| size.clamp(1, i32::MAX as u32))
}

impl<B: Backend> Runner<B> {
    pub(super) fn new(backend: B, distance: Duration) -> Self {
        Self { backend, distance, running: None }
    }

    pub(super) fn is_running(&self) -> bool {
        self.running.is_some()
    }

    /// Tells the server's own timeout from a cancel by another session. That ends the statement.
    #[cold]
    pub(super) fn explain(&mut self, error: Error) -> Error {
        let Some(line) = stop_report(&error).and_then(|report| report.line()) else { return error };
        let _ = self.finish();
        match self.backend.timeout_line() {
            Some(timeout) if timeout == line => error.with_kind(ErrorKind::Timeout),
            Some(_) => error.with_kind(ErrorKind::Cancelled),
            None => error,
        }
    }

    fn start_once(&mut self, statement: &Statement<'_>, options: &Options) -> Result<Started> {
        let (envelope, rest) = self.envelop(statement, options)?;
        let patience = options.patience.clone();
        self.running = Some(Running { envelope, rest, patience, at_end: false });
        self.backend.start(statement, options).map_err(|error| self.explain(error))
    }

    fn finish(&mut self) -> Result<()> {
        let Some(running) = self.running.take() else { return Ok(()) };
        let in_transaction = running.envelope == Envelope::Savepoint;
        let grace = grace(&running.patience, in_transaction, self.distance);
        let outcome = self.backend.finish(running.rest, Limits { grace, in_transaction });
        let is_unwanted = running.rest == Rest::Abandon && !running.at_end;
        let limit = running.patience.timeout.or(is_unwanted.then_some(grace));
        let mut command = |sql| self.backend.command(sql, limit.map(|limit| limit.max(grace)));
        let left = match (running.envelope, matches!(outcome, Ok(Outcome::Succeeded))) {
            (Envelope::None, _) => Ok(()),
            (Envelope::Transaction, true) => command("COMMIT"),
            (Envelope::Transaction, false) => command("ROLLBACK"),
            (Envelope::Savepoint, true) => self.backend.queue("RELEASE rowstream"),
            (Envelope::Savepoint, false) => command("ROLLBACK TO rowstream; RELEASE rowstream"),
        };
        outcome.and(left)
    }

    fn envelop(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
    ) -> Result<(Envelope, Rest)> {
        // The server refuses to export a snapshot under a savepoint.
        let can_shield = !matches!(statement.kind, Kind::Transaction | Kind::Savepoint)
            && !statement.text.contains("pg_export_snapshot");
        // A lone row arrives together with the end, so preparing to cancel would be a waste.
        let is_lone = statement.text.trim_end().ends_with(" LIMIT 1");
        let may_abandon = options.may_abandon(statement.kind) && can_shield && !is_lone;
        let needs_shield = may_abandon || (can_shield && options.patience.is_limited());
        let needs_transaction = options.mode.is_set()
            || (B::HAS_PORTALS && fetch_size(statement.kind, options).is_some());
        let in_transaction =
            (needs_shield || needs_transaction) && self.backend.in_transaction()?;
        let envelope = if in_transaction && options.mode.is_set() {
            return Err(Mode::refused_in_transaction());
        } else if in_transaction && needs_shield {
            self.backend.queue("SAVEPOINT rowstream")?;
            Envelope::Savepoint
        } else if !in_transaction && needs_transaction {
            self.backend.queue(&begin(options.mode))?;
            Envelope::Transaction
        } else {
            Envelope::None
        };
        Ok((envelope, if may_abandon { Rest::Abandon } else { Rest::Drain }))
    }
}

impl<B: Backend> RowSource for Runner<B> {
    #[inline]
    fn columns(&self) -> &Columns {
        &self.backend.shape().columns
    }

    #[inline]
    fn advance(&mut self) -> Result<bool> {
        let has_row = self.backend.advance().map_err(|error| self.explain(error))?;
        if !has_row && let Some(running) = &mut self.running {
            running.at_end = true;
        }
        Ok(has_row)
    }

    fn value(&self, column: usize) -> Result<Value<'_>> {
        self.value_as(column, ValueKind::Any)
    }

    fn close(&mut self) -> Result<()> {
        self.finish().map_err(|error| self.explain(error))
    }
}

impl<B: Backend> Shortcuts for Runner<B> {}

impl<B: Backend> Source for Runner<B> {
    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        Some(self)
    }

    #[inline(always)]
    fn value_as(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>> {
        self.backend.shape().decode(column, self.backend.raw(column), wanted)
    }

    #[inline]
    fn raw(&self, column: usize) -> Option<&[u8]> {
        self.backend.raw(column)
    }

    fn stop_on(&mut self, token: &CancelToken) {
        if let Some(Running { rest: Rest::Abandon, patience, .. }) = &mut self.running {
            patience.cancel = Some(token.clone());
            self.backend.set_patience(patience);
        }
    }
}

impl<B: Backend> Session for Runner<B> {
    fn engine(&self) -> Engine {
        Engine::Postgres
    }

    fn escapes(&mut self, _patience: &Patience) -> Result<Escapes> {
        self.backend.escapes()
    }

    fn start(&mut self, statement: &Statement<'_>, options: &Options) -> Result<()> {
        self.close()?;
        if self.start_once(statement, options)? == Started::Outdated {
            // An error in rows that are not wanted shows again if it concerns the second run.
            let _ = self.finish();
            self.start_once(statement, options)?;
        }
        Ok(())
    }

    fn changed(&self) -> u64 {
        self.backend.changed()
    }
}
