//! Three ways to spread the work on a query's rows over threads.

use std::sync::Mutex;
use std::thread;

use rayon::iter::{ParallelBridge, ParallelIterator};
use rowstream::{Cursor, Database, Query, Result, execute, query_iter};

const SQL: &str = "SELECT n FROM numbers";

fn numbers(db: &Database) -> Result<Cursor<u64>> {
    query_iter(db, SQL, (), |row| row.get("n"))
}

/// Stands for work that costs more than reading its row.
pub fn collatz_steps(mut n: u64) -> u64 {
    let mut steps = 0;
    while n > 1 {
        n = if n.is_multiple_of(2) { n / 2 } else { 3 * n + 1 };
        steps += 1;
    }
    steps
}

/// An owned cursor is `Send`, which is all that rayon asks. Chunks make its lock a rare stop.
pub fn with_rayon(db: &Database) -> Result<u64> {
    let chunks = numbers(db)?.chunks(1024).par_bridge();
    chunks.map(|chunk| Ok(chunk?.into_iter().map(collatz_steps).sum::<u64>())).sum()
}

/// Workers take turns at one cursor, and each row goes to one of them.
pub fn with_a_shared_cursor(db: &Database) -> Result<u64> {
    let cursor = Mutex::new(numbers(db)?);
    // In a function of its own, the lock is released before the work begins.
    let next = || cursor.lock().expect("no worker panics").next();
    let work = || std::iter::from_fn(next).map(|n| n.map(collatz_steps)).sum::<Result<u64>>();
    thread::scope(|scope| {
        let workers: Vec<_> = (0..4).map(|_| scope.spawn(work)).collect();
        workers.into_iter().map(|worker| worker.join().expect("no worker panics")).sum()
    })
}

/// Where reading is the slow part, each thread needs a connection and a range of its own.
pub fn with_partitions(db: &Database) -> Result<u64> {
    Query::new(SQL).parallel(db, "n", 4, |row| row.get("n").map(collatz_steps))?.sum()
}

fn main() -> Result<()> {
    let db = Database::open("sqlite::memory:")?;
    execute(&db, "CREATE TABLE numbers (n INTEGER PRIMARY KEY)", ())?;
    execute(
        &db,
        "WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s LIMIT 200000)
         INSERT INTO numbers SELECT n FROM s",
        (),
    )?;
    println!("rayon:         {} steps", with_rayon(&db)?);
    println!("shared cursor: {} steps", with_a_shared_cursor(&db)?);
    println!("partitions:    {} steps", with_partitions(&db)?);
    Ok(())
}
