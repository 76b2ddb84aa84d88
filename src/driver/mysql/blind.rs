//! Hides SQL from the driver, which looks for `:name` by rougher rules than the server's, finds
//! some inside strings, and replaces them.

use std::borrow::Cow;

use crate::sql::Statement;

/// The driver misses the end of this comment, and so skips all up to the next `*/`.
const BLIND: &str = "/* **/";
const SIGHTED: &str = "/* */";

/// The statement's text, with comments that keep the driver from changing it.
pub(super) fn text<'s>(statement: &'s Statement<'_>) -> Cow<'s, str> {
    let text = statement.text.as_str();
    let is_name = |pair: &[u8]| matches!(pair, [b':', b'a'..=b'z' | b'_']);
    if !text.as_bytes().windows(2).any(is_name) {
        return text.into();
    }
    let mut hidden = String::from(BLIND);
    for (gap, run) in statement.runs() {
        // The start of this comment would end ours.
        hidden.extend([if gap.contains("/*/") { SIGHTED } else { "" }, gap]);
        // A `*/` inside a string would leave the driver taking the rest of it for SQL.
        let (before, after) = match (gap.contains("*/"), run.contains("*/")) {
            (_, true) => (SIGHTED, BLIND),
            (true, false) => (BLIND, ""),
            (false, false) => ("", ""),
        };
        hidden.extend([before, run, after]);
    }
    hidden.into()
}
