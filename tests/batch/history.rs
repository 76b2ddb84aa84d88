//! Values of steps, the history of runs, and the command that shows jobs.

use std::process::Command;

use rowstream::batch::{Stage, State};
use serde_json::{Value as Json, json};

use crate::support::{assert_program_fails, output_of};
use crate::*;

on_each_db!(a_value_commits_with_its_step, jobs_runs_and_skips_are_listed);
on_sqlite!(old_runs_are_removed);

fn a_value_commits_with_its_step(db: &TestDb) {
    let pool = db.database();
    let attempt = |value: &str, fails: bool| {
        job().run(&pool, |run| {
            // A step and a value can have one name.
            run.step("day").transaction(|tx| {
                run.set(tx, "day", "overwritten")?;
                run.set(tx, "day", value)?;
                run.set(tx, "day", value)?;
                if fails { Err(Error::other("planned")) } else { Ok(()) }
            })?;
            run.step("later").again().call(|| Ok(()))?;
            assert_fails(run.get::<i64>(&pool, "day"), ErrorKind::Usage, "the value \"day\"");
            run.get::<String>(&pool, "day")
        })
    };
    let stored = || job().run(&pool, |run| run.get::<String>(&pool, "day")).unwrap();
    attempt("lost", true).unwrap_err();
    assert_eq!(stored(), None);
    assert_eq!(attempt("it's Mañana", false).unwrap().unwrap(), "it's Mañana");
    assert_eq!(attempt("not run", false).unwrap().unwrap(), "it's Mañana");
    assert_eq!(job().status(&pool).unwrap().unwrap().steps.len(), 2);
    job().reset(&pool).unwrap();
    assert_eq!(stored(), None);
}

fn jobs_runs_and_skips_are_listed(db: &TestDb) {
    let pool = setup(db, 25);
    let jobs = |more: &[&str]| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_rowstream"));
        command.args(["jobs", db.url()]).args(more);
        command
    };
    let text = |more| String::from_utf8(output_of(&mut jobs(more))).unwrap();
    assert!(Job::list(&pool).unwrap().is_empty() && job().runs(&pool).unwrap().is_empty());
    assert_eq!(job().skips(&pool).unwrap().count(), 0);
    assert_eq!(text(&[]), "The database holds no jobs.\n");

    let nightly = Job::new("nightly").param("a&b", "x=é%20\x1b");
    let attempt = |last| {
        nightly.run(&pool, |run| {
            let items = numbers(run.step("copy").skip_limit(2), &pool).process(failing_at(last));
            let items = items.process(|(n,)| match n {
                24 if last == 0 => panic!("planned"),
                3 | 13 => Err(Error::other("unlucky")),
                _ => Ok(Some((n,))),
            });
            items.write(target())
        })
    };
    let runs = |job: &Job<'_>| {
        Vec::from_iter(job.runs(&pool).unwrap().iter().map(|run| {
            assert!(run.ended.is_none_or(|ended| ended >= run.started));
            (run.number, run.state, run.counts.read, run.ended.is_some(), run.error.is_some())
        }))
    };
    let expected = [
        (1, State::Failed, 10, true, true),
        (2, State::Interrupted, 20, false, false),
        (3, State::Finished, 25, true, false),
    ];
    attempt(15).unwrap_err();
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| attempt(0))).unwrap_err();
    // The server frees the lock a moment after its connection has closed.
    support::eventually(|| runs(&nightly) == expected[..2]);
    attempt(NEVER).unwrap();
    let own = job().run(&pool, |_| Ok(runs(&job()))).unwrap();
    assert_eq!(own, [(1, State::Running, 0, false, false)]);

    let listed = Job::list(&pool).unwrap();
    assert_eq!(Vec::from_iter(listed.iter().map(Job::name)), ["nightly", "test"]);
    assert!(listed[0].params().eq(nightly.params()));
    assert_eq!(runs(&listed[0]), expected);
    let skips = listed[0].skips(&pool).unwrap().map(|skip| skip.unwrap());
    let skips = Vec::from_iter(skips.map(|skip| (skip.step, skip.row, skip.stage)));
    assert_eq!(skips, [3, 13].map(|row| ("copy".into(), row, Stage::Process)));

    assert!(
        text(&[]).contains("nightly a&b=x=é%20\\u{1b}  finished    25       23"),
        "{}",
        text(&[])
    );
    let details = text(&["nightly", "--skips", "1"]);
    for part in ["2    interrupted    20", "run 1: row 15", "copy: row 3: unlucky", "and 1 more"] {
        assert!(details.contains(part), "{details}");
    }
    let shown: Json = serde_json::from_str(&text(&["--json"])).unwrap();
    assert_eq!(shown["jobs"][0]["parameters"], json!({ "a&b": "x=é%20\x1b" }));
    assert_eq!(shown["jobs"][0]["runs"][1]["state"], "interrupted");
    assert_eq!(shown["jobs"][0]["skips"][1]["row"], 13);
    assert_program_fails(&mut jobs(&["weekly"]), "no job has that name");

    nightly.reset(&pool).unwrap();
    assert_eq!((nightly.status(&pool).unwrap(), runs(&nightly)), (None, expected.into()));
    assert!(text(&["nightly"]).contains(": reset\n"));
}

fn old_runs_are_removed(db: &TestDb) {
    let pool = db.database();
    let run = || job().run(&pool, |_| Ok(())).unwrap();
    (0..3).for_each(|_| run());
    db.run("UPDATE rowstream_jobs SET part = 1000 WHERE part = 3");
    run();
    let numbers = job().runs(&pool).unwrap().into_iter().map(|run| run.number);
    assert_eq!(Vec::from_iter(numbers), [2, 1000, 1001]);
}
