//! Partitioned steps.

use std::cell::Cell;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rowstream::{Error, ErrorKind};

use crate::support::{TestDb, eventually};
use crate::*;

on_each_db!(a_restart_uses_the_stored_partitions, partitions_run_at_once_and_share_the_skip_limit);
on_sqlite!(a_partition_whose_error_is_swallowed_does_not_finish_the_step);

fn a_restart_uses_the_stored_partitions(db: &TestDb) {
    let (pool, splits) = (setup(db, 200), Cell::new(0));
    let run = |count, last| {
        let split = || {
            splits.set(splits.get() + 1);
            source().partitions(&pool, "n", count)
        };
        job().run(&pool, |run| {
            run.step("copy").chunk_size(10).partitioned(split, |partition, step| {
                assert_eq!(step.partition_number() as usize, partition.index() + 1);
                read(step, source().partition(partition), &pool)
                    .process(failing_at(last))
                    .write(target())
            })
        })
    };
    assert_fails(run(4, 135), ErrorKind::Io, "partition 3: planned");
    assert!(db.int("SELECT count(*) FROM target WHERE n BETWEEN 101 AND 135") >= 20);
    assert_eq!(four(run(3, NEVER).unwrap()), [200, 200, 0, 0]);
    assert_eq!(splits.get(), 1);
    assert_target(db, 1..=200);
}

fn partitions_run_at_once_and_share_the_skip_limit(db: &TestDb) {
    let (pool, begun) = (setup(db, 30), AtomicU32::new(0));
    let run = |limit| {
        job().run(&pool, |run| {
            run.step("copy").skip_limit(limit).partitioned(
                || Ok(vec![0, 1, 2]),
                |rest: i64, step| {
                    begun.fetch_add(1, Relaxed);
                    eventually(|| begun.load(Relaxed) >= 3);
                    numbers(step, &pool)
                        .process(|(n,)| Ok((n % 3 == rest).then_some(n)))
                        .process(|n| if n > 3 { Ok(Some((n,))) } else { Err(Error::other("low")) })
                        .write(target())
                },
            )
        })
    };
    assert_fails(run(2), ErrorKind::Other, "skip limit of 2");
    assert_eq!(four(run(3).unwrap()), [90, 27, 60, 3]);
    assert_target(db, 4..=30);
}

fn a_partition_whose_error_is_swallowed_does_not_finish_the_step(db: &TestDb) {
    let pool = setup(db, 30);
    let outcome = job().run(&pool, |run| {
        let work = |last, step: Step<'_>| {
            Ok(numbers(step, &pool).process(failing_at(last)).write(target()).is_ok())
        };
        run.step("copy").partitioned(|| Ok(vec![NEVER, 15]), work)
    });
    assert_fails(outcome, ErrorKind::Usage, "partition 2 is not finished");
}
