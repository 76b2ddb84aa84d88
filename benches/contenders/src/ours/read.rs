//! Scans, one-row queries and early drops, on each kind of connection.

use anyhow::{Context, Result};
use rowstream::{Connection, Database, Query, Row, asc, execute, query_iter};
use rust_decimal::Decimal;

use super::employee;
use crate::common::*;
use crate::raw;

/// The works that need a connection more than once. `$conn` is evaluated for each use.
macro_rules! on {
    ($task:ident, $query:expr, $conn:expr) => {
        Tally::time(|tally| match $task.work.as_str() {
            "lookups" => $task.ids()?.try_for_each(|id| {
                let row = query_iter($conn, LOOKUP, (id,), employee)?.next();
                tally.add(row.context("a row is missing")??);
                Ok(())
            }),
            "drop" | "drain" => {
                once($task, $query, $conn, tally)?;
                execute($conn, NEXT_QUERY, ())?;
                Ok(())
            }
            _ => once($task, $query, $conn, tally),
        })
    };
}

fn once(task: &Task, query: Query, conn: impl Connection, tally: &mut Tally) -> Result<()> {
    match task.work.as_str() {
        "employees" => tally.read(query.iter(conn, employee)?),
        "by-name" => {
            tally.read(query.iter(conn, |row| Ok(employee!(by name: name => row.get(name)?)))?)
        }
        "deserialize" => tally.read(query.iter(conn, |row| row.deserialize::<Employee>())?),
        "fetch-size" => tally.read(query.fetch_size(10_000).iter(conn, employee)?),
        "keyset" => tally.read(query.keyset([asc("id")]).iter(conn, employee)?),
        "tenfold" => {
            let sql = [EMPLOYEES; 10].join(" UNION ALL ");
            tally.read(query_iter(conn, sql, (), employee)?)
        }
        "tenth" => tally.read(query_iter(conn, "SELECT * FROM tenth", (), employee)?),
        "lineitem" => {
            let item = |row: &Row<'_>| Ok(line_item!(Decimal, index => row.get(index)?));
            tally.read(query_iter(conn, LINE_ITEMS, (), item)?)
        }
        "blobs" => tally
            .read(query_iter(conn, BLOBS, (), |row| Ok::<Blob, _>((row.get(0)?, row.get(1)?)))?),
        "drop" => tally.read(query.iter(conn, employee)?.take(ROWS_BEFORE_DROP)),
        "drain" => tally.read(query.drain_on_drop().iter(conn, employee)?.take(ROWS_BEFORE_DROP)),
        _ => task.unknown(),
    }
}

fn owned(task: &Task, query: Query, conn: impl Connection) -> Result<Tally> {
    Tally::time(|tally| once(task, query, conn, tally))
}

pub fn run(task: &Task) -> Result<Tally> {
    let query = Query::new(EMPLOYEES);
    match (task.contender.as_str(), task.engine) {
        ("database", _) => {
            let db = Database::open(&task.url)?;
            on!(task, query, &db)
        }
        ("borrowed", Engine::Sqlite) => {
            let conn = raw::sqlite::connect(task)?;
            on!(task, query, &conn)
        }
        ("borrowed", Engine::Postgres) => {
            let mut client = raw::postgres::connect(task)?;
            on!(task, query, &mut client)
        }
        ("borrowed", Engine::Mysql) => {
            let mut conn = raw::mysql::connect(task)?;
            on!(task, query, &mut conn)
        }
        ("stop-via", Engine::Mysql) => {
            let (db, mut conn) = (Database::open(&task.url)?, raw::mysql::connect(task)?);
            on!(task, query.stop_via(&db), &mut conn)
        }
        ("transaction", Engine::Postgres) => {
            let mut client = raw::postgres::connect(task)?;
            let mut transaction = client.transaction()?;
            on!(task, query, &mut transaction)
        }
        ("owned", Engine::Sqlite) => owned(task, query, raw::sqlite::connect(task)?),
        ("owned", Engine::Postgres) => owned(task, query, raw::postgres::connect(task)?),
        ("owned", Engine::Mysql) => owned(task, query, raw::mysql::connect(task)?),
        _ => task.unknown(),
    }
}
