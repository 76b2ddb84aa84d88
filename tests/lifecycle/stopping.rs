//! Dropping a cursor before its last row.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rowstream::{Connection, Database, ErrorKind, Query, execute};

use crate::support::{Engine, Proxy, TestDb, eventually};
use crate::{int, one, stoppable, take_ten, wait_until_idle, wide};

on_each_db!(
    a_drop_stops_an_endless_query,
    close_and_a_panic_leave_the_connection_usable,
    heavy_early_drops_never_hit_the_next_query,
    a_drop_keeps_a_database_transaction,
    a_drop_keeps_a_plain_begin,
    a_drop_keeps_the_drivers_transaction,
    a_drop_never_undoes_a_write,
    a_write_that_fails_after_a_drop_is_reported_by_close,
);
on_servers!(
    a_short_remainder_needs_no_second_connection,
    an_owned_connection_stops_without_help,
    drain_on_drop_finishes_side_effects,
    a_drop_never_cancels_a_call,
    a_drop_leaves_the_pool_its_connection,
);
on_sqlite!(a_drop_frees_the_lock_at_once);

fn endless(db: &TestDb) -> Query {
    stoppable(db, crate::endless(db))
}

fn a_drop_stops_an_endless_query(db: &TestDb) {
    for query in [endless(db), endless(db).fetch_size(100)] {
        with_each_connection!(db, |conn| {
            take_ten(&query, conn);
            wait_until_idle(db);
        });
    }
}

fn an_owned_connection_stops_without_help(db: &TestDb) {
    let query = crate::endless(db);
    take_ten(&query, &db.database());
    if db.engine() == Engine::Postgres {
        take_ten(&query, db.postgres());
    } else {
        take_ten(&query, db.mysql());
        take_ten(&query, db.mysql_pool().get_conn().unwrap());
    }
    eventually(|| db.sessions() == 0);
}

fn close_and_a_panic_leave_the_connection_usable(db: &TestDb) {
    let query = endless(db);
    with_lasting_connections!(db, |conn| {
        query.iter(conn!(), int).unwrap().close().unwrap();
        assert_eq!(one(conn!(), "SELECT 7"), 7);
        let panicked = catch_unwind(AssertUnwindSafe(|| {
            query.iter(conn!(), int).unwrap().for_each(|n| assert!(n.unwrap() < 5));
        }));
        assert!(panicked.is_err());
        assert_eq!(one(conn!(), "SELECT 8"), 8);
    });
}

/// The sizes straddle the point where draining gives way to cancelling, so that cancels race
/// with the end of their query. A stray one would hit the sleep that follows.
fn heavy_early_drops_never_hit_the_next_query(db: &TestDb) {
    let side = db.database();
    let nap = db.pick("SELECT 0", "SELECT 0 FROM pg_sleep(0.002)", "SELECT SLEEP(0.002)");
    let mut random = fastrand::Rng::with_seed(3);
    with_lasting_connections!(db, |conn| for round in 0..2_000 {
        let (most, next) = match round % 25 {
            0 => (256 << (round / 25 % 6), nap),
            _ => (1 << (round % 7), "SELECT 0"),
        };
        let rows = 10 + random.u64(..most);
        take_ten(&wide(db, rows).stop_via(&side), conn!());
        assert_eq!(one(conn!(), next), 0, "after {rows} rows");
    });
}

fn a_short_remainder_needs_no_second_connection(db: &TestDb) {
    let proxy = Proxy::new(db);
    let pool = Database::open(proxy.url()).unwrap();
    (0..100).for_each(|_| take_ten(&Query::new(db.series(20)), &pool));
    // A stalled test can mistake a few for long ones.
    assert!(proxy.connections() < 20, "{} connections", proxy.connections());
}

fn a_drop_leaves_the_pool_its_connection(db: &TestDb) {
    let pool = Database::builder(db.url()).max_connections(1).open().unwrap();
    let id = db.pick("", "SELECT pg_backend_pid()", "SELECT CONNECTION_ID()");
    let before = one(&pool, id);
    for query in [endless(db), endless(db).fetch_size(7), endless(db).read_only()] {
        take_ten(&query, &pool);
        assert_eq!(one(&pool, id), before);
    }
    // Neither a transaction nor its read-only mode is left on it.
    execute(&pool, "CREATE TABLE log (n BIGINT)", ()).unwrap();
    execute(&pool, "INSERT INTO log VALUES (1)", ()).unwrap();
    assert_eq!(db.ints("SELECT n FROM log"), [1]);
}

/// Writes before and after early drops, none of which may end or commit the transaction.
macro_rules! write_around_drops {
    ($db:expr, $conn:expr) => {
        let query = endless($db);
        execute($conn, "INSERT INTO log VALUES (1)", ()).unwrap();
        take_ten(&query, $conn);
        take_ten(&query.fetch_size(4), $conn);
        execute($conn, "INSERT INTO log VALUES (2)", ()).unwrap();
        assert_eq!($db.int("SELECT count(*) FROM log"), 0);
    };
}

fn a_drop_keeps_a_database_transaction(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    let mut transaction = db.database().transaction().unwrap();
    write_around_drops!(db, &mut transaction);
    transaction.commit().unwrap();
    assert_eq!(db.ints("SELECT n FROM log ORDER BY n"), [1, 2]);
}

fn a_drop_keeps_a_plain_begin(db: &TestDb) {
    use mysql::prelude::Queryable;
    db.run("CREATE TABLE log (n BIGINT)");
    macro_rules! through {
        ($open:expr, $run:ident) => {{
            let mut own = $open;
            own.$run("BEGIN").unwrap();
            write_around_drops!(db, &mut own);
            own.$run("COMMIT").unwrap();
        }};
    }
    match db.engine() {
        Engine::Sqlite => through!(db.sqlite(), execute_batch),
        Engine::Postgres => through!(db.postgres(), batch_execute),
        Engine::Mysql => through!(db.mysql(), query_drop),
    }
    assert_eq!(db.ints("SELECT n FROM log ORDER BY n"), [1, 2]);
}

fn a_drop_keeps_the_drivers_transaction(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    macro_rules! through {
        ($open:expr, $($begin:tt)+) => {{
            let mut own = $open;
            let mut transaction = own.$($begin)+.unwrap();
            write_around_drops!(db, &mut transaction);
            transaction.commit().unwrap();
        }};
    }
    match db.engine() {
        Engine::Sqlite => through!(db.sqlite(), transaction()),
        Engine::Postgres => through!(db.postgres(), transaction()),
        Engine::Mysql => through!(db.mysql(), start_transaction(Default::default())),
    }
    assert_eq!(db.ints("SELECT n FROM log ORDER BY n"), [1, 2]);
}

fn first_then_drop(query: &Query, conn: impl Connection) {
    assert_eq!(query.iter(conn, int).unwrap().next().unwrap().unwrap(), 1);
}

fn a_drop_never_undoes_a_write(db: &TestDb) {
    // On the servers, enough that the rest is not a short remainder.
    let rows = db.pick(500, 5_000, 5_000);
    db.run("CREATE TABLE log (n BIGINT)");
    let padding = db.pick("n", "repeat('x', 4000)", "repeat('x', 4000)");
    let insert = db.insert_returning("log", &db.series(rows), &format!("n, {padding}"));
    let mut writes = vec![Query::new(&insert), Query::new(&insert).fetch_size(5)];
    if db.engine() == Engine::Postgres {
        writes.push(Query::new(format!("WITH w AS ({insert}) SELECT * FROM w")));
    }
    with_lasting_connections!(db, |conn| for write in &writes {
        first_then_drop(&stoppable(db, write.clone()), conn!());
        assert_eq!(db.int("SELECT count(*) FROM log"), rows as i64, "{write:?}");
        db.run(db.pick("DELETE FROM log", "TRUNCATE log", "TRUNCATE log"));
    });
}

fn a_write_that_fails_after_a_drop_is_reported_by_close(db: &TestDb) {
    let deferred = db.pick("DEFERRABLE INITIALLY DEFERRED", "DEFERRABLE INITIALLY DEFERRED", "");
    db.run(format!(
        "CREATE TABLE parents (n BIGINT PRIMARY KEY); INSERT INTO parents VALUES (1), (2);
         CREATE TABLE log (n BIGINT, FOREIGN KEY (n) REFERENCES parents (n) {deferred})"
    ));
    let write = Query::new(db.insert_returning("log", &db.series(3), "n"));
    with_lasting_connections!(db, |conn| {
        if db.engine() == Engine::Sqlite {
            execute(conn!(), "PRAGMA foreign_keys = ON", ()).unwrap();
        }
        let mut cursor = write.iter(conn!(), int).unwrap();
        assert_eq!(cursor.next().unwrap().unwrap(), 1);
        assert_eq!(cursor.close().unwrap_err().kind(), ErrorKind::Constraint);
        assert_eq!(db.int("SELECT count(*) FROM log"), 0);
    });
}

fn drain_on_drop_finishes_side_effects(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    db.run(db.pick(
        "",
        "CREATE FUNCTION note(n BIGINT) RETURNS BIGINT LANGUAGE sql
         AS 'SELECT pg_sleep(0.002); INSERT INTO log VALUES (n) RETURNING n'",
        "CREATE FUNCTION note(n BIGINT) RETURNS BIGINT
         BEGIN DO SLEEP(0.002); INSERT INTO log VALUES (n); RETURN n; END",
    ));
    let sql = format!("SELECT note(n), repeat('x', 20000) FROM ({}) s", db.series(100));
    let query = stoppable(db, Query::new(sql)).drain_on_drop();
    with_lasting_connections!(
        db,
        |conn| for query in [query.clone(), query.clone().fetch_size(3)] {
            first_then_drop(&query, conn!());
            assert_eq!(db.int("SELECT count(*) FROM log"), 100);
            db.run("DELETE FROM log");
        }
    );
}

fn a_drop_never_cancels_a_call(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    db.run(db.pick(
        "",
        "CREATE PROCEDURE work(INOUT n BIGINT DEFAULT 1) LANGUAGE plpgsql
         AS 'BEGIN RAISE NOTICE ''begun''; PERFORM pg_sleep(0.3); INSERT INTO log VALUES (1); END'",
        "CREATE PROCEDURE work()
         BEGIN SELECT 1; INSERT INTO log SELECT 1 FROM DUAL WHERE SLEEP(0.3) = 0; END",
    ));
    with_lasting_connections!(db, |conn| {
        drop(stoppable(db, Query::new("CALL work()")).iter(conn!(), int).unwrap());
        assert_eq!(db.ints("SELECT n FROM log"), [1]);
        db.run("DELETE FROM log");
    });
}

fn a_drop_frees_the_lock_at_once(db: &TestDb) {
    db.create_employees(50);
    let writer = db.sqlite();
    writer.busy_timeout(std::time::Duration::ZERO).unwrap();
    let write = || writer.execute("UPDATE employees SET dept = dept + 1", []);
    with_lasting_connections!(db, |conn| {
        let mut cursor = Query::new("SELECT id FROM employees").iter(conn!(), int).unwrap();
        assert!(cursor.has_next());
        assert!(write().is_err(), "an open cursor holds its lock");
        drop(cursor);
        assert_eq!(write().unwrap(), 50);
    });
}
