//! JSON and XML files: their records, and the values in their fields.

use std::io;

use super::csv::describe;
use crate::import::{Json, Xml};
use crate::{Checkpoint, Result};

pub fn check(input: &[u8]) -> bool {
    let [options, stop, file @ ..] = input else { return false };
    // Some inputs stand inside a record, which random bytes would seldom reach.
    let (before, after) = match options % 6 {
        2 => (r#"{"a":1}{"a":"#, "}"),
        3 | 5 => ("<r><a>1</a><a><b>", "</b></a></r>"),
        _ => ("", ""),
    };
    let bytes = || io::Cursor::new([before.as_bytes(), file, after.as_bytes()].concat());
    let open = |from: Checkpoint| match options % 6 {
        0 | 2 => Json::new().resume(from).read(bytes(), describe),
        4 => Json::new().max_record_bytes(64).resume(from).read(bytes(), describe),
        5 => Xml::new().record("a").resume(from).read(bytes(), describe),
        _ => Xml::new().resume(from).read(bytes(), describe),
    };
    let shown = |item: Result<String>| item.map_err(|error| error.to_string());
    let Ok(mut rows) = open(Checkpoint::default()) else { return false };
    // A reader that resumes gives the same rest as the one that goes on.
    if rows.by_ref().take(usize::from(stop % 4)).any(|row| row.is_err()) {
        return false;
    }
    let resumed: Vec<_> = open(rows.checkpoint()).unwrap().map(shown).collect();
    assert_eq!(rows.map(shown).collect::<Vec<_>>(), resumed);
    resumed.iter().all(Result::is_ok)
}
