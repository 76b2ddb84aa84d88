//! Keeps the driver from taking a colon in SQL text for a parameter. Before it prepares a
//! statement, the driver replaces each `:name`, and it finds strings and comments by simpler rules
//! than the server does.

use std::borrow::Cow;

use mysql_common::named_params::ParsedNamedParams;

use crate::error::{Error, ErrorKind, Result};
use crate::sql::Statement;

/// The text to prepare. Where the driver would change it, this is another spelling of the same
/// statement. If the driver would change that too, it is an error.
pub(super) fn protect<'s>(statement: &'s Statement<'_>) -> Result<Cow<'s, str>> {
    if is_left_alone(&statement.text) {
        return Ok(Cow::Borrowed(&statement.text));
    }
    let respelled = statement.in_simple_spelling();
    if is_left_alone(&respelled) {
        return Ok(respelled.into());
    }
    Err(Error::new(
        ErrorKind::Sql,
        "the mysql driver would take a colon in this statement for a parameter; \
         pass the text that holds the colon as a parameter",
    ))
}

fn is_left_alone(text: &str) -> bool {
    !text.contains(':')
        || ParsedNamedParams::parse(text.as_bytes()).is_ok_and(|found| found.params().is_empty())
}
