//! Copies of rows, which outlive their statement: a page, or a prefetched batch.

use std::any::Any;
use std::cell::Cell;
use std::ops::Range;

use super::Row;
use crate::column::Columns;
use crate::error::{Error, ErrorKind, Result};
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

/// Rows of one result set. A reset keeps the memory, so a reused buffer allocates nothing for a row.
#[derive(Default)]
pub(crate) struct RowBuffer {
    columns: Columns,
    slots: Vec<Slot>,
    text: String,
    bytes: Vec<u8>,
    items: Vec<Cell<Option<Box<dyn Any + Send>>>>,
    /// The checkpoint position after each row, one after another, and where each ends.
    positions: Vec<u8>,
    position_ends: Vec<usize>,
    /// Bytes held by slots and items outside the buffers above.
    heap_bytes: usize,
    rows: usize,
    /// How many rows have been advanced over.
    passed: usize,
    /// The current row's first slot.
    current: usize,
}

enum Slot {
    Int(i64),
    Float(f64),
    Value(Value<'static>),
    Text(Range<usize>),
    Bytes(Range<usize>),
    Undecoded(Range<usize>),
    /// Reading the value failed, which matters only if the mapper asks for it.
    Failed(ErrorKind, Box<str>),
}

impl RowBuffer {
    /// Empties the buffer for rows with these columns.
    pub(crate) fn reset(&mut self, columns: &Columns) {
        self.columns.clone_from(columns);
        self.slots.clear();
        self.text.clear();
        self.bytes.clear();
        self.items.clear();
        self.positions.clear();
        self.position_ends.clear();
        (self.heap_bytes, self.rows, self.passed, self.current) = (0, 0, 0, 0);
    }

    /// Copies a row whose first columns are the buffer's.
    pub(crate) fn push(&mut self, row: &Row<'_>) {
        for (index, column) in self.columns.iter().enumerate() {
            let (view, mut keep_text) = (row.view, |text: &str| {
                self.text.push_str(text);
                Slot::Text(self.text.len() - text.len()..self.text.len())
            });
            let mut keep = |bytes: &[u8]| {
                self.bytes.extend_from_slice(bytes);
                self.bytes.len() - bytes.len()..self.bytes.len()
            };
            let slot = match column.kind() {
                _ if column.codec.is_some() => view
                    .raw(index)
                    .map_or(Slot::Value(Value::Null), |raw| Slot::Undecoded(keep(raw))),
                ValueKind::Int if let Some(int) = view.int(index) => Slot::Int(int),
                ValueKind::Float if let Some(float) = view.float(index) => Slot::Float(float),
                ValueKind::Text if let Some(text) = view.text(index) => keep_text(text),
                _ => match row.value(index) {
                    Ok(Value::Text(text)) => keep_text(&text),
                    Ok(Value::Bytes(bytes)) => Slot::Bytes(keep(&bytes)),
                    Ok(Value::Int(int)) => Slot::Int(int),
                    Ok(Value::Float(float)) => Slot::Float(float),
                    Ok(value) => {
                        self.heap_bytes += value.heap_size();
                        Slot::Value(value.into_owned())
                    }
                    Err(error) => Slot::Failed(error.kind(), error.message().into()),
                },
            };
            self.slots.push(slot);
        }
        if self.columns.is_empty() {
            let item = row.view.take_item();
            self.heap_bytes += size_of_val(&item) + item.as_deref().map_or(0, size_of_val);
            self.items.push(Cell::new(item));
        }
        self.rows += 1;
    }

    /// Notes the checkpoint position after the row that was pushed last.
    pub(crate) fn push_position(&mut self, position: &[u8]) {
        self.positions.extend_from_slice(position);
        self.position_ends.push(self.positions.len());
    }

    /// The position after the first `rows` rows, or `None` for no rows or no positions.
    pub(crate) fn position_after(&self, rows: usize) -> Option<&[u8]> {
        let end = *self.position_ends.get(rows.checked_sub(1)?)?;
        let start = rows.checked_sub(2).map_or(0, |before| self.position_ends[before]);
        Some(&self.positions[start..end])
    }

    pub(crate) fn len(&self) -> usize {
        self.rows
    }

    /// How many rows have been advanced over.
    pub(crate) fn passed(&self) -> usize {
        self.passed
    }

    /// The bytes that the rows take up.
    pub(crate) fn size(&self) -> usize {
        let lists = size_of_val(self.slots.as_slice()) + size_of_val(self.position_ends.as_slice());
        lists + self.text.len() + self.bytes.len() + self.positions.len() + self.heap_bytes
    }

    /// Makes the row with this index the current one, if there is such a row.
    #[inline]
    pub(crate) fn seek(&mut self, row: usize) -> bool {
        if row >= self.rows {
            return false;
        }
        self.current = row * self.columns.len();
        self.passed = row + 1;
        true
    }

    /// Moves to the next row, and says whether there was one.
    #[inline]
    pub(crate) fn advance(&mut self) -> bool {
        self.seek(self.passed)
    }

    /// The current row. `seek` or `advance` must have found one.
    #[inline]
    pub(crate) fn row(&self) -> Row<'_> {
        Row::new(self, &self.columns)
    }

    pub(crate) fn columns(&self) -> &Columns {
        &self.columns
    }

    /// A value of any row. `first` is the row's index times the number of columns.
    #[inline(always)]
    pub(crate) fn value_at(
        &self,
        first: usize,
        column: usize,
        wanted: ValueKind,
    ) -> Result<Value<'_>> {
        match &self.slots[first + column] {
            Slot::Int(value) => Ok(Value::Int(*value)),
            Slot::Float(value) => Ok(Value::Float(*value)),
            Slot::Value(value) => Ok(value.borrowed()),
            Slot::Text(range) => Ok(Value::Text(self.text[range.clone()].into())),
            Slot::Bytes(range) | Slot::Undecoded(range) => {
                let bytes = &self.bytes[range.clone()];
                match &self.columns[column].codec {
                    Some(codec) => codec.decode(bytes, wanted),
                    None => Ok(Value::Bytes(bytes.into())),
                }
            }
            Slot::Failed(kind, message) => Err(Error::new(*kind, &**message)),
        }
    }
}

impl RowView for RowBuffer {
    #[inline(always)]
    fn value(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>> {
        self.value_at(self.current, column, wanted)
    }

    fn raw(&self, column: usize) -> Option<&[u8]> {
        match &self.slots[self.current + column] {
            Slot::Undecoded(range) => Some(&self.bytes[range.clone()]),
            _ => None,
        }
    }

    fn take_item(&self) -> Option<Box<dyn Any + Send>> {
        self.items.get(self.passed.checked_sub(1)?)?.take()
    }
}
