//! SQL text: scanning it, filling its placeholders, and adding to it. No I/O.

mod bind;
mod compare;
#[cfg(feature = "batch")]
pub(crate) mod copy;
mod dialect;
mod generated_id;
mod hazards;
#[cfg(feature = "batch")]
pub(crate) mod insert;
#[cfg(feature = "batch")]
pub(crate) mod jobs;
mod kind;
mod list;
mod matcher;
#[cfg(feature = "mysql")]
pub(crate) mod mysql;
mod order;
#[cfg(feature = "postgres")]
pub(crate) mod postgres;
mod range;
mod scan;
pub(crate) mod script;
mod seek;
mod snapshot;
mod sort;
#[cfg(feature = "transfer")]
pub(crate) mod transfer;
mod window;

#[cfg(test)]
mod tests;

pub use dialect::{Dialect, Engine, Escapes};
pub(crate) use hazards::{PlanStep, sorts_a_join, sorts_a_union};
pub use kind::Kind;
pub(crate) use range::{Range, Seek};
pub(crate) use seek::{Labels, Ordered, Reach};
pub(crate) use sort::{Direction, Nulls, SortKey};
pub(crate) use window::Window;

use crate::error::Error;
use crate::params::Params;
use crate::value::Value;

pub(crate) const SECOND_STATEMENT: &str = "the SQL text holds more than one statement; run each with a call of its own, or use execute_batch()";

/// What gives a statement's values their types.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Binding {
    /// Each value means what its literal would.
    Literals,
    /// Each value has been fitted to the column that it is inserted into, and takes that type.
    ColumnValues,
    /// The statement is `COPY … FROM STDIN`, and its only value is the bytes of its input.
    CopyData,
}

/// One statement in a database's own placeholders, with their values in order.
#[derive(Clone)]
pub struct Statement<'a> {
    pub(crate) text: String,
    pub(crate) values: Vec<Value<'a>>,
    pub(crate) kind: Kind,
    pub(crate) dialect: Dialect,
    pub(crate) binding: Binding,
    /// Where the values came from, if that is still at hand.
    pub(crate) params: Option<&'a Params>,
}

impl<'a> Statement<'a> {
    /// A statement of the crate's own, which needs no scanning.
    pub(crate) fn internal(engine: Engine, kind: Kind, text: impl Into<String>) -> Self {
        let dialect = Dialect::usual(engine);
        let binding = Binding::Literals;
        Self { text: text.into(), values: Vec::new(), kind, dialect, binding, params: None }
    }

    /// Appends SQL text.
    pub(crate) fn push(&mut self, text: &str) -> &mut Self {
        self.text.push_str(text);
        self
    }

    /// Appends a placeholder, bound to `value`.
    pub(crate) fn push_value(&mut self, value: Value<'a>) -> &mut Self {
        self.values.push(value);
        self.dialect.engine.write_placeholder(&mut self.text, self.values.len());
        self
    }

    /// The statement as the inside of another, with `before` and `after` around it.
    pub(crate) fn within(&self, before: &str, after: &str) -> Statement<'_> {
        Statement {
            text: [before, &self.text, after].concat(),
            values: self.values.iter().map(Value::borrowed).collect(),
            ..*self
        }
    }

    /// A copy of the statement that borrows its values.
    pub(crate) fn borrowed(&self) -> Statement<'_> {
        self.within("", "")
    }

    pub(crate) fn into_owned(self) -> Statement<'static> {
        let values = self.values.into_iter().map(Value::into_owned).collect();
        let Self { text, kind, dialect, binding, .. } = self;
        Statement { text, values, kind, dialect, binding, params: None }
    }

    /// Whether the statement's text and values mean the same in any of the servers' client
    /// encodings.
    pub(crate) fn is_ascii(&self) -> bool {
        fn is_ascii(value: &Value<'_>) -> bool {
            match value {
                Value::Text(text) | Value::Json(text) => text.is_ascii(),
                Value::Array(items) => items.iter().all(is_ascii),
                _ => true,
            }
        }
        self.text.is_ascii() && self.values.iter().all(is_ascii)
    }

    /// Says which of the caller's parameters a driver could not send as the value at `index`.
    #[cold]
    pub(crate) fn name_parameter(&self, index: usize, error: Error) -> Error {
        let label = self.params.and_then(|params| params.label_of(&self.values[index]));
        error.context(label.unwrap_or_else(|| format!("value {}", index + 1)))
    }
}

impl Engine {
    /// Where a keyword or a symbol first stands in SQL text, outside its strings, names and
    /// comments.
    pub(crate) fn find_token(self, sql: &str, token: &str) -> Option<usize> {
        let tokens = scan::scan(sql, Dialect::usual(self));
        tokens.iter().find(|found| found.is(token)).map(|found| found.start)
    }

    fn write_placeholder(self, text: &mut String, number: usize) {
        if !self.rules().numbers_placeholders {
            return text.push('?');
        }
        // `LIMIT?` must not become the name `LIMIT$1`.
        if text.bytes().last().is_some_and(scan::is_word_byte) {
            text.push(' ');
        }
        text.push('$');
        text.push_str(itoa::Buffer::new().format(number));
    }
}
