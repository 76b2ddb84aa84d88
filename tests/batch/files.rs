//! Files, and several sinks at once.

use std::fs;
use std::path::Path;

use rowstream::batch::{Fanout, Files, Sink};
use rowstream::export::{Format, Writer};
use rowstream::{Database, ErrorKind, Result};

use crate::support::TestDb;
use crate::*;

on_sqlite!(
    restarted_files_equal_those_of_a_plain_writer,
    a_file_that_was_changed_is_refused,
    rolling_files_need_a_name_each,
);
on_each_db!(an_item_that_one_sink_refuses_is_in_none, routed_items_reach_their_sinks);

fn export(pool: &Database, name: &str, sink: impl Sink<(i64,)>, last: i64) -> Result<Counts> {
    job().run(pool, |run| numbers(run.step(name), pool).process(failing_at(last)).write(sink))
}

fn csv<'a>(path: &Path) -> Files<'a> {
    Files::one(path, Format::EXACT_CSV).columns(["n"])
}

#[track_caller]
pub fn assert_csv(path: impl AsRef<Path>, numbers: impl IntoIterator<Item = i64>) {
    let expected = numbers.into_iter().fold("n\n".to_string(), |text, n| text + &format!("{n}\n"));
    assert_eq!(fs::read_to_string(path).unwrap(), expected);
}

fn restarted_files_equal_those_of_a_plain_writer(db: &TestDb) {
    let pool = setup(db, 36);
    for name in ["csv", "spreadsheet", "json", "jsonl", "xml"] {
        let format: Format = name.parse().unwrap();
        let path = |number: u64| db.dir().join(format!("{number}.{name}"));
        // What an earlier job left under these names must go.
        (0..=5).for_each(|number| fs::write(path(number), "x".repeat(5000)).unwrap());
        let sink =
            || Fanout::all().to(Files::one(path(0), format)).to(Files::rolling(12, path, format));
        for last in [5, 15, 35] {
            assert_fails(export(&pool, name, sink(), last), ErrorKind::Io, "planned");
            let mut torn = fs::read(path(0)).unwrap();
            torn.extend(b"half a ro");
            fs::write(path(0), torn).unwrap();
        }
        export(&pool, name, sink(), NEVER).unwrap();
        for (number, items) in [(0, 1..=36), (1, 1..=12), (2, 13..=24), (3, 25..=36)] {
            let mut writer = Writer::new(Vec::new(), format);
            items.for_each(|n| writer.write(&(n,)).unwrap());
            assert_eq!(
                fs::read(path(number)).unwrap(),
                writer.finish().unwrap(),
                "{number}.{name}"
            );
        }
        assert!(!path(4).exists() && !path(5).exists());
    }
    db.run("DELETE FROM source");
    export(&pool, "empty", csv(&db.dir().join("empty")), NEVER).unwrap();
    assert_csv(db.dir().join("empty"), []);
}

fn a_file_that_was_changed_is_refused(db: &TestDb) {
    let (pool, path) = (setup(db, 25), db.dir().join("out.csv"));
    export(&pool, "a", csv(&path), 15).unwrap_err();
    let refused =
        |sink, why| assert_fails(export(&pool, "a", sink, NEVER), ErrorKind::Checkpoint, why);
    refused(Files::one(&path, Format::JSON), "not begun as json");
    let left = fs::read(&path).unwrap();
    for other in ["n\n1\n", &"someone else's file\n".repeat(9)] {
        fs::write(&path, other).unwrap();
        refused(csv(&path), "not as the last run left it");
        assert_eq!(fs::read_to_string(&path).unwrap(), other);
    }
    fs::remove_file(&path).unwrap();
    refused(csv(&path), "is gone");
    fs::write(&path, left).unwrap();
    export(&pool, "a", csv(&path), NEVER).unwrap();
    assert_csv(&path, 1..=25);
}

fn rolling_files_need_a_name_each(db: &TestDb) {
    let (pool, path) = (setup(db, 25), db.dir().join("out.csv"));
    let same = Files::rolling(5, |_| &path, Format::EXACT_CSV);
    assert_fails(export(&pool, "same", same, NEVER), ErrorKind::Usage, "put the number in it");
    let cycle = Files::rolling(5, |n| db.dir().join((n % 3).to_string()), Format::EXACT_CSV);
    assert_fails(export(&pool, "cycle", cycle, NEVER), ErrorKind::Usage, "put the number in it");
    let none = Files::rolling(0, |_| &path, Format::EXACT_CSV);
    assert_fails(export(&pool, "none", none, NEVER), ErrorKind::Usage, "at least 1");
    let twice = Fanout::all().to(csv(&path)).to(csv(&path));
    assert_fails(export(&pool, "twice", twice, NEVER), ErrorKind::Io, "is writing this file");
}

fn an_item_that_one_sink_refuses_is_in_none(db: &TestDb) {
    let pool = setup(db, 20);
    db.run("DROP TABLE target; CREATE TABLE target (n BIGINT CHECK (n NOT IN (4, 9, 10, 20)))");
    let path = |number: u64| db.dir().join(format!("{number}.csv"));
    let sink =
        Fanout::all().to(Files::rolling(8, path, Format::EXACT_CSV).columns(["n"])).to(target());
    job().run(&pool, |run| numbers(run.step("copy").skip_limit(4), &pool).write(sink)).unwrap();
    assert_target(db, (1..=19).filter(|n| ![4, 9, 10].contains(n)));
    assert_csv(path(1), [1, 2, 3, 5, 6, 7, 8, 11]);
    assert_csv(path(2), 12..=19);
    assert!(!path(3).exists());
}

fn routed_items_reach_their_sinks(db: &TestDb) {
    let (pool, path) = (setup(db, 25), db.dir().join("odd.csv"));
    let by_parity = || Fanout::route(|(n,): &(i64,)| *n as usize % 2).to(target());
    assert_fails(export(&pool, "a", by_parity(), NEVER), ErrorKind::Usage, "sink 1 of 1");
    export(&pool, "a", by_parity().to(csv(&path)), 15).unwrap_err();
    assert_fails(export(&pool, "a", by_parity(), NEVER), ErrorKind::Checkpoint, "number of sinks");
    export(&pool, "a", by_parity().to(csv(&path)), NEVER).unwrap();
    assert_target(db, (2..=24).step_by(2));
    assert_csv(&path, (1..=25).step_by(2));
}
