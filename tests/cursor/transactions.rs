//! The transactions of a `Database`.

use std::sync::Barrier;
use std::thread;

use rowstream::{Database, ErrorKind, Isolation, Transaction, execute};

use crate::support::{Engine, TestDb};
use crate::{all, assert_fails};

on_each_db!(
    only_a_commit_makes_changes_last,
    a_commit_after_an_error_keeps_all_or_fails,
    savepoints_nest,
    transaction_statements_are_refused_where_they_would_mislead,
    what_follows_a_definition_is_still_rolled_back,
);
on_servers!(
    a_read_transaction_keeps_its_snapshot_and_cannot_write,
    a_deadlocks_victim_cannot_go_on_or_commit,
    a_lost_transaction_cannot_commit,
);

const ALL: &str = "SELECT n FROM t ORDER BY n";

fn prepare(db: &TestDb) -> Database {
    db.run("CREATE TABLE t (n INTEGER PRIMARY KEY, v INT)");
    db.database()
}

fn insert(transaction: &mut Transaction, n: i64) -> rowstream::Result<u64> {
    execute(transaction, "INSERT INTO t VALUES (?, 0)", (n,))
}

fn begin_with(pool: &Database, n: i64) -> Transaction {
    let mut transaction = pool.transaction().unwrap();
    insert(&mut transaction, n).unwrap();
    transaction
}

fn only_a_commit_makes_changes_last(db: &TestDb) {
    let pool = prepare(db);
    let mut transaction = begin_with(&pool, 1);
    assert_eq!((all(&mut transaction, ALL), db.ints(ALL)), (vec![1], vec![]));
    transaction.commit().unwrap();
    begin_with(&pool, 2).rollback().unwrap();
    drop(begin_with(&pool, 3));
    // The same connection commits by itself again.
    execute(&pool, "INSERT INTO t VALUES (4, 0)", ()).unwrap();
    assert_eq!(db.ints(ALL), [1, 4]);
}

fn a_commit_after_an_error_keeps_all_or_fails(db: &TestDb) {
    let mut transaction = begin_with(&prepare(db), 1);
    assert_fails(insert(&mut transaction, 1), ErrorKind::Constraint, &[]);
    let is_kept = db.engine() != Engine::Postgres;
    assert_eq!(transaction.commit().is_ok(), is_kept);
    assert_eq!(db.ints(ALL).len(), usize::from(is_kept));
}

fn savepoints_nest(db: &TestDb) {
    let mut transaction = begin_with(&prepare(db), 1);
    execute(&mut transaction, "SAVEPOINT inner_work", ()).unwrap();
    insert(&mut transaction, 2).unwrap();
    insert(&mut transaction, 2).unwrap_err();
    execute(&mut transaction, "ROLLBACK TO SAVEPOINT inner_work", ()).unwrap();
    insert(&mut transaction, 3).unwrap();
    transaction.commit().unwrap();
    assert_eq!(db.ints(ALL), [1, 3]);
}

fn transaction_statements_are_refused_where_they_would_mislead(db: &TestDb) {
    let pool = prepare(db);
    assert_fails(execute(&pool, "BEGIN", ()), ErrorKind::Usage, &["Database::transaction"]);
    assert_fails(execute(&mut begin_with(&pool, 1), "COMMIT", ()), ErrorKind::Usage, &["commit()"]);
    assert_eq!(db.ints(ALL), [0; 0]);
}

fn what_follows_a_definition_is_still_rolled_back(db: &TestDb) {
    let mut transaction = prepare(db).transaction().unwrap();
    execute(&mut transaction, "CREATE TABLE u (n INT)", ()).unwrap();
    insert(&mut transaction, 1).unwrap();
    drop(transaction);
    assert_eq!(db.ints(ALL), [0; 0]);
}

fn a_read_transaction_keeps_its_snapshot_and_cannot_write(db: &TestDb) {
    let pool = prepare(db);
    let mut snapshot = pool.read_transaction(Isolation::RepeatableRead).unwrap();
    let mut latest = pool.transaction_at(Isolation::ReadCommitted).unwrap();
    assert_eq!((all(&mut snapshot, ALL), all(&mut latest, ALL)), (vec![], vec![]));
    db.run("INSERT INTO t VALUES (1, 0)");
    assert_eq!((all(&mut snapshot, ALL), all(&mut latest, ALL)), (vec![], vec![1]));
    assert_eq!(insert(&mut snapshot, 2).unwrap_err().sqlstate(), Some("25006"));
    drop(snapshot);
    begin_with(&pool, 3).commit().unwrap();
}

fn a_deadlocks_victim_cannot_go_on_or_commit(db: &TestDb) {
    let (pool, both_hold_one) = (prepare(db), Barrier::new(2));
    db.run("INSERT INTO t VALUES (1, 0), (2, 0)");
    let cross = |first: i64, second: i64| {
        let mut transaction = pool.transaction().unwrap();
        let mut touch = |n| execute(&mut transaction, "UPDATE t SET v = v + 1 WHERE n = ?", (n,));
        touch(first).unwrap();
        both_hold_one.wait();
        if let Err(error) = touch(second) {
            assert!(error.kind() == ErrorKind::Conflict && error.is_transient(), "{error}");
            insert(&mut transaction, 3).unwrap_err();
        }
        transaction.commit().is_ok()
    };
    thread::scope(|scope| {
        let other = scope.spawn(|| cross(2, 1));
        assert_ne!(cross(1, 2), other.join().unwrap());
    });
    assert_eq!(db.ints("SELECT v FROM t"), [1, 1]);
}

fn a_lost_transaction_cannot_commit(db: &TestDb) {
    let mut transaction = begin_with(&prepare(db), 1);
    assert_eq!(db.kill_sessions(), 1);
    for n in [2, 3] {
        assert_fails(insert(&mut transaction, n), ErrorKind::ConnectionLost, &[]);
    }
    assert_fails(transaction.commit(), ErrorKind::ConnectionLost, &[]);
    assert_eq!(db.ints(ALL), [0; 0]);
}

on_each_db!(a_snapshot_is_shared_while_its_transaction_is_open);

fn a_snapshot_is_shared_while_its_transaction_is_open(db: &TestDb) {
    db.run("CREATE TABLE t (n INTEGER); INSERT INTO t VALUES (1)");
    let mut first = db.database().read_transaction(rowstream::Isolation::RepeatableRead).unwrap();
    let (exported, other) = (first.export_snapshot(), db.database());
    if db.pick(true, false, true) {
        assert_fails(exported, ErrorKind::Usage, &["cannot share"]);
        assert_fails(other.import_snapshot("1-1"), ErrorKind::Usage, &["cannot share"]);
        return;
    }
    let name = exported.unwrap();
    db.run("INSERT INTO t VALUES (2)");
    assert_eq!(all(&mut other.import_snapshot(&name).unwrap(), "SELECT n FROM t"), [1]);
    first.commit().unwrap();
    assert_fails(other.import_snapshot(&name), ErrorKind::Sql, &["snapshot"]);
    assert_fails(other.import_snapshot("'; --"), ErrorKind::Usage, &["not the name"]);
}
