//! What a transfer tells about itself.

use std::time::Duration;

use crate::batch::Counts;
use crate::error::Error;

/// What [`Transfer::on_event`](super::Transfer::on_event) is told. Tables are worked on one after
/// another, and go by their names in the source.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// Reading a table's rows begins, or goes on.
    #[non_exhaustive]
    TableStarted {
        /// The table's name.
        table: &'a str,
        /// How many rows earlier runs have read.
        rows: u64,
        /// About how many rows there are, if that is known.
        estimate: Option<u64>,
    },
    /// More rows have been copied or compared.
    #[non_exhaustive]
    Progress {
        /// The table's name.
        table: &'a str,
        /// How many rows have been read in all.
        rows: u64,
    },
    /// Other work on a table begins, which can take long.
    #[non_exhaustive]
    Task {
        /// The table's name.
        table: &'a str,
        /// What is done, such as `adding the primary key`.
        task: &'a str,
    },
    /// A chunk has committed without a bad row.
    #[non_exhaustive]
    Skip {
        /// The cause, which names the table and the row's key.
        error: &'a Error,
    },
    /// Work failed with a transient error, and will be tried again.
    #[non_exhaustive]
    Retry {
        /// The cause.
        error: &'a Error,
    },
    /// All of a table's rows have been read.
    #[non_exhaustive]
    TableFinished {
        /// The table's name.
        table: &'a str,
        /// How many rows those are.
        rows: u64,
    },
}

/// What [`Transfer::copy`](super::Transfer::copy) did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The tables, in the order in which they were copied.
    pub tables: Vec<TableReport>,
    /// What the source has and the target lacks, such as `the view "sales"`.
    pub not_carried: Vec<String>,
    /// Anything else that a person should know.
    pub warnings: Vec<String>,
    /// Whether an earlier run had finished, so that this one did nothing.
    pub was_done: bool,
}

/// One table of a [`Report`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableReport {
    /// Its name in the source.
    pub source: String,
    /// Its name in the target.
    pub target: String,
    /// Whether the copy created it.
    pub is_created: bool,
    /// What became of its rows, counting those of the runs that this one continues.
    pub counts: Counts,
    /// How long this run worked on it.
    pub elapsed: Duration,
}

/// What [`Transfer::copy`](super::Transfer::copy) would do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DryRun {
    /// The statements as a script, with a comment where rows would be copied.
    pub sql: String,
    /// As [`Report::not_carried`], without the keys that the target would refuse.
    pub not_carried: Vec<String>,
}
