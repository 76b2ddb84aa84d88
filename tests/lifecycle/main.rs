//! A cursor stops cheaply and fails honestly.

#![cfg(all(feature = "sqlite", feature = "postgres", feature = "mysql"))]
#![allow(
    clippy::needless_borrows_for_generic_args,
    reason = "a loan is another kind of connection"
)]

#[macro_use]
#[path = "../support/mod.rs"]
mod support;
#[macro_use]
mod connections;

mod causes;
mod escapes;
mod faults;
mod fetching;
mod mysql_only;
mod mysql_protocol;
mod options;
mod postgres_only;
mod postgres_prepared;
#[cfg(feature = "tls")]
mod postgres_tls;
mod stopping;
mod timeouts;
#[cfg(feature = "tracing")]
mod trace;
mod writing;

use rowstream::{Connection, Error, Query, Result, Row};
use support::{Engine, TestDb};

/// More rows than any test could read: a cursor that drains them hangs its test.
const ENDLESS: u64 = 1_000_000_000_000;

fn int(row: &Row<'_>) -> Result<i64> {
    row.get(0)
}

fn read(query: &Query, conn: impl Connection) -> Result<Vec<i64>> {
    query.iter(conn, int)?.collect()
}

#[track_caller]
fn one(conn: impl Connection, sql: &str) -> i64 {
    read(&Query::new(sql), conn).unwrap()[0]
}

#[track_caller]
fn failure(query: &Query, conn: impl Connection) -> Error {
    read(query, conn).expect_err("the query must fail")
}

/// Reads the first ten numbers of a series, and drops the cursor.
#[track_caller]
fn take_ten(query: &Query, conn: impl Connection) {
    let ten = query.iter(conn, int).unwrap().take(10).collect::<Result<Vec<_>>>();
    assert_eq!(ten.unwrap(), up_to(10));
}

fn up_to(last: i64) -> Vec<i64> {
    (1..=last).collect()
}

/// A series whose rows are wide, so that few of them lie in the sockets when it is stopped.
fn wide(db: &TestDb, rows: u64) -> Query {
    let padding = db.pick("0", "repeat('x', 2000)", "repeat('x', 2000)");
    Query::new(format!("SELECT n, {padding} FROM ({}) s", db.series(rows)))
}

fn endless(db: &TestDb) -> Query {
    wide(db, ENDLESS)
}

/// A query that works for hours before its first row.
fn stuck(db: &TestDb) -> Query {
    match db.engine() {
        Engine::Sqlite => Query::new(format!("SELECT count(*) FROM ({}) s", db.series(ENDLESS))),
        Engine::Postgres => Query::new("SELECT 1 FROM pg_sleep(10000)"),
        Engine::Mysql => Query::new("SELECT SLEEP(10000)"),
    }
}

/// Lets the query be stopped on any kind of connection: MySQL's own need a second one.
fn stoppable(db: &TestDb, query: Query) -> Query {
    if db.engine() == Engine::Mysql { query.stop_via(&db.database()) } else { query }
}

fn wait_until_idle(db: &TestDb) {
    if db.engine() != Engine::Sqlite {
        support::eventually(|| db.busy_sessions() == 0);
    }
}
