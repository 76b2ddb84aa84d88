//! `fetch_size` and `max_rows`.

use std::thread;
use std::time::Duration;

use rowstream::{Database, ErrorKind, Query, execute};

use crate::support::{MIB, Proxy, TestDb, in_own_process, peak_rss};
use crate::{ENDLESS, failure, int, one, read, take_ten, up_to};

on_each_db!(
    every_fetch_size_gives_every_row,
    max_rows_keeps_the_order,
    max_rows_ends_an_endless_query
);
on_servers!(max_rows_is_all_that_the_server_sends);
on_postgres!(
    the_server_makes_only_the_rows_that_are_fetched,
    the_last_fetch_asks_only_for_what_is_left,
    a_pause_outlasts_statement_timeout,
    statement_timeout_still_ends_a_slow_fetch,
    an_error_in_a_later_fetch_is_reported_once,
    heavy_fetches_of_large_rows_stay_in_bounded_memory,
);

fn every_fetch_size_gives_every_row(db: &TestDb) {
    with_lasting_connections!(db, |conn| for rows in [0, 1, 11, 12, 13, 2_500] {
        let sql = format!("SELECT n FROM ({}) s WHERE n <= ?", db.series(2_500));
        for size in [1, 4, 12, 1_000, u32::MAX].into_iter().skip(usize::from(rows > 100)) {
            let query = Query::new(&sql).params((rows,)).fetch_size(size);
            let cursor = query.iter(conn!(), int).unwrap();
            assert_eq!(cursor.columns()[0].name(), "n");
            assert_eq!(cursor.map(Result::unwrap).collect::<Vec<_>>(), up_to(rows), "by {size}");
        }
    });
}

fn max_rows_keeps_the_order(db: &TestDb) {
    db.create_employees(200);
    let sql = "SELECT id FROM employees ORDER BY salary DESC, id";
    let all = db.ints(sql);
    with_lasting_connections!(db, |conn| for (tail, has) in
        [("", 200), (" LIMIT 9", 9), (" -- end", 200)]
    {
        for most in [0, 1, 7, 200, 500] {
            let query = Query::new(format!("{sql}{tail}")).max_rows(most as u64);
            assert_eq!(read(&query, conn!()).unwrap(), all[..most.min(has)]);
            assert_eq!(read(&query.fetch_size(3), conn!()).unwrap(), all[..most.min(has)]);
        }
    });
}

fn max_rows_ends_an_endless_query(db: &TestDb) {
    // Only a server that was told can end this, since the rest would be drained.
    let query = Query::new(db.series(ENDLESS)).max_rows(25).drain_on_drop();
    with_each_connection!(db, |conn| assert_eq!(read(&query, conn).unwrap(), up_to(25)));
}

fn max_rows_is_all_that_the_server_sends(db: &TestDb) {
    let proxy = Proxy::new(db);
    let pool = Database::open(proxy.url()).unwrap();
    let sql = format!("SELECT n, repeat('x', 1000) FROM ({}) s", db.series(5_000));
    for query in [Query::new(&sql), Query::new(&sql).fetch_size(1_000)] {
        let before = proxy.bytes_from_server();
        assert_eq!(read(&query.max_rows(10), &pool).unwrap(), up_to(10));
        assert!(proxy.bytes_from_server() - before < 12_000);
    }
}

/// Counts the rows that it has made in the sequence `made`.
const COUNTED: &str = "SELECT nextval('made') FROM generate_series(1, 100000)";

fn made(db: &TestDb) -> i64 {
    let made = db.int("SELECT last_value FROM made");
    db.run("ALTER SEQUENCE made RESTART");
    made
}

fn the_server_makes_only_the_rows_that_are_fetched(db: &TestDb) {
    db.run("CREATE SEQUENCE made");
    let query = Query::new(COUNTED).fetch_size(8);
    take_ten(&query, &mut db.postgres());
    assert_eq!(made(db), 16);
    let mut cursor = query.iter(&db.database(), int).unwrap();
    assert_eq!(cursor.nth(9).unwrap().unwrap(), 10);
    // A Database keeps three fetches under way.
    crate::support::eventually(|| db.int("SELECT last_value FROM made") == 32);
    drop(cursor);
    assert_eq!(made(db), 32);
}

fn the_last_fetch_asks_only_for_what_is_left(db: &TestDb) {
    db.run("CREATE SEQUENCE made");
    with_lasting_connections!(db, |conn| {
        assert_eq!(
            read(&Query::new(COUNTED).fetch_size(8).max_rows(21), conn!()).unwrap(),
            up_to(21)
        );
        assert_eq!(made(db), 21);
    });
}

fn a_pause_outlasts_statement_timeout(db: &TestDb) {
    // More than the sockets hold, so that the server is still sending during the pause.
    let sql = format!("SELECT n, repeat('x', 2000) FROM ({}) s", db.series(12_000));
    let setting = "SELECT setting::int FROM pg_settings WHERE name = 'statement_timeout'";
    let pausing = |row: &rowstream::Row<'_>| {
        thread::sleep(Duration::from_millis(if row.number() == 4_001 { 1_200 } else { 0 }));
        int(row)
    };
    macro_rules! check {
        ($conn:expr) => {
            execute($conn, "SET statement_timeout = '1s'", ()).unwrap();
            let cursor = Query::new(&sql).fetch_size(4_000).iter($conn, pausing).unwrap();
            assert_eq!(cursor.map(Result::unwrap).collect::<Vec<_>>(), up_to(12_000));
            assert_eq!(one($conn, setting), 1_000);
        };
    }
    with_lasting_connections!(db, |conn| {
        check!(conn!());
    });
    let mut transaction = db.database().transaction().unwrap();
    check!(&mut transaction);
}

fn statement_timeout_still_ends_a_slow_fetch(db: &TestDb) {
    with_lasting_connections!(db, |conn| {
        execute(conn!(), "SET statement_timeout = 300", ()).unwrap();
        assert_eq!(failure(&crate::stuck(db).fetch_size(5), conn!()).kind(), ErrorKind::Timeout);
        assert_eq!(failure(&crate::stuck(db), conn!()).kind(), ErrorKind::Timeout);
        crate::wait_until_idle(db);
    });
}

fn an_error_in_a_later_fetch_is_reported_once(db: &TestDb) {
    let query = Query::new(format!("SELECT n + 0 / (21 - n) FROM ({}) s", db.series(99)));
    with_lasting_connections!(db, |conn| {
        let mut items: Vec<_> = query.clone().fetch_size(5).iter(conn!(), int).unwrap().collect();
        assert_eq!(items.pop().unwrap().unwrap_err().sqlstate(), Some("22012"));
        assert_eq!(items.into_iter().map(Result::unwrap).collect::<Vec<_>>(), up_to(20));
        assert_eq!(one(conn!(), "SELECT count(*) FROM pg_cursors WHERE name <> ''"), 0);
    });
}

fn heavy_fetches_of_large_rows_stay_in_bounded_memory(db: &TestDb) {
    in_own_process(|| {
        let query = Query::new(format!("SELECT repeat('x', 500000) FROM ({}) s", db.series(150)));
        with_lasting_connections!(db, |conn| {
            for query in [query.clone().fetch_size(10_000), query.clone().writable()] {
                let lengths = query.iter(conn!(), |row| Ok(row.get::<&str>(0)?.len())).unwrap();
                assert_eq!(lengths.map(Result::unwrap).sum::<usize>(), 75_000_000);
            }
        });
        assert!(peak_rss() < 48 * MIB, "{} MiB", peak_rss() / MIB);
    });
}
