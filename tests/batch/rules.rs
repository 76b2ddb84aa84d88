//! The user's own rules for skipping and retrying.

use std::collections::HashSet;
use std::error::Error as _;
use std::num::ParseIntError;
use std::sync::Mutex;

use rowstream::batch::{Fanout, sink_fn};

use crate::*;

on_each_db!(a_rule_decides_what_is_skipped, the_skip_hook_gets_the_item_once);
on_sqlite!(
    a_rule_decides_what_is_retried,
    each_item_has_all_the_tries,
    no_rule_skips_a_transient_error
);

fn a_rule_decides_what_is_skipped(db: &TestDb) {
    let pool = setup(db, 30);
    let unreadable = || Error::other("x".parse::<i64>().unwrap_err());
    let attempt = |rejected| {
        job().run(&pool, |run| {
            let is_bad = |error: &Error| error.source().is_some_and(|it| it.is::<ParseIntError>());
            let picky =
                sink_fn(|_, items| if items.contains(&&(8,)) { Err(unreadable()) } else { Ok(()) });
            numbers(run.step("copy").skip_if(is_bad), &pool)
                .process(|(n,)| match n {
                    _ if n == rejected => Err(Error::other("the usual rule would skip this")),
                    3 | 23 => Err(unreadable()),
                    _ => Ok(Some((n,))),
                })
                .write(Fanout::all().to(target()).to(picky))
        })
    };
    assert_fails(attempt(15), ErrorKind::Other, "row 15");
    assert_eq!(four(attempt(NEVER).unwrap()), [30, 27, 0, 3]);
    assert_target(db, (1..=30).filter(|n| ![3, 8, 23].contains(n)));
}

fn the_skip_hook_gets_the_item_once(db: &TestDb) {
    let pool = setup(db, 25);
    db.run("CREATE TABLE checked (n BIGINT CHECK (n <> 140))");
    let (mut before, mut after, mut is_flaky) = (Vec::new(), Vec::new(), true);
    let counts = job().run(&pool, |run| {
        numbers(run.step("copy").skip_limit(2), &pool)
            .on_skip(|(n,), error| before.push((*n, error.kind())))
            .process(|(n,)| match n {
                12 => Err(Error::other("twelve")),
                17 if std::mem::take(&mut is_flaky) => Err(Error::new(ErrorKind::Conflict, "busy")),
                _ => Ok(Some((n * 10,))),
            })
            .on_skip(|(n,), _| after.push(*n))
            .write(Table::new("checked", ["n"]))
    });
    assert_eq!(four(counts.unwrap()), [25, 23, 0, 2]);
    assert_eq!(
        (before, after),
        (vec![(12, ErrorKind::Other), (14, ErrorKind::Constraint)], vec![140])
    );
}

fn a_rule_decides_what_is_retried(db: &TestDb) {
    let (pool, mut tried) = (setup(db, 200), HashSet::new());
    let patient = job().retry_if(|error| error.to_string().contains("503"));
    // Every tenth item fails once, which is far more often in a chunk than the job retries.
    let counts = patient.run(&pool, |run| {
        read(run.step("copy").skip_limit(100), source(), &pool)
            .process(|(n,)| match n % 10 == 0 && tried.insert(n) {
                true => Err(Error::other("HTTP 503")),
                false => Ok(Some((n,))),
            })
            .write(target())
    });
    assert_eq!(four(counts.unwrap()), [200, 200, 0, 0]);
    assert_target(db, 1..=200);
    let mut calls = 0;
    let busy = patient.run(&pool, |run| {
        run.step("call").call(|| {
            calls += 1;
            Err(Error::new(ErrorKind::Conflict, "busy"))
        })
    });
    assert_fails(busy, ErrorKind::Conflict, "busy");
    assert_eq!(calls, 1);
}

fn no_rule_skips_a_transient_error(db: &TestDb) {
    let pool = setup(db, 5);
    let outcome = job().retry_if(|_| false).run(&pool, |run| {
        let down = sink_fn(|_, _| Err(Error::new(ErrorKind::ConnectionLost, "down")));
        numbers(run.step("copy").skip_if(|_| true), &pool).write(down)
    });
    assert_fails(outcome, ErrorKind::ConnectionLost, "down");
}

fn each_item_has_all_the_tries(db: &TestDb) {
    let pool = setup(db, 400);
    for threads in [1, 4] {
        let (random, calls) = (Mutex::new(fastrand::Rng::with_seed(3)), Mutex::new(vec![0; 401]));
        let flaky = |(n,): (i64,)| {
            let tries = &mut calls.lock().unwrap()[n as usize];
            *tries += 1;
            let fails = *tries < 4 && random.lock().unwrap().u8(..5) == 0;
            if fails { Err(Error::new(ErrorKind::Conflict, "busy")) } else { Ok(Some((n,))) }
        };
        let counts = job().run(&pool, |run| {
            read(run.step("copy").again(), source(), &pool)
                .process_in_parallel(threads, flaky)
                .write(target())
        });
        assert_eq!(four(counts.unwrap()), [400, 400, 0, 0]);
        assert_target(db, 1..=400);
        assert!(threads > 1 || calls.lock().unwrap().iter().sum::<u32>() < 600);
        db.run("DELETE FROM target");
    }
}
