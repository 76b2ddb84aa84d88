//! `row.get` converts when nothing is lost, and otherwise says why not.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use rowstream::{Date, Decimal, FromValue, Result, Time, Timestamp, ToValue, Value, execute};

use crate::support::TestDb;
use crate::{assert_refused, one};

on_each_db!(
    aggregates_and_flags_read_alike_on_every_database,
    an_error_names_the_row_the_column_both_types_and_the_remedy,
    a_name_prefers_its_exact_column_and_never_guesses,
    text_and_bytes_are_lent_from_the_row,
    standard_types_go_in_and_come_out,
);
on_postgres!(arrays_read_as_vectors);

fn read<'a, T: FromValue<'a>>(value: &'a impl ToValue) -> Result<T> {
    T::from_value(value.to_value()?)
}

fn decimal(text: &str) -> Decimal {
    text.parse().unwrap()
}

#[test]
fn an_integer_converts_exactly_when_it_fits() {
    let edges = (0..127).flat_map(|bit| [-1, 0, 1].map(|near| (1_i128 << bit) + near));
    for number in edges.flat_map(|edge| [edge, -edge]) {
        let with_zeros = decimal(&format!("{number}.00"));
        macro_rules! check {
            ($($type:ty)*) => {$(
                assert_eq!(read::<$type>(&number).ok(), <$type>::try_from(number).ok());
                assert_eq!(read::<$type>(&with_zeros).ok(), <$type>::try_from(number).ok());
            )*};
        }
        check!(i8 i16 i32 i64 isize u8 u16 u32 u64 usize u128);
        assert_eq!(read::<i128>(&number).unwrap(), number);
    }
    assert_eq!(read::<u128>(&u128::MAX).unwrap(), u128::MAX);
}

#[test]
fn a_number_is_never_truncated_or_wrapped() {
    assert_eq!(read::<i8>(&-3.0).unwrap(), -3);
    assert_refused(read::<u8>(&256), &["the integer 256", "u8", "out of range", "read it as i64"]);
    assert_refused(read::<i64>(&1.5), &["not a whole number"]);
    assert_refused(read::<i64>(&decimal("1.01")), &["not a whole number"]);
    assert_refused(read::<i64>(&9_223_372_036_854_775_808.0), &["out of range"]);
    assert_refused(read::<i128>(&1e300), &["out of range"]);
    for special in ["NaN", "Infinity", "-Infinity"] {
        assert_refused(read::<i64>(&decimal(special)), &[special]);
        assert_refused(read::<i64>(&special.parse::<f64>().unwrap()), &[special]);
    }
    assert_refused(read::<bool>(&2), &["neither 0 nor 1"]);
}

#[test]
fn only_a_decimal_is_rounded_to_a_float() {
    assert_eq!(read::<f64>(&decimal("0.1000000000000000000001")).unwrap(), 0.1);
    assert_eq!(read::<f64>(&decimal("-Infinity")).unwrap(), f64::NEG_INFINITY);
    assert_eq!(read::<f64>(&(1_i64 << 53)).unwrap(), 9_007_199_254_740_992.0);
    assert_eq!(read::<f32>(&0.1_f64).unwrap(), 0.1);
    assert_eq!(read::<f32>(&f64::from(0.1_f32)).unwrap(), 0.1);
    assert_eq!(read::<Decimal>(&1e-7).unwrap().as_str(), "0.0000001");
    assert_refused(read::<f64>(&((1_i64 << 53) + 1)), &["rounded"]);
    assert_refused(read::<f64>(&i64::MAX), &["rounded"]);
    assert_refused(read::<f32>(&16_777_217), &["rounded"]);
    assert_refused(read::<f32>(&0.123_456_789_012), &["rounded", "read it as f64"]);
    assert_refused(read::<f32>(&1e39), &["out of range"]);
    assert_refused(read::<f64>(&decimal("1e400")), &["out of range"]);
    assert_refused(read::<f64>(&decimal("1e-400")), &["out of range"]);
}

#[test]
fn text_and_numbers_do_not_turn_into_each_other() {
    assert_refused(read::<i64>(&"7"), &["found text, expected i64", "read it as String"]);
    assert_refused(read::<f64>(&"7"), &["found text"]);
    assert_refused(read::<bool>(&"true"), &["found text"]);
    assert_refused(read::<String>(&7), &["found an integer, expected String"]);
    assert_refused(read::<String>(b"\xff"), &["utf-8", "Vec<u8>"]);
    assert_refused(read::<char>(&"ab"), &["char"]);
    assert_refused(read::<[u8; 3]>(b"ab"), &["the length is 2"]);
    assert_refused(read::<&str>(&decimal("1.5")), &["read it as String"]);
    assert_eq!(read::<String>(&decimal("1.50")).unwrap(), "1.50");
}

#[test]
fn no_part_of_a_time_is_dropped_or_made_up() {
    let at: Timestamp = "2024-02-29 10:00".parse().unwrap();
    assert_refused(read::<Date>(&at), &["time of day would be lost"]);
    assert_refused(read::<Time>(&at), &["found a timestamp"]);
    assert_refused(read::<SystemTime>(&at), &["no time zone"]);
    assert_refused(read::<Date>(&"infinity"), &["\"infinity\"", "read it as String"]);
    assert_refused(read::<Duration>(&"1 mon"), &["no fixed length"]);
    assert_refused(read::<Duration>(&"-00:00:00.5"), &["out of range"]);
    assert_eq!(read::<Timestamp>(&Value::TimestampTz(at)).unwrap(), at);
    assert_eq!(read::<Duration>(&"1 day 00:00:01").unwrap(), Duration::from_secs(86_401));
    let before_1970 = SystemTime::UNIX_EPOCH - Duration::from_millis(500);
    assert_eq!(read::<SystemTime>(&"1969-12-31 23:59:59.5").unwrap(), before_1970);
}

fn aggregates_and_flags_read_alike_on_every_database(db: &TestDb) {
    db.run("CREATE TABLE t (n BIGINT); INSERT INTO t VALUES (1), (2)");
    let sql = "SELECT SUM(n), COUNT(*), AVG(n), MAX(n) > 1, MIN(n) > 1, MIN(n) FROM t";
    let read = one(&db.database(), sql, (), |row| {
        Ok((row.get(0)?, row.get(1)?, row.get(2)?, row.get(3)?, row.get(4)?, row.get(5)?))
    });
    assert_eq!(read.unwrap(), (3_i32, 2_usize, 1.5_f64, true, 0_u8, true));
}

fn an_error_names_the_row_the_column_both_types_and_the_remedy(db: &TestDb) {
    db.run("CREATE TABLE t (id INT, salary REAL); INSERT INTO t VALUES (1, 1.5), (2, NULL)");
    let sql = "SELECT salary FROM t ORDER BY id";
    with_each_connection!(db, |conn| {
        let rows = rowstream::query_iter(conn, sql, (), |row| row.get::<f64>("salary")).unwrap();
        assert_eq!(
            rows.collect::<Result<Vec<_>>>().unwrap_err().to_string(),
            "row 2, column \"salary\": found NULL, expected f64; read it as Option<f64>"
        );
    });
}

fn a_name_prefers_its_exact_column_and_never_guesses(db: &TestDb) {
    let sql = r#"SELECT 1 AS "id", 2 AS "ID", 3 AS "Größe", 4 AS "twin", 5 AS "twin""#;
    let record = one(&db.database(), sql, (), |row| {
        assert_eq!([row.get::<u8>("id")?, row.get("ID")?, row.get("GRÖßE")?], [1, 2, 3]);
        let listed = r#"the columns are "id", "ID", "Größe""#;
        for (name, part) in [("Id", "ambiguous"), ("twin", "ambiguous"), ("size", listed)] {
            let message = row.get::<u8>(name).unwrap_err().to_string();
            assert!(message.contains(part), "{message}");
        }
        row.to_record()
    });
    assert_eq!(record.unwrap().get("größe").ok(), Some(3));
}

fn text_and_bytes_are_lent_from_the_row(db: &TestDb) {
    let (blob, bytes) = db.pick(("BLOB", "x'00ff'"), ("bytea", r"'\x00ff'"), ("BLOB", "x'00ff'"));
    db.run(format!("CREATE TABLE t (a TEXT, b {blob}); INSERT INTO t VALUES ('abc', {bytes})"));
    with_each_connection!(db, |conn| {
        let rows = rowstream::query_iter(conn, "SELECT * FROM t", (), |row| {
            let (text, bytes): (&str, &[u8]) = (row.get(0)?, row.get(1)?);
            assert_eq!((text, bytes), ("abc", &b"\0\xff"[..]));
            assert!(
                matches!(row.get(0)?, Cow::<str>::Borrowed(again) if std::ptr::eq(again, text))
            );
            Ok(std::ptr::eq(bytes, row.get::<&[u8]>(1)?))
        });
        assert_eq!(rows.unwrap().collect::<Result<Vec<_>>>().unwrap(), [true]);
    });
}

fn standard_types_go_in_and_come_out(db: &TestDb) {
    let inet = if db.is_mariadb() { "INET6" } else { "TEXT" };
    db.run(db.pick(
        "CREATE TABLE t (a REAL, b TEXT, c BLOB, d TEXT, e TEXT, f TEXT, g TEXT, h BOOLEAN)",
        "CREATE TABLE t (a real, b text, c bytea, d inet, e timestamptz, f interval, g text, h bool)",
        &format!(
            "CREATE TABLE t (a FLOAT, b TEXT, c BLOB, d {inet}, e TIMESTAMP(6), f TIME(6), g TEXT, h BOOL)
             CHARSET utf8mb4"
        ),
    ));
    let address: IpAddr = "2001:db8::1".parse().unwrap();
    let instant = SystemTime::UNIX_EPOCH + Duration::from_micros(1_709_249_400_000_001);
    let span = Duration::from_millis(360_000_500);
    let sent = (0.1_f32, '🦀', [0_u8, 255], address, instant, span, Arc::<str>::from("x"), true);
    let pool = db.database();
    execute(&pool, "INSERT INTO t VALUES (?, ?, ?, ?, ?, ?, ?, ?)", sent.clone()).unwrap();
    let read = one(&pool, "SELECT * FROM t", (), |row| {
        let (a, b, c, d) = (row.get(0)?, row.get(1)?, row.get(2)?, row.get(3)?);
        Ok((a, b, c, d, row.get(4)?, row.get(5)?, row.get(6)?, row.get(7)?))
    });
    assert_eq!(sent, read.unwrap());
    let seconds =
        db.pick("unixepoch(e)", "floor(extract(epoch FROM e))", "FLOOR(UNIX_TIMESTAMP(e))");
    assert_eq!(db.int(format!("SELECT {seconds} FROM t")), 1_709_249_400);
    let boxed: Vec<Box<dyn ToValue>> = vec![Box::new(true), Box::new("x")];
    let found = one(&pool, "SELECT COUNT(*) FROM t WHERE h = ? AND g = ?", boxed, |row| row.get(0));
    assert_eq!(found.ok(), Some(1));
}

fn arrays_read_as_vectors(db: &TestDb) {
    let (grid, texts) = (vec![vec![1_i64, 2], vec![3, 4]], vec![Some("a \"b\""), None]);
    let sql = "SELECT ?::int[], ?::text[], '[0:1]={5,6}'::int2[], '{}'::int[], '1 2'::int2vector";
    let pool = db.database();
    let checked = one(&pool, sql, (&grid, &texts), |row| {
        assert_eq!(row.get::<Vec<Vec<i64>>>(0)?, grid);
        assert_eq!(row.get::<Vec<Option<&str>>>(1)?, texts);
        assert_eq!(row.get::<[i8; 2]>(2)?, [5, 6]);
        assert_eq!(row.get::<Vec<i64>>(3)?, [0; 0]);
        assert_eq!(row.get::<Vec<i64>>(4)?, [1, 2]);
        assert_refused(row.get::<Vec<String>>(1), &["element 2", "Option<String>"]);
        assert_refused(row.get::<Vec<i64>>(0), &["found an array, expected i64"]);
        Ok(row.columns()[0].element_kind())
    });
    assert_eq!(checked.unwrap(), Some(rowstream::ValueKind::Int));
}
