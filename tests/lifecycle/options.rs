//! Read-only, isolation levels and warnings.

use rowstream::{ErrorKind, Isolation, Query, execute};

use crate::support::{Engine, TestDb};
use crate::{failure, int, one, read};

on_each_db!(read_only_refuses_a_write_and_does_not_linger);
on_servers!(
    a_mode_is_refused_inside_a_transaction,
    warnings_can_be_read_or_denied,
    only_so_many_warnings_are_kept,
);
on_postgres!(the_isolation_level_is_the_one_asked_for, a_client_cannot_deny_warnings);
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
