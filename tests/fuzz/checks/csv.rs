//! CSV files: their encoding, layout and records, and the numbers and dates in their fields.

use std::io;

use crate::import::{Csv, DateOrder, DecimalMark};
use crate::{Date, Decimal, Result, Row, Time, Timestamp};

/// Reads every field as each kind of value. Errors count as results.
pub(super) fn describe(row: &Row<'_>) -> Result<String> {
    let field = |index| {
        let numbers = (row.get::<i64>(index), row.get::<f64>(index), row.get::<Decimal>(index));
        let times = (row.get::<Date>(index), row.get::<Time>(index), row.get::<Timestamp>(index));
        let others = (row.get::<String>(index), row.get::<bool>(index), row.get::<Vec<u8>>(index));
        format!("{numbers:?} {times:?} {others:?}")
    };
    Ok((0..row.columns().len().min(8)).map(field).collect())
}

pub fn check(input: &[u8]) -> bool {
    let [options, stop, file @ ..] = input else { return false };
    let csv = match options % 6 {
        0 => Csv::new().delimiter(';').decimal_mark(DecimalMark::Comma),
        1 => Csv::new().no_header(["a", "b"]).date_order(DateOrder::DayFirst),
        2 => Csv::new().header_line(2).max_record_bytes(64),
        _ => Csv::new(),
    };
    let open = |csv: &Csv| csv.read(io::Cursor::new(file.to_vec()), describe);
    let shown = |item: Result<String>| item.map_err(|error| error.to_string());
    let Ok(mut rows) = open(&csv) else { return false };
    // A reader that resumes gives the same rest as the one that goes on.
    if rows.by_ref().take(usize::from(stop % 4)).any(|row| row.is_err()) {
        return false;
    }
    let resumed: Vec<_> = open(&csv.resume(rows.checkpoint())).unwrap().map(shown).collect();
    assert_eq!(rows.map(shown).collect::<Vec<_>>(), resumed);
    resumed.iter().all(Result::is_ok)
}
