//! Bounded memory.

use std::cell::Cell;

use rowstream::batch::{Fanout, Files, Sink, Table, sink_fn};
use rowstream::export::Format;
use rowstream::{Query, asc};

use crate::support::{Engine, MIB, TestDb, in_own_process, peak_rss, with_watchdog};
use crate::*;

on_each_db!(chunks_of_large_items_end_early);

fn chunks_of_large_items_end_early(db: &TestDb) {
    // A chunk of all 20 would exceed MySQL's packet limit too.
    let pool = setup(db, 20);
    db.run(format!("CREATE TABLE large (t {})", db.pick("TEXT", "TEXT", "LONGTEXT")));
    let longest = Cell::new(0);
    let measure = || {
        sink_fn(|_, items: &[&(String,)]| {
            longest.set(longest.get().max(items.len()));
            Ok(())
        })
    };
    let outcome = job().run(&pool, |run| {
        let inflated = |name: &str| {
            read(run.step(name), source(), &pool).process(|_| Ok(Some(("x".repeat(1 << 20),))))
        };
        let table = Table::new("large", ["t"]);
        inflated("table").write(Fanout::all().to(table).to(measure()))?;
        assert_eq!(longest.take(), 4);
        let file = Files::one(db.dir().join("large"), Format::JSON);
        assert!(file.size_of(&("x".repeat(999),)).unwrap() >= 999);
        // This sink cannot tell an item's size, so that of its row counts.
        let large = Query::new("SELECT t FROM large");
        let source = db.database();
        let rows = run.step("rows").read(|_| large.iter(&source, |row| Ok((row.get(0)?,))));
        if db.engine() == Engine::Sqlite {
            db.texts("PRAGMA journal_mode = WAL");
        }
        rows.write(measure())
    });
    assert_eq!((outcome.unwrap().written, longest.get()), (20, 4));
}

#[test]
#[ignore = "needs a server: use tests/run"]
fn heavy_three_million_rows_are_copied_in_64_mib() {
    const ROWS: u64 = 3_000_000;
    let copy = || {
        let (from, to) = (TestDb::new(Engine::Sqlite), TestDb::new(Engine::Postgres));
        from.create_employees(ROWS);
        to.create_employees(0);
        let (source, query) = (from.database(), Query::new("SELECT * FROM employees"));
        let query = query.keyset([asc("id")]);
        let counts = job().run(&to.database(), |run| {
            run.step("copy")
                .chunk_size(usize::MAX)
                .read(|at| query.clone().resume(at).iter(&source, |row| row.to_record()))
                .write(Table::new("employees", ["id", "first_name", "last_name", "salary", "dept"]))
        });
        assert_eq!(four(counts.unwrap()), [ROWS, ROWS, 0, 0]);
        assert!(peak_rss() <= 64 * MIB, "{} MiB", peak_rss() / MIB);
        println!("peak: {} MiB", peak_rss() / MIB);
        let sums = "SELECT count(*), sum(id * dept), sum(length(first_name) + length(last_name)), \
                    CAST(sum(salary * 4) AS BIGINT) FROM employees";
        assert_eq!(to.texts(sums), from.texts(sums));
    };
    with_watchdog(move || in_own_process(copy));
}
