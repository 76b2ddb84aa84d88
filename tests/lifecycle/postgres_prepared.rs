//! The queries that a `Database` keeps prepared on PostgreSQL.

use rowstream::{Connection, Database, IntoParams, Query, asc, execute, query_iter};

use crate::support::{Proxy, TestDb, eventually};
use crate::{one, read, up_to};

on_postgres!(
    a_repeated_query_is_planned_once,
    each_set_of_types_has_its_own_statement,
    the_statements_are_bounded,
    a_changed_table_is_read_as_it_now_is,
    a_parameter_takes_its_columns_new_type,
    a_forgotten_statement_is_prepared_again,
    a_literal_means_what_it_means_now,
    a_new_table_hides_an_older_one,
    another_programs_new_function_is_found,
    a_function_never_runs_twice,
    pages_and_long_reads_are_planned_for_their_values,
    pgbouncer_is_sent_no_named_statement,
);

/// More runs than the server makes before it settles on one plan.
const OFTEN: usize = 12;

fn rows(conn: impl Connection, sql: &str, params: impl IntoParams) -> String {
    let rows = query_iter(conn, sql, params, |row| Ok(format!("{row:?}"))).unwrap();
    rows.map(Result::unwrap).collect()
}

/// A sum over the session's prepared statements that begin with `start`.
fn of_prepared(conn: impl Connection, figure: &str, start: &str) -> i64 {
    // A query that may have an effect is itself never kept.
    let sql = format!(
        "SELECT coalesce(sum({figure}), 0)::int FROM pg_prepared_statements WHERE starts_with(statement, ?)"
    );
    read(&Query::new(sql).params((start,)).drain_on_drop(), conn).unwrap()[0]
}

fn a_repeated_query_is_planned_once(db: &TestDb) {
    db.create_employees(100);
    let proxy = Proxy::new(db);
    let pool = Database::open(proxy.url()).unwrap();
    let lookup =
        |id: i64| read(&Query::new("SELECT id FROM employees WHERE id = ?").params((id,)), &pool);
    // On a busy machine the statement can reach its greatest age, and be prepared anew.
    eventually(|| {
        (1..=20).for_each(|id| assert_eq!(lookup(id).unwrap(), [id]));
        of_prepared(&pool, "generic_plans", "SELECT id FROM") > 10
    });
    assert_eq!(of_prepared(&pool, "1", "SELECT id FROM"), 1);
    proxy.lose_answer_after(1);
    assert_eq!(lookup(7).unwrap(), [7]);
}

fn each_set_of_types_has_its_own_statement(db: &TestDb) {
    let pool = db.database();
    for _ in 0..OFTEN {
        let sql = "SELECT (? / 2)::text AS half";
        assert_eq!(rows(&pool, sql, (3,)), r#"{"half": Text("1")}"#);
        assert_eq!(rows(&pool, sql, (3.0,)), r#"{"half": Text("1.5000000000000000")}"#);
    }
    assert_eq!(of_prepared(&pool, "1", "SELECT ("), 2);
}

fn the_statements_are_bounded(db: &TestDb) {
    let pool = db.database();
    for n in 1..=200 {
        let (works, fails) = (format!("SELECT {n}"), Query::new(format!("SELECT {n} / ?")));
        assert_eq!([one(&pool, &works), one(&pool, &works)], [n; 2]);
        assert_eq!(read(&fails.clone().params((1,)), &pool).unwrap(), [n]);
        assert_eq!(read(&fails.params((0,)), &pool).unwrap_err().sqlstate(), Some("22012"));
    }
    assert_eq!(of_prepared(&pool, "1", ""), 50);
}

fn a_changed_table_is_read_as_it_now_is(db: &TestDb) {
    db.run("CREATE TYPE mood AS ENUM ('7'); CREATE TABLE log (n INT)");
    let changes = [
        ("ADD b INT", r#"{"id": Int(1), "a": Int(7), "b": Null}"#),
        ("RENAME a TO c", r#"{"id": Int(1), "c": Int(7)}"#),
        ("ALTER a TYPE float8", r#"{"id": Int(1), "a": Float(7.0)}"#),
        ("ALTER a TYPE mood USING a::text::mood", r#"{"id": Int(1), "a": Text("7")}"#),
    ];
    for (change, expected) in changes {
        for sql in ["SELECT * FROM t WHERE id = ?", "SELECT * FROM t WHERE id = ? LIMIT 1"] {
            for (runs, in_transaction) in [(1, false), (OFTEN, false), (1, true), (OFTEN, true)] {
                db.run("DROP TABLE IF EXISTS t; CREATE TABLE t AS SELECT 1 AS id, 7 AS a");
                let pool = db.database();
                (0..runs).for_each(|_| drop(rows(&pool, sql, (1,))));
                db.run(format!("ALTER TABLE t {change}"));
                if in_transaction {
                    let mut transaction = pool.transaction().unwrap();
                    execute(&mut transaction, "INSERT INTO log VALUES (1)", ()).unwrap();
                    assert_eq!(rows(&mut transaction, sql, (1,)), expected);
                    transaction.commit().unwrap();
                }
                (0..3).for_each(|_| assert_eq!(rows(&pool, sql, (1,)), expected));
            }
        }
    }
    assert_eq!(db.int("SELECT count(*) FROM log"), 16);
}

fn a_parameter_takes_its_columns_new_type(db: &TestDb) {
    let changes = [
        ("date", "timestamp", "2024-01-01 13:00"),
        ("int", "text", "007"),
        ("real", "float8", "0.1"),
        ("text", "int", "7"),
    ];
    for (before, after, value) in changes {
        db.run(format!("DROP TABLE IF EXISTS t; CREATE TABLE t (id INT, key {before})"));
        let pool = db.database();
        let query = Query::new("SELECT id FROM t WHERE key = ?").params((value,));
        (0..OFTEN).for_each(|_| assert!(read(&query, &pool).unwrap().is_empty()));
        assert_eq!(of_prepared(&pool, "1", "SELECT id"), 1);
        db.run(format!(
            "ALTER TABLE t ALTER key TYPE {after} USING NULL; INSERT INTO t VALUES (1, '{value}')"
        ));
        assert_eq!(read(&query, &pool).unwrap(), [1], "from {before} to {after}");
    }
}

fn a_forgotten_statement_is_prepared_again(db: &TestDb) {
    db.run("CREATE FUNCTION forget() RETURNS int LANGUAGE plpgsql AS 'BEGIN DEALLOCATE ALL; RETURN 1; END'");
    let pool = db.database();
    for forget in ["DISCARD ALL", "DEALLOCATE ALL", "SELECT forget()"] {
        (0..OFTEN).for_each(|_| assert_eq!(one(&pool, "SELECT 7"), 7));
        assert_eq!(of_prepared(&pool, "1", "SELECT 7"), 1);
        execute(&pool, forget, ()).unwrap();
        let mut transaction = pool.transaction().unwrap();
        assert_eq!(one(&mut transaction, "SELECT 7"), 7);
        transaction.commit().unwrap();
    }
}

fn a_literal_means_what_it_means_now(db: &TestDb) {
    let pool = db.database();
    (0..OFTEN).for_each(|_| assert_eq!(one(&pool, "SELECT (timestamptz 'now' = now())::int"), 1));
    for (zone, seconds) in [("UTC", 86_400), ("Asia/Tokyo", 54_000)] {
        rows(&pool, "SELECT set_config('TimeZone', ?, false)", (zone,));
        let sql = "SELECT extract(epoch FROM timestamptz '1970-01-02')::int";
        (0..OFTEN).for_each(|_| assert_eq!(one(&pool, sql), seconds));
    }
}

fn a_new_table_hides_an_older_one(db: &TestDb) {
    db.run("CREATE TABLE t AS SELECT 1 AS n");
    let pool = db.database();
    execute(&pool, "CREATE TEMPORARY TABLE earlier (n INT)", ()).unwrap();
    (0..OFTEN).for_each(|_| assert_eq!(one(&pool, "SELECT n FROM t"), 1));
    execute(&pool, "CREATE TEMPORARY TABLE t AS SELECT 2 AS n", ()).unwrap();
    assert_eq!(one(&pool, "SELECT n FROM t"), 2);

    // One connection runs the query, while another makes the table in a transaction.
    db.run("CREATE SCHEMA first");
    let pool =
        Database::builder(db.url()).on_connect("SET search_path = first, public").open().unwrap();
    let (mut reader, mut writer) = (pool.transaction().unwrap(), pool.transaction().unwrap());
    execute(&mut writer, "CREATE TABLE first.t AS SELECT 3 AS n", ()).unwrap();
    (0..OFTEN).for_each(|_| assert_eq!(one(&mut reader, "SELECT n FROM t"), 1));
    writer.commit().unwrap();
    reader.commit().unwrap();
    assert_eq!(one(&pool, "SELECT n FROM t"), 3);
}

fn another_programs_new_function_is_found(db: &TestDb) {
    db.run("CREATE FUNCTION f(bigint) RETURNS int RETURN 8");
    let pool = db.database();
    (0..OFTEN).for_each(|_| assert_eq!(one(&pool, "SELECT f(1)"), 8));
    db.run("CREATE FUNCTION f(int) RETURNS int RETURN 4");
    std::thread::sleep(std::time::Duration::from_secs(5));
    assert_eq!(one(&pool, "SELECT f(1)"), 4);
}

fn a_function_never_runs_twice(db: &TestDb) {
    db.run("CREATE TABLE t AS SELECT 7 AS key; CREATE SEQUENCE calls");
    let (pool, query) =
        (db.database(), Query::new("SELECT nextval('calls') FROM t WHERE key = ?").params(("7",)));
    (1..=3).for_each(|call| assert_eq!(read(&query, &pool).unwrap(), [call]));
    db.run("ALTER TABLE t ALTER key TYPE bigint");
    assert_eq!(read(&query, &pool).unwrap(), [4]);
}

fn pages_and_long_reads_are_planned_for_their_values(db: &TestDb) {
    db.create_employees(100);
    let builder = Database::builder(db.url()).max_connections(1);
    let pool = builder.open().unwrap();
    let pages = Query::new("SELECT id FROM employees").keyset([asc("id")]).page_size(3);
    let mut cursor = pages.iter(&pool, crate::int).unwrap();
    assert_eq!(cursor.by_ref().map(Result::unwrap).collect::<Vec<_>>(), up_to(100));
    // Each of these pages has just the row that the last one ended with.
    let (at_the_end, several) =
        (pages.resume(cursor.checkpoint()), "SELECT id FROM employees WHERE id < ?");
    for _ in 0..OFTEN {
        assert!(read(&at_the_end, &pool).unwrap().is_empty());
        assert_eq!(read(&Query::new(several).params((3,)), &pool).unwrap(), [1, 2]);
        let with_values = "generic_plans * cardinality(parameter_types)";
        assert_eq!(of_prepared(&pool, with_values, "SELECT"), 0);
    }
    assert!(of_prepared(&pool, "custom_plans", "SELECT * FROM (") > 0);
}

fn pgbouncer_is_sent_no_named_statement(db: &TestDb) {
    let pool = Database::open(db.pgbouncer_url()).unwrap();
    let mut transaction = pool.transaction().unwrap();
    (0..OFTEN).for_each(|_| assert_eq!(one(&mut transaction, "SELECT 7"), 7));
    assert_eq!(of_prepared(&mut transaction, "1", ""), 0);
}
