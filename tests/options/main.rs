//! Every pair of options, through every reader: the right rows, or a clear error at opening.
#![cfg(all(feature = "async", feature = "json"))]

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod options;
mod readers;

use std::time::Duration;

use options::{Opt, Plan};
use readers::Reader;
use rowstream::{CancelToken, ErrorKind};
use support::{Engine, TestDb};

on_each_db!(
    each_pair_gives_the_right_rows_or_is_refused,
    each_pair_works_on_each_kind_of_connection,
    no_option_hides_a_timeout_or_a_cancel,
);

fn pairs() -> impl Iterator<Item = [Opt; 2]> {
    let from = |at: usize| Opt::ALL[at..].iter().map(move |&second| [Opt::ALL[at], second]);
    (0..Opt::ALL.len()).flat_map(from)
}

/// The combinations that the manual says do not go together.
fn is_refused(options: &[Opt], reader: Reader, engine: Engine) -> bool {
    let has = |any: &[Opt]| any.iter().any(|option| options.contains(option));
    let is_paged = has(&[Opt::Keyset, Opt::Reconnect, Opt::Offset]);
    let by_reader = match reader {
        Reader::Iter => false,
        Reader::Prefetch | Reader::Stream | Reader::Export => has(&[Opt::Writable]),
        Reader::Pages => !is_paged || has(&[Opt::Writable]),
        Reader::List => has(&[Opt::Resume, Opt::Reconnect, Opt::Writable]),
        Reader::Parallel => {
            has(&[Opt::Resume, Opt::Reconnect, Opt::Writable, Opt::MaxRows, Opt::Partition])
        }
    };
    by_reader
        || (has(&[Opt::Offset]) && has(&[Opt::Keyset, Opt::Reconnect]))
        || (has(&[Opt::Writable]) && has(&[Opt::ReadOnly, Opt::Isolation]))
        || (has(&[Opt::Writable]) && !is_paged && engine == Engine::Mysql)
}

fn each_pair_gives_the_right_rows_or_is_refused(db: &TestDb) {
    db.create_employees(options::ROWS);
    let (database, mut faults) = (db.database(), Vec::new());
    for pair in pairs() {
        let Plan { query, expected } = Plan::new(&pair, &database, "0");
        for reader in Reader::ALL {
            let outcome = reader.read(&query, &database);
            let is_right = match &outcome {
                _ if !is_refused(&pair, reader, db.engine()) => {
                    outcome.as_ref().ok() == Some(&expected)
                }
                Err((error, rows_before)) => error.kind() == ErrorKind::Usage && *rows_before == 0,
                Ok(_) => false,
            };
            if !is_right {
                faults.push(format!("{pair:?} {reader:?}: {outcome:?}"));
            }
        }
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}

fn each_pair_works_on_each_kind_of_connection(db: &TestDb) {
    db.create_employees(options::ROWS);
    let (database, mut faults) = (db.database(), Vec::new());
    // Options that reach the driver, with those that shape its statements.
    let shaping = [Opt::Keyset, Opt::Resume, Opt::MaxRows, Opt::FetchSize];
    for pair in pairs().filter(|pair| pair.iter().any(|option| shaping.contains(option))) {
        let Plan { query, expected } = Plan::new(&pair, &database, "0");
        let query = query.stop_via(&database);
        with_each_connection!(db, |conn, kind| {
            let has = |option| pair.contains(&option);
            let has_mode = has(Opt::ReadOnly) || has(Opt::Isolation);
            let refused = is_refused(&pair, Reader::Iter, db.engine())
                || (has(Opt::Reconnect) && kind != "&Database")
                || (has_mode && kind.ends_with("Transaction") && db.engine() != Engine::Sqlite)
                || (has(Opt::DenyWarnings) && kind.contains("postgres::"));
            match query.iter(conn, readers::id).map(Iterator::collect::<Result<Vec<_>, _>>) {
                Err(error) if refused && error.kind() == ErrorKind::Usage => {}
                Ok(Ok(rows)) if !refused && rows == expected => {}
                other => faults.push(format!("{pair:?} on {kind}: {other:?}")),
            }
        });
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}

fn no_option_hides_a_timeout_or_a_cancel(db: &TestDb) {
    db.create_employees(options::ROWS);
    db.run("CREATE TABLE gate (seconds INT); INSERT INTO gate VALUES (0)");
    // A column that costs nothing while the plans are made, and minutes afterwards.
    let slow = db.pick(
        "(WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c, gate WHERE n < seconds * 1e8) \
          SELECT MAX(n) FROM c)",
        "(SELECT pg_sleep(seconds)::text FROM gate)",
        "(SELECT SLEEP(seconds) FROM gate)",
    );
    let (database, mut faults) = (db.database(), Vec::new());
    let plans = Opt::ALL.map(|option| (option, Plan::new(&[option], &database, slow).query));
    db.run("UPDATE gate SET seconds = 100");
    let cancelled = CancelToken::new();
    cancelled.cancel();
    for (option, query) in plans {
        for reader in
            Reader::ALL.into_iter().filter(|reader| !is_refused(&[option], *reader, db.engine()))
        {
            for (query, kind) in [
                (query.clone().timeout(Duration::from_millis(20)), ErrorKind::Timeout),
                (query.clone().cancel_on(&cancelled), ErrorKind::Cancelled),
            ] {
                match reader.read(&query, &database) {
                    Err((error, 0)) if error.kind() == kind => {}
                    other => faults.push(format!("{option:?} {reader:?}, for {kind:?}: {other:?}")),
                }
            }
        }
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}
