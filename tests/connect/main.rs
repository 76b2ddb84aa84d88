//! Connection strings, TLS and logins, beside `psql` and `mysql` themselves.

// Some helpers serve only the tests of TLS.
#![cfg_attr(not(feature = "tls"), allow(dead_code))]

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

#[cfg(feature = "tls")]
mod certificates;
mod clients;
mod frameworks;
mod libpq;
#[cfg(feature = "tls")]
mod logins;
#[cfg(feature = "tls")]
mod modes;
mod urls;

use rowstream::{Connection, Cursor, Database, Result, query_iter};
use support::{TestDb, assert_fails};

/// A cursor over the first column of a query.
fn numbers<C: Connection>(conn: C, sql: impl AsRef<str>) -> Result<Cursor<i64, C::Ownership>> {
    query_iter(conn, sql, (), |row| row.get(0))
}

#[track_caller]
fn all(conn: impl Connection, sql: impl AsRef<str>) -> Vec<i64> {
    numbers(conn, sql).unwrap().collect::<Result<_>>().unwrap()
}

/// The first value of a query, on a new `Database`.
fn ask(url: &str, sql: &str) -> Result<String> {
    query_iter(&Database::open(url)?, sql, (), |row| row.get(0))?.next().expect("a row")
}

/// A query for the session's version of TLS, which is empty in plain text.
fn tls_version_sql(db: &TestDb) -> String {
    let status = db.session_status();
    db.pick(
        String::new(),
        "SELECT coalesce(version, '') FROM pg_stat_ssl WHERE pid = pg_backend_pid()".into(),
        format!("SELECT variable_value FROM {status} WHERE variable_name = 'SSL_VERSION'"),
    )
}
