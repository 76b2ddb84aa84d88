//! The calls into the `mysql` crate, for any of its connections and transactions.

use std::mem;
use std::ops::DerefMut;

use mysql::prelude::{FromRow, Queryable};
use mysql::{Binary, Conn, Params, PooledConn, QueryResult, Statement, Text, Transaction};
use ouroboros::self_referencing;

use crate::driver::net::lost;
use crate::error::{Error, ErrorKind, Result};

type Rows<'c, Protocol> = QueryResult<'c, 'c, 'c, Protocol>;
pub(super) type BoxHandle<'a> = Box<dyn Handle + Send + 'a>;

/// The part of `Queryable` that is needed, in a form that can be boxed.
pub(super) trait Handle {
    fn prepare(&mut self, sql: &str) -> mysql::Result<Statement>;
    fn unprepare(&mut self, statement: Statement) -> mysql::Result<()>;
    fn send(&mut self, statement: &Statement, values: Params) -> mysql::Result<Rows<'_, Binary>>;
    fn send_text(&mut self, sql: &str) -> mysql::Result<Rows<'_, Text>>;
    fn warning_count(&self) -> u16;

    /// The version in the server's greeting, which a transaction does not give out.
    fn version(&self) -> Option<(u16, u16, u16)>;

    /// Tells a connection that its socket has been shut, which only a pooled one must know.
    fn on_abort(&mut self) {}
}

impl dyn Handle + Send + '_ {
    /// Runs statements of the crate's own, and returns their rows. Unlike the driver's
    /// `query_drop`, it reports an error in any of them.
    pub(super) fn query_internal<T: FromRow>(&mut self, sql: &str) -> Result<Vec<T>> {
        let odd = |_| Error::new(ErrorKind::Sql, format!("the server's answer to {sql} is odd"));
        let (mut results, mut rows) = (self.send_text(sql)?, Vec::new());
        while let Some(set) = results.iter() {
            for row in set {
                rows.push(T::from_row_opt(row?).map_err(odd)?);
            }
        }
        Ok(rows)
    }

    pub(super) fn execute_internal(&mut self, sql: &str) -> Result<()> {
        self.query_internal::<mysql::Row>(sql).map(drop)
    }
}

/// A reference to a handle, or a pool's guard of one.
pub(super) struct Guard<G>(pub(super) G);

macro_rules! queryable {
    ($warnings:path) => {
        fn prepare(&mut self, sql: &str) -> mysql::Result<Statement> {
            self.prep(sql)
        }

        fn unprepare(&mut self, statement: Statement) -> mysql::Result<()> {
            self.close(statement)
        }

        fn send(&mut self, sql: &Statement, values: Params) -> mysql::Result<Rows<'_, Binary>> {
            self.exec_iter(sql, values)
        }

        fn send_text(&mut self, sql: &str) -> mysql::Result<Rows<'_, Text>> {
            self.query_iter(sql)
        }

        fn warning_count(&self) -> u16 {
            $warnings(self)
        }
    };
}

impl Handle for Conn {
    queryable!(Conn::warnings);

    fn version(&self) -> Option<(u16, u16, u16)> {
        Some(self.server_version())
    }
}

impl Handle for PooledConn {
    queryable!(Conn::warnings);

    fn version(&self) -> Option<(u16, u16, u16)> {
        Some(self.server_version())
    }

    // When its reset fails, the driver's pool drops a connection without waking those who wait
    // for one. Given back as it is, the connection wakes one, fails the ping, and is replaced.
    fn on_abort(&mut self) {
        self.reset_connection(false);
    }
}

impl Handle for Transaction<'_> {
    queryable!(Transaction::warnings);

    fn version(&self) -> Option<(u16, u16, u16)> {
        None
    }
}

impl<G: DerefMut<Target: Handle>> Handle for Guard<G> {
    fn prepare(&mut self, sql: &str) -> mysql::Result<Statement> {
        self.0.prepare(sql)
    }

    fn unprepare(&mut self, statement: Statement) -> mysql::Result<()> {
        self.0.unprepare(statement)
    }

    fn send(&mut self, statement: &Statement, values: Params) -> mysql::Result<Rows<'_, Binary>> {
        self.0.send(statement, values)
    }

    fn send_text(&mut self, sql: &str) -> mysql::Result<Rows<'_, Text>> {
        self.0.send_text(sql)
    }

    fn warning_count(&self) -> u16 {
        self.0.warning_count()
    }

    fn version(&self) -> Option<(u16, u16, u16)> {
        self.0.version()
    }
}

/// What is sent to the server.
pub(super) enum Request<'s> {
    Prepared(mysql::Statement, mysql::Params),
    Text(&'s str),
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

    pub(super) fn with_columns<T>(&self, read: impl FnOnce(&[mysql::Column]) -> T) -> T {
        either!(self, rows => read(rows.columns().as_ref()))
    }

    pub(super) fn affected_rows(&self) -> u64 {
        either!(self, rows => rows.affected_rows())
    }

    /// Whether any count in the server's summary of a write is above zero.
    pub(super) fn counted_anything(&self) -> bool {
        either!(self, rows => rows.info_ref().iter().any(|byte| matches!(byte, b'1'..=b'9')))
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
    pub(super) fn send(&mut self, request: Request<'_>) -> Result<()> {
        self.handle()?;
        let Self::Idle(handle) = mem::take(self) else { return Ok(()) };
        let sent = Reading::try_new_or_recover(handle, |handle| match request {
            Request::Prepared(statement, values) => {
                handle.send(&statement, values).map(Results::Binary)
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

    /// The connection, after dropping any result.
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
