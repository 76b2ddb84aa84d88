//! A file's bytes as UTF-8.

use std::io::Read;
use std::str::FromStr;

use encoding_rs::{Decoder, DecoderResult};

use super::malformed;
use crate::error::{Error, Result};

/// How much is read at a time. Every read fills it, so that guesses do not depend on how a
/// stream happens to deliver its bytes.
pub(super) const CHUNK: usize = 64 * 1024;

/// Replaces bytes that cannot be decoded. It is never valid in UTF-8, so the field that has it
/// fails.
const UNDECODABLE: u8 = 0xff;

/// A text encoding. Others than those named here parse from their labels on the web, such as
/// `windows-1251` or `shift_jis`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl Encoding {
    /// UTF-8.
    pub const UTF_8: Self = Self(encoding_rs::UTF_8);
    /// UTF-16 with the low byte first, which Windows calls Unicode.
    pub const UTF_16LE: Self = Self(encoding_rs::UTF_16LE);
    /// UTF-16 with the high byte first.
    pub const UTF_16BE: Self = Self(encoding_rs::UTF_16BE);
    /// Windows-1252, which takes in Latin-1.
    pub const WINDOWS_1252: Self = Self(encoding_rs::WINDOWS_1252);
}

impl FromStr for Encoding {
    type Err = Error;

    fn from_str(label: &str) -> Result<Self> {
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()).map(Self).ok_or_else(
            || {
                Error::usage(format!(
                    "there is no encoding {label:?}; use a label such as utf-8 or windows-1252"
                ))
            },
        )
    }
}

enum Decoding {
    /// All bytes so far were ASCII, which fits any encoding.
    Undecided,
    /// UTF-8 is validated a field at a time, so that one bad byte fails one value.
    Utf8,
    Other(Decoder),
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
        let known = marked.map(|(encoding, _)| Encoding(encoding)).or(stated);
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
        self.decoding = if encoding == Encoding::UTF_8 {
            Decoding::Utf8
        } else {
            Decoding::Other(encoding.0.new_decoder_without_bom_handling())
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
                Decoding::Undecided => match encoding_rs::Encoding::ascii_valid_up_to(&self.raw) {
                    0 => self.decide(guess(&self.raw)?),
                    ascii => text.extend(self.raw.drain(..ascii)),
                },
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
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "in UTF-32",
        _ => return Ok(()),
    };
    Err(malformed(format!("the file is {what}; save it as CSV in UTF-8")))
}

/// In UTF-16 every delimiter, digit and line end has a zero byte, which other text never has.
fn unmarked_utf16(start: &[u8]) -> Option<Encoding> {
    let pairs = &start.as_chunks::<2>().0[..(start.len() / 2).min(512)];
    let zeros = |side: usize| pairs.iter().filter(|pair| pair[side] == 0).count();
    let (first, second) = (zeros(0), zeros(1));
    let encoding = if first > second { Encoding::UTF_16BE } else { Encoding::UTF_16LE };
    (first.abs_diff(second) * 4 > pairs.len()).then_some(encoding)
}

/// Tells UTF-8 from Windows-1252, given the bytes from the first that is not ASCII.
fn guess(bytes: &[u8]) -> Result<Encoding> {
    let (mut valid, mut invalid) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        invalid += usize::from(!chunk.invalid().is_empty());
    }
    if valid >= invalid {
        return Ok(Encoding::UTF_8);
    }
    // Western languages have an accent here and there. Other scripts have whole words of them.
    let runs = bytes.split(u8::is_ascii).map(<[u8]>::len);
    if runs.clone().filter(|length| *length >= 4).sum::<usize>() * 2 > runs.sum() {
        return Err(malformed(
            "the text is neither UTF-8 nor Windows-1252; name its encoding with Csv::encoding",
        ));
    }
    Ok(Encoding::WINDOWS_1252)
}
