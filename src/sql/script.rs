//! Splits a script into its statements. The semicolons in the body of a trigger or a routine do not
//! end the statement that defines it.

use super::scan::{Class, Scanner, Token};
use super::{Dialect, Engine};

/// The part of a script that has not been split off yet.
pub(crate) struct Script<'s> {
    rest: &'s str,
    /// The line that `rest` begins on.
    line: usize,
    /// What a `DELIMITER` line of MySQL's client has put in place of the semicolon.
    delimiter: Option<&'s str>,
}

/// One statement of a script.
#[derive(Debug)]
pub(crate) struct Part<'s> {
    pub(crate) sql: &'s str,
    /// The line of its first word, from 1.
    pub(crate) line: usize,
    /// Its first few words, for a message. They stop before any literal, which could be a password.
    pub(crate) opening: String,
}

impl<'s> Script<'s> {
    pub(crate) fn new(text: &'s str) -> Self {
        Self { rest: text.trim_start_matches('\u{feff}'), line: 1, delimiter: None }
    }

    /// Gives the next statement. Each call takes the dialect, because a statement can change it.
    pub(crate) fn next(&mut self, dialect: Dialect) -> Option<Part<'s>> {
        loop {
            let (text, mut scanner) = (self.rest, Scanner::new(self.rest, dialect));
            let first = scanner.advance().then(|| scanner.tokens[0])?;
            if first.is("DELIMITER") && dialect.engine.rules().lexical.delimiter_lines {
                let line = text[first.end()..].lines().next().unwrap_or_default();
                if let Some(word) = line.split_whitespace().next() {
                    self.delimiter = Some(word).filter(|&word| word != ";");
                    self.skip(first.end() + line.len());
                    continue;
                }
            }
            // These lines of `pg_dump` only keep `psql` from running commands of its own.
            if ["\\restrict ", "\\unrestrict "].iter().any(|it| text[first.start..].starts_with(it))
            {
                self.skip(
                    text[first.start..].find('\n').map_or(text.len(), |end| first.start + end),
                );
                continue;
            }
            let (end, next) = self.find_end(&mut scanner, dialect.engine);
            let line = self.line + lines_in(&text[..first.start]);
            self.skip(next);
            if end > first.start {
                let words = scanner.tokens.iter().take(4);
                let words = words.take_while(|it| it.class == Class::Word && it.end() <= end);
                let opening = Vec::from_iter(words.map(|word| word.text)).join(" ");
                return Some(Part { sql: &text[..end], line, opening });
            }
        }
    }

    fn skip(&mut self, length: usize) {
        self.line += lines_in(&self.rest[..length]);
        self.rest = &self.rest[length..];
    }

    /// Gives where the statement ends, and where the text after its terminator begins.
    fn find_end(&self, scanner: &mut Scanner<'s>, engine: Engine) -> (usize, usize) {
        let mut body = Body::default();
        while let Some(&token) = scanner.tokens.last() {
            if let Some(delimiter) = self.delimiter.filter(|_| token.class != Class::Quoted) {
                // In `END$$` the delimiter begins inside a word.
                let is_at =
                    |at: &usize| self.rest.get(*at..).is_some_and(|it| it.starts_with(delimiter));
                if let Some(at) = (token.start..token.end()).find(is_at) {
                    return (at, at + delimiter.len());
                }
            }
            if token.is(";") {
                let is_open = body.is_open_after(&scanner.tokens, engine);
                // With a delimiter of its own, a script says itself where a body ends.
                if !(is_open || (body.exists && self.delimiter.is_some())) {
                    return (token.start, token.end());
                }
            }
            if !scanner.advance() {
                break;
            }
        }
        (self.rest.len(), self.rest.len())
    }
}

fn lines_in(text: &str) -> usize {
    text.bytes().filter(|&byte| byte == b'\n').count()
}

/// MySQL allows `begin` and `end` as names of columns and variables. These neighbours show that.
#[rustfmt::skip]
const BEFORE_A_NAME: &[&str] = &[
    ",", "=", "<", ">", "+", "-", "AND", "AS", "BETWEEN", "BY", "CASE", "DECLARE", "ELSEIF", "IF",
    "INTO", "OR", "RETURN", "SELECT", "SET", "UNTIL", "WHEN", "WHERE", "WHILE",
];
#[rustfmt::skip]
const AFTER_A_NAME: &[&str] = &[
    ";", ",", ".", "=", "<", ">", "+", "-", "AND", "AS", "ELSE", "FROM", "IS", "OR", "THEN", "WHEN",
];

/// Follows the body of one statement from semicolon to semicolon.
#[derive(Default)]
struct Body {
    exists: bool,
    /// How many tokens have been looked at.
    seen: usize,
    /// MySQL's open blocks and loops, and apart from them its `CASE`s, which can be expressions.
    blocks: usize,
    cases: usize,
    /// How many `WHEN`s and `ELSEIF`s still wait for their `THEN`.
    conditions: usize,
}

impl Body {
    /// Whether the statement goes on after `tokens`, of which the last is a semicolon.
    fn is_open_after(&mut self, tokens: &[Token<'_>], engine: Engine) -> bool {
        let start = std::mem::replace(&mut self.seen, tokens.len());
        if start == 0 {
            self.exists = has_body(tokens, engine);
        }
        // A body's last `END` follows a semicolon, and that of a `CASE` expression never does.
        let is_closed = matches!(tokens, [.., before, end, _] if end.is("END") && before.is_any(&[";", "ATOMIC"]));
        match engine {
            Engine::Sqlite => self.exists && !is_closed,
            // The actions of a rule stand in parentheses.
            Engine::Postgres => {
                (self.exists && !is_closed) || tokens.last().is_some_and(|last| last.depth > 0)
            }
            Engine::Mysql if self.exists => {
                (start..tokens.len()).for_each(|at| self.count(tokens, at));
                self.blocks + self.cases > 0
            }
            Engine::Mysql => false,
        }
    }

    /// Counts what the word at `at` opens or closes in MySQL.
    fn count(&mut self, tokens: &[Token<'_>], at: usize) {
        let (before, [token, next, after @ ..]) = (tokens[..at].last(), &tokens[at..]) else {
            return;
        };
        let follows = |texts: &[&str]| before.is_some_and(|before| before.is_any(texts));
        if token.class != Class::Word || token.depth > 0 || follows(&[".", "@"]) {
            return;
        }
        if follows(&["END"]) && token.is_any(&["CASE", "LOOP", "WHILE", "REPEAT", "FOR"]) {
            return;
        }
        if token.is("END") {
            if !next.is("CASE") && (follows(&[";", "BEGIN", "ATOMIC"]) || next.is("REPEAT")) {
                self.blocks = self.blocks.saturating_sub(1);
            } else if !follows(BEFORE_A_NAME) && !follows(&["THEN", "ELSE"]) {
                self.cases = self.cases.saturating_sub(1);
            }
        } else if token.is("CASE") {
            self.cases += 1;
        } else if token.is_any(&["WHEN", "ELSEIF"]) {
            self.conditions += 1;
        } else if token.is("THEN") && self.conditions > 0 {
            self.conditions -= 1;
        } else {
            // `IF` is also a function and a part of `IF EXISTS`, so its `THEN` is counted instead.
            let is_then = |text| after.first().is_some_and(|word| word.is(text));
            let opens = token.is_any(&["THEN", "LOOP", "WHILE"])
                || (token.is("REPEAT") && (!next.is("(") || is_then("SELECT")))
                || (token.is("FOR") && is_then("IN"))
                || (token.is("BEGIN") && !follows(BEFORE_A_NAME) && !next.is_any(AFTER_A_NAME));
            self.blocks += usize::from(opens);
        }
    }
}

/// Whether a statement that begins with these tokens can hold other statements.
fn has_body(tokens: &[Token<'_>], engine: Engine) -> bool {
    const WITH_BODY: &[&str] = &["TRIGGER", "PROCEDURE", "FUNCTION", "EVENT"];
    const WITHOUT_BODY: &[&str] = &["TABLE", "VIEW", "INDEX", "DATABASE", "SCHEMA", "USER", "ROLE"];
    let is_definition = || {
        // A definer's name can be any word, and `@` follows it.
        let mut pairs = tokens.windows(2).filter(|pair| !pair[1].is("@")).map(|pair| &pair[0]);
        let object = pairs.find(|token| token.is_any(WITH_BODY) || token.is_any(WITHOUT_BODY));
        tokens[0].is_any(&["CREATE", "ALTER"]) && object.is_some_and(|it| it.is_any(WITH_BODY))
    };
    let has = |first, second| tokens.windows(2).any(|pair| pair[0].is(first) && pair[1].is(second));
    match engine {
        Engine::Sqlite => is_definition(),
        Engine::Postgres => is_definition() && has("BEGIN", "ATOMIC"),
        // MariaDB also runs blocks and loops by themselves.
        Engine::Mysql => {
            is_definition()
                || tokens[0].is_any(&["IF", "CASE", "LOOP", "WHILE", "REPEAT", "FOR"])
                || (tokens[0].is("BEGIN") && has("NOT", "ATOMIC"))
        }
    }
}
