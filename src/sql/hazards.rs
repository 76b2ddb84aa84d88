//! What a query's text or plan tells about reading it a piece at a time.

use super::Statement;
use super::scan::{Class, Token, scan};
use crate::error::{Error, Result};

/// Functions whose value differs from one statement to the next.
#[rustfmt::skip]
const CHANGING_CALLS: &[&str] = &[
    "CLOCK_TIMESTAMP", "CURDATE", "CURTIME", "GEN_RANDOM_UUID", "NEXTVAL", "NOW", "RAND", "RANDOM",
    "RANDOMBLOB", "STATEMENT_TIMESTAMP", "SYSDATE", "TRANSACTION_TIMESTAMP", "UTC_DATE",
    "UTC_TIMESTAMP", "UUID",
];
const CHANGING_WORDS: &[&str] =
    &["CURRENT_DATE", "CURRENT_TIME", "CURRENT_TIMESTAMP", "LOCALTIME", "LOCALTIMESTAMP"];
/// These read the clock when they have no argument, and SQLite's also when it is `'now'`.
const CLOCK_CALLS: &[&str] =
    &["DATE", "DATETIME", "JULIANDAY", "STRFTIME", "TIMEDIFF", "UNIXEPOCH", "UNIX_TIMESTAMP"];

impl Statement<'_> {
    /// Refuses a column that is plainly computed from the clock or by chance. Rows would move
    /// between the pieces, and a seek past an age that grows could find the same rows for ever.
    pub(crate) fn check_not_volatile(&self, column: &str) -> Result<()> {
        let tokens = scan(&self.text, self.dialect);
        let is_alias = |(_, three): &(usize, &[Token<'_>])| {
            three[0].is_any(&["AS", ")"])
                && unquoted(&three[1]).eq_ignore_ascii_case(column)
                && three[2].is_any(&[",", "FROM"])
        };
        for (before, three) in tokens.windows(3).enumerate().filter(is_alias) {
            let (end, depth) = (before + 1, three[1].depth);
            let begins = |token: &Token<'_>| {
                token.depth < depth
                    || (token.depth == depth && token.is_any(&[",", "SELECT", "BY", "FROM"]))
            };
            let Some(start) = tokens[..end].iter().rposition(begins) else { continue };
            if tokens[start].is_any(&[",", "SELECT"])
                && let Some(call) = changing_call(&tokens[start + 1..=end])
            {
                return Err(Error::usage(format!(
                    "the column {column:?} is computed from {call}, so each statement would find \
                     other values in it; pass the time as a parameter, or choose a stored column"
                )));
            }
        }
        Ok(())
    }

    /// Whether a change to a table can give the query other columns, and its columns have the
    /// same names in a subquery. SQLite names the row id differently there.
    pub(super) fn has_wildcard(&self) -> bool {
        let tokens = scan(&self.text, self.dialect);
        let is_wildcard = |pair: &[Token<'_>]| {
            pair[0].is("TABLE") || (pair[0].is("*") && pair[1].is_any(&[",", "FROM"]))
        };
        let is_row_id = |token: &Token<'_>| {
            ["rowid", "oid", "_rowid_"].iter().any(|id| id.eq_ignore_ascii_case(unquoted(token)))
        };
        tokens.windows(2).any(is_wildcard) && !tokens.iter().any(is_row_id)
    }

    /// A query for the [`PlanStep`]s, on the database that needs it.
    pub(crate) fn plan(&self) -> Option<Statement<'_>> {
        self.dialect.engine.rules().needs_plan_hints.then(|| self.within("EXPLAIN QUERY PLAN ", ""))
    }
}

fn unquoted<'t>(token: &Token<'t>) -> &'t str {
    token.text.trim_matches(['"', '`', '[', ']'])
}

pub(super) fn changing_call<'t>(item: &[Token<'t>]) -> Option<&'t str> {
    // The clock in a subquery's condition picks rows, as it does in the query's own.
    let item = item.split(|token| token.is("WHERE")).next()?;
    let has_now = item.iter().any(|token| token.is("'now'"));
    let is_changing = |(at, token): &(usize, &Token<'_>)| {
        let follows = |ahead: usize, text| item.get(at + ahead).is_some_and(|next| next.is(text));
        token.class == Class::Word
            && (token.is_any(CHANGING_WORDS)
                || (token.is_any(CHANGING_CALLS) && follows(1, "("))
                || (token.is_any(CLOCK_CALLS) && follows(1, "(") && (has_now || follows(2, ")"))))
    };
    item.iter().enumerate().find(is_changing).map(|(_, token)| token.text)
}

/// One line of SQLite's `EXPLAIN QUERY PLAN`.
pub(crate) struct PlanStep {
    pub(crate) id: i64,
    pub(crate) parent: i64,
    pub(crate) detail: String,
}

fn begins(step: &PlanStep, words: &[&str]) -> bool {
    words.iter().any(|word| step.detail.starts_with(word))
}

/// Whether SQLite sorts the rows of a `UNION` that it could not merge into the query around it,
/// as it cannot when the arms' types differ. It still copies conditions into each arm, where they
/// take that arm's type: `'10' > 9` is false in an arm of text, though `'10'` sorts after 9.
pub(crate) fn sorts_a_union(plan: &[PlanStep]) -> bool {
    let sorts_all =
        plan.iter().any(|step| step.parent == 0 && step.detail.ends_with("FOR ORDER BY"));
    // Otherwise an index gives the order, or the outermost loop does, which a co-routine is.
    let gives_keys = |step: &PlanStep| match sorts_all {
        true => begins(step, &["CO-ROUTINE", "MATERIALIZE", "CORRELATED SCALAR"]),
        false => step.parent == 0 && begins(step, &["CO-ROUTINE"]),
    };
    let mut unions = plan.iter().filter(|step| begins(step, &["COMPOUND", "MERGE"]));
    unions.any(|union| plan.iter().any(|step| step.id == union.parent && gives_keys(step)))
}

/// Whether SQLite joins tables and then sorts or groups their rows. No seek can then shorten a
/// page, and a hint that a bound rules out most rows can make it join them in a far worse order.
pub(crate) fn sorts_a_join(plan: &[PlanStep]) -> bool {
    let loops: Vec<_> = plan.iter().filter(|step| begins(step, &["SCAN", "SEARCH"])).collect();
    let has_join = loops.windows(2).any(|pair| pair[0].parent == pair[1].parent);
    let sorts = ["CO-ROUTINE", "MATERIALIZE", "USE TEMP B-TREE FOR ORDER BY"];
    has_join && plan.iter().any(|step| begins(step, &sorts))
}
