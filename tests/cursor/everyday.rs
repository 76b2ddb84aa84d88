//! One row, lent rows, and generated ids.

use rowstream::{ErrorKind, Query, Row, asc, execute, insert_id, query_one, query_opt};

use crate::support::TestDb;
use crate::*;

on_each_db!(
    one_row_is_one_row_on_every_connection,
    rows_are_lent_and_release_their_connection,
    an_insert_gives_its_id,
    a_page_counts_all_rows_when_asked,
);
on_postgres!(an_error_after_the_last_row_is_not_lost);

fn int(row: &Row<'_>) -> Result<i64> {
    row.get(0)
}

fn one_row_is_one_row_on_every_connection(db: &TestDb) {
    db.run("CREATE TABLE t (n INTEGER); INSERT INTO t VALUES (1), (2), (2)");
    let sql = "SELECT n FROM t WHERE n = ?";
    with_each_connection!(db, |conn| assert_eq!(query_one(conn, sql, (1,), int).unwrap(), 1));
    with_each_connection!(db, |conn| assert_eq!(query_opt(conn, sql, (3,), int).unwrap(), None));
    with_each_connection!(db, |conn| {
        assert_fails(query_opt(conn, sql, (2,), int), ErrorKind::RowCount, &["several rows"]);
    });
    let pool = db.database();
    assert_fails(query_one(&pool, sql, (3,), int), ErrorKind::RowCount, &["no row"]);
    let query = Query::new(sql).params((2,));
    assert_fails(query.one(&pool, int), ErrorKind::RowCount, &["several rows"]);
    assert_eq!(query.clone().max_rows(1).opt(&pool, int).unwrap(), Some(2));
    let misread = query.one(&pool, |row| row.get::<i64>("m"));
    assert_fails(misread, ErrorKind::Column, &["row 1", "\"m\""]);
}

fn rows_are_lent_and_release_their_connection(db: &TestDb) {
    db.run("CREATE TABLE t (n INTEGER, s TEXT); INSERT INTO t VALUES (1, 'a'), (2, 'bc'), (3, '')");
    let query = Query::new("SELECT s FROM t ORDER BY n");
    with_each_connection!(db, |conn| {
        let (mut rows, mut seen) = (query.rows(conn).unwrap(), String::new());
        while let Some(row) = rows.next_row().unwrap() {
            seen += &format!("{}{}", row.number(), row.get::<&str>(0).unwrap());
        }
        assert_eq!((seen.as_str(), rows.columns()[0].name()), ("1a2bc3", "s"));
        assert!(rows.next_row().unwrap().is_none());
    });
    let pool = rowstream::Database::builder(db.url()).max_connections(1).open().unwrap();
    let paged = Query::new("SELECT n FROM t").keyset([asc("n")]).page_size(2);
    let mut rows = paged.rows(&pool).unwrap();
    rows.next_row().unwrap();
    let mut rest = paged.resume(rows.checkpoint()).rows(&pool).unwrap();
    assert_eq!(rest.next_row().unwrap().map(|row| row.get(0).unwrap()), Some(2));
    let mut ended = query.rows(&pool).unwrap();
    while ended.next_row().unwrap().is_some() {}
    assert_eq!(all(&pool, "SELECT 7"), [7]);
}

fn an_error_after_the_last_row_is_not_lost(db: &TestDb) {
    db.run(
        "CREATE TABLE t (n INTEGER UNIQUE DEFERRABLE INITIALLY DEFERRED); INSERT INTO t VALUES (1)",
    );
    let (pool, insert) = (db.database(), Query::new("INSERT INTO t VALUES (1) RETURNING n"));
    assert_fails(insert.one(&pool, int), ErrorKind::Constraint, &[]);
    let mut rows = insert.rows(&pool).unwrap();
    assert!(rows.next_row().unwrap().is_some());
    assert_fails(rows.next_row(), ErrorKind::Constraint, &[]);
    assert!(rows.next_row().unwrap().is_none());
}

fn an_insert_gives_its_id(db: &TestDb) {
    let key =
        db.pick("INTEGER PRIMARY KEY", "SERIAL PRIMARY KEY", "INT AUTO_INCREMENT PRIMARY KEY");
    db.run(format!("CREATE TABLE t (id {key}, s VARCHAR(40)); CREATE TABLE bare (s TEXT)"));
    let sql = "INSERT INTO t (s) VALUES (?); -- a comment";
    with_each_connection!(db, |conn, kind| {
        let id = insert_id(conn, sql, (kind,), "id").unwrap();
        let stored = db.ints(format!("SELECT id FROM t WHERE s = '{kind}'"));
        assert!(id > 0 && (stored == [id] || kind.contains("Transaction")), "{id} {stored:?}");
    });
    let pool = db.database();
    let given = Query::new("INSERT INTO t VALUES (900, 'given')").insert_id(&pool, "id");
    assert_eq!(given.unwrap(), 900);
    let two = insert_id(&pool, "INSERT INTO t (s) VALUES ('a'), ('b')", (), "id");
    assert_fails(two, ErrorKind::RowCount, &["changed 2"]);
    let none = insert_id(&pool, "INSERT INTO t (s) SELECT s FROM bare", (), "id");
    assert_fails(none, ErrorKind::RowCount, &["changed 0"]);
    for sql in ["SELECT 1", "UPDATE t SET s = ''", "INSERT INTO t (s) VALUES ('7') RETURNING s"] {
        assert_fails(insert_id(&pool, sql, (), "id"), ErrorKind::Usage, &["only for an INSERT"]);
    }
    // An earlier insert's id must not be given for a table that has none.
    let mut conn = pool.connection().unwrap();
    execute(&mut conn, sql, ("earlier",)).unwrap();
    assert!(insert_id(&mut conn, "INSERT INTO bare VALUES ('x')", (), "s").is_err());
}

fn a_page_counts_all_rows_when_asked(db: &TestDb) {
    let sql = format!("SELECT n FROM ({}) s WHERE n > ?", db.series(9));
    let query = Query::new(sql).params((2,)).keyset([asc("n")]).page_size(5);
    with_each_connection!(db, |conn| {
        let page = query.page_with_total(conn, int).unwrap();
        assert_eq!((page.items, page.total), (vec![3, 4, 5, 6, 7], Some(7)));
    });
    let pool = db.database();
    let first = query.page(&pool, int).unwrap();
    assert_eq!(first.total, None);
    let rest = query.resume(first.next.unwrap());
    let last = rest.page_with_total(&pool, int).unwrap();
    assert_eq!((&last.items[..], last.total), (&[8, 9][..], Some(7)));
    assert_eq!(serde_json::to_string(&last).unwrap(), r#"{"items":[8,9],"next":null,"total":7}"#);
    assert_eq!(rest.max_rows(6).page_with_total(&pool, int).unwrap().total, Some(6));
}
