//! Cancelling, lost connections and full pools, in one process.

use std::time::Duration;

use futures::{StreamExt, TryStreamExt};
use rowstream::Database;

use crate::support::eventually;
use crate::*;

on_servers!(
    a_waiting_scan_blocks_no_thread_and_stops_with_its_stream,
    a_lost_connection_is_an_error
);
on_sqlite!(a_standstill_ends_in_an_error);

fn a_waiting_scan_blocks_no_thread_and_stops_with_its_stream(db: &TestDb) {
    create_numbers(db, 1);
    let context = local();
    register(&context, "slow", source(db).query(endless(db)));
    let one_thread = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let mut stream = one_thread
        .block_on(async { context.sql("SELECT * FROM slow").await?.execute_stream().await })
        .unwrap();
    let mut times_out = || {
        one_thread.block_on(async {
            tokio::time::timeout(Duration::from_millis(50), stream.next()).await.is_err()
        })
    };
    eventually(|| times_out() && db.busy_sessions() == 1);
    drop(stream);
    eventually(|| db.busy_sessions() == 0);
}

fn a_lost_connection_is_an_error(db: &TestDb) {
    let context = local();
    register(&context, "many", source(db).query(db.series(50_000_000)));
    let mut stream = RUNTIME
        .block_on(async { context.sql("SELECT * FROM many").await?.execute_stream().await })
        .unwrap();
    RUNTIME.block_on(stream.try_next()).unwrap();
    db.kill_sessions();
    assert_refused(RUNTIME.block_on(stream.try_for_each(async |_| Ok(()))), "connection");
}

fn a_standstill_ends_in_an_error(db: &TestDb) {
    create_numbers(db, 50_000);
    let (context, pool) = (local(), Database::builder(db.url()).max_connections(1).open().unwrap());
    register(&context, "t", Source::new("db", pool).table("t"));
    let mut unread = RUNTIME
        .block_on(async { context.sql("SELECT * FROM t").await?.execute_stream().await })
        .unwrap();
    RUNTIME.block_on(unread.try_next()).unwrap();
    assert_refused(try_rows(&context, "SELECT count(*) FROM t"), "raise connection_limit");
    drop(unread);
    assert_eq!(rows(&context, "SELECT count(*) FROM t"), ["50000"]);
}
