//! Runs of items with equal keys.

use rowstream::{Error, ErrorKind, Query, asc};

use crate::support::TestDb;
use crate::*;

on_each_db!(groups_resume_after_each_whole_group);
on_sqlite!(an_error_withholds_the_unfinished_group, heavy_a_group_has_a_limit);

fn groups_resume_after_each_whole_group(db: &TestDb) {
    let (mut random, mut next) = (fastrand::Rng::with_seed(5), 0);
    let mut line = |bill| {
        next += 1;
        (bill, next)
    };
    let bills: Vec<Vec<(i64, i64)>> =
        (0..12).map(|bill| (0..random.usize(1..6)).map(|_| line(bill)).collect()).collect();
    let rows = Vec::from_iter(bills.concat().iter().map(|line| format!("{line:?}"))).join(",");
    db.run(format!("CREATE TABLE t (bill INTEGER, n INTEGER); INSERT INTO t VALUES {rows}"));
    let (pool, plain) = (db.database(), Query::new("SELECT bill, n FROM t ORDER BY n"));
    for query in [plain.clone(), plain.keyset([asc("n")]).page_size(4)] {
        let open = |query: Query| {
            let lines = query.iter(&pool, |row| Ok((row.get::<i64>(0)?, row.get::<i64>(1)?)));
            let mut lines = lines.unwrap().prefetch();
            lines.has_next();
            lines.grouped(|line| line.0)
        };
        let mut groups = open(query.clone());
        for (done, bill) in bills.iter().enumerate() {
            assert!(groups.has_next());
            let token = groups.checkpoint().to_string();
            let rest = open(query.clone().resume(token.parse().unwrap()));
            assert_eq!(rest.collect::<Result<Vec<_>>>().unwrap(), bills[done..]);
            assert_eq!(&groups.next().unwrap().unwrap(), bill);
        }
        assert!(groups.next().is_none());
        assert_eq!(groups.rows_read(), bills.concat().len() as u64);
        assert!(open(query.resume(groups.checkpoint())).next().is_none());
    }
}

fn an_error_withholds_the_unfinished_group(db: &TestDb) {
    let mapper = |row: &rowstream::Row<'_>| match row.get::<i64>(0)? {
        5 => Err(Error::other("five")),
        n => Ok(n),
    };
    let mut threes = query_iter(db.sqlite(), db.series(9), (), mapper).unwrap().grouped(|n| n / 3);
    assert_eq!(threes.next().unwrap().unwrap(), [1, 2]);
    assert_fails(threes.next().unwrap(), ErrorKind::Other, &["row 5"]);
    assert!(threes.next().is_none());
    assert_eq!(threes.checkpoint().rows(), 2);
}

fn heavy_a_group_has_a_limit(db: &TestDb) {
    let mut many = numbers(db.sqlite(), db.series(1_000_003)).unwrap().grouped(|&n| n > 2);
    assert_eq!(many.next().unwrap().unwrap(), [1, 2]);
    assert_fails(many.next().unwrap(), ErrorKind::RowCount, &["row 3:", "1000000 rows"]);
    let blobs = format!("SELECT zeroblob(10000000) FROM ({})", db.series(40));
    let mut large = query_iter(db.sqlite(), blobs, (), |_| Ok(())).unwrap().grouped(|()| ());
    assert_fails(large.next().unwrap(), ErrorKind::RowCount, &["256 MiB"]);
}
