//! What a statement needs around it: a transaction of its own, or a savepoint that keeps a cancel
//! from aborting the caller's transaction.

use std::time::Duration;

use super::backend::{Backend, Outcome, ScopeKind, StopLimits, fetch_size};
use crate::driver::net::grace;
use crate::error::Result;
use crate::session::EarlyEnd;
use crate::session::options::{Options, TransactionMode, WaitLimits};
use crate::sql::{Kind, Statement};

/// Lasts from before a statement is sent until it has been finished.
pub(super) struct TransactionScope {
    pub(super) kind: ScopeKind,
    pub(super) early_end: EarlyEnd,
    pub(super) limits: WaitLimits,
    /// Whether the statement's last row has been read.
    pub(super) at_end: bool,
}

pub(super) fn begin_sql(mode: TransactionMode) -> String {
    format!("BEGIN {}", mode.sql())
}

impl TransactionScope {
    pub(super) fn enter<B: Backend>(
        backend: &mut B,
        statement: &Statement<'_>,
        options: &Options,
    ) -> Result<Self> {
        // The server refuses to export a snapshot under a savepoint.
        let allows_savepoint = !matches!(statement.kind, Kind::Transaction | Kind::Savepoint)
            && !statement.text.contains("pg_export_snapshot");
        // A single row arrives together with the end, so there would be nothing left to cancel.
        let has_one_row = statement.text.trim_end().ends_with(" LIMIT 1");
        let early_end =
            if allows_savepoint && !has_one_row { options.early_end } else { EarlyEnd::Drain };
        let needs_savepoint =
            early_end == EarlyEnd::Cancel || (allows_savepoint && options.limits.is_limited());
        let needs_transaction = options.mode.is_set()
            || (B::HAS_PORTALS && fetch_size(statement.kind, options).is_some());
        let in_transaction = (needs_savepoint || needs_transaction) && backend.in_transaction()?;
        let kind = if in_transaction && options.mode.is_set() {
            return Err(TransactionMode::refused_in_transaction());
        } else if in_transaction && needs_savepoint {
            backend.queue("SAVEPOINT rowstream")?;
            ScopeKind::Savepoint
        } else if !in_transaction && needs_transaction {
            backend.queue(&begin_sql(options.mode))?;
            ScopeKind::Transaction
        } else {
            ScopeKind::None
        };
        Ok(Self { kind, early_end, limits: options.limits.clone(), at_end: false })
    }

    /// Finishes the statement, and then commits, releases or rolls back what `enter` began.
    pub(super) fn leave(self, backend: &mut impl Backend, connect_time: Duration) -> Result<()> {
        let in_transaction = self.kind == ScopeKind::Savepoint;
        let grace = grace(&self.limits, in_transaction, connect_time);
        let outcome = backend.finish(self.early_end, StopLimits { grace, in_transaction });
        let was_cut_short = self.early_end == EarlyEnd::Cancel && !self.at_end;
        let limit = self.limits.timeout.or(was_cut_short.then_some(grace));
        let mut execute = |sql| backend.execute_internal(sql, limit.map(|limit| limit.max(grace)));
        let left = match (self.kind, matches!(outcome, Ok(Outcome::Succeeded))) {
            (ScopeKind::None, _) => Ok(()),
            (ScopeKind::Transaction, true) => execute("COMMIT"),
            (ScopeKind::Transaction, false) => execute("ROLLBACK"),
            (ScopeKind::Savepoint, true) => backend.queue("RELEASE rowstream"),
            (ScopeKind::Savepoint, false) => execute("ROLLBACK TO rowstream; RELEASE rowstream"),
        };
        outcome.and(left)
    }
}
