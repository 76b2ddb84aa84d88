//! A scan through the provider beside `parallel_arrow`, in one process. It runs on SQLite, and
//! under `tests/servers run` on those servers too.

use std::env;
use std::time::Instant;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::prelude::{SessionConfig, SessionContext};
use futures::TryStreamExt;
use rowstream::export::ArrowOptions;
use rowstream::export::arrow_array::{cast::AsArray as _, types::Int64Type as OwnInt64};
use rowstream::{Database, Engine, Query, execute, execute_batch};
use rowstream_datafusion::Source;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const ROWS: i64 = 3_000_000;
const ROUNDS: usize = 21;
const RANGES: usize = 2;
const ALL: &str = "SELECT * FROM rowstream_bench";

fn fill(db: &Database) -> Result<()> {
    let name =
        if db.engine() == Engine::Mysql { "CONCAT('Employee ', n)" } else { "'Employee ' || n" };
    Ok(execute_batch(db, format!(
        "DROP TABLE IF EXISTS rowstream_bench;
         CREATE TABLE rowstream_bench (id BIGINT PRIMARY KEY, name VARCHAR(40), salary DOUBLE PRECISION, dept INTEGER);
         INSERT INTO rowstream_bench
         WITH RECURSIVE s(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM s WHERE i < 999)
         SELECT n, {name}, n % 977 * 50.5, n % 10
         FROM (SELECT a.i * 1000000 + b.i * 1000 + c.i AS n FROM s a, s b, s c WHERE a.i < {}) numbers ORDER BY n",
        ROWS / 1_000_000
    ).replace("id BIGINT", if db.engine() == Engine::Sqlite { "id INTEGER" } else { "id BIGINT" }))?)
}

fn directly(db: &Database) -> Result<i64> {
    let mut sum = 0;
    for batch in Query::new(ALL).parallel_arrow(db, "id", RANGES, &ArrowOptions::new())? {
        sum += batch?.column(0).as_primitive::<OwnInt64>().values().iter().sum::<i64>();
    }
    Ok(sum)
}

async fn through_the_provider(context: &SessionContext) -> Result<i64> {
    let (mut batches, mut sum) = (context.sql(ALL).await?.execute_stream().await?, 0);
    while let Some(batch) = batches.try_next().await? {
        sum += batch.column(0).as_primitive::<Int64Type>().values().iter().sum::<i64>();
    }
    Ok(sum)
}

fn seconds(scan: impl FnOnce() -> Result<i64>) -> Result<f64> {
    let since = Instant::now();
    assert_eq!(scan()?, ROWS * (ROWS - 1) / 2);
    Ok(since.elapsed().as_secs_f64())
}

fn main() -> Result<()> {
    let (runtime, directory) = (tokio::runtime::Runtime::new()?, tempfile::tempdir()?);
    let file = format!("sqlite:{}?mode=rwc", directory.path().join("bench.db").display());
    let servers =
        ["ROWSTREAM_TEST_POSTGRES", "ROWSTREAM_TEST_MYSQL"].into_iter().flat_map(env::var);
    for url in [file].into_iter().chain(servers) {
        let db = Database::open(url)?;
        fill(&db)?;
        let context =
            SessionContext::new_with_config(SessionConfig::new().with_target_partitions(RANGES));
        let table = Source::new("bench", db.clone()).table("rowstream_bench");
        context.register_table("rowstream_bench", runtime.block_on(table.provider())?)?;
        let ours = || seconds(|| runtime.block_on(through_the_provider(&context)));
        let direct = || seconds(|| directly(&db));
        direct()?;
        let mut ratios = Vec::new();
        for round in 0..ROUNDS {
            ratios.push(if round % 2 == 0 {
                direct()? / ours()?
            } else {
                ours()?.recip() * direct()?
            });
        }
        ratios.sort_by(f64::total_cmp);
        let (engine, least, most) = (db.engine(), ratios[0], ratios[ROUNDS - 1]);
        println!(
            "{engine}: {:.2} of parallel_arrow's speed ({least:.2} to {most:.2})",
            ratios[ROUNDS / 2]
        );
        execute(&db, "DROP TABLE rowstream_bench", ())?;
    }
    Ok(())
}
