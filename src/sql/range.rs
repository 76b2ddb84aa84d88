//! Cuts a query into ranges of one of its columns.

use super::order::{order_clause, unparenthesized};
use super::scan::{Class, Token, scan};
use super::{Kind, Statement};
use crate::error::{Error, Result};
use crate::value::Value;

/// Some of the values of a column.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Range {
    Empty,
    /// From `low` on and below `high`. NULL belongs to the range with no `low`.
    Between {
        low: Option<Value<'static>>,
        high: Option<Value<'static>>,
    },
}

/// Which of a column's values to look up. None of them is NULL.
pub(crate) enum Seek {
    Least,
    Greatest,
    /// The value that follows this many others, of those above a value.
    Above(Value<'static>, u64),
}

impl<'a> Statement<'a> {
    /// The query's rows whose `column` is in `range`, in the query's order. `is_sought` says that
    /// keyset paging will add bounds and an order of its own.
    pub(crate) fn in_range(mut self, column: &str, range: &Range, is_sought: bool) -> Result<Self> {
        let order = self.take_order()?;
        let column = self.dialect.engine.quote(column);
        let needs_hints = self.dialect.engine.rules().needs_plan_hints;
        if let Range::Between { low: None, high: Some(high) } = range
            && needs_hints
            && order.is_empty()
            && !is_sought
        {
            return Ok(self.below_or_null(&column, high));
        }
        self.text = format!("SELECT * FROM ({}) AS rowstream_whole", self.text);
        // SQLite seeks to just one of two lower bounds. Unless told that ours rules out little,
        // it would walk from there to the page's, for every page.
        let (open, close) =
            if needs_hints && is_sought { ("likelihood(", ", 0.9)") } else { ("", "") };
        let mut bound = |joint: &str, operator: &str, value: &Value<'static>| {
            self.push(joint)
                .push(open)
                .push_comparison(&column, operator, value.clone())
                .push(close);
        };
        match range {
            Range::Between { low: None, high: None } => {}
            Range::Between { low: None, high: Some(high) } => {
                bound(" WHERE ", "<", high);
                // Through an index, SQLite would keep the id of every row of an `OR` in memory.
                self.push(if needs_hints { " OR +" } else { " OR " }).push_is_null(&column);
            }
            Range::Between { low: Some(low), high } => {
                bound(" WHERE ", ">=", low);
                high.iter().for_each(|high| bound(" AND ", "<", high));
            }
            Range::Empty => {
                self.push(" WHERE 1 = 0");
            }
        }
        self.push(&order);
        Ok(self)
    }

    /// SQLite scans the whole table for an `OR`, and seeks for both of these arms.
    fn below_or_null(mut self, column: &str, high: &Value<'static>) -> Self {
        let arm = "SELECT * FROM rowstream_whole WHERE ";
        self.text = format!("WITH rowstream_whole AS NOT MATERIALIZED ({}) {arm}", self.text);
        self.push_comparison(column, "<", high.clone()).push(" UNION ALL ").push(arm);
        self.push_is_null(column);
        self
    }

    /// A query for one value of `column`, which an index can answer. `MIN` and `MAX` would not
    /// do: PostgreSQL lacks them for uuids and bytes.
    pub(crate) fn seek(&self, column: &str, seek: Seek) -> Statement<'_> {
        let column = self.dialect.engine.quote(column);
        let mut query = self.select(&column);
        query.push(" WHERE ");
        match &seek {
            Seek::Above(value, _) => query.push_comparison(&column, ">", value.clone()),
            Seek::Least | Seek::Greatest => query.push_is_not_null(&column),
        }
        .push(&match seek {
            Seek::Least => format!(" ORDER BY {column} LIMIT 1"),
            Seek::Greatest => format!(" ORDER BY {column} DESC LIMIT 1"),
            Seek::Above(_, skip) => format!(" ORDER BY {column} LIMIT 1 OFFSET {skip}"),
        });
        query
    }

    /// A query for how many values of `column` are not NULL.
    pub(crate) fn count(&self, column: &str) -> Statement<'_> {
        self.select(&format!("COUNT({})", self.dialect.engine.quote(column)))
    }

    fn select(&self, expression: &str) -> Statement<'_> {
        self.within(&format!("SELECT {expression} FROM ("), ") AS rowstream_whole")
    }

    /// Takes the `ORDER BY` for a query around this one, since MariaDB and SQLite drop an inner one.
    /// It fails for a statement whose ranges would not add up to its rows.
    fn take_order(&mut self) -> Result<String> {
        if self.kind != Kind::Query {
            return Err(Error::usage(
                "only a SELECT that neither writes nor locks can be split into partitions",
            ));
        }
        let tokens = scan(&self.text, self.dialect);
        let tokens = unparenthesized(&tokens);
        let depth = tokens.first().map_or(0, |token| token.depth);
        let top: Vec<_> = tokens.iter().filter(|token| token.depth == depth).copied().collect();
        if top.windows(3).any(begins_limit) {
            return Err(Error::usage(
                "a query with its own LIMIT, OFFSET or FETCH cannot be split: each partition \
                 would run it anew, and could get other rows; choose the rows with WHERE",
            ));
        }
        let Some(clause) = order_clause(tokens) else { return Ok(String::new()) };
        let terms = clause[2..].split(|token| token.is(",")).map(|term| self.outer_term(term));
        let terms = terms.collect::<Option<Vec<_>>>().ok_or_else(|| {
            Error::usage(
                "a partition can keep an ORDER BY only of the result's own columns, by bare name \
                 or number; select each expression under an alias and order by that, or leave \
                 the ORDER BY out",
            )
        })?;
        if !top.windows(2).any(|pair| pair[0].is("DISTINCT") && pair[1].is("ON")) {
            let clause = clause[0].start..clause[clause.len() - 1].end();
            self.text.replace_range(clause, "");
        }
        Ok(format!(" ORDER BY {}", terms.join(", ")))
    }

    fn outer_term(&self, term: &[Token<'_>]) -> Option<String> {
        let (column, direction) = term.split_first()?;
        let mut text = match column.class {
            // In double quotes, SQLite would take a name that is not in the result for a string.
            Class::Quoted
                if self.dialect.engine.rules().lexical.unknown_names_are_strings
                    && column.text.starts_with('"') =>
            {
                let name = column.text[1..].strip_suffix('"')?;
                self.dialect.engine.quote(&name.replace("\"\"", "\""))
            }
            Class::Word | Class::Quoted | Class::Number => column.text.into(),
            _ => return None,
        };
        for word in direction {
            if !word.is_any(&["ASC", "DESC", "NULLS", "FIRST", "LAST"]) {
                return None;
            }
            text.extend([" ", word.text]);
        }
        Some(text)
    }
}

/// Whether the middle one of three tokens begins a limit. `offset` can also be a column's name.
fn begins_limit(tokens: &[Token<'_>]) -> bool {
    let [before, word, next] = tokens else { return false };
    let is_amount = next.is("(") || !matches!(next.class, Class::Word | Class::Symbol);
    !before.is_any(&[".", "AS"])
        && (word.is_any(&["LIMIT", "FETCH"]) || (word.is("OFFSET") && is_amount))
}
