//! Rows on their way from the thread that reads them to the one that writes them.

use std::rc::Rc;

use super::encoder::Encoder;
use crate::column::Columns;
use crate::error::Result;
use crate::paging::position;
use crate::row::Row;
use crate::row::buffer::RowBuffer;
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

/// Each row is held as its values, or already encoded for `COPY`.
#[derive(Default)]
pub(super) struct Buffer {
    /// The rows that are not encoded, and the positions of all.
    pub(super) rows: RowBuffer,
    entries: Vec<Entry>,
    /// For each encoded row, its key's values and then the row.
    bytes: Vec<u8>,
    /// The indexes of the key's columns.
    key: Vec<usize>,
}

#[derive(Clone, Copy)]
enum Entry {
    /// Holds the place of the row's first value.
    Values(usize),
    Encoded {
        key: usize,
        start: usize,
        end: usize,
    },
}

impl Buffer {
    pub(super) fn reset(&mut self, columns: &Columns, key: &[usize]) {
        self.rows.reset(columns);
        self.entries.clear();
        self.bytes.clear();
        key.clone_into(&mut self.key);
    }

    #[inline]
    pub(super) fn push(&mut self, row: &Row<'_>, encoder: Option<&Encoder>) {
        let key = self.bytes.len();
        match encoder.and_then(|encoder| self.encode(row, encoder)) {
            Some(start) => self.entries.push(Entry::Encoded { key, start, end: self.bytes.len() }),
            None => {
                self.bytes.truncate(key);
                self.entries.push(Entry::Values(self.rows.len() * self.rows.columns().len()));
                self.rows.push(row);
            }
        }
    }

    #[inline]
    fn encode(&mut self, row: &Row<'_>, encoder: &Encoder) -> Option<usize> {
        for &column in &self.key {
            match row.view.int(column) {
                Some(integer) => position::write_int(integer, &mut self.bytes),
                None => position::write(&row.value(column).ok()?, &mut self.bytes),
            }
        }
        let start = self.bytes.len();
        encoder.write(row, &mut self.bytes).map(|()| start)
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    pub(super) fn size(&self) -> usize {
        self.rows.size() + self.bytes.len() + size_of_val(self.entries.as_slice())
    }
}

/// One row of a buffer, which lasts as long as any of its rows.
#[derive(Clone, Default)]
pub(super) struct BufferedRow {
    pub(super) buffer: Rc<Buffer>,
    pub(super) index: usize,
}

impl BufferedRow {
    pub(super) fn as_row(&self) -> Row<'_> {
        Row::new(self, self.buffer.rows.columns())
    }

    #[inline]
    pub(super) fn encoded(&self) -> Option<&[u8]> {
        match self.buffer.entries[self.index] {
            Entry::Values(_) => None,
            Entry::Encoded { start, end, .. } => Some(&self.buffer.bytes[start..end]),
        }
    }

    /// About how much of its buffer the row takes.
    #[inline]
    pub(super) fn size(&self) -> usize {
        match self.buffer.entries[self.index] {
            Entry::Values(_) => self.buffer.rows.size() / self.buffer.rows.len(),
            Entry::Encoded { key, end, .. } => end - key + size_of::<Entry>(),
        }
    }
}

/// An encoded row gives only the values of its key, and NULL for the others.
impl RowView for BufferedRow {
    #[inline(always)]
    fn value(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>> {
        match self.buffer.entries[self.index] {
            Entry::Values(first) => self.buffer.rows.value_at(first, column, wanted),
            Entry::Encoded { key, .. } => key_value(&self.buffer, key, column),
        }
    }
}

fn key_value(buffer: &Buffer, at: usize, column: usize) -> Result<Value<'static>> {
    let mut bytes = &buffer.bytes[at..];
    let mut values = buffer.key.iter().map(|&index| (index, position::read(&mut bytes)));
    values.find(|(index, _)| *index == column).map_or(Ok(Value::Null), |(_, value)| value)
}
