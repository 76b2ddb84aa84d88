//! Record batches: their types, their bounds and their errors.

use std::sync::Arc;

use rowstream::export::arrow_array::cast::AsArray;
use rowstream::export::arrow_array::types::*;
use rowstream::export::arrow_array::*;
use rowstream::export::arrow_schema::{ArrowError, DataType};
use rowstream::export::{ArrowOptions, ArrowReader};
use rowstream::import::Csv;
use rowstream::{Column, Cursor, Error, ErrorKind, Query, Value, ValueKind};

use crate::doubles::{Rows, text};
use crate::support::{Employee, TestDb, eventually};

on_each_db!(
    a_misfit_stops_the_query,
    columns_get_proper_types,
    batches_hold_every_row_once,
    no_rows_still_have_a_schema
);
on_sqlite!(a_column_that_changes_type_is_a_clear_error);

fn batches(rows: Rows, options: &ArrowOptions) -> ArrowReader {
    ArrowReader::new(Cursor::new(rows, |_| Ok(())), options).unwrap()
}

fn ours(error: ArrowError) -> Error {
    let ArrowError::ExternalError(error) = error else { panic!("{error}") };
    *error.downcast().unwrap()
}

fn one<T: ArrowPrimitiveType>(value: T::Native) -> PrimitiveArray<T> {
    [Some(value), None].into_iter().collect()
}

fn columns_get_proper_types(db: &TestDb) {
    fn case(column: &'static str, value: &'static str, array: impl Array + 'static) -> Case {
        (column, value, Arc::new(array))
    }
    type Case = (&'static str, &'static str, ArrayRef);
    let decimal = |n, p, s| one::<Decimal128Type>(n).with_precision_and_scale(p, s).unwrap();
    let string = |text| StringArray::from(vec![Some(text), None]);
    let bytes = || BinaryArray::from(vec![Some(&[0_u8, 255][..]), None]);
    let wide = "-15".parse().map(one::<Decimal256Type>).unwrap();
    let wide = wide.with_precision_and_scale(50, 1).unwrap();
    let mut cases = vec![
        case("BIGINT", "-7", one::<Int64Type>(-7)),
        case("DOUBLE PRECISION", "0.1", one::<Float64Type>(0.1)),
        case("TEXT", "'é'", string("é")),
        case("DECIMAL(10, 2)", "-12.5", decimal(-1250, 10, 2)),
        case("DATE", "'1969-12-30'", one::<Date32Type>(-2)),
        case("TIME(6)", "'00:01:00.5'", one::<Time64MicrosecondType>(60_500_000)),
        case(
            db.pick("DATETIME", "timestamp", "DATETIME(6)"),
            "'2001-09-09 01:46:40.000001'",
            one::<TimestampMicrosecondType>(1_000_000_000_000_001),
        ),
    ];
    let list = [Some(vec![Some(1), None]), None];
    let id = [Some([0x11_u8; 16]), None].into_iter();
    cases.extend(db.pick(
        vec![
            case("BLOB", "x'00ff'", bytes()),
            case("JSON", "'[1]'", string("[1]")),
            case("JSON", "1", string("1")),
            case(
                "timestamp",
                "'1970-01-01T01:00:01+01:00'",
                one::<TimestampMicrosecondType>(1_000_000).with_timezone("+00:00"),
            ),
            // Values that belie the name of their type keep the type that they are stored as.
            case("DATETIME", "1700000000", one::<Int64Type>(1_700_000_000)),
            case("DATE", "'soon'", string("soon")),
            case("BOOLEAN", "2", one::<Int64Type>(2)),
            case("DECIMAL(10, 2)", "0.125", one::<Float64Type>(0.125)),
            case("NUMERIC", "0.125", one::<Float64Type>(0.125)),
            case("", "1.5", one::<Float64Type>(1.5)),
            case("BOOLEAN", "1", BooleanArray::from(vec![Some(true), None])),
        ],
        vec![
            case("bytea", "'\\x00ff'", bytes()),
            case("boolean", "true", BooleanArray::from(vec![Some(true), None])),
            case("real", "0.1", one::<Float32Type>(0.1)),
            case("numeric(50, 1)", "-1.5", wide.clone()),
            case("numeric(2, -3)", "12000", decimal(12_000, 5, 0)),
            case("numeric", "0.25", decimal(250_000_000_000_000_000, 38, 18)),
            case("numeric", "1e30", string("1000000000000000000000000000000")),
            case(
                "timestamptz",
                "'1970-01-01 01:00:01+01'",
                one::<TimestampMicrosecondType>(1_000_000).with_timezone("+00:00"),
            ),
            case(
                "interval",
                "'1 mon 2 days 3 sec'",
                one::<IntervalMonthDayNanoType>(IntervalMonthDayNano::new(1, 2, 3_000_000_000)),
            ),
            case(
                "uuid",
                "repeat('1', 32)::uuid",
                FixedSizeBinaryArray::try_from_sparse_iter_with_size(id, 16).unwrap(),
            ),
            case("jsonb", "'[1]'", string("[1]")),
            case("int[]", "'{1,NULL}'", ListArray::from_iter_primitive::<Int64Type, _, _>(list)),
        ],
        vec![
            case("BLOB", "x'00ff'", bytes()),
            case("DECIMAL(50, 1)", "-1.5", wide),
            case("BIGINT UNSIGNED", "18446744073709551615", one::<UInt64Type>(u64::MAX)),
            case("TIME", "'-01:00:00'", one::<DurationMicrosecondType>(-3_600_000_000)),
        ],
    ));
    for (column, value, expected) in cases {
        db.run(format!(
            "DROP TABLE IF EXISTS t; CREATE TABLE t (id INTEGER, v {column}); \
             INSERT INTO t VALUES (1, {value}), (2, NULL)"
        ));
        let mut read = Query::new("SELECT v FROM t ORDER BY id")
            .arrow(&db.database(), &ArrowOptions::new())
            .unwrap();
        assert_eq!(read.next().unwrap().unwrap().column(0), &expected, "{column}");
    }
}

fn batches_hold_every_row_once(db: &TestDb) {
    let expected = db.create_employees(20_000);
    // In SQLite the expression has no type, so the first rows are read ahead.
    let query = Query::new("SELECT id + 0, first_name, last_name, salary, dept FROM employees");
    let reader: Box<dyn RecordBatchReader + Send> =
        Box::new(query.arrow(&db.database(), &ArrowOptions::new().batch_rows(6000)).unwrap());
    let (mut sizes, mut checksum) = (Vec::new(), 0);
    for batch in reader.map(Result::unwrap) {
        sizes.push(batch.num_rows());
        let int = |column, row| batch.column(column).as_primitive::<Int64Type>().value(row);
        let text = |column, row| batch.column(column).as_string::<i32>().value(row).to_owned();
        for row in 0..batch.num_rows() {
            let salary = batch.column(3).as_primitive::<Float64Type>().value(row);
            let (first_name, last_name, dept) = (text(1, row), text(2, row), int(4, row) as i32);
            checksum +=
                Employee { id: int(0, row), first_name, last_name, salary, dept }.checksum();
        }
    }
    assert_eq!((sizes, checksum), (vec![6000, 6000, 6000, 2000], expected));
}

fn no_rows_still_have_a_schema(db: &TestDb) {
    db.run("CREATE TABLE t (n BIGINT)");
    let mut read =
        Query::new("SELECT n, n FROM t").arrow(&db.database(), &ArrowOptions::new()).unwrap();
    let schema = read.schema();
    let fields: Vec<_> = schema.fields().iter().map(|f| (&**f.name(), f.data_type())).collect();
    assert_eq!(fields, [("n", &DataType::Int64), ("n_2", &DataType::Int64)]);
    assert!(read.next().is_none());
}

fn a_misfit_stops_the_query(db: &TestDb) {
    let (database, options) = (db.database(), ArrowOptions::new().column("n", DataType::Int16));
    let mut read = Query::new(db.series(1_000_000_000_000)).arrow(&database, &options).unwrap();
    assert_eq!(ours(read.find_map(Result::err).unwrap()).row(), Some(32_768));
    if db.pick(false, true, true) {
        eventually(|| db.busy_sessions() == 0);
    }
    assert!(read.next().is_none());
}

fn a_column_that_changes_type_is_a_clear_error(db: &TestDb) {
    for at in [2, 9000] {
        let sql = format!("SELECT iif(n = {at}, 'seven', n) AS v FROM ({})", db.series(10_000));
        let query = Query::new(sql);
        let mut read = query.arrow(db.sqlite(), &ArrowOptions::new()).unwrap();
        let error = ours(read.find_map(Result::err).unwrap());
        assert_eq!((error.row(), error.column()), (Some(at), Some("v")));
        for part in ["\"seven\"", "Int64", "ArrowOptions::column"] {
            assert!(error.to_string().contains(part), "{error}");
        }
        assert!(read.next().is_none());

        let as_text = ArrowOptions::new().batch_rows(10_000).column("v", DataType::Utf8);
        let batch = query.arrow(db.sqlite(), &as_text).unwrap().next().unwrap().unwrap();
        let texts = batch.column(0).as_string::<i32>();
        assert_eq!((texts.value(0), texts.value(at as usize - 1)), ("1", "seven"));
    }
}

#[test]
fn a_csv_file_gives_batches_of_the_chosen_types() {
    let cursor = Csv::new().read(&b"code;price\n007;1.234,5\n;\n8;"[..], |_| Ok(())).unwrap();
    let options = ArrowOptions::new().column("price", DataType::Float64);
    let batch = ArrowReader::new(cursor, &options).unwrap().next().unwrap().unwrap();
    assert_eq!(batch.column(0).as_string(), &StringArray::from(vec!["007", "8"]));
    assert_eq!(batch.column(1).as_primitive(), &one::<Float64Type>(1234.5));
}

#[test]
fn wide_rows_end_a_batch_early() {
    let rows = Rows::named(&["t"], vec![vec![text(&"x".repeat(1 << 20))]; 20]);
    let read = batches(rows, &ArrowOptions::new());
    assert_eq!(read.map(|batch| batch.unwrap().num_rows()).collect::<Vec<_>>(), [8, 8, 4]);
}

#[test]
fn integers_among_floats_become_floats() {
    let rows = [Value::Null, Value::Int(2), Value::Float(2.5)].map(|value| vec![value]);
    let batch = batches(Rows::named(&["v"], rows.into()), &ArrowOptions::new()).next().unwrap();
    let expected = Float64Array::from(vec![None, Some(2.0), Some(2.5)]);
    assert_eq!(batch.unwrap().column(0).as_primitive(), &expected);
}

#[test]
fn a_decimal_is_exact_or_refused() {
    let read = |digits: &str| {
        let columns = [Column::new("v", ValueKind::Decimal)].into_iter().collect();
        let rows = Rows::new(columns, vec![vec![Value::Decimal(digits.parse().unwrap())]]);
        let options = ArrowOptions::new().column("v", DataType::Decimal128(5, 2));
        let batch = batches(rows, &options).next().unwrap().map_err(|error| ours(error).kind());
        batch.map(|batch| batch.column(0).as_primitive::<Decimal128Type>().value(0))
    };
    let mut random = fastrand::Rng::with_seed(8);
    for thousandths in (0..2000).map(|_| random.i128(-1_200_000..1_200_000)) {
        let fits = thousandths % 10 == 0 && thousandths.abs() < 1_000_000;
        let expected = fits.then_some(thousandths / 10).ok_or(ErrorKind::Conversion);
        assert_eq!(read(&format!("{thousandths}e-3")), expected);
    }
    assert_eq!(read("NaN"), Err(ErrorKind::Conversion));
}

#[test]
fn bad_options_and_a_change_of_columns_are_refused() {
    let rows = |name| Rows::named(&[name], vec![vec![Value::Int(1)]]);
    let refusal =
        |rows, options| ArrowReader::new(Cursor::new(rows, |_| Ok(())), &options).unwrap_err();
    let typed = |name, data_type| ArrowOptions::new().column(name, data_type);
    assert_eq!(refusal(rows("a"), typed("b", DataType::Utf8)).kind(), ErrorKind::Column);
    assert_eq!(refusal(rows("a"), typed("a", DataType::Float16)).kind(), ErrorKind::Usage);
    assert_eq!(refusal(rows("a").then(rows("b")), ArrowOptions::new()).row(), Some(2));
    let mut unsampled = batches(rows("a").then(rows("b")), &typed("a", DataType::Int32));
    assert_eq!(ours(unsampled.next().unwrap().unwrap_err()).kind(), ErrorKind::Usage);
}
