//! Steps, restarts, status and hooks.

use std::cell::Cell;
use std::sync::Mutex;

use rowstream::batch::{Event, Job, State};
use rowstream::import::Csv;
use rowstream::{CancelToken, Columns, Cursor, RowSource, Value, execute};

use crate::support::TestDb;
use crate::*;

on_each_db!(
    a_failed_job_goes_on_and_finished_steps_are_not_repeated,
    jobs_and_steps_differ_by_their_exact_names_and_parameters,
    cancelling_stops_at_the_edge_of_a_chunk,
    one_connection_is_enough,
);
on_sqlite!(
    every_kind_of_cursor_is_resumed,
    a_reader_that_does_not_resume_is_refused,
    inputs_in_sequence_go_on_in_the_right_one,
    a_streamed_read_of_the_written_file_needs_wal,
    misuse_is_named,
);

fn a_failed_job_goes_on_and_finished_steps_are_not_repeated(db: &TestDb) {
    let (pool, calls, every_time) = (setup(db, 45), Cell::new(0), Cell::new(0));
    let count = |cell: &Cell<u32>| {
        cell.set(cell.get() + 1);
        Ok(())
    };
    let run = |last| {
        job().run(&pool, |run| {
            let zero = "INSERT INTO target VALUES (0)";
            run.step("zero").transaction(|tx| execute(tx, zero, ()).map(drop))?;
            run.step("call").call(|| count(&calls))?;
            run.step("always").again().call(|| count(&every_time))?;
            numbers(run.step("copy"), &pool).process(failing_at(last)).write(target())
        })
    };
    assert!(job().status(&pool).unwrap().is_none());

    assert_fails(run(27), ErrorKind::Io, "row 27: step \"copy\": planned");
    assert_target(db, 0..=20);
    let status = job().status(&pool).unwrap().unwrap();
    assert_eq!((status.state, four(status.counts)), (State::Failed, [20, 20, 0, 0]));
    assert!(status.error.unwrap().contains("planned"));
    let steps: Vec<_> = status.steps.iter().map(|s| format!("{} {:?}", s.name, s.state)).collect();
    assert_eq!(steps, ["zero Finished", "call Finished", "always Finished", "copy Failed"]);

    for _ in 0..2 {
        assert_eq!(four(run(NEVER).unwrap()), [45, 45, 0, 0]);
        assert_target(db, 0..=45);
    }
    assert_eq!((calls.get(), every_time.get()), (1, 3));
    let status = job().status(&pool).unwrap().unwrap();
    assert_eq!((status.state, status.error), (State::Finished, None));

    job().reset(&pool).unwrap();
    assert!(job().status(&pool).unwrap().is_none());
    run(NEVER).unwrap();
    assert_target(db, (0..=45).flat_map(|n| [n, n]));
}

fn jobs_and_steps_differ_by_their_exact_names_and_parameters(db: &TestDb) {
    let (pool, calls) = (setup(db, 0), Cell::new(0));
    let run = |job: Job<'_>| {
        let steps = ["a", "A", "á", "'; --😀"];
        let call = || {
            calls.set(calls.get() + 1);
            Ok(())
        };
        job.run(&pool, |run| steps.iter().try_for_each(|name| run.step(*name).call(call))).unwrap();
        calls.take()
    };
    assert_eq!(run(job().param("a", 1).param("b", 2)), 4);
    assert_eq!(run(job().param("b", 2).param("a", 1)), 0);
    assert_eq!(run(job().param("a", "1&b=2")), 4);
    assert_eq!(run(job().param("a", "\0😀")), 4);
    assert_eq!(run(Job::new("../no/such/😀")), 4);
}

fn cancelling_stops_at_the_edge_of_a_chunk(db: &TestDb) {
    let (pool, token, events) = (setup(db, 35), CancelToken::new(), Mutex::new(Vec::new()));
    let noting = || {
        job().on_event(|event| {
            events.lock().unwrap().push(match event {
                Event::Start { run, .. } => format!("run {run}"),
                Event::StepStarted { step, counts, .. } => format!("{step} from {}", counts.read),
                Event::Chunk { counts, .. } => counts.read.to_string(),
                Event::StepFinished { counts, .. } => format!("all {}", counts.read),
                Event::End { error, .. } => format!("{:?}", error.map(|error| error.kind())),
                other => panic!("{other:?}"),
            })
        })
    };
    let cancelled = noting().cancel_on(&token).run(&pool, |run| {
        let cancel = |(n,)| {
            if n == 13 {
                token.cancel();
            }
            Ok(Some((n,)))
        };
        numbers(run.step("copy"), &pool).process(cancel).write(target())
    });
    assert_fails(cancelled, ErrorKind::Cancelled, "run it again");
    assert_target(db, 1..=20);
    assert_eq!(job().status(&pool).unwrap().unwrap().state, State::Cancelled);
    copy(&noting(), &pool, NEVER).unwrap();
    assert_target(db, 1..=35);
    assert_eq!(
        events.lock().unwrap().join(", "),
        "run 1, copy from 0, 10, 20, Some(Cancelled), run 2, copy from 20, 30, 35, all 35, None"
    );
}

fn one_connection_is_enough(db: &TestDb) {
    setup(db, 25);
    let pool = Database::builder(db.url()).max_connections(1).open().unwrap();
    copy(&job(), &pool, NEVER).unwrap();
    assert_target(db, 1..=25);
}

struct UpTo25(Columns, i64);

impl RowSource for UpTo25 {
    fn columns(&self) -> &Columns {
        &self.0
    }

    fn advance(&mut self) -> Result<bool> {
        self.1 += 1;
        Ok(self.1 <= 25)
    }

    fn value(&self, _: usize) -> Result<Value<'_>> {
        Ok(Value::Int(self.1))
    }
}

fn every_kind_of_cursor_is_resumed(db: &TestDb) {
    let (from, to) = (setup(db, 25), Database::open("sqlite::memory:").unwrap());
    execute(&to, "CREATE TABLE target (n)", ()).unwrap();
    let ordered = || Query::new("SELECT n FROM source ORDER BY n");
    let csv: String = (1..=25).fold("n\n".into(), |text, n| format!("{text}{n}\n"));
    let page = |token: Option<&str>| {
        let after: i64 = token.map_or(0, |token| token.parse().unwrap());
        let items = (after + 1..=25).take(7).map(|n| (n,)).collect();
        Ok((items, (after < 18).then(|| (after + 7).to_string())))
    };
    let one = |row: &rowstream::Row<'_>| Ok((row.get::<i64>(0)?,));
    for kind in ["streamed", "offset", "prefetched", "lazy", "csv", "own", "pages"] {
        let run = |last| {
            job().param("kind", kind).run(&to, |run| {
                let step = run.step("copy").chunk_size(10);
                let items = match kind {
                    "streamed" => read(step, ordered(), &from),
                    "offset" => read(step, ordered().offset_paging().page_size(7), &from),
                    "prefetched" => {
                        step.read(|at| Ok(source().resume(at).iter(&from, one)?.prefetch()))
                    }
                    "lazy" => {
                        step.read(|at| Ok(Cursor::lazy(|| source().resume(at).iter(&from, one))))
                    }
                    "csv" => step.read(|at| {
                        Csv::new().resume(at).read(std::io::Cursor::new(csv.clone()), one)
                    }),
                    "own" => step.read(|at| {
                        let mut cursor = Cursor::new(UpTo25(Columns::from_iter(["n"]), 0), one);
                        cursor.by_ref().take(at.rows() as usize).for_each(drop);
                        Ok(cursor)
                    }),
                    _ => step.read(|at| Cursor::from_pages("numbers", Some(at), page)),
                };
                items.process(failing_at(last)).write(target())
            })
        };
        assert_fails(run(15), ErrorKind::Io, "planned");
        run(NEVER).unwrap();
        let taken = Query::new("DELETE FROM target RETURNING n").iter(&to, one).unwrap();
        assert_eq!(Vec::from_iter(taken.map(|n| n.unwrap().0)), Vec::from_iter(1..=25), "{kind}");
    }
}

fn a_reader_that_does_not_resume_is_refused(db: &TestDb) {
    let pool = setup(db, 25);
    copy(&job(), &pool, 15).unwrap_err();
    let deaf = job().run(&pool, |run| {
        run.step("copy").read(|_| source().iter(&pool, |row| row.to_record())).write(target())
    });
    assert_fails(deaf, ErrorKind::Checkpoint, "10 rows are done");
    let other = Query::new("SELECT n FROM source WHERE n > 3");
    let other = job().run(&pool, |run| read(run.step("copy"), other, &pool).write(target()));
    assert_fails(other, ErrorKind::Checkpoint, "another query");
    let function = job().run(&pool, |run| run.step("copy").call(|| Ok(())));
    assert_fails(function, ErrorKind::Checkpoint, "begun as a chunked step");
    assert_target(db, 1..=10);

    db.texts("PRAGMA journal_mode = WAL");
    for sql in [
        "SELECT n FROM source -- ORDER BY n",
        "SELECT n FROM source WHERE n IN (SELECT n FROM source ORDER BY n)",
        "SELECT n, row_number() OVER (ORDER BY n) FROM source",
        "SELECT n FROM source ORDER BY random()",
    ] {
        let unordered = |last| {
            job().param("sql", sql).run(&db.database(), |run| {
                let items = read(run.step("unordered").chunk_size(10), Query::new(sql), &pool);
                let mut count = 0;
                let counted = items.process(move |_| {
                    count += 1;
                    Ok(Some((count,)))
                });
                counted.process(failing_at(last)).write(target())
            })
        };
        assert_fails(unordered(15), ErrorKind::Io, "planned");
        assert_fails(unordered(NEVER), ErrorKind::Checkpoint, "neither keyset() nor ORDER BY");
    }
}

fn inputs_in_sequence_go_on_in_the_right_one(db: &TestDb) {
    let pool = setup(db, 0);
    for (name, rows) in [("a", "1\n2\n3\n"), ("b", ""), ("c", "4\n5\n6\n7\n"), ("d", "8\n")] {
        std::fs::write(db.dir().join(name), format!("n\n{rows}")).unwrap();
    }
    let run = |names: &[&str], last| {
        job().run(&pool, |run| {
            let items = run.step("load").chunk_size(2).read_each(names, |name, from| {
                Csv::new().resume(from).open(db.dir().join(name), |row| Ok((row.get(0)?,)))
            });
            items.process(failing_at(last)).write(target())
        })
    };
    assert_fails(run(&["a", "b", "c"], 7), ErrorKind::Io, "input \"c\": planned");
    assert_target(db, 1..=5);
    assert_fails(run(&["d", "b", "c"], NEVER), ErrorKind::Checkpoint, "other inputs");
    assert_fails(run(&["a"], NEVER), ErrorKind::Checkpoint, "other inputs");
    assert_eq!(run(&["a", "b", "c", "d"], NEVER).unwrap().read, 8);
    assert_target(db, 1..=8);
    job().reset(&pool).unwrap();
    assert_eq!(run(&[], NEVER).unwrap().read, 0);
}

fn a_streamed_read_of_the_written_file_needs_wal(db: &TestDb) {
    setup(db, 25);
    let pool = Database::builder(db.url()).on_connect("PRAGMA busy_timeout = 10").open().unwrap();
    let run = || {
        let streamed = Query::new("SELECT n FROM source ORDER BY n");
        job().run(&pool, |run| {
            read(run.step("copy").chunk_size(10), streamed, &pool).write(target())
        })
    };
    assert_fails(run(), ErrorKind::Conflict, "page with keyset(), or use journal_mode=WAL");
    assert_target(db, []);
    db.texts("PRAGMA journal_mode = WAL");
    run().unwrap();
    assert_target(db, 1..=25);
}

fn misuse_is_named(db: &TestDb) {
    let pool = setup(db, 1);
    let twice = job().run(&pool, |run| (0..2).try_for_each(|_| run.step("a").call(|| Ok(()))));
    assert_fails(twice, ErrorKind::Usage, "two steps of this name");
    let empty =
        job().run(&pool, |run| read(run.step("b").chunk_size(0), source(), &pool).write(target()));
    assert_fails(empty, ErrorKind::Usage, "chunk_size");
    for name in ["", "a ", "a\0", &"x".repeat(101)] {
        assert_fails(Job::new(name).run(&pool, |_| Ok(())), ErrorKind::Usage, "cannot name");
        let step = job().run(&pool, |run| run.step(name).call(|| Ok(())));
        assert_fails(step, ErrorKind::Usage, "cannot name");
    }
}
