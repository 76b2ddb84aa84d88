//! One program on every kind of connection.

use std::cell::Cell;
use std::rc::Rc;
use std::thread;

use rowstream::{
    BoxCursor, Connection, Cursor, Database, Error, Owned, Pooled, Query, Result, Row, execute,
    query_iter,
};

use crate::support::{Employee, Engine, TestDb};
use crate::{all, numbers};

on_each_db!(
    every_connection_reads_rows_by_index_and_by_name,
    every_connection_binds_and_reads_the_basic_types,
    every_connection_tells_the_columns_of_an_empty_result,
    every_connection_counts_the_rows_it_changes,
    a_returned_cursor_moves_to_another_thread,
    a_mapper_need_be_neither_send_nor_static,
    another_pools_guard_is_a_connection,
    a_repeated_query_sees_a_changed_table,
);

fn employee(row: &Row<'_>) -> Result<Employee> {
    Ok(Employee {
        id: row.get(0)?,
        first_name: row.get("first_name")?,
        last_name: row.get::<&str>(2)?.into(),
        salary: row.get("salary")?,
        dept: row.get(4)?,
    })
}

fn every_connection_reads_rows_by_index_and_by_name(db: &TestDb) {
    fn read(conn: impl Connection) -> Result<Vec<Employee>> {
        let sql = "SELECT * FROM employees WHERE dept = ? AND id > ? ORDER BY id";
        query_iter(conn, sql, (7, 100), employee)?.collect()
    }
    db.create_employees(1_000);
    let expected: Vec<_> = (107..1_000).step_by(50).map(Employee::expected).collect();
    with_each_connection!(db, |conn| assert_eq!(read(conn).unwrap(), expected));
}

fn every_connection_binds_and_reads_the_basic_types(db: &TestDb) {
    type Basics = (i64, f64, bool, String, Vec<u8>, Option<i32>);
    fn echo(conn: impl Connection, sent: &Basics) -> Result<Vec<Basics>> {
        let sql = "SELECT * FROM t WHERE i = ? AND f = ? AND b = ? AND s = ? AND y = ? \
                   AND COALESCE(o, ?) IS NULL";
        let read =
            |r: &Row<'_>| Ok((r.get(0)?, r.get(1)?, r.get(2)?, r.get(3)?, r.get(4)?, r.get(5)?));
        query_iter(conn, sql, sent.clone(), read)?.collect()
    }
    let bytes = db.pick("BLOB", "bytea", "BLOB");
    db.run(format!(
        "CREATE TABLE t (i BIGINT, f DOUBLE PRECISION, b BOOLEAN, s TEXT, y {bytes}, o INT)"
    ));
    let sent = (i64::MIN, 0.1, true, "it's ? \\ 🦀".into(), vec![0, 255, b'\''], None);
    execute(&db.database(), "INSERT INTO t VALUES (?, ?, ?, ?, ?, ?)", Basics::clone(&sent))
        .unwrap();
    assert_eq!(db.texts("SELECT s, o FROM t"), [[Some(sent.3.clone()), None]]);
    with_each_connection!(db, |conn| assert_eq!(
        echo(conn, &sent).unwrap(),
        std::slice::from_ref(&sent)
    ));
}

fn every_connection_tells_the_columns_of_an_empty_result(db: &TestDb) {
    fn check(conn: impl Connection) {
        let mut cursor = numbers(conn, "SELECT id, last_name AS name FROM employees").unwrap();
        for _before_and_after_the_end in 0..2 {
            let names: Vec<_> = cursor.columns().iter().map(|column| column.name()).collect();
            assert_eq!(names, ["id", "name"]);
            assert!(cursor.next().is_none());
        }
        assert_eq!(cursor.rows_read(), 0);
    }
    db.create_employees(0);
    with_each_connection!(db, |conn| check(conn));
}

fn every_connection_counts_the_rows_it_changes(db: &TestDb) {
    db.run("CREATE TABLE t (id INT, n INT); INSERT INTO t VALUES (1, 0), (2, 0), (3, 0)");
    let mut sum = 0;
    with_each_connection!(db, |conn, kind| {
        assert_eq!(execute(conn, "UPDATE t SET n = n + ? WHERE id > 1", (1,)).unwrap(), 2);
        // The transactions are rolled back.
        sum += if kind.contains("Transaction") { 0 } else { 2 };
        assert_eq!(db.int("SELECT SUM(n) FROM t"), sum);
    });
    let pool = db.database();
    assert_eq!(execute(&pool, "UPDATE t SET n = n", ()).unwrap(), 3);
    assert_eq!(execute(&pool, "SELECT * FROM t", ()).unwrap(), 0);
    assert_eq!(execute(&pool, "CREATE TABLE u (n INT);", ()).unwrap(), 0);
    let returning = if db.is_oracle_mysql() { "" } else { "RETURNING id" };
    assert_eq!(execute(&pool, format!("DELETE FROM t WHERE id < 3 {returning}"), ()).unwrap(), 2);
    assert_eq!(db.ints("SELECT id FROM t"), [3]);
}

fn a_returned_cursor_moves_to_another_thread(db: &TestDb) {
    fn staff(conn: impl Connection<Ownership = Owned>) -> Result<Cursor<Employee>> {
        query_iter(conn, "SELECT * FROM employees", (), employee)
    }
    fn shareable<T: Send + Sync + 'static>() {}
    let _ = (shareable::<Database>, shareable::<Error>, shareable::<Query>);

    let checksum = db.create_employees(2_000);
    // The pools are gone before their cursors are read.
    let mut cursors = vec![staff(&db.database())];
    match db.engine() {
        Engine::Sqlite => cursors.push(staff(db.sqlite())),
        Engine::Postgres => cursors.push(staff(db.postgres())),
        Engine::Mysql => {
            cursors.extend([staff(db.mysql()), staff(db.mysql_pool().get_conn().unwrap())])
        }
    }
    for cursor in cursors {
        let mut cursor = cursor.unwrap();
        let first = cursor.next().unwrap().unwrap().checksum();
        assert!(cursor.has_next());
        let rest = thread::spawn(|| cursor.map(|row| row.unwrap().checksum()).sum::<u64>());
        assert_eq!(first + rest.join().unwrap(), checksum);
    }
}

fn a_mapper_need_be_neither_send_nor_static(db: &TestDb) {
    fn scaled(pool: &Database, sql: &str, by: i64) -> Result<BoxCursor<i64>> {
        Ok(query_iter(pool, sql, (), move |row| Ok(row.get::<i64>(0)? * by))?.boxed())
    }
    let (pool, mapped) = (db.database(), Rc::new(Cell::new(0)));
    let cursor = query_iter(&pool, db.series(100), (), |row| Ok(mapped.replace(row.number())));
    assert_eq!(cursor.unwrap().take(3).map(Result::unwrap).collect::<Vec<_>>(), [0, 1, 2]);
    assert_eq!(mapped.get(), 3);
    assert_eq!(scaled(&pool, &db.series(4), 10).unwrap().sum::<Result<i64>>().unwrap(), 100);
}

fn another_pools_guard_is_a_connection(db: &TestDb) {
    struct Once<C>(std::sync::Mutex<Option<C>>);
    impl<C: Send + 'static> r2d2::ManageConnection for Once<C> {
        type Connection = C;
        type Error = std::fmt::Error;
        fn connect(&self) -> Result<C, Self::Error> {
            self.0.lock().unwrap().take().ok_or(std::fmt::Error)
        }
        fn is_valid(&self, _: &mut C) -> Result<(), Self::Error> {
            Ok(())
        }
        fn has_broken(&self, _: &mut C) -> bool {
            false
        }
    }
    fn check<C: Send + 'static>(db: &TestDb, conn: C)
    where
        Pooled<r2d2::PooledConnection<Once<C>>>: Connection<Ownership = Owned>,
    {
        let threads = r2d2::Pool::builder().max_size(1).idle_timeout(None).max_lifetime(None);
        let pool = threads.build(Once(Some(conn).into())).unwrap();
        let mut cursor = numbers(Pooled(pool.get().unwrap()), db.series(200_000)).unwrap();
        assert_eq!(cursor.next().unwrap().unwrap(), 1);
        assert!(pool.try_get().is_none());
        drop(cursor);
        assert_eq!(all(Pooled(pool.try_get().unwrap()), db.series(2)), [1, 2]);
    }
    match db.engine() {
        Engine::Sqlite => check(db, db.sqlite()),
        Engine::Postgres => check(db, db.postgres()),
        Engine::Mysql => check(db, db.mysql()),
    }
}

fn a_repeated_query_sees_a_changed_table(db: &TestDb) {
    let pool = db.database();
    let read = || {
        let texts =
            |row: &Row<'_>| Ok(row.to_record()?.values().iter().map(|v| v.to_string()).collect());
        query_iter(&pool, "SELECT * FROM t", (), texts)
            .unwrap()
            .collect::<Result<Vec<Vec<String>>>>()
    };
    db.run("CREATE TABLE t (a INT); INSERT INTO t VALUES (1)");
    assert_eq!(read().unwrap(), [["1"]]);
    assert_eq!(read().unwrap(), [["1"]]);
    db.run("DROP TABLE t; CREATE TABLE t (a TEXT, b INT); INSERT INTO t VALUES ('x', 2)");
    assert_eq!(read().unwrap(), [["x", "2"]]);
}
