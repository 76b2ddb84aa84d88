//! A processor on several threads, chunks that end by time, and groups as items.

use std::sync::{Barrier, Mutex};

use rowstream::batch::{Event, sink_fn};

use crate::*;

on_each_db!(items_are_processed_side_by_side_and_stay_in_order, a_job_reads_whole_groups);
on_sqlite!(
    a_panic_on_a_thread_reaches_the_caller,
    a_chunk_ends_when_its_time_is_up,
    a_slow_processor_keeps_to_the_time
);

fn items_are_processed_side_by_side_and_stay_in_order(db: &TestDb) {
    let (pool, all_four, skipped) = (setup(db, 600), Barrier::new(4), Mutex::new(Vec::new()));
    let job = job().on_event(|event| {
        if let Event::Skip { item, error, .. } = event {
            skipped.lock().unwrap().push(format!("{item} {error}"));
        }
    });
    let mut written = Vec::<i64>::new();
    let mut attempt = |last| {
        job.run(&pool, |run| {
            read(run.step("copy").chunk_size(250).skip_limit(1), source(), &pool)
                .process(|(n,)| Ok((n != 7).then_some((n,))))
                .process_in_parallel(4, |(n,)| {
                    // Each of the first four items waits until all four are being processed.
                    (n <= 4).then(|| all_four.wait());
                    if n == 200 { Err(Error::other("bad")) } else { failing_at(last)((n,)) }
                })
                .process(|(n,)| Ok(Some(n)))
                .write(sink_fn(|_, items: &[&i64]| {
                    written.extend(items.iter().copied());
                    Ok(())
                }))
        })
    };
    assert_fails(attempt(400), ErrorKind::Io, "row 400");
    assert_eq!(four(attempt(NEVER).unwrap()), [600, 598, 1, 1]);
    assert_eq!(written, Vec::<i64>::from_iter((1..=600).filter(|n| ![7, 200].contains(n))));
    assert_eq!(*skipped.lock().unwrap(), [r#"{"n": Int(200)} row 200: bad"#]);
}

fn a_panic_on_a_thread_reaches_the_caller(db: &TestDb) {
    let pool = setup(db, 25);
    let attempt = |threads| {
        job().run(&pool, |run| {
            let processor = |(n,)| if n == 15 { panic!("fifteen") } else { Ok(Some((n,))) };
            numbers(run.step("copy"), &pool).process_in_parallel(threads, processor).write(target())
        })
    };
    assert_fails(attempt(0), ErrorKind::Usage, "1 to 1024 threads");
    let panic = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| attempt(3))).unwrap_err();
    assert_eq!(panic.downcast_ref(), Some(&"fifteen"));
    assert_target(db, 1..=10);
}

fn a_chunk_ends_when_its_time_is_up(db: &TestDb) {
    let pool = setup(db, 3);
    for (time, sizes) in [(Duration::from_millis(5), vec![1, 1, 1]), (Duration::MAX, vec![3])] {
        let mut seen = Vec::new();
        let slow = |row: &rowstream::Row<'_>| {
            std::thread::sleep(Duration::from_millis(5));
            row.get::<i64>(0)
        };
        let done = job().run(&pool, |run| {
            let step = run.step("copy").again().chunk_time(time);
            let items = step.read(|from| source().resume(from).iter(&pool, slow));
            items.process_in_parallel(2, |n| Ok(Some(n))).write(sink_fn(|_, items| {
                seen.push(items.len());
                Ok(())
            }))
        });
        assert_eq!((done.unwrap().written, seen), (3, sizes));
    }
}

fn a_job_reads_whole_groups(db: &TestDb) {
    let pool = setup(db, 99);
    let attempt = |last| {
        job().run(&pool, |run| {
            let rows = |from| source().resume(from).iter(&pool, |row| row.get::<i64>(0));
            run.step("sum")
                .chunk_size(3)
                .read(|from| Ok(rows(from)?.grouped(|n| n / 10)))
                .process(|tens| Ok(Some((tens.iter().sum(),))))
                .process(failing_at(last))
                .write(target())
        })
    };
    assert_fails(attempt(745), ErrorKind::Io, "row 79");
    assert_eq!(four(attempt(NEVER).unwrap()), [10, 10, 0, 0]);
    assert_target(db, (0..10).map(|tens| 100 * tens + 45));
}

fn a_slow_processor_keeps_to_the_time(db: &TestDb) {
    let (pool, time) = (setup(db, 12), Duration::from_millis(10));
    let done = job().run(&pool, |run| {
        let slow = |item| {
            std::thread::sleep(time);
            Ok(Some(item))
        };
        let small =
            sink_fn(|_, items| if items.len() <= 2 { Ok(()) } else { Err(Error::other("late")) });
        read(run.step("copy").chunk_time(time), source(), &pool)
            .process_in_parallel(2, slow)
            .write(small)
    });
    assert_eq!(done.unwrap().written, 12);
}
