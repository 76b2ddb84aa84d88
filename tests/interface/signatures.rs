//! Cursors and connections in a caller's functions and structs.

use std::cell::Cell;
use std::error::Error as _;
use std::num::ParseIntError;
use std::rc::Rc;

use anyhow::Context;
use rowstream::{
    Borrowed, BoxCursor, Columns, Connection, Cursor, Database, Error, Ownership, Result, Row,
    RowSource, Value, execute, query_iter,
};

use crate::support::{Engine, TestDb};
use crate::{IDS, all, create_staff, id};

on_each_db!(one_function_takes_any_connection, one_function_runs_several_statements);
on_sqlite!(cursors_stand_in_structs, mappers_may_borrow, errors_pass_through_anyhow);

fn one_function_takes_any_connection(db: &TestDb) {
    fn ids<C: Connection>(conn: C) -> Result<Cursor<i64, C::Ownership>> {
        query_iter(conn, IDS, (), |row| row.get(0))
    }
    fn sum(cursor: Cursor<i64, impl Ownership, impl FnMut(&Row<'_>) -> Result<i64>>) -> i64 {
        cursor.map(Result::unwrap).sum()
    }
    create_staff(db);
    with_each_connection!(db, |conn| assert_eq!(sum(ids(conn).unwrap()), 15));
}

fn one_function_runs_several_statements(db: &TestDb) {
    fn remove_first<C>(conn: &mut C) -> u64
    where
        for<'a> &'a mut C: Connection,
    {
        let first = all(query_iter(&mut *conn, IDS, (), id))[0];
        execute(&mut *conn, "DELETE FROM staff WHERE id = ?", (first,)).unwrap()
    }
    create_staff(db);
    assert_eq!(remove_first(&mut db.database().transaction().unwrap()), 1);
    remove_first(&mut db.database());
    match db.engine() {
        Engine::Sqlite => {
            assert_eq!(remove_first(&mut db.sqlite().savepoint().unwrap()), 1);
            remove_first(&mut db.sqlite())
        }
        Engine::Postgres => remove_first(&mut db.postgres()),
        Engine::Mysql => remove_first(&mut db.mysql()),
    };
    assert_eq!(db.ints(IDS), [3, 4, 5]);
}

fn cursors_stand_in_structs(db: &TestDb) {
    struct Report<'a> {
        plain: Cursor<i64>,
        capturing: BoxCursor<i64>,
        borrowing: BoxCursor<i64, Borrowed<'a>>,
    }

    fn open<'a>(db: &Database, conn: &'a rusqlite::Connection, by: i64) -> Result<Report<'a>> {
        let plain: Result<Cursor<i64>> = query_iter(db, IDS, (), |row| row.get(0));
        Ok(Report {
            plain: plain?,
            capturing: query_iter(db, IDS, (), move |row| Ok(id(row)? * by))?.boxed(),
            borrowing: query_iter(conn, IDS, (), move |row| Ok(id(row)? + by))?.boxed(),
        })
    }

    create_staff(db);
    let conn = db.sqlite();
    let Report { plain, capturing, borrowing } = open(&db.database(), &conn, 10).unwrap();
    let firsts = plain.take(1).chain(capturing.take(1)).chain(borrowing.take(1));
    assert_eq!(all(Ok(firsts)), [1, 10, 11]);
}

fn mappers_may_borrow(db: &TestDb) {
    create_staff(db);
    let (mut seen, not_send) = (Vec::new(), Rc::new(Cell::new(0)));
    let cursor = query_iter(&db.database(), IDS, (), |row| {
        seen.push(id(row)?);
        not_send.set(row.number());
        Ok(())
    });
    assert_eq!(cursor.unwrap().prefetch().take(2).count(), 2);
    assert_eq!((seen, not_send.get()), (vec![1, 2], 2));
}

fn errors_pass_through_anyhow(db: &TestDb) {
    fn first(db: &Database, mapper: fn(&Row<'_>) -> Result<i64>) -> anyhow::Result<i64> {
        let mut names = query_iter(db, "SELECT name FROM staff", (), mapper)?;
        names.next().context("no rows")?.context("reading staff")
    }
    create_staff(db);
    let db = db.database();
    let error = first(&db, |row| row.get::<&str>(0)?.parse().map_err(Error::other)).unwrap_err();
    let ours = error.downcast_ref::<Error>().unwrap();
    assert!(ours.row() == Some(1) && ours.source().unwrap().is::<ParseIntError>());

    let error = first(&db, |_| Err(Error::other(anyhow::anyhow!("mine")))).unwrap_err();
    assert_eq!(error.root_cause().to_string(), "mine");
}

#[test]
fn a_source_can_be_chosen_at_run_time() {
    struct Countdown(Columns, i64, Rc<Cell<bool>>);

    impl RowSource for Countdown {
        fn columns(&self) -> &Columns {
            &self.0
        }

        fn advance(&mut self) -> Result<bool> {
            self.1 -= 1;
            Ok(self.1 > 0)
        }

        fn value(&self, _: usize) -> Result<Value<'_>> {
            Ok(Value::Int(self.1))
        }

        fn close(&mut self) -> Result<()> {
            self.2.set(true);
            Ok(())
        }
    }

    let closed = Rc::new(Cell::new(false));
    let source: Box<dyn RowSource> =
        Box::new(Countdown(Columns::from_iter(["id"]), 3, closed.clone()));
    assert_eq!(all(Ok(Cursor::borrowing(source, id))), [2, 1]);
    assert!(closed.get());
}
