use anyhow::{Context, Result};
use mysql::prelude::Queryable;
use mysql::{Conn, Row};
use rust_decimal::Decimal;

use crate::common::*;

pub fn connect(task: &Task) -> Result<Conn> {
    Ok(Conn::new(task.url.as_str())?)
}

// `take` moves a value's buffer into the `String`, where `get` would copy it.
fn employee(row: mysql::Result<Row>) -> Result<Employee> {
    let mut row = row?;
    Ok(employee!(index => row.take(index).context("a column is missing")?))
}

fn line_item(row: mysql::Result<Row>) -> Result<LineItem> {
    let mut row = row?;
    Ok(line_item!(Decimal, index => row.take(index).context("a column is missing")?))
}

pub fn run(task: &Task) -> Result<Tally> {
    let mut conn = connect(task)?;
    Tally::time(|tally| match task.work.as_str() {
        "employees" => tally.read(conn.exec_iter(EMPLOYEES, ())?.map(employee)),
        "lineitem" => tally.read(conn.exec_iter(LINE_ITEMS, ())?.map(line_item)),
        "blobs" => {
            tally.read(conn.exec_iter(BLOBS, ())?.map(|row| row.map(mysql::from_row::<Blob>)))
        }
        "lookups" => tally.read(task.ids()?.map(|id| {
            employee(conn.exec_first(LOOKUP, (id,)).transpose().context("a row is missing")?)
        })),
        "tuned-lookups" => {
            let lookup = conn.prep(LOOKUP)?;
            tally.read(task.ids()?.map(|id| {
                employee(conn.exec_first(&lookup, (id,)).transpose().context("a row is missing")?)
            }))
        }
        "drop" => {
            tally.read(conn.exec_iter(EMPLOYEES, ())?.map(employee).take(ROWS_BEFORE_DROP))?;
            Ok(conn.query_drop(NEXT_QUERY)?)
        }
        // MariaDB runs the query, and discards the rows before it would encode them.
        "limit" => Ok(conn.query_drop(format!("ANALYZE {EMPLOYEES}"))?),
        _ => task.unknown(),
    })
}

pub fn insert(conn: &mut Conn, chunk: &[Employee]) -> Result<()> {
    let mut transaction = conn.start_transaction(Default::default())?;
    let insert = transaction.prep("INSERT INTO copies VALUES (?, ?, ?, ?, ?)")?;
    for Employee { id, first_name, last_name, salary, dept } in chunk {
        transaction.exec_drop(&insert, (id, first_name, last_name, salary, dept))?;
    }
    Ok(transaction.commit()?)
}
