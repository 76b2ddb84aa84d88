//! A row that owns its values.

use std::fmt;

use super::{ColumnIndex, Row};
use crate::column::Columns;
use crate::error::Result;
use crate::value::{FromValue, ToValue, Value};

/// A copy of a row, for a query whose columns the program does not know. It serializes as a map
/// in column order.
///
/// ```
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// let mut record = rowstream::query_one(&db, "SELECT 'Ada' AS name", (), |row| row.to_record())?;
/// record.set("name", record.get::<&str>("name")?.to_uppercase())?;
/// assert_eq!(record.get::<&str>(0)?, "ADA");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Record {
    columns: Columns,
    values: Vec<Value<'static>>,
    number: u64,
}

impl Row<'_> {
    /// Copies every column into a [`Record`], which can outlive the row.
    pub fn to_record(&self) -> Result<Record> {
        let mut values = Vec::with_capacity(self.columns.len());
        for index in 0..self.columns.len() {
            let value = self.value(index);
            values.push(value.map_err(|error| self.locate(error, index))?.into_owned());
        }
        Ok(Record { columns: self.columns.clone(), values, number: self.number })
    }
}

impl Record {
    /// Reads a column by index or name, as [`Row::get`] does.
    pub fn get<'a, T: FromValue<'a>>(&'a self, column: impl ColumnIndex) -> Result<T> {
        let read = |index: usize| {
            let value = T::from_value(self.values[index].borrowed());
            value.map_err(|error| error.in_column(self.columns[index].name()))
        };
        column.find(&self.columns).and_then(read).map_err(|error| error.in_row(self.number))
    }

    /// Replaces the value of a column, given by index or name.
    pub fn set(&mut self, column: impl ColumnIndex, value: impl ToValue) -> Result<()> {
        let index = column.find(&self.columns)?;
        self.values[index] = value.to_value()?.into_owned();
        Ok(())
    }

    pub(crate) fn as_row(&self) -> Row<'_> {
        Row::new(&self.values, &self.columns)
    }

    /// The columns.
    pub fn columns(&self) -> &Columns {
        &self.columns
    }

    /// The values, in column order.
    pub fn values(&self) -> &[Value<'static>] {
        &self.values
    }

    /// Takes the values, in column order.
    pub fn into_values(self) -> Vec<Value<'static>> {
        self.values
    }

    /// Each column's name and value.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &Value<'static>)> {
        self.columns.iter().map(|column| column.name()).zip(&self.values)
    }
}

/// Records are equal if their names and values are, wherever their rows stood.
impl PartialEq for Record {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}
