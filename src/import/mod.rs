//! Reading a CSV file as a [`Cursor`](crate::Cursor).

mod date;
mod field;
mod input;
mod layout;
mod number;
mod options;
mod record;
mod source;

pub use date::DateOrder;
pub use input::Encoding;
pub use number::DecimalMark;
pub use options::Csv;

use crate::error::{Error, ErrorKind};

fn malformed(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Format, message)
}
