//! The rows of each table, and a cheap hash of every field of them.

use chrono::{Datelike, NaiveDate};
use rust_decimal::Decimal;

#[derive(Clone, serde::Deserialize, serde::Serialize)]
pub struct Employee {
    pub id: i64,
    pub first_name: String,
    pub last_name: String,
    pub salary: f64,
    pub dept: i32,
}

impl From<(i64, String, String, f64, i32)> for Employee {
    #[inline]
    fn from((id, first_name, last_name, salary, dept): (i64, String, String, f64, i32)) -> Self {
        Self { id, first_name, last_name, salary, dept }
    }
}

#[rustfmt::skip]
pub type LineItem<D = Decimal> = (
    i64, i64, i64, i32, D, D, D, D,
    String, String, NaiveDate, NaiveDate, NaiveDate, String, String, String,
);

pub type Blob = (i64, Vec<u8>);

/// SQLite has no decimal type, so its table holds them as text.
pub struct TextDecimal(pub Decimal);

pub trait Digest {
    fn digest(&self) -> u64;
}

#[inline]
fn mix(hash: u64, field: u64) -> u64 {
    (hash.rotate_left(23) ^ field).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

#[inline]
fn bytes(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let words = words.iter().map(|word| u64::from_le_bytes(*word));
    let rest = rest.iter().fold(bytes.len() as u64, |sum, &byte| sum << 8 | u64::from(byte));
    words.fold(rest, u64::wrapping_add)
}

macro_rules! digests {
    ($($type:ty: |$value:ident| $digest:expr;)*) => {$(
        impl Digest for $type {
            #[inline]
            fn digest(&self) -> u64 {
                let $value = self;
                $digest
            }
        }
    )*};
}

macro_rules! fields {
    ($row:ident: $($field:tt)*) => {
        [$($row.$field.digest()),*].into_iter().fold(0, mix)
    };
}

digests! {
    i32: |number| *number as u64;
    i64: |number| *number as u64;
    f64: |number| number.to_bits();
    String: |text| bytes(text.as_bytes());
    NaiveDate: |date| date.year() as u64 * 366 + u64::from(date.ordinal());
    // Some drivers drop a decimal's trailing zeros, so this counts ten-thousandths.
    Decimal: |number| number.mantissa() as u64 * 10u64.pow(4 - number.scale());
    TextDecimal: |number| number.0.digest();
    Blob: |row| mix(row.0.digest(), bytes(&row.1));
    Employee: |row| fields!(row: id first_name last_name salary dept);
}

impl<D: Digest> Digest for LineItem<D> {
    #[inline]
    fn digest(&self) -> u64 {
        fields!(self: 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    }
}
