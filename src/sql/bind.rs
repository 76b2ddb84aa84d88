//! Fills a statement's placeholders with its parameters.

use std::collections::HashMap;

use super::matcher::Matcher;
use super::scan::{Class, Token, is_word_byte, scan};
use super::{Dialect, Engine, Kind, Statement, list};
use crate::error::{Error, ErrorKind, Result};
use crate::params::{Argument, Params};
use crate::value::Value;

/// Runs a statement that is meant to be refused, and gives the server's message.
pub(crate) type RunProbe<'s> = dyn FnMut(&Statement<'_>) -> Result<String> + 's;

impl<'a> Statement<'a> {
    /// Rewrites `sql` with the database's own placeholders, and without a trailing `;` or comment.
    /// Only a long list on MySQL needs `run_probe`.
    pub(crate) fn new(
        sql: &str,
        params: &'a Params,
        dialect: Dialect,
        run_probe: &mut RunProbe<'_>,
    ) -> Result<Self> {
        let mut tokens = scan(sql, dialect);
        if dialect.engine.rules().lexical.dollar_names {
            keep_dollar_names(&mut tokens, params);
        }
        let template = Template { sql, tokens: one_statement(sql, &tokens)?, params, dialect };
        let statement = template.fill(&mut |statement, at, items, negated| {
            list::push(statement, items, negated, &mut |test| run_probe(&template.probe(at, test)?))
        })?;
        check_count(statement.values.len(), dialect.engine)?;
        Ok(statement)
    }
}

/// One statement as the caller gave it.
struct Template<'t, 'a> {
    sql: &'t str,
    tokens: &'t [Token<'t>],
    params: &'a Params,
    dialect: Dialect,
}

/// Appends the `IN (…)` for the list at a token, or the `NOT IN (…)` if it is told `true`.
type PushList<'p, 'a> =
    dyn FnMut(&mut Statement<'a>, usize, &'a [Value<'static>], bool) -> Result<()> + 'p;

impl<'a> Template<'_, 'a> {
    fn fill(&self, push_list: &mut PushList<'_, 'a>) -> Result<Statement<'a>> {
        let Self { sql, tokens, params, dialect } = *self;
        let end = tokens.last().map_or(0, Token::end);
        let (text, kind) = (String::with_capacity(end + 8), Kind::of(tokens));
        let mut statement = Statement {
            dialect,
            params: Some(params),
            ..Statement::internal(dialect.engine, kind, text)
        };
        // The `$1` in a function's body is the function's own.
        let is_definition = params.len() == 0
            && dialect.engine.rules().definitions_have_parameters
            && tokens[0].is_any(&["CREATE", "PREPARE"]);
        let mut matcher = Matcher::new(params)?;
        // For each parameter, the number of the placeholder it already has.
        let mut numbers = HashMap::new();
        let mut copied = 0;
        for (at, token) in tokens.iter().enumerate() {
            if token.class == Class::Escaped {
                statement.push(&sql[copied..=token.start]);
                copied = token.end();
            }
            if is_definition && token.class != Class::Next {
                continue;
            }
            let Some(index) = matcher.index_for(token)? else { continue };
            let value = match params.argument(index)? {
                Argument::One(value) => value,
                Argument::List(items) => {
                    let negated = list::begins_at(tokens, at)?;
                    statement.push(&sql[copied..tokens[at - 2 - usize::from(negated)].start]);
                    push_list(&mut statement, at, items, negated)?;
                    copied = tokens[at + 1].end();
                    continue;
                }
            };
            statement.push(&sql[copied..token.start]);
            copied = token.end();
            if let Value::Decimal(_) = value
                && dialect.engine.rules().has_dynamic_types
                && needs_a_number(tokens, at)
            {
                statement.push(" CAST(").push_value(value.borrowed()).push(" AS NUMERIC)");
            } else if !dialect.engine.rules().numbers_placeholders {
                statement.push_value(value.borrowed());
            } else if is_null_test(tokens, at) {
                // PostgreSQL cannot infer a type from `:x IS NULL`, and needs none.
                let flag = if value.is_null() { Value::Null } else { Value::Bool(true) };
                statement.push_value(flag).push("::boolean");
            } else if let Some(&number) = numbers.get(&index) {
                dialect.engine.write_placeholder(&mut statement.text, number);
            } else {
                statement.push_value(value.borrowed());
                if token.class != Class::Next {
                    numbers.insert(index, statement.values.len());
                }
            }
            // The servers refuse a placeholder that runs into a word, as in `?AND`.
            if sql.as_bytes().get(copied).copied().is_some_and(is_word_byte) {
                statement.push(" ");
            }
        }
        statement.push(&sql[copied..end]);
        matcher.finish().map(|()| statement)
    }

    /// A statement that runs nothing, with `test` in place of the list at the token `list`.
    fn probe(&self, list: usize, test: &str) -> Result<Statement<'a>> {
        let mut statement = self.fill(&mut |statement, at, _, _| {
            statement.push(if at == list { test } else { "IN (NULL)" });
            Ok(())
        })?;
        if !self.tokens[0].is("EXPLAIN") {
            statement.text.insert_str(0, "EXPLAIN ");
        }
        statement.kind = Kind::Other;
        Ok(statement)
    }
}

/// On MySQL `$1` can be a column's name. It counts as a placeholder only if the statement has
/// parameters and no other placeholder.
fn keep_dollar_names(tokens: &mut [Token<'_>], params: &Params) {
    let is_dollar =
        |token: &Token<'_>| token.class == Class::Numbered && token.text.starts_with('$');
    let is_other = |token: &Token<'_>| {
        matches!(token.class, Class::Next | Class::Numbered | Class::Named) && !is_dollar(token)
    };
    if params.len() == 0 || tokens.iter().any(is_other) {
        tokens.iter_mut().filter(|t| is_dollar(t)).for_each(|token| token.class = Class::Word);
    }
}

fn check_count(count: usize, engine: Engine) -> Result<()> {
    let most = engine.rules().max_values;
    if count <= most {
        return Ok(());
    }
    Err(Error::parameter(format!(
        "the statement has {count} values, and {engine} takes at most {most}; use list() for IN"
    )))
}

/// Whether the placeholder at `at` is all that an `IS NULL` tests, which it is not in `a + ?`.
fn is_null_test(tokens: &[Token<'_>], at: usize) -> bool {
    #[rustfmt::skip]
    const STARTS: &[&str] =
        &["(", ",", "AND", "ELSE", "HAVING", "NOT", "ON", "OR", "SELECT", "THEN", "WHEN", "WHERE"];
    let is_test = match &tokens[at + 1..] {
        [is, null, ..] if is.is("IS") && null.is("NULL") => true,
        [is, not, null, ..] => is.is("IS") && not.is("NOT") && null.is("NULL"),
        _ => false,
    };
    is_test && tokens[..at].last().is_some_and(|before| before.is_any(STARTS))
}

/// Whether a decimal at `at` is compared by size, or with what is plainly no column. SQLite is
/// sent it as text, to store it whole, and only a column would turn that back into a number.
fn needs_a_number(tokens: &[Token<'_>], at: usize) -> bool {
    let is_order = |token: &Token<'_>| token.is_any(&["<", ">"]);
    let before = match &tokens[..at] {
        [.., less, greater] if less.is("<") && greater.is(">") => false,
        [.., left, equals] if equals.is("=") => {
            is_order(left) || left.is(")") || left.class == Class::Number
        }
        [.., between, _, and] if between.is("BETWEEN") && and.is("AND") => true,
        [.., last] => is_order(last) || last.is("BETWEEN"),
        [] => false,
    };
    before || tokens.get(at + 1).is_some_and(|next| is_order(next) || next.is("BETWEEN"))
}

/// The tokens without the semicolons after them, if they are one statement.
fn one_statement<'t, 's>(sql: &str, mut tokens: &'t [Token<'s>]) -> Result<&'t [Token<'s>]> {
    let refused = |why: &str| Err(Error::new(ErrorKind::Sql, why));
    while let [rest @ .., last] = tokens
        && last.is(";")
    {
        tokens = rest;
    }
    let Some(first) = tokens.first() else { return refused("the SQL text holds no statement") };
    // Triggers and routines have semicolons inside. For them, the database does the refusing.
    let has_body =
        first.is_any(&["CREATE", "ALTER", "BEGIN", "IF", "CASE", "LOOP", "WHILE", "REPEAT", "FOR"]);
    if sql.contains('\0') {
        refused("the SQL text holds a NUL character; pass such text as a parameter")
    } else if matches!(tokens, [.., first, last] if first.is("-") && last.is("-")) {
        // Without the `;` or the comment that follows them, MySQL would take these for a comment.
        refused("the statement ends with a minus sign; a comment needs a space after --")
    } else if !has_body && tokens.iter().any(|token| token.is(";")) {
        refused(super::SECOND_STATEMENT)
    } else if first.is("COPY") && tokens.iter().any(|token| token.is_any(&["STDIN", "STDOUT"])) {
        refused("COPY to or from the client gives no rows; use SELECT or INSERT")
    } else {
        Ok(tokens)
    }
}
