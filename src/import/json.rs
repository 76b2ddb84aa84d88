//! JSON Lines, and a JSON array of objects.

use std::fmt;
use std::io::Read;
use std::path::Path;

use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::input::{CHUNK, Input};
use super::named::{self, Fields, MAX_DEPTH, MAX_RECORD_BYTES, RecordParser};
use super::tagged::Tag;
use super::{Encoding, malformed, with_file};
use crate::checkpoint::Checkpoint;
use crate::cursor::{Cursor, Owned};
use crate::error::{Error, Result};
use crate::row::Row;

/// How to read objects from JSON: one on each line, one after another, or all in one array. The
/// file tells which. See the [manual](crate::manual::files).
///
/// ```
/// let file = r#"[{"id": 1}, {"id": 2}]"#.as_bytes();
/// let ids = rowstream::import::Json::new().read(file, |row| row.get::<i64>("id"))?;
/// assert_eq!(ids.collect::<Result<Vec<_>, _>>()?, [1, 2]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Json {
    max_record_bytes: usize,
    resume: Option<Checkpoint>,
}

impl Default for Json {
    fn default() -> Self {
        Self::new()
    }
}

impl Json {
    /// For a file in UTF-8, or in UTF-16 with a byte-order mark.
    pub fn new() -> Self {
        Self { max_record_bytes: MAX_RECORD_BYTES, resume: None }
    }

    /// The size at which an object is refused, 8 MiB unless set.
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
        bytes: impl Read + Send + 'static,
        mapper: F,
    ) -> Result<Cursor<T, Owned, F>> {
        let input = Input::new(Box::new(bytes), Some(Encoding::UTF_8))?;
        let parser = Objects {
            input,
            text: Vec::new(),
            at: 0,
            line: 1,
            state: State::Start,
            max_bytes: self.max_record_bytes,
        };
        named::cursor(Box::new(parser), "json 1", self.resume.as_ref(), mapper)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Start,
    /// The first object had a line to itself, so a line end also ends a broken one.
    Lines,
    Sequence,
    InArray,
    AfterArray,
}

/// Cuts the text into objects, which serde_json then reads.
struct Objects {
    input: Input,
    text: Vec<u8>,
    at: usize,
    line: u64,
    state: State,
    max_bytes: usize,
}

impl Objects {
    fn peek(&mut self, ahead: usize) -> Result<Option<u8>> {
        if self.at + ahead >= self.text.len() && self.at >= CHUNK {
            self.text.drain(..std::mem::take(&mut self.at));
        }
        while self.at + ahead >= self.text.len() && self.input.append_to(&mut self.text)? {}
        Ok(self.text.get(self.at + ahead).copied())
    }

    /// The next byte that is not white space.
    fn next_sign(&mut self) -> Result<Option<u8>> {
        while let Some(space) = self.peek(0)?.filter(u8::is_ascii_whitespace) {
            (self.at, self.line) = (self.at + 1, self.line + u64::from(space == b'\n'));
        }
        self.peek(0)
    }

    fn error(&self, why: impl fmt::Display) -> Error {
        malformed(format!("line {}: {why}", self.line))
    }

    /// Moves to the next record, and says whether there is one.
    fn seek_record(&mut self) -> Result<bool> {
        let sign = self.next_sign()?;
        match (self.state, sign) {
            (State::Start, Some(b'[')) | (State::InArray, Some(b',')) => {
                let is_first = std::mem::replace(&mut self.state, State::InArray) == State::Start;
                self.at += 1;
                if is_first && self.next_sign()? == Some(b']') {
                    return self.seek_record();
                }
                self.next_sign()?
                    .map(|_| true)
                    .ok_or_else(|| self.error("the file ends inside its array"))
            }
            (State::InArray, Some(b']')) => {
                (self.at, self.state) = (self.at + 1, State::AfterArray);
                self.seek_record()
            }
            (State::InArray, None) => Err(self.error("the file ends inside its array")),
            (State::InArray, Some(_)) => {
                Err(self.error("expected a comma, or the end of the array"))
            }
            (State::AfterArray, Some(_)) => Err(self.error("text follows the end of the array")),
            (State::Start, Some(sign)) if sign != b'{' => {
                Err(self.error("expected a JSON object, or an array of them"))
            }
            (_, sign) => Ok(sign.is_some()),
        }
    }

    /// How long the record is that begins here.
    fn measure(&mut self) -> Result<usize> {
        let (mut length, mut depth, mut in_string) = (0, 0_usize, false);
        while let Some(byte) = self.peek(length)? {
            match byte {
                b'\n' if self.state == State::Lines => return Ok(length),
                b'\\' if in_string && self.peek(length + 1)?.is_some_and(|next| next != b'\n') => {
                    length += 1
                }
                b'"' => in_string = !in_string,
                _ if in_string => {}
                b',' | b']' if depth == 0 && length > 0 && self.state == State::InArray => {
                    return Ok(length);
                }
                b'{' | b'[' => depth += 1,
                b'}' | b']' if depth == 1 => return Ok(length + 1),
                b'}' | b']' => depth = depth.saturating_sub(1),
                _ => {}
            }
            length += 1;
            if depth > MAX_DEPTH {
                return Err(
                    self.error(format_args!("the record is nested more than {MAX_DEPTH} deep"))
                );
            } else if length >= self.max_bytes {
                return Err(self.error(format_args!(
                    "the record is longer than {} bytes; raise Json::max_record_bytes",
                    self.max_bytes
                )));
            }
        }
        if self.state == State::Lines {
            Ok(length)
        } else {
            Err(self.error("the file ends inside this record"))
        }
    }
}

impl RecordParser for Objects {
    fn read(&mut self, record: &mut Fields) -> Result<bool> {
        if !self.seek_record()? {
            return Ok(false);
        }
        let length = self.measure()?;
        let text = &self.text[self.at..self.at + length];
        let mut json = serde_json::Deserializer::from_slice(text);
        if let Err(error) = json.deserialize_map(Members(record)).and_then(|()| json.end()) {
            let why = error.to_string();
            let line = self.line + error.line().saturating_sub(1) as u64;
            record.mark_malformed(&format!(
                "line {line}: {}",
                why.rsplit_once(" at line ").map_or(&*why, |(why, _)| why)
            ));
        }
        let line_ends = text.iter().filter(|byte| **byte == b'\n').count() as u64;
        (self.at, self.line) = (self.at + length, self.line + line_ends);
        if self.state == State::Start {
            self.state = if line_ends == 0 { State::Lines } else { State::Sequence };
        }
        Ok(true)
    }
}

struct Members<'a>(&'a mut Fields);

impl<'de> Visitor<'de> for Members<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        while let Some((name, value)) = members.next_entry::<String, &RawValue>()? {
            self.0.push(&name, Tag::Json, value.get());
        }
        Ok(())
    }
}
