//! Prefetch, partitions, streams, and users' threads and pools.
#![cfg(feature = "full")]

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod arrow;
mod examples;
mod http;
mod load;
mod options;
mod parallel;
mod partitions;
mod pools;
mod prefetch;
mod stream;

use std::fmt::Debug;
use std::thread;
use std::time::{Duration, Instant};

use rowstream::{Database, Error, Query, Result, Row, query_iter};
use support::{Employee, Engine, TestDb, eventually};

fn int(row: &Row<'_>) -> Result<i64> {
    row.get(0)
}

fn checksum(row: &Row<'_>) -> Result<u64> {
    row.deserialize::<Employee>().map(|employee| employee.checksum())
}

fn employees() -> Query {
    Query::new("SELECT * FROM employees")
}

#[track_caller]
fn all<T>(items: impl Iterator<Item = Result<T>>) -> Vec<T> {
    items.collect::<Result<_>>().unwrap()
}

#[track_caller]
fn sorted(items: impl Iterator<Item = Result<i64>>) -> Vec<i64> {
    let mut items = all(items);
    items.sort_unstable();
    items
}

fn up_to(last: i64) -> Vec<i64> {
    (1..=last).collect()
}

#[track_caller]
fn assert_says<T: Debug>(result: Result<T>, words: &str) -> Error {
    let error = result.unwrap_err();
    assert!(error.to_string().contains(words), "expected {words:?} in: {error}");
    error
}

fn pool(db: &TestDb, connections: usize) -> Database {
    Database::builder(db.url()).max_connections(connections).open().unwrap()
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

/// A condition that keeps the database busy for minutes if `when` holds, and is true otherwise.
fn stall(db: &TestDb, when: &str) -> String {
    let wait = db.pick(
        "(WITH RECURSIVE forever(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM forever) \
         SELECT count(*) FROM forever) > 0",
        "pg_sleep(280) IS NULL",
        "SLEEP(280)",
    );
    format!("CASE WHEN {when} THEN {wait} ELSE TRUE END")
}

/// The rows 1 to 6,000, and then silence. The servers hold the last of them in their buffers.
fn stalling(db: &TestDb) -> Query {
    Query::new(format!("SELECT n FROM ({}) s WHERE {}", db.series(9_000), stall(db, "n > 6000")))
}

/// An expression that fails if `when` holds, and is 0 otherwise. It needs a column `n` above 1.
fn failure(db: &TestDb, when: &str) -> String {
    let fault =
        db.pick("abs(n - n - 9223372036854775807 - 1)", "1 / (n - n)", "n * 9223372036854775807");
    format!("CASE WHEN {when} THEN {fault} ELSE 0 END")
}

/// The rows 1 to 4,999, and then an error.
fn failing(db: &TestDb) -> Query {
    Query::new(format!("SELECT n + {} AS n FROM ({}) s", failure(db, "n = 5000"), db.series(9_000)))
}

/// Gives a reader the time to run into a [`stall`], and then checks that `stop` does not wait for it.
#[track_caller]
fn assert_stops(stop: impl FnOnce()) {
    thread::sleep(Duration::from_millis(150));
    let start = Instant::now();
    stop();
    assert!(start.elapsed() < Duration::from_secs(60), "it waited for the query");
}

/// Checks that the server is idle, and that each of the pool's connections is free and works.
#[track_caller]
fn assert_all_free(db: &TestDb, database: &Database) {
    let open = |_| query_iter(database, "SELECT 7", (), int).unwrap();
    let cursors: Vec<_> = (0..database.max_connections()).map(open).collect();
    cursors.into_iter().for_each(|cursor| assert_eq!(all(cursor), [7]));
    assert_idle(db);
}

#[track_caller]
fn assert_idle(db: &TestDb) {
    eventually(|| db.engine() == Engine::Sqlite || db.busy_sessions() == 0);
}

/// Waits until a count has stopped growing, and returns it.
fn settled(count: impl Fn() -> u64) -> u64 {
    let mut last = 0;
    eventually(|| {
        thread::sleep(Duration::from_millis(150));
        let now = count();
        std::mem::replace(&mut last, now) == now && now > 0
    });
    last
}

/// The numbers `n` from 1 to `rows`, each beside a text of `bytes`.
fn wide(db: &TestDb, rows: u64, bytes: u64) -> Query {
    let repeat = format!("repeat('x', {bytes})");
    let text = db.pick(&format!("hex(zeroblob({bytes} / 2))"), &repeat, &repeat).clone();
    Query::new(format!("SELECT n, {text} AS text FROM ({}) s", db.series(rows)))
}
