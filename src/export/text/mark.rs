//! Continuing a file from a point that was noted earlier.

use std::str::FromStr;
use std::{fmt, io};

use super::{Format, Writer};
use crate::error::{Error, ErrorKind, Result};

/// All that a writer knows between two items. Store its `to_string()`, and `parse` that later.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mark {
    format: (String, Option<u8>),
    /// The length of the file.
    pub(crate) bytes: u64,
    pub(crate) items: u64,
    names: Option<Vec<String>>,
}

const VERSION: u32 = 1;

impl<W: io::Write> Writer<W> {
    /// Flushes, and notes where the file stands.
    pub(crate) fn mark(&mut self) -> Result<Mark> {
        self.flush()?;
        let format = (self.format.full_name(), self.format.delimiter);
        Ok(Mark { format, bytes: self.bytes, items: self.items, names: self.names.clone() })
    }

    /// Goes on as the writer that gave `mark` would have. `out` must append to that writer's
    /// file, cut back to `mark.bytes`.
    pub(crate) fn resume(out: W, format: Format, mark: &Mark) -> Result<Self> {
        if (mark.format.0.as_str(), mark.format.1) != (&*format.full_name(), format.delimiter) {
            return Err(Error::new(
                ErrorKind::Checkpoint,
                format!(
                    "the file was not begun as {format:?}; continue it as {} with the delimiter \
                     it had, or start it again",
                    mark.format.0
                ),
            ));
        }
        let mut writer = Self::new(out, format);
        if let Some(names) = &mark.names {
            writer.name_columns(names.clone());
        }
        // The opening and the header are in the file already.
        writer.buffer.clear();
        (writer.bytes, writer.items) = (mark.bytes, mark.items);
        Ok(writer)
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stored = (VERSION, &self.format, self.bytes, self.items, &self.names);
        f.write_str(&serde_json::to_string(&stored).map_err(|_| fmt::Error)?)
    }
}

impl FromStr for Mark {
    type Err = Error;

    fn from_str(stored: &str) -> Result<Self> {
        match serde_json::from_str(stored) {
            Ok((VERSION, format, bytes, items, names)) => Ok(Self { format, bytes, items, names }),
            _ => Err(Error::new(
                ErrorKind::Checkpoint,
                "the stored place in the output file is damaged, or from a newer rowstream",
            )),
        }
    }
}

#[cfg(all(test, feature = "csv", feature = "json", feature = "xml"))]
mod tests {
    use super::*;

    #[derive(serde::Serialize)]
    struct Numbered {
        n: u32,
    }

    fn complete(mut writer: Writer<Vec<u8>>, from: u32) -> Vec<u8> {
        (from..3).for_each(|n| writer.write(&Numbered { n }).unwrap());
        writer.finish().unwrap()
    }

    #[test]
    fn a_continued_file_equals_an_unbroken_one() {
        for name in ["csv", "spreadsheet", "json", "jsonl", "xml"] {
            let format = name.parse().unwrap();
            let unbroken = complete(Writer::new(Vec::new(), format), 0);
            for cut in 0..=3 {
                let mut writer = Writer::new(Vec::new(), format);
                (0..cut).for_each(|n| writer.write(&Numbered { n }).unwrap());
                let mark: Mark = writer.mark().unwrap().to_string().parse().unwrap();
                let mut file = complete(writer, 0);
                file.truncate(mark.bytes as usize);
                let continued = complete(Writer::resume(file, format, &mark).unwrap(), cut);
                assert_eq!(continued, unbroken, "{name}, cut after {cut}");
            }
        }
    }

    #[test]
    fn a_stored_mark_continues_only_its_own_format() {
        let mark = include_str!("../../../tests/export/mark-v1.json").parse().unwrap();
        let writer = Writer::resume(b"n\n0\n".to_vec(), Format::EXACT_CSV, &mark).unwrap();
        assert_eq!(complete(writer, 1), b"n\n0\n1\n2\n");
        let error = Writer::resume(Vec::new(), Format::JSON, &mark).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Checkpoint);
    }
}
