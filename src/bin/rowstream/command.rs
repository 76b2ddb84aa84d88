//! The commands, and the flags that all of them have.

use clap::{Parser, Subcommand};

use crate::arguments::{COPY_EXAMPLES, Compared, Copied, VERIFY_EXAMPLES};
use crate::file_arguments::{EXPORT_EXAMPLES, Exported, IMPORT_EXAMPLES, Imported};
use crate::jobs::{JOBS_EXAMPLES, Listed};

/// Moves tables between SQLite, PostgreSQL, MySQL/MariaDB and files: every row once and every value
/// unchanged, or an error.
#[derive(Parser)]
#[command(name = "rowstream", version, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Print the result as JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// Show no progress
    #[arg(long, short, global = true)]
    pub quiet: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Copy tables to another database, and create those that it lacks
    ///
    /// After a failure or a kill, run the same command again: it goes on, and writes each row once.
    /// The progress is kept in the target, in the table rowstream_jobs.
    #[command(after_help = COPY_EXAMPLES)]
    Copy(Copied),
    /// Compare the values of two databases' tables
    ///
    /// The exit status is 0 if they are equal, 1 if they differ, and 2 after an error.
    #[command(after_help = VERIFY_EXAMPLES)]
    Verify(Compared),
    /// Write a table or a query to a file: CSV, JSON, JSON Lines, XML or Parquet
    ///
    /// The file appears under its name only once it is whole.
    #[command(after_help = EXPORT_EXAMPLES)]
    Export(Exported),
    /// Read files into a table, and create it if it is missing
    ///
    /// After a failure, correct the file and run the same command again: it goes on, and writes each
    /// row once.
    #[command(after_help = IMPORT_EXAMPLES)]
    Import(Imported),
    /// List the batch jobs, copies and imports whose progress a database holds
    #[command(after_help = JOBS_EXAMPLES)]
    Jobs(Listed),
}

const EXAMPLES: &str = "Examples:
  rowstream copy mysql://me@localhost/shop postgres://me@localhost/shop
  rowstream verify mysql://me@localhost/shop postgres://me@localhost/shop
  rowstream export postgres://me@localhost/shop --table orders --to orders.parquet
  rowstream import sqlite:shop.db orders orders.csv
  rowstream jobs sqlite:shop.db";
