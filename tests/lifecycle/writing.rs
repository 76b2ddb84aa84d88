//! Writing on a cursor's own connection between its rows.

use rowstream::{Database, ErrorKind, Query, execute};

use crate::support::TestDb;
use crate::{failure, int, one, up_to};

mod writes_and_commits_between_rows {
    db_test!(writes_and_commits_between_rows, sqlite);
    db_test!(writes_and_commits_between_rows, postgres);
}
mod an_open_transaction_never_returns_to_the_pool {
    db_test!(an_open_transaction_never_returns_to_the_pool, sqlite);
    db_test!(an_open_transaction_never_returns_to_the_pool, postgres);
}
on_postgres!(
    a_held_cursor_is_closed_on_drop,
    a_write_amid_a_large_fetch_loses_no_row,
    a_cursor_lost_to_a_rollback_fails_and_harms_nothing,
    a_plain_cursor_points_to_writable,
);
on_mysql!(writable_points_to_paging);

const OPEN_CURSORS: &str = "SELECT count(*) FROM pg_cursors WHERE name <> ''";

fn writes_and_commits_between_rows(db: &TestDb) {
    db.create_employees(60);
    db.run("CREATE TABLE log (n BIGINT)");
    let query = Query::new("SELECT id FROM employees WHERE id > ? ORDER BY id").params((0,));
    with_lasting_connections!(db, |conn| {
        let mut cursor = query.clone().writable().fetch_size(7).iter(conn!(), int).unwrap();
        cursor.execute("BEGIN", ()).unwrap();
        while let Some(id) = cursor.next() {
            let id = id.unwrap();
            assert_eq!(cursor.execute("INSERT INTO log VALUES (?)", (id,)).unwrap(), 1);
            if id % 25 == 0 {
                cursor.execute("COMMIT", ()).unwrap();
                assert_eq!(db.int("SELECT count(*) FROM log"), id);
                cursor.execute("BEGIN", ()).unwrap();
            }
        }
        cursor.execute("COMMIT", ()).unwrap();
        cursor.close().unwrap();
        assert_eq!(db.ints("SELECT n FROM log ORDER BY n"), up_to(60));
        db.run("DELETE FROM log");
    });
}

fn an_open_transaction_never_returns_to_the_pool(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    let pool = Database::builder(db.url()).max_connections(1).open().unwrap();
    let mut cursor = Query::new(db.series(50)).writable().iter(&pool, int).unwrap();
    cursor.execute("BEGIN", ()).unwrap();
    cursor.execute("INSERT INTO log VALUES (1)", ()).unwrap();
    assert_eq!(cursor.close().unwrap_err().kind(), ErrorKind::Usage);
    execute(&pool, "INSERT INTO log VALUES (2)", ()).unwrap();
    assert_eq!(db.ints("SELECT n FROM log"), [2]);
}

fn a_held_cursor_is_closed_on_drop(db: &TestDb) {
    let query = Query::new(db.series(5_000)).writable();
    with_lasting_connections!(db, |conn| {
        crate::take_ten(&query, conn!());
        assert_eq!(one(conn!(), OPEN_CURSORS), 0);
    });
    let mut transaction = db.database().transaction().unwrap();
    crate::take_ten(&query, &mut transaction);
    assert_eq!(one(&mut transaction, OPEN_CURSORS), 0);
}

fn a_write_amid_a_large_fetch_loses_no_row(db: &TestDb) {
    // The first rows are small, so a fetch asks for more of the later ones than the buffer holds.
    let padding = "repeat('x', CASE WHEN n > 8 THEN 300000 ELSE 1 END)";
    let query = Query::new(format!("SELECT n, {padding} FROM ({}) s", db.series(40))).writable();
    with_lasting_connections!(db, |conn| {
        let (mut cursor, mut seen) = (query.iter(conn!(), int).unwrap(), Vec::new());
        while let Some(n) = cursor.next() {
            seen.push(n.unwrap());
            cursor.execute("SELECT 'another', 'shape', 0", ()).unwrap();
        }
        assert_eq!(seen, up_to(40));
    });
}

fn a_cursor_lost_to_a_rollback_fails_and_harms_nothing(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    let (mut client, query) = (db.postgres(), Query::new(db.series(5_000)).writable());
    client.batch_execute("BEGIN").unwrap();
    let mut cursor = query.iter(&mut client, int).unwrap();
    cursor.execute("ROLLBACK", ()).unwrap();
    assert_eq!(cursor.last().unwrap().unwrap_err().sqlstate(), Some("34000"));

    client.batch_execute("BEGIN").unwrap();
    let mut cursor = query.iter(&mut client, int).unwrap();
    for sql in ["ROLLBACK", "BEGIN", "INSERT INTO log VALUES (1)"] {
        cursor.execute(sql, ()).unwrap();
    }
    cursor.close().unwrap();
    client.batch_execute("COMMIT").unwrap();
    assert_eq!(db.ints("SELECT n FROM log"), [1]);
}

fn a_plain_cursor_points_to_writable(db: &TestDb) {
    with_each_connection!(db, |conn| {
        let mut cursor = Query::new(db.series(3)).iter(conn, int).unwrap();
        let error = cursor.execute("SELECT 1", ()).unwrap_err();
        assert!(error.to_string().contains("writable()"), "{error}");
        assert_eq!(cursor.map(Result::unwrap).collect::<Vec<_>>(), up_to(3));
    });
}

fn writable_points_to_paging(db: &TestDb) {
    with_each_connection!(db, |conn| {
        let error = failure(&Query::new(db.series(3)).writable(), conn);
        assert_eq!(error.kind(), ErrorKind::Usage);
        assert!(error.to_string().contains("keyset()"), "{error}");
    });
}
