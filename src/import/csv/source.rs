//! Opens a CSV file, and gives its records as rows.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::date::{self, DateRules};
use super::field::{Cell, ColumnFormat, unanimous};
use super::input::{CHUNK, Input};
use super::layout::{self, Layout};
use super::malformed;
use super::number::{self, NumberRules};
use super::options::{Csv, Header};
use super::record::{Record, Records};
use crate::checkpoint::{Checkpoint, Fingerprint};
use crate::column::{Codec, Column, Columns};
use crate::cursor::{Cursor, Owned};
use crate::error::{Error, ErrorKind, Result};
use crate::row::Row;
use crate::session::{Progress, ResultSet};
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

impl Csv {
    /// A cursor over the file at `path`.
    pub fn open<T, F>(&self, path: impl AsRef<Path>, mapper: F) -> Result<Cursor<T, Owned, F>>
    where
        F: FnMut(&Row<'_>) -> Result<T>,
    {
        let path = path.as_ref();
        let opened = File::open(path).map_err(Error::from).and_then(|file| self.read(file, mapper));
        opened.map_err(|error| error.context(path.display()))
    }

    /// A cursor over any stream of bytes, which needs no buffer of its own.
    pub fn read<T, F>(
        &self,
        bytes: impl Read + Send + 'static,
        mapper: F,
    ) -> Result<Cursor<T, Owned, F>>
    where
        F: FnMut(&Row<'_>) -> Result<T>,
    {
        let (source, origin) = CsvSource::open(Box::new(bytes), self)?;
        Ok(Cursor::over(Owned(Box::new(source)), origin, mapper))
    }
}

struct CsvSource {
    records: Records,
    record: Record,
    columns: Columns,
    formats: Vec<Arc<ColumnFormat>>,
    keep_empty_rows: bool,
    /// The checksum of the rows so far. It is a checkpoint's position, and tells files apart.
    checksum: crc32fast::Hasher,
    position: [u8; 4],
    /// Where the columns' names came from, for a message.
    named_by: String,
}

impl CsvSource {
    /// Reads the header and any rows before a resume. Also gives the checkpoint that it stands at.
    fn open(bytes: Box<dyn Read + Send>, options: &Csv) -> Result<(Self, Checkpoint)> {
        let mut input = Input::new(bytes, options.encoding)?;
        let (mut head, mut more) = (Vec::new(), true);
        while more && head.len() < CHUNK {
            more = input.append_to(&mut head)?;
        }
        let layout = layout::find(&head, !more, options)?;
        let mut records = Records::new(input, head, layout.delimiter, options.max_record_bytes);
        records.spaces_before_quotes &= options.trim != Some(false);
        records.skip_to(layout.line)?;

        let mut header = Record::default();
        let (names, named_by) = match &options.header {
            Header::Absent(names) => (names.clone(), "Csv::no_header names".into()),
            _ if !records.read(&mut header)? => {
                return Err(malformed(match layout.line {
                    1 => "the file is empty, and so has no header".into(),
                    line => format!("the file ends before line {line}, where the header should be"),
                }));
            }
            _ => {
                let names = names(&header, &layout, options);
                let names = names.map_err(|e| e.context(format_args!("line {}", header.line)))?;
                (names, format!("the header on line {} has", header.line))
            }
        };
        let trim = options.trim.unwrap_or_else(|| layout::is_spaced(&header));
        let format = |index| Arc::new(column_format(index, &layout, options, trim));
        let formats: Vec<_> = (0..names.len()).map(format).collect();
        let mut fingerprint = Fingerprint::new();
        fingerprint.add("csv 1");
        let columns = names.iter().zip(&formats).map(|(name, column_format)| {
            fingerprint.add(name);
            let mut column = Column::new(name, ValueKind::Any);
            column.is_heading = !matches!(options.header, Header::Verbatim);
            column.codec = Some(Arc::clone(column_format) as Arc<dyn Codec>);
            column
        });
        let mut source = Self {
            columns: columns.collect(),
            records,
            record: header,
            formats,
            keep_empty_rows: options.keep_empty_rows,
            checksum: crc32fast::Hasher::new(),
            position: [0; 4],
            named_by,
        };
        let origin = Checkpoint::origin(fingerprint.finish(), options.resume.as_ref());
        let origin = origin.map_err(|_| another_file("it has other columns"))?;
        source.catch_up(&origin)?;
        Ok((source, origin))
    }

    fn catch_up(&mut self, origin: &Checkpoint) -> Result<()> {
        for _ in 0..origin.rows {
            if self.next_row()?.is_none() {
                return Err(another_file("it has fewer rows than had been read"));
            }
        }
        if origin.rows > 0 && origin.position != self.position {
            return Err(another_file("it differs in the rows that had been read"));
        }
        Ok(())
    }

    #[cold]
    fn describe_malformed(&self) -> String {
        if self.record.stray_quote {
            return "a field goes on after its closing quote; double any quote inside a field"
                .into();
        }
        format!(
            "the record has {} fields, and {} {}; correct the line, or set Csv::delimiter or \
             Csv::header_line",
            self.record.len(),
            self.named_by,
            self.columns.len()
        )
    }
}

fn another_file(how: &str) -> Error {
    Error::new(
        ErrorKind::Checkpoint,
        format!(
            "the checkpoint does not belong to this file: {how}; resume with the file and the \
             options that it was taken with, or start again"
        ),
    )
}

fn names(header: &Record, layout: &Layout, options: &Csv) -> Result<Vec<String>> {
    if header.stray_quote {
        return Err(malformed("a name in the header goes on after its closing quote"));
    }
    let names = header.cells().map(|cell| cell.as_str());
    if let Header::Verbatim = options.header {
        return names.map(|name| name.map(String::from)).collect();
    }
    if header.extent == 0 {
        return Err(malformed("the header is empty; name its line with Csv::header_line"));
    }
    // A spreadsheet also saves the empty columns to the right of the table.
    let used = layout.sample.iter().map(|record| record.extent).fold(header.extent, usize::max);
    let trimmed =
        |name: &str| name.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').into();
    names.take(used).map(|name| name.map(trimmed)).collect()
}

fn column_format(index: usize, layout: &Layout, options: &Csv, trim: bool) -> ColumnFormat {
    let has_header = !matches!(options.header, Header::Absent(_));
    let rows = layout.sample.iter().skip(has_header.into()).filter(|record| index < record.len());
    let texts =
        rows.filter_map(|record| Some(Cell::from_raw(record.raw(index)).as_str().ok()?.trim()));
    let mark =
        options.decimal_mark.or_else(|| unanimous(texts.clone().filter_map(number::evidence)));
    let order = options.date_order.or_else(|| unanimous(texts.filter_map(date::evidence)));
    ColumnFormat {
        numbers: NumberRules { mark, comma_delimited: layout.delimiter == b',' },
        dates: DateRules { order, first_year: options.first_year },
        null: options.null.clone(),
        trim,
    }
}

impl ResultSet for CsvSource {
    fn columns(&self) -> &Columns {
        &self.columns
    }

    fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        let width = self.columns.len();
        while self.records.read(&mut self.record)? {
            let record = &self.record;
            if record.extent == 0 && !(self.keep_empty_rows && record.len() >= width) {
                continue;
            }
            self.checksum.update(record.as_bytes());
            self.position = self.checksum.clone().finalize().to_le_bytes();
            if record.stray_quote || record.len() < width || record.extent > width {
                self.record.mark_malformed(width, &self.describe_malformed());
            }
            return Ok(Some(Row::new(self, &self.columns)));
        }
        Ok(None)
    }

    fn progress(&self) -> Progress<'_> {
        Progress::at(&self.position)
    }
}

impl RowView for CsvSource {
    #[inline]
    fn value(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>> {
        self.formats[column].decode(self.record.raw(column), wanted)
    }

    // NULL has bytes too, so that an error about it can name its line.
    fn raw(&self, column: usize) -> Option<&[u8]> {
        Some(self.record.raw(column))
    }

    // Decoding parses text, which costs too much to do twice.
    fn can_decode_twice(&self) -> bool {
        false
    }
}
