//! The calls into the `mysql` crate, for any of its connections and transactions.

use std::mem;
use std::ops::DerefMut;

use mysql::prelude::Queryable;
use mysql::{Binary, Params, QueryResult, Statement, Text};
use ouroboros::self_referencing;

use crate::driver::mysql::backend::{Request, ResultSetInfo};
use crate::driver::net::lost;
use crate::error::Result;

type Rows<'c, Protocol> = QueryResult<'c, 'c, 'c, Protocol>;
pub(super) type BoxHandle<'a> = Box<dyn Handle + Send + 'a>;

/// The part of `Queryable` that is needed, in a form that can be boxed.
pub(super) trait Handle {
    fn prepare(&mut self, sql: &str) -> mysql::Result<Statement>;
    fn unprepare(&mut self, statement: Statement) -> mysql::Result<()>;
    fn send(&mut self, statement: &Statement, values: Params) -> mysql::Result<Rows<'_, Binary>>;
    fn send_text(&mut self, sql: &str) -> mysql::Result<Rows<'_, Text>>;
    fn warning_count(&self) -> u16;
    fn on_abort(&mut self);
}

/// A pointer to one of the driver's connection types, with the calls that `Queryable` lacks.
pub(super) struct Pointer<P: DerefMut> {
    pub(super) target: P,
    pub(super) warning_count: fn(&P::Target) -> u16,
    /// This is called once the connection's socket has been shut.
    pub(super) on_abort: fn(&mut P::Target),
}

impl<P: DerefMut<Target: Queryable + Sized>> Handle for Pointer<P> {
    fn prepare(&mut self, sql: &str) -> mysql::Result<Statement> {
        self.target.prep(sql)
    }

    fn unprepare(&mut self, statement: Statement) -> mysql::Result<()> {
        self.target.close(statement)
    }

    fn send(&mut self, statement: &Statement, values: Params) -> mysql::Result<Rows<'_, Binary>> {
        self.target.exec_iter(statement, values)
    }

    fn send_text(&mut self, sql: &str) -> mysql::Result<Rows<'_, Text>> {
        self.target.query_iter(sql)
    }

    fn warning_count(&self) -> u16 {
        (self.warning_count)(&self.target)
    }

    fn on_abort(&mut self) {
        (self.on_abort)(&mut self.target);
    }
}

pub(super) enum Results<'c> {
    Binary(Rows<'c, Binary>),
    Text(Rows<'c, Text>),
}

macro_rules! either {
    ($results:expr, $rows:ident => $body:expr) => {
        match $results {
            Results::Binary($rows) => $body,
            Results::Text($rows) => $body,
        }
    };
}

impl Results<'_> {
    /// The next row of the current set. `None` ends the set, and moves to the next.
    #[inline]
    pub(super) fn next_row(&mut self) -> Option<mysql::Result<mysql::Row>> {
        either!(self, rows => rows.next())
    }

    /// Whether a set, or an error in its place, is still to be read.
    pub(super) fn has_set(&mut self) -> bool {
        // Dropping the driver's view of a set would skip its rows.
        either!(self, rows => rows.iter().map(mem::forget).is_some())
    }

    pub(super) fn with_set<T>(&self, read: impl FnOnce(ResultSetInfo<'_>) -> T) -> T {
        either!(self, rows => read(ResultSetInfo {
            columns: rows.columns().as_ref(),
            affected_rows: rows.affected_rows(),
            generated_id: rows.last_insert_id(),
            summary: rows.info_ref(),
        }))
    }
}

#[self_referencing]
pub(super) struct Reading<'a> {
    handle: BoxHandle<'a>,
    #[borrows(mut handle)]
    #[not_covariant]
    results: Results<'this>,
}

/// A connection, alone or together with the result that borrows it.
#[derive(Default)]
pub(super) enum ResultState<'a> {
    Idle(BoxHandle<'a>),
    Reading(Reading<'a>),
    /// The driver panicked while it had the connection.
    #[default]
    Gone,
}

impl<'a> ResultState<'a> {
    pub(super) fn send(&mut self, request: Request<'_, Statement>) -> Result<()> {
        self.handle()?;
        let Self::Idle(handle) = mem::take(self) else { return Ok(()) };
        let sent = Reading::try_new_or_recover(handle, |handle| match request {
            Request::Prepared(statement, values) => {
                handle.send(&statement, values.into()).map(Results::Binary)
            }
            Request::Text(sql) => handle.send_text(sql).map(Results::Text),
        });
        match sent {
            Ok(reading) => *self = Self::Reading(reading),
            Err((error, heads)) => {
                *self = Self::Idle(heads.handle);
                return Err(error.into());
            }
        }
        Ok(())
    }

    /// Calls `read` on the open result, if there is one.
    #[inline]
    pub(super) fn read<T>(&mut self, read: impl FnOnce(&mut Results<'_>) -> T) -> Option<T> {
        match self {
            Self::Reading(reading) => Some(reading.with_results_mut(read)),
            _ => None,
        }
    }

    pub(super) fn with_set<T>(&self, read: impl FnOnce(ResultSetInfo<'_>) -> T) -> T {
        match self {
            Self::Reading(reading) => reading.with_results(|results| results.with_set(read)),
            _ => read(ResultSetInfo::default()),
        }
    }

    /// Drops any open result, and gives the connection.
    pub(super) fn handle(&mut self) -> Result<&mut BoxHandle<'a>> {
        if matches!(self, Self::Reading(_))
            && let Self::Reading(reading) = mem::take(self)
        {
            *self = Self::Idle(reading.into_heads().handle);
        }
        match self {
            Self::Idle(handle) => Ok(handle),
            _ => Err(lost("its driver panicked")),
        }
    }
}
