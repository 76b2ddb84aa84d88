//! The keys of an order, and how each database sorts by them.

use super::Engine;
use crate::column::Column;
use crate::value::{Value, ValueKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Ascending,
    Descending,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Nulls {
    First,
    Last,
}

/// One column of an order. It is found by its index, so no caller's name enters the SQL.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SortKey {
    pub(crate) column: usize,
    pub(super) direction: Direction,
    pub(super) nulls: Nulls,
    /// What to append to the column for a value that compares as the column sorts, if its own
    /// value does not.
    pub(super) stand_in: Option<&'static str>,
    /// Whether to hide the column's declared type, and with it any index, from SQLite.
    pub(crate) is_untyped: bool,
}

impl SortKey {
    pub(crate) fn new(
        engine: Engine,
        (index, column): (usize, &Column),
        direction: Direction,
        nulls: Option<Nulls>,
    ) -> Self {
        Self {
            column: index,
            direction,
            nulls: nulls.unwrap_or(usual_nulls(engine, direction)),
            stand_in: stand_in(engine, column),
            is_untyped: false,
        }
    }

    pub(crate) fn has_stand_in(&self) -> bool {
        self.stand_in.is_some()
    }

    /// Takes the stand-in that the column needs in a page, and says whether that is news.
    /// MariaDB calls the `MAX` of an `ENUM` text, but makes an `ENUM` of it to sort it.
    pub(crate) fn learn_from(&mut self, engine: Engine, in_page: &Column) -> bool {
        if engine != Engine::Mysql || self.has_stand_in() {
            return false;
        }
        self.stand_in = stand_in(engine, in_page);
        self.has_stand_in()
    }
}

fn stand_in(engine: Engine, column: &Column) -> Option<&'static str> {
    let is = |name: &str| column.type_name().eq_ignore_ascii_case(name);
    let is_compound = matches!(column.kind(), ValueKind::Any | ValueKind::Array);
    match engine {
        // These sort by their number, and compare with text as text.
        Engine::Mysql if is("ENUM") || is("SET") => Some(" + 0"),
        Engine::Postgres if is_compound || is("money") => Some("::text"),
        _ => None,
    }
}

pub(super) fn usual_nulls(engine: Engine, direction: Direction) -> Nulls {
    let nulls_are_largest = engine == Engine::Postgres;
    if nulls_are_largest == (direction == Direction::Ascending) {
        Nulls::Last
    } else {
        Nulls::First
    }
}

impl Engine {
    /// Whether `ORDER BY` may have taken these two unequal values for equal, and so put them in
    /// the wrong order. MySQL sorts by the first `max_sort_length` bytes only: 1,024 by default,
    /// which can be as few as 256 characters.
    pub(crate) fn may_confuse(self, a: &Value<'_>, b: &Value<'_>) -> bool {
        // Collations tell these apart but for case. Any other may equal a letter it is made from.
        let is_distinct = |c: char| {
            matches!(c, '\0'..='\x7f' | 'А'..='И' | 'К'..='и' | 'к'..='я')
                || matches!(c, '\u{4e00}'..='\u{9fa5}' | '\u{ac00}'..='\u{d7a3}')
        };
        let alike = |&(a, b): &(char, char)| {
            !is_distinct(a) || !is_distinct(b) || a.to_lowercase().eq(b.to_lowercase())
        };
        match (a, b) {
            _ if self != Self::Mysql || a == b => false,
            (Value::Text(a), Value::Text(b)) => {
                a.chars().zip(b.chars()).take_while(alike).count() >= Self::SORTED_PREFIX
            }
            (Value::Bytes(a), Value::Bytes(b)) => {
                a.iter().zip(b.iter()).take_while(|(a, b)| a == b).count() >= 1_000
            }
            _ => false,
        }
    }

    /// No values shorter than this are [confused](Self::may_confuse).
    pub(crate) const SORTED_PREFIX: usize = 256;
}
