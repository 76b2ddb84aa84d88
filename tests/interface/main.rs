//! The public interface as callers write it. A release that needs a change here breaks them.

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod calls;
#[cfg(feature = "full")]
mod programs;
mod signatures;
mod traits;

use rowstream::{Result, Row};
use support::TestDb;

#[derive(Debug, PartialEq, serde::Deserialize, serde::Serialize)]
struct Employee {
    id: i64,
    name: String,
}

fn create_staff(db: &TestDb) {
    db.run("CREATE TABLE staff (id INT PRIMARY KEY, name VARCHAR(9), dept INT, salary INT)");
    db.run(
        "INSERT INTO staff VALUES (1, 'Ada', 1, 950), (2, 'Bo', 2, 990), (3, 'Cy', 7, 800), \
         (4, 'Di', 1, 950), (5, 'Ed', 2, 900)",
    );
}

const IDS: &str = "SELECT id FROM staff ORDER BY id";

fn id(row: &Row<'_>) -> Result<i64> {
    row.get("id")
}

#[track_caller]
fn all<T>(rows: Result<impl Iterator<Item = Result<T>>>) -> Vec<T> {
    rows.unwrap().collect::<Result<_>>().unwrap()
}
