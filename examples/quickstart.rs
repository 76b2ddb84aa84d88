//! Reads a million rows of an in-memory SQLite table through ordinary iterator adapters.

use rowstream::{Cursor, Database, Result, execute, query_iter};

#[derive(Debug, serde::Deserialize)]
struct Employee {
    name: String,
    salary: f64,
}

// The cursor has no lifetime, so it can be returned, stored, or sent to another thread.
fn staff(db: &Database, dept: i32) -> Result<Cursor<Employee>> {
    let sql = "SELECT name, salary FROM staff WHERE dept = ?";
    query_iter(db, sql, (dept,), |row| row.deserialize())
}

fn main() -> Result<()> {
    let db = Database::open("sqlite::memory:")?;
    execute(
        &db,
        "CREATE TABLE staff AS
         WITH RECURSIVE ids(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids LIMIT 1000000)
         SELECT 'Employee ' || id AS name, 30000.0 + id % 977 * 50 AS salary, id % 10 AS dept
         FROM ids",
        (),
    )?;

    // Dropping the cursor after three rows stops the query.
    for employee in staff(&db, 7)?.take(3) {
        let Employee { name, salary } = employee?;
        println!("{name} earns {salary}");
    }

    let salaries = query_iter(&db, "SELECT salary FROM staff", (), |row| row.get::<f64>(0))?;
    println!("The payroll of 1000000 people is {}", salaries.sum::<Result<f64>>()?);
    Ok(())
}
