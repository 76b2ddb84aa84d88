//! The random-access list.

use rowstream::{ErrorKind, Query, Result, RowList, asc, desc};

use crate::id;
use crate::support::TestDb;

on_each_db!(
    any_index_and_range_equals_the_result,
    only_the_last_batches_are_kept,
    heavy_rows_shrink_the_batches
);

fn any_index_and_range_equals_the_result(db: &TestDb) {
    db.create_employees(45);
    let expected = db.ints("SELECT id FROM employees ORDER BY salary DESC, id");
    let own_order = Query::new("SELECT id, dept, dept FROM employees ORDER BY salary DESC, id");
    let keyed = Query::new("SELECT * FROM employees").keyset([desc("salary"), asc("id")]);
    for query in [own_order.page_size(4), keyed.page_size(7)] {
        with_each_connection!(db, |conn| {
            let (mut list, mut random) =
                (query.random_access(conn, id).unwrap(), fastrand::Rng::with_seed(6));
            assert_eq!(list.len(), 45);
            for index in (0..20).map(|_| random.usize(..50)) {
                assert_eq!(list.get(index as u64).unwrap(), expected.get(index).copied());
            }
            assert!(list.range(30..).map(Result::unwrap).eq(expected[30..].iter().copied()));
            assert!(
                list.range(..=9).rev().map(Result::unwrap).eq(expected[..=9].iter().rev().copied())
            );
            assert_eq!(list.range(60..).count(), 0);
        });
        assert_eq!(
            query.max_rows(5).random_access(&db.database(), id).unwrap().range(..).count(),
            5
        );
    }
}

fn only_the_last_batches_are_kept(db: &TestDb) {
    db.create_employees(100);
    let query = Query::new("SELECT id FROM employees ORDER BY id").page_size(5);
    let mut list: RowList<i64> = query.random_access(&db.database(), id as _).unwrap();
    assert_eq!(list.range(..).count(), 100);
    db.run("DELETE FROM employees");
    assert_eq!(list.get(70).unwrap(), Some(71));
    assert_eq!(list.get(0).unwrap_err().kind(), ErrorKind::Conflict);
    assert_eq!(list.range(..).count(), 1);
}

fn heavy_rows_shrink_the_batches(db: &TestDb) {
    db.create_employees(30);
    let big = db.pick("zeroblob(1000000)", "repeat('x', 1000000)", "repeat('x', 1000000)");
    let query = Query::new(format!("SELECT id, {big} FROM employees ORDER BY id"));
    let mut list = query.random_access(&db.database(), id).unwrap();
    assert_eq!([29, 0, 15].map(|index| list.get(index).unwrap()), [Some(30), Some(1), Some(16)]);
}
