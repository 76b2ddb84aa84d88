use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, mpsc};

use futures_util::{FutureExt, StreamExt, TryStreamExt};
use rowstream::{ErrorKind, RowStream, execute};

use super::*;

on_each_db!(
    a_database_lives_and_dies_inside_a_runtime,
    items_are_those_of_a_cursor,
    waiting_leaves_the_executor_free_and_drop_stops_the_query,
    a_slow_task_bounds_the_bytes,
    drop_keeps_a_write,
);
on_sqlite!(
    drop_does_not_wait_for_the_thread,
    a_panic_reaches_the_task,
    a_busy_stream_lets_other_tasks_run
);

const _: fn() = || {
    fn is_portable<T: Send + Sync + Unpin + 'static>() {}
    is_portable::<RowStream<String>>();
};

fn a_database_lives_and_dies_inside_a_runtime(db: &TestDb) {
    let expected = db.create_employees(5_000);
    for runtime in [runtime(), tokio::runtime::Runtime::new().unwrap()] {
        let url = db.url().to_owned();
        let task = runtime.spawn(async move {
            let database = Database::open(url)?;
            let mut transaction = database.transaction()?;
            assert_eq!(execute(&mut transaction, "DELETE FROM employees WHERE id < 9", ())?, 8);
            drop(transaction);
            assert_eq!(employees().iter(&database, int)?.next().unwrap()?, 1);
            let stream = employees().stream(&database, checksum);
            drop(database);
            stream.try_fold(0, async |sum, item| Ok(sum + item)).await
        });
        assert_eq!(runtime.block_on(task).unwrap().unwrap(), expected);
    }
    eventually(|| db.engine() == Engine::Sqlite || db.sessions() == 0);
}

fn items_are_those_of_a_cursor(db: &TestDb) {
    let database = db.database();
    let items = |query: Query| {
        let mapper =
            |row: &Row<'_>| if row.number() == 2 { Err(Error::other("two")) } else { int(row) };
        let items = query.stream(&database, mapper).map_err(|error| error.kind());
        runtime().block_on(items.collect::<Vec<_>>())
    };
    let mut expected: Vec<_> = (1..5_000).map(Ok).chain([Err(ErrorKind::Sql)]).collect();
    expected[1] = Err(ErrorKind::Other);
    assert_eq!(items(failing(db)), expected);
    assert_eq!(items(Query::new("SELECT * FROM nowhere")), [Err(ErrorKind::Sql)]);
    assert_eq!(items(Query::new(db.series(0))), []);
}

fn waiting_leaves_the_executor_free_and_drop_stops_the_query(db: &TestDb) {
    let database = pool(db, 1);
    let never_opens = Query::new(format!("SELECT 1 WHERE {}", stall(db, "TRUE")));
    for (query, rows) in [(stalling(db), 1_000), (never_opens, 0)] {
        let mut stream = query.stream(&database, int);
        runtime().block_on(async {
            let first: Vec<_> = stream.by_ref().take(rows).try_collect().await.unwrap();
            assert_eq!(first, up_to(rows as i64));
            let rest = tokio::time::timeout(Duration::from_millis(200), stream.by_ref().count());
            assert!(rest.await.is_err());
        });
        drop(stream);
        assert_all_free(db, &database);
    }
}

fn a_slow_task_bounds_the_bytes(db: &TestDb) {
    let mapped = Arc::new(AtomicU64::new(0));
    let counter = mapped.clone();
    let mut stream = wide(db, 100, 200_000).stream(&db.database(), move |row| {
        counter.fetch_add(1, SeqCst);
        row.to_record()
    });
    runtime().block_on(stream.next()).unwrap().unwrap();
    assert!(settled(|| mapped.load(SeqCst)) <= 16);
    assert_eq!(runtime().block_on(stream.try_collect::<Vec<_>>()).unwrap().len(), 99);
}

fn drop_keeps_a_write(db: &TestDb) {
    db.run("CREATE TABLE copies (n BIGINT)");
    let sql = db.insert_returning("copies", &db.series(40_000), "n");
    let mut stream = Query::new(sql).stream(&db.database(), int);
    assert!(stream.next().now_or_never().is_none_or(|first| first.unwrap().is_ok()));
    drop(stream);
    eventually(|| db.int("SELECT count(*) FROM copies") == 40_000);
}

fn drop_does_not_wait_for_the_thread(db: &TestDb) {
    let ((entered, in_mapper), (release, released)) = (mpsc::channel(), mpsc::channel());
    let mut stream = Query::new("SELECT 1").stream(&db.database(), move |_| {
        entered.send(()).unwrap();
        released.recv().map_err(Error::other)
    });
    assert!(stream.next().now_or_never().is_none());
    in_mapper.recv().unwrap();
    drop(stream);
    release.send(()).unwrap();
    assert!(in_mapper.recv().is_err(), "the mapper is dropped in the end");
}

fn a_panic_reaches_the_task(db: &TestDb) {
    let mapper = |row: &Row<'_>| int(row).inspect(|&n| assert!(n < 2, "two"));
    let mut stream = Query::new(db.series(5)).stream(&db.database(), mapper);
    runtime().block_on(async {
        assert_eq!(stream.next().await.unwrap().unwrap(), 1);
        let panic = AssertUnwindSafe(stream.next()).catch_unwind().await.unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&"two"));
        assert!(stream.next().await.is_none());
    });
}

fn a_busy_stream_lets_other_tasks_run(db: &TestDb) {
    let mut stream = Query::new(db.series(1 << 40)).stream(&db.database(), int);
    runtime().block_on(async {
        stream.next().await.unwrap().unwrap();
        let ran = Arc::new(AtomicBool::new(false));
        let flag = ran.clone();
        tokio::spawn(async move { flag.store(true, SeqCst) });
        // Slow enough that the next batch is always ready.
        thread::sleep(Duration::from_millis(300));
        for _ in 0..2_049 {
            stream.next().await.unwrap().unwrap();
        }
        assert!(ran.load(SeqCst));
    });
}
