//! The `rowstream` command, run as a user would.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::{Value as Json, json};

use crate::*;

on_each_db!(a_copy_that_is_killed_again_and_again_ends_whole);
on_sqlite!(results_have_their_exit_statuses, urls_come_from_the_environment);
on_postgres!(ctrl_c_stops_at_the_edge_of_a_chunk, no_password_is_shown_or_stored);

pub fn rowstream(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rowstream"));
    command.args(arguments).env_remove("ROWSTREAM_SOURCE").env_remove("ROWSTREAM_TARGET");
    command
}

/// Gives the standard output and the standard error.
#[track_caller]
pub fn run(command: &mut Command, status: i32) -> (String, String) {
    let output = command.output().unwrap();
    let [out, log] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(status), "{out}{log}");
    (out, log)
}

fn results_have_their_exit_statuses(from: &TestDb) {
    from.create_employees(1200);
    from.run("CREATE VIEW \"v\x1b\n\" AS SELECT 1");
    let path = from.dir().join("new.db");
    let url = &format!("sqlite:{}", path.display());
    let (out, _) = run(&mut rowstream(&["copy", from.url(), url, "--dry-run"]), 0);
    assert!(out.starts_with("CREATE TABLE `employees`") && !path.exists(), "{out}");
    run(&mut rowstream(&["verify", from.url(), url]), 2);

    let (out, log) = run(&mut rowstream(&["copy", from.url(), url]), 0);
    assert!(
        out.contains("employees  1,200") && out.contains("the view") && !out.contains('\x1b'),
        "{out}"
    );
    assert_eq!(log, "employees: 1,200 rows read\n");
    assert!(run(&mut rowstream(&["copy", from.url(), url]), 0).0.contains("is done"));
    run(&mut rowstream(&["verify", from.url(), url]), 0);
    let (_, log) = run(&mut rowstream(&["copy", from.url(), url, "employees"]), 2);
    assert!(log.contains("say with --mode"), "{log}");

    from.run("UPDATE employees SET dept = -1 WHERE id = 5");
    let found: Json =
        serde_json::from_str(&run(&mut rowstream(&["verify", from.url(), url, "--json"]), 1).0)
            .unwrap();
    let values = json!([{ "column": "dept", "source": "-1", "target": "5" }]);
    assert_eq!(
        found["tables"][0]["differences"],
        json!([{ "kind": "changed_row", "key": "id = 5", "values": values }])
    );
    let merge =
        ["copy", from.url(), url, "employees", "--mode=merge", "--where", "dept < 0", "--json"];
    let report: Json = serde_json::from_str(&run(&mut rowstream(&merge), 0).0).unwrap();
    assert_eq!(report["tables"][0]["written"], 1);
    run(&mut rowstream(&["verify", from.url(), url]), 0);
    assert!(run(&mut rowstream(&["copy", "--help"]), 0).0.contains("Examples:"));
}

fn urls_come_from_the_environment(to: &TestDb) {
    let from = source(
        "CREATE TABLE a (n INT); CREATE TABLE b (n INT); CREATE TABLE c (n INT); CREATE TABLE d (n INT)",
    );
    let (source, target) = (("ROWSTREAM_SOURCE", from.url()), ("ROWSTREAM_TARGET", to.url()));
    run(rowstream(&["copy", "a"]).envs([source, target]), 0);
    run(rowstream(&["copy", to.url(), "b"]).envs([source]), 0);
    run(rowstream(&["copy", from.url(), "c"]).envs([target]), 0);
    run(rowstream(&["copy", to.url()]).envs([source, target]), 2);
    assert!(run(&mut rowstream(&["copy", from.url()]), 2).1.contains("ROWSTREAM_TARGET"));
    assert_eq!(tables(to), ["a", "b", "c", "rowstream_jobs", "rowstream_skips"]);
}

fn a_copy_that_is_killed_again_and_again_ends_whole(to: &TestDb) {
    let from = source("CREATE TABLE depts (id INTEGER PRIMARY KEY); CREATE TABLE log (n INT)");
    from.create_employees(110_000);
    from.run(
        "INSERT INTO depts SELECT DISTINCT dept FROM employees; INSERT INTO log SELECT dept FROM employees LIMIT 3000;
         ALTER TABLE depts ADD boss INTEGER REFERENCES employees; UPDATE depts SET boss = id + 1;
         CREATE INDEX by_dept ON employees (dept)",
    );
    let mut random = fastrand::Rng::with_seed(17);
    for mode in [&[][..], &["--mode", "replace"]] {
        let mut command =
            rowstream(&["copy", from.url(), to.url(), "--chunk-size", "2000", "--quiet"]);
        command.args(mode).stdout(Stdio::null());
        // The runs get longer, so that one ends also on a slow machine.
        let kills = (1..).take_while(|round| {
            let mut child = command.spawn().unwrap();
            std::thread::sleep(Duration::from_millis(random.u64(..40 * round * round)));
            child.kill().unwrap();
            !child.wait().unwrap().success()
        });
        assert!(kills.count() > 1);
        for sql in [
            "SELECT count(*), sum(id), sum(dept) FROM employees",
            "SELECT count(*), sum(n) FROM log",
            "SELECT sum(boss) FROM depts",
        ] {
            assert_eq!(rows(to, sql), rows(&from, sql));
        }
        assert!(to.try_texts("UPDATE depts SET boss = 0").is_err());
        assert_eq!(tables(to).len(), 5);
    }
}

fn ctrl_c_stops_at_the_edge_of_a_chunk(to: &TestDb) {
    let from = source("");
    from.create_employees(50_000);
    let mut child = rowstream(&["copy", from.url(), to.url(), "--chunk-size", "7"])
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    support::eventually(|| {
        to.try_texts("SELECT 1 FROM employees LIMIT 1").is_ok_and(|rows| !rows.is_empty())
    });
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -INT {}", child.id())])
            .status()
            .unwrap()
            .success()
    );
    let last = BufReader::new(child.stderr.take().unwrap()).lines().last().unwrap().unwrap();
    assert_eq!((child.wait().unwrap().code(), last.contains("again to go on")), (Some(130), true));
    assert_eq!(to.int("SELECT count(*) % 7 FROM employees"), 0);
    assert!(run(&mut rowstream(&["copy", from.url(), to.url()]), 0).1.contains("going on after"));
    assert_eq!(to.int("SELECT count(*) FROM employees"), 50_000);
}

fn no_password_is_shown_or_stored(from: &TestDb) {
    from.create_employees(1);
    let (to, (login, place)) = (source(""), from.url().rsplit_once('@').unwrap());
    let password = login.rsplit(':').next().unwrap();
    run(&mut rowstream(&["copy", from.url(), to.url()]), 0);
    let stored = rows(&to, "SELECT DISTINCT parameters FROM rowstream_jobs");
    assert!(
        stored.contains(from.name()) && !stored.contains(password) && !stored.contains('@'),
        "{stored}"
    );
    let wrong = &format!("{login}secret@{place}");
    for arguments in [
        &["copy", wrong, to.url()][..],
        &["copy", from.url(), to.url(), wrong],
        &["verify", "--json", wrong],
    ] {
        let (out, log) = run(&mut rowstream(arguments), 2);
        assert!(!(out + &log).contains("secret"), "{log}");
    }
}
