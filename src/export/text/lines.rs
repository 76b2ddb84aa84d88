//! Lines of the user's own making.

use super::{Format, Framing, Syntax, value_at};
use crate::error::{Error, Result};
use crate::row::Row;
use crate::value::Value;

impl Format {
    /// Plain text: each item, or each row's only column, is one line, written as it is. There is
    /// no header. Text with a line end in it is refused, since it would pass for two items.
    pub const LINES: Self = Self {
        name: "lines",
        delimiter: None,
        has_decimal_comma: false,
        elements: None,
        framing: &Framing::LINES,
        syntax: |_| Box::new(Lines),
    };
}

struct Lines;

impl Syntax for Lines {
    fn name_columns(&mut self, _out: &mut Vec<u8>, _names: &[String]) {}

    fn row(&self, out: &mut Vec<u8>, row: &Row<'_>) -> Result<()> {
        if row.columns().len() != 1 {
            let why =
                "the format lines takes one value for each line; format the fields as one text";
            return Err(Error::usage(why));
        }
        match value_at(row, 0)? {
            Value::Null => Err(Error::conversion("a line cannot be NULL")),
            value => match value.to_string() {
                line if line.contains(['\n', '\r']) => {
                    Err(Error::conversion("the text of a line holds a line end"))
                }
                line => {
                    out.extend_from_slice(line.as_bytes());
                    Ok(())
                }
            },
        }
    }
}
