//! Cursors that own the guard of a user's pool.

use std::convert::Infallible;

use rowstream::{Connection, Cursor, Pooled};

use super::*;

on_each_db!(the_connection_goes_back_clean_and_not_before_the_end);

struct Manager<C>(Box<dyn Fn() -> C + Send + Sync>);

impl<C: Send + 'static> r2d2::ManageConnection for Manager<C> {
    type Connection = C;
    type Error = Infallible;

    fn connect(&self) -> Result<C, Infallible> {
        Ok(self.0())
    }

    fn is_valid(&self, _: &mut C) -> Result<(), Infallible> {
        Ok(())
    }

    fn has_broken(&self, _: &mut C) -> bool {
        false
    }
}

fn the_connection_goes_back_clean_and_not_before_the_end(db: &TestDb) {
    match db.engine() {
        Engine::Sqlite => check(db, db.sqlite()),
        Engine::Postgres => check(db, db.postgres()),
        Engine::Mysql => check(db, db.mysql()),
    }
}

fn check<C: Send + 'static>(db: &TestDb, connection: C)
where
    Pooled<r2d2::PooledConnection<Manager<C>>>: Connection<Ownership = rowstream::Owned>,
{
    // The pool never gets another connection, so each use proves that the last left it clean.
    let only = std::sync::Mutex::new(Some(connection));
    let manager = Manager(Box::new(move || only.lock().unwrap().take().unwrap()));
    let pool = r2d2::Pool::builder().max_size(1).build(manager).unwrap();
    let side = db.database();
    let open = |query: Query| -> Cursor<i64> {
        query.stop_via(&side).iter(Pooled(pool.get().unwrap()), int as _).unwrap()
    };
    let is_back = || pool.state().idle_connections == 1;

    let mut cursor = open(Query::new(db.series(3)));
    assert_eq!(all(cursor.by_ref().take(2)), [1, 2]);
    assert!(!is_back());
    assert_eq!(all(cursor.by_ref()), [3]);
    assert!(is_back());

    let mut cursor = open(Query::new(db.series(1 << 40)));
    let cursor = thread::spawn(move || cursor.next().map(|_| cursor)).join().unwrap();
    assert!(!is_back());
    drop(cursor);
    assert!(is_back());

    let mut cursor = open(failing(db));
    assert!(cursor.any(|item| item.is_err()) && is_back());

    let cursor = open(stalling(db)).prefetch();
    assert_stops(|| {
        assert!(!is_back());
        drop(cursor);
    });
    assert!(is_back());
    assert_idle(db);

    // Another session sees this only if no transaction was left open.
    db.run("CREATE TABLE t (n INTEGER)");
    rowstream::execute(Pooled(pool.get().unwrap()), "INSERT INTO t VALUES (1)", ()).unwrap();
    assert_eq!(db.int("SELECT count(*) FROM t"), 1);
}
