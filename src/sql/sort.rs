//! The keys of an order, and how each database sorts by them.

use super::Engine;
use crate::column::{Column, Comparison};
use crate::error::{Error, Result};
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
    /// SQL that converts the column to a value that compares as the column sorts, if its own value
    /// does not.
    pub(super) conversion: Option<&'static str>,
    /// Whether to hide the column's declared type, and with it any index, from SQLite.
    pub(crate) is_untyped: bool,
    /// Whether to tell SQLite that a bound on it rules out most rows.
    pub(crate) is_hinted: bool,
    pub(super) form: KeyForm,
    /// Whether the column has another type inside the query than in the page around it.
    pub(super) changes_type: bool,
}

/// What is sorted and compared for a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum KeyForm {
    Plain,
    /// The column rounded to this many decimals, which is the value that is sent.
    Rounded(i16),
    /// A MySQL date or timestamp. One such as `0000-00-00` is compared as the number of its digits,
    /// since the server may refuse its text.
    Date,
    /// As `Date`, where all values are sorted and compared as such numbers.
    DateAsNumber,
}

impl KeyForm {
    fn of(engine: Engine, column: &Column) -> Self {
        let is_date = engine.rules().has_lenient_dates && column.kind().has_date();
        match (column.comparison, column.digits()) {
            (Comparison::Inexact, Some((_, scale))) => Self::Rounded(scale),
            (Comparison::Inexact, _) if is_date => Self::DateAsNumber,
            _ if is_date => Self::Date,
            _ => Self::Plain,
        }
    }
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
            conversion: conversion(engine, column),
            is_untyped: false,
            is_hinted: false,
            changes_type: false,
            form: KeyForm::of(engine, column),
        }
    }

    pub(crate) fn has_conversion(&self) -> bool {
        self.conversion.is_some()
    }

    /// Takes up the conversion that the column needs in a page, and says whether it had none
    /// before. The servers describe the `MAX` of an `ENUM` as text, but sort it as an `ENUM`.
    pub(crate) fn learn_from(&mut self, engine: Engine, in_page: &Column) -> bool {
        if !engine.rules().sorts_enums_by_number || self.has_conversion() {
            return false;
        }
        self.conversion = conversion(engine, in_page);
        self.changes_type = self.has_conversion();
        self.has_conversion()
    }
}

fn conversion(engine: Engine, column: &Column) -> Option<&'static str> {
    let is = |name: &str| column.type_name().eq_ignore_ascii_case(name);
    let is_compound = matches!(column.kind(), ValueKind::Any | ValueKind::Array);
    match engine {
        // An ENUM or a SET sorts by its number, but compares with text as text.
        Engine::Mysql if is("ENUM") || is("SET") => Some(" + 0"),
        Engine::Postgres if is_compound || is("money") => Some("::text"),
        Engine::Sqlite | Engine::Postgres | Engine::Mysql => None,
    }
}

pub(super) fn usual_nulls(engine: Engine, direction: Direction) -> Nulls {
    if engine.rules().nulls_sort_last == (direction == Direction::Ascending) {
        Nulls::Last
    } else {
        Nulls::First
    }
}

impl Engine {
    /// Refuses a column that the database does not compare with a value as it sorts it, so that
    /// a seek or a range would pass over rows.
    pub(crate) fn check_comparable(self, column: &Column) -> Result<()> {
        if column.comparison != Comparison::Unusable {
            return Ok(());
        }
        Err(Error::usage(format!(
            "{self} does not compare the {} column {:?} as it sorts it; cast it to a plain type, \
             such as an integer or text, or choose another column",
            column.type_name(),
            column.name()
        )))
    }

    /// Whether `ORDER BY` may have taken these two unequal values for equal, and so put them in
    /// the wrong order. MySQL sorts by the first `max_sort_length` bytes only: 1,024 by default,
    /// which can be as few as 256 characters.
    pub(crate) fn may_confuse(self, a: &Value<'_>, b: &Value<'_>) -> bool {
        // Collations tell these characters apart, except for case. Any other character may equal a
        // letter that it is made from.
        let is_distinct = |c: char| {
            matches!(c, '\0'..='\x7f' | 'А'..='И' | 'К'..='и' | 'к'..='я')
                || matches!(c, '\u{4e00}'..='\u{9fa5}' | '\u{ac00}'..='\u{d7a3}')
        };
        let alike = |&(a, b): &(char, char)| {
            !is_distinct(a) || !is_distinct(b) || a.to_lowercase().eq(b.to_lowercase())
        };
        match (a, b) {
            _ if !self.rules().sorts_by_prefix || a == b => false,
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
