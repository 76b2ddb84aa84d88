//! The provider in one process, and on a cluster of real processes.

#[macro_use]
#[path = "../../../tests/support/mod.rs"]
mod support;

mod cluster;
mod faults;
mod filters;
mod processes;
mod programs;
mod reading;
mod writing;

use std::sync::LazyLock;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::error::Result;
use datafusion::prelude::{SessionConfig, SessionContext};
use rowstream_datafusion::{Source, Table};
use support::TestDb;
use tokio::runtime::Runtime;

/// The harness's own connections cannot be used inside a runtime, so the tests stay outside.
static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

fn source(db: &TestDb) -> Source {
    Source::new("db", db.database())
}

fn local() -> SessionContext {
    SessionContext::new_with_config(SessionConfig::new().with_target_partitions(4))
}

#[track_caller]
fn register(context: &SessionContext, name: &str, table: Table) {
    context.register_table(name, RUNTIME.block_on(table.provider()).unwrap()).unwrap();
}

/// Creates `t` with `id` = 1..=`rows`, and `n`, which is the last digit of that.
fn create_numbers(db: &TestDb, rows: u64) {
    db.run(format!(
        "CREATE TABLE t (id {} PRIMARY KEY, n INTEGER); INSERT INTO t SELECT n, n % 10 FROM ({}) s",
        db.pick("INTEGER", "BIGINT", "BIGINT"),
        db.series(rows)
    ));
}

/// Each row as its values with commas between.
fn lines(batches: &[RecordBatch]) -> Vec<String> {
    let (options, mut lines) = (FormatOptions::new().with_null("NULL"), Vec::new());
    for batch in batches {
        let columns =
            batch.columns().iter().map(|it| ArrayFormatter::try_new(it, &options).unwrap());
        let columns = Vec::from_iter(columns);
        let line =
            |row| Vec::from_iter(columns.iter().map(|it| it.value(row).to_string())).join(",");
        lines.extend((0..batch.num_rows()).map(line));
    }
    lines
}

fn try_rows(context: &SessionContext, sql: &str) -> Result<Vec<String>> {
    Ok(lines(&RUNTIME.block_on(async { context.sql(sql).await?.collect().await })?))
}

#[track_caller]
fn rows(context: &SessionContext, sql: &str) -> Vec<String> {
    try_rows(context, sql).expect(sql)
}

/// The database's own answer, in the form of `rows`.
#[track_caller]
fn own_rows(db: &TestDb, sql: &str) -> Vec<String> {
    let text = |value: Option<String>| value.unwrap_or("NULL".into());
    let line = |row: Vec<_>| Vec::from_iter(row.into_iter().map(text)).join(",");
    db.texts(sql).into_iter().map(line).collect()
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T>, text: &str) {
    let Err(error) = outcome else { panic!("expected an error with {text:?}") };
    assert!(error.to_string().contains(text), "{error}");
}

/// Queries that DataFusion and the databases answer alike, over the table of `create_numbers`.
const QUERIES: [&str; 18] = [
    "SELECT count(*) FROM t",
    "SELECT n, count(*), sum(id) FROM t WHERE id > 17 GROUP BY n ORDER BY n",
    "SELECT id FROM t WHERE n = 3 AND id % 7 = 0 ORDER BY id",
    "SELECT id, n FROM t ORDER BY id DESC LIMIT 3",
    "SELECT count(*) FROM (SELECT n FROM t WHERE n > 4 LIMIT 25) s",
    "SELECT count(*), sum(a.id) FROM t a JOIN t b ON a.n = b.id",
    "SELECT count(*) FROM (SELECT id FROM t UNION ALL SELECT n FROM t WHERE id < 0 UNION ALL SELECT n FROM t) s",
    "SELECT count(*) FROM t WHERE id > (SELECT max(n) FROM t)",
    // Joins without an equality, which must see all of one side to judge a row of the other.
    "SELECT count(*) FROM t WHERE EXISTS (SELECT 1 FROM t)",
    "SELECT id FROM t a WHERE id < 30 AND EXISTS (SELECT 1 FROM t b WHERE b.n > a.id) ORDER BY id",
    "SELECT count(*) FROM t a WHERE id < 30 AND NOT EXISTS (SELECT 1 FROM t b WHERE b.id < a.n)",
    "SELECT count(*) FROM t a WHERE id < 30 AND (n = 1 OR EXISTS (SELECT 1 FROM t b WHERE b.id < a.n))",
    "SELECT a.n, count(*), count(b.id) FROM t a LEFT JOIN t b ON b.id < a.n WHERE a.id < 30 GROUP BY a.n ORDER BY 1",
    "SELECT a.id, b.id FROM t a LEFT JOIN t b ON b.id = a.n OR b.id = -a.n WHERE a.id < 12 ORDER BY 1",
    "SELECT count(*) FROM t WHERE id NOT IN (SELECT n FROM t)",
    // Unions whose branches have different operators.
    "SELECT count(*), sum(id) FROM (SELECT 0 AS id UNION ALL SELECT id FROM t) s",
    "SELECT id FROM t WHERE id < 4 UNION ALL SELECT max(n) FROM t UNION ALL SELECT 0 ORDER BY 1",
    "SELECT n FROM t UNION SELECT 77 ORDER BY 1",
];

/// A query of one row whose first value takes ten minutes.
fn endless(db: &TestDb) -> &'static str {
    db.pick("", "SELECT 1::bigint AS n FROM pg_sleep(600)", "SELECT SLEEP(600) AS n FROM t")
}
