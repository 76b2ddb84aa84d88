use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, mpsc};

use rowstream::import::Csv;
use rowstream::{Columns, Cursor, ErrorKind, RowSource, Value, asc};

use super::*;
use crate::support::{in_own_process, thread_count};

on_each_db!(
    rows_are_those_of_the_table,
    errors_arrive_in_order,
    checkpoints_mean_the_last_row_handed_out,
    drop_stops_a_blocked_query,
    drop_stops_a_blocked_page,
    drop_keeps_a_write,
);
on_servers!(warnings_reach_the_cursor);
on_mysql!(each_result_set_keeps_its_columns, a_connection_that_cannot_be_stopped_still_pages);

fn rows_are_those_of_the_table(db: &TestDb) {
    let expected = db.create_employees(10_000);
    let (query, database) = (employees(), db.database());
    let own: Cursor<u64> = match db.engine() {
        Engine::Sqlite => query.iter(db.sqlite(), checksum as _),
        Engine::Postgres => query.iter(db.postgres(), checksum as _),
        Engine::Mysql => query.iter(db.mysql(), checksum as _),
    }
    .unwrap();
    assert_eq!(own.prefetch().sum::<Result<u64>>().unwrap(), expected);

    // The mapper stays on this thread, so it need not be `Send`.
    let local = Rc::new(());
    let mapper = move |row: &Row<'_>| checksum(row).inspect(|_| drop(local.clone()));
    let twice = query.iter(&database, mapper).unwrap().prefetch().prefetch();
    assert_eq!(twice.sum::<Result<u64>>().unwrap(), expected);

    let none = query_iter(&database, db.series(0), (), int).unwrap().prefetch();
    assert_eq!(none.columns()[0].name(), "n");
    assert_eq!(none.count(), 0);
}

fn errors_arrive_in_order(db: &TestDb) {
    let mapper = |row: &Row<'_>| match int(row)? {
        3 => Err(Error::other("three")),
        n => Ok(n),
    };
    let mut cursor = failing(db).iter(&db.database(), mapper).unwrap().prefetch();
    assert_eq!(all(cursor.by_ref().take(2)), [1, 2]);
    assert_eq!(assert_says(cursor.next().unwrap(), "three").row(), Some(3));
    assert_eq!(all(cursor.by_ref().take(4_996)), up_to(4_999)[3..]);
    assert_eq!(cursor.next().unwrap().unwrap_err().kind(), ErrorKind::Sql);
    assert!(cursor.next().is_none());
    assert_eq!(cursor.checkpoint().rows(), 4_999);
}

fn checkpoints_mean_the_last_row_handed_out(db: &TestDb) {
    db.create_employees(5_000);
    let database = db.database();
    let ordered = Query::new("SELECT id FROM employees ORDER BY id");
    for query in [ordered.clone(), ordered.keyset([asc("id")]).page_size(700)] {
        let mut plain = query.iter(&database, int).unwrap();
        let mut ahead = query.iter(&database, int).unwrap();
        assert!(ahead.has_next());
        let mut ahead = ahead.prefetch();
        for id in 1..=5_000 {
            if id % 3 == 0 {
                ahead.peek();
            }
            assert_eq!(ahead.checkpoint(), plain.checkpoint());
            if id == 4_000 {
                let rest = query.clone().resume(ahead.checkpoint()).iter(&database, int).unwrap();
                let rest = rest.prefetch();
                assert_eq!(rest.checkpoint(), ahead.checkpoint());
                assert_eq!(all(rest), up_to(5_000)[3_999..]);
            }
            assert_eq!((ahead.next().unwrap().unwrap(), plain.next().unwrap().unwrap()), (id, id));
        }
        assert!(ahead.next().is_none() && plain.next().is_none());
        assert_eq!((ahead.checkpoint(), ahead.rows_read()), (plain.checkpoint(), 5_000));
    }
}

fn drop_stops_a_blocked_query(db: &TestDb) {
    let (query, database) = (stalling(db), pool(db, 1));
    let check = |cursor: Result<Cursor<i64>>| {
        let mut cursor = cursor.unwrap().prefetch();
        assert_eq!(all(cursor.by_ref().take(1_000)), up_to(1_000));
        assert_stops(|| cursor.close().unwrap());
        assert_all_free(db, &database);
    };
    check(query.iter(&database, int));
    check(query.clone().fetch_size(2_000).iter(&database, int));
    check(query.clone().timeout(Duration::from_secs(200)).iter(&database, int));
    match db.engine() {
        Engine::Sqlite => check(query.iter(db.sqlite(), int)),
        Engine::Postgres => {
            check(query.iter(db.postgres(), int));
            check(query.fetch_size(2_000).iter(db.postgres(), int));
        }
        Engine::Mysql => {
            let (query, pool) = (query.stop_via(&database), db.mysql_pool());
            check(query.iter(db.mysql(), int));
            check(query.iter(pool.get_conn().unwrap(), int));
        }
    }
}

fn drop_stops_a_blocked_page(db: &TestDb) {
    db.create_employees(100);
    let database = pool(db, 1);
    let query =
        Query::new(format!("SELECT id FROM employees WHERE {} ORDER BY id", stall(db, "id > 50")));
    let mut cursor = query.offset_paging().page_size(20).iter(&database, int).unwrap().prefetch();
    assert_eq!(all(cursor.by_ref().take(40)), up_to(40));
    assert_stops(|| drop(cursor));
    assert_all_free(db, &database);
}

fn drop_keeps_a_write(db: &TestDb) {
    db.run("CREATE TABLE copies (n BIGINT)");
    let sql = db.insert_returning("copies", &db.series(40_000), "n");
    let mut cursor = query_iter(&db.database(), sql, (), int).unwrap().prefetch();
    assert_eq!(cursor.next().unwrap().unwrap(), 1);
    drop(cursor);
    assert_eq!(db.int("SELECT count(*) FROM copies"), 40_000);
}

fn warnings_reach_the_cursor(db: &TestDb) {
    let sql =
        db.pick("", "SELECT numnode(to_tsquery('english', 'the'))", "SELECT CAST('0x' AS SIGNED)");
    let mut cursor = query_iter(&db.database(), sql, (), int).unwrap().prefetch();
    assert_eq!(all(cursor.by_ref()), [0]);
    assert_eq!(cursor.warnings().len(), 1);
}

fn each_result_set_keeps_its_columns(db: &TestDb) {
    db.run("CREATE PROCEDURE two() BEGIN SELECT 1 AS a; SELECT 2 AS b, 3 AS c; END");
    let last = |row: &Row<'_>| {
        let name = row.columns().last().unwrap().name();
        Ok(format!("{name}{}", row.get::<i64>(name)?))
    };
    let cursor = Query::new("CALL two()").all_result_sets().iter(&db.database(), last).unwrap();
    assert_eq!(all(cursor.prefetch()), ["a1", "c3"]);
}

fn a_connection_that_cannot_be_stopped_still_pages(db: &TestDb) {
    db.create_employees(50);
    let guard = rowstream::Pooled(Box::new(db.mysql()));
    let cursor = employees().keyset([asc("id")]).page_size(7).iter(guard, int).unwrap();
    assert_eq!(all(cursor.prefetch()), up_to(50));
}

/// A source of one text column, which `next` fills.
struct Scripted<F> {
    columns: Columns,
    text: String,
    next: F,
    closes: Arc<AtomicU64>,
}

impl<F: FnMut() -> Option<String>> RowSource for Scripted<F> {
    fn columns(&self) -> &Columns {
        &self.columns
    }

    fn advance(&mut self) -> Result<bool> {
        Ok((self.next)().map(|text| self.text = text).is_some())
    }

    fn value(&self, _column: usize) -> Result<Value<'_>> {
        Ok(Value::Text(self.text.as_str().into()))
    }

    fn close(&mut self) -> Result<()> {
        self.closes.fetch_add(1, SeqCst);
        Ok(())
    }
}

/// The prefetching cursor, and how often its source was closed.
fn scripted(
    next: impl FnMut() -> Option<String> + Send + 'static,
) -> (Cursor<String>, Arc<AtomicU64>) {
    let (columns, closes) = (Columns::from_iter(["text"]), Arc::new(AtomicU64::new(0)));
    let source = Scripted { columns, text: String::new(), next, closes: closes.clone() };
    (Cursor::<String>::new(source, |row| row.get(0)).prefetch(), closes)
}

#[test]
fn reading_ahead_is_bounded_in_rows_and_in_bytes() {
    for (bytes, most) in [(0, 6 * 2048), (100_000, 20), (5_000_000, 3)] {
        let made = Arc::new(AtomicU64::new(0));
        let counter = made.clone();
        let (mut cursor, closes) = scripted(move || {
            counter.fetch_add(1, SeqCst);
            Some("x".repeat(bytes))
        });
        assert_eq!(cursor.next().unwrap().unwrap().len(), bytes);
        let ahead = settled(|| made.load(SeqCst));
        assert!((2..=most).contains(&ahead), "{ahead} rows of {bytes} bytes");
        assert_eq!(cursor.take(2 * most as usize).count() as u64, 2 * most);
        assert_eq!(closes.load(SeqCst), 1);
    }
}

#[test]
fn rows_do_not_wait_for_their_batch_to_fill() {
    crate::support::with_watchdog(|| {
        let (sender, receiver) = mpsc::channel();
        let (mut cursor, _) = scripted(move || receiver.recv().ok());
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..200 {
            let most = random.choice([3, 3, 50, 3_000]).unwrap();
            let burst: Vec<_> = (0..random.u32(1..most)).map(|n| n.to_string()).collect();
            let delay = Duration::from_micros(random.u64(..4_000));
            thread::scope(|scope| {
                scope.spawn(|| {
                    thread::sleep(delay);
                    burst.iter().for_each(|text| sender.send(text.clone()).unwrap());
                });
                assert_eq!(all(cursor.by_ref().take(burst.len())), burst);
            });
        }
        drop(sender);
        assert!(cursor.next().is_none());
    });
}

#[test]
fn a_panic_reaches_the_caller_after_the_rows_before_it() {
    let mut left = 3;
    let (mut cursor, closes) = scripted(move || {
        assert!(left > 0, "out of rows");
        left -= 1;
        Some(left.to_string())
    });
    assert_eq!(all(cursor.by_ref().take(3)), ["2", "1", "0"]);
    let panic = catch_unwind(AssertUnwindSafe(|| cursor.next())).unwrap_err();
    assert_eq!(panic.downcast_ref(), Some(&"out of rows"));
    drop(cursor);
    assert_eq!(closes.load(SeqCst), 1);
}

#[test]
fn a_panic_in_rows_not_taken_is_an_error_of_close() {
    let (cursor, closes) = scripted(|| panic!("unseen"));
    eventually(|| closes.load(SeqCst) == 1);
    assert_says(cursor.close(), "panicked");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn drop_joins_the_thread() {
    in_own_process(|| {
        let before = thread_count();
        let (cursor, closes) = scripted(|| Some(String::new()));
        assert_eq!(thread_count(), before + 1);
        drop(cursor);
        assert_eq!((closes.load(SeqCst), Arc::strong_count(&closes)), (1, 1));
        eventually(|| thread_count() == before);
    });
}

#[test]
fn files_and_paging_functions_can_be_prefetched() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("numbers.csv");
    std::fs::write(&path, "n\n1\n2\n3\n").unwrap();
    assert_eq!(all(Csv::new().open(&path, int).unwrap().prefetch()), [1, 2, 3]);

    let fetch = |token: Option<&str>| match token {
        None => Ok((vec![1, 2], Some("second".into()))),
        Some(_) => Ok((vec![3, 4], None)),
    };
    let mut pages = Cursor::from_pages("numbers", None, fetch).unwrap().prefetch();
    assert_eq!(all(pages.by_ref().take(3)), [1, 2, 3]);
    assert_eq!(all(Cursor::from_pages("numbers", Some(pages.checkpoint()), fetch).unwrap()), [4]);
}
