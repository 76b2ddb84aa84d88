use anyhow::Result;
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::Type;
use postgres::{Client, Error, NoTls, Row};
use rust_decimal::Decimal;

use crate::common::*;

pub fn connect(task: &Task) -> Result<Client> {
    Ok(Client::connect(&task.url, NoTls)?)
}

fn employee(row: Row) -> Result<Employee, Error> {
    Ok(employee!(index => row.try_get(index)?))
}

fn stream<T>(
    client: &mut Client,
    sql: &str,
    mapper: impl FnMut(Row) -> Result<T, Error>,
) -> Result<impl Iterator<Item = Result<T, Error>>, Error> {
    Ok(client.query_raw(sql, [0; 0])?.map(mapper).iterator())
}

pub fn run(task: &Task) -> Result<Tally> {
    let client = &mut connect(task)?;
    Tally::time(|tally| match task.work.as_str() {
        "employees" => tally.read(stream(client, EMPLOYEES, employee)?),
        "lineitem" => {
            let item = |row: Row| Ok(line_item!(Decimal, index => row.try_get(index)?));
            tally.read(stream(client, LINE_ITEMS, item)?)
        }
        "blobs" => {
            let blob = |row: Row| Ok::<Blob, _>((row.try_get(0)?, row.try_get(1)?));
            tally.read(stream(client, BLOBS, blob)?)
        }
        "lookups" => {
            tally.read(task.ids()?.map(|id| employee(client.query_one(POSTGRES_LOOKUP, &[&id])?)))
        }
        "tuned-lookups" => {
            let statement = client.prepare_typed(POSTGRES_LOOKUP, &[Type::INT8])?;
            tally.read(task.ids()?.map(|id| employee(client.query_one(&statement, &[&id])?)))
        }
        "drop" => {
            tally.read(stream(client, EMPLOYEES, employee)?.take(ROWS_BEFORE_DROP))?;
            Ok(client.batch_execute(NEXT_QUERY)?)
        }
        "limit" => Ok(client.batch_execute("COPY employees TO '/dev/null' (FORMAT binary)")?),
        _ => task.unknown(),
    })
}

pub fn insert(client: &mut Client, chunk: &[Employee]) -> Result<()> {
    let mut transaction = client.transaction()?;
    let insert = transaction.prepare("INSERT INTO copies VALUES ($1, $2, $3, $4, $5)")?;
    for Employee { id, first_name, last_name, salary, dept } in chunk {
        transaction.execute(&insert, &[id, first_name, last_name, salary, dept])?;
    }
    Ok(transaction.commit()?)
}
