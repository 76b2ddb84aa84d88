//! Rows from memory into a table, with a commit for each chunk.

use anyhow::Result;
use rowstream::batch::{Job, Table};
use rowstream::{Columns, Cursor, Database, Query, RowSource, Value, execute, query_iter};

use super::{employee, open_with};
use crate::common::*;
use crate::raw;

const CHUNK: usize = 1_000;
/// As on the servers. Otherwise this would time the disk.
const NO_SYNC: &str = "PRAGMA synchronous = off";
const COLUMNS: [&str; 5] = ["id", "first_name", "last_name", "salary", "dept"];

/// A job reads only from a cursor. This one has no columns, and its mapper picks from a slice.
struct Count(Columns, std::ops::Range<usize>);

impl RowSource for Count {
    fn columns(&self) -> &Columns {
        &self.0
    }

    fn advance(&mut self) -> rowstream::Result<bool> {
        Ok(self.1.next().is_some())
    }

    fn value(&self, _column: usize) -> rowstream::Result<Value<'_>> {
        Ok(Value::Null)
    }
}

fn by_job(db: &Database, rows: &[Employee]) -> Result<Tally> {
    let (job, table) = (Job::new("copy"), Table::new("copies", COLUMNS));
    job.reset(db)?;
    let cursor = |_| {
        let count = Count(Columns::default(), 0..rows.len());
        Ok(Cursor::new(count, |row| {
            let Employee { id, first_name, last_name, salary, dept } =
                &rows[row.number() as usize - 1];
            Ok((id, first_name, last_name, salary, dept))
        }))
    };
    Tally::time(|_| {
        job.run(db, |run| run.step("copy").chunk_size(CHUNK).read(cursor).write(table))?;
        Ok(())
    })
}

fn by_hand<C>(
    mut conn: C,
    insert: fn(&mut C, &[Employee]) -> Result<()>,
    rows: &[Employee],
) -> Result<Tally> {
    Tally::time(|_| rows.chunks(CHUNK).try_for_each(|chunk| insert(&mut conn, chunk)))
}

pub fn run(task: &Task) -> Result<Tally> {
    let db = &open_with(task, NO_SYNC)?;
    let source = Query::new(format!("{EMPLOYEES} ORDER BY id")).max_rows(task.argument(0)?);
    let rows = &source.iter(db, employee)?.collect::<rowstream::Result<Vec<_>>>()?;
    let empty = if task.engine == Engine::Sqlite { "DELETE FROM" } else { "TRUNCATE" };
    execute(db, format!("{empty} copies"), ())?;

    let mut tally = match (task.work.as_str(), task.engine) {
        ("table", _) => by_job(db, rows),
        ("row-by-row", Engine::Sqlite) => {
            let conn = raw::sqlite::connect(task)?;
            conn.execute_batch(NO_SYNC)?;
            by_hand(conn, raw::sqlite::insert, rows)
        }
        ("row-by-row", Engine::Postgres) => {
            by_hand(raw::postgres::connect(task)?, raw::postgres::insert, rows)
        }
        ("row-by-row", Engine::Mysql) => {
            by_hand(raw::mysql::connect(task)?, raw::mysql::insert, rows)
        }
        _ => task.unknown(),
    }?;
    // The checksum is of what arrived.
    tally.read(query_iter(db, "SELECT * FROM copies", (), employee)?)?;
    tally.first_row = None;
    Ok(tally)
}
