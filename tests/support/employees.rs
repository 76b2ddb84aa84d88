//! A table that the database fills and Rust predicts.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::TestDb;

#[derive(Clone, Debug, PartialEq, serde::Deserialize, serde::Serialize)]
pub struct Employee {
    pub id: i64,
    pub first_name: String,
    pub last_name: String,
    pub salary: f64,
    pub dept: i32,
}

impl Employee {
    /// The row that `create_employees` stores under this id.
    pub fn expected(id: i64) -> Self {
        Self {
            id,
            first_name: format!("First{}", id % 1000),
            last_name: format!("Last{id}"),
            salary: 30_000.0 + (id * 7919 % 100_000) as f64 * 0.25,
            dept: (id % 50) as i32,
        }
    }

    /// A 32-bit hash of every field. The sum over the rows, in any order, is the table's checksum.
    pub fn checksum(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        (self.id, &self.first_name, &self.last_name, self.salary.to_bits(), self.dept)
            .hash(&mut hasher);
        hasher.finish() >> 32
    }
}

impl TestDb {
    /// Creates `employees` with the ids 1..=`rows`, and returns its checksum.
    pub fn create_employees(&self, rows: u64) -> u64 {
        // Only this spelling makes the key SQLite's rowid.
        let id = self.pick("INTEGER", "BIGINT", "BIGINT");
        let series = self.series(rows);
        self.run(format!(
            "CREATE TABLE employees (
                 id {id} PRIMARY KEY,
                 first_name VARCHAR(40) NOT NULL,
                 last_name VARCHAR(40) NOT NULL,
                 salary DOUBLE PRECISION NOT NULL,
                 dept INTEGER NOT NULL
             );
             INSERT INTO employees
             SELECT n, concat('First', n % 1000), concat('Last', n), 30000 + n * 7919 % 100000 * 0.25, n % 50
             FROM ({series}) s"
        ));
        (1..=rows as i64).map(|id| Employee::expected(id).checksum()).sum()
    }
}
