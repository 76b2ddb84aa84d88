//! Batch jobs.
#![cfg(feature = "full")]

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod examples;
mod files;
mod fitting;
mod history;
mod kill;
mod layouts;
mod lock;
mod memory;
mod partitions;
mod retries;
mod rules;
mod skips;
mod statements;
mod steps;
mod stored;
mod tables;
mod threads;
mod trace;

use std::fmt::Debug;
use std::time::Duration;

use rowstream::batch::{Counts, Items, Job, Step, Table};
use rowstream::{Database, Error, ErrorKind, Query, Result, asc};
use support::TestDb;

/// Creates `source` with `n` = 1..=`rows`, and an empty `target`, which has no key that would
/// refuse a row that is written twice.
fn setup(db: &TestDb, rows: u64) -> Database {
    db.run(format!(
        "CREATE TABLE source (n BIGINT PRIMARY KEY);
         INSERT INTO source {};
         CREATE TABLE target (n BIGINT NOT NULL)",
        db.series(rows)
    ));
    db.database()
}

fn job<'a>() -> Job<'a> {
    Job::new("test").retries(5, Duration::from_millis(1))
}

fn source() -> Query {
    Query::new("SELECT n FROM source").keyset([asc("n")])
}

fn target() -> Table {
    Table::new("target", ["n"])
}

fn read<'a>(step: Step<'a>, query: Query, db: &'a Database) -> Items<'a, (i64,)> {
    step.read(move |from| query.clone().resume(from).iter(db, |row| Ok((row.get(0)?,))))
}

/// The items of `source`, in chunks of ten.
fn numbers<'a>(step: Step<'a>, db: &'a Database) -> Items<'a, (i64,)> {
    read(step.chunk_size(10), source(), db)
}

/// A processor that fails the step, as a full disk would, when it comes to `last`.
fn failing_at(last: i64) -> impl Fn((i64,)) -> Result<Option<(i64,)>> {
    move |(n,)| if n == last { Err(Error::new(ErrorKind::Io, "planned")) } else { Ok(Some((n,))) }
}

/// Copies `source` to `target`, but fails at the number `last`.
fn copy(job: &Job<'_>, db: &Database, last: i64) -> Result<Counts> {
    job.run(db, |run| numbers(run.step("copy"), db).process(failing_at(last)).write(target()))
}

const NEVER: i64 = -1;

#[track_caller]
fn assert_target(db: &TestDb, expected: impl IntoIterator<Item = i64>) {
    assert_eq!(db.ints("SELECT n FROM target ORDER BY n"), Vec::from_iter(expected));
}

#[track_caller]
fn assert_fails(outcome: Result<impl Debug>, kind: ErrorKind, text: &str) {
    let error = outcome.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(text), "{error:?}");
}

/// Read, written, filtered and skipped.
fn four(counts: Counts) -> [u64; 4] {
    [counts.read, counts.written, counts.filtered, counts.skipped]
}
