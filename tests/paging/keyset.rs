//! What keyset paging accepts, and what it refuses.

use rowstream::{Database, ErrorKind, Query, Result, asc, desc, execute, list, named_params};

use crate::support::{MIB, TestDb, assert_fails, in_own_process, peak_rss};
use crate::{id, ids, refusal, up_to};

on_each_db!(
    any_select_can_be_paged,
    columns_keep_their_names,
    equal_keys_are_an_error_and_never_a_loss,
    keys_equal_only_to_the_database_give_each_row_once_or_an_error,
    long_keys_give_the_right_order_or_an_error,
    a_key_name_is_never_sql,
    wrong_options_fail_at_opening,
    the_connection_is_free_between_pages,
    single_pages_add_up,
    offset_pages_equal_the_query
);
on_each_db_on_linux!(heavy_pages_are_bounded_in_bytes);

fn any_select_can_be_paged(db: &TestDb) {
    db.create_employees(60);
    let database = db.database();
    for sql in [
        "SELECT id FROM employees ORDER BY salary DESC; -- a comment",
        "SELECT id FROM employees ORDER BY salary DESC LIMIT 17",
        "SELECT e.id, b.dept, e.dept FROM employees e JOIN employees b ON b.id = e.dept",
        "SELECT dept AS id, COUNT(*) FROM employees GROUP BY dept HAVING COUNT(*) > 1",
        "SELECT DISTINCT dept % 7 AS id FROM employees",
        "SELECT id FROM employees WHERE id < 9 UNION SELECT id + 100 FROM employees WHERE dept = 3",
        "WITH rowstream AS (SELECT * FROM employees) SELECT id, 1 AS tie, 2 AS c0 FROM rowstream",
        "SELECT id, ROW_NUMBER() OVER (ORDER BY salary) FROM employees WHERE id > 40",
        "SELECT id FROM employees WHERE id < 0",
    ] {
        let mut expected = db.ints(sql.split(';').next().unwrap());
        expected.sort_by_key(|id| -id);
        let query = Query::new(sql).keyset([desc("id")]).page_size(4);
        assert_eq!(ids(&query, &database), expected, "{sql}");
    }
    let query = Query::new(
        "SELECT * FROM employees WHERE dept IN (:depts) AND id > :low AND id <> :low + 1",
    )
    .params(named_params! { "depts" => list([1, 2, 3, 4]), "low" => 1 })
    .keyset([desc("dept"), asc("id")])
    .page_size(2);
    with_each_connection!(db, |conn| assert_eq!(ids(&query, conn), [4, 54, 3, 53, 52, 51]));
}

fn columns_keep_their_names(db: &TestDb) {
    db.create_employees(5);
    let query = Query::new("SELECT id, dept AS x, salary AS x FROM employees")
        .keyset([asc("ID")])
        .page_size(2);
    let names = |row: &rowstream::Row<'_>| {
        Ok(row.columns().iter().map(|c| c.name()).collect::<Vec<_>>().join(" "))
    };
    let names: Result<Vec<_>> = query.iter(&db.database(), names).unwrap().collect();
    assert_eq!(names.unwrap(), ["id x x"; 5]);
    let empty = query.max_rows(0).iter(&db.database(), id).unwrap();
    assert_eq!((empty.columns().len(), empty.count()), (3, 0));
}

fn equal_keys_are_an_error_and_never_a_loss(db: &TestDb) {
    db.run(
        "CREATE TABLE t (id INT, k INT); INSERT INTO t VALUES (1, 10), (2, 20), (3, 20), (4, 30)",
    );
    let database = db.database();
    for size in 1..=5 {
        let query = Query::new("SELECT * FROM t").keyset([asc("k")]).page_size(size);
        let mut cursor = query.iter(&database, id).unwrap();
        assert_eq!(cursor.next().unwrap().unwrap(), 1);
        let error = cursor.next().unwrap().unwrap_err();
        assert!(error.to_string().contains("add a unique key"), "{error}");
        assert!(cursor.next().is_none());
        // Resuming meets the same tie, and does not step over it.
        let mut rest = query.resume(cursor.checkpoint()).iter(&database, id).unwrap();
        assert_eq!(rest.next().unwrap().unwrap_err().kind(), ErrorKind::Usage);
    }
    db.run("UPDATE t SET k = NULL WHERE k = 20");
    let query = Query::new("SELECT * FROM t").keyset([asc("k")]).page_size(1);
    // Two NULLs tie too. PostgreSQL sorts them after the other keys, and the others before.
    let mut items: Vec<_> = query.iter(&database, id).unwrap().collect();
    assert_fails(items.pop().unwrap(), ErrorKind::Usage, &["the same key (\"k\")"]);
    let before: Vec<_> = items.into_iter().map(Result::unwrap).collect();
    assert_eq!(before, db.pick(vec![], vec![1, 4], vec![]));
}

fn keys_equal_only_to_the_database_give_each_row_once_or_an_error(db: &TestDb) {
    let ty = db.pick("TEXT COLLATE NOCASE", "numeric", "VARCHAR(9) COLLATE utf8mb4_general_ci");
    let rows = db.pick(false, true, false).then_some("(1, 0), (2, 1.0), (3, 1.00), (4, 2)");
    let rows = rows.unwrap_or("(1, 'a'), (2, 'b'), (3, 'B'), (4, 'c')");
    db.run(format!("CREATE TABLE t (id INT, k {ty})"));
    let (database, mut errors) = (db.database(), 0);
    for (size, deletes) in (1..=4).flat_map(|size| [(size, false), (size, true)]) {
        db.run(format!("DELETE FROM t; INSERT INTO t VALUES {rows}"));
        let query = Query::new("SELECT * FROM t").keyset([asc("k")]).page_size(size);
        let read = query.iter(&database, id).unwrap().map(|id| {
            execute(
                &database,
                "DELETE FROM t WHERE id = ? AND 1 = ?",
                (id.as_ref().ok(), i32::from(deletes)),
            )?;
            id
        });
        match read.collect::<Result<Vec<_>>>() {
            Ok(mut read) => {
                read.sort();
                assert_eq!(read, up_to(4), "{size} a page");
            }
            Err(error) => {
                errors += 1;
                assert!(error.to_string().contains("add a unique key"), "{error}");
            }
        }
    }
    assert!(errors > 0);
    // A token between the two must not step over the second.
    db.run(format!("DELETE FROM t; INSERT INTO t VALUES {rows}"));
    let query = Query::new("SELECT * FROM t").keyset([asc("k")]).page_size(2);
    let next = query.page(&database, id).unwrap().next.unwrap();
    assert!(refusal(&query.resume(next), &database).to_string().contains("add a unique key"));
}

fn long_keys_give_the_right_order_or_an_error(db: &TestDb) {
    db.run("CREATE TABLE t (id INT, k TEXT)");
    let database = db.database();
    for length in [250, 300, 1_100, 5_000, 50_000] {
        db.run("DELETE FROM t");
        for n in [3, 1, 5, 2, 4] {
            execute(
                &database,
                "INSERT INTO t VALUES (?, ?)",
                (n, format!("{}{n}", "x".repeat(length))),
            )
            .unwrap();
        }
        let query = Query::new("SELECT * FROM t").keyset([asc("k")]).page_size(2);
        match query.iter(&database, id).and_then(Iterator::collect::<Result<Vec<_>>>) {
            Ok(read) => assert_eq!(read, up_to(5), "{length}"),
            Err(error) => {
                assert!(length > db.pick(5_000, 5_000, 250), "{length}: {error}");
                // Oracle's MySQL runs out of sort memory first.
                let is_the_servers = db.is_oracle_mysql() && error.code() == Some(1038);
                assert!(
                    is_the_servers || error.to_string().contains("page by a shorter"),
                    "{error}"
                );
            }
        }
    }
    db.run(format!(
        "DELETE FROM t; INSERT INTO t VALUES (2, '{}'), (1, '{}')",
        "я".repeat(300),
        "б".repeat(300)
    ));
    assert_eq!(ids(&Query::new("SELECT * FROM t").keyset([asc("k")]), &database), [1, 2]);
}

fn a_key_name_is_never_sql(db: &TestDb) {
    db.create_employees(3);
    let database = db.database();
    let odd = "a\"; DROP TABLE `employees`; -- ?";
    let sql = format!("SELECT id, -id AS {} FROM employees", database.engine().quote(odd));
    assert_eq!(ids(&Query::new(sql).keyset([asc(odd)]).page_size(1), &database), [3, 2, 1]);
    for name in [odd, "salary", "1", ""] {
        let error = refusal(&Query::new("SELECT id FROM employees").keyset([asc(name)]), &database);
        assert_eq!(error.kind(), ErrorKind::Column);
        assert!(error.to_string().contains("select list"), "{error}");
    }
}

fn wrong_options_fail_at_opening(db: &TestDb) {
    db.create_employees(3);
    let all = Query::new("SELECT id FROM employees");
    let keyed = all.clone().keyset([asc("id")]);
    for (query, word) in [
        (all.clone().page_size(5), "needs keyset"),
        (all.clone().reconnect(5), "needs keyset"),
        (all.keyset([]), "at least one key"),
        (keyed.clone().page_size(0), "at least 1"),
        (keyed.clone().offset_paging(), "choose one"),
        (Query::new("DELETE FROM employees RETURNING id").keyset([asc("id")]), "writes nothing"),
    ] {
        let error = refusal(&query, &db.database());
        assert!(error.kind() == ErrorKind::Usage && error.to_string().contains(word), "{error}");
    }
    let error = refusal(&keyed.reconnect(1), &mut db.database().transaction().unwrap());
    assert!(error.to_string().contains("&Database"), "{error}");
    assert_eq!(db.int("SELECT COUNT(*) FROM employees"), 3);
}

fn the_connection_is_free_between_pages(db: &TestDb) {
    db.create_employees(20);
    let database = Database::builder(db.url()).max_connections(1).open().unwrap();
    let query = Query::new("SELECT id FROM employees").keyset([asc("id")]).page_size(3);
    for id in query.iter(&database, id).unwrap() {
        execute(&database, "UPDATE employees SET dept = 99 WHERE id = ?", (id.unwrap(),)).unwrap();
        // This needs a lock that any open statement or transaction would be in the way of.
        db.run("CREATE INDEX i ON employees (dept)");
        db.run(db.pick("DROP INDEX i", "DROP INDEX i", "DROP INDEX i ON employees"));
    }
    assert_eq!(db.int("SELECT COUNT(*) FROM employees WHERE dept = 99"), 20);
    with_each_connection!(db, |conn| {
        let (mut cursor, mut changed) = (query.iter(conn, id).unwrap(), 0);
        while let Some(id) = cursor.next() {
            changed += cursor
                .execute("UPDATE employees SET dept = dept + 1 WHERE id = ?", (id.unwrap(),))
                .unwrap();
        }
        assert_eq!(changed, 20);
    });
}

fn single_pages_add_up(db: &TestDb) {
    db.create_employees(12);
    let (database, all) = (db.database(), Query::new("SELECT id FROM employees ORDER BY id"));
    for paged in [all.clone().keyset([asc("id")]), all.offset_paging()] {
        for (size, most, lengths) in
            [(4, 99, &[4, 4, 4][..]), (5, 99, &[5, 5, 2]), (5, 10, &[5, 5]), (20, 99, &[12])]
        {
            let (mut query, mut pages) = (paged.clone().page_size(size).max_rows(most), Vec::new());
            loop {
                let page = query.page(&database, id).unwrap();
                pages.push(page.items);
                let Some(next) = page.next else { break };
                query = query.resume(next.to_string().parse().unwrap());
            }
            assert_eq!(pages.iter().map(Vec::len).collect::<Vec<_>>(), lengths);
            assert_eq!(pages.concat(), up_to(most.min(12) as i64));
        }
    }
}

fn offset_pages_equal_the_query(db: &TestDb) {
    db.create_employees(30);
    for limit in ["", "LIMIT 11", "LIMIT 11 OFFSET 5", "LIMIT ?"] {
        let sql = format!("SELECT id FROM employees ORDER BY salary DESC, id {limit}");
        let params = if limit.contains('?') { vec![9] } else { vec![] };
        let query = Query::new(&sql).params(params).offset_paging().page_size(4);
        let expected = db.ints(sql.replace('?', "9"));
        with_each_connection!(db, |conn| assert_eq!(ids(&query, conn), expected, "{sql}"));
    }
}

fn heavy_pages_are_bounded_in_bytes(db: &TestDb) {
    in_own_process(|| {
        let big =
            db.pick("printf('%.*c', 1000000, 'x')", "repeat('x', 1000000)", "repeat('x', 1000000)");
        db.create_employees(120);
        let query =
            Query::new(format!("SELECT id, {big} AS big FROM employees")).keyset([asc("id")]);
        let sizes = query.iter(&db.database(), |row| Ok(row.get::<&str>("big")?.len())).unwrap();
        assert_eq!(sizes.sum::<Result<usize>>().unwrap(), 120_000_000);
        assert!(peak_rss() < 64 * MIB, "{} MiB", peak_rss() / MIB);
    });
}
