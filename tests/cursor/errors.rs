//! What fails, where, and what the error says.

use std::error::Error as _;

use rowstream::{Connection, Error, ErrorKind, Result, execute, query_iter};

use crate::support::{Engine, TestDb};
use crate::{all, assert_fails, numbers};

on_each_db!(
    bad_sql_fails_at_opening,
    a_wrong_number_of_parameters_fails_at_opening,
    a_second_statement_is_refused,
    an_error_keeps_the_drivers_own_and_its_code,
    an_error_among_the_rows_is_yielded_once,
    a_value_that_does_not_fit_fails_only_its_row,
);

fn bad_sql_fails_at_opening(db: &TestDb) {
    let mut cases =
        vec![("SELEC 1", "SELEC"), ("SELECT * FROM nowhere", "nowhere"), (" -- ", "no statement")];
    // Only on MySQL is this no comment.
    cases.extend(db.pick(None, None, Some(("SELECT 1 --;", "minus sign"))));
    for (sql, part) in cases {
        with_each_connection!(db, |conn| assert_fails(numbers(conn, sql), ErrorKind::Sql, &[part]));
    }
}

fn a_wrong_number_of_parameters_fails_at_opening(db: &TestDb) {
    fn check(conn: impl Connection, sql: &str, part: &str) {
        assert_fails(query_iter(conn, sql, (1, 2), |_| Ok(())), ErrorKind::Parameter, &[part]);
    }
    with_each_connection!(db, |conn| check(conn, "SELECT ? + ? + ?", "number 3"));
    with_each_connection!(db, |conn| check(conn, "SELECT ? + 1, '?'", "parameter 2"));
}

fn a_second_statement_is_refused(db: &TestDb) {
    db.run("CREATE TABLE t (n INT); INSERT INTO t VALUES (1)");
    let sql = "SELECT n FROM t; DELETE FROM t";
    with_each_connection!(db, |conn| assert_fails(
        numbers(conn, sql),
        ErrorKind::Sql,
        &["one statement"]
    ));
    // A definition can hold semicolons, so here the database has to do the refusing.
    let sql = "CREATE TABLE u (n INT); DELETE FROM t";
    with_each_connection!(db, |conn| assert_fails(execute(conn, sql, ()), ErrorKind::Sql, &[]));
    assert_eq!(all(&db.database(), "SELECT n FROM t WHERE ';' <> '' ; -- done; really"), [1]);
    db.run("CREATE TABLE u (n INT)");
}

fn an_error_keeps_the_drivers_own_and_its_code(db: &TestDb) {
    let check = |result: Result<u64>| {
        let error: Error = assert_fails(result, ErrorKind::Constraint, &[]);
        let expected =
            db.pick((None, Some(1555)), (Some("23505"), None), (Some("23000"), Some(1062)));
        assert_eq!((error.sqlstate(), error.code()), expected);
        let cause = error.source().unwrap();
        assert!(match db.engine() {
            Engine::Sqlite => cause.is::<rusqlite::Error>(),
            Engine::Postgres => cause.is::<postgres::Error>(),
            Engine::Mysql => cause.is::<mysql::Error>(),
        });
        assert!(!error.is_transient());
    };
    db.run("CREATE TABLE t (id INTEGER PRIMARY KEY); INSERT INTO t VALUES (1)");
    with_each_connection!(db, |conn| check(execute(conn, "INSERT INTO t VALUES (?)", (1,))));
}

fn an_error_among_the_rows_is_yielded_once(db: &TestDb) {
    fn check(conn: impl Connection, sql: &str) {
        let mut cursor = numbers(conn, sql).unwrap();
        for n in 1..5_000 {
            assert_eq!(cursor.next().unwrap().unwrap(), n);
        }
        assert_fails(cursor.next().unwrap(), ErrorKind::Sql, &[]);
        assert!(cursor.next().is_none() && !cursor.has_next());
        cursor.close().unwrap();
    }
    // Each database overflows at the row 5,000.
    let overflow = "abs(-9223372036854770808 - n)";
    let sql = format!("SELECT n, {overflow} FROM ({}) s", db.series(9_000));
    with_each_connection!(db, |conn| check(conn, &sql));
}

fn a_value_that_does_not_fit_fails_only_its_row(db: &TestDb) {
    db.run("CREATE TABLE t (id INT, salary INT); INSERT INTO t VALUES (1, 10), (2, NULL), (3, 30)");
    let (pool, sql) = (db.database(), "SELECT salary FROM t ORDER BY id");
    let mut cursor = numbers(&pool, sql).unwrap();
    assert_eq!(cursor.next().unwrap().unwrap(), 10);
    let parts = ["row 2, column \"salary\": found NULL", "Option<i64>"];
    let error = assert_fails(cursor.next().unwrap(), ErrorKind::Conversion, &parts);
    assert_eq!((error.row(), error.column()), (Some(2), Some("salary")));
    assert_eq!(cursor.next().unwrap().unwrap(), 30);

    let mut unknown =
        query_iter(&pool, sql, (), |row| Ok((row.get::<i64>("pay"), row.get::<i64>(1))));
    let (by_name, by_index) = unknown.as_mut().unwrap().next().unwrap().unwrap();
    assert_fails(by_name, ErrorKind::Column, &["row 1", "\"pay\"", "\"salary\""]);
    assert_fails(by_index, ErrorKind::Column, &["no column 1"]);
}
