//! diesel through its query builder and `load_iter`, row by row where it can.

use anyhow::Result;
use diesel::connection::DefaultLoadingMode;
use diesel::deserialize::{self, FromSql, Queryable};
use diesel::pg::PgRowByRowLoadingMode;
use diesel::prelude::*;
use diesel::sql_types::{BigInt, Date, Integer, Numeric, Text};
use diesel::sqlite::{Sqlite, SqliteValue};
use rust_decimal::Decimal;

use crate::common::*;

diesel::table! {
    employees {
        id -> BigInt,
        first_name -> Text,
        last_name -> Text,
        salary -> Double,
        dept -> Integer,
    }
}

diesel::table! {
    blobs {
        id -> BigInt,
        body -> Binary,
    }
}

type EmployeeColumns = (i64, String, String, f64, i32);

#[rustfmt::skip]
type LineItemTypes<D> = (
    BigInt, BigInt, BigInt, Integer, D, D, D, D,
    Text, Text, Date, Date, Date, Text, Text, Text,
);

impl FromSql<Text, Sqlite> for TextDecimal {
    fn from_sql(mut value: SqliteValue<'_, '_, '_>) -> deserialize::Result<Self> {
        Ok(Self(value.read_text().parse()?))
    }
}

impl Queryable<Text, Sqlite> for TextDecimal {
    type Row = Self;

    fn build(row: Self) -> deserialize::Result<Self> {
        Ok(row)
    }
}

// A macro, because the bounds of a function for all three databases would be longer than it.
macro_rules! work {
    ($task:ident, $conn:expr, $mode:ty, $sql_decimal:ty => $decimal:ty) => {{
        let conn = &mut $conn?;
        let employee = |row: QueryResult<EmployeeColumns>| row.map(Employee::from);
        Tally::time(|tally| match $task.work.as_str() {
            "employees" => tally.read(employees::table.load_iter::<_, $mode>(conn)?.map(employee)),
            "lineitem" => {
                let query = diesel::dsl::sql::<LineItemTypes<$sql_decimal>>(LINE_ITEMS);
                tally.read(query.load_iter::<LineItem<$decimal>, $mode>(conn)?)
            }
            "blobs" => tally.read(blobs::table.load_iter::<Blob, $mode>(conn)?),
            "lookups" => {
                let rows = $task.ids()?.map(|id| employees::table.find(id).get_result(conn));
                tally.read(rows.map(employee))
            }
            "drop" => {
                let rows = employees::table.load_iter::<_, $mode>(conn)?;
                tally.read(rows.map(employee).take(ROWS_BEFORE_DROP))?;
                diesel::select(1.into_sql::<Integer>()).get_result::<i32>(conn)?;
                Ok(())
            }
            _ => $task.unknown(),
        })
    }};
}

pub fn run(task: &Task) -> Result<Tally> {
    let (url, path) = (&task.url, task.sqlite_path());
    match task.engine {
        Engine::Sqlite => {
            work!(task, SqliteConnection::establish(path), DefaultLoadingMode, Text => TextDecimal)
        }
        Engine::Postgres => {
            work!(task, PgConnection::establish(url), PgRowByRowLoadingMode, Numeric => Decimal)
        }
        Engine::Mysql => {
            work!(task, MysqlConnection::establish(url), DefaultLoadingMode, Numeric => Decimal)
        }
    }
}
