//! How long a pool's sessions live, and what they keep from one borrower to the next.

use std::thread;
use std::time::Duration;

use rowstream::{Cursor, Database, ErrorKind, execute};

use crate::support::{Engine, TestDb, eventually, with_watchdog};
use crate::{all, assert_fails, numbers};

on_each_db!(
    one_connection_keeps_its_session,
    a_transaction_left_open_on_a_connection_is_rolled_back,
    a_session_reaches_the_next_borrower_unless_it_is_reset,
);
on_servers!(
    idle_connections_are_closed,
    old_connections_are_closed_once_they_are_free,
    a_reset_keeps_the_connection_and_restores_its_settings,
);

fn id_sql(db: &TestDb) -> &'static str {
    db.pick("", "SELECT pg_backend_pid()", "SELECT CONNECTION_ID()")
}

fn one_connection_keeps_its_session(db: &TestDb) {
    let pool = Database::builder(db.url()).max_connections(2).open().unwrap();
    let mut connection = pool.connection().unwrap();
    execute(&mut connection, "CREATE TEMPORARY TABLE own AS SELECT 7 AS n", ()).unwrap();
    assert_fails(numbers(&pool, "SELECT n FROM own"), ErrorKind::Sql, &["own"]);
    assert_eq!(numbers(&mut connection, db.series(1 << 40)).unwrap().take(3).count(), 3);
    assert_eq!(all(&mut connection, "SELECT n FROM own"), [7]);
    execute(&mut connection, "CREATE TABLE shared AS SELECT 8 AS n", ()).unwrap();
    assert_eq!(db.int("SELECT n FROM shared"), 8);

    let owning: Cursor<i64> = numbers(connection, "SELECT n FROM own").unwrap();
    assert_eq!(thread::spawn(|| owning.count()).join().unwrap(), 1);
    let _both = [pool.connection().unwrap(), pool.connection().unwrap()];
}

fn a_transaction_left_open_on_a_connection_is_rolled_back(db: &TestDb) {
    db.run("CREATE TABLE t (n INT)");
    let pool = Database::builder(db.url()).max_connections(1).open().unwrap();
    let mut connection = pool.connection().unwrap();
    for sql in ["BEGIN", "INSERT INTO t VALUES (1)", "COMMIT", "BEGIN", "INSERT INTO t VALUES (2)"]
    {
        execute(&mut connection, sql, ()).unwrap();
    }
    assert_eq!(numbers(&mut connection, db.series(1 << 40)).unwrap().take(3).count(), 3);
    assert_eq!(all(&mut connection, "SELECT n FROM t ORDER BY n"), [1, 2]);
    drop(connection);
    assert_eq!(all(&pool, "SELECT n FROM t"), [1]);
}

fn a_session_reaches_the_next_borrower_unless_it_is_reset(db: &TestDb) {
    let builder = Database::builder(db.url()).max_connections(1);
    let builder = builder.on_connect("CREATE TEMPORARY TABLE set_up AS SELECT 1 AS n");
    let (kept, reset) =
        (builder.clone().open().unwrap(), builder.reset_on_return().open().unwrap());
    for pool in [&kept, &reset] {
        execute(pool, "CREATE TEMPORARY TABLE left_over AS SELECT 7 AS n", ()).unwrap();
        execute(pool, "UPDATE set_up SET n = 2", ()).unwrap();
    }
    assert_eq!(all(&kept, "SELECT a.n + b.n FROM left_over a, set_up b"), [9]);
    assert_fails(numbers(&reset, "SELECT n FROM left_over"), ErrorKind::Sql, &["left_over"]);
    for _ in 0..4 {
        assert_eq!(all(&reset, "SELECT n FROM set_up"), [1]);
    }
}

fn a_reset_keeps_the_connection_and_restores_its_settings(db: &TestDb) {
    let role = &format!("r{}", &db.name()[10..]);
    db.run(format!("CREATE ROLE {role}"));
    if db.engine() == Engine::Mysql {
        db.run(format!("GRANT {role} TO CURRENT_USER"));
    }
    let pool = Database::builder(db.url()).max_connections(1).reset_on_return().open().unwrap();
    let settings = db.pick(
        "",
        "SELECT concat_ws(' ', current_user, current_schema, current_setting('TimeZone'))",
        "SELECT CONCAT_WS(' ', CURRENT_ROLE(), DATABASE(), @@time_zone, @v, 'é', @@net_write_timeout)",
    );
    let text = |connection: &mut rowstream::PooledConnection| -> String {
        let mut rows = rowstream::query_iter(connection, settings, (), |row| row.get(0)).unwrap();
        rows.next().unwrap().unwrap()
    };
    let mut connection = pool.connection().unwrap();
    let (id, before) = (all(&mut connection, id_sql(db)), text(&mut connection));
    let changes = db.pick(
        &[][..],
        &["SET search_path = pg_catalog", "SET TimeZone = 'Asia/Tokyo'"],
        &["USE mysql", "SET time_zone = '+09:00', @v = 1"],
    );
    for sql in changes.iter().copied().chain([&*format!("SET ROLE {role}")]) {
        execute(&mut connection, sql, ()).unwrap();
    }
    assert!(text(&mut connection).contains(role));
    drop(connection);

    let mut connection = pool.connection().unwrap();
    assert_eq!(text(&mut connection), before);
    assert_eq!(numbers(&mut connection, db.series(1 << 40)).unwrap().take(3).count(), 3);
    assert_eq!(all(&mut connection, id_sql(db)), id);
    db.run(format!("DROP ROLE {role}"));
}

fn idle_connections_are_closed(db: &TestDb) {
    let pool = Database::builder(db.url()).idle_timeout(Duration::from_millis(100)).open().unwrap();
    let (mut held, other) = (pool.connection().unwrap(), pool.connection().unwrap());
    assert_eq!(db.sessions(), 2);
    drop(other);
    eventually(|| db.sessions() == 1);
    assert_eq!(all(&mut held, "SELECT 1"), [1]);
    drop(held);
    eventually(|| db.sessions() == 0);
    assert_eq!(all(&pool, "SELECT 1"), [1]);

    let patient = Database::builder(db.url()).idle_timeout(Duration::MAX).open().unwrap();
    assert_eq!(all(&patient, id_sql(db)), all(&patient, id_sql(db)));
    drop(patient);
    eventually(|| db.sessions() == 0);
}

fn old_connections_are_closed_once_they_are_free(db: &TestDb) {
    let age = Duration::from_millis(200);
    let pool = Database::builder(db.url()).max_lifetime(age).open().unwrap();
    let mut held = pool.connection().unwrap();
    let first = all(&mut held, id_sql(db));
    thread::sleep(2 * age);
    assert_eq!(all(&mut held, id_sql(db)), first);
    drop(held);
    assert_ne!(all(&pool, id_sql(db)), first);
    eventually(|| db.sessions() == 0);
}

/// Its connections would wait ten minutes for a lock, so that a test fails if one does.
fn patient_memory() -> Database {
    let builder = Database::builder("sqlite::memory:").on_connect("PRAGMA busy_timeout = 600000");
    let pool = builder.open().unwrap();
    execute(&pool, "CREATE TABLE t AS SELECT 7 AS n UNION ALL SELECT 8", ()).unwrap();
    pool
}

#[test]
fn sqlite_in_memory_does_not_let_a_thread_wait_for_itself() {
    with_watchdog(|| a_thread_meets_its_own_locks(&patient_memory()));
}

fn a_thread_meets_its_own_locks(pool: &Database) {
    let (pool, remedy) = (pool.clone(), &["same thread", "Cursor::execute"]);
    let mut transaction = pool.transaction().unwrap();
    execute(&mut transaction, "INSERT INTO t VALUES (9)", ()).unwrap();
    assert_fails(numbers(&pool, "SELECT n FROM t"), ErrorKind::Conflict, remedy);
    assert_fails(pool.transaction(), ErrorKind::Conflict, remedy);
    transaction.commit().unwrap();

    let mut rows = numbers(&pool, "SELECT n FROM t").unwrap();
    assert_eq!(rows.next().unwrap().unwrap(), 7);
    assert_fails(execute(&pool, "DELETE FROM t", ()), ErrorKind::Conflict, remedy);
    assert_eq!(all(&pool, "SELECT n FROM t"), [7, 8, 9]);
    assert_eq!(rows.count(), 2);
    for mut connection in [(); 2].map(|()| pool.connection().unwrap()) {
        assert_eq!(all(&mut connection, "PRAGMA busy_timeout"), [600_000]);
    }
}

#[test]
fn sqlite_in_memory_waits_for_a_cursor_that_went_to_another_thread() {
    let pool = patient_memory();
    let mut rows = numbers(&pool, "SELECT n FROM t").unwrap();
    let (has_moved, moved) = std::sync::mpsc::channel();
    let reader = thread::spawn(move || {
        has_moved.send(rows.next().is_some()).unwrap();
        thread::sleep(Duration::from_millis(600));
        rows.count()
    });
    assert!(moved.recv().unwrap());
    assert_eq!(execute(&pool, "DELETE FROM t", ()).unwrap(), 2);
    assert_eq!(reader.join().unwrap(), 1);
}
