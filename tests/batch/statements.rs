//! Sinks that run a statement for each item.

use std::thread;

use rowstream::batch::{Sink, parent_and_children, statement};
use rowstream::{Value, execute, params, query_one};

use crate::support::{Proxy, eventually};
use crate::*;

on_each_db!(statements_run_in_order_and_bad_ones_are_skipped, children_get_their_parents_ids);
on_servers!(statements_are_sent_together, a_deadlock_among_them_commits_nothing);
on_mysql!(a_small_statement_cache_and_compression_change_nothing, a_lock_is_waited_for_once);

/// Each update depends on the one before it, and its value's type changes from item to item.
fn run_updates(db: &TestDb, pool: &Database) {
    db.run("CREATE TABLE total (n BIGINT NOT NULL); INSERT INTO total VALUES (0)");
    let value = |n: i64| match n % 5 {
        _ if n % 40 == 0 => Value::Null,
        0 => Value::Bool(true),
        1 => Value::Decimal(n.to_string().parse().unwrap()),
        _ => Value::Int(n),
    };
    let sql = "UPDATE total SET n = (n * 3 + CAST(? AS INTEGER)) % 1000003";
    let sql = sql.replace("INTEGER", db.pick("INTEGER", "INTEGER", "SIGNED"));
    let counts = job().run(pool, |run| {
        let items = read(run.step("a").chunk_size(50).skip_limit(3), source(), pool);
        items.write(statement(&sql, |&(n,)| params![value(n)]))
    });
    assert_eq!(four(counts.unwrap()), [130, 127, 0, 3]);
    let terms = (1..=130).filter(|n| n % 40 != 0).map(|n| if n % 5 == 0 { 1 } else { n });
    assert_eq!(db.int("SELECT n FROM total"), terms.fold(0, |sum, n| (sum * 3 + n) % 1_000_003));
    // The connection commits by itself again.
    execute(pool, "INSERT INTO target VALUES (1)", ()).unwrap();
    assert_target(db, [1]);
}

fn statements_run_in_order_and_bad_ones_are_skipped(db: &TestDb) {
    run_updates(db, &setup(db, 130));
}

fn a_small_statement_cache_and_compression_change_nothing(db: &TestDb) {
    setup(db, 130);
    for option in ["stmt_cache_size=1", "compress=true"] {
        let pool = Database::open(format!("{}?{option}", db.url())).unwrap();
        run_updates(db, &pool);
        job().reset(&pool).unwrap();
        db.run("DROP TABLE total; DELETE FROM target");
    }
}

fn statements_are_sent_together(db: &TestDb) {
    setup(db, 1);
    let proxy = Proxy::new(db);
    let mut tx = Database::open(proxy.url()).unwrap().transaction().unwrap();
    let (numbers, before) = (Vec::from_iter(1..=2500), proxy.requests());
    let mut sink = statement("INSERT INTO target VALUES (?)", |n: &i64| params![n]);
    sink.write(&mut tx, &Vec::from_iter(&numbers)).unwrap();
    tx.commit().unwrap();
    assert!(proxy.requests() - before < 100, "{} requests", proxy.requests() - before);
    assert_target(db, numbers);
}

fn a_deadlock_among_them_commits_nothing(db: &TestDb) {
    db.run(format!(
        "CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t SELECT n, 0 FROM ({}) s",
        db.series(200)
    ));
    let (pool, sql) = (db.database(), "UPDATE t SET n = n + 1 WHERE id = ?");
    let (mut ours, mut other) = (pool.transaction().unwrap(), pool.transaction().unwrap());
    // MySQL rolls back the transaction that has changed less, and PostgreSQL the one that checks first.
    execute(&mut other, db.pick("", "SET deadlock_timeout = '100s'", "DO 0"), ()).unwrap();
    execute(&mut other, "UPDATE t SET n = 1 WHERE id >= 100", ()).unwrap();
    execute(&mut ours, sql, (1,)).unwrap();
    let waiting =
        thread::spawn(move || execute(&mut other, sql, (1,)).and_then(|_| other.rollback()));
    eventually(|| db.busy_sessions() > 0);
    let written = statement(sql, |id: &i64| params![id]).write(&mut ours, &[&2, &100, &3, &4]);
    assert_fails(written, ErrorKind::Conflict, "");
    assert!(ours.commit().is_err());
    waiting.join().unwrap().unwrap();
    assert_eq!(db.int("SELECT sum(n) FROM t"), 0);
    assert_eq!(query_one(&pool, "SELECT 7", (), |row| row.get::<i64>(0)).unwrap(), 7);
}

fn children_get_their_parents_ids(db: &TestDb) {
    let pool = setup(db, 25);
    let key =
        db.pick("INTEGER PRIMARY KEY", "SERIAL PRIMARY KEY", "INT AUTO_INCREMENT PRIMARY KEY");
    db.run(format!(
        "CREATE TABLE bills (id {key}, n BIGINT);
         CREATE TABLE items (bill INT REFERENCES bills (id), n BIGINT CHECK (n <> 141))"
    ));
    let attempt = |last| {
        job().run(&pool, |run| {
            let sink = parent_and_children(
                "INSERT INTO bills (n) VALUES (?)",
                |(n,)| params![n],
                "id",
                |(n,), id| (0..n % 3).map(|line| (id, 10 * n + line)).collect(),
                Table::new("items", ["bill", "n"]),
            );
            numbers(run.step("bills").skip_limit(1), &pool).process(failing_at(last)).write(sink)
        })
    };
    attempt(22).unwrap_err();
    assert_eq!(four(attempt(NEVER).unwrap()), [25, 24, 0, 1]);
    let kept = || (1..=25).filter(|&n| n != 14);
    assert_eq!(db.ints("SELECT n FROM bills ORDER BY id"), Vec::from_iter(kept()));
    let joined =
        "SELECT 1000 * b.n + i.n FROM items i LEFT JOIN bills b ON b.id = i.bill ORDER BY 1";
    let expected = kept().flat_map(|n| (0..n % 3).map(move |line| 1010 * n + line));
    assert_eq!(db.ints(joined), Vec::from_iter(expected));
}

fn a_lock_is_waited_for_once(db: &TestDb) {
    let (pool, sql) = (setup(db, 1), "UPDATE source SET n = ?");
    let (mut ours, mut other) = (pool.transaction().unwrap(), pool.transaction().unwrap());
    execute(&mut other, sql, (2,)).unwrap();
    execute(&mut ours, "SET innodb_lock_wait_timeout = 1", ()).unwrap();
    // A wait for each of them would outlast the test's watchdog.
    let written = statement(sql, |n: &i64| params![n]).write(&mut ours, &[&3; 900]);
    assert_fails(written, ErrorKind::Conflict, "Lock wait");
    assert!(ours.commit().is_err());
    other.rollback().unwrap();
    assert_eq!(db.ints("SELECT n FROM source FOR UPDATE"), [1]);
}
