//! `timeout` and `cancel_on`.

use std::thread;
use std::time::Duration;

use rowstream::{CancelToken, ErrorKind, Query, execute};

use crate::support::{Engine, TestDb, eventually};
use crate::{ENDLESS, endless, failure, int, one, read, stoppable, stuck, up_to, wait_until_idle};

on_each_db!(
    a_timeout_stops_the_query_on_the_server,
    a_timeout_ends_a_wait_between_rows,
    a_timeout_does_not_count_the_consumers_time,
    a_timeout_ends_a_wait_for_a_lock,
    a_timeout_keeps_the_transaction,
    a_token_stops_a_query_before_its_first_row,
    a_token_stops_a_query_between_rows,
    a_cancelled_token_runs_nothing,
    a_token_stops_what_a_drop_would_finish,
    a_timeout_stops_what_a_drop_would_finish,
);
on_sqlite!(a_stopped_write_says_that_it_cost_the_transaction);
on_mysql!(a_connection_that_cannot_be_stopped_says_what_to_use);

const SHORT: Duration = Duration::from_millis(150);

fn a_timeout_stops_the_query_on_the_server(db: &TestDb) {
    let query = stoppable(db, stuck(db)).timeout(SHORT);
    with_each_connection!(db, |conn| {
        let error = failure(&query, conn);
        assert_eq!((error.kind(), error.is_transient()), (ErrorKind::Timeout, false), "{error}");
        wait_until_idle(db);
    });
    with_lasting_connections!(db, |conn| {
        assert_eq!(failure(&query.clone().fetch_size(5), conn!()).kind(), ErrorKind::Timeout);
        assert_eq!(one(conn!(), "SELECT 7"), 7);
    });
}

/// A query that gives a few rows, and then works for hours.
fn stalling(db: &TestDb) -> Query {
    // The padding pushes the first rows out of the server's buffer.
    let sql = match db.engine() {
        Engine::Sqlite => format!("SELECT n FROM ({}) s WHERE n < 9", db.series(ENDLESS)),
        _ => format!(
            "SELECT n, repeat('x', 40000), {}(CASE WHEN n = 9 THEN 10000 ELSE 0 END) FROM ({}) s",
            db.pick("", "pg_sleep", "SLEEP"),
            db.series(20)
        ),
    };
    stoppable(db, Query::new(sql))
}

fn a_timeout_ends_a_wait_between_rows(db: &TestDb) {
    let query = stalling(db).timeout(Duration::from_secs(1));
    with_lasting_connections!(db, |conn| {
        let mut items: Vec<_> = query.iter(conn!(), int).unwrap().collect();
        assert_eq!(items.pop().unwrap().unwrap_err().kind(), ErrorKind::Timeout);
        assert!(items.len() > 4 && items.iter().all(Result::is_ok), "{items:?}");
        wait_until_idle(db);
    });
}

fn a_timeout_does_not_count_the_consumers_time(db: &TestDb) {
    let rows = db.pick(100, 20_000, 20_000);
    let query = stoppable(db, Query::new(db.series(rows))).timeout(Duration::from_secs(1));
    with_lasting_connections!(db, |conn| {
        let mut cursor = query.iter(conn!(), int).unwrap();
        assert!(cursor.has_next());
        thread::sleep(Duration::from_millis(1_200));
        assert_eq!(cursor.map(Result::unwrap).collect::<Vec<_>>(), up_to(rows as i64));
    });
}

fn a_timeout_ends_a_wait_for_a_lock(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT); INSERT INTO log VALUES (1)");
    let mut holder = db.database().transaction().unwrap();
    execute(&mut holder, "UPDATE log SET n = 2", ()).unwrap();
    let write = stoppable(db, Query::new("UPDATE log SET n = 3")).timeout(SHORT);
    with_lasting_connections!(db, |conn| {
        assert_eq!(write.execute(conn!()).unwrap_err().kind(), ErrorKind::Timeout);
        wait_until_idle(db);
    });
    holder.commit().unwrap();
    assert_eq!(db.ints("SELECT n FROM log"), [2]);
}

fn a_timeout_keeps_the_transaction(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    let query = stoppable(db, stuck(db)).timeout(SHORT);
    let mut transaction = db.database().transaction().unwrap();
    execute(&mut transaction, "INSERT INTO log VALUES (1)", ()).unwrap();
    assert_eq!(failure(&query, &mut transaction).kind(), ErrorKind::Timeout);
    transaction.commit().unwrap();
    with_own_connection!(db, |conn| {
        execute(conn!(), "BEGIN", ()).unwrap();
        execute(conn!(), "INSERT INTO log VALUES (2)", ()).unwrap();
        assert_eq!(failure(&query, conn!()).kind(), ErrorKind::Timeout);
        execute(conn!(), "COMMIT", ()).unwrap();
    });
    assert_eq!(db.ints("SELECT n FROM log ORDER BY n"), [1, 2]);
}

fn a_token_stops_a_query_before_its_first_row(db: &TestDb) {
    let query = stoppable(db, stuck(db));
    with_each_connection!(db, |conn| {
        let token = CancelToken::new();
        let query = query.clone().cancel_on(&token);
        let canceller = thread::spawn(move || {
            thread::sleep(SHORT);
            token.cancel();
        });
        assert_eq!(failure(&query, conn).kind(), ErrorKind::Cancelled);
        canceller.join().unwrap();
        wait_until_idle(db);
    });
}

fn a_token_stops_a_query_between_rows(db: &TestDb) {
    with_lasting_connections!(db, |conn| {
        let token = CancelToken::new();
        let query = stoppable(db, endless(db)).cancel_on(&token);
        let mut cursor = query.iter(conn!(), int).unwrap();
        assert_eq!(cursor.nth(99).unwrap().unwrap(), 100);
        token.cancel();
        assert_eq!(cursor.next().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
        assert!(cursor.next().is_none());
        wait_until_idle(db);
        drop(cursor);
        assert_eq!(one(conn!(), "SELECT 7"), 7);
    });
}

fn a_cancelled_token_runs_nothing(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    let token = CancelToken::new();
    token.cancel();
    let write = Query::new("INSERT INTO log VALUES (1)").cancel_on(&token);
    with_lasting_connections!(db, |conn| {
        assert_eq!(write.execute(conn!()).unwrap_err().kind(), ErrorKind::Cancelled);
    });
    assert_eq!(db.int("SELECT count(*) FROM log"), 0);
}

fn a_connection_that_cannot_be_stopped_says_what_to_use(db: &TestDb) {
    let mut conn = db.mysql();
    for query in [stuck(db).timeout(SHORT), stuck(db).cancel_on(&CancelToken::new())] {
        let error = failure(&query, &mut conn);
        assert_eq!(error.kind(), ErrorKind::Usage);
        assert!(error.to_string().contains("stop_via"), "{error}");
    }
    eventually(|| db.busy_sessions() == 0);
    assert_eq!(read(&Query::new(db.series(3)), &mut conn).unwrap(), up_to(3));
}

fn a_token_stops_what_a_drop_would_finish(db: &TestDb) {
    let query = stoppable(db, endless(db)).drain_on_drop();
    with_lasting_connections!(db, |conn| {
        for query in [query.clone(), query.clone().fetch_size(5)] {
            let token = CancelToken::new();
            let mut cursor = query.cancel_on(&token).iter(conn!(), int).unwrap();
            token.cancel();
            assert_eq!(cursor.next().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
        }
        let token = CancelToken::new();
        let query = query.clone().cancel_on(&token);
        thread::spawn(move || {
            thread::sleep(SHORT / 3);
            token.cancel();
        });
        assert_eq!(query.execute(conn!()).unwrap_err().kind(), ErrorKind::Cancelled);
        wait_until_idle(db);
        assert_eq!(one(conn!(), "SELECT 7"), 7);
    });
}

fn a_timeout_stops_what_a_drop_would_finish(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    let query = stalling(db).drain_on_drop().timeout(2 * SHORT);
    macro_rules! close {
        ($conn:expr) => {
            let closed = query.iter($conn, int).and_then(|cursor| cursor.close());
            assert_eq!(closed.unwrap_err().kind(), ErrorKind::Timeout);
        };
    }
    with_own_connection!(db, |conn| {
        close!(conn!());
    });
    let mut transaction = db.database().transaction().unwrap();
    execute(&mut transaction, "INSERT INTO log VALUES (1)", ()).unwrap();
    close!(&mut transaction);
    transaction.commit().unwrap();
    assert_eq!(db.ints("SELECT n FROM log"), [1]);
    wait_until_idle(db);
}

fn a_stopped_write_says_that_it_cost_the_transaction(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    let write = Query::new(format!("INSERT INTO log SELECT max(n) FROM ({})", db.series(ENDLESS)));
    let mut transaction = db.database().transaction().unwrap();
    let error = write.timeout(SHORT / 10).execute(&mut transaction).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Timeout);
    assert!(error.to_string().contains("rolled back the whole transaction"), "{error}");
    assert!(transaction.commit().is_err());
}
