//! What both packages share: the command line, the rows, and the stopwatch.

mod rows;
mod tally;

use anyhow::{Context, Result, bail};
#[allow(unused_imports, reason = "only one package needs it")]
pub use rows::Digest;
pub use rows::{Blob, Employee, LineItem, TextDecimal};
pub use tally::Tally;

pub const EMPLOYEES: &str = "SELECT id, first_name, last_name, salary, dept FROM employees";
pub const LINE_ITEMS: &str = "SELECT * FROM lineitem";
pub const BLOBS: &str = "SELECT id, body FROM blobs";
pub const LOOKUP: &str =
    "SELECT id, first_name, last_name, salary, dept FROM employees WHERE id = ?";
pub const POSTGRES_LOOKUP: &str =
    "SELECT id, first_name, last_name, salary, dept FROM employees WHERE id = $1";
/// What follows an early drop, to show that the connection is free again.
pub const NEXT_QUERY: &str = "SELECT 1";
pub const ROWS_BEFORE_DROP: usize = 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Engine {
    Sqlite,
    Postgres,
    Mysql,
}

/// The command line: `URL CONTENDER WORK [ARGUMENT...]`.
pub struct Task {
    pub url: String,
    pub engine: Engine,
    pub contender: String,
    pub work: String,
    arguments: Vec<String>,
}

impl Task {
    pub fn from_args() -> Result<Self> {
        let mut args = std::env::args().skip(1);
        let mut next = || args.next().context("usage: URL CONTENDER WORK [ARGUMENT...]");
        let (url, contender, work) = (next()?, next()?, next()?);
        let engine = match url.split(':').next() {
            Some("sqlite") => Engine::Sqlite,
            Some("postgres") => Engine::Postgres,
            Some("mysql") => Engine::Mysql,
            _ => bail!("the URL must begin with sqlite:, postgres: or mysql:"),
        };
        Ok(Self { url, engine, contender, work, arguments: args.collect() })
    }

    pub fn argument<T>(&self, index: usize) -> Result<T>
    where
        T: std::str::FromStr<Err: std::error::Error + Send + Sync + 'static>,
    {
        let text = self.arguments.get(index);
        Ok(text.with_context(|| format!("{} needs {} arguments", self.work, index + 1))?.parse()?)
    }

    pub fn sqlite_path(&self) -> &str {
        self.url.trim_start_matches("sqlite:")
    }

    /// The keys of the one-row queries.
    pub fn ids(&self) -> Result<std::ops::RangeInclusive<i64>> {
        Ok(1..=self.argument(0)?)
    }

    pub fn unknown<T>(&self) -> Result<T> {
        bail!("there is no contender {:?} for the work {:?} here", self.contender, self.work)
    }
}
