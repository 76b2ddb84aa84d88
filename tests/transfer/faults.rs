//! A copy that is stopped, cut off, or meets rows that do not fit.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rowstream::transfer::{Event, Mode};
use rowstream::{CancelToken, Database, ErrorKind};

use crate::support::{MIB, assert_fails, in_own_process, peak_rss};
use crate::*;

on_each_pair!(a_copy_that_is_stopped_anywhere_writes_each_row_once);
on_each_db!(
    all_tables_are_from_one_snapshot,
    a_bad_row_is_named_or_recorded,
    the_source_is_no_target,
    rows_of_others_are_not_taken_for_ours
);
on_servers!(lost_connections_are_replaced);
on_each_db_on_linux!(memory_is_bounded_for_large_rows);
on_postgres!(rows_that_a_policy_hides_are_an_error, a_copy_goes_through_pgbouncer);

/// Stops after this many chunks.
fn stopping(transfer: Transfer<'_>, chunks: u32) -> Transfer<'_> {
    let (token, events) = (CancelToken::new(), AtomicU32::new(0));
    transfer.cancel_on(&token).on_event(move |event| {
        if matches!(event, Event::Progress { .. }) && events.fetch_add(1, Relaxed) + 1 == chunks {
            token.cancel();
        }
    })
}

fn a_copy_that_is_stopped_anywhere_writes_each_row_once(from: &TestDb, to: &TestDb) {
    from.run(format!(
        "CREATE TABLE a_log (n INT); INSERT INTO a_log VALUES (1), (1), (2);
         CREATE TABLE b_tree (id INTEGER PRIMARY KEY, up INTEGER, FOREIGN KEY (up) REFERENCES b_tree (id));
         INSERT INTO b_tree SELECT n, NULL FROM ({0}) s; UPDATE b_tree SET up = 7;
         CREATE TABLE c_pairs (word VARCHAR(9), n INT, PRIMARY KEY (word, n));
         INSERT INTO c_pairs SELECT concat('w', n % 2), n FROM ({0}) s",
        from.series(7)
    ));
    for mode in [None, Some(Mode::Replace), Some(Mode::Append)] {
        if mode == Some(Mode::Append) {
            to.run("UPDATE b_tree SET up = NULL; DELETE FROM b_tree; DELETE FROM c_pairs");
        }
        let run = |chunks| {
            stopping(
                mode.into_iter().fold(transfer(from, to), Transfer::mode).chunk_size(2),
                chunks,
            )
            .copy()
        };
        // The first stop is inside the table without a key, which needs two chunks in one run.
        assert_fails(run(1), ErrorKind::Cancelled, &[]);
        let stops = (0..9)
            .map_while(|_| run(3).err())
            .inspect(|error| assert_eq!(error.kind(), ErrorKind::Cancelled, "{error}"));
        assert!((2..9).contains(&stops.count()));
        let logged = if mode == Some(Mode::Append) { "6 8" } else { "3 4" };
        assert_eq!(rows(to, "SELECT count(*), sum(n) FROM a_log"), logged);
        assert_eq!(rows(to, "SELECT count(*), sum(id), sum(up) FROM b_tree"), "7 28 49");
        assert_eq!(rows(to, "SELECT count(*), sum(n) FROM c_pairs"), "7 28");
    }
    assert_eq!(tables(to).len(), 5);
}

fn all_tables_are_from_one_snapshot(from: &TestDb) {
    from.run(from.pick("PRAGMA journal_mode = WAL", "SELECT 1", "SELECT 1"));
    from.run("CREATE TABLE a (n INT PRIMARY KEY); CREATE TABLE b (n INT PRIMARY KEY)");
    from.run("INSERT INTO a VALUES (1), (2); INSERT INTO b VALUES (1)");
    let to = source("");
    let report = transfer(from, &to).chunk_size(1).on_event(|event| {
        if let Event::Progress { table: "a", rows: 1, .. } = event {
            from.run("INSERT INTO a VALUES (3); UPDATE b SET n = 3");
        }
    });
    assert_eq!(report.copy().unwrap().warnings, [""; 0]);
    assert_eq!(
        (rows(&to, "SELECT a.n, b.n FROM a, b"), from.int("SELECT n FROM b")),
        ("1 1, 2 1".into(), 3)
    );
}

fn a_bad_row_is_named_or_recorded(to: &TestDb) {
    let from = source("CREATE TABLE t (code TEXT, part INT, n INT, PRIMARY KEY (code, part))");
    from.run(
        "INSERT INTO t VALUES ('a', 1, 1), ('a', 2, -1), ('b', 1, 2), ('c', 1, NULL), ('d', 1, 3)",
    );
    to.run("CREATE TABLE t (code VARCHAR(1), part INT, n INT NOT NULL CHECK (n > 0))");
    let first = "table \"t\", key code = \"a\" and part = 2";
    assert_fails(
        transfer(&from, to).copy(),
        ErrorKind::Constraint,
        &[first, "Transfer::skip_limit"],
    );
    assert_fails(
        transfer(&from, to).skip_limit(1).copy(),
        ErrorKind::Conversion,
        &["code = \"c\"", "column \"n\"", "skip limit of 1"],
    );
    let told = Mutex::new(Vec::new());
    let skipping = transfer(&from, to).skip_limit(2).on_event(|event| {
        if let Event::Skip { error, .. } = event {
            told.lock().unwrap().push(error.to_string());
        }
    });
    assert_eq!(skipping.copy().unwrap().tables[0].counts.skipped, 2);
    assert_eq!(rows(to, "SELECT n FROM t ORDER BY n"), "1, 2, 3");
    assert_listed(&told.lock().unwrap(), &[first, "code = \"c\""]);
    assert!(rows(to, "SELECT cause FROM rowstream_skips ORDER BY number").starts_with(first));
}

fn the_source_is_no_target(db: &TestDb) {
    db.run("CREATE TABLE t (n INT); INSERT INTO t VALUES (1)");
    let other_url = match db.url().strip_prefix("sqlite:") {
        Some(path) => std::fs::hard_link(path, format!("{path}.link"))
            .map(|()| format!("sqlite:{path}.link"))
            .unwrap(),
        None => db.localhost_url(),
    };
    let transfer =
        Transfer::new(&db.database(), &Database::open(other_url).unwrap()).mode(Mode::Replace);
    assert_fails(transfer.copy(), ErrorKind::Usage, &["the target is the source"]);
    assert_eq!(tables(db), ["t"]);
}

fn rows_of_others_are_not_taken_for_ours(to: &TestDb) {
    let from = source("CREATE TABLE t (n INT); INSERT INTO t VALUES (1), (2)");
    assert_fails(stopping(transfer(&from, to).chunk_size(1), 1).copy(), ErrorKind::Cancelled, &[]);
    to.run("INSERT INTO t VALUES (9)");
    assert_fails(transfer(&from, to).copy(), ErrorKind::Usage, &["has rows"]);
    assert_eq!(rows(to, "SELECT n FROM t ORDER BY n"), "1, 9");
}

fn lost_connections_are_replaced(db: &TestDb) {
    let (to, cuts) = (TestDb::new(db.engine()), AtomicU32::new(0));
    db.run("CREATE TABLE t (id INT PRIMARY KEY, filler TEXT)");
    db.run(format!("INSERT INTO t SELECT n, repeat('x', 10000) FROM ({}) s", db.series(6000)));
    let cut = transfer(db, &to).on_event(|event| {
        if matches!(event, Event::Progress { .. }) && cuts.fetch_add(1, Relaxed) == 0 {
            assert!(db.kill_sessions() > 0 && to.kill_sessions() > 0);
        }
    });
    assert_listed(&cut.copy().unwrap().warnings, &["more than one snapshot"]);
    assert_eq!(rows(&to, "SELECT count(*), sum(id) FROM t"), "6000 18003000");
}

fn memory_is_bounded_for_large_rows(to: &TestDb) {
    in_own_process(|| {
        let from = source("CREATE TABLE t (id INTEGER PRIMARY KEY, body BLOB)");
        from.run(format!("INSERT INTO t SELECT n, zeroblob(500000) FROM ({})", from.series(200)));
        let before = peak_rss();
        transfer(&from, to).copy().unwrap();
        assert_equal(&transfer(&from, to));
        assert!(peak_rss() - before < 48 * MIB, "{} MiB", (peak_rss() - before) / MIB);
        assert_eq!(to.int("SELECT sum(length(body)) FROM t"), 100_000_000);
    });
}

fn rows_that_a_policy_hides_are_an_error(db: &TestDb) {
    db.run("CREATE TABLE t AS SELECT 1 AS n; ALTER TABLE t ENABLE ROW LEVEL SECURITY");
    let (reader, to) =
        (Database::builder(db.url()).on_connect("SET ROLE pg_read_all_data"), source(""));
    assert_fails(
        Transfer::new(&reader.open().unwrap(), &to.database()).copy(),
        ErrorKind::Sql,
        &["row-level security"],
    );
}

fn a_copy_goes_through_pgbouncer(to: &TestDb) {
    let from = TestDb::new(Engine::Postgres);
    from.create_employees(100);
    let [source, target] = [&from, to].map(|db| Database::open(db.pgbouncer_url()).unwrap());
    Transfer::new(&source, &target).copy().unwrap();
    assert_eq!(to.int("SELECT sum(id) FROM employees"), 5050);
}
