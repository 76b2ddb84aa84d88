//! The arguments of `copy` and `verify`, and the options that they stand for.

use std::env;

use clap::{Args, ValueEnum};
use rowstream::transfer::{Mode, Transfer};
use rowstream::{Error, ErrorKind, Result};

pub const COPY_EXAMPLES: &str = "Examples:
  rowstream copy sqlite:shop.db postgres://localhost/shop --dry-run
  rowstream copy sqlite:shop.db postgres://localhost/shop orders customers
  rowstream copy postgres://localhost/shop sqlite:shop.db orders --since updated_at
  rowstream copy postgres://localhost/shop sqlite:shop.db orders --where 'total > 100' --as large
  rowstream copy postgres://localhost/shop sqlite:shop.db --sql 'SELECT id, total FROM orders' --as totals

To keep passwords off the command line:
  export ROWSTREAM_SOURCE=mysql://… ROWSTREAM_TARGET=postgres://…
  rowstream copy orders --mode replace";

pub const VERIFY_EXAMPLES: &str = "Examples:
  rowstream verify sqlite:shop.db postgres://localhost/shop
  rowstream verify sqlite:shop.db postgres://localhost/shop orders --json";

#[derive(Args)]
pub struct Copied {
    #[command(flatten)]
    pub tables: Tables,
    #[command(flatten)]
    pub options: WriteOptions,
    /// Merge only the rows in which this column has reached the last run's highest value
    #[arg(long, value_name = "COLUMN")]
    pub since: Option<String>,
}

#[derive(Args)]
pub struct Compared {
    #[command(flatten)]
    pub tables: Tables,
}

#[derive(Args)]
pub struct Tables {
    /// The database to read: sqlite:FILE, postgres://… or mysql://… [env: ROWSTREAM_SOURCE]
    #[arg(value_name = "SOURCE_URL")]
    source: Option<String>,
    /// The other database [env: ROWSTREAM_TARGET]
    #[arg(value_name = "TARGET_URL")]
    target: Option<String>,
    /// The tables or views to read [default: all tables]
    #[arg(value_name = "TABLE")]
    tables: Vec<String>,
    /// Read only the rows that meet this condition, in the source's SQL
    #[arg(long = "where", value_name = "CONDITION", help_heading = ONE_TABLE, allow_hyphen_values = true)]
    filter: Option<String>,
    /// Read only these columns
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = ONE_TABLE)]
    columns: Option<Vec<String>>,
    /// The table's name in the target
    #[arg(long = "as", value_name = "NAME", help_heading = ONE_TABLE)]
    rename: Option<String>,
    /// Read this query in place of a table; it needs --as
    #[arg(long, value_name = "QUERY", help_heading = ONE_TABLE, allow_hyphen_values = true)]
    sql: Option<String>,
    /// The columns that tell rows apart [default: the primary key]
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = ONE_TABLE)]
    key: Option<Vec<String>>,
}

const ONE_TABLE: &str = "For one table";

impl Tables {
    /// A URL that is in the environment may be left out, and the other words then move up.
    pub fn urls_and_names(&self) -> Result<(String, String, Vec<String>)> {
        let mut words: Vec<_> =
            self.source.iter().chain(&self.target).chain(&self.tables).cloned().collect();
        let [source, target] = ["ROWSTREAM_SOURCE", "ROWSTREAM_TARGET"]
            .map(|name| env::var(name).ok().filter(|url| !url.is_empty()));
        let given = words.iter().take(2).take_while(|word| word.contains([':', '='])).count();
        let mut next = || (!words.is_empty()).then(|| words.remove(0));
        let (source, target) = match (given, source, target) {
            (2, ..) | (_, None, None) => (next(), next()),
            (1, Some(_), Some(_)) => {
                return Err(usage(
                    "one URL is given and both are in the environment; give both or neither",
                ));
            }
            (_, source, target) => (source.or_else(&mut next), target.or_else(&mut next)),
        };
        match source.zip(target) {
            // An error about a missing table would repeat its password.
            Some(_)
                if words.iter().any(|word| word.contains("://") || word.contains("password=")) =>
            {
                Err(usage(
                    "a URL stands where a table's name should; give two URLs, and then the tables",
                ))
            }
            Some((source, target)) => Ok((source, target, words)),
            None => Err(usage(
                "give SOURCE_URL and TARGET_URL, or set ROWSTREAM_SOURCE and ROWSTREAM_TARGET; see --help",
            )),
        }
    }

    pub fn apply<'a>(&self, transfer: Transfer<'a>, names: Vec<String>) -> Transfer<'a> {
        fn trimmed(names: &[String]) -> impl Iterator<Item = &str> {
            names.iter().map(|name| name.trim())
        }
        let mut transfer = names.into_iter().fold(transfer, Transfer::table);
        transfer = self.filter.iter().fold(transfer, Transfer::filter);
        transfer =
            self.columns.as_deref().map(trimmed).into_iter().fold(transfer, Transfer::columns);
        transfer = self.key.as_deref().map(trimmed).into_iter().fold(transfer, Transfer::key);
        transfer = self.rename.iter().fold(transfer, Transfer::rename);
        self.sql.iter().fold(transfer, Transfer::query)
    }
}

pub fn usage(message: &str) -> Error {
    Error::new(ErrorKind::Usage, message)
}

#[derive(Args)]
#[command(next_help_heading = "Options")]
pub struct WriteOptions {
    /// What to do with a table that has rows [default: refuse it]
    #[arg(long)]
    mode: Option<ModeName>,
    /// Forget earlier runs, and begin at the first row; what they wrote stays
    #[arg(long)]
    reset: bool,
    /// How many bad rows of each table to record and leave out before failing
    #[arg(long, value_name = "ROWS", default_value_t = 0)]
    skip_limit: u64,
    /// The most rows in one transaction [default: 4 MiB of them]
    #[arg(long, value_name = "ROWS")]
    chunk_size: Option<usize>,
    /// Print the SQL, and change nothing
    #[arg(long)]
    pub dry_run: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum ModeName {
    /// Add the rows
    Append,
    /// Update the rows whose key it has, and add the others
    Merge,
    /// Put the rows in place of its own, in one transaction
    Replace,
}

impl WriteOptions {
    pub fn apply<'a>(&self, transfer: Transfer<'a>) -> Transfer<'a> {
        let mode = self.mode.map(|mode| match mode {
            ModeName::Append => Mode::Append,
            ModeName::Merge => Mode::Merge,
            ModeName::Replace => Mode::Replace,
        });
        let mut transfer = mode.into_iter().fold(transfer, Transfer::mode);
        transfer = if self.reset { transfer.reset() } else { transfer };
        self.chunk_size.into_iter().fold(transfer, Transfer::chunk_size).skip_limit(self.skip_limit)
    }
}
