//! Exact numbers of any size.

use std::fmt;

use compact_str::CompactString;

/// An exact number, kept as its digits so that none is lost: `-12.50`, or PostgreSQL's `NaN`,
/// `Infinity` and `-Infinity`. For arithmetic, read the column as `rust_decimal::Decimal`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Decimal(CompactString);

impl Decimal {
    /// Takes text that is already in the form above.
    #[inline]
    pub(crate) fn from_digits(digits: impl Into<CompactString>) -> Self {
        Self(digits.into())
    }

    /// The digits, with a sign and a point where needed, and never an exponent.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
