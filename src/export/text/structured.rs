//! The values that JSON and XML write in the same way.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{scalar, value_at};
use crate::error::Result;
use crate::export::declared_type;
use crate::row::Row;
use crate::value::text::iso;
use crate::value::{Interval, Value};

/// Gives `write` a value of the row, as its column's declared kind if it can be read as that.
#[inline]
pub(super) fn with_value(
    row: &Row<'_>,
    index: usize,
    write: impl FnOnce(&Value<'_>),
) -> Result<()> {
    let stored = value_at(row, index)?;
    let typed =
        row.columns()[index].declared_kind.and_then(|kind| declared_type::read(kind, &stored));
    write(typed.as_ref().unwrap_or(&stored));
    Ok(())
}

pub(super) fn base64(out: &mut Vec<u8>, bytes: &[u8]) {
    let start = out.len();
    out.resize(start + bytes.len().div_ceil(3) * 4, 0);
    let written = STANDARD.encode_slice(bytes, &mut out[start..]);
    debug_assert_eq!(written, Ok(out.len() - start));
}

/// Appends a value that is not text, bytes or an array. No format needs to escape these.
pub(super) fn plain(out: &mut Vec<u8>, value: &Value<'_>) {
    let text = match value {
        Value::Date(date) => iso(*date, None, ""),
        Value::Timestamp(at) => iso(at.date(), Some(at.time()), ""),
        Value::TimestampTz(at) => iso(at.date(), Some(at.time()), "Z"),
        Value::Interval(interval) => return duration(out, *interval),
        other => return scalar::displayed(out, other),
    };
    out.extend_from_slice(text.as_bytes());
}

/// ISO 8601, with a sign on each negative part as PostgreSQL has it: `P1Y-2DT3.5S`.
fn duration(out: &mut Vec<u8>, interval: Interval) {
    fn parts<const N: usize>(out: &mut Vec<u8>, parts: [(i64, u8); N]) {
        for (count, unit) in parts.into_iter().filter(|&(count, _)| count != 0) {
            scalar::literal(out, &Value::Int(count));
            out.push(unit);
        }
    }
    let (months, days) = (i64::from(interval.months()), i64::from(interval.days()));
    let micros = interval.micros();
    out.push(b'P');
    parts(out, [(months / 12, b'Y'), (months % 12, b'M'), (days, b'D')]);
    if micros == 0 && (months, days) != (0, 0) {
        return;
    }
    out.push(b'T');
    let (minutes, rest) = (micros / 60_000_000, micros % 60_000_000);
    parts(out, [(minutes / 60, b'H'), (minutes % 60, b'M')]);
    if rest != 0 || minutes == 0 {
        let (seconds, micros) = (rest.abs() / 1_000_000, rest.abs() % 1_000_000);
        let seconds = format!("{}{seconds}.{micros:06}", if rest < 0 { "-" } else { "" });
        out.extend_from_slice(seconds.trim_end_matches('0').trim_end_matches('.').as_bytes());
        out.push(b'S');
    }
}
