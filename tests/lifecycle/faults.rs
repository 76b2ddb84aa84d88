//! Killed connections, restarted servers, silent networks and conflicts.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use rowstream::{Database, ErrorKind, Isolation, Query, Result, execute};

use crate::support::{PrivateServer, Proxy, TestDb, assert_fails};
use crate::{endless, failure, int, one, read};

on_servers!(
    a_killed_connection_gives_one_error_and_then_the_end,
    a_cut_network_never_looks_like_the_end,
    heavy_restart_gives_one_error_and_the_pool_recovers,
    next_returns_in_a_silent_network,
    close_and_drop_return_in_a_silent_network,
    opening_returns_in_a_silent_network,
    a_deadlock_is_transient,
);
on_postgres!(a_serialization_failure_is_transient);
on_sqlite!(a_busy_database_is_transient);
on_each_db!(a_mistake_is_not_transient);

/// Reads a series, with `fault` after its tenth row.
#[track_caller]
fn assert_lost(mut cursor: impl Iterator<Item = Result<i64>>, fault: impl FnOnce()) {
    assert_eq!(cursor.nth(9).unwrap().unwrap(), 10);
    fault();
    for expected in 11.. {
        match cursor.next().expect("the result must not look whole") {
            Ok(n) => assert_eq!(n, expected),
            Err(error) => {
                assert_eq!(error.kind(), ErrorKind::ConnectionLost, "{error}");
                assert!(error.is_transient());
                break;
            }
        }
    }
    assert!(cursor.next().is_none() && cursor.next().is_none());
}

fn a_killed_connection_gives_one_error_and_then_the_end(db: &TestDb) {
    for query in [endless(db), endless(db).fetch_size(50)] {
        with_each_connection!(db, |conn| {
            assert_lost(query.iter(conn, int).unwrap(), || assert!(db.kill_sessions() > 0));
        });
    }
}

fn a_cut_network_never_looks_like_the_end(db: &TestDb) {
    let proxy = Proxy::new(db);
    let pool = Database::builder(proxy.url()).max_connections(1).open().unwrap();
    for query in [endless(db), endless(db).fetch_size(50)] {
        assert_lost(query.iter(&pool, int).unwrap(), || proxy.cut());
        assert_eq!(one(&pool, "SELECT 7"), 7);
    }
}

fn heavy_restart_gives_one_error_and_the_pool_recovers(db: &TestDb) {
    let server = PrivateServer::new(db.engine());
    let pool = server.db().database();
    let cursor = endless(db).iter(&pool, int).unwrap();
    // This leaves an idle connection in the pool, which the restart kills too.
    assert_eq!(one(&pool, "SELECT 7"), 7);
    assert_lost(cursor, || server.restart());
    assert_eq!(one(&pool, "SELECT 8"), 8);
}

const TIMEOUT: Duration = Duration::from_secs(1);

/// Giving up takes 0.2 s more than the timeout, and the rest is room for a busy machine.
const SOON_AFTER: Duration = Duration::from_secs(3);

#[track_caller]
fn within<T>(limit: Duration, call: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = call();
    assert!(start.elapsed() < limit, "it took {:?}", start.elapsed());
    result
}

fn next_returns_in_a_silent_network(db: &TestDb) {
    let proxy = Proxy::new(db);
    let pool = Database::builder(proxy.url()).max_connections(1).open().unwrap();
    for query in [endless(db), endless(db).fetch_size(50)] {
        let mut cursor = query.timeout(TIMEOUT).iter(&pool, int).unwrap();
        proxy.silence();
        let error = within(SOON_AFTER, || cursor.find_map(Result::err)).unwrap();
        assert_eq!(error.kind(), ErrorKind::Timeout, "{error}");
        assert!(cursor.next().is_none());
        within(TIMEOUT / 10, || drop(cursor));
        proxy.resume();
        assert_eq!(one(&pool, "SELECT 7"), 7);
    }
}

fn close_and_drop_return_in_a_silent_network(db: &TestDb) {
    let proxy = Proxy::new(db);
    let pool = Database::builder(proxy.url()).max_connections(1).open().unwrap();
    let limited = (endless(db).timeout(2 * TIMEOUT), 2 * TIMEOUT);
    let unlimited = (endless(db), 2 * SOON_AFTER);
    for ((query, limit), closes) in [(&limited, true), (&limited, false), (&unlimited, false)] {
        let cursor = query.iter(&pool, int).unwrap();
        proxy.silence();
        within(*limit, || if closes { drop(cursor.close()) } else { drop(cursor) });
        proxy.resume();
        assert_eq!(one(&pool, "SELECT 7"), 7);
    }
}

fn opening_returns_in_a_silent_network(db: &TestDb) {
    let proxy = Proxy::new(db);
    let pool = Database::open(proxy.url()).unwrap();
    proxy.silence();
    // First on the pool's idle connection, then while it makes a new one.
    for _ in 0..2 {
        let error = within(SOON_AFTER, || failure(&Query::new("SELECT 1").timeout(TIMEOUT), &pool));
        assert_eq!(error.kind(), ErrorKind::Timeout, "{error}");
    }
}

fn two_rows(db: &TestDb) -> Database {
    db.run(
        "CREATE TABLE log (id BIGINT PRIMARY KEY, n BIGINT); INSERT INTO log VALUES (1, 0), (2, 0)",
    );
    db.database()
}

const BUMP: &str = "UPDATE log SET n = n + 1 WHERE id = ?";

#[track_caller]
fn assert_conflict(error: &rowstream::Error) {
    assert_eq!((error.kind(), error.is_transient()), (ErrorKind::Conflict, true), "{error}");
}

fn a_deadlock_is_transient(db: &TestDb) {
    let (pool, both_hold_one) = (two_rows(db), Barrier::new(2));
    let cross = |first: i64, second: i64| {
        let mut transaction = pool.transaction()?;
        execute(&mut transaction, BUMP, (first,))?;
        both_hold_one.wait();
        execute(&mut transaction, BUMP, (second,))?;
        transaction.commit()
    };
    let results = thread::scope(|scope| {
        let other = scope.spawn(|| cross(2, 1));
        [cross(1, 2), other.join().unwrap()]
    });
    let errors: Vec<_> = results.into_iter().filter_map(Result::err).collect();
    assert_eq!(errors.len(), 1);
    assert_conflict(&errors[0]);
    assert_eq!(db.ints("SELECT n FROM log"), [1, 1]);
}

fn a_serialization_failure_is_transient(db: &TestDb) {
    let mut transaction = two_rows(db).transaction_at(Isolation::Serializable).unwrap();
    assert_eq!(one(&mut transaction, "SELECT sum(n) FROM log"), 0);
    db.run("UPDATE log SET n = 5");
    assert_conflict(&execute(&mut transaction, BUMP, (1,)).unwrap_err());
    assert_fails(
        transaction.commit(),
        ErrorKind::Sql,
        &["an earlier error ended this transaction"],
    );
    assert_eq!(db.ints("SELECT n FROM log"), [5, 5]);
}

fn a_busy_database_is_transient(db: &TestDb) {
    let _writer = two_rows(db).transaction().unwrap();
    let conn = db.sqlite();
    conn.busy_timeout(Duration::ZERO).unwrap();
    assert_conflict(&execute(&conn, BUMP, (1,)).unwrap_err());
}

fn a_mistake_is_not_transient(db: &TestDb) {
    let pool = two_rows(db);
    let mistakes = [
        ("SELECT n FROM nowhere", ErrorKind::Sql),
        ("INSERT INTO log VALUES (1, 0)", ErrorKind::Constraint),
    ];
    for (sql, kind) in mistakes {
        let error = read(&Query::new(sql), &pool).unwrap_err();
        assert_eq!((error.kind(), error.is_transient()), (kind, false), "{error}");
    }
}
