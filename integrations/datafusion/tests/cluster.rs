//! Queries on a cluster of real processes.

use std::{fs, thread};

use datafusion::physical_plan::collect;
use rowstream::execute;
use rowstream_datafusion::Cluster;

use crate::processes::{PROGRAM, Processes};
use crate::support::{MIB, eventually};
use crate::*;

on_each_db!(a_cluster_gives_the_databases_own_answers, an_insert_on_a_cluster_is_done_once);
on_servers!(a_dropped_query_stops_on_the_server);
on_postgres!(
    all_executors_share_one_snapshot,
    a_killed_executors_ranges_are_read_again,
    a_killed_executors_insert_is_done_once,
    a_cancelled_insert_commits_nothing,
    an_executor_keeps_to_its_connections_and_shows_no_password,
    an_executors_memory_does_not_grow_with_the_table,
);

fn a_cluster_gives_the_databases_own_answers(db: &TestDb) {
    create_numbers(db, 2000);
    let cluster = Processes::of(db);
    let context = cluster.connect();
    register(&context, "t", source(db).table("t").partitions(5));
    // The scheduler overrules this, or some of the joins would be wrong.
    rows(&context, "SET ballista.planner.adaptive.enabled = true");
    QUERIES.iter().for_each(|sql| assert_eq!(rows(&context, sql), own_rows(db, sql), "{sql}"));
    register(&context, "elsewhere", Source::new("other", db.database()).table("t"));
    assert_refused(try_rows(&context, "SELECT * FROM elsewhere"), "set ROWSTREAM_URL_OTHER");
}

fn an_insert_on_a_cluster_is_done_once(db: &TestDb) {
    let cluster = Processes::of(db);
    let context = cluster.connect();
    writing::assert_inserts(db, &context);
    // A plan that is run again is what the database sees of a task whose answer was lost.
    let sql = "INSERT INTO target (n) SELECT -n - 1 FROM t WHERE id <= 30";
    let plan =
        RUNTIME.block_on(async { context.sql(sql).await?.create_physical_plan().await }).unwrap();
    for _ in 0..2 {
        assert_eq!(
            lines(&RUNTIME.block_on(collect(plan.clone(), context.task_ctx())).unwrap()),
            ["30"]
        );
    }
    assert_eq!(db.int("SELECT count(*) FROM target WHERE n < 0"), 30);
    assert_eq!(rows(&context, sql), ["30"]);
    assert_eq!(db.int("SELECT count(*) FROM target WHERE n < 0"), 60);
}

fn all_executors_share_one_snapshot(db: &TestDb) {
    let cluster = Processes::of(db);
    reading::assert_one_snapshot(db, &cluster.connect());
}

fn a_dropped_query_stops_on_the_server(db: &TestDb) {
    create_numbers(db, 1);
    let cluster = Processes::of(db);
    let context = cluster.connect();
    register(&context, "slow", source(db).query(endless(db)));
    let query =
        RUNTIME.spawn(async move { context.sql("SELECT * FROM slow").await?.collect().await });
    let is_sleeping = db.pick(
        "",
        "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'",
        "SELECT count(*) FROM information_schema.processlist WHERE db = DATABASE() AND state = 'User sleep'",
    );
    eventually(|| db.int(is_sleeping) == 1);
    query.abort();
    eventually(|| db.int(is_sleeping) == 0);
}

/// Runs `sql` while the row 900 of `t` cannot be passed, kills the only executor when that waits
/// there, and then lets a new executor do the work.
fn rows_after_a_kill(db: &TestDb, sql: &'static str) -> Vec<String> {
    let variables = [("ROWSTREAM_URL_DB", db.url())];
    let mut cluster = Processes::start(PROGRAM, &variables, &["--executor-timeout=10"], 1);
    let (context, source) = (cluster.connect(), source(db));
    let gated = source.query("SELECT id, gate(id) AS n FROM t").partition_by("id").partitions(4);
    register(&context, "gated", gated);
    ["t", "target"].iter().for_each(|name| register(&context, name, source.table(*name)));
    db.texts("SELECT pg_advisory_lock(1)");
    let query = thread::spawn(move || rows(&context, sql));
    eventually(|| db.int(AT_THE_GATE) > 0);
    cluster.add_executor();
    drop(cluster.executors.remove(0));
    db.run("DELETE FROM t WHERE id > 950");
    db.texts("SELECT pg_advisory_unlock(1)");
    query.join().unwrap()
}

const AT_THE_GATE: &str = "SELECT count(*) FROM pg_stat_activity \
                           WHERE datname = current_database() AND wait_event = 'advisory'";

/// The function `gate` waits at the number 900 while the test holds an advisory lock.
fn create_gate(db: &TestDb) {
    create_numbers(db, 1000);
    db.run(
        "CREATE FUNCTION gate(id bigint) RETURNS bigint LANGUAGE plpgsql AS $$ BEGIN
             IF id = 900 THEN PERFORM pg_advisory_xact_lock_shared(1); END IF; RETURN id; END $$;
         CREATE TABLE target (n bigint CHECK (gate(n) > 0))",
    );
}

fn a_killed_executors_ranges_are_read_again(db: &TestDb) {
    create_gate(db);
    assert_eq!(rows_after_a_kill(db, "SELECT count(*), sum(n) FROM gated"), ["1000,500500"]);
}

fn a_killed_executors_insert_is_done_once(db: &TestDb) {
    create_gate(db);
    assert_eq!(rows_after_a_kill(db, "INSERT INTO target SELECT id FROM t"), ["1000"]);
    assert_eq!(db.ints("SELECT n FROM target ORDER BY n"), Vec::from_iter(1..=1000));
}

fn a_cancelled_insert_commits_nothing(db: &TestDb) {
    create_gate(db);
    let cluster = Cluster::new();
    let processes =
        Processes::start(PROGRAM, &[("ROWSTREAM_URL_DB", db.url()), ("RUST_LOG", "warn")], &[], 1);
    let context = RUNTIME.block_on(cluster.connect(&processes.address)).unwrap();
    register(&context, "target", source(db).table("target"));
    db.texts("SELECT pg_advisory_lock(1)");
    let query = RUNTIME.spawn(async move {
        context.sql("INSERT INTO target VALUES (900)").await?.collect().await
    });
    eventually(|| db.int(AT_THE_GATE) > 0);
    query.abort();
    RUNTIME.block_on(cluster.wait_for_queries());
    eventually(|| processes.log().contains("Task has been aborted"));
    // Nothing outside the executor shows when its writer has noticed.
    thread::sleep(std::time::Duration::from_secs(1));
    db.texts("SELECT pg_advisory_unlock(1)");
    eventually(|| {
        db.ints("SELECT 1 FROM rowstream_jobs WHERE kind = 'job' AND state = 'cancelled'") == [1]
    });
    assert_eq!(db.int("SELECT count(*) FROM target"), 0);
}

fn an_executor_keeps_to_its_connections_and_shows_no_password(db: &TestDb) {
    create_numbers(db, 2000);
    let url = format!("{}?connection_limit=1&application_name=node", db.url());
    let cluster =
        Processes::start(PROGRAM, &[("ROWSTREAM_URL_DB", &url), ("RUST_LOG", "debug")], &[], 1);
    let context = cluster.connect();
    register(&context, "t", source(db).table("t").partitions(8));
    assert_eq!(rows(&context, QUERIES[5]), own_rows(db, QUERIES[5]));
    // A pool keeps each connection that it has opened: here the scheduler's one, and the executor's.
    let opened = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'node'";
    assert_eq!(db.int(opened), 2);

    let explained = rows(&context, "EXPLAIN VERBOSE SELECT n FROM t WHERE id > 5").concat();
    assert!(explained.contains(r#"FROM "t" WHERE ("id" > ?)"#), "{explained}");
    execute(&db.database(), "DROP TABLE t", ()).unwrap();
    let error = try_rows(&context, "SELECT * FROM t").unwrap_err();
    let shown = format!("{explained}{error:?}{:?}{}", context.state(), cluster.log());
    assert!(cluster.log().contains("RowstreamScanExec"));
    let encoded = url.split(['@', ':']).nth(2).unwrap();
    let password = percent_encoding::percent_decode_str(encoded).decode_utf8().unwrap();
    assert!(!shown.contains(encoded) && !shown.contains(&*password));
}

fn an_executors_memory_does_not_grow_with_the_table(db: &TestDb) {
    let cluster = Processes::start(PROGRAM, &[("ROWSTREAM_URL_DB", db.url())], &[], 1);
    let (context, status) =
        (cluster.connect(), format!("/proc/{}/status", cluster.executors[0].0.id()));
    let peak_after = |count: u64| {
        let (name, sql) = (
            format!("t{count}"),
            format!("SELECT repeat('x', 2000) AS s FROM ({}) s", db.series(count)),
        );
        register(&context, &name, source(db).query(sql));
        assert_eq!(
            rows(&context, &format!("SELECT sum(octet_length(s)) FROM {name}")),
            [(2000 * count).to_string()]
        );
        let status = fs::read_to_string(&status).unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        peak.trim_end_matches("kB").trim().parse::<u64>().unwrap() * 1024 / MIB
    };
    let (small, large) = (peak_after(50_000), peak_after(500_000));
    println!("an executor's peak: {small} MiB after 100 MB, {large} MiB after 1,000 MB");
    assert!(large < small + 150);
}
