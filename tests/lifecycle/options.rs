//! Read-only, isolation levels and warnings.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rowstream::{ErrorKind, Isolation, Query, execute};

use crate::support::{Engine, TestDb, assert_fails};
use crate::{failure, int, one, read};

on_each_db!(read_only_refuses_a_write_and_does_not_linger);
on_servers!(
    a_mode_is_refused_inside_a_transaction,
    warnings_can_be_read_or_denied,
    only_so_many_warnings_are_kept,
);
on_postgres!(
    the_isolation_level_is_the_one_asked_for,
    a_client_cannot_deny_warnings,
    warnings_from_around_the_rows_count_too,
    a_warning_does_not_hide_a_failed_commit,
    a_panic_in_a_notice_callback_leaves_no_transaction
);
on_sqlite!(a_read_that_looks_like_a_lock_is_not_drained);
on_mysql!(a_serializable_read_waits_for_a_writer);

fn read_only_refuses_a_write_and_does_not_linger(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    let write = Query::new(db.insert_returning("log", "SELECT 1 AS n", "n"));
    with_lasting_connections!(db, |conn| {
        assert_eq!(failure(&write.clone().read_only(), conn!()).kind(), ErrorKind::Sql);
        let count = Query::new("SELECT count(*) FROM log").read_only();
        assert_eq!(read(&count.isolation(Isolation::Serializable), conn!()).unwrap(), [0]);
        assert_eq!(
            read(&write.clone().isolation(Isolation::RepeatableRead), conn!()).unwrap(),
            [1]
        );
        assert_eq!(read(&write, conn!()).unwrap(), [1]);
        assert_eq!(db.int("SELECT count(*) FROM log"), 2);
        db.run("DELETE FROM log");
    });
}

fn a_mode_is_refused_inside_a_transaction(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    let query = Query::new("SELECT 1").read_only();
    let mut transaction = db.database().transaction().unwrap();
    assert_eq!(failure(&query, &mut transaction).kind(), ErrorKind::Usage);
    with_own_connection!(db, |conn| {
        execute(conn!(), "BEGIN", ()).unwrap();
        execute(conn!(), "INSERT INTO log VALUES (1)", ()).unwrap();
        assert_eq!(failure(&query, conn!()).kind(), ErrorKind::Usage);
        assert_eq!(failure(&query.clone().fetch_size(2), conn!()).kind(), ErrorKind::Usage);
        assert_eq!(one(conn!(), "SELECT count(*) FROM log"), 1);
        assert_eq!(db.int("SELECT count(*) FROM log"), 0);
    });
}

fn the_isolation_level_is_the_one_asked_for(db: &TestDb) {
    let levels = [
        (Isolation::Serializable, "serializable"),
        (Isolation::RepeatableRead, "repeatable read"),
        (Isolation::ReadCommitted, "read committed"),
    ];
    let is = Query::new("SELECT (current_setting('transaction_isolation') = ?)::int");
    with_lasting_connections!(db, |conn| for (level, name) in levels {
        let query = is.clone().params((name,)).isolation(level);
        assert_eq!(read(&query, conn!()).unwrap(), [1]);
        assert_eq!(read(&query.fetch_size(9), conn!()).unwrap(), [1]);
        assert_eq!(read(&is.clone().params(("read committed",)), conn!()).unwrap(), [1]);
    });
}

fn a_serializable_read_waits_for_a_writer(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT); INSERT INTO log VALUES (1)");
    let pool = db.database();
    let mut writer = pool.transaction().unwrap();
    execute(&mut writer, "UPDATE log SET n = 2", ()).unwrap();
    let query = Query::new("SELECT n FROM log");
    let waiting = query.clone().isolation(Isolation::Serializable);
    let waiting = waiting.timeout(std::time::Duration::from_millis(300));
    assert_eq!(failure(&waiting, &pool).kind(), ErrorKind::Timeout);
    assert_eq!(read(&query.isolation(Isolation::ReadCommitted), &pool).unwrap(), [1]);
}

/// A query with one warning for each of its rows.
fn noisy(db: &TestDb, rows: u64) -> Query {
    if db.engine() == Engine::Postgres {
        db.run(
            "CREATE FUNCTION noisy(n BIGINT) RETURNS BIGINT LANGUAGE plpgsql
             AS 'BEGIN RAISE WARNING ''odd value %x'', n; RETURN n; END'",
        );
    }
    let value = db.pick("", "noisy(n)", "CAST(concat(n, 'x') AS SIGNED)");
    Query::new(format!("SELECT {value} FROM ({}) s", db.series(rows)))
}

fn warnings_can_be_read_or_denied(db: &TestDb) {
    let (pool, query) = (db.database(), noisy(db, 2));
    let mut cursor = query.iter(&pool, int).unwrap();
    assert_eq!(cursor.by_ref().map(Result::unwrap).collect::<Vec<_>>(), [1, 2]);
    let [first, second] = cursor.warnings() else { panic!("{:?}", cursor.warnings()) };
    assert!(first.message().contains("1x") && second.message().contains("2x"), "{first}");
    assert!(first.severity().eq_ignore_ascii_case("warning"));
    let codes = db.pick((None, None), (Some("01000"), None), (None, Some(1292)));
    assert_eq!((first.sqlstate(), first.code()), codes);

    let error = failure(&query.deny_warnings(), &pool);
    assert_eq!(error.kind(), ErrorKind::Warning);
    assert!(error.to_string().contains("1x"), "{error}");
    assert_eq!(read(&Query::new("SELECT 7").deny_warnings(), &pool).unwrap(), [7]);
}

fn only_so_many_warnings_are_kept(db: &TestDb) {
    let mut cursor = noisy(db, 500).iter(&db.database(), int).unwrap();
    assert_eq!(cursor.by_ref().map(Result::unwrap).count(), 500);
    assert!((1..=100).contains(&cursor.warnings().len()));
}

fn a_client_cannot_deny_warnings(db: &TestDb) {
    let error = failure(&Query::new("SELECT 1").deny_warnings(), &mut db.postgres());
    assert_eq!(error.kind(), ErrorKind::Usage);
    assert!(error.to_string().contains("Database"), "{error}");
}

/// Makes the table `log`, whose trigger warns at each insert: at once, or at the commit.
fn create_noisy_log(db: &TestDb, when: &str) {
    db.run(format!(
        "CREATE TABLE log (n BIGINT UNIQUE DEFERRABLE INITIALLY DEFERRED);
         CREATE FUNCTION warn() RETURNS trigger LANGUAGE plpgsql AS
             $$ BEGIN RAISE WARNING 'logged %', NEW.n; RETURN NEW; END $$;
         CREATE CONSTRAINT TRIGGER warn AFTER INSERT ON log INITIALLY {when}
             FOR EACH ROW EXECUTE FUNCTION warn()"
    ));
}

fn warnings_from_around_the_rows_count_too(db: &TestDb) {
    create_noisy_log(db, "DEFERRED");
    let (pool, insert) = (db.database(), Query::new("INSERT INTO log VALUES (1)"));
    let at_commit = insert.isolation(Isolation::Serializable).deny_warnings().execute(&pool);
    assert_fails(at_commit, ErrorKind::Warning, &["logged 1"]);

    let mut cursor = Query::new("SELECT 1").writable().iter(&pool, int).unwrap();
    cursor.execute("INSERT INTO log VALUES (2)", ()).unwrap();
    let messages: Vec<_> = cursor.warnings().iter().map(|warning| warning.message()).collect();
    assert_eq!(messages, ["logged 2"]);
}

fn a_warning_does_not_hide_a_failed_commit(db: &TestDb) {
    create_noisy_log(db, "IMMEDIATE");
    let insert = Query::new("INSERT INTO log VALUES (1), (1) RETURNING n").deny_warnings();
    assert_fails(insert.execute(&db.database()), ErrorKind::Constraint, &["duplicate key"]);
    assert_eq!(db.int("SELECT count(*) FROM log"), 0);
}

fn a_panic_in_a_notice_callback_leaves_no_transaction(db: &TestDb) {
    // The server shortens so long a name with a notice, while the statement is prepared.
    let query = Query::new(format!("SELECT 1 AS {}", "n".repeat(70))).read_only();
    for query in [query.clone(), query.fetch_size(5)] {
        let mut config: rowstream::postgres::Config = db.url().parse().unwrap();
        config.notice_callback(|_| panic!("the callback panics"));
        let mut client = config.connect(rowstream::postgres::NoTls).unwrap();
        assert!(catch_unwind(AssertUnwindSafe(|| read(&query, &mut client))).is_err());
        let is_read_only = client.query_one("SHOW transaction_read_only", &[]).unwrap();
        assert_eq!(is_read_only.get::<_, &str>(0), "off");
    }
}

fn a_read_that_looks_like_a_lock_is_not_drained(db: &TestDb) {
    let sql = "WITH RECURSIVE endless(lock) AS (SELECT 1 UNION ALL SELECT 1 FROM endless) \
               SELECT lock FROM endless WHERE lock IN (1, 2)";
    // Draining would never end, and the harness fails a test that hangs.
    let mut cursor = Query::new(sql).iter(&db.database(), int).unwrap();
    assert_eq!(cursor.next().unwrap().unwrap(), 1);
    cursor.close().unwrap();
}
