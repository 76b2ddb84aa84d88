//! Part of a table, a query, and a function over the rows.

use rowstream::transfer::Mode;
use rowstream::{Database, Error, ErrorKind};

use crate::support::assert_fails;
use crate::*;

on_each_pair!(part_of_a_table_or_a_query_is_copied);
on_each_db!(a_function_changes_drops_and_rejects_rows);
on_sqlite!(options_that_make_no_sense_are_refused);
on_postgres!(
    another_schema_of_the_source_can_be_the_target,
    names_that_would_become_one_are_refused
);

fn part_of_a_table_or_a_query_is_copied(from: &TestDb, to: &TestDb) {
    from.create_employees(60);
    let part = transfer(from, to)
        .table("EMPLOYEES")
        .filter("dept = 1 OR id = 2 -- few")
        .columns(["last_name", "ID"])
        .rename("few");
    part.copy().unwrap();
    assert_eq!(rows(to, "SELECT * FROM few ORDER BY id"), "Last1 1, Last2 2, Last51 51");
    assert_equal(&part);

    let sql = "SELECT dept, count(*) AS n, max(last_name) AS last FROM employees WHERE dept < 3 GROUP BY dept;";
    let query = transfer(from, to).query(sql).rename("depts").key(["dept"]).chunk_size(1);
    query.copy().unwrap();
    assert_eq!(
        rows(to, "SELECT dept, n + 1, last FROM depts ORDER BY dept"),
        "0 2 Last50, 1 3 Last51, 2 3 Last52"
    );
    assert!(to.try_texts("INSERT INTO depts (dept) VALUES (0)").is_err());
    assert_equal(&query);
}

fn a_function_changes_drops_and_rejects_rows(to: &TestDb) {
    let from = source(
        "CREATE TABLE t (id INTEGER PRIMARY KEY, mail TEXT); INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, 'c')",
    );
    let masked = transfer(&from, to).process(|table, mut row| match row.get("id")? {
        1 => row.set("mail", format!("hidden in {table}")).map(|()| Some(row)),
        2 => Ok(None),
        _ => Err(Error::other("no consent")),
    });
    assert_fails(masked.copy(), ErrorKind::Other, &["table \"t\", key id = 3: no consent"]);
    let counts = masked.skip_limit(1).copy().unwrap().tables[0].counts;
    assert_eq!((counts.written, counts.filtered, counts.skipped), (1, 1, 1));
    assert_eq!(rows(to, "SELECT * FROM t"), "1 hidden in t");
}

fn options_that_make_no_sense_are_refused(to: &TestDb) {
    let from = source("CREATE TABLE a (n INT); CREATE TABLE b (n INT)");
    let new = || transfer(&from, to);
    for (transfer, part) in [
        (new().table("c"), "no table \"c\"; its tables are [\"a\", \"b\"]"),
        (new().filter("n > 1"), "name exactly one"),
        (new().query("SELECT 1"), "needs Transfer::rename"),
        (new().table("a").columns(["m"]), "no column \"m\""),
        (new().table("a").rename("rowstream_jobs"), "the progress of jobs"),
        (new().since("n").mode(Mode::Replace), "another mode"),
    ] {
        assert_fails(transfer.copy(), ErrorKind::Usage, &[part]);
    }
    assert_fails(
        new().table("a").filter("m > 1").copy(),
        ErrorKind::Sql,
        &["table \"a\"", "no such column"],
    );
    assert_eq!(tables(to), [""; 0]);
}

fn another_schema_of_the_source_can_be_the_target(db: &TestDb) {
    db.run("CREATE TABLE t (n int PRIMARY KEY); INSERT INTO t VALUES (1); CREATE SCHEMA backup");
    let backup = Database::builder(db.url()).on_connect("SET search_path = backup").open().unwrap();
    let transfer = Transfer::new(&db.database(), &backup);
    transfer.copy().unwrap();
    assert!(transfer.copy().unwrap().was_done);
    assert_equal(&transfer);
    assert_eq!((rows(db, "SELECT * FROM backup.t"), tables(db)), ("1".into(), vec!["t".into()]));
}

fn names_that_would_become_one_are_refused(db: &TestDb) {
    db.run("CREATE TABLE t AS SELECT 1 AS n; CREATE TABLE \"T\" AS SELECT 2 AS n");
    let (file, to) = (source(""), TestDb::new(Engine::Postgres));
    assert_fails(transfer(db, &file).copy(), ErrorKind::Usage, &["is for the rows of"]);
    transfer(db, &to).table("T").copy().unwrap();
    transfer(db, &to).table("t").copy().unwrap();
    assert_eq!(rows(&to, "SELECT * FROM t, \"T\""), "1 2");
    file.run(format!("CREATE TABLE {} (n INT)", "x".repeat(64)));
    assert_fails(transfer(&file, &to).copy(), ErrorKind::Usage, &["63 bytes"]);
}
