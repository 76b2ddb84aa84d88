//! Values in and out: each database's types, their conversions to Rust's, and parameters.

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod allocations;
mod cases;
mod conversions;
#[cfg(feature = "full")]
mod crates;
mod decoders;
mod deserialize;
mod drivers;
mod lists;
mod literals;
mod matrix;
mod parameters;
mod record;
mod settings;
mod stored;
mod text;

use std::fmt::Debug;

use rowstream::{Database, ErrorKind, IntoParams, Params, Result, Row, execute, query_iter};
use support::TestDb;

/// Maps the only row of a query.
#[track_caller]
fn one<T>(
    db: &Database,
    sql: &str,
    params: impl IntoParams,
    mapper: impl FnMut(&Row<'_>) -> Result<T>,
) -> Result<T> {
    let mut rows: Vec<_> = query_iter(db, sql, params, mapper)?.collect();
    assert_eq!(rows.len(), 1, "{sql}");
    rows.remove(0)
}

/// Asserts a failed conversion whose message has all these parts.
#[track_caller]
fn assert_refused(result: Result<impl Debug>, parts: &[&str]) {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Conversion, "{error}");
    for part in parts {
        assert!(error.to_string().contains(part), "{part:?} is not in: {error}");
    }
}

/// Asserts that the database plans to look the parameters up in this index.
#[track_caller]
fn assert_plan_uses(db: &TestDb, sql: &str, params: Params, index: &str) {
    let pool = db.database();
    let mut transaction = pool.transaction().unwrap();
    if db.engine() == support::Engine::Postgres {
        // The question is whether it can, not whether it pays on a small table.
        execute(&mut transaction, "SET LOCAL enable_seqscan = off", ()).unwrap();
    }
    if db.is_oracle_mysql() {
        // MySQL 9 would describe the plan in other words.
        execute(&mut transaction, "SET explain_json_format_version = 1", ()).unwrap();
    }
    let explain = db.pick("EXPLAIN QUERY PLAN", "EXPLAIN", "EXPLAIN FORMAT=JSON");
    let line = |row: &Row<'_>| row.get::<String>(row.columns().len() - 1);
    let lines = query_iter(&mut transaction, format!("{explain} {sql}"), params, line).unwrap();
    let plan = lines.collect::<Result<String>>().unwrap();
    let lookup = db.pick("SEARCH t USING", "Index Cond", "\"ref\": [");
    let named = db.pick(index.into(), index.into(), format!("\"key\": \"{index}\""));
    assert!(plan.contains(lookup) && plan.contains(&named), "{sql}: {plan:.2000}");
}
