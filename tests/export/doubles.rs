//! Rows from memory, and outputs that fail.

use std::io;

use rowstream::export::{Format, Writer};
use rowstream::{Columns, Cursor, Result, RowSource, Value};

pub const FORMATS: [Format; 5] =
    [Format::EXACT_CSV, Format::SPREADSHEET_CSV, Format::JSON, Format::JSON_LINES, Format::XML];

pub type Values = Vec<Value<'static>>;

/// Rows that each bring their columns, as those of a procedure do.
pub struct Rows {
    rest: std::vec::IntoIter<(Columns, Values)>,
    current: (Columns, Values),
}

impl Rows {
    pub fn new(columns: Columns, rows: Vec<Values>) -> Self {
        let rest: Vec<_> = rows.into_iter().map(|row| (columns.clone(), row)).collect();
        Self { rest: rest.into_iter(), current: (columns, Vec::new()) }
    }

    pub fn named(names: &[&str], rows: Vec<Values>) -> Self {
        Self::new(names.iter().copied().collect(), rows)
    }

    pub fn then(self, other: Self) -> Self {
        Self { rest: self.rest.chain(other.rest).collect::<Vec<_>>().into_iter(), ..self }
    }

    pub fn written(self, format: Format) -> Result<Vec<u8>> {
        let mut writer = Writer::new(Vec::new(), format);
        writer.set_columns(self.columns())?;
        Cursor::new(self, |row| writer.write_row(row)).collect::<Result<()>>()?;
        writer.finish()
    }
}

impl RowSource for Rows {
    fn columns(&self) -> &Columns {
        &self.current.0
    }

    fn advance(&mut self) -> Result<bool> {
        Ok(self.rest.next().map(|next| self.current = next).is_some())
    }

    fn value(&self, column: usize) -> Result<Value<'_>> {
        Ok(self.current.1[column].clone())
    }
}

pub fn text(text: &str) -> Value<'static> {
    Value::Text(text.to_owned().into())
}

/// Fails once when it holds `room` bytes, and would take more after that.
pub struct Hiccup {
    pub bytes: Vec<u8>,
    room: Option<usize>,
}

impl Hiccup {
    pub fn at(room: usize) -> Self {
        Self { bytes: Vec::new(), room: Some(room) }
    }
}

impl io::Write for Hiccup {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.room.take_if(|room| *room == self.bytes.len()).is_some() {
            return Err(io::ErrorKind::StorageFull.into());
        }
        let room = self.room.map_or(usize::MAX, |room| room - self.bytes.len());
        self.bytes.write(&bytes[..bytes.len().min(room)])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
