//! Paging, checkpoints and resuming.

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

#[path = "../values/cases.rs"]
mod cases;
mod changes;
mod function;
mod hazards;
mod keys;
mod keyset;
mod list;
mod order;
mod seeks;
mod tokens;
mod types;

use rowstream::{Connection, Error, Query, Result, Row};

fn id(row: &Row<'_>) -> Result<i64> {
    row.get("id")
}

#[track_caller]
fn ids(query: &Query, conn: impl Connection) -> Vec<i64> {
    query.iter(conn, id).and_then(Iterator::collect).unwrap()
}

/// The error that a query gives at opening.
#[track_caller]
fn refusal(query: &Query, conn: impl Connection) -> Error {
    query.iter(conn, id).map(drop).unwrap_err()
}

fn up_to(last: i64) -> Vec<i64> {
    (1..=last).collect()
}
