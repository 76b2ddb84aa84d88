//! One run at a time.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rowstream::batch::State;
use rowstream::{Database, ErrorKind};

use crate::support::{Engine, TestDb};
use crate::*;

on_each_db!(a_second_run_is_refused, a_run_that_lost_its_lock_cannot_commit);
on_postgres!(the_lock_works_behind_pgbouncer, the_lock_outlasts_idleness_and_holds_no_snapshot);

fn state(db: &Database) -> State {
    job().status(db).unwrap().unwrap().state
}

fn check_lock(one: &Database, other: &Database) {
    let died = catch_unwind(AssertUnwindSafe(|| {
        job().run(one, |_| -> Result<()> {
            assert_fails(job().run(other, |_| Ok(())), ErrorKind::Conflict, "already running");
            assert_fails(job().reset(one), ErrorKind::Conflict, "already running");
            assert_eq!(state(other), State::Running);
            job().param("another", "job").run(other, |_| Ok(()))?;
            std::panic::resume_unwind(Box::new(State::Interrupted))
        })
    }));
    assert!(died.unwrap_err().is::<State>());
    support::eventually(|| state(other) == State::Interrupted);
    job().run(other, |_| Ok(())).unwrap();
    assert_eq!(state(one), State::Finished);
}

fn a_second_run_is_refused(db: &TestDb) {
    check_lock(&db.database(), &db.database());
    assert_eq!(lock_files(db).count(), 0);
}

#[test]
fn a_second_run_is_refused_in_memory() {
    let db = Database::open("sqlite::memory:").unwrap();
    check_lock(&db, &db.clone());
}

fn the_lock_works_behind_pgbouncer(db: &TestDb) {
    let open = || Database::open(db.pgbouncer_url()).unwrap();
    check_lock(&open(), &open());
    setup(db, 25);
    copy(&job(), &open(), NEVER).unwrap();
    assert_target(db, 1..=25);
}

fn lock_files(db: &TestDb) -> impl Iterator<Item = std::path::PathBuf> {
    let paths = db.dir().read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "lock"))
}

fn a_run_that_lost_its_lock_cannot_commit(db: &TestDb) {
    let pool = setup(db, 45);
    let overtaken = job().run(&pool, |run| {
        let overtake = |(n,)| {
            if n == 15 {
                match db.engine() {
                    Engine::Sqlite => lock_files(db).try_for_each(std::fs::remove_file)?,
                    _ => drop(db.kill_sessions()),
                }
                // It commits nothing, so only the run's number tells the first run of it.
                assert_fails(copy(&job(), &db.database(), 11), ErrorKind::Io, "planned");
            }
            Ok(Some((n,)))
        };
        numbers(run.step("copy"), &pool).process(overtake).write(target())
    });
    assert_fails(overtaken, ErrorKind::Checkpoint, "another run has taken the job over");
    assert_target(db, 1..=10);
    assert!(job().status(&pool).unwrap().unwrap().error.unwrap().contains("planned"));
}

fn the_lock_outlasts_idleness_and_holds_no_snapshot(db: &TestDb) {
    db.run(format!("ALTER DATABASE {} SET idle_in_transaction_session_timeout = 900", db.name()));
    let pool = db.database();
    let holders = "SELECT count(*) FROM pg_stat_activity JOIN pg_locks USING (pid) \
                   WHERE datname = current_database() AND locktype = 'advisory' \
                   AND backend_xmin IS NULL AND backend_xid IS NULL";
    let seen = job().run(&pool, |_| {
        db.run("SELECT pg_sleep(1.2)");
        Ok(db.int(holders))
    });
    assert_eq!(seen.unwrap(), 1);
}
