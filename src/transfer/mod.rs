//! Copies tables from one database to another, and compares them; the
//! [manual](crate::manual::transfer) has the rules. It also moves them to and from
//! [files](crate::manual::files).
//!
//! ```
//! # use rowstream::{Database, execute};
//! use rowstream::transfer::Transfer;
//!
//! # let (old, new) = (Database::open("sqlite::memory:")?, Database::open("sqlite::memory:")?);
//! # execute(&old, "CREATE TABLE staff (id INTEGER PRIMARY KEY, name TEXT)", ())?;
//! # execute(&old, "INSERT INTO staff VALUES (1, 'Ada'), (2, 'Grace')", ())?;
//! let transfer = Transfer::new(&old, &new);
//! assert_eq!(transfer.copy()?.tables[0].counts.written, 2);
//! assert!(transfer.verify()?.is_equal());
//! # Ok::<(), rowstream::Error>(())
//! ```

mod buffer;
mod column_pair;
mod copy;
mod encoder;
#[cfg(feature = "files")]
mod files;
mod matching;
mod options;
mod plan;
mod ranges;
mod read_ahead;
mod report;
mod selection;
mod sink;
mod source;
mod steps;
mod verify;
mod work;

use std::fmt;

use copy::Copier;
#[cfg(feature = "files")]
pub use files::{Export, FileFormat, SourceFiles};
pub use options::Mode;
use options::Options;
pub use report::{DryRun, Event, Report, TableReport};
pub use verify::{ChangedValue, Comparison, Difference, TableComparison};

use crate::cancel::CancelToken;
use crate::database::Database;
use crate::error::Result;
use crate::row::Record;

/// Which tables to copy or compare, and how. Without options it stands for all tables.
///
/// ```
/// # use rowstream::{Database, execute, transfer::Transfer};
/// # let (source, target) = (Database::open("sqlite::memory:")?, Database::open("sqlite::memory:")?);
/// # execute(&source, "CREATE TABLE staff AS SELECT 1 AS id", ())?;
/// let transfer = Transfer::new(&source, &target).table("staff");
/// transfer.copy()?;
/// assert!(transfer.verify()?.is_equal());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "a transfer does nothing until it is copied or verified"]
pub struct Transfer<'a> {
    source: Endpoint,
    target: Database,
    options: Options<'a>,
}

enum Endpoint {
    Database(Database),
    /// Files, and the name of the table that they are for.
    #[cfg(feature = "files")]
    Files(Box<SourceFiles>, String),
}

impl<'a> Transfer<'a> {
    /// A transfer from `source`, which is only read, to `target`, which also keeps the progress.
    /// It opens connections of its own to both.
    pub fn new(source: &Database, target: &Database) -> Self {
        Self {
            source: Endpoint::Database(source.clone()),
            target: target.clone(),
            options: Options::default(),
        }
    }

    /// A transfer from files to one table, which is created if it is missing. The options that
    /// choose tables, rows and columns do not apply. See the [manual](crate::manual::files).
    #[cfg(feature = "files")]
    pub fn import(files: SourceFiles, target: &Database, table: impl Into<String>) -> Self {
        Self {
            source: Endpoint::Files(files.into(), table.into()),
            target: target.clone(),
            options: Options::default(),
        }
    }

    /// Adds a table or a view, as `name` or on PostgreSQL as `schema.name`.
    pub fn table(mut self, name: impl Into<String>) -> Self {
        self.options.selection.tables.push(name.into());
        self
    }

    /// Reads a query in place of a table. It needs [`rename`](Self::rename).
    pub fn query(mut self, sql: impl Into<String>) -> Self {
        self.options.selection.query = Some(sql.into());
        self
    }

    /// Reads only the rows of the one table that meet this condition, in the source's SQL.
    pub fn filter(mut self, condition: impl Into<String>) -> Self {
        self.options.selection.filter = Some(condition.into());
        self
    }

    /// Reads only these columns of the one table.
    pub fn columns(mut self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        self.options.selection.columns = Some(names.into_iter().map(Into::into).collect());
        self
    }

    /// The one table's name in the target.
    pub fn rename(mut self, name: impl Into<String>) -> Self {
        self.options.selection.rename = Some(name.into());
        self
    }

    /// The columns that tell the one table's rows apart, in place of its primary key.
    pub fn key(mut self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        self.options.selection.key = Some(names.into_iter().map(Into::into).collect());
        self
    }

    /// What to do with a table that has rows. Without a mode such a table is refused, and a copy
    /// that has finished is not done again.
    pub fn mode(mut self, mode: Mode) -> Self {
        self.options.mode = Some(mode);
        self
    }

    /// Merges only the rows whose value in this column is NULL, or at least the highest that the
    /// last run saw.
    pub fn since(mut self, column: impl Into<String>) -> Self {
        self.options.since = Some(column.into());
        self
    }

    /// Forgets earlier runs, and begins at the first row. What they wrote stays, so a table that has
    /// rows needs a [`mode`](Self::mode).
    pub fn reset(mut self) -> Self {
        self.options.resets = true;
        self
    }

    /// How many bad rows of each table to record and leave out before failing; none by default.
    pub fn skip_limit(mut self, rows: u64) -> Self {
        self.options.skip_limit = rows;
        self
    }

    /// The most rows in one transaction. A chunk also ends at 4 MiB, which by default is the only
    /// limit for all but the narrowest rows.
    pub fn chunk_size(mut self, rows: usize) -> Self {
        self.options.chunk_size = Some(rows);
        self
    }

    /// Gives each row to a function, with its table's name in the source. The function changes the
    /// row, drops it with `Ok(None)`, or rejects it as bad with [`Error::other`](crate::Error::other).
    /// It is called on several threads, and again for a row whose chunk did not commit.
    pub fn process(
        mut self,
        function: impl Fn(&str, Record) -> Result<Option<Record>> + Send + Sync + 'a,
    ) -> Self {
        self.options.processor = Some(Box::new(function));
        self
    }

    /// Ends the work with [`Cancelled`](crate::ErrorKind::Cancelled) once `token` is cancelled. A
    /// chunk that is being written commits first.
    pub fn cancel_on(mut self, token: &CancelToken) -> Self {
        self.options.cancel = Some(token.clone());
        self
    }

    /// Adds a hook, which is called on the thread that does the work.
    pub fn on_event(mut self, hook: impl Fn(&Event<'_>) + Send + Sync + 'a) -> Self {
        self.options.hooks.push(Box::new(hook));
        self
    }

    /// Creates the missing tables and copies the rows. After a failure or a kill it goes on where it
    /// stopped.
    ///
    /// # Errors
    ///
    /// What was committed stays. Remove the cause and call it again, and the copy goes on from there.
    pub fn copy(&self) -> Result<Report> {
        self.copier()?.run()
    }

    /// Gives the SQL that [`copy`](Self::copy) would run beside moving rows. It writes nothing.
    pub fn dry_run(&self) -> Result<DryRun> {
        self.copier()?.dry_run()
    }

    /// Compares the values of the source's rows with those of the target's. It writes nothing.
    pub fn verify(&self) -> Result<Comparison> {
        match &self.source {
            Endpoint::Database(source) => verify::compare(source, &self.target, &self.options),
            #[cfg(feature = "files")]
            Endpoint::Files(..) => {
                Err(crate::Error::usage("only databases can be compared, not files"))
            }
        }
    }

    fn copier(&self) -> Result<Copier<'_>> {
        match &self.source {
            Endpoint::Database(source) => Copier::open(source, &self.target, &self.options),
            #[cfg(feature = "files")]
            Endpoint::Files(files, table) => {
                Copier::of_files(files, table, &self.target, &self.options)
            }
        }
    }
}

impl fmt::Debug for Transfer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Options { selection, mode, .. } = &self.options;
        f.debug_struct("Transfer")
            .field("tables", &selection.tables)
            .field("mode", mode)
            .finish_non_exhaustive()
    }
}
