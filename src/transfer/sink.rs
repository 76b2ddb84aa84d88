//! Writes a source's rows to the columns of a target.

use std::fmt;

use super::buffer::BufferedRow;
use super::column_pair::ColumnPair;
use super::selection::SourceTable;
use super::source::run_all;
use crate::batch::{Sink, Table, ToRow};
use crate::column::Columns;
use crate::database::Transaction;
use crate::error::{Error, Result};
use crate::row::Record;
use crate::schema::ColumnType;
use crate::sql::copy::{BINARY_HEADER, BINARY_TRAILER, CopyFormat};
use crate::sql::jobs::is_data_error;
use crate::sql::transfer::is_other_key;
use crate::value::view::RowView;
use crate::value::{Value, ValueKind, json};

/// A row on its way to the target.
pub(super) enum Item {
    Read(BufferedRow),
    /// It has passed the user's function.
    Processed(Box<Record>),
}

impl Item {
    #[inline(always)]
    pub(super) fn value(&self, column: usize) -> Result<Value<'_>> {
        match self {
            Self::Read(row) => row.value(column, ValueKind::Any),
            Self::Processed(record) => record.values().get(column).map(Value::borrowed).ok_or_else(|| {
                Error::usage("the function of Transfer::process must give back the record that it was given")
            }),
        }
    }

    pub(super) fn to_record(&self) -> Result<Record> {
        match self {
            Self::Read(row) => row.as_row().to_record(),
            Self::Processed(record) => Ok((**record).clone()),
        }
    }
}

impl fmt::Debug for Item {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_record().fmt(f)
    }
}

struct Paired<'a>(&'a Item, &'a [ColumnPair]);

impl ToRow for Paired<'_> {
    #[inline]
    fn to_row<'a>(&'a self, _: &Columns, row: &mut Vec<Value<'a>>) -> Result<()> {
        for ColumnPair { source, target, becomes_json } in self.1 {
            row.push(match self.0.value(*source) {
                // MySQL and SQLite would put a number or the time in the place of some NULLs.
                Ok(Value::Null) if !target.is_nullable => {
                    return Err(Error::conversion(
                        "cannot store NULL, since the column is NOT NULL",
                    )
                    .in_column(&target.name));
                }
                Ok(Value::Array(items)) if !matches!(target.info.ty, ColumnType::Array(_)) => {
                    Value::Json(json::from_array(&items).into())
                }
                Ok(Value::Text(_)) if *becomes_json => {
                    let why = "JSON has no form for an array of boxes, or one that does not begin at 1; cast it to text with Transfer::query";
                    return Err(Error::conversion(why).in_column(&target.name));
                }
                Ok(value) => value,
                Err(error) => return Err(error.in_column(&target.name)),
            });
        }
        Ok(())
    }
}

pub(super) struct RowSink<'a> {
    source: &'a SourceTable,
    columns: &'a [ColumnPair],
    table: Table,
    /// The input of a `COPY`, whose memory is kept for the next chunk.
    data: Vec<u8>,
}

impl<'a> RowSink<'a> {
    pub(super) fn new(source: &'a SourceTable, columns: &'a [ColumnPair], table: Table) -> Self {
        Self { source, columns, table, data: Vec::new() }
    }

    fn write_all(&mut self, transaction: &mut Transaction, items: &[&Item]) -> Result<()> {
        run_all(transaction, transaction.engine().target_setup().transaction, None)?;
        let mut others = Vec::new();
        BINARY_HEADER.clone_into(&mut self.data);
        for item in items {
            match item {
                Item::Read(row) if let Some(bytes) = row.encoded() => {
                    self.data.extend_from_slice(bytes)
                }
                _ => others.push(Paired(item, self.columns)),
            }
        }
        if others.len() < items.len() {
            self.data.extend_from_slice(BINARY_TRAILER);
            self.table.send_copy(transaction, CopyFormat::Binary, &self.data)?;
        }
        if others.is_empty() {
            Ok(())
        } else {
            self.table.write(transaction, &Vec::from_iter(&others))
        }
    }
}

impl Sink<Item> for RowSink<'_> {
    fn write(&mut self, transaction: &mut Transaction, items: &[&Item]) -> Result<()> {
        self.write_all(transaction, items).map_err(|error| match items {
            [item] if is_data_error(&error) => explained(error)
                .in_table(&self.source.name)
                .at_key(self.source.key_of(|at| item.value(at))),
            _ => error.in_table(&self.source.name),
        })
    }

    fn size_of(&self, item: &Item) -> Option<usize> {
        Some(match item {
            Item::Read(row) => row.size(),
            Item::Processed(record) => {
                record.values().iter().map(|value| size_of::<Value<'_>>() + value.heap_size()).sum()
            }
        })
    }
}

/// Says what the error of an exact upsert on MySQL stands for.
pub(super) fn explained(error: Error) -> Error {
    if !is_other_key(&error) {
        return error;
    }
    let why = "a row with another key has the same value in a unique index";
    Error::new(crate::ErrorKind::Constraint, why).caused_by(error)
}
