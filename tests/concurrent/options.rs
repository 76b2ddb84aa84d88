//! Every option of a query, with every concurrent way to read it.

use futures_util::TryStreamExt;
use rowstream::{CancelToken, ErrorKind, Isolation, asc};

use super::*;

on_each_db!(each_option_gives_the_rows_or_is_refused, timeouts_and_cancels_end_each_reader);

type Read = fn(&Query, &Database) -> Result<Vec<i64>>;

const PREFETCH: Read = |query, db| query.iter(db, int)?.prefetch().collect();
const STREAM: Read = |query, db| runtime().block_on(query.stream(db, int).try_collect());
const PARALLEL: Read = |query, db| {
    let mut ids = query.parallel(db, "n", 3, int)?.collect::<Result<Vec<_>>>()?;
    ids.sort_unstable();
    Ok(ids)
};
const PARTITIONS: Read = |query, db| {
    let read = |partition| PREFETCH(&query.clone().partition(partition), db);
    let shares = query.partitions(db, "n", 3)?.into_iter().map(read);
    Ok(shares.collect::<Result<Vec<_>>>()?.concat())
};

fn each_option_gives_the_rows_or_is_refused(db: &TestDb) {
    db.create_employees(90);
    let database = pool(db, 3);
    let base = || Query::new("SELECT id AS n FROM employees ORDER BY n");
    let keyset = || base().keyset([asc("n")]).page_size(7);
    for (name, query) in [
        ("fetch_size", base().fetch_size(7)),
        ("keyset", keyset()),
        ("offset_paging", base().offset_paging().page_size(7)),
        ("timeout", base().timeout(Duration::from_secs(100))),
        ("cancel_on", base().cancel_on(&CancelToken::new())),
        ("read committed", base().isolation(Isolation::ReadCommitted)),
        ("serializable", base().isolation(Isolation::Serializable).fetch_size(7)),
        ("read_only", base().read_only()),
        ("drain_on_drop", base().drain_on_drop()),
        ("deny_warnings", base().deny_warnings()),
        ("stop_via", base().stop_via(&database)),
    ] {
        for read in [PREFETCH, STREAM, PARALLEL, PARTITIONS] {
            assert_eq!(read(&query, &database).expect(name), up_to(90), "{name}");
        }
    }

    let mut cursor = keyset().iter(&database, int).unwrap();
    cursor.nth(9);
    let resumed = keyset().resume(cursor.checkpoint());
    drop(cursor);
    for (option, query, ids) in [
        ("max_rows()", base().max_rows(5), 0..5),
        ("resume()", resumed, 10..90),
        ("reconnect()", keyset().reconnect(2), 0..90),
    ] {
        for read in [PREFETCH, STREAM] {
            assert_eq!(read(&query, &database).unwrap(), up_to(90)[ids.clone()]);
        }
        assert_says(query.parallel(&database, "n", 3, int), option);
    }
    assert_eq!(PARTITIONS(&keyset().reconnect(2), &database).unwrap(), up_to(90));
    for read in [PREFETCH, STREAM, PARALLEL] {
        assert_says(read(&keyset().writable(), &database), "writable()");
    }
    assert_says(base().fetch_size(0).parallel(&database, "n", 3, int), "fetch_size()");
    assert_says(base().keyset([asc("x")]).parallel(&database, "n", 3, int), "no column \"x\"");
    assert_all_free(db, &database);
}

fn timeouts_and_cancels_end_each_reader(db: &TestDb) {
    let database = pool(db, 3);
    for read in [PREFETCH, STREAM, PARALLEL, PARTITIONS] {
        let hasty = stalling(db).timeout(Duration::from_millis(100));
        assert_eq!(read(&hasty, &database).unwrap_err().kind(), ErrorKind::Timeout);
        let token = CancelToken::new();
        let query = stalling(db).cancel_on(&token);
        thread::scope(|scope| {
            scope.spawn(|| assert_stops(|| token.cancel()));
            assert_eq!(read(&query, &database).unwrap_err().kind(), ErrorKind::Cancelled);
        });
        assert_all_free(db, &database);
    }

    // Rows that were read ahead are not handed out after a cancel, and a drop cancels no token.
    let token = CancelToken::new();
    let query = Query::new(db.series(100)).cancel_on(&token);
    drop(query.parallel(&database, "n", 2, int));
    drop(query.iter(&database, int).unwrap().prefetch());
    let readers: [Box<dyn Iterator<Item = _>>; 2] = [
        Box::new(query.parallel(&database, "n", 2, int).unwrap()),
        Box::new(query.iter(&database, int).unwrap().prefetch()),
    ];
    let readers = readers.map(|mut rows| rows.next().unwrap().map(|_| rows).unwrap());
    token.cancel();
    for rows in readers {
        let rest: Vec<_> = rows.map(|item| item.map_err(|error| error.kind())).collect();
        assert_eq!(rest, [Err(ErrorKind::Cancelled)]);
    }
}
