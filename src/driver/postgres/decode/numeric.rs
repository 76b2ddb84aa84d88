//! `numeric` and `money`.

use compact_str::{CompactString, format_compact};

use super::{Decoded, Fault, Reader};
use crate::value::Decimal;

pub(super) const MONEY_PRECISION: u16 = 19;

/// The server sends `money` as a count of its locale's smallest unit.
pub(super) fn money(units: i64, scale: u8) -> Decimal {
    let (sign, scale) = (if units < 0 { "-" } else { "" }, usize::from(scale));
    let digits = format_compact!("{:01$}", units.unsigned_abs(), scale + 1);
    let (whole, fraction) = digits.split_at(digits.len() - scale);
    let point = if scale == 0 { "" } else { "." };
    Decimal::from_digits(format_compact!("{sign}{whole}{point}{fraction}"))
}

/// The precision and scale in a column's type modifier.
pub(super) fn declared_digits(modifier: i32) -> Option<(u16, i16)> {
    let packed = modifier.checked_sub(4).filter(|packed| *packed >= 0)?;
    // The scale is a signed number of 11 bits.
    Some(((packed >> 16) as u16, (((packed & 0x7ff) ^ 0x400) - 0x400) as i16))
}

/// Groups of four digits, of which the first counts 10,000 to the power of `weight`.
pub(super) fn numeric(raw: &mut Reader<'_>) -> Decoded<Decimal> {
    let (count, weight, sign, scale) = (raw.u16()?, raw.i16()?, raw.u16()?, raw.u16()?);
    let (groups, _) = raw.take(usize::from(count) * 2)?.as_chunks();
    let mut out = CompactString::default();
    match sign {
        0x0000 => {}
        0x4000 => out.push('-'),
        0xc000 => return Ok(Decimal::from_digits("NaN")),
        0xd000 => return Ok(Decimal::from_digits("Infinity")),
        0xf000 => return Ok(Decimal::from_digits("-Infinity")),
        _ => return Err(Fault::Malformed),
    }
    if scale > 0x3fff || groups.iter().any(|group| u16::from_be_bytes(*group) > 9999) {
        return Err(Fault::Malformed);
    }
    let group = |index: i32| {
        let sent = usize::try_from(index).ok().and_then(|index| groups.get(index));
        sent.map_or(0, |group| u16::from_be_bytes(*group))
    };
    // Adding 10,000 and dropping its 1 keeps a group's leading zeros.
    let mut digits = itoa::Buffer::new();
    let weight = i32::from(weight);
    out.push_str(digits.format(if weight < 0 { 0 } else { group(0) }));
    for index in 1..=weight {
        out.push_str(&digits.format(10_000 + group(index))[1..]);
    }
    if scale > 0 {
        out.push('.');
    }
    let scale = usize::from(scale);
    for (index, written) in (weight + 1..).zip((0..scale).step_by(4)) {
        out.push_str(&digits.format(10_000 + group(index))[1..=(scale - written).min(4)]);
    }
    Ok(Decimal::from_digits(out))
}
