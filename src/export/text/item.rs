//! A `Serialize` item laid out as a row.

use std::mem;

use compact_str::CompactString;
use serde::Serialize;

use crate::column::Columns;
use crate::error::{Error, Result};
use crate::row::Row;
use crate::row::fields::{Field, fields_of};
use crate::value::Value;

#[derive(Default)]
pub(super) struct Item {
    fields: Vec<Field>,
    columns: Columns,
    /// The fields' values in the order of the columns.
    values: Vec<Value<'static>>,
}

impl Item {
    pub(super) fn read<T: Serialize + ?Sized>(&mut self, item: &T) -> Result<()> {
        self.fields.clear();
        fields_of(item, &mut self.fields)
    }

    /// The columns of a file that begins with this item.
    pub(super) fn names(&self) -> Vec<String> {
        let name = |(index, field): (usize, &Field)| match &field.name {
            Some(name) => name.to_string(),
            None => format!("column{}", index + 1),
        };
        self.fields.iter().enumerate().map(name).collect()
    }

    /// The item under the file's columns, which are the same on each call. One that it has no
    /// field for is NULL.
    pub(super) fn arrange(&mut self, names: &[String]) -> Result<Row<'_>> {
        if self.columns.len() != names.len() {
            self.columns = names.iter().map(String::as_str).collect();
        }
        let positional = self.fields.iter().any(|field| field.name.is_none());
        if positional && self.fields.len() != names.len() {
            return Err(Error::conversion(format!(
                "the item has {} fields, and the file has the columns {names:?}",
                self.fields.len()
            )));
        }
        self.values.clear();
        self.values.resize(names.len(), Value::Null);
        for (index, Field { name, value, .. }) in self.fields.iter_mut().enumerate() {
            let column = name.as_ref().map_or(Ok(index), |name| column_of(name, index, names))?;
            self.values[column] = mem::replace(value, Value::Null);
        }
        Ok(Row::new(&self.values, &self.columns))
    }
}

fn column_of(name: &CompactString, index: usize, names: &[String]) -> Result<usize> {
    if names.get(index).is_some_and(|known| known == name) {
        return Ok(index);
    }
    names.iter().position(|known| known == name).ok_or_else(|| {
        Error::conversion(format!(
            "the item has a field {name:?}, and the file has the columns {names:?}; \
             name all columns beforehand with Writer::set_columns"
        ))
    })
}
