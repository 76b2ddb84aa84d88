//! Big-endian fields, read without trusting any length.

use super::{Decoded, Fault};
use crate::error::Error;

/// The bytes of a value that are still to be read.
pub(super) struct Reader<'a>(&'a [u8]);

macro_rules! numbers {
    ($($type:ident)*) => {$(
        #[inline]
        pub(super) fn $type(&mut self) -> Decoded<$type> {
            self.chunk().map($type::from_be_bytes)
        }
    )*};
}

impl<'a> Reader<'a> {
    #[inline]
    pub(super) fn new(raw: &'a [u8]) -> Self {
        Self(raw)
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub(super) fn chunk<const N: usize>(&mut self) -> Decoded<[u8; N]> {
        let (chunk, rest) = self.0.split_first_chunk().ok_or(Fault::Malformed)?;
        self.0 = rest;
        Ok(*chunk)
    }

    numbers!(u8 u16 u32 u64 i16 i32 i64 f32 f64);

    #[inline]
    pub(super) fn take(&mut self, count: usize) -> Decoded<&'a [u8]> {
        self.0.split_off(..count).ok_or(Fault::Malformed)
    }

    #[inline]
    pub(super) fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.0)
    }

    /// A length and that many bytes; `None` for NULL.
    #[inline]
    pub(super) fn sized(&mut self) -> Decoded<Option<&'a [u8]>> {
        match self.u32()? {
            u32::MAX => Ok(None),
            length => self.take(length as usize).map(Some),
        }
    }

    #[inline]
    pub(super) fn text(&mut self) -> Decoded<&'a str> {
        utf8(self.rest())
    }

    #[inline]
    pub(super) fn versioned_text(&mut self) -> Decoded<&'a str> {
        if self.u8()? == 1 { self.text() } else { Err(Fault::Malformed) }
    }

    pub(super) fn zero_terminated(&mut self) -> Decoded<&'a str> {
        let length = self.0.iter().position(|byte| *byte == 0).ok_or(Fault::Malformed)?;
        utf8(&self.take(length + 1)?[..length])
    }
}

#[inline]
fn utf8(bytes: &[u8]) -> Decoded<&str> {
    const NOT_UTF8: &str = "found text that is not UTF-8; leave client_encoding at UTF8";
    str::from_utf8(bytes).map_err(|_| Error::conversion(NOT_UTF8).into())
}
