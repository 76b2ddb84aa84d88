//! However a cursor ends, its statement and its connection are released at that moment.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use rowstream::{Connection, Database};

use crate::support::{Engine, TestDb, eventually};
use crate::{all, numbers};

on_each_db!(
    a_databases_connection_goes_back_to_its_pool,
    a_borrowed_connection_is_left_usable,
    a_transaction_is_left_usable,
);
on_servers!(an_owned_connection_is_closed);
on_sqlite!(the_read_lock_is_freed);
on_mysql!(a_pooled_conn_goes_back_to_its_pool);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Ending {
    LastRow,
    SourceError,
    Close,
    Drop,
    Panic,
    FailedOpening,
}

const ENDINGS: [Ending; 6] = {
    use Ending::*;
    [LastRow, Close, Drop, Panic, SourceError, FailedOpening]
};

/// Ends a cursor, and calls `check`: while the cursor still exists, where the ending allows.
fn end(db: &TestDb, conn: impl Connection, ending: Ending, check: impl Fn()) {
    let from =
        format!("FROM one, ({}) s", db.series(if ending == Ending::LastRow { 3 } else { 100_000 }));
    let opened = match ending {
        Ending::FailedOpening => numbers(conn, "SELECT n FROM nowhere"),
        Ending::SourceError => {
            numbers(conn, format!("SELECT abs(-9223372036854770808 - n) {from}"))
        }
        _ => numbers(conn, format!("SELECT n {from}")),
    };
    assert_eq!(opened.is_err(), ending == Ending::FailedOpening, "{ending:?}");
    let Ok(mut cursor) = opened else { return check() };
    cursor.next().unwrap().unwrap();
    match ending {
        Ending::LastRow => assert_eq!(cursor.by_ref().count(), 2),
        Ending::SourceError => assert!(cursor.any(|row| row.is_err())),
        Ending::Close => cursor.close().unwrap(),
        Ending::Panic => {
            let consume = AssertUnwindSafe(|| cursor.for_each(|row| assert!(row.unwrap() < 3)));
            assert!(catch_unwind(consume).is_err());
        }
        Ending::Drop | Ending::FailedOpening => drop(cursor),
    }
    check();
}

/// Gives the queries a table to lock.
fn prepare(db: &TestDb) {
    db.run("CREATE TABLE one (x INT); INSERT INTO one VALUES (7)");
}

fn assert_usable(conn: impl Connection) {
    assert_eq!(all(conn, "SELECT x FROM one"), [7]);
}

fn a_databases_connection_goes_back_to_its_pool(db: &TestDb) {
    prepare(db);
    let pool = Database::builder(db.url()).max_connections(1).max_wait(Duration::ZERO);
    let pool = pool.on_connect("CREATE TEMPORARY TABLE marks (n INT)").open().unwrap();
    rowstream::execute(&pool, "INSERT INTO marks VALUES (1)", ()).unwrap();
    for ending in ENDINGS {
        end(db, &pool, ending, || assert_eq!(all(&pool, "SELECT n FROM marks"), [1], "{ending:?}"));
    }
}

macro_rules! after_each_ending {
    ($db:expr, $endings:expr, $conn:expr) => {{
        let mut conn = $conn;
        for &ending in $endings {
            end($db, &mut conn, ending, || ());
            assert_usable(&mut conn);
        }
    }};
}

fn a_borrowed_connection_is_left_usable(db: &TestDb) {
    prepare(db);
    match db.engine() {
        Engine::Sqlite => after_each_ending!(db, &ENDINGS, db.sqlite()),
        Engine::Postgres => after_each_ending!(db, &ENDINGS, db.postgres()),
        Engine::Mysql => after_each_ending!(db, &ENDINGS, db.mysql()),
    }
}

fn a_transaction_is_left_usable(db: &TestDb) {
    prepare(db);
    // On PostgreSQL, any error aborts the transaction.
    let endings = &ENDINGS[..db.pick(6, 4, 6)];
    after_each_ending!(db, endings, db.database().transaction().unwrap());
    let (mut sqlite, mut postgres, mut mysql);
    match db.engine() {
        Engine::Sqlite => after_each_ending!(db, endings, {
            sqlite = db.sqlite();
            sqlite.transaction().unwrap()
        }),
        Engine::Postgres => after_each_ending!(db, endings, {
            postgres = db.postgres();
            postgres.transaction().unwrap()
        }),
        Engine::Mysql => after_each_ending!(db, endings, {
            mysql = db.mysql();
            mysql.start_transaction(Default::default()).unwrap()
        }),
    }
}

fn an_owned_connection_is_closed(db: &TestDb) {
    prepare(db);
    let is_closed = || eventually(|| db.sessions() == 0);
    for ending in ENDINGS {
        match db.engine() {
            Engine::Postgres => end(db, db.postgres(), ending, is_closed),
            _ => end(db, db.mysql(), ending, is_closed),
        }
    }
}

fn the_read_lock_is_freed(db: &TestDb) {
    prepare(db);
    let writer = db.sqlite();
    writer.busy_timeout(Duration::ZERO).unwrap();
    let write = || writer.execute_batch("BEGIN EXCLUSIVE; COMMIT");
    let (pool, conn) = (db.database(), db.sqlite());
    let open = numbers(&conn, "SELECT x FROM one").unwrap();
    assert!(write().is_err());
    drop(open);
    for ending in ENDINGS {
        end(db, &pool, ending, || write().unwrap());
        end(db, &conn, ending, || write().unwrap());
        end(db, db.sqlite(), ending, || write().unwrap());
    }
}

fn a_pooled_conn_goes_back_to_its_pool(db: &TestDb) {
    prepare(db);
    let pool = db.mysql_pool();
    let next = || pool.try_get_conn(Duration::from_secs(5)).unwrap();
    for ending in ENDINGS {
        end(db, next(), ending, || assert_usable(next()));
    }
}
