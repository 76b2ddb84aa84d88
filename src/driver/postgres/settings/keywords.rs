//! libpq's `keyword=value` form of a connection string.

use crate::driver::url::{Names, Parameters, bad_url};
use crate::error::Result;

pub(super) fn parse(text: &str, names: &'static [Names]) -> Result<Parameters> {
    let (mut parameters, mut rest) = (Parameters::new(names), text.trim_ascii_start());
    while !rest.is_empty() {
        let pair = rest.split_once('=').map(|(name, after)| (name.trim_ascii_end(), after));
        let is_word = |name: &str| !name.contains(|it: char| it.is_ascii_whitespace());
        let (name, after) = pair.filter(|(name, _)| is_word(name)).ok_or_else(|| {
            bad_url("a word is not followed by =; put a value that has spaces in single quotes")
        })?;
        let (value, after) = split_value(after.trim_ascii_start())?;
        parameters.replace(name, value)?;
        rest = after.trim_ascii_start();
    }
    Ok(parameters)
}

/// Reads a value, which ends at its closing quote or at a space. A backslash escapes any character.
fn split_value(text: &str) -> Result<(String, &str)> {
    let quoted = text.strip_prefix('\'');
    let (mut characters, mut value) = (quoted.unwrap_or(text).chars(), String::new());
    loop {
        match characters.next() {
            Some('\\') => value.extend(characters.next()),
            Some('\'') if quoted.is_some() => break,
            Some(space) if quoted.is_none() && space.is_ascii_whitespace() => break,
            Some(other) => value.push(other),
            None if quoted.is_some() => return Err(bad_url("a quote is not closed")),
            None => break,
        }
    }
    Ok((value, characters.as_str()))
}
