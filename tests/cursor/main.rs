//! The cursor, and every kind of connection under it.

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod connections;
mod errors;
mod lookahead;
mod pool;
mod release;
mod scale;
#[cfg(feature = "tls")]
mod tls;
mod transactions;
mod urls;

use rowstream::{Connection, Cursor, Error, ErrorKind, Result, query_iter};

/// A cursor over the first column of a query.
fn numbers<C: Connection>(conn: C, sql: impl AsRef<str>) -> Result<Cursor<i64, C::Ownership>> {
    query_iter(conn, sql, (), |row| row.get(0))
}

#[track_caller]
fn all(conn: impl Connection, sql: impl AsRef<str>) -> Vec<i64> {
    numbers(conn, sql).unwrap().collect::<Result<_>>().unwrap()
}

/// Asserts an error of this kind whose message has all these parts.
#[track_caller]
fn assert_fails<T>(result: Result<T>, kind: ErrorKind, parts: &[&str]) -> Error {
    let Err(error) = result else { panic!("expected an error of the kind {kind:?}") };
    assert_eq!(error.kind(), kind, "{error}");
    for part in parts {
        assert!(error.to_string().contains(part), "{part:?} is not in: {error}");
    }
    error
}
