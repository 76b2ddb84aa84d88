//! The examples `threads` and `partition_share`.

#[allow(dead_code, reason = "the tests stand in for its main")]
#[path = "../../examples/partition_share.rs"]
mod partition_share;
#[allow(dead_code, reason = "the tests stand in for its main")]
#[path = "../../examples/threads.rs"]
mod threads;

use std::io::Write;
use std::process::{Child, Command, Stdio};
use std::{env, fs};

use clap::Parser;
use rayon::iter::{ParallelBridge, ParallelIterator};

use super::*;

on_each_db!(threads_share_the_rows, processes_share_the_rows_and_resume);

fn threads_share_the_rows(db: &TestDb) {
    db.run(format!("CREATE TABLE numbers AS {}", db.series(5_000)));
    let (database, expected) =
        (db.database(), (1..=5_000).map(threads::collatz_steps).sum::<u64>());
    for way in [threads::with_rayon, threads::with_a_shared_cursor, threads::with_partitions] {
        assert_eq!(way(&database).unwrap(), expected);
    }
    let rows = query_iter(&database, db.series(5_000), (), int).unwrap();
    assert_eq!(rows.par_bridge().sum::<Result<i64>>().unwrap(), 5_000 * 5_001 / 2);
}

/// In a child of the test below, holds the example's arguments, one on each line.
const ARGUMENTS: &str = "ROWSTREAM_TEST_SHARE";

fn processes_share_the_rows_and_resume(db: &TestDb) {
    if let Ok(arguments) = env::var(ARGUMENTS) {
        return partition_share::run(Parser::parse_from(arguments.lines())).unwrap();
    }
    db.create_employees(7_500);
    // Without statistics PostgreSQL sorts the range, and meets the fault on the first page.
    db.run(db.pick("ANALYZE", "ANALYZE employees", "ANALYZE TABLE employees"));
    db.run("CREATE TABLE fault (id BIGINT PRIMARY KEY); INSERT INTO fault VALUES (4900)");
    // With a subquery in the select list, MySQL would compute all rows for every statement.
    let (fault, numbers) = (failure(db, "fault.id = n"), "SELECT id AS n FROM employees");
    let sql =
        format!("SELECT n, {fault} AS zero FROM ({numbers}) e LEFT JOIN fault ON fault.id = n");
    let dir = db.dir().join("shares");
    let start = |step: &str, index: (&str, usize)| {
        let arguments = ["partition_share", db.url(), &sql, "n", dir.to_str().unwrap(), step];
        Command::new(env::current_exe().unwrap())
            .args([thread::current().name().unwrap(), "--exact", "--include-ignored"])
            .env(ARGUMENTS, arguments.join("\n"))
            .env_remove("JOB_COMPLETION_INDEX")
            .env(index.0, index.1.to_string())
            .stdout(Stdio::null())
            .spawn()
            .unwrap()
    };
    let succeeds = |mut child: Child| child.wait().unwrap().success();
    let read_all = |variable| [0, 1, 2].map(|index| start("read", (variable, index))).map(succeeds);
    assert!(succeeds(start("plan\n3", ("JOB_COMPLETION_INDEX", 0))));
    assert_eq!(read_all("JOB_COMPLETION_INDEX"), [true, false, true]);

    // Row 2,600 is behind the checkpoint, so a run that started over would lack it.
    db.run("DELETE FROM fault; DELETE FROM employees WHERE id = 2600");
    let file = |index: usize| dir.join(format!("{index}.jsonl"));
    fs::File::options().append(true).open(file(1)).unwrap().write_all(b"{\"n\": 45").unwrap();
    assert_eq!(read_all("SLURM_ARRAY_TASK_ID"), [true; 3]);
    let lines: String = (0..3).map(|index| fs::read_to_string(file(index)).unwrap()).collect();
    let expected: String = (1..=7_500).map(|n| format!("{{\"n\":{n},\"zero\":0}}\n")).collect();
    assert!(lines == expected, "the files have {} lines", lines.lines().count());
}
