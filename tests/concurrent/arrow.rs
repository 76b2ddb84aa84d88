//! `parallel_arrow`.

use rowstream::export::ArrowOptions;
use rowstream::export::arrow_array::cast::AsArray;
use rowstream::export::arrow_array::types::Int64Type;
use rowstream::export::arrow_array::{RecordBatch, RecordBatchReader};
use rowstream::export::arrow_schema::{ArrowError, DataType};
use rowstream::{ErrorKind, asc};

use super::parallel::with_cell;
use super::*;

on_each_db!(
    every_row_comes_once_with_the_schema_of_arrow,
    the_schema_does_not_depend_on_the_partition,
    no_rows_still_have_a_schema,
    the_first_error_stops_the_others,
    drop_stops_blocked_queries,
    wrong_options_are_refused_at_once,
);
on_mysql!(the_types_may_differ_by_plan);
on_postgres!(all_partitions_see_one_snapshot);

/// Each row as text, in the order of the first column.
fn lines(reader: impl RecordBatchReader) -> Vec<(i64, String)> {
    let (schema, mut lines) = (reader.schema(), Vec::new());
    for batch in reader.map(Result::unwrap) {
        assert_eq!(batch.schema(), schema);
        let ids = batch.column(0).as_primitive::<Int64Type>().values();
        let line = |row: usize| (ids[row], format!("{:?}", batch.slice(row, 1).columns()));
        lines.extend((0..batch.num_rows()).map(line));
    }
    lines.sort();
    lines
}

fn every_row_comes_once_with_the_schema_of_arrow(db: &TestDb) {
    db.create_employees(1_500);
    let options = ArrowOptions::new().batch_rows(100).column("dept", DataType::Int16);
    let plain = employees().arrow(&db.database(), &options).unwrap();
    let (schema, expected) = (plain.schema(), lines(plain));
    assert_eq!(expected.iter().map(|line| line.0).collect::<Vec<_>>(), up_to(1_500));
    let paged = employees().keyset([asc("id")]).page_size(70);
    for (query, connections, column, n) in
        [(employees(), 4, "id", 4), (paged, 2, "dept", 9), (employees(), 1, "last_name", 3)]
    {
        let database = pool(db, connections);
        let reader = query.parallel_arrow(&database, column, n, &options).unwrap();
        assert_eq!(reader.schema(), schema);
        assert_eq!(lines(reader), expected);
        assert_all_free(db, &database);
    }
    let batches = employees().parallel_arrow(&db.database(), "id", 2, &options).unwrap();
    assert_eq!(batches.map(|batch| batch.unwrap().num_rows()).max(), Some(100));
}

fn the_schema_does_not_depend_on_the_partition(db: &TestDb) {
    // Only the last rows have a value, and only it shows the column's type.
    let (value, expected) = db.pick(
        ("0.5", DataType::Float64),
        ("0.12345678901234567890123::numeric", DataType::Decimal128(38, 23)),
        (
            "TIME '100:00:00'",
            DataType::Duration(rowstream::export::arrow_schema::TimeUnit::Microsecond),
        ),
    );
    let query = with_cell(db, format!("CASE WHEN n > 90 THEN {value} END"));
    let reader = query.parallel_arrow(&db.database(), "n", 4, &ArrowOptions::new()).unwrap();
    assert_eq!(reader.schema().field(1).data_type(), &expected);
    assert_eq!(lines(reader), lines(query.arrow(&db.database(), &ArrowOptions::new()).unwrap()));
}

fn the_types_may_differ_by_plan(db: &TestDb) {
    db.run(format!(
        "CREATE TABLE a (id INT PRIMARY KEY, n INT, s VARCHAR(600)); CREATE TABLE b (id INT, m INT);
         INSERT INTO a SELECT n, n % 3, 's' FROM ({}) s; INSERT INTO b SELECT id, id % 2 FROM a",
        db.series(20)
    ));
    let query = Query::new(
        "SELECT a.id, n, m, CONCAT(s, 'x') AS c, n > 1 AS flag FROM a JOIN b ON a.id = b.id ORDER BY n, m",
    );
    let (database, options) = (db.database(), ArrowOptions::new());
    let expected = lines(query.arrow(&database, &options).unwrap());
    assert_eq!(lines(query.parallel_arrow(&database, "id", 2, &options).unwrap()), expected);
}

fn no_rows_still_have_a_schema(db: &TestDb) {
    db.create_employees(1);
    let query = Query::new("SELECT id, last_name FROM employees WHERE id < 0");
    let mut reader = query.parallel_arrow(&db.database(), "id", 3, &ArrowOptions::new()).unwrap();
    assert_eq!(reader.schema().field(1).data_type(), &DataType::Utf8);
    assert!(reader.next().is_none());
}

/// With a type named for `cell`, no row is read to find one.
fn typed() -> ArrowOptions {
    ArrowOptions::new().column("cell", DataType::Int16)
}

fn the_first_error_stops_the_others(db: &TestDb) {
    let database = pool(db, 2);
    let query = with_cell(db, format!("CASE WHEN {} THEN n * 400 END", stall(db, "n = 10")));
    let mut batches = query.parallel_arrow(&database, "n", 2, &typed()).unwrap();
    assert_stops(|| {
        let Some(ArrowError::ExternalError(error)) = batches.find_map(Result::err) else {
            panic!()
        };
        let error =
            assert_says(Err::<RecordBatch, _>(*error.downcast().unwrap()), "in partition 1");
        assert_eq!((error.kind(), error.column()), (ErrorKind::Conversion, Some("cell")));
    });
    assert!(batches.next().is_none());
    assert_all_free(db, &database);
}

fn drop_stops_blocked_queries(db: &TestDb) {
    let database = pool(db, 3);
    let query = with_cell(db, stall(db, "n % 10 = 5"));
    let batches = query.parallel_arrow(&database, "n", 5, &typed()).unwrap();
    eventually(|| db.engine() == Engine::Sqlite || db.busy_sessions() == 3);
    assert_stops(|| drop(batches));
    assert_all_free(db, &database);
}

fn wrong_options_are_refused_at_once(db: &TestDb) {
    db.create_employees(10);
    let (database, options) = (pool(db, 2), ArrowOptions::new());
    let open = |query: Query, options| query.parallel_arrow(&database, "id", 2, options);
    assert_says(
        open(employees().max_rows(1), &options),
        "parallel_arrow() cannot go with max_rows()",
    );
    let (unknown, unusable) = (typed(), ArrowOptions::new().column("id", DataType::Null));
    assert_says(open(employees(), &unknown), "cell");
    assert_says(open(employees(), &unusable), "batches cannot have the type");
    assert_all_free(db, &database);
}

fn all_partitions_see_one_snapshot(db: &TestDb) {
    db.run(format!("CREATE TABLE t AS SELECT n AS id, n AS k FROM ({}) s", db.series(100)));
    // The queue holds only a few of these batches, so most partitions begin after the update.
    let (query, options) = (Query::new("SELECT id, k FROM t"), ArrowOptions::new().batch_rows(1));
    let before = lines(query.arrow(&db.database(), &options).unwrap());
    let batches = query.parallel_arrow(&pool(db, 2), "k", 10, &options).unwrap();
    db.run("UPDATE t SET k = 101 - k");
    assert_eq!(lines(batches), before);
}
