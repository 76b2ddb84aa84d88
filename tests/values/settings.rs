//! Character sets, time zones and loose typing.

use std::time::{Duration, SystemTime};

use mysql::prelude::Queryable;
use rowstream::{Database, ErrorKind, Result, Row, Timestamp, execute, query_iter};

use crate::support::TestDb;
use crate::{assert_refused, one};

on_sqlite!(rows_of_one_column_may_differ_in_type, utf16_and_broken_text_are_never_garbled);
on_postgres!(
    a_latin1_database_reads_as_unicode,
    another_client_encoding_is_never_garbled,
    a_sessions_formats_change_no_value,
);
on_mysql!(
    columns_in_other_character_sets_read_as_unicode,
    a_latin1_session_is_never_garbled,
    a_callers_session_in_another_zone_has_no_instants,
);

/// In Latin-1, the last two letters are also the UTF-8 of `é`.
const TRAPS: [&str; 2] = ["Müller", "Ã©"];

fn text(row: &Row<'_>) -> Result<String> {
    row.get(0)
}

fn first<T>(rows: Result<impl Iterator<Item = Result<T>>>) -> Result<T> {
    rows?.next().unwrap()
}

/// Either outcome keeps the promise.
#[track_caller]
fn assert_whole_or_refused(read: Result<String>, expected: &str, remedy: &str) {
    match read {
        Ok(text) => assert_eq!(text, expected),
        Err(error) => assert!(error.to_string().contains(remedy), "{error}"),
    }
}

fn rows_of_one_column_may_differ_in_type(db: &TestDb) {
    db.run("CREATE TABLE t (v INTEGER); INSERT INTO t VALUES (1), (2.5), ('3x'), (x'04'), (NULL)");
    let read =
        |id| one(&db.database(), "SELECT v FROM t WHERE rowid = ?", (id,), |r| r.get::<i64>(0));
    assert_eq!(read(1).unwrap(), 1);
    for (id, found) in (2..).zip(["the float 2.5", "text", "bytes", "NULL"]) {
        assert_refused(read(id), &["column \"v\"", &format!("found {found}, expected i64")]);
    }
    let numbers = query_iter(db.sqlite(), "SELECT v FROM t LIMIT 2", (), |row| row.get(0));
    assert_eq!(numbers.unwrap().collect::<Result<Vec<f64>>>().unwrap(), [1.0, 2.5]);
}

fn utf16_and_broken_text_are_never_garbled(db: &TestDb) {
    let broken = "SELECT CAST(x'4dfc' AS TEXT) AS name";
    assert_refused(one(&db.database(), broken, (), text), &["column \"name\"", "UTF-8"]);
    let cast = format!("SELECT CAST(name AS BLOB) FROM ({broken})");
    let bytes = one(&db.database(), &cast, (), |row| row.get::<Vec<u8>>(0));
    assert_eq!(bytes.unwrap(), b"M\xfc");
    assert_eq!(one(&db.database(), "SELECT ?", ("a\0b",), text).unwrap(), "a\0b");

    let conn = rusqlite::Connection::open_in_memory().unwrap();
    conn.execute_batch("PRAGMA encoding = 'UTF-16le'; CREATE TABLE t (v TEXT)").unwrap();
    execute(&conn, "INSERT INTO t VALUES (?)", ("żółć 🦀",)).unwrap();
    let both = query_iter(&conn, "SELECT v FROM t", (), |r| Ok((r.get::<Vec<u8>>(0)?, text(r)?)));
    assert_eq!(first(both).unwrap(), ("żółć 🦀".into(), "żółć 🦀".into()));
}

fn a_latin1_database_reads_as_unicode(db: &TestDb) {
    let name = format!("{}_latin1", db.name());
    db.run(format!("CREATE DATABASE {name} ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0"));
    let pool = Database::open(db.url().replace(db.name(), &name)).unwrap();
    let sql = "SELECT ?::text || chr(252), octet_length(?::text)";
    let read = one(&pool, sql, ("Ã©", "Ã©"), |row| row.deserialize::<(String, u8)>());
    let foreign = one(&pool, "SELECT ?::text", ("漢",), text);
    db.run(format!("DROP DATABASE {name} WITH (FORCE)"));
    assert_eq!(read.unwrap(), ("Ã©ü".into(), 2));
    assert!(foreign.unwrap_err().to_string().contains("LATIN1"));
}

fn another_client_encoding_is_never_garbled(db: &TestDb) {
    db.run(format!("CREATE TABLE t AS SELECT '{}' AS c0, '{}' AS c1", TRAPS[0], TRAPS[1]));
    let mut client = db.postgres();
    client.batch_execute("SET client_encoding = 'LATIN1'").unwrap();
    let read = first(query_iter(&mut client, "SELECT c0 FROM t", (), text));
    assert_whole_or_refused(read, TRAPS[0], "client_encoding");
}

fn a_sessions_formats_change_no_value(db: &TestDb) {
    let mut client = db.postgres();
    let settings = "SET TIME ZONE 'America/St_Johns'; SET DateStyle = 'German, DMY';
        SET IntervalStyle = sql_standard; SET extra_float_digits = -5; SET bytea_output = escape";
    client.batch_execute(settings).unwrap();
    let instant = SystemTime::UNIX_EPOCH + Duration::from_secs(1_709_249_400);
    let date = rowstream::Date::new(12, 1, 2).unwrap();
    let span = rowstream::Interval::new(-14, 3, -5);
    let sent = (instant, date, span, 0.1 + 0.2, vec![b'\\', 0, 255]);
    let sql = "SELECT ?::timestamptz, ?::date, ?::interval, ?::float8, ?::bytea";
    let read = query_iter(&mut client, sql, sent.clone(), |row| row.deserialize());
    assert_eq!(sent, first(read).unwrap());
    let local = query_iter(&mut client, "SELECT timestamptz '2024-02-29 20:00'", (), |r| r.get(0));
    assert_eq!(instant, first::<SystemTime>(local).unwrap());
}

fn columns_in_other_character_sets_read_as_unicode(db: &TestDb) {
    let samples =
        [("latin1", "Ã© €"), ("cp1251", "Жук"), ("sjis", "表ソ"), ("utf16", "🦀"), ("ucs2", "é")];
    for (charset, sample) in samples {
        db.run(format!("CREATE TABLE t_{charset} (v VARCHAR(9) CHARSET {charset})"));
        execute(&db.database(), format!("INSERT INTO t_{charset} VALUES (?)"), (sample,)).unwrap();
        let sql = format!("SELECT v FROM t_{charset} WHERE v = ?");
        assert_eq!(db.texts(format!("SELECT v FROM t_{charset}"))[0][0].as_deref(), Some(sample));
        with_each_connection!(db, |conn| {
            assert_eq!(first(query_iter(conn, &sql, (sample,), text)).unwrap(), sample);
        });
    }
}

fn a_latin1_session_is_never_garbled(db: &TestDb) {
    db.run("CREATE TABLE t (id INT, v VARCHAR(9) CHARSET latin1)");
    for setting in ["SET NAMES latin1", "SET character_set_results = NULL"] {
        let mut conn = db.mysql();
        conn.query_drop(setting).unwrap();
        for trap in TRAPS {
            db.run(format!("DELETE FROM t; INSERT INTO t VALUES (1, '{trap}')"));
            let read = first(query_iter(&mut conn, "SELECT v FROM t", (), text));
            assert_whole_or_refused(read, trap, "utf8mb4");
            let written = execute(&mut conn, "UPDATE t SET v = ?", (trap,));
            let stored = written.map(|_| db.texts("SELECT v FROM t")[0][0].clone().unwrap());
            assert_whole_or_refused(stored, trap, "utf8mb4");
        }
    }
}

fn a_callers_session_in_another_zone_has_no_instants(db: &TestDb) {
    db.run("CREATE TABLE t (v TIMESTAMP); INSERT INTO t VALUES (FROM_UNIXTIME(1709249400))");
    let instant = SystemTime::UNIX_EPOCH + Duration::from_secs(1_709_249_400);
    let sql = "SELECT v FROM t";
    assert_eq!(one(&db.database(), sql, (), |row| row.get(0)).ok(), Some(instant));

    let mut conn = db.mysql();
    conn.query_drop("SET time_zone = '-03:30'").unwrap();
    let local = first(query_iter(&mut conn, sql, (), |row| row.get::<Timestamp>(0)));
    assert_eq!(local.unwrap().to_string(), "2024-02-29 20:00:00");
    let read = first(query_iter(&mut conn, sql, (), |row| row.get::<SystemTime>(0)));
    assert_refused(read, &["no time zone"]);
    let error = execute(&mut conn, "INSERT INTO t VALUES (?)", (instant,)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Parameter, "{error}");
    assert_eq!(db.int("SELECT COUNT(*) FROM t"), 1);
}
