//! Paging while the table changes and connections break.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use rowstream::{CancelToken, Database, ErrorKind, Query, Result, asc, desc, execute};

use crate::support::{PrivateServer, Proxy, TestDb};
use crate::{id, up_to};

on_each_db!(untouched_rows_come_once_under_concurrent_writes);
on_servers!(
    reconnect_outlasts_repeated_cuts,
    reconnect_outlasts_a_server_restart,
    reconnect_gives_up_and_leaves_a_checkpoint,
);

fn by_id() -> Query {
    Query::new("SELECT id FROM employees").keyset([asc("id")]).page_size(20)
}

fn untouched_rows_come_once_under_concurrent_writes(db: &TestDb) {
    // The even ids stay, and the odd ones come and go.
    let series = db.series(400);
    db.run(format!("CREATE TABLE t (id INT PRIMARY KEY, k INT); INSERT INTO t SELECT n, n % 7 FROM ({series}) s"));
    let (database, done) = (db.database(), AtomicBool::new(false));
    let toggle = |id: i64| {
        if execute(&database, "DELETE FROM t WHERE id = ?", (id,)).unwrap() == 0 {
            execute(&database, "INSERT INTO t VALUES (?, ?)", (id, id % 7)).unwrap();
        }
    };
    let query = Query::new("SELECT * FROM t").keyset([desc("k"), asc("id")]).page_size(5);
    let read: Result<Vec<_>> = thread::scope(|scope| {
        scope.spawn(|| {
            let mut random = fastrand::Rng::with_seed(6);
            while !done.load(Ordering::Relaxed) {
                toggle(random.i64(0..100) * 4 + 1);
                thread::sleep(std::time::Duration::from_millis(1));
            }
        });
        // The reader deletes rows too, among them some that a page ended on.
        let deleting =
            |id: &Result<i64>| id.iter().filter(|id| *id % 4 == 3).for_each(|id| toggle(*id));
        let read = query.iter(&database, id).and_then(|cursor| cursor.inspect(deleting).collect());
        done.store(true, Ordering::Relaxed);
        read
    });
    let even: Vec<_> = read.unwrap().into_iter().filter(|id| id % 2 == 0).collect();
    assert_eq!(even, db.ints("SELECT id FROM t WHERE id % 2 = 0 ORDER BY k DESC, id"));
}

fn reconnect_outlasts_repeated_cuts(db: &TestDb) {
    db.create_employees(300);
    let proxy = Proxy::new(db);
    let database = Database::open(proxy.url()).unwrap();
    let mut read = Vec::new();
    // Each outage uses up attempts, so that the count must start afresh to get through.
    thread::scope(|scope| {
        for id in by_id().reconnect(6).iter(&database, id).unwrap() {
            read.push(id.unwrap());
            if read.len() % 40 == 0 {
                proxy.refuse();
                proxy.cut();
                scope.spawn(|| {
                    thread::sleep(std::time::Duration::from_millis(120));
                    proxy.resume();
                });
            } else if read.len() % 40 == 25 {
                db.kill_sessions();
            }
        }
    });
    assert_eq!(read, up_to(300));
    assert!(proxy.connections() > 7);
}

fn reconnect_outlasts_a_server_restart(db: &TestDb) {
    let server = PrivateServer::new(db.engine());
    server.db().create_employees(100);
    let mut cursor = by_id().reconnect(12).iter(&server.db().database(), id).unwrap();
    let mut read: Vec<_> = cursor.by_ref().take(30).map(Result::unwrap).collect();
    server.stop();
    let rest = thread::spawn(|| cursor.collect::<Result<Vec<_>>>());
    server.start();
    read.extend(rest.join().unwrap().unwrap());
    assert_eq!(read, up_to(100));
}

fn reconnect_gives_up_and_leaves_a_checkpoint(db: &TestDb) {
    db.create_employees(50);
    let (proxy, token) = (Proxy::new(db), CancelToken::new());
    let database = Database::open(proxy.url()).unwrap();
    let mut cursor = by_id().reconnect(2).iter(&database, id).unwrap();
    let mut patient = by_id().reconnect(1_000).cancel_on(&token).iter(&database, id).unwrap();
    patient.nth(19);
    proxy.refuse();
    proxy.cut();
    assert_eq!(cursor.nth(20).unwrap().unwrap_err().kind(), ErrorKind::ConnectionLost);
    assert!(cursor.next().is_none());
    let waiting = thread::spawn(move || patient.next());
    thread::sleep(std::time::Duration::from_millis(100));
    token.cancel();
    assert_eq!(waiting.join().unwrap().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
    proxy.resume();
    assert_eq!(crate::ids(&by_id().resume(cursor.checkpoint()), &database), &up_to(50)[20..]);
}
