//! Checks that a value's bytes are text.
#![allow(unsafe_code)]

/// The bytes as text, if they are UTF-8. On short text the test for ASCII is several times cheaper
/// than full validation, which would be the largest cost of reading a row.
#[inline(always)]
pub(super) fn utf8(bytes: &[u8]) -> Option<&str> {
    if bytes.is_ascii() {
        // SAFETY: ASCII is UTF-8.
        return Some(unsafe { str::from_utf8_unchecked(bytes) });
    }
    str::from_utf8(bytes).ok()
}
