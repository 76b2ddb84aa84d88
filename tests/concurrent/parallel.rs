use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use rowstream::{ErrorKind, asc};

use super::*;

on_each_db!(
    every_row_comes_once_on_any_pool,
    partitions_are_mapped_at_the_same_time,
    the_first_error_stops_the_others,
    a_panic_reaches_the_caller,
    drop_stops_blocked_queries,
    a_slow_consumer_bounds_the_bytes,
);
on_servers!(a_lost_connection_is_an_error);
on_postgres!(all_partitions_see_one_snapshot, rows_that_keep_moving_come_once);
on_sqlite!(without_wal_no_writer_commits_meanwhile);

fn every_row_comes_once_on_any_pool(db: &TestDb) {
    let expected = db.create_employees(6_000);
    let sum = |database: &Database, column, n| {
        employees().parallel(database, column, n, checksum).unwrap().sum::<Result<u64>>().unwrap()
    };
    for (connections, column, n) in [(4, "id", 4), (2, "dept", 9), (1, "last_name", 3)] {
        let database = pool(db, connections);
        assert_eq!(sum(&database, column, n), expected);
        assert_all_free(db, &database);
    }

    // It does not wait for connections that others hold.
    let patient = Database::builder(db.url()).max_connections(2).max_wait(Duration::MAX);
    let database = patient.open().unwrap();
    let _held = query_iter(&database, "SELECT 1", (), int).unwrap();
    assert_eq!(sum(&database, "id", 2), expected);
}

fn partitions_are_mapped_at_the_same_time(db: &TestDb) {
    db.create_employees(30);
    let threads = Mutex::new(HashSet::new());
    let meet = move |row: &Row<'_>| {
        threads.lock().unwrap().insert(thread::current().id());
        eventually(|| threads.lock().unwrap().len() == 3);
        int(row)
    };
    assert_eq!(sorted(employees().parallel(&db.database(), "id", 3, meet).unwrap()), up_to(30));
}

/// The ids 1 to 100 and `cell`, which the search for the bounds does not evaluate.
pub fn with_cell(db: &TestDb, cell: String) -> Query {
    db.run(format!("CREATE TABLE t (n INTEGER PRIMARY KEY); INSERT INTO t {};", db.series(100)));
    if db.engine() == Engine::Postgres {
        // A volatile function would be run for the rows of every partition.
        db.run("CREATE FUNCTION nap(n bigint) RETURNS bool STABLE LANGUAGE plpgsql AS 'BEGIN RETURN pg_sleep(280) IS NULL; END'");
    }
    let cell = cell.replace("pg_sleep(280) IS NULL", "nap(n)");
    Query::new(format!("SELECT n, {cell} AS cell FROM t"))
}

fn the_first_error_stops_the_others(db: &TestDb) {
    let database = pool(db, 2);
    let cell = format!("CASE WHEN {} THEN {} END", stall(db, "n = 10"), failure(db, "n = 90"));
    let query = with_cell(db, cell);
    let fussy = |row: &Row<'_>| if int(row)? == 60 { Err(Error::other("sixty")) } else { int(row) };
    for (mapper, kind) in [(int as fn(&Row<'_>) -> _, ErrorKind::Sql), (fussy, ErrorKind::Other)] {
        let mut rows = query.parallel(&database, "n", 2, mapper).unwrap();
        assert_stops(|| {
            let error = assert_says(rows.find(Result::is_err).unwrap(), "in partition 1");
            assert_eq!(error.kind(), kind);
        });
        assert!(rows.next().is_none());
        assert_all_free(db, &database);
    }
}

fn a_panic_reaches_the_caller(db: &TestDb) {
    db.create_employees(100);
    let database = pool(db, 3);
    let mapper = |row: &Row<'_>| int(row).inspect(|&id| assert!(id != 50, "fifty"));
    let mut rows = employees().parallel(&database, "id", 3, mapper).unwrap();
    let panic = catch_unwind(AssertUnwindSafe(|| rows.by_ref().count())).unwrap_err();
    assert_eq!(panic.downcast_ref(), Some(&"fifty"));
    assert!(rows.next().is_none());
    assert_all_free(db, &database);
}

fn drop_stops_blocked_queries(db: &TestDb) {
    let database = pool(db, 3);
    let rows = with_cell(db, stall(db, "n % 10 = 5")).parallel(&database, "n", 5, int).unwrap();
    eventually(|| db.engine() == Engine::Sqlite || db.busy_sessions() == 3);
    assert_stops(|| drop(rows));
    assert_all_free(db, &database);
}

fn a_slow_consumer_bounds_the_bytes(db: &TestDb) {
    let mapped = Arc::new(AtomicU64::new(0));
    let counter = mapped.clone();
    let mapper = move |row: &Row<'_>| {
        counter.fetch_add(1, SeqCst);
        row.get::<String>("text")
    };
    let rows = wide(db, 100, 200_000).parallel(&db.database(), "n", 2, mapper).unwrap();
    assert!(settled(|| mapped.load(SeqCst)) <= 12);
    assert_eq!(rows.map(|text| text.unwrap().len()).sum::<usize>(), 100 * 200_000);
}

fn a_lost_connection_is_an_error(db: &TestDb) {
    let query = with_cell(db, stall(db, "n % 10 = 5"));
    let mut rows = query.parallel(&db.database(), "n", 2, int).unwrap();
    eventually(|| db.busy_sessions() == 2);
    db.kill_sessions();
    assert_eq!(rows.find_map(Result::err).unwrap().kind(), ErrorKind::ConnectionLost);
}

fn all_partitions_see_one_snapshot(db: &TestDb) {
    db.run(format!("CREATE TABLE t AS SELECT n AS id, n AS k FROM ({}) s", db.series(100)));
    let database = pool(db, 2);
    // The second worker gets its connection only after the update, and the first waits for it.
    let held = query_iter(&database, "SELECT 1", (), int).unwrap();
    let threads = Mutex::new(HashSet::new());
    let mapper = move |row: &Row<'_>| {
        threads.lock().unwrap().insert(thread::current().id());
        eventually(|| threads.lock().unwrap().len() == 2);
        int(row).inspect(|&id| assert_eq!(row.get::<i64>("k").unwrap(), id))
    };
    let rows = Query::new("SELECT id, k FROM t").parallel(&database, "k", 4, mapper).unwrap();
    db.run("UPDATE t SET k = 101 - k");
    drop(held);
    assert_eq!(sorted(rows), up_to(100));
}

fn rows_that_keep_moving_come_once(db: &TestDb) {
    db.run(format!("CREATE TABLE t AS SELECT n AS id, n AS k FROM ({}) s", db.series(300)));
    let (database, query) = (pool(db, 3), Query::new("SELECT id, k FROM t"));
    let (done, moves) = (AtomicBool::new(false), AtomicU64::new(0));
    let reads = thread::scope(|scope| {
        scope.spawn(|| {
            let start = Instant::now();
            while !done.load(SeqCst) && start.elapsed().as_secs() < 60 {
                db.run("UPDATE t SET k = (k + 107) % 300");
                moves.fetch_add(1, SeqCst);
            }
        });
        let mut reads = Vec::new();
        while reads.len() < 10 || moves.load(SeqCst) < 30 {
            for query in [query.clone(), query.clone().keyset([asc("id")]).page_size(20)] {
                reads.push(sorted(query.parallel(&database, "k", 6, int).unwrap()));
            }
        }
        done.store(true, SeqCst);
        reads
    });
    reads.iter().for_each(|ids| assert_eq!(*ids, up_to(300)));
}

fn without_wal_no_writer_commits_meanwhile(db: &TestDb) {
    db.create_employees(100);
    let go = Arc::new(AtomicBool::new(false));
    let gate = go.clone();
    let mapper = move |row: &Row<'_>| int(row).inspect(|_| eventually(|| gate.load(SeqCst)));
    // A page holds no lock of its own while its rows are mapped.
    let query = employees().keyset([asc("id")]).page_size(5);
    let rows = query.parallel(&db.database(), "id", 2, mapper).unwrap();
    let writer = db.sqlite();
    writer.busy_timeout(Duration::from_millis(100)).unwrap();
    assert!(writer.execute("DELETE FROM employees", []).is_err());
    go.store(true, SeqCst);
    assert_eq!(sorted(rows), up_to(100));
    assert_eq!(writer.execute("DELETE FROM employees", []), Ok(100));
}
