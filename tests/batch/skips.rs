//! Bad items.

use std::sync::Mutex;

use rowstream::batch::{Event, Table, sink_fn, statement};
use rowstream::{Error, ErrorKind, Query, params};

use crate::support::TestDb;
use crate::*;

on_each_db!(
    each_bad_item_is_left_out_and_reported_once,
    the_limit_counts_across_restarts,
    values_that_a_column_cannot_hold_are_bad_items,
    other_failures_are_never_skipped,
);
on_postgres!(deferred_constraints_and_triggers_are_narrowed_down);

fn each_bad_item_is_left_out_and_reported_once(db: &TestDb) {
    const FATES: [&str; 5] = ["read", "process", "write", "filtered", "written"];
    let pool = setup(db, 60);
    db.run("CREATE TABLE positive (n BIGINT CHECK (n > 0))");
    for seed in 0..5 {
        let mut random = fastrand::Rng::with_seed(seed);
        let fates: Vec<_> = (0..=60).map(|_| FATES[random.usize(..8).min(4)]).collect();
        let with = |fate| Vec::from_iter((1..=60).filter(|&n| fates[n as usize] == fate));
        let reports = Mutex::new(Vec::new());
        let job = job().param("seed", seed).on_event(|event| {
            if let Event::Skip { stage, item, error, .. } = event {
                let row = error.row().unwrap() as i64;
                assert!(item.contains(&row.to_string()), "{item} {error}");
                reports.lock().unwrap().push((row, stage.to_string()));
            }
        });
        let mut run = |last| {
            job.run(&pool, |run| {
                let mapper = |row: &rowstream::Row<'_>| match row.get::<i64>(0)? {
                    n if n == last => Err(Error::new(ErrorKind::Io, "planned")),
                    n if fates[n as usize] == "read" => row.get::<rowstream::Date>(0).map(|_| n),
                    n => Ok(n),
                };
                let step = run.step("copy").chunk_size(random.usize(1..25)).skip_limit(60);
                step.read(|from| source().resume(from).iter(&pool, mapper))
                    .process(|n| match fates[n as usize] {
                        "process" => Err(Error::other("rejected")),
                        "filtered" => Ok(None),
                        fate => Ok(Some((if fate == "write" { -n } else { n },))),
                    })
                    .write(Table::new("positive", ["n"]))
            })
        };
        assert_fails(run(37), ErrorKind::Io, "planned");
        let counts = run(NEVER).unwrap();

        assert_eq!(db.ints("SELECT n FROM positive ORDER BY n"), with("written"));
        let mut reports = reports.lock().unwrap().clone();
        reports.sort();
        let bad = (1..=60).map(|n| (n, fates[n as usize].to_string()));
        let bad: Vec<_> = bad.filter(|(_, fate)| FATES[..3].contains(&fate.as_str())).collect();
        assert_eq!(reports, bad);
        for stage in &FATES[..3] {
            let sql =
                format!("SELECT input_row FROM rowstream_skips WHERE stage = '{stage}' ORDER BY 1");
            assert_eq!(db.ints(sql), with(stage));
        }
        let expected = [60, with("written").len(), with("filtered").len(), bad.len()];
        assert_eq!(four(counts), expected.map(|count| count as u64));
        job.reset(&pool).unwrap();
        db.run("DELETE FROM positive");
    }
}

fn the_limit_counts_across_restarts(db: &TestDb) {
    let pool = setup(db, 40);
    db.run("CREATE UNIQUE INDEX once ON target (n); INSERT INTO target VALUES (5), (15), (25)");
    let run = |limit| {
        let sink = statement("INSERT INTO target VALUES (?)", |(n,): &(i64,)| params![n]);
        job().run(&pool, |run| numbers(run.step("copy").skip_limit(limit), &pool).write(sink))
    };
    assert_fails(run(0), ErrorKind::Constraint, "row 5: ");
    assert_target(db, [5, 15, 25]);
    for _ in 0..2 {
        assert_fails(run(2), ErrorKind::Constraint, "row 25: step \"copy\": more bad items than");
        assert_target(db, (1..=20).chain([25]));
    }
    assert_eq!(four(run(3).unwrap()), [40, 37, 0, 3]);
    assert_target(db, 1..=40);
}

fn values_that_a_column_cannot_hold_are_bad_items(db: &TestDb) {
    use rowstream::Value::{Float, Int, Null, Text, UInt};
    let pool = setup(db, 6);
    let (id, strict) = db.pick(("INTEGER", " STRICT"), ("INTEGER", ""), ("INTEGER", ""));
    db.run(format!("CREATE TABLE small (n {id} NOT NULL){strict}"));
    let values = [Int(1), Text("one".into()), UInt(u64::MAX), Float(f64::NAN), Null, Int(6)];
    let counts = job().run(&pool, |run| {
        numbers(run.step("copy").skip_limit(9), &pool)
            .process(|(n,)| Ok(Some((values[n as usize - 1].clone(),))))
            .write(Table::new("small", ["n"]))
    });
    assert_eq!(four(counts.unwrap()), [6, 2, 0, 4]);
    assert_eq!(db.ints("SELECT n FROM small ORDER BY n"), [1, 6]);
}

fn other_failures_are_never_skipped(db: &TestDb) {
    let pool = setup(db, 5);
    let outcome = job().run(&pool, |run| {
        let step = |name: &str| run.step(name).skip_limit(100);
        let items = |name| numbers(step(name), &pool);
        assert_fails(items("table").write(Table::new("absent", ["n"])), ErrorKind::Sql, "absent");
        assert_fails(items("column").write(Table::new("target", ["m"])), ErrorKind::Sql, "m");
        let wide = items("width").write(Table::new("target", ["n", "m"]));
        assert_fails(wide, ErrorKind::Usage, "an item has 1 values");
        let unbound = statement("INSERT INTO target VALUES (?)", |_| params![]);
        assert_fails(items("params").write(unbound), ErrorKind::Parameter, "no value");
        let down = sink_fn(|_, _| Err(Error::other("the queue is down")));
        assert_fails(items("sink").write(down), ErrorKind::Other, "queue");
        let misspelt =
            step("mapper").read(|_| source().iter(&pool, |row| Ok((row.get::<i64>("m")?,))));
        assert_fails(misspelt.write(target()), ErrorKind::Column, "no column");
        // A data error that ends the cursor would lose the rows after it.
        let overflow = "SELECT abs(-9223372036854775805 - n) FROM source ORDER BY n";
        read(step("source"), Query::new(overflow), &pool).write(target())
    });
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Sql);
    assert_eq!(db.int("SELECT count(*) FROM rowstream_skips"), 0);
    assert_target(db, []);
}

fn deferred_constraints_and_triggers_are_narrowed_down(db: &TestDb) {
    let pool = setup(db, 20);
    db.run(
        "CREATE TABLE known AS SELECT n FROM source WHERE n <> 4;
         ALTER TABLE known ADD PRIMARY KEY (n);
         ALTER TABLE target ADD FOREIGN KEY (n) REFERENCES known INITIALLY DEFERRED;
         CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''no''; END';
         CREATE TRIGGER refuse BEFORE INSERT ON target FOR EACH ROW WHEN (NEW.n = 17)
         EXECUTE FUNCTION refuse()",
    );
    job().run(&pool, |run| numbers(run.step("copy").skip_limit(2), &pool).write(target())).unwrap();
    assert_target(db, (1..=20).filter(|n| ![4, 17].contains(n)));
}
