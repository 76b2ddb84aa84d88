//! A file's bytes as UTF-8.

use std::io::Read;

use encoding_rs::{Decoder, DecoderResult};

use super::encoding::{Charset, Encoding, guess, unmarked_utf16};
use super::malformed;
use crate::error::Result;

/// How much is read at a time. Every read fills it, so that guesses do not depend on how a
/// stream happens to deliver its bytes.
pub(super) const CHUNK: usize = 64 * 1024;

/// Replaces bytes that cannot be decoded. It is never valid in UTF-8, so the field that has it
/// fails.
const UNDECODABLE: u8 = 0xff;

enum Decoding {
    /// All bytes so far were ASCII, which fits any encoding.
    Undecided,
    /// UTF-8 is validated a field at a time, so that one bad byte fails one value.
    Utf8,
    Other(Decoder),
    Dos(&'static [char; 128]),
}

pub(super) struct Input {
    bytes: Box<dyn Read + Send>,
    /// The bytes that have been read, and not yet decoded.
    raw: Vec<u8>,
    ended: bool,
    decoding: Decoding,
}

impl Input {
    pub(super) fn new(bytes: Box<dyn Read + Send>, stated: Option<Encoding>) -> Result<Self> {
        let mut input =
            Self { bytes, raw: Vec::new(), ended: false, decoding: Decoding::Undecided };
        input.fill()?;
        refuse_other_formats(&input.raw)?;
        let marked = encoding_rs::Encoding::for_bom(&input.raw);
        input.raw.drain(..marked.map_or(0, |(_, length)| length));
        let known = marked.map(|(encoding, _)| Encoding(Charset::Web(encoding))).or(stated);
        if let Some(encoding) = known.or_else(|| unmarked_utf16(&input.raw)) {
            input.decide(encoding);
        }
        Ok(input)
    }

    /// An input with nothing to read, for text that is in memory already.
    pub(super) fn exhausted() -> Self {
        let bytes = Box::new(std::io::empty());
        Self { bytes, raw: Vec::new(), ended: true, decoding: Decoding::Utf8 }
    }

    fn decide(&mut self, encoding: Encoding) {
        self.decoding = match encoding.0 {
            _ if encoding == Encoding::UTF_8 => Decoding::Utf8,
            Charset::Web(encoding) => Decoding::Other(encoding.new_decoder_without_bom_handling()),
            Charset::Dos(table) => Decoding::Dos(table),
        };
    }

    fn fill(&mut self) -> Result<()> {
        if !self.ended {
            let room = CHUNK - self.raw.len();
            self.raw.reserve(room);
            self.ended = self.bytes.by_ref().take(room as u64).read_to_end(&mut self.raw)? < room;
        }
        Ok(())
    }

    /// Appends more text, or returns `false` at the end.
    pub(super) fn append_to(&mut self, text: &mut Vec<u8>) -> Result<bool> {
        let before = text.len();
        while text.len() == before {
            self.fill()?;
            match &mut self.decoding {
                Decoding::Other(decoder) => {
                    decode(decoder, &self.raw, self.ended, text);
                    self.raw.clear();
                    if self.ended {
                        // A decoder must not be used after its last call.
                        self.decoding = Decoding::Utf8;
                    }
                }
                _ if self.raw.is_empty() => return Ok(false),
                Decoding::Utf8 => text.append(&mut self.raw),
                Decoding::Dos(table) => {
                    let decoded = |byte: u8| {
                        byte.checked_sub(128).map_or(byte.into(), |at| table[usize::from(at)])
                    };
                    text.extend(String::from_iter(self.raw.drain(..).map(decoded)).into_bytes());
                }
                Decoding::Undecided => {
                    // The letters before the first other byte belong to its word.
                    let ascii = encoding_rs::Encoding::ascii_valid_up_to(&self.raw);
                    let word = self.raw[..ascii]
                        .iter()
                        .rev()
                        .take(20)
                        .take_while(|byte| byte.is_ascii_alphabetic());
                    match ascii - if ascii < self.raw.len() { word.count() } else { 0 } {
                        0 => self.decide(guess(&self.raw)?),
                        plain => text.extend(self.raw.drain(..plain)),
                    }
                }
            }
        }
        Ok(true)
    }
}

fn decode(decoder: &mut Decoder, mut raw: &[u8], last: bool, text: &mut Vec<u8>) {
    let mut piece = [0; 4096];
    loop {
        let (result, read, written) =
            decoder.decode_to_utf8_without_replacement(raw, &mut piece, last);
        text.extend_from_slice(&piece[..written]);
        raw = &raw[read..];
        match result {
            DecoderResult::InputEmpty => return,
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => text.push(UNDECODABLE),
        }
    }
}

fn refuse_other_formats(start: &[u8]) -> Result<()> {
    let what = match start {
        [b'P', b'K', 3, 4, ..] => "a workbook or a zip archive",
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "an Excel workbook",
        [0x1f, 0x8b, ..] => "compressed with gzip",
        [0x28, 0xb5, 0x2f, 0xfd, ..] => "compressed with zstd",
        [b'P', b'A', b'R', b'1', 0x15, ..] => "a Parquet file",
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "in UTF-32",
        _ => return Ok(()),
    };
    Err(malformed(format!("the file is {what}; save it as text in UTF-8")))
}
