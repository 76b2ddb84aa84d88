//! The rows of JSON and XML, in which each record names its own fields.

use std::collections::{HashMap, VecDeque};
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use super::tagged::{self, Tag, Tagged};
use super::{catch_up, malformed};
use crate::checkpoint::{Checkpoint, Fingerprint};
use crate::column::{Column, Columns};
use crate::cursor::{Cursor, Owned};
use crate::error::Result;
use crate::row::Row;
use crate::session::{Progress, ResultSet};
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

pub(super) const MAX_RECORD_BYTES: usize = 8 << 20;
pub(super) const MAX_DEPTH: usize = 100;
const MAX_COLUMNS: usize = 16_384;
/// How much is read ahead to find the columns.
const SAMPLE: (usize, usize) = (1000, 1 << 20);

pub(super) trait RecordParser: Send {
    /// Fills an empty record, and says whether there was one.
    fn read(&mut self, record: &mut Fields) -> Result<bool>;
}

/// One record.
#[derive(Default)]
pub(super) struct Fields {
    text: String,
    /// Where each field's name and its tagged value are.
    places: Vec<(Range<usize>, Range<usize>)>,
    /// Why no field can be read, as a tagged value.
    flaw: Option<String>,
}

impl Fields {
    pub(super) fn push(&mut self, name: &str, tag: Tag, value: &str) {
        let start = self.text.len();
        self.text.push_str(name);
        self.text.push(tag.letter());
        self.text.push_str(value);
        self.places.push((start..start + name.len(), start + name.len()..self.text.len()));
    }

    pub(super) fn mark_malformed(&mut self, why: &str) {
        self.flaw = Some(format!("{}{why}", Tag::Flaw.letter()));
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.places.iter().map(|(name, _)| &self.text[name.clone()])
    }
}

struct NamedRows {
    parser: Box<dyn RecordParser>,
    /// What has been read ahead. An error or `None` ends it.
    sample: VecDeque<Result<Option<Fields>>>,
    record: Fields,
    columns: Columns,
    indexes: HashMap<String, usize>,
    /// For each column, which of the record's fields it has.
    fields: Vec<Option<usize>>,
    checksum: crc32fast::Hasher,
}

/// A cursor over a parser's records. `format` sets its checkpoints apart from those of other formats.
pub(super) fn cursor<T, F>(
    parser: Box<dyn RecordParser>,
    format: &str,
    resume: Option<&Checkpoint>,
    mapper: F,
) -> Result<Cursor<T, Owned, F>> {
    let (sample, record, columns, indexes, fields, checksum) = Default::default();
    let mut rows = NamedRows { parser, sample, record, columns, indexes, fields, checksum };
    let mut bytes = 0;
    while rows.sample.len() < SAMPLE.0
        && bytes < SAMPLE.1
        && rows.sample.back().is_none_or(|last| matches!(last, Ok(Some(_))))
    {
        match rows.read() {
            Err(error) if rows.sample.is_empty() => return Err(error),
            Ok(true) => {
                bytes += rows.record.text.len();
                rows.place_fields()?;
                rows.sample.push_back(Ok(Some(mem::take(&mut rows.record))));
            }
            end => rows.sample.push_back(end.map(|_| None)),
        }
    }
    let origin = catch_up(&mut rows, Fingerprint::new().add(format).finish(), resume)?;
    Ok(Cursor::over(Owned(Box::new(rows)), origin, mapper))
}

impl NamedRows {
    fn read(&mut self) -> Result<bool> {
        self.record.text.clear();
        self.record.places.clear();
        self.record.flaw = None;
        self.parser.read(&mut self.record)
    }

    /// Finds each field's column. A new name adds one.
    fn place_fields(&mut self) -> Result<()> {
        self.fields.fill(None);
        let (mut added, mut repeated) = (Vec::new(), None);
        for (field, name) in self.record.names().enumerate() {
            let usual = self
                .columns
                .get(field)
                .is_some_and(|column| column.name() == name)
                .then_some(field);
            let index = usual.or_else(|| self.indexes.get(name).copied()).unwrap_or_else(|| {
                let mut column = Column::new(name, ValueKind::Any);
                column.is_heading = true;
                column.codec = Some(Arc::new(Tagged));
                added.push(column);
                self.indexes.insert(name.into(), self.fields.len());
                self.fields.push(None);
                self.fields.len() - 1
            });
            if self.fields[index].replace(field).is_some() {
                repeated = Some(format!("the record has the field {name:?} twice"));
            }
        }
        if self.fields.len() > MAX_COLUMNS {
            return Err(malformed(format!("the records have over {MAX_COLUMNS} different fields")));
        } else if !added.is_empty() {
            self.columns = self.columns.iter().cloned().chain(added).collect();
        }
        repeated.inspect(|why| self.record.mark_malformed(why));
        Ok(())
    }
}

impl ResultSet for NamedRows {
    fn columns(&self) -> &Columns {
        &self.columns
    }

    fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        let has_row = match self.sample.pop_front() {
            Some(ahead) => ahead?.map(|record| self.record = record).is_some(),
            None => self.read()?,
        };
        if !has_row {
            return Ok(None);
        }
        self.place_fields()?;
        if let Some(flaw) = self.record.flaw.as_ref().filter(|_| self.columns.is_empty()) {
            return Err(malformed(&flaw[1..]));
        }
        self.checksum.update(self.record.text.as_bytes());
        Ok(Some(Row::new(self, &self.columns)))
    }

    fn progress(&self) -> Progress<'_> {
        Progress::at(self.checksum.clone().finalize().to_le_bytes().to_vec())
    }
}

impl RowView for NamedRows {
    fn value(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>> {
        self.tagged(column).map_or(Ok(Value::Null), |text| tagged::decode(text, wanted))
    }

    fn raw(&self, column: usize) -> Option<&[u8]> {
        self.tagged(column).map(str::as_bytes)
    }

    fn can_decode_twice(&self) -> bool {
        false
    }
}

impl NamedRows {
    fn tagged(&self, column: usize) -> Option<&str> {
        let field = || Some(&self.record.text[self.record.places[self.fields[column]?].1.clone()]);
        self.record.flaw.as_deref().or_else(field)
    }
}
