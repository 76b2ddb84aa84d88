//! CSV files as a source of rows.
#![cfg(feature = "full")]

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod files;
mod flaws;
mod misreads;
mod records;
mod resume;
mod round_trip;
mod values;

use std::io;

use rowstream::import::Csv;
use rowstream::{Cursor, Error, Result, Row};

type Texts = Vec<Option<String>>;

fn texts(row: &Row<'_>) -> Result<Texts> {
    (0..row.columns().len()).map(|index| row.get(index)).collect()
}

fn open(csv: &Csv, file: impl AsRef<[u8]>) -> Result<Cursor<Texts>> {
    csv.read(io::Cursor::new(file.as_ref().to_vec()), texts)
}

/// The header and the rows, each with `|` between its fields and `∅` for NULL.
#[track_caller]
fn table(csv: &Csv, file: impl AsRef<[u8]>) -> Vec<String> {
    let cursor = open(csv, file).unwrap();
    let header = cursor.columns().iter().map(|column| Some(column.name().to_owned())).collect();
    let line =
        |row: Texts| row.iter().map(|v| v.as_deref().unwrap_or("∅")).collect::<Vec<_>>().join("|");
    [header].into_iter().chain(cursor.map(Result::unwrap)).map(line).collect()
}

#[track_caller]
fn assert_names(error: &Error, parts: &[&str]) {
    assert!(parts.iter().all(|part| error.to_string().contains(part)), "{parts:?}: {error}");
}
