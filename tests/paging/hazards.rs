//! Queries, settings and changes under which a seek could pass over rows.

use mysql::prelude::Queryable;
use rowstream::{Connection, Cursor, ErrorKind, Query, Result, asc, desc};

use crate::support::{Engine, TestDb};
use crate::{id, ids, refusal, up_to};

on_each_db!(
    computed_keys_page_in_order,
    a_key_from_the_clock_is_refused,
    an_altered_table_is_an_error,
    changes_at_a_pages_edge_are_no_error,
);
on_servers!(settings_give_each_row_once_or_an_error, a_key_that_changes_its_type_is_an_error);
on_sqlite!(an_unopened_lazy_cursor_has_no_place_to_resume);

fn create(db: &TestDb) {
    let e = db.pick("TEXT", "TEXT", "ENUM('z', 'm', 'a')");
    db.run(format!(
        "CREATE TABLE t (id INT PRIMARY KEY, a INT, s VARCHAR(9), e {e});
         INSERT INTO t VALUES (1, 4, 'b', 'm'), (2, 50, '10', 'a'), (3, 4, '9', 'z'),
             (4, 0, '', 'a'), (5, 7, 'a', 'z'), (6, 1, '', 'm')"
    ));
}

fn by_k(sql: &str) -> Query {
    Query::new(sql).keyset([asc("k"), asc("id")]).page_size(1)
}

fn computed_keys_page_in_order(db: &TestDb) {
    create(db);
    let mixed = db.pick("s", "a / 3.0", "s");
    db.run(format!(
        "CREATE VIEW v AS SELECT id, a AS k FROM t UNION ALL SELECT id + 9, {mixed} FROM t"
    ));
    let database = db.database();
    for sql in [
        "SELECT * FROM v",
        &format!(
            "SELECT * FROM (SELECT id, a AS k FROM t UNION SELECT id + 9, {mixed} FROM t ORDER BY 2, 1) u"
        ),
        "SELECT id, a / 7.0 AS k FROM t",
        "SELECT id % 4 AS id, AVG(a) AS k FROM t GROUP BY 1",
        "SELECT id, MAX(e) AS k FROM t GROUP BY id",
        db.pick(
            "SELECT id, (SELECT s UNION ALL SELECT a) AS k FROM t",
            "TABLE v",
            "(SELECT * FROM v)",
        ),
    ] {
        for (key, order) in [(asc("k"), "k, id"), (desc("k"), "k DESC, id")] {
            let query = Query::new(sql).keyset([key, asc("id")]).page_size(1);
            let read = query.iter(&database, id).and_then(Iterator::collect::<Result<Vec<_>>>);
            assert_eq!(read.expect(sql), db.ints(format!("{sql} ORDER BY {order}")), "{sql}");
        }
    }
}

fn a_key_from_the_clock_is_refused(db: &TestDb) {
    create(db);
    let database = db.database();
    let now = db.pick("julianday('now')", "EXTRACT(epoch FROM now())", "UNIX_TIMESTAMP()");
    for key in [now, db.pick("random()", "random()", "RAND()")] {
        let sql = format!("SELECT * FROM (SELECT id, {key} - a AS k FROM t) aged");
        assert!(refusal(&by_k(&sql), &database).to_string().contains("as a parameter"), "{sql}");
    }
    let beside = format!(
        "SELECT {now} AS seen, id AS k, id, {now} - id FROM t WHERE a < {now} ORDER BY a, k"
    );
    assert_eq!(ids(&by_k(&beside), &database), up_to(6));
}

/// The error that ends a query whose table is changed after the first row.
fn error_after(db: &TestDb, query: &Query, change: &str) -> String {
    let mut cursor = query.iter(&db.database(), id).unwrap();
    cursor.next().unwrap().unwrap();
    db.run(change);
    cursor.collect::<Result<Vec<_>>>().unwrap_err().to_string()
}

fn an_altered_table_is_an_error(db: &TestDb) {
    let all = Query::new("SELECT * FROM t ORDER BY id").page_size(2);
    for query in [all.clone().keyset([asc("id")]), all.offset_paging()] {
        db.run("CREATE TABLE t (a INT, id INT, b INT); INSERT INTO t VALUES (0, 1, 0), (0, 2, 0), (0, 3, 0)");
        let error = error_after(db, &query, "ALTER TABLE t DROP a; ALTER TABLE t ADD z INT");
        assert!(error.contains("columns changed"), "{error}");
        db.run("DROP TABLE t");
    }
}

fn a_key_that_changes_its_type_is_an_error(db: &TestDb) {
    create(db);
    let change = db.pick("", "ALTER TABLE t ALTER a TYPE text", "ALTER TABLE t MODIFY a CHAR(9)");
    let error = error_after(db, &by_k("SELECT id, a AS k FROM t"), change);
    assert!(error.contains("type of a key"), "{error}");
}

fn changes_at_a_pages_edge_are_no_error(db: &TestDb) {
    db.run("CREATE TABLE t (id INT); INSERT INTO t VALUES (10), (20), (30), (40)");
    let query = Query::new("SELECT * FROM t").keyset([asc("id")]).page_size(1);
    let read = query.iter(&db.database(), id).unwrap().map(Result::unwrap).inspect(|id| match id {
        10 => db.run("DELETE FROM t WHERE id = 20"),
        30 => db.run("INSERT INTO t VALUES (31), (32), (33)"),
        _ => {}
    });
    assert_eq!(read.collect::<Vec<_>>(), [10, 30, 31, 32, 33, 40]);
}

fn is_not_comparable(key: &str, conn: impl Connection) -> bool {
    let query = by_k(&format!("SELECT id, {key} AS k FROM t"));
    let read: Result<Vec<_>> = query.iter(conn, id).unwrap().collect();
    read.unwrap_err().to_string().contains("as it sorts it")
}

fn settings_give_each_row_once_or_an_error(db: &TestDb) {
    create(db);
    if db.engine() == Engine::Postgres {
        // Before version 18, the server writes India's zone as IST, and reads that as Israel's.
        let mut client = db.postgres();
        client.batch_execute("SET DateStyle = SQL; SET TimeZone = 'Asia/Kolkata'").unwrap();
        if db.int("SHOW server_version_num") < 180_000 {
            assert!(is_not_comparable("ARRAY[to_timestamp(a)]", client));
        } else {
            let query = by_k("SELECT id, ARRAY[to_timestamp(a)] AS k FROM t");
            assert_eq!(ids(&query, client), db.ints("SELECT id FROM t ORDER BY a, id"));
        }
        return;
    }
    let mut conn = db.mysql();
    let of_mariadb = if db.is_mariadb() { ",EMPTY_STRING_IS_NULL" } else { "" };
    conn.query_drop(format!("SET sql_mode = 'HIGH_NOT_PRECEDENCE{of_mariadb}'")).unwrap();
    assert_eq!(ids(&by_k("SELECT id, s AS k FROM t"), &mut conn), [4, 6, 2, 3, 5, 1]);
    let nulls_first = Query::new("SELECT id, NULLIF(a, 7) AS k FROM t")
        .keyset([desc("k").nulls_first(), asc("id")]);
    assert_eq!(ids(&nulls_first, &mut conn), [5, 2, 1, 3, 6, 4]);
    conn.query_drop("SET max_sort_length = 64").unwrap();
    let long = "CONCAT(REPEAT('x', 99), s)";
    if db.is_mariadb() {
        assert!(is_not_comparable(long, conn));
    } else {
        // Oracle's MySQL sorts by the whole text in its default collation.
        assert_eq!(ids(&by_k(&format!("SELECT id, {long} AS k FROM t")), conn), [4, 6, 2, 3, 5, 1]);
    }
}

fn an_unopened_lazy_cursor_has_no_place_to_resume(db: &TestDb) {
    let (database, query) = (db.database(), by_k("SELECT id, a AS k FROM t"));
    let mut failed = Cursor::lazy(|| query.iter(&database, id));
    failed.next().unwrap().unwrap_err();
    create(db);
    let resumed = query.clone().resume(failed.checkpoint());
    assert_eq!(refusal(&resumed, &database).kind(), ErrorKind::Checkpoint);
}
