//! A session that has a connection only while a statement runs.

use super::pool::Lease;
use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::driver::options::{Options, Patience};
use crate::driver::session::{Session, SessionExt};
use crate::error::{Error, Result, Warning};
use crate::params::Params;
use crate::source::{RowSource, Shortcuts, Source};
use crate::sql::{Engine, Escapes, Kind, Statement};
use crate::value::{Value, ValueKind};

/// A pool or a transaction.
pub(super) trait Lender {
    /// Whether it can replace a lost connection.
    const RECONNECTS: bool;

    fn engine(&self) -> Engine;

    /// Refuses a statement that makes no sense here.
    fn admit(&self, kind: Kind) -> Result<()>;

    /// Refuses a statement that may not run between the rows of an open result.
    fn admit_between(&self, kind: Kind, lease: &mut Lease) -> Result<()>;

    fn lend(&mut self, patience: &Patience) -> Result<Lease>;

    /// `failed` says whether the statement ended in an error.
    fn take_back(&mut self, lease: Lease, failed: bool) -> Result<()>;
}

pub(super) struct LentSession<L: Lender> {
    lender: L,
    lease: Option<Lease>,
    failed: bool,
    last: Outcome,
}

/// What stays readable of a statement once its connection is back.
#[derive(Default)]
struct Outcome {
    columns: Columns,
    warnings: Vec<Warning>,
    changed: u64,
    fetches: u64,
}

impl<L: Lender> LentSession<L> {
    pub(super) fn new(lender: L) -> Self {
        Self { lender, lease: None, failed: false, last: Outcome::default() }
    }

    fn lease(&mut self, patience: &Patience) -> Result<&mut Lease> {
        let lease = match self.lease.take() {
            Some(lease) => lease,
            None => self.lender.lend(patience)?,
        };
        Ok(self.lease.insert(lease))
    }
}

impl<L: Lender> RowSource for LentSession<L> {
    fn columns(&self) -> &Columns {
        self.lease.as_ref().map_or(&self.last.columns, |link| link.columns())
    }

    fn advance(&mut self) -> Result<bool> {
        let Some(link) = &mut self.lease else { return Ok(false) };
        // Passing the result on whole would copy it just after its bytes were stored, which stalls.
        let has_row = link.advance().inspect_err(|_| self.failed = true)?;
        Ok(has_row)
    }

    fn value(&self, column: usize) -> Result<Value<'_>> {
        self.value_as(column, ValueKind::Any)
    }

    fn close(&mut self) -> Result<()> {
        let Some(mut link) = self.lease.take() else { return Ok(()) };
        let closed = link.close();
        self.last = Outcome {
            columns: link.columns().clone(),
            warnings: link.warnings().to_vec(),
            changed: link.changed(),
            fetches: link.fetches(),
        };
        let failed = std::mem::take(&mut self.failed) || closed.is_err();
        closed.and(self.lender.take_back(link, failed))
    }
}

impl<L: Lender> Source for LentSession<L> {
    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        self.lease.as_ref()?.shortcuts()
    }

    fn value_as(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>> {
        match &self.lease {
            Some(link) => link.value_as(column, wanted),
            None => Ok(Value::Null),
        }
    }

    fn raw(&self, column: usize) -> Option<&[u8]> {
        self.lease.as_ref()?.raw(column)
    }

    fn warnings(&self) -> &[Warning] {
        self.lease.as_ref().map_or(&self.last.warnings, |link| link.warnings())
    }

    fn fetches(&self) -> u64 {
        self.lease.as_ref().map_or(self.last.fetches, |link| link.fetches())
    }

    fn stop_on(&mut self, token: &CancelToken) {
        if let Some(link) = &mut self.lease {
            link.stop_on(token);
        }
    }

    fn execute_between(&mut self, sql: &str, params: &Params) -> Result<u64> {
        let link = self.lease.as_mut().ok_or_else(|| Error::usage("the cursor has ended"))?;
        let kind = link.kind_of(sql)?;
        self.lender.admit_between(kind, link)?;
        link.execute_between(sql, params).inspect_err(|_| self.failed = true)
    }
}

impl<L: Lender> Session for LentSession<L> {
    fn engine(&self) -> Engine {
        self.lender.engine()
    }

    fn escapes(&mut self, patience: &Patience) -> Result<Escapes> {
        self.lease(patience)?.escapes(patience)
    }

    fn start(&mut self, statement: &Statement<'_>, options: &Options) -> Result<()> {
        self.lender.admit(statement.kind)?;
        let started = self.lease(&options.patience)?.start(statement, options);
        started.inspect_err(|_| self.failed = true)
    }

    fn changed(&self) -> u64 {
        self.last.changed
    }

    fn can_reconnect(&self) -> bool {
        L::RECONNECTS
    }

    fn copy_in(&mut self, sql: &str, data: &[u8]) -> Result<u64> {
        let copied = self.lease(&Patience::default())?.copy_in(sql, data);
        self.failed = copied.is_err();
        let closed = self.close();
        copied.and_then(|rows| closed.map(|()| rows))
    }
}

impl<L: Lender> Drop for LentSession<L> {
    fn drop(&mut self) {
        let _ = self.close();
    }
}
