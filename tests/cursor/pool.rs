//! The pool of a `Database`.

use std::thread;
use std::time::{Duration, Instant};

use rowstream::{Database, ErrorKind, Result, execute, query_iter};

use crate::support::{Engine, Proxy, TestDb, eventually};
use crate::{all, assert_fails, numbers};

on_each_db!(
    an_exhausted_pool_fails_after_its_wait,
    threads_share_a_small_pool,
    a_failed_setup_statement_fails_the_opening,
);
on_servers!(
    dead_connections_are_replaced,
    a_failure_to_connect_costs_the_pool_no_place,
    the_last_owner_closes_the_connections,
    a_database_works_inside_an_async_runtime,
);

fn an_exhausted_pool_fails_after_its_wait(db: &TestDb) {
    let wait = Duration::from_millis(100);
    let pool = Database::builder(db.url()).max_connections(2).max_wait(wait).open().unwrap();
    let mut open =
        vec![numbers(&pool, db.series(9)).unwrap(), numbers(&pool, db.series(9)).unwrap()];
    let since = Instant::now();
    let error = assert_fails(
        numbers(&pool, "SELECT 1"),
        ErrorKind::PoolExhausted,
        &["all 2", "max_connections"],
    );
    assert!(since.elapsed() >= wait && error.is_transient());
    open.pop();
    assert_eq!(all(&pool, "SELECT 1"), [1]);
    assert_fails(
        Database::builder(db.url()).max_connections(0).open(),
        ErrorKind::Usage,
        &["at least 1"],
    );
}

fn threads_share_a_small_pool(db: &TestDb) {
    let pool = Database::builder(db.url()).max_connections(2).max_wait(Duration::from_secs(120));
    db.run("CREATE TABLE connections (n INT)");
    let pool = pool.on_connect("INSERT INTO connections VALUES (1)");
    let (pool, sql) = (pool.open().unwrap(), format!("SELECT n * ? FROM ({}) s", db.series(10)));
    thread::scope(|scope| {
        for factor in 1..=6_i64 {
            let (pool, sql) = (pool.clone(), &sql);
            scope.spawn(move || {
                for _ in 0..30 {
                    let rows = query_iter(&pool, sql, (factor,), |row| row.get::<i64>(0)).unwrap();
                    assert_eq!(rows.sum::<Result<i64>>().unwrap(), 55 * factor);
                }
            });
        }
    });
    assert!((1..=2).contains(&db.int("SELECT count(*) FROM connections")));
    if db.engine() != Engine::Sqlite {
        assert!((1..=2).contains(&db.sessions()));
    }
}

fn a_failed_setup_statement_fails_the_opening(db: &TestDb) {
    let opened = Database::builder(db.url()).on_connect("DELETE FROM nowhere").open();
    assert_fails(opened, ErrorKind::Sql, &["on_connect", "nowhere"]);
}

fn dead_connections_are_replaced(db: &TestDb) {
    let pool = db.database();
    drop([(); 3].map(|()| numbers(&pool, "SELECT 1").unwrap()));
    assert_eq!(db.kill_sessions(), 3);
    for _ in 0..4 {
        assert_eq!(all(&pool, "SELECT 1"), [1]);
    }
    assert_eq!(db.sessions(), 1);
}

fn a_failure_to_connect_costs_the_pool_no_place(db: &TestDb) {
    let proxy = Proxy::new(db);
    let pool = Database::builder(proxy.url()).max_connections(1).open().unwrap();
    proxy.refuse();
    proxy.cut();
    for _ in 0..3 {
        assert_fails(numbers(&pool, "SELECT 1"), ErrorKind::ConnectionLost, &[]);
    }
    proxy.resume();
    assert_eq!(all(&pool, "SELECT 1"), [1]);
}

fn the_last_owner_closes_the_connections(db: &TestDb) {
    let pool = db.database();
    let cursor = numbers(&pool, db.series(3)).unwrap();
    assert_eq!(all(&pool.clone(), "SELECT 1"), [1]);
    drop(pool);
    assert_eq!(cursor.count(), 3);
    eventually(|| db.sessions() == 0);
}

fn a_database_works_inside_an_async_runtime(db: &TestDb) {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let sql = db.series(3);
    assert_eq!(runtime.block_on(async { all(&db.database(), sql) }), [1, 2, 3]);
}

#[test]
fn sqlite_in_memory_is_one_database_for_all_its_connections() {
    let [pool, other] = [(); 2].map(|()| Database::open("sqlite::memory:").unwrap());
    execute(&pool, "CREATE TABLE t AS SELECT 7 AS n UNION ALL SELECT 8", ()).unwrap();
    let holding_the_first = numbers(&pool, "SELECT n FROM t").unwrap();
    assert_eq!(
        thread::scope(|s| s.spawn(|| all(&pool, "SELECT n FROM t")).join()).unwrap(),
        [7, 8]
    );
    assert_eq!(holding_the_first.count(), 2);
    assert_fails(numbers(&other, "SELECT n FROM t"), ErrorKind::Sql, &["no such table"]);
}
