//! How the three databases spell things.

use std::fmt;

/// Which database a connection speaks to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Engine {
    /// SQLite.
    Sqlite,
    /// PostgreSQL.
    Postgres,
    /// MySQL or MariaDB.
    Mysql,
}

/// Where a backslash escapes the next character, which a session's settings can change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(dead_code, reason = "each driver finds only some")]
pub enum Escapes {
    Nowhere,
    /// In `'…'`: PostgreSQL without `standard_conforming_strings`, MySQL with `ANSI_QUOTES`.
    SingleQuotes,
    /// In `'…'` and `"…"`.
    BothQuotes,
}

/// The rules by which a session reads SQL text.
#[derive(Clone, Copy, Debug)]
pub struct Dialect {
    pub(crate) engine: Engine,
    pub(crate) escapes: Escapes,
}

impl Engine {
    /// A statement with more values than this is too large to leave in the MySQL driver's cache.
    #[allow(dead_code, reason = "only that driver and batch jobs need it")]
    pub(crate) const MYSQL_CACHED_VALUES: usize = 1_000;

    /// Quotes a table's or a column's name, so that any text can stand in SQL as just that name.
    pub fn quote(self, name: &str) -> String {
        // SQLite takes an unknown name in double quotes for a string; in backticks it is an error.
        let quote = if self == Self::Postgres { "\"" } else { "`" };
        format!("{quote}{}{quote}", name.replace(quote, &quote.repeat(2)))
    }

    pub(crate) fn usual_escapes(self) -> Escapes {
        if self == Self::Mysql { Escapes::BothQuotes } else { Escapes::Nowhere }
    }

    /// Whether a placeholder says which value it takes, so that one value can serve several.
    pub(super) fn numbers_placeholders(self) -> bool {
        self == Self::Postgres
    }

    pub(super) fn write_placeholder(self, text: &mut String, number: usize) {
        if self.numbers_placeholders() {
            // `LIMIT?` must not become the name `LIMIT$1`.
            if text.bytes().last().is_some_and(super::scan::is_word_byte) {
                text.push(' ');
            }
            text.push('$');
            text.push_str(itoa::Buffer::new().format(number));
        } else {
            text.push('?');
        }
    }

    /// The most values that one statement can bind.
    pub(crate) fn max_values(self) -> usize {
        if self == Self::Sqlite { 32_766 } else { 65_535 }
    }
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Sqlite => "SQLite",
            Self::Postgres => "PostgreSQL",
            Self::Mysql => "MySQL",
        })
    }
}
