//! Many threads on a small pool.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use futures_util::StreamExt;
use rowstream::{CancelToken, ErrorKind, asc};

use super::*;
use crate::support::{in_own_process, open_descriptors, thread_count};

on_each_db_on_linux!(heavy_64_threads_on_a_pool_of_8_leave_nothing_open);

const ROWS: u64 = 1_500;
const READERS: usize = 5;
const ENDINGS: usize = 4;

type Checksums = Box<dyn Iterator<Item = Result<u64>>>;

fn open(reader: usize, query: Query, database: &Database) -> Result<Checksums> {
    Ok(match reader {
        0 => Box::new(query.iter(database, checksum)?),
        1 => Box::new(query.iter(database, checksum)?.prefetch()),
        2 => Box::new(query.keyset([asc("id")]).page_size(400).iter(database, checksum)?),
        3 => Box::new(query.parallel(database, "id", 3, checksum)?),
        _ => {
            let (runtime, mut stream) = (runtime(), query.stream(database, checksum));
            Box::new(std::iter::from_fn(move || runtime.block_on(stream.next())))
        }
    })
}

fn heavy_64_threads_on_a_pool_of_8_leave_nothing_open(db: &TestDb) {
    in_own_process(|| {
        let expected = db.create_employees(ROWS);
        // Tokio keeps a pair of sockets from its first runtime on.
        drop(runtime());
        let before = (thread_count(), open_descriptors());
        let builder = Database::builder(db.url()).max_connections(8);
        let database = builder.max_wait(Duration::from_secs(200)).open().unwrap();
        let stalls = Query::new(format!("SELECT * FROM employees WHERE {}", stall(db, "id = 900")));

        let run = |reader, ending, random: &mut fastrand::Rng| {
            let sum = |query| open(reader, query, &database)?.sum::<Result<u64>>();
            let wait = Duration::from_millis(random.u64(1..400));
            match ending {
                0 => assert_eq!(sum(employees()).unwrap(), expected),
                1 => {
                    let rows = random.usize(..ROWS as usize);
                    let cursor = open(reader, employees(), &database).unwrap();
                    assert_eq!(all(cursor.take(rows)).len(), rows);
                }
                2 => {
                    let error = sum(stalls.clone().timeout(wait)).unwrap_err();
                    assert_eq!(error.kind(), ErrorKind::Timeout, "{error}");
                }
                _ => thread::scope(|scope| {
                    let token = CancelToken::new();
                    let query = stalls.clone().cancel_on(&token);
                    scope.spawn(move || {
                        thread::sleep(wait);
                        token.cancel();
                    });
                    let error = sum(query).unwrap_err();
                    assert_eq!(error.kind(), ErrorKind::Cancelled, "{error}");
                }),
            }
        };
        let (start, turns) = (Instant::now(), AtomicU32::new(0));
        thread::scope(|scope| {
            for seed in 0..64 {
                let (run, turns) = (&run, &turns);
                scope.spawn(move || {
                    let mut random = fastrand::Rng::with_seed(seed);
                    while start.elapsed().as_secs() < 3 || turns.load(Relaxed) < 200 {
                        let turn = turns.fetch_add(1, Relaxed) as usize;
                        run(turn % READERS, turn % ENDINGS, &mut random);
                    }
                });
            }
        });

        assert_all_free(db, &database);
        // It needs a lock that any reader left behind would hold.
        db.run("DROP TABLE employees");
        eventually(|| db.engine() == Engine::Sqlite || db.sessions() <= 8);
        drop(database);
        eventually(|| db.engine() == Engine::Sqlite || db.sessions() == 0);
        eventually(|| (thread_count(), open_descriptors()) == before);
    });
}
