//! Reads a file's fields as the types of the columns that they go to.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::{SourceFiles, columns_of, find};
use crate::batch::{Items, Step};
use crate::cancel::CancelToken;
use crate::checkpoint::Checkpoint;
use crate::column::Columns;
use crate::error::{Error, ErrorKind, Result};
use crate::import::{Csv, json_array};
use crate::row::Row;
use crate::schema::{Affinity, ColumnType};
use crate::transfer::column_pair::ColumnPair;
use crate::transfer::encoder::Encoder;
use crate::transfer::read_ahead::{self, ItemCursor, Producer};
use crate::transfer::selection::SourceTable;
use crate::transfer::sink::Item;
use crate::value::view::RowView;
use crate::value::{Value, ValueKind as Kind};

/// What a column asks of its fields.
#[derive(Clone, Copy)]
enum Wanted {
    Plain(Kind),
    /// MySQL's `BOOLEAN` is an integer.
    IntegerOrBool,
    Array(Kind),
}

fn kind_of(ty: &ColumnType) -> Kind {
    use ColumnType as T;
    match ty {
        T::Bool => Kind::Bool,
        T::Integer(_) | T::Year => Kind::Int,
        T::Decimal(_) | T::Money(_) => Kind::Decimal,
        T::Float32 => Kind::Float32,
        T::Float64 | T::RoundedFloat | T::Affinity(Affinity::Real) => Kind::Float,
        T::Bytes(_) | T::Affinity(Affinity::Blob) => Kind::Bytes,
        T::Json => Kind::Json,
        T::Date => Kind::Date,
        T::Time(_) => Kind::Time,
        T::Timestamp => Kind::Timestamp,
        T::Instant | T::SessionTimestamp => Kind::TimestampTz,
        T::Bits(_) | T::Affinity(Affinity::Numeric) => Kind::Int,
        T::Affinity(Affinity::None) => Kind::Any,
        _ => Kind::Text,
    }
}

fn wanted_by(column: &ColumnPair, is_exact: bool) -> Wanted {
    let (ty, declared) = (&column.target.info.ty, column.target.type_name().to_ascii_lowercase());
    Wanted::Plain(match (ty, declared.split(['(', ' ']).next().unwrap_or_default()) {
        (ColumnType::Array(element), _) => return Wanted::Array(kind_of(element)),
        (_, "tinyint") | (ColumnType::Affinity(_), "bool" | "boolean") => {
            return Wanted::IntegerOrBool;
        }
        // SQLite knows these types only by name. Exact text is already as it was stored.
        (ColumnType::Affinity(_), "decimal" | "numeric" | "money") => Kind::Decimal,
        (ColumnType::Affinity(_), "date" | "datetime" | "timestamp" | "timestamptz")
            if !is_exact =>
        {
            Kind::TimestampTz
        }
        (ColumnType::Affinity(_), "time") if !is_exact => Kind::Time,
        _ => kind_of(ty),
    })
}

/// How the files of an import are read.
pub(in crate::transfer) struct FileReader {
    files: SourceFiles,
    columns: Columns,
    wanted: Vec<Wanted>,
    key: Vec<usize>,
    encoder: Option<Arc<Encoder>>,
    cancel: Option<CancelToken>,
    pub(in crate::transfer) warnings: Mutex<Vec<String>>,
}

impl FileReader {
    pub(in crate::transfer) fn new(
        files: &SourceFiles,
        table: &SourceTable,
        pairs: &[ColumnPair],
        encoder: Option<Arc<Encoder>>,
        cancel: Option<CancelToken>,
    ) -> Arc<Self> {
        let mut wanted = vec![Wanted::Plain(Kind::Any); table.schema.columns.len()];
        for pair in pairs {
            wanted[pair.source] = wanted_by(pair, files.csv.is_exact());
        }
        let (files, columns, key) = (files.clone(), columns_of(&table.schema), table.key.clone());
        Arc::new(Self { files, columns, wanted, key, encoder, cancel, warnings: Mutex::default() })
    }

    pub(in crate::transfer) fn items<'a>(self: &'a Arc<Self>, step: Step<'a>) -> Items<'a, Item> {
        let paths = self.files.paths.iter().map(|path| FileName(path));
        step.read_each(paths, |name, from| self.open(name.0, from))
    }

    fn open(self: &Arc<Self>, path: &Path, from: Checkpoint) -> Result<ItemCursor> {
        let (mut reader, _) = self.files.open(path, from)?;
        let (this, path, stop) =
            (self.clone(), PathBuf::from(path), CancelToken::child_of(self.cancel.as_ref()));
        reader.state.cancel = Some(stop.clone());
        read_ahead::spawn(reader.checkpoint(), None, stop, move |producer: Producer| {
            let (mut seen, mut places) = (Columns::default(), vec![None; this.columns.len()]);
            producer.read(&mut reader, (&this.columns, &this.key), true, |buffer, row| {
                if !seen.is(row.columns()) {
                    seen = row.columns().clone();
                    for (index, column) in seen.iter().enumerate() {
                        find(column, index, &this.columns)
                            .into_iter()
                            .for_each(|at| places[at] = places[at].or(Some(index)));
                    }
                }
                let typed =
                    TypedRow { row, places: &places, wanted: &this.wanted, csv: &this.files.csv };
                buffer.push(&Row::new(&typed, &this.columns), this.encoder.as_deref());
            })?;
            let warnings = reader
                .progress()
                .warnings
                .iter()
                .map(|warning| format!("{}: {}", path.display(), warning.message()));
            this.warnings.lock().extend(warnings);
            Ok(())
        })
    }
}

/// A job knows a file by the last part of its path, which is the same from any directory.
struct FileName<'a>(&'a Path);

impl fmt::Display for FileName<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.file_name().unwrap_or_default().display().fmt(f)
    }
}

struct TypedRow<'a> {
    row: &'a Row<'a>,
    /// For each of the table's columns, the file's.
    places: &'a [Option<usize>],
    wanted: &'a [Wanted],
    csv: &'a Csv,
}

impl TypedRow<'_> {
    #[inline]
    fn read(&self, index: usize, wanted: Wanted) -> Result<Value<'_>> {
        let read = |kind| self.row.view.value(index, kind);
        match wanted {
            Wanted::Plain(Kind::Timestamp) => match read(Kind::Timestamp)? {
                Value::Text(text) => self.csv.local_time(text),
                value => Ok(value),
            },
            Wanted::Plain(kind) => read(kind),
            Wanted::IntegerOrBool => match read(Kind::Int) {
                Ok(Value::Text(_)) | Err(_) if let Ok(truth) = read(Kind::Bool) => Ok(truth),
                other => other,
            },
            Wanted::Array(element) => match read(Kind::Any)? {
                Value::Json(json) => json_array(&json, element).map(Value::into_owned),
                _ => read(Kind::Array),
            },
        }
    }

    /// An exact file can hold what only its database reads, such as a date of zeros.
    #[cold]
    fn after_error(&self, index: usize, error: Error) -> Result<Value<'_>> {
        if self.csv.is_exact() && error.kind() == ErrorKind::Conversion {
            return self.row.view.value(index, Kind::Text);
        }
        Err(self.row.locate(error, index).with_kind(ErrorKind::Conversion))
    }
}

impl RowView for TypedRow<'_> {
    #[inline]
    fn value(&self, column: usize, _wanted: Kind) -> Result<Value<'_>> {
        let Some(index) = self.places[column] else { return Ok(Value::Null) };
        self.read(index, self.wanted[column]).or_else(|error| self.after_error(index, error))
    }
}
