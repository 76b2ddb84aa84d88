//! Matches a statement's placeholders with its parameters.

use std::collections::HashMap;

use super::scan::{Class, Token, scan};
use super::{Dialect, Engine, Kind, Statement, list};
use crate::error::{Error, ErrorKind, Result};
use crate::params::{Argument, Params};
use crate::value::Value;

impl<'a> Statement<'a> {
    /// Rewrites `sql` in the database's own placeholders, with no trailing `;` or comment.
    pub(crate) fn new(sql: &str, params: &'a Params, dialect: Dialect) -> Result<Self> {
        let tokens = scan(sql, dialect);
        let tokens = one_statement(sql, &tokens)?;
        let end = tokens.last().map_or(0, Token::end);
        let (text, kind) = (String::with_capacity(end + 8), Kind::of(tokens));
        let mut statement = Self { text, values: Vec::new(), kind, dialect };
        // The `$1` in a function's body is the function's own.
        let is_definition = params.len() == 0 && tokens[0].is_any(&["CREATE", "PREPARE"]);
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
            match params.argument(index)? {
                Argument::List(items) => {
                    let negated = list::begins_at(tokens, at)?;
                    let keyword = &tokens[at - 2 - usize::from(negated)];
                    statement.push(&sql[copied..keyword.start]);
                    list::push(&mut statement, items, negated)?;
                    copied = tokens[at + 1].end();
                }
                Argument::One(value) => {
                    statement.push(&sql[copied..token.start]);
                    copied = token.end();
                    if !dialect.engine.numbers_placeholders() {
                        statement.push_value(value.borrowed());
                    } else if is_null_test(&tokens[at + 1..]) {
                        // PostgreSQL cannot infer a type from `:x IS NULL`, and needs none.
                        let stand_in =
                            if value.is_null() { Value::Null } else { Value::Bool(true) };
                        statement.push_value(stand_in).push("::boolean");
                    } else if let Some(&number) = numbers.get(&index) {
                        dialect.engine.write_placeholder(&mut statement.text, number);
                    } else {
                        statement.push_value(value.borrowed());
                        if token.class != Class::Next {
                            numbers.insert(index, statement.values.len());
                        }
                    }
                }
            }
        }
        statement.push(&sql[copied..end]);
        matcher.finish()?;
        check_count(statement.values.len(), dialect.engine)?;
        Ok(statement)
    }
}

fn check_count(count: usize, engine: Engine) -> Result<()> {
    let most = engine.max_values();
    if count <= most {
        return Ok(());
    }
    Err(Error::parameter(format!(
        "the statement has {count} values, and {engine} takes at most {most}; use list() for IN"
    )))
}

fn is_null_test(rest: &[Token<'_>]) -> bool {
    match rest {
        [is, null, ..] if is.is("IS") && null.is("NULL") => true,
        [is, not, null, ..] => is.is("IS") && not.is("NOT") && null.is("NULL"),
        _ => false,
    }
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
    let has_body = first.is_any(&["CREATE", "ALTER", "BEGIN", "IF", "WHILE", "REPEAT", "FOR"]);
    if sql.contains('\0') {
        refused("the SQL text holds a NUL character; pass such text as a parameter")
    } else if !has_body && tokens.iter().any(|token| token.is(";")) {
        refused(super::SECOND_STATEMENT)
    } else if first.is("COPY") && tokens.iter().any(|token| token.is_any(&["STDIN", "STDOUT"])) {
        refused("COPY to or from the client gives no rows; use SELECT or INSERT")
    } else {
        Ok(tokens)
    }
}

/// Finds each placeholder's parameter, and notes which were used.
struct Matcher<'a> {
    params: &'a Params,
    by_name: HashMap<&'a str, usize>,
    used: Vec<bool>,
    style: Option<Class>,
    /// How many placeholders have been seen.
    wanted: usize,
}

impl<'a> Matcher<'a> {
    fn new(params: &'a Params) -> Result<Self> {
        let mut by_name = HashMap::new();
        for (index, name) in params.names().enumerate() {
            if let Some(name) = name
                && by_name.insert(name, index).is_some()
            {
                return Err(Error::parameter(format!("the parameter :{name} is given twice")));
            }
        }
        if !by_name.is_empty() && by_name.len() < params.len() {
            return Err(Error::parameter(
                "named and positional parameters are mixed; use one sort",
            ));
        }
        Ok(Self { params, by_name, used: vec![false; params.len()], style: None, wanted: 0 })
    }

    /// The index of the token's parameter, or `None` if it needs none.
    fn index_for(&mut self, token: &Token<'_>) -> Result<Option<usize>> {
        let text = token.text;
        let index = match token.class {
            Class::Next => Some(self.wanted),
            Class::Numbered => text[1..].parse::<usize>().ok().and_then(|n| n.checked_sub(1)),
            // `a[:n]` is a slice, unless there is such a parameter.
            Class::Named if token.in_brackets && !self.by_name.contains_key(&text[1..]) => {
                return Ok(None);
            }
            Class::Named => self.by_name.get(&text[1..]).copied(),
            _ => return Ok(None),
        };
        let style = *self.style.get_or_insert(token.class);
        if style != token.class {
            let earlier = match style {
                Class::Next => "?",
                Class::Numbered => "numbered",
                _ => "named",
            };
            let why = format!("the query mixes {text} with {earlier} placeholders; use one sort");
            return Err(Error::parameter(why));
        }
        let fits = (style == Class::Named) != self.by_name.is_empty();
        match index {
            Some(index) if fits && index < self.used.len() => self.used[index] = true,
            // Counted to the end, for the message.
            Some(_) if fits && style == Class::Next => {}
            _ => {
                let given = self.given();
                return Err(Error::parameter(format!(
                    "the query has no value for {text}; {given}"
                )));
            }
        }
        self.wanted += 1;
        Ok(index.filter(|&index| index < self.used.len()))
    }

    fn finish(&self) -> Result<()> {
        let unused = self.used.iter().position(|used| !used);
        let why = match (self.style, unused) {
            (Some(Class::Next), _) if self.wanted > self.used.len() => format!(
                "the query has no value for ? number {} of {}; {}",
                self.used.len() + 1,
                self.wanted,
                self.given()
            ),
            (_, None) => return Ok(()),
            (_, Some(index)) => match self.params.names().nth(index).flatten() {
                Some(name) => format!("the parameter :{name} is not used by the query"),
                None => format!(
                    "parameter {} is not used: the query has {} placeholder(s), and {}",
                    index + 1,
                    self.wanted,
                    self.given()
                ),
            },
        };
        Err(Error::parameter(why))
    }

    fn given(&self) -> String {
        let names: Vec<_> = self.params.names().flatten().map(|name| format!(":{name}")).collect();
        match self.params.len() {
            0 => "it was given no parameters".into(),
            count if names.is_empty() => format!("it was given {count} by position"),
            _ => format!("it was given {}", names.join(", ")),
        }
    }
}
