//! Every type of every database, against the server's own text.

use rowstream::{Column, Params, Record, Result, Row, Value, execute, query_iter};

use crate::cases::Matrix;
use crate::support::{Engine, TestDb};

/// Oracle's MySQL by default refuses the zero dates of the matrix.
const SETTINGS: &str = "SET time_zone = '+00:00', sql_mode = 'STRICT_TRANS_TABLES'";
const ALL: &str = "SELECT * FROM matrix ORDER BY id";

on_each_db!(
    every_type_reads_as_the_server_spells_it,
    every_type_reads_the_same_from_a_buffered_row,
    every_value_goes_back_in_as_a_parameter,
);
on_postgres!(the_text_of_every_value_is_accepted_as_a_parameter);

fn record(row: &Row<'_>) -> Result<Record> {
    row.to_record()
}

fn all(records: Result<impl Iterator<Item = Result<Record>>>) -> Vec<Record> {
    records.unwrap().collect::<Result<_>>().unwrap()
}

/// The harness's servers are not in UTC, where a caller's MySQL connection has no instants.
fn mysql_in_utc(db: &TestDb) -> mysql::Conn {
    let mut conn = db.mysql();
    mysql::prelude::Queryable::query_drop(&mut conn, SETTINGS).unwrap();
    conn
}

fn assert_spelled_alike(db: &TestDb, matrix: &Matrix, records: &[Record]) {
    assert_eq!(records.len(), matrix.rows);
    let mut faults = Vec::new();
    for (case, column) in matrix.cases.iter().zip(&records[0].columns()[1..]) {
        if column.kind() != case.kind {
            faults.push(format!("{}: the kind is {:?}", case.ty, column.kind()));
        }
    }
    for (record, texts) in records.iter().zip(matrix.texts(db, "matrix")) {
        assert_eq!(record.values().len(), 1 + matrix.cases.len());
        for ((case, value), text) in matrix.cases.iter().zip(&record.values()[1..]).zip(texts) {
            let alike = match &text {
                Some(text) => !value.is_null() && case.same(&value.to_string(), text),
                None => value.is_null(),
            };
            if !alike {
                faults.push(format!("{}: {value:?} is {value}, not {text:?}", case.ty));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

fn every_type_reads_as_the_server_spells_it(db: &TestDb) {
    let matrix = Matrix::create(db);
    assert_spelled_alike(db, &matrix, &all(query_iter(&db.database(), ALL, (), record)));
    let by_caller = match db.engine() {
        Engine::Sqlite => all(query_iter(&db.sqlite(), ALL, (), record)),
        Engine::Postgres => all(query_iter(&mut db.postgres(), ALL, (), record)),
        Engine::Mysql => all(query_iter(&mut mysql_in_utc(db), ALL, (), record)),
    };
    assert_spelled_alike(db, &matrix, &by_caller);
}

fn every_type_reads_the_same_from_a_buffered_row(db: &TestDb) {
    let matrix = Matrix::create(db);
    let query = rowstream::Query::new(ALL).fetch_size(3);
    assert_spelled_alike(db, &matrix, &all(query.iter(&db.database(), record)));
}

/// Copies the matrix through `insert`, and compares the server's text for both tables.
fn assert_copied(
    db: &TestDb,
    matrix: &Matrix,
    table: &str,
    mut insert: impl FnMut(&str, &Record) -> Result<u64>,
) {
    matrix.create_empty(db, table);
    let sql = format!("INSERT INTO {table} VALUES (?{})", ", ?".repeat(matrix.cases.len()));
    for record in all(query_iter(&db.database(), ALL, (), record)) {
        assert_eq!(insert(&sql, &record).unwrap(), 1);
    }
    let (copies, originals) = (matrix.texts(db, table), matrix.texts(db, "matrix"));
    assert_eq!(copies.len(), matrix.rows);
    for (copy, original) in copies.iter().zip(&originals) {
        for ((case, copy), original) in matrix.cases.iter().zip(copy).zip(original) {
            assert_eq!(copy, original, "{}", case.ty);
        }
    }
}

fn every_value_goes_back_in_as_a_parameter(db: &TestDb) {
    let pool = rowstream::Database::builder(db.url())
        .on_connect(db.pick("SELECT 1", "SELECT 1", SETTINGS));
    let (matrix, pool) = (Matrix::create(db), pool.open().unwrap());
    // PostgreSQL has no cast to these from a number, so they go in as text.
    let params = |record: &Record| -> Params {
        let values = record.columns().iter().zip(record.values());
        let param = |(column, value): (&Column, &Value<'static>)| match column.type_name() {
            "xid" | "cid" | "xid8" if !value.is_null() => Value::Text(value.to_string().into()),
            _ => value.clone(),
        };
        values.map(param).collect()
    };
    assert_copied(db, &matrix, "by_pool", |sql, record| execute(&pool, sql, params(record)));
    assert_copied(db, &matrix, "by_caller", |sql, record| {
        let params = params(record);
        match db.engine() {
            Engine::Sqlite => execute(db.sqlite(), sql, params),
            Engine::Postgres => execute(db.postgres(), sql, params),
            Engine::Mysql => execute(mysql_in_utc(db), sql, params),
        }
    });
}

fn the_text_of_every_value_is_accepted_as_a_parameter(db: &TestDb) {
    let mut client = db.postgres();
    assert_copied(db, &Matrix::create(db), "by_text", |sql, record| {
        let texts = record.values().iter().map(|v| (!v.is_null()).then(|| v.to_string()));
        execute(&mut client, sql, texts.collect::<Params>())
    });
}
