//! A table or a query as a file.

use std::fmt;
use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use super::FileFormat;
use super::format::{Compression, extension};
use crate::cancel::CancelToken;
use crate::database::Database;
use crate::error::{Error, Result};
use crate::export::{ArrowOptions, Format};
use crate::import::DecimalMark;
use crate::query::Query;
use crate::schema::catalog;
use crate::transfer::options::Options;
use crate::transfer::report::Event;
use crate::transfer::source::Source;

/// Writes a table or a query to a file. See the [manual](crate::manual::files).
///
/// ```
/// # use rowstream::transfer::{Export, FileFormat};
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// let mut out = Vec::new();
/// Export::query(&db, "SELECT 1 AS id").format(FileFormat::Csv).to_writer(&mut out)?;
/// assert_eq!(out, b"id\n1\n");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "an export does nothing until it is written"]
pub struct Export<'a> {
    db: Database,
    options: Options<'a>,
    format: Option<FileFormat>,
    delimiter: Option<char>,
    decimal_mark: Option<DecimalMark>,
    arrow: ArrowOptions,
}

impl<'a> Export<'a> {
    /// All rows and columns of a table or a view, which is found as by [`Transfer::table`](crate::transfer::Transfer::table).
    pub fn table(db: &Database, name: impl Into<String>) -> Self {
        let mut export = Self::new(db);
        export.options.selection.tables.push(name.into());
        export
    }

    /// The rows of a query, which runs in a transaction that can only read.
    pub fn query(db: &Database, sql: impl Into<String>) -> Self {
        let mut export = Self::new(db);
        export.options.selection.query = Some(sql.into());
        export
    }

    fn new(db: &Database) -> Self {
        let (options, format, delimiter, decimal_mark, arrow) = Default::default();
        Self { db: db.clone(), options, format, delimiter, decimal_mark, arrow }
    }

    /// The format, in place of the one that the file's name tells.
    pub fn format(self, format: FileFormat) -> Self {
        Self { format: Some(format), ..self }
    }

    /// For CSV, as [`Format::delimiter`]. A file whose name ends in `.tsv` has tabs unless this is set.
    pub fn delimiter(self, delimiter: char) -> Self {
        Self { delimiter: Some(delimiter), ..self }
    }

    /// For CSV, as [`Format::decimal_mark`].
    pub fn decimal_mark(self, mark: DecimalMark) -> Self {
        Self { decimal_mark: Some(mark), ..self }
    }

    /// For Parquet, the types of columns.
    pub fn arrow(self, options: ArrowOptions) -> Self {
        Self { arrow: options, ..self }
    }

    /// Ends the export with [`Cancelled`](crate::ErrorKind::Cancelled) once `token` is cancelled.
    pub fn cancel_on(mut self, token: &CancelToken) -> Self {
        self.options.cancel = Some(token.clone());
        self
    }

    /// Adds a hook for the progress.
    pub fn on_event(mut self, hook: impl Fn(&Event<'_>) + Send + Sync + 'a) -> Self {
        self.options.hooks.push(Box::new(hook));
        self
    }

    /// Writes the file, and returns how many rows it has. It appears under its name, or replaces a
    /// file of that name, only once it is whole. A name that ends in `.gz` or `.zst` compresses it.
    pub fn to_file(&self, path: impl AsRef<Path>) -> Result<u64> {
        let path = path.as_ref();
        let format = self.format.or(FileFormat::of_path(path)).ok_or_else(|| {
            Error::usage(format!("the name {path:?} tells no format; end it in .csv, .json, .jsonl, .xml or .parquet, or set Export::format"))
        })?;
        if same_file::is_same_file(path, self.db.connector().address()).unwrap_or(false) {
            return Err(Error::usage(format!(
                "{path:?} is the database itself; name another file"
            )));
        }
        let delimiter = self.delimiter.or((extension(path) == "tsv").then_some('\t'));
        let write = |file: &mut File| {
            Compression::of_path(path).write(file, |out| self.write(format, delimiter, out))
        };
        let in_file = |error: std::io::Error| {
            Error::from(error).context(format_args!("cannot write {path:?}"))
        };
        let old = fs::metadata(path).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            // A device or a pipe must not be replaced by a file.
            return write(&mut File::create(path).map_err(in_file)?);
        }
        let path = path.canonicalize().unwrap_or(path.into());
        let draft = tempfile::Builder::new()
            .prefix(".rowstream-")
            .make_in(path.parent().unwrap_or(Path::new(".")), |path| File::create_new(path));
        let mut draft = draft.map_err(in_file)?;
        old.iter()
            .try_for_each(|old| draft.as_file().set_permissions(old.permissions()))
            .map_err(in_file)?;
        let rows = write(draft.as_file_mut())?;
        draft.as_file().sync_all().and_then(|()| Ok(draft.persist(path)?)).map_err(in_file)?;
        Ok(rows)
    }

    /// Writes to any stream, as CSV unless a format is set, and returns how many rows there were.
    pub fn to_writer(&self, mut out: impl Write + Send) -> Result<u64> {
        self.write(self.format.unwrap_or(FileFormat::Csv), self.delimiter, &mut out)
    }

    fn write(
        &self,
        format: FileFormat,
        delimiter: Option<char>,
        out: &mut (dyn Write + Send),
    ) -> Result<u64> {
        let text = match format {
            FileFormat::Csv => Some(Format::EXACT_CSV),
            FileFormat::Spreadsheet => Some(Format::SPREADSHEET_CSV),
            FileFormat::Json => Some(Format::JSON),
            FileFormat::JsonLines => Some(Format::JSON_LINES),
            FileFormat::Xml => Some(Format::XML),
            FileFormat::Parquet if delimiter.is_none() && self.decimal_mark.is_none() => None,
            FileFormat::Parquet => {
                return Err(Error::usage(
                    "Parquet has no delimiter or decimal mark; only CSV does",
                ));
            }
        };
        let text =
            text.map(|text| delimiter.into_iter().try_fold(text, Format::delimiter)).transpose()?;
        let text = text
            .map(|text| self.decimal_mark.into_iter().try_fold(text, Format::decimal_mark))
            .transpose()?;

        let (source, options) = (Source::open(&self.db, false)?, &self.options);
        let (table, query, estimate) = match &options.selection.query {
            Some(sql) => ("query".into(), Query::new(sql), None),
            None => {
                let objects = source.with(catalog::objects)?;
                let table =
                    source.with(|source| options.selection.resolve(source, &objects))?.remove(0);
                (table.name.clone(), table.query(&[], ""), table.estimate(&source)?)
            }
        };
        let (query, table) = (options.cancel.iter().fold(query, Query::cancel_on), &*table);
        options.emit(&Event::TableStarted { table, rows: 0, estimate });
        let progress = |rows| options.emit(&Event::Progress { table, rows });
        let rows = source.with(|source| match text {
            Some(text) => query.export_with_progress(source, text, out, |rows| {
                if rows % 8192 == 0 {
                    progress(rows)
                }
            }),
            None => query.parquet_with_progress(source, &self.arrow, out, progress),
        })?;
        options.emit(&Event::TableFinished { table, rows });
        Ok(rows)
    }
}

impl fmt::Debug for Export<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Export").field("format", &self.format).finish_non_exhaustive()
    }
}
