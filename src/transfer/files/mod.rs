//! Files as the source of a transfer, and as the target of an export.

mod export;
mod format;
mod import;
mod inference;
mod typed;

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

pub use export::Export;
pub use format::FileFormat;
use inference::Guess;
pub(super) use typed::FileReader;

use super::options::Options;
use super::report::Event;
use super::selection::{Order, SourceTable};
use crate::cancel::CancelToken;
use crate::checkpoint::Checkpoint;
use crate::column::{Column, Columns};
use crate::cursor::Owned;
use crate::cursor::reader::Reader;
use crate::error::{Error, Result};
use crate::import::{Csv, Json, Parquet, Xml};
use crate::row::Row;
use crate::schema::ColumnInfo;
use crate::schema::description::{ColumnSchema, Index, TableName, TableSchema};
use crate::sql::Engine;

/// The files for [`Transfer::import`](super::Transfer::import), and how to read them. They may be
/// compressed with gzip or zstd.
///
/// ```
/// # use rowstream::transfer::{SourceFiles, Transfer};
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("staff.csv");
/// std::fs::write(&path, "id,name\n1,Ada\n")?;
/// let report = Transfer::import(SourceFiles::new([path]), &db, "staff").copy()?;
/// assert_eq!(report.tables[0].counts.written, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct SourceFiles {
    paths: Vec<PathBuf>,
    format: Option<FileFormat>,
    csv: Csv,
    json: Json,
    xml: Xml,
    ignores_unknown: bool,
}

impl SourceFiles {
    /// Files that are read one after another, each in the format that its name or its first bytes
    /// tell, and otherwise as CSV.
    pub fn new(paths: impl IntoIterator<Item: Into<PathBuf>>) -> Self {
        let (paths, csv, json, xml) =
            (paths.into_iter().map(Into::into).collect(), Csv::new(), Json::new(), Xml::new());
        Self { paths, format: None, csv, json, xml, ignores_unknown: false }
    }

    /// The format of all files.
    pub fn format(self, format: FileFormat) -> Self {
        Self { format: Some(format), ..self }
    }

    /// How to read CSV. Its choice for offsets holds for JSON and XML too.
    pub fn csv(self, csv: Csv) -> Self {
        Self { csv, ..self }
    }

    /// How to read JSON.
    pub fn json(self, json: Json) -> Self {
        Self { json, ..self }
    }

    /// How to read XML.
    pub fn xml(self, xml: Xml) -> Self {
        Self { xml, ..self }
    }

    /// Leaves out the columns that the table lacks, instead of refusing them.
    pub fn ignore_unknown(self) -> Self {
        Self { ignores_unknown: true, ..self }
    }

    fn open(&self, path: &Path, from: Checkpoint) -> Result<(Reader<Owned>, FileFormat)> {
        let nothing = |_: &Row<'_>| Ok(());
        let (bytes, shown) = format::open(path)?;
        let format = self.format.or(FileFormat::of_path(path)).unwrap_or(shown);
        let cursor = match format {
            FileFormat::Csv | FileFormat::Spreadsheet => {
                self.csv.clone().resume(from).read(bytes, nothing)
            }
            FileFormat::Json | FileFormat::JsonLines => {
                self.json.clone().resume(from).read(bytes, nothing)
            }
            FileFormat::Xml => self.xml.clone().resume(from).read(bytes, nothing),
            FileFormat::Parquet => Parquet::new().resume(from).read(bytes.into_file()?, nothing),
        };
        Ok((cursor?.into_parts()?.0, format))
    }

    /// The files' full paths, and a checksum of all that they hold.
    pub(super) fn identify(&self) -> Result<(Vec<String>, String)> {
        let (mut paths, mut checksum) = (Vec::new(), crc32fast::Hasher::new());
        for path in &self.paths {
            let full = add_content(path, &mut checksum)
                .map_err(|error| Error::from(error).context(path.display()))?;
            if paths.contains(&full) {
                return Err(Error::usage(format!("the file {path:?} is named twice")));
            }
            paths.push(full);
        }
        Ok((paths, format!("{:08x}", checksum.finalize())))
    }

    /// Describes the files as a table of PostgreSQL. For a table that exists only the names count,
    /// and they are that table's. Also gives warnings.
    pub(super) fn describe(
        &self,
        table: TableName,
        existing: Option<&TableSchema>,
        options: &Options<'_>,
    ) -> Result<(SourceTable, Vec<String>)> {
        if self.paths.is_empty() {
            return Err(Error::usage("there is no file to import"));
        }
        let name = &table.to_string();
        let (mut guesses, known) = (Vec::new(), existing.map(columns_of));
        let mut has_columns = false;
        for path in &self.paths {
            options.emit(&Event::Task {
                table: name,
                task: &format!("looking at {}", path.display()),
            });
            let added =
                self.add_columns(path, known.as_ref(), &mut guesses, options.cancel.as_ref());
            has_columns |= added.map_err(|error| error.context(path.display()))?;
        }
        // JSON and XML without a record name no column, and suit any table.
        let all = known.iter().flat_map(|known| known.iter()).filter(|_| !has_columns);
        guesses.extend(all.map(|column| Guess::new(column.name().into(), column)));
        let column = |guess: &Guess| {
            ColumnSchema::new(
                &guess.name,
                ColumnInfo {
                    binary: None,
                    ..ColumnInfo::declared_as(Engine::Postgres, &guess.declared())
                },
            )
        };
        let mut schema =
            TableSchema::new(Engine::Postgres, table, guesses.iter().map(column).collect());
        if schema.columns.is_empty() {
            return Err(
                Error::usage("the files are empty, or have none of its columns").in_table(name)
            );
        }
        let key = options.selection.key.iter().flatten();
        let key = key.map(|name| columns_of(&schema).index_of(name)).collect::<Result<Vec<_>>>()?;
        schema.primary_key = (!key.is_empty())
            .then(|| Index::unique(key.iter().map(|&at| schema.columns[at].name.clone())));
        let mut table = SourceTable::new(String::new(), schema);
        (table.key, table.order) = (key, Order::File);
        Ok((table, guesses.into_iter().filter_map(Guess::into_warning).collect()))
    }

    /// Adds a file's columns to those of the files before it. All rows are read unless they can tell
    /// no more. Says whether the file has any column.
    fn add_columns(
        &self,
        path: &Path,
        known: Option<&Columns>,
        guesses: &mut Vec<Guess>,
        cancel: Option<&CancelToken>,
    ) -> Result<bool> {
        let (mut reader, format) = self.open(path, Checkpoint::default())?;
        let (mut columns, before) = (reader.columns().clone(), guesses.len());
        let mut places = self.place(&columns, known, guesses)?;
        let names_all =
            matches!(format, FileFormat::Csv | FileFormat::Spreadsheet | FileFormat::Parquet);
        if names_all
            && before > 0
            && (guesses.len() > before || places.iter().flatten().count() < before)
        {
            return Err(Error::usage(
                "it has other columns than the file before it; import it by itself",
            ));
        } else if format == FileFormat::Parquet || (names_all && known.is_some()) {
            return Ok(true);
        }
        reader.state.cancel = cancel.cloned();
        let mut add = |row: &Row<'_>| {
            if !columns.is(row.columns()) {
                columns = row.columns().clone();
                places = self.place(&columns, known, guesses)?;
            }
            for (index, place) in places.iter().enumerate().filter(|_| known.is_none()) {
                place
                    .iter()
                    .for_each(|&place| guesses[place].add(row, index, format, self.csv.is_exact()));
            }
            Ok(())
        };
        while reader.next_with(&mut add).transpose()?.is_some() {}
        Ok(!columns.is_empty())
    }

    /// Finds or adds the guess for each of a file's columns, or gives `None` for one that is left out.
    fn place(
        &self,
        columns: &Columns,
        known: Option<&Columns>,
        guesses: &mut Vec<Guess>,
    ) -> Result<Vec<Option<usize>>> {
        let mut places = Vec::new();
        for (index, column) in columns.iter().enumerate() {
            let name = match known.map(|known| find(column, index, known)) {
                None => name_of(column, index),
                Some(Ok(at)) => known.map(|known| known[at].name().into()).unwrap_or_default(),
                Some(Err(_)) if self.ignores_unknown => {
                    places.push(None);
                    continue;
                }
                Some(Err(error)) => {
                    return Err(error.context("in the table").with_remedy("rename it in the file, or use SourceFiles::ignore_unknown or Csv::header_line"));
                }
            };
            let place = guesses.iter().position(|guess| {
                guess.name.eq_ignore_ascii_case(&name) && (known.is_none() || guess.name == name)
            });
            if place.is_some() && places.contains(&place) {
                return Err(Error::usage(format!(
                    "it has the column {name:?} twice; rename or remove one"
                )));
            }
            places.push(place.or(Some(guesses.len())));
            guesses.extend(place.is_none().then(|| Guess::new(name, column)));
        }
        Ok(places)
    }
}

fn add_content(path: &Path, checksum: &mut crc32fast::Hasher) -> io::Result<String> {
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other(
            "it is not a plain file, and must be read more than once; save it first",
        ));
    }
    let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
    while let bytes @ [_, ..] = file.fill_buf()? {
        checksum.update(bytes);
        let length = bytes.len();
        file.consume(length);
    }
    Ok(path.canonicalize()?.display().to_string())
}

fn columns_of(table: &TableSchema) -> Columns {
    table.columns.iter().map(ColumnSchema::name).collect()
}

fn name_of(column: &Column, index: usize) -> String {
    if column.name().is_empty() { format!("column{}", index + 1) } else { column.name().into() }
}

/// The table's column with the name of a file's, or else the only one that finds it, as `seen_at`
/// does `Seen At`.
fn find(column: &Column, index: usize, table: &Columns) -> Result<usize> {
    table.index_of(&name_of(column, index)).or_else(|error| {
        let mut alike = (0..table.len()).filter(|&at| column.is_headed(table[at].name()));
        alike.next().filter(|_| alike.next().is_none()).ok_or(error)
    })
}
