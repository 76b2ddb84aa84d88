//! XML whose records are a repeated element.

mod element;

use std::io::{self, BufRead, Read};
use std::path::Path;

use element::Element;
use quick_xml::XmlVersion;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};

use super::input::Input;
use super::named::{self, Fields, MAX_DEPTH, MAX_RECORD_BYTES, RecordParser};
use super::{Encoding, malformed, with_file};
use crate::checkpoint::Checkpoint;
use crate::cursor::{Cursor, Owned};
use crate::error::{Error, Result};
use crate::row::Row;

/// A record has at most this many elements, each of which takes far more memory than its text.
const MAX_ELEMENTS: usize = 200_000;

/// How to read records from XML. A record's attributes and child elements are its columns. See the
/// [manual](crate::manual::files).
///
/// ```
/// let file = "<staff><person><id>1</id></person><person><id>2</id></person></staff>".as_bytes();
/// let ids = rowstream::import::Xml::new().read(file, |row| row.get::<i64>("id"))?;
/// assert_eq!(ids.collect::<Result<Vec<_>, _>>()?, [1, 2]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Xml {
    record: Option<String>,
    max_record_bytes: usize,
    resume: Option<Checkpoint>,
}

impl Default for Xml {
    fn default() -> Self {
        Self::new()
    }
}

impl Xml {
    /// For a file whose records are the children of its root, as in [`Format::XML`](crate::export::Format::XML).
    pub fn new() -> Self {
        Self { record: None, max_record_bytes: MAX_RECORD_BYTES, resume: None }
    }

    /// The name of the element that is a record, wherever it stands. All else is passed over.
    pub fn record(self, element: impl Into<String>) -> Self {
        Self { record: Some(element.into()), ..self }
    }

    /// The size at which a record is refused, 8 MiB unless set.
    pub fn max_record_bytes(self, bytes: usize) -> Self {
        Self { max_record_bytes: bytes, ..self }
    }

    /// Goes on after a [`checkpoint`](crate::Cursor::checkpoint). The file is read again up to there,
    /// and refused if it has changed in that part.
    pub fn resume(self, checkpoint: Checkpoint) -> Self {
        Self { resume: Some(checkpoint), ..self }
    }

    /// A cursor over the file at `path`.
    pub fn open<T, F: FnMut(&Row<'_>) -> Result<T>>(
        &self,
        path: impl AsRef<Path>,
        mapper: F,
    ) -> Result<Cursor<T, Owned, F>> {
        with_file(path.as_ref(), |file| self.read(file, mapper))
    }

    /// A cursor over any stream of bytes, which needs no buffer of its own.
    pub fn read<T, F: FnMut(&Row<'_>) -> Result<T>>(
        &self,
        mut bytes: impl Read + Send + 'static,
        mapper: F,
    ) -> Result<Cursor<T, Owned, F>> {
        let mut head = Vec::new();
        bytes.by_ref().take(200).read_to_end(&mut head)?;
        let encoding = declared_encoding(&head)?;
        let input = Input::new(Box::new(io::Cursor::new(head).chain(bytes)), Some(encoding))?;
        let mut reader = quick_xml::Reader::from_reader(Text {
            input,
            text: Vec::new(),
            at: 0,
            line: 1,
            taken: 0,
            most: self.max_record_bytes,
        });
        reader.config_mut().expand_empty_elements = true;
        let parser = Records {
            reader,
            buffer: Vec::new(),
            options: self.clone(),
            depth: 0,
            has_root: false,
            first: None,
            other: None,
        };
        named::cursor(Box::new(parser), "xml 1", self.resume.as_ref(), mapper)
    }
}

fn declared_encoding(head: &[u8]) -> Result<Encoding> {
    let head = String::from_utf8_lossy(head);
    let label = head.strip_prefix("<?xml").and_then(|rest| {
        rest.split("?>").next()?.split_once("encoding")?.1.split(['"', '\'']).nth(1)
    });
    // A declaration that can be read byte by byte is not in UTF-16, whatever it says.
    label
        .filter(|label| !label.eq_ignore_ascii_case("utf-16"))
        .map_or(Ok(Encoding::UTF_8), str::parse)
}

/// The file as UTF-8. It counts lines, and refuses to give too much for one record.
struct Text {
    input: Input,
    text: Vec<u8>,
    at: usize,
    line: u64,
    taken: usize,
    most: usize,
}

impl Read for Text {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(out)?;
        self.consume(length);
        Ok(length)
    }
}

impl BufRead for Text {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.taken > self.most {
            let why = format!(
                "the record is longer than {} bytes; name the right element with Xml::record, or raise Xml::max_record_bytes",
                self.most
            );
            return Err(io::Error::other(malformed(why)));
        } else if self.at == self.text.len() {
            self.text.clear();
            self.at = 0;
            self.input.append_to(&mut self.text).map_err(io::Error::other)?;
        }
        Ok(&self.text[self.at..])
    }

    fn consume(&mut self, length: usize) {
        self.line +=
            self.text[self.at..][..length].iter().filter(|byte| **byte == b'\n').count() as u64;
        (self.at, self.taken) = (self.at + length, self.taken + length);
    }
}

struct Records {
    reader: quick_xml::Reader<Text>,
    buffer: Vec<u8>,
    options: Xml,
    /// How many elements are open outside a record.
    depth: usize,
    has_root: bool,
    /// The names of the first record, and of the last element below the root that was none.
    first: Option<String>,
    other: Option<String>,
}

impl RecordParser for Records {
    fn read(&mut self, record: &mut Fields) -> Result<bool> {
        let found = self
            .next_record()
            .map_err(|error| error.context(format_args!("line {}", self.reader.get_ref().line)))?;
        let Some(element) = found else { return Ok(false) };
        if let Err(error) = element.write_fields(record) {
            record.mark_malformed(&format!("line {}: {error}", self.reader.get_ref().line));
        }
        Ok(true)
    }
}

impl Records {
    fn next_record(&mut self) -> Result<Option<Element>> {
        // The record's open elements, the outermost first.
        let (mut open, mut elements): (Vec<Element>, _) = (Vec::new(), 0);
        loop {
            if open.is_empty() {
                self.reader.get_mut().taken = 0;
            }
            self.buffer.clear();
            match (self.reader.read_event_into(&mut self.buffer).map_err(from_parser)?, open.last_mut()) {
                (Event::Start(start), _) => {
                    let element = element_of(&start)?;
                    elements += usize::from(!open.is_empty());
                    if self.depth + open.len() >= MAX_DEPTH || elements > MAX_ELEMENTS {
                        return Err(malformed(format!("elements are nested over {MAX_DEPTH} deep, or a record has over {MAX_ELEMENTS}")));
                    } else if !open.is_empty() || self.is_record(&element.name)? {
                        open.push(element);
                    } else {
                        self.depth += 1;
                    }
                    self.has_root = true;
                }
                (Event::End(_), _) => match (open.pop(), open.last_mut()) {
                    (Some(element), Some(parent)) => parent.children.push(element),
                    (Some(record), None) => return Ok(Some(record)),
                    (None, _) => self.depth = self.depth.saturating_sub(1),
                },
                (Event::Text(text), Some(element)) => element.text.push_str(&text.xml10_content()),
                (Event::CData(text), Some(element)) => element.text.push_str(&text.xml10_content()),
                (Event::GeneralRef(name), Some(element)) => match name.resolve_char_ref().map_err(from_parser)? {
                    Some(character) => element.text.push(character),
                    None => element.text.push_str(resolve_xml_entity(&name).ok_or_else(|| {
                        malformed(format!("the entity &{}; is not one of XML's own five, and no other is expanded", &*name))
                    })?),
                },
                (Event::Eof, None) if self.depth == 0 => return self.end().map(|()| None),
                (Event::Eof, _) => return Err(malformed("the file ends inside an element")),
                _ => {}
            }
        }
    }

    fn is_record(&mut self, name: &str) -> Result<bool> {
        let is_record = match (&self.options.record, &self.first) {
            (Some(wanted), _) => name == wanted || name.rsplit(':').next() == Some(wanted),
            (None, Some(first)) if self.depth == 1 && first != name => {
                return Err(malformed(format!(
                    "the root has both <{first}> and <{name}>; say which is a record with Xml::record"
                )));
            }
            (None, _) => self.depth == 1,
        };
        if is_record {
            self.first.get_or_insert_with(|| name.into());
        } else if self.depth > 0 {
            self.other = Some(name.into());
        }
        Ok(is_record)
    }

    fn end(&self) -> Result<()> {
        match (&self.options.record, &self.first, &self.other) {
            _ if !self.has_root => Err(malformed("the file has no XML element")),
            (Some(wanted), None, Some(other)) => Err(malformed(format!(
                "the file has no <{wanted}> for Xml::record, but others such as <{other}>"
            ))),
            _ => Ok(()),
        }
    }
}

fn element_of(start: &BytesStart<'_>) -> Result<Element> {
    let mut element = Element { name: start.name().0.into(), ..Element::default() };
    // The parser's own check for a repeated name takes quadratic time.
    for attribute in start.attributes().with_checks(false) {
        let attribute = attribute.map_err(|error| from_parser(error.into()))?;
        let value = attribute
            .normalized_value_with(XmlVersion::Implicit1_0, 1, resolve_xml_entity)
            .map_err(from_parser)?;
        if attribute.key.as_namespace_binding().is_none() {
            element.attributes.push((attribute.key.0.into(), value.into()));
        }
    }
    Ok(element)
}

fn from_parser(error: quick_xml::Error) -> Error {
    let own = match &error {
        quick_xml::Error::Io(error) => {
            error.get_ref().and_then(|cause| cause.downcast_ref::<Error>())
        }
        _ => None,
    };
    own.map_or_else(|| malformed(error.to_string()), Error::duplicate)
}
