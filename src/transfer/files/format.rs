//! The formats of files, and their compression.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::Path;
use std::str::FromStr;

use flate2::read::MultiGzDecoder;
use flate2::write::GzEncoder;

use crate::error::{Error, Result};

/// The format of a file. It parses from `csv`, `spreadsheet`, `json`, `jsonl`, `xml` and `parquet`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FileFormat {
    /// CSV, which is written as [`EXACT_CSV`](crate::export::Format::EXACT_CSV).
    Csv,
    /// CSV, which is written as [`SPREADSHEET_CSV`](crate::export::Format::SPREADSHEET_CSV).
    Spreadsheet,
    /// A JSON array of objects.
    Json,
    /// A JSON object on each line.
    JsonLines,
    /// XML.
    Xml,
    /// Parquet.
    Parquet,
}

impl FromStr for FileFormat {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Ok(match name.to_ascii_lowercase().as_str() {
            "csv" => Self::Csv,
            "spreadsheet" => Self::Spreadsheet,
            "json" => Self::Json,
            "jsonl" | "ndjson" => Self::JsonLines,
            "xml" => Self::Xml,
            "parquet" => Self::Parquet,
            _ => {
                return Err(Error::usage(format!(
                    "there is no format {name:?}; use csv, spreadsheet, json, jsonl, xml or parquet"
                )));
            }
        })
    }
}

impl FileFormat {
    pub(super) fn of_path(path: &Path) -> Option<Self> {
        extension(path).replace("tsv", "csv").parse().ok()
    }
}

/// The extension before that of a compression, in lower case.
pub(super) fn extension(path: &Path) -> String {
    let plain = if Compression::of_path(path) == Compression::None {
        path.into()
    } else {
        path.with_extension("")
    };
    plain.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Compression {
    None,
    Gzip,
    Zstd,
}

impl Compression {
    pub(super) fn of_path(path: &Path) -> Self {
        match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("gz") => Self::Gzip,
            Some("zst") => Self::Zstd,
            _ => Self::None,
        }
    }

    /// Lets `write` write through this compression. The stream gets its end only if that succeeds.
    pub(super) fn write<R>(
        self,
        mut out: impl Write + Send,
        write: impl FnOnce(&mut (dyn Write + Send)) -> Result<R>,
    ) -> Result<R> {
        match self {
            Self::None => write(&mut out),
            Self::Gzip => {
                let mut encoder = GzEncoder::new(out, flate2::Compression::default());
                write(&mut encoder).and_then(|result| Ok(encoder.finish().map(|_| result)?))
            }
            Self::Zstd => {
                let mut encoder = zstd::Encoder::new(out, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.include_checksum(true)?;
                write(&mut encoder).and_then(|result| Ok(encoder.finish().map(|_| result)?))
            }
        }
    }
}

/// What a file holds, without its compression.
pub(super) enum Content {
    Plain(File),
    Unpacked(Box<dyn Read + Send>),
}

/// Opens a file, and gives the format that its first bytes suggest.
pub(super) fn open(path: &Path) -> Result<(Content, FileFormat)> {
    let head = |bytes: &mut dyn Read| {
        let mut head = Vec::new();
        bytes.take(16).read_to_end(&mut head).map(|_| head)
    };
    let content = || -> io::Result<Content> {
        let file = File::open(path)?;
        Ok(match head(&mut File::open(path)?)?[..] {
            [0x1f, 0x8b, ..] => Content::Unpacked(Box::new(MultiGzDecoder::new(file))),
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Content::Unpacked(Box::new(zstd::Decoder::new(file)?)),
            _ => Content::Plain(file),
        })
    };
    let start = head(&mut content()?)?;
    let format = match start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&start) {
        [b'P', b'A', b'R', b'1', 0x15, ..] => FileFormat::Parquet,
        [b'{', b'"' | b' ' | b'\r' | b'\n', ..] | [b'[', b'{' | b'\r' | b'\n', ..] => {
            FileFormat::Json
        }
        [b'<', b'?', b'x', b'm', b'l', ..] => FileFormat::Xml,
        _ => FileFormat::Csv,
    };
    Ok((content()?, format))
}

impl Content {
    /// A file that can be read in any order.
    pub(super) fn into_file(self) -> io::Result<File> {
        match self {
            Self::Plain(file) => Ok(file),
            Self::Unpacked(mut bytes) => {
                let mut file = tempfile::tempfile()?;
                io::copy(&mut bytes, &mut file).and_then(|_| file.rewind()).map(|()| file)
            }
        }
    }
}

impl Read for Content {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(file) => file.read(out),
            Self::Unpacked(bytes) => bytes.read(out),
        }
    }
}
