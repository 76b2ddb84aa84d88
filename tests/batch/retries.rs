//! Transient errors.

use std::cell::Cell;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use rowstream::batch::{Event, Fanout, Files, State, sink_fn};
use rowstream::export::Format;
use rowstream::{CancelToken, Database, Error, ErrorKind, Query};

use crate::support::{Proxy, TestDb};
use crate::*;

on_each_db!(transient_errors_in_each_stage_are_retried);
on_sqlite!(waits_grow_and_end);
on_servers!(no_lost_answer_repeats_or_loses_a_row, lost_connections_and_the_lock_are_made_again);

fn busy() -> Error {
    Error::new(ErrorKind::Conflict, "busy")
}

fn transient_errors_in_each_stage_are_retried(db: &TestDb) {
    let (pool, calls) = (setup(db, 95), Cell::new(0));
    let flaky = |every: u32| {
        calls.set(calls.get() + 1);
        if calls.get() % every == 0 { Err(busy()) } else { Ok(()) }
    };
    let (mut writes, retries) = (0, AtomicU32::new(0));
    let job = job().on_event(|event| {
        retries.fetch_add(matches!(event, Event::Retry { .. }).into(), Relaxed);
    });
    let counts = job.run(&pool, |run| {
        let after_the_table = sink_fn(|_, _| {
            writes += 1;
            if writes % 2 == 1 { Err(busy()) } else { Ok(()) }
        });
        // Skips of a chunk that is read again must not use up the limit.
        let step = run.step("copy").chunk_size(10).skip_limit(9);
        step.read(|from| source().resume(from).iter(&pool, |row| flaky(47).and(row.get::<i64>(0))))
            .process(|n| flaky(53).map(|()| Some(n)))
            .process(
                |n| if n % 10 == 1 && n > 1 { Err(Error::other("bad")) } else { Ok(Some((n,))) },
            )
            .write(Fanout::all().to(target()).to(after_the_table))
    });
    assert_eq!(four(counts.unwrap()), [95, 86, 0, 9]);
    assert_target(db, (1..=95).filter(|n| n % 10 != 1 || *n == 1));
    assert!(retries.load(Relaxed) > 10, "more than the ten in writing");
}

fn waits_grow_and_end(db: &TestDb) {
    let (pool, delays, token) = (db.database(), Mutex::new(Vec::new()), CancelToken::new());
    let hopeless = |job: Job<'_>| job.run(&pool, |run| run.step("a").call(|| Err(busy())));
    let noting = job().retries(4, Duration::from_millis(2)).on_event(|event| {
        if let Event::Retry { failures, delay, .. } = event {
            delays.lock().unwrap().push((*failures, delay.as_secs_f64() * 1000.0));
        }
    });
    assert_fails(hopeless(noting), ErrorKind::Conflict, "5 tries failed: busy");
    let delays = delays.lock().unwrap().clone();
    assert_eq!(delays.len(), 4);
    for (failures, millis) in delays {
        let least = f64::from(1 << failures);
        assert!((least * 0.99..=least * 2.01).contains(&millis), "{failures}: {millis}");
    }
    let cancelling = job().retries(1, Duration::MAX).cancel_on(&token).on_event(|event| {
        if let Event::Retry { .. } = event {
            token.cancel();
        }
    });
    assert_fails(hopeless(cancelling), ErrorKind::Cancelled, "cancelled");
}

fn no_lost_answer_repeats_or_loses_a_row(db: &TestDb) {
    let (direct, proxy, path) = (setup(db, 200), Proxy::new(db), db.dir().join("out.csv"));
    let (reported, landed) = (AtomicU32::new(0), AtomicU32::new(0));
    // Each of a chunk's answers is lost in turn, that to its commit among them.
    let job = job().on_event(|event| match event {
        Event::Chunk { counts, .. } => {
            assert_eq!(counts.read as u32, reported.fetch_add(10, Relaxed) + 10);
            if counts.read < 190 {
                proxy.lose_answer_after(counts.read as u32 / 10 - 1);
            }
        }
        Event::Retry { .. }
            if db.int("SELECT count(*) FROM target") > reported.load(Relaxed).into() =>
        {
            landed.fetch_add(1, Relaxed);
        }
        _ => {}
    });
    let counts = job.run(&Database::open(proxy.url()).unwrap(), |run| {
        let file = Files::one(&path, Format::EXACT_CSV).columns(["n"]);
        numbers(run.step("copy"), &direct).write(Fanout::all().to(file).to(target()))
    });
    assert_eq!(four(counts.unwrap()), [200, 200, 0, 0]);
    assert_target(db, 1..=200);
    files::assert_csv(&path, 1..=200);
    assert!(landed.load(Relaxed) > 0, "no commit lost its answer");
}

fn lost_connections_and_the_lock_are_made_again(db: &TestDb) {
    let (pool, killed) = (setup(db, 45), Cell::new(false));
    let outcome = job().run(&pool, |run| {
        let kill = sink_fn(|_, items: &[&(i64,)]| {
            if items[0].0 == 21 && !killed.replace(true) {
                db.kill_sessions();
            }
            Ok(())
        });
        let streamed = Query::new("SELECT n FROM source ORDER BY n");
        read(run.step("copy").chunk_size(10), streamed, &pool)
            .write(Fanout::all().to(target()).to(kill))?;
        job().status(&pool)
    });
    assert_eq!(outcome.unwrap().unwrap().state, State::Running);
    assert_target(db, 1..=45);
}
