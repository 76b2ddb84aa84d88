use anyhow::Result;
use rusqlite::types::{FromSql, FromSqlError, FromSqlResult, ValueRef};
use rusqlite::{Connection, Row};

use crate::common::*;

impl FromSql for TextDecimal {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        value.as_str()?.parse().map(Self).map_err(FromSqlError::other)
    }
}

pub fn connect(task: &Task) -> Result<Connection> {
    Ok(Connection::open(task.sqlite_path())?)
}

fn employee(row: &Row<'_>) -> rusqlite::Result<Employee> {
    Ok(employee!(index => row.get(index)?))
}

pub fn run(task: &Task) -> Result<Tally> {
    let conn = connect(task)?;
    Tally::time(|tally| match task.work.as_str() {
        "employees" => tally.read(conn.prepare(EMPLOYEES)?.query_map([], employee)?),
        "by-name" => {
            let by_name = |row: &Row<'_>| Ok(employee!(by name: name => row.get(name)?));
            tally.read(conn.prepare(EMPLOYEES)?.query_map([], by_name)?)
        }
        "lineitem" => {
            let item = |row: &Row<'_>| Ok(line_item!(TextDecimal, index => row.get(index)?));
            tally.read(conn.prepare(LINE_ITEMS)?.query_map([], item)?)
        }
        "blobs" => tally.read(conn.prepare(BLOBS)?.query_map([], |row| Blob::try_from(row))?),
        "lookups" => tally.read(task.ids()?.map(|id| conn.query_row(LOOKUP, [id], employee))),
        "tuned-lookups" => {
            tally.read(task.ids()?.map(|id| conn.prepare_cached(LOOKUP)?.query_row([id], employee)))
        }
        "drop" => {
            tally.read(conn.prepare(EMPLOYEES)?.query_map([], employee)?.take(ROWS_BEFORE_DROP))?;
            Ok(conn.query_row(NEXT_QUERY, [], |_| Ok(()))?)
        }
        "limit" => {
            let mut statement = conn.prepare(EMPLOYEES)?;
            let mut rows = statement.query([])?;
            while rows.next()?.is_some() {}
            Ok(())
        }
        _ => task.unknown(),
    })
}

pub fn insert(conn: &mut Connection, chunk: &[Employee]) -> Result<()> {
    let transaction = conn.transaction()?;
    let mut insert = transaction.prepare_cached("INSERT INTO copies VALUES (?, ?, ?, ?, ?)")?;
    for row in chunk {
        insert.execute((row.id, &row.first_name, &row.last_name, row.salary, row.dept))?;
    }
    drop(insert);
    Ok(transaction.commit()?)
}
