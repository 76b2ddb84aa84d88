//! Reading a value allocates only what the caller keeps.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::fmt::Write;

use mysql::prelude::Queryable;
use postgres::fallible_iterator::FallibleIterator;
use rowstream::{Connection, Date, Decimal, Timestamp, Value, query_iter};

use crate::support::{Engine, TestDb};

on_each_db!(
    numbers_text_and_dates_are_read_without_allocating,
    a_mapper_that_borrows_costs_no_allocation_for_a_row,
);

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

struct Counting;

#[allow(unsafe_code, reason = "an allocator cannot be written without it")]
// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn numbers_text_and_dates_are_read_without_allocating(db: &TestDb) {
    #[derive(serde::Deserialize)]
    struct Sale<'a> {
        name: Option<&'a str>,
        id: u32,
        price: Decimal,
        day: Date,
        at: chrono::NaiveDateTime,
        #[serde(default)]
        absent: bool,
    }
    let timestamp = db.pick("TEXT", "timestamp", "DATETIME");
    db.run(format!(
        "CREATE TABLE t (id INT, name TEXT, price DECIMAL(9, 2), day DATE, at {timestamp}, more INT);
         INSERT INTO t VALUES (7, 'pen', 1234.56, '2024-02-29', '2024-02-29 10:00:00', 0)"
    ));
    let mut line = String::with_capacity(100);
    let counts = crate::one(&db.database(), "SELECT * FROM t", (), |row| {
        let start = ALLOCATIONS.get();
        let sale: Sale<'_> = row.deserialize()?;
        assert_eq!((sale.id, sale.name, sale.absent), (row.get("ID")?, row.get("name")?, false));
        assert_eq!((sale.price.as_str(), row.get::<f64>("price")?), ("1234.56", 1234.56));
        assert_eq!(sale.day, row.get::<Timestamp>("at")?.date());
        assert_eq!(sale.at.and_utc().timestamp(), 1_709_200_800);
        for index in 0..5 {
            write!(line, "{},", row.get::<Value<'_>>(index)?).unwrap();
        }
        let lent = ALLOCATIONS.get();
        row.get::<String>("name")?;
        Ok([lent - start, ALLOCATIONS.get() - lent])
    });
    assert_eq!(counts.unwrap(), [0, 1]);
    assert_eq!(line, "7,pen,1234.56,2024-02-29,2024-02-29 10:00:00,");
}

const ROWS: usize = 10_000;
const SCAN: &str = "SELECT id, last_name, salary FROM employees";

/// How often this thread allocates while it takes `ROWS` rows, after a few that fill the buffers.
fn allocations_for(mut rows: impl Iterator) -> usize {
    assert!(rows.nth(99).is_some());
    let start = ALLOCATIONS.get();
    assert_eq!(rows.by_ref().take(ROWS).fold(0, |count, _| count + 1), ROWS);
    ALLOCATIONS.get() - start
}

fn ours(conn: impl Connection) -> usize {
    let rows = query_iter(conn, SCAN, (), |row| {
        let (id, name, salary): (i64, &str, f64) = row.deserialize()?;
        Ok((id, name, salary) == (row.get(0)?, row.get("last_name")?, row.get("SALARY")?))
    });
    allocations_for(rows.unwrap().map(|same| assert!(same.unwrap())))
}

fn a_mapper_that_borrows_costs_no_allocation_for_a_row(db: &TestDb) {
    db.create_employees(ROWS as u64 + 200);
    // The postgres and mysql crates allocate for each row themselves.
    let drivers = match db.engine() {
        Engine::Sqlite => 0,
        Engine::Postgres => {
            let mut client = db.postgres();
            allocations_for(client.query_raw(SCAN, [0; 0]).unwrap().iterator())
        }
        Engine::Mysql => allocations_for(db.mysql().exec_iter(SCAN, ()).unwrap()),
    };
    // A read from the network may take a new buffer.
    let for_reads = db.pick(0, ROWS / 20, ROWS / 20);
    with_each_connection!(db, |conn, kind| {
        let has_driver = kind.contains("mysql::") || kind.contains("postgres::");
        let (counted, allowed) = (ours(conn), if has_driver { drivers } else { 0 } + for_reads);
        assert!(counted <= allowed, "{counted} allocations; the driver alone makes {drivers}");
    });
}
