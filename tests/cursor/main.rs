//! The cursor, and every kind of connection under it.

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod connections;
mod errors;
mod everyday;
mod groups;
mod lookahead;
mod pool;
mod release;
mod scale;
mod scripts;
mod sessions;
mod sources;
mod transactions;

use rowstream::{Connection, Cursor, Result, query_iter};
use support::assert_fails;

/// A cursor over the first column of a query.
fn numbers<C: Connection>(conn: C, sql: impl AsRef<str>) -> Result<Cursor<i64, C::Ownership>> {
    query_iter(conn, sql, (), |row| row.get(0))
}

#[track_caller]
fn all(conn: impl Connection, sql: impl AsRef<str>) -> Vec<i64> {
    numbers(conn, sql).unwrap().collect::<Result<_>>().unwrap()
}
