//! sqlx on one connection and a single-threaded runtime, which is its cheapest way to stream.

use anyhow::Result;
use futures_util::{StreamExt, TryStreamExt};
use rust_decimal::Decimal;
use sqlx::error::BoxDynError;
use sqlx::sqlite::{SqliteTypeInfo, SqliteValueRef};
use sqlx::{Connection, Decode, MySqlConnection, PgConnection, Sqlite, SqliteConnection, Type};

use crate::common::*;

type EmployeeColumns = (i64, String, String, f64, i32);

impl Type<Sqlite> for TextDecimal {
    fn type_info() -> SqliteTypeInfo {
        <str as Type<Sqlite>>::type_info()
    }
}

impl Decode<'_, Sqlite> for TextDecimal {
    fn decode(value: SqliteValueRef<'_>) -> Result<Self, BoxDynError> {
        Ok(Self(<&str as Decode<Sqlite>>::decode(value)?.parse()?))
    }
}

macro_rules! read {
    ($tally:ident, $rows:expr) => {{
        let mut rows = $rows;
        while let Some(row) = rows.try_next().await? {
            $tally.add(row);
        }
    }};
}

// A macro, because the bounds of a function for all three databases would be longer than it.
macro_rules! work {
    ($task:ident, $connection:ty, $decimal:ty, $lookup:ident) => {{
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let conn = &mut runtime.block_on(<$connection>::connect(&$task.url))?;
        let employees = || sqlx::query_as::<_, EmployeeColumns>(EMPLOYEES);
        Tally::time(|tally| {
            runtime.block_on(async {
                match $task.work.as_str() {
                    "employees" => read!(tally, employees().fetch(conn).map_ok(Employee::from)),
                    "lineitem" => {
                        read!(
                            tally,
                            sqlx::query_as::<_, LineItem<$decimal>>(LINE_ITEMS).fetch(conn)
                        )
                    }
                    "blobs" => read!(tally, sqlx::query_as::<_, Blob>(BLOBS).fetch(conn)),
                    "lookups" => {
                        for id in $task.ids()? {
                            let query = sqlx::query_as::<_, EmployeeColumns>($lookup).bind(id);
                            tally.add(Employee::from(query.fetch_one(&mut *conn).await?));
                        }
                    }
                    "drop" => {
                        let rows = employees().fetch(&mut *conn).map_ok(Employee::from);
                        read!(tally, rows.take(ROWS_BEFORE_DROP));
                        sqlx::query(NEXT_QUERY).execute(conn).await?;
                    }
                    _ => return $task.unknown(),
                }
                Ok(())
            })
        })
    }};
}

pub fn run(task: &Task) -> Result<Tally> {
    match task.engine {
        Engine::Sqlite => work!(task, SqliteConnection, TextDecimal, LOOKUP),
        Engine::Postgres => work!(task, PgConnection, Decimal, POSTGRES_LOOKUP),
        Engine::Mysql => work!(task, MySqlConnection, Decimal, LOOKUP),
    }
}
