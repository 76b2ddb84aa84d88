//! What threads and batches gain in a job: `cargo bench --features batch --bench batch`. Under
//! `tests/servers run`, the statements are measured on its servers too.

use std::time::{Duration, Instant};
use std::{env, thread};

use rowstream::batch::{Items, Job, Sink, Table, sink_fn, statement};
use rowstream::{Cursor, Database, Result, execute, execute_batch, params, query_one};

const ROUNDS: usize = 5;
const INSERT: &str = "INSERT INTO rowstream_bench VALUES (?)";

/// Runs a job over the numbers up to `count`, checks their sum in the table, and gives its seconds.
fn seconds(
    db: &Database,
    count: i64,
    process: impl Fn(Items<'_, (i64,)>) -> Items<'_, (i64,)>,
    sink: impl Sink<(i64,)>,
) -> Result<f64> {
    execute_batch(
        db,
        "DROP TABLE IF EXISTS rowstream_bench; CREATE TABLE rowstream_bench (n BIGINT)",
    )?;
    let numbers = move |_: Option<&str>| Ok(((1..=count).map(|n| (n,)).collect(), None));
    let since = Instant::now();
    Job::new("benchmark").run(db, |run| {
        let step = run.step("write").again();
        process(step.read(move |from| Cursor::from_pages("numbers", Some(from), numbers)))
            .write(sink)
    })?;
    let elapsed = since.elapsed().as_secs_f64();
    let sum: i64 = query_one(db, "SELECT sum(n) FROM rowstream_bench", (), |row| row.get(0))?;
    assert_eq!(sum, count * (count + 1) / 2);
    Ok(elapsed)
}

/// Prints the median of the rounds' ratios.
fn report(what: &str, mut ratio: impl FnMut() -> Result<f64>) -> Result<()> {
    let mut ratios = (0..ROUNDS).map(|_| ratio()).collect::<Result<Vec<_>>>()?;
    ratios.sort_by(f64::total_cmp);
    println!("{what}: {:.2} times as fast", ratios[ROUNDS / 2]);
    Ok(())
}

fn wait(item: (i64,)) -> Result<Option<(i64,)>> {
    thread::sleep(Duration::from_millis(1));
    Ok(Some(item))
}

fn main() -> Result<()> {
    let directory = tempfile::tempdir()?;
    let file = format!("sqlite:{}?mode=rwc", directory.path().join("bench.db").display());
    let (db, table) = (Database::open(file)?, || Table::new("rowstream_bench", ["n"]));
    report("a processor that waits 1 ms, on eight threads", || {
        let one = seconds(&db, 4000, |items| items.process(wait), table())?;
        Ok(one / seconds(&db, 4000, |items| items.process_in_parallel(8, wait), table())?)
    })?;
    for url in ["ROWSTREAM_TEST_POSTGRES", "ROWSTREAM_TEST_MYSQL"].into_iter().flat_map(env::var) {
        let db = Database::open(url)?;
        report(
            &format!("the statement sink against one execute an item, {}", db.engine()),
            || {
                let one_by_one = sink_fn(|tx, items: &[&(i64,)]| {
                    items.iter().try_for_each(|&&item| execute(&mut *tx, INSERT, item).map(drop))
                });
                let batched = statement(INSERT, |(n,): &(i64,)| params![n]);
                Ok(seconds(&db, 20_000, |it| it, one_by_one)?
                    / seconds(&db, 20_000, |it| it, batched)?)
            },
        )?;
    }
    Ok(())
}
