//! A field as it is stored in a record.

use crate::error::Result;
use crate::import::malformed;
use crate::value::mismatch::excerpt;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum State {
    Bare = 0,
    Quoted = 1,
    /// The record is malformed, and the text says how.
    Malformed = 2,
}

/// A field. It carries its line, since a prefetched row is decoded long after it was read.
/// Checkpoints hold a checksum of the stored form, so that must not change.
pub(super) struct Cell<'a> {
    pub(super) text: &'a [u8],
    pub(super) state: State,
    pub(super) line: u64,
}

impl<'a> Cell<'a> {
    #[inline]
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.text);
        out.extend_from_slice(&(self.line << 2 | self.state as u64).to_le_bytes());
    }

    #[inline]
    pub(super) fn from_raw(raw: &'a [u8]) -> Self {
        let (text, tail) = raw.split_last_chunk().unwrap_or((raw, &[0; 8]));
        let tail = u64::from_le_bytes(*tail);
        let state = match tail & 3 {
            0 => State::Bare,
            1 => State::Quoted,
            _ => State::Malformed,
        };
        Self { text, state, line: tail >> 2 }
    }

    #[inline]
    pub(super) fn as_str(&self) -> Result<&'a str> {
        str::from_utf8(self.text).map_err(|_| {
            malformed(format!(
                "{:?} is not valid in the encoding that the file is read in; name the right one \
                 with Csv::encoding",
                excerpt(&String::from_utf8_lossy(self.text))
            ))
        })
    }
}
