//! A real process, killed again and again.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::Duration;
use std::{env, fs, thread};

use rowstream::batch::{Event, Fanout, Files, State, Table, sink_fn, statement};
use rowstream::export::Format;
use rowstream::{Database, Error, execute, params};

use crate::support::TestDb;
use crate::*;

on_each_db!(every_row_is_written_once);

const URL: &str = "ROWSTREAM_TEST_VICTIM";
const ROWS: i64 = 1500;
/// A victim stops by itself after this many rows, so that it cannot outrun its killer.
const ROWS_IN_A_LIFE: i64 = 100;

/// Rejects multiples of 97, and drops those of 7. The table refuses those of 101.
fn is_kept(n: &i64) -> bool {
    n % 97 != 0 && n % 7 != 0 && n % 101 != 0
}

fn victim(url: &str, directory: &Path) -> Result<Counts> {
    let (pool, seen) = (Database::open(url)?, AtomicI64::new(0));
    let pace = || {
        if seen.fetch_add(1, Relaxed) >= ROWS_IN_A_LIFE {
            println!("event: stopped");
            thread::sleep(Duration::from_secs(300));
            std::process::abort();
        }
    };
    println!("event: connected");
    let job = job().on_event(|event| {
        if let Event::StepStarted { .. } | Event::Chunk { .. } = event {
            println!("event: progress");
        }
    });
    job.run(&pool, |run| {
        let zero = "INSERT INTO target VALUES (0)";
        run.step("zero").transaction(|tx| execute(tx, zero, ()).map(drop))?;
        let count = sink_fn(|tx, items| {
            let before: usize = run.get(&mut *tx, "kept")?.unwrap_or(0);
            run.set(tx, "kept", before + items.len())
        });
        let rolled = |number| directory.join(format!("{number}.csv"));
        let sink = Fanout::all()
            .to(Files::one(directory.join("all.json"), Format::JSON))
            .to(Files::rolling(33, rolled, Format::EXACT_CSV).columns(["n"]))
            .to(Files::one(directory.join("all.txt"), Format::LINES)
                .header("numbers")
                .footer(|items| format!("{items} in all"))
                .formatted(|(n,): &(i64,)| format!("{n:05}")))
            .to(count)
            .to(Table::new("checked", ["n"]));
        read(run.step("files").chunk_size(20).skip_limit(100), source(), &pool)
            .process_in_parallel(3, |(n,)| {
                pace();
                if n % 97 == 0 {
                    Err(Error::other("rejected"))
                } else {
                    Ok((n % 7 != 0).then_some((n,)))
                }
            })
            .write(sink)?;
        assert_eq!(run.get(&pool, "kept")?, Some((1..=ROWS).filter(is_kept).count()));
        let split = || source().partitions(&pool, "n", 3);
        run.step("partitions").chunk_size(20).partitioned(split, |partition, step| {
            let paced = |item| {
                pace();
                Ok(Some(item))
            };
            let items = read(step, source().partition(partition), &pool).process(paced);
            items.write(statement("INSERT INTO target VALUES (?)", |(n,)| params![n]))
        })
    })
}

/// Starts a victim, kills it at a seeded moment, and says whether it had finished by then.
fn live_and_die(db: &TestDb, random: &mut fastrand::Rng) -> bool {
    let mut child = Command::new(env::current_exe().unwrap())
        .args(["kill::every_row_is_written_once::sqlite", "--exact", "--nocapture"])
        .env(URL, db.url())
        .env("TMPDIR", db.dir())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let events = lines.by_ref().filter(|line| line.contains("event: "));
    events.take(random.usize(1..=6)).take_while(|line| !line.ends_with("stopped")).for_each(drop);
    let longest = 1 << random.u32(8..15);
    thread::sleep(Duration::from_micros(random.u64(..longest)));
    child.kill().unwrap();
    let code = child.wait().unwrap().code();
    assert!(code.is_none_or(|code| code == 0), "the victim failed by itself");
    lines.any(|line| line.contains("finished")) || code.is_some()
}

fn every_row_is_written_once(db: &TestDb) {
    if let Ok(url) = env::var(URL) {
        victim(&url, &env::temp_dir()).unwrap();
        return println!("finished");
    }
    let pool = setup(db, ROWS as u64);
    db.run("CREATE TABLE checked (n BIGINT CHECK (n % 101 <> 0))");
    let (mut random, mut kills) = (fastrand::Rng::with_seed(db.pick(1, 2, 3)), 0);
    while !live_and_die(db, &mut random) {
        kills += 1;
        assert!(kills < 500, "the job makes no headway");
    }
    assert!(kills >= 2 * ROWS / ROWS_IN_A_LIFE - 1, "only {kills} kills");

    let kept: Vec<_> = (1..=ROWS).filter(is_kept).collect();
    assert_target(db, 0..=ROWS);
    assert_eq!(db.ints("SELECT n FROM checked ORDER BY n"), kept);
    let json = fs::read(db.dir().join("all.json")).unwrap();
    let mut unbroken = rowstream::export::Writer::new(Vec::new(), Format::JSON);
    kept.iter().for_each(|n| unbroken.write(&(n,)).unwrap());
    assert!(json == unbroken.finish().unwrap(), "the JSON file differs");
    let lines = String::from_iter(kept.iter().map(|n| format!("{n:05}\n")));
    let text = fs::read_to_string(db.dir().join("all.txt")).unwrap();
    assert!(text == format!("numbers\n{lines}{} in all\n", kept.len()), "the text file differs");
    let csv = |number: usize| db.dir().join(format!("{number}.csv"));
    for (index, numbers) in kept.chunks(33).enumerate() {
        files::assert_csv(csv(index + 1), numbers.to_vec());
    }
    assert!(!csv(kept.len().div_ceil(33) + 1).exists());

    let bad = Vec::from_iter((1..=ROWS).filter(|n| n % 97 == 0 || (n % 101 == 0 && n % 7 != 0)));
    assert_eq!(db.ints("SELECT input_row FROM rowstream_skips ORDER BY 1"), bad);
    let status = job().status(&pool).unwrap().unwrap();
    let (read, written, skipped) = (ROWS as u64, kept.len() as u64, bad.len() as u64);
    assert_eq!(status.state, State::Finished);
    assert_eq!(four(status.steps[1].counts), [read, written, read - written - skipped, skipped]);
    assert_eq!(four(status.steps[2].counts), [read, read, 0, 0]);
    let runs = job().runs(&pool).unwrap();
    assert!(runs.len() > 20 && runs[..20].iter().all(|run| run.state == State::Interrupted));
    assert!(runs.is_sorted_by_key(|run| run.counts.read));
    assert_eq!(runs.last().unwrap().counts, status.counts);
}
