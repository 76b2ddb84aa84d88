//! Values in and out: each database's types, and their conversions to Rust's.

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
mod matrix;
mod record;
mod settings;
mod text;

use std::fmt::Debug;

use rowstream::{Database, ErrorKind, IntoParams, Result, Row, query_iter};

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
