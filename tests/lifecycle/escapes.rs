//! No statement escapes its transaction, and one that is refused does nothing.

use rowstream::{ErrorKind, Isolation, Query, asc, execute};

use crate::support::{Engine, TestDb};
use crate::{int, one};

on_each_db!(
    a_read_transaction_cannot_write_between_rows,
    a_transaction_cannot_be_ended_between_rows,
    a_refused_script_does_nothing,
    a_read_only_query_cannot_drop_a_table,
);
on_sqlite!(nothing_runs_after_the_transaction_is_lost_between_rows);
on_postgres!(preparing_a_transaction_counts_as_ending_it);

/// Each kind of query whose cursor can run statements on this database.
fn writing_queries(db: &TestDb) -> Vec<Query> {
    db.run("CREATE TABLE t (n INT PRIMARY KEY); INSERT INTO t VALUES (1), (2), (3)");
    let all = Query::new("SELECT n FROM t");
    let mut queries = vec![all.clone().keyset([asc("n")]).page_size(1)];
    queries.extend(db.pick(
        vec![all.clone(), all.clone().writable()],
        vec![all.writable()],
        vec![],
    ));
    queries
}

fn a_read_transaction_cannot_write_between_rows(db: &TestDb) {
    let pool = db.database();
    for query in writing_queries(db) {
        for sql in ["DELETE FROM t", "DROP TABLE t"] {
            let mut transaction = pool.read_transaction(Isolation::RepeatableRead).unwrap();
            let mut cursor = query.iter(&mut transaction, int).unwrap();
            cursor.next().unwrap().unwrap();
            assert_eq!(cursor.execute(sql, ()).expect_err(sql).kind(), ErrorKind::Sql);
            drop(cursor);
            let _ = transaction.commit();
            assert_eq!(db.int("SELECT count(*) FROM t"), 3);
        }
    }
}

fn a_transaction_cannot_be_ended_between_rows(db: &TestDb) {
    let pool = db.database();
    for query in writing_queries(db) {
        let mut transaction = pool.transaction().unwrap();
        let mut cursor = query.iter(&mut transaction, int).unwrap();
        cursor.execute("INSERT INTO t VALUES (4)", ()).unwrap();
        for sql in ["COMMIT", "/* then */ commit;", "END", "ROLLBACK", "BEGIN"] {
            assert_eq!(cursor.execute(sql, ()).expect_err(sql).kind(), ErrorKind::Usage);
        }
        for sql in ["SAVEPOINT a", "INSERT INTO t VALUES (5)", "ROLLBACK TO SAVEPOINT a"] {
            cursor.execute(sql, ()).expect(sql);
        }
        drop(cursor);
        assert_eq!(one(&mut transaction, "SELECT max(n) FROM t"), 4);
        drop(transaction);
        assert_eq!(db.int("SELECT max(n) FROM t"), 3);
    }
}

fn nothing_runs_after_the_transaction_is_lost_between_rows(db: &TestDb) {
    let pool = db.database();
    for query in writing_queries(db) {
        let mut transaction = pool.transaction().unwrap();
        let mut cursor = query.iter(&mut transaction, int).unwrap();
        cursor.execute("INSERT INTO t VALUES (4)", ()).unwrap();
        cursor.execute("INSERT OR ROLLBACK INTO t VALUES (1)", ()).unwrap_err();
        let error = cursor.execute("INSERT INTO t VALUES (5)", ()).unwrap_err();
        assert!(error.to_string().contains("rolled back"), "{error}");
        drop(cursor);
        transaction.commit().unwrap_err();
        assert_eq!(db.ints("SELECT n FROM t ORDER BY n"), [1, 2, 3]);
    }
}

fn preparing_a_transaction_counts_as_ending_it(db: &TestDb) {
    let mut transaction = db.database().transaction().unwrap();
    let refusal = execute(&mut transaction, "PREPARE TRANSACTION 'a'", ()).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Usage);
}

fn a_refused_script_does_nothing(db: &TestDb) {
    let pool = rowstream::Database::builder(db.url()).max_connections(1).open().unwrap();
    let (set, setting) = db.pick(
        ("PRAGMA foreign_keys = OFF", "PRAGMA foreign_keys"),
        ("SET jit_above_cost = 0", "SELECT (current_setting('jit_above_cost') <> '0')::int"),
        ("SET foreign_key_checks = 0", "SELECT @@foreign_key_checks"),
    );
    if db.engine() == Engine::Sqlite {
        execute(&pool, "PRAGMA foreign_keys = ON", ()).unwrap();
    }
    for script in
        [format!("CREATE TABLE t (n INT); {set}"), format!("{set}; CREATE TABLE t (n INT)")]
    {
        execute(&pool, &script, ()).expect_err(&script);
        assert_eq!(one(&pool, setting), 1, "{script}");
        assert!(db.try_texts("SELECT * FROM t").is_err(), "{script}");
    }
}

fn a_read_only_query_cannot_drop_a_table(db: &TestDb) {
    db.run("CREATE TABLE t (n INT)");
    with_lasting_connections!(db, |conn| {
        let refusal = Query::new("DROP TABLE t").read_only().execute(conn!()).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::Sql);
        assert_eq!(execute(conn!(), "INSERT INTO t VALUES (1)", ()).unwrap(), 1);
    });
}
