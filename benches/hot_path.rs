//! What rowstream itself costs for each row and each query: `cargo bench [FILTER]`.
//! `benches/run` compares it with other libraries.

use std::hint::black_box;
use std::time::Instant;

use rowstream::{Columns, Cursor, Database, Result, Row, RowSource, Value, execute, query_iter};

const ROWS: i64 = 100_000;
const ROUNDS: usize = 15;

#[derive(serde::Deserialize)]
#[allow(dead_code, reason = "only built")]
struct Employee {
    id: i64,
    name: String,
    salary: f64,
}

/// Rows that cost nothing to make, which leaves the cursor's own work.
struct Constant {
    columns: Columns,
    left: i64,
}

impl RowSource for Constant {
    fn columns(&self) -> &Columns {
        &self.columns
    }

    fn advance(&mut self) -> Result<bool> {
        self.left -= 1;
        Ok(self.left >= 0)
    }

    fn value(&self, column: usize) -> Result<Value<'_>> {
        Ok(match column {
            0 => Value::Int(self.left),
            1 => Value::Text("Lovelace".into()),
            _ => Value::Float(1815.5),
        })
    }
}

fn consume<T>(mut rows: impl Iterator<Item = Result<T>>) -> Result<()> {
    rows.try_for_each(|row| row.map(|row| drop(black_box(row))))
}

/// Prints the time for each of the `ROWS` things that `work` does.
fn case(name: &str, mut work: impl FnMut() -> Result<()>) -> Result<()> {
    let filter = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    if filter.is_some_and(|filter| !name.contains(&filter)) {
        return Ok(());
    }
    let mut nanos = [0.0; ROUNDS];
    for each in &mut nanos {
        let start = Instant::now();
        work()?;
        *each = start.elapsed().as_secs_f64() * 1e9 / ROWS as f64;
    }
    nanos.sort_by(f64::total_cmp);
    println!("{name:<32} median {:>7.1} ns, best {:>7.1} ns", nanos[ROUNDS / 2], nanos[0]);
    Ok(())
}

fn scans<T>(db: &Database, name: &str, mapper: impl Fn(&Row<'_>) -> Result<T>) -> Result<()> {
    case(&format!("no database, {name}"), || {
        let columns = Columns::from_iter(["id", "name", "salary"]);
        consume(Cursor::new(black_box(Constant { columns, left: ROWS }), &mapper))
    })?;
    case(&format!("sqlite, {name}"), || {
        consume(query_iter(db, "SELECT * FROM staff", (), &mapper)?)
    })
}

fn by_index(row: &Row<'_>) -> Result<Employee> {
    Ok(Employee { id: row.get(0)?, name: row.get(1)?, salary: row.get(2)? })
}

fn main() -> Result<()> {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    let db = &Database::open("sqlite::memory:")?;
    execute(db, "CREATE TABLE staff (id INTEGER PRIMARY KEY, name TEXT, salary REAL)", ())?;
    let fill = "WITH RECURSIVE ids (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < ?)
                INSERT INTO staff SELECT id, 'Lovelace', 1815.5 FROM ids";
    execute(db, fill, (ROWS,))?;

    scans(db, "no column", |_| Ok(()))?;
    scans(db, "borrowed text", |row| row.get::<&str>(1).map(str::len))?;
    scans(db, "by index", by_index)?;
    scans(db, "by name", |row| {
        Ok(Employee { id: row.get("id")?, name: row.get("name")?, salary: row.get("salary")? })
    })?;
    scans(db, "deserialize", |row| row.deserialize::<Employee>())?;
    case("sqlite, one-row query", || {
        let sql = "SELECT * FROM staff WHERE id = ?";
        (1..=ROWS).try_for_each(|id| consume(query_iter(db, sql, (id,), by_index)?))
    })
}
