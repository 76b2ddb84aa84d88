//! Jobs that an earlier release left half done. The samples must never be written anew.

use std::fs;

use rowstream::batch::{Fanout, Files, State};
use rowstream::export::Format;
use rowstream::{Database, Error, ErrorKind};

use crate::support::TestDb;
use crate::*;

on_sqlite!(a_job_of_version_1_goes_on, a_job_of_version_2_goes_on);
on_each_db!(a_newer_version_is_refused);

fn nightly<'a>() -> Job<'a> {
    Job::new("nightly").param("day", "2024-12-25").param("région", "a&b")
}

fn run_nightly(db: &TestDb, pool: &Database) -> Result<Counts> {
    nightly().run(pool, |run| {
        run.step("prepare").call(|| panic!("it is finished in the sample"))?;
        let split = || source().partitions(pool, "n", 2);
        run.step("copy").chunk_size(10).skip_limit(1).partitioned(split, |partition, step| {
            let path = db.dir().join(format!("part-{}.csv", step.partition_number()));
            let file = Files::one(path, Format::EXACT_CSV).columns(["n"]);
            read(step, source().partition(partition), pool)
                .process(|(n,)| if n == 3 { Err(Error::other("three")) } else { Ok(Some((n,))) })
                .write(Fanout::all().to(target()).to(file))
        })
    })
}

fn a_job_of_version_1_goes_on(db: &TestDb) {
    db.run(include_str!("samples/job-v1.sql"));
    let (pool, part) = (db.database(), db.dir().join("part-2.csv"));
    fs::write(&part, include_str!("samples/job-v1-part-2.csv")).unwrap();
    let status = nightly().status(&pool).unwrap().unwrap();
    assert_eq!((status.state, four(status.counts)), (State::Failed, [35, 34, 0, 1]));
    assert_eq!(four(run_nightly(db, &pool).unwrap()), [50, 49, 0, 1]);
    assert_target(db, (1..=50).filter(|&n| n != 3));
    files::assert_csv(part, 26..=50);
    assert_eq!(db.ints("SELECT DISTINCT version FROM rowstream_jobs"), [2]);
    let runs = nightly().runs(&pool).unwrap();
    assert_eq!(
        Vec::from_iter(runs.iter().map(|run| (run.number, run.state))),
        [(1, State::Finished)]
    );
    let skip = nightly().skips(&pool).unwrap().next().unwrap().unwrap();
    assert_eq!((skip.partition, skip.row, &*skip.cause), (1, 3, "row 3: three"));
}

fn run_with_value(pool: &Database, failing: i64) -> Result<Counts> {
    nightly().run(pool, |run| {
        run.step("prepare")
            .transaction(|tx| run.set(tx, "offset", if failing > 0 { 100 } else { 0 }))?;
        let offset: i64 = run.get(pool, "offset")?.unwrap();
        let items = numbers(run.step("copy"), pool).process(failing_at(failing));
        items.process(|(n,)| Ok(Some((n + offset,)))).write(target())
    })
}

fn a_job_of_version_2_goes_on(db: &TestDb) {
    db.run(include_str!("samples/job-v2.sql"));
    let pool = db.database();
    assert_eq!(four(run_with_value(&pool, NEVER).unwrap()), [25, 25, 0, 0]);
    assert_target(db, 101..=125);
    let runs = nightly().runs(&pool).unwrap();
    let runs = Vec::from_iter(runs.iter().map(|run| (run.state, run.counts.read)));
    assert_eq!(runs, [(State::Failed, 10), (State::Finished, 25)]);
}

fn a_newer_version_is_refused(db: &TestDb) {
    let pool = setup(db, 25);
    copy(&job(), &pool, 15).unwrap_err();
    db.run("UPDATE rowstream_jobs SET version = 3; ALTER TABLE rowstream_jobs DROP COLUMN reader");
    assert_fails(copy(&job(), &pool, NEVER), ErrorKind::Checkpoint, "upgrade rowstream");
    assert_fails(job().status(&pool), ErrorKind::Checkpoint, "in version 3");
    assert_target(db, 1..=10);
}
