//! One face for the driver's connections and transactions, however they are held.

use std::ops::DerefMut;

use mysql::prelude::{FromRow, Queryable};
use mysql::{Binary, Conn, Params, PooledConn, QueryResult, Statement, Text, Transaction};

use crate::error::{Error, ErrorKind, Result};

pub(super) type Rows<'c, Protocol> = QueryResult<'c, 'c, 'c, Protocol>;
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

    /// Called once the socket has been shut.
    fn on_severed(&mut self) {}
}

impl dyn Handle + Send + '_ {
    /// Runs statements of the crate's own, and returns their rows. Unlike the driver's
    /// `query_drop`, it reports an error in any of them.
    pub(super) fn ask<T: FromRow>(&mut self, sql: &str) -> Result<Vec<T>> {
        let odd = |_| Error::new(ErrorKind::Sql, format!("the server's answer to {sql} is odd"));
        let (mut results, mut rows) = (self.send_text(sql)?, Vec::new());
        while let Some(set) = results.iter() {
            for row in set {
                rows.push(T::from_row_opt(row?).map_err(odd)?);
            }
        }
        Ok(rows)
    }

    pub(super) fn tell(&mut self, sql: &str) -> Result<()> {
        self.ask::<mysql::Row>(sql).map(drop)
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
    fn on_severed(&mut self) {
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
