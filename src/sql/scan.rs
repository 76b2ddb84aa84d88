//! Splits SQL into tokens by each database's lexical rules, in one pass. An unclosed string or
//! comment runs to the end, and is the database's to refuse.

use super::dialect::{Brackets, Lexical};
use super::{Dialect, Escapes};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Word,
    Number,
    /// A string or a quoted identifier.
    Quoted,
    /// `?`
    Next,
    /// `?1` or `$1`
    Numbered,
    /// `:name`, and SQLite's `@name` and `$name`
    Named,
    /// PostgreSQL's `??`, which stands for the operator `?`
    Escaped,
    Symbol,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub(super) class: Class,
    pub(super) text: &'a str,
    pub(super) start: usize,
    /// How many parentheses are open around the token.
    pub(super) depth: u32,
    /// Whether the token stands inside PostgreSQL's `[…]`.
    pub(super) in_brackets: bool,
}

impl Token<'_> {
    pub(super) fn end(&self) -> usize {
        self.start + self.text.len()
    }

    /// Whether the token is this keyword or symbol.
    pub(super) fn is(&self, text: &str) -> bool {
        self.text.eq_ignore_ascii_case(text)
    }

    pub(super) fn is_any(&self, texts: &[&str]) -> bool {
        texts.iter().any(|text| self.is(text))
    }
}

pub(super) fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..)
}

fn is_name_start(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || matches!(byte, b'_' | 0x80..)
}

/// The PostgreSQL keywords that a value follows. After any other word, `?` is an operator.
#[rustfmt::skip]
const BEFORE_A_VALUE: &[&str] = &[
    "ALL", "AND", "ASYMMETRIC", "BETWEEN", "BOTH", "BY", "CASE", "DEFAULT", "DISTINCT", "ELSE",
    "ESCAPE", "FOR", "FROM", "HAVING", "ILIKE", "IN", "LEADING", "LIKE", "LIMIT", "NOT", "OFFSET",
    "ON", "OR", "PASSING", "PLACING", "RETURNING", "SELECT", "SIMILAR", "SYMMETRIC", "THEN", "TO",
    "TRAILING", "VARIADIC", "WHEN", "WHERE",
];

/// The keywords that follow a value, never an operator. They tell `FIRST ? ROWS` and
/// `DOCUMENT ? STRIP` from an operator on a column called `first` or `document`.
#[rustfmt::skip]
const AFTER_A_VALUE: &[&str] = &[
    "AND", "AS", "FOLLOWING", "FROM", "OR", "PRECEDING", "PRESERVE", "ROW", "ROWS", "STRIP",
];

/// The tokens of `sql`, without its comments and spaces.
pub(super) fn scan(sql: &str, dialect: Dialect) -> Vec<Token<'_>> {
    let mut scanner = Scanner::new(sql, dialect);
    while scanner.advance() {}
    scanner.tokens
}

pub(super) struct Scanner<'a> {
    sql: &'a str,
    bytes: &'a [u8],
    at: usize,
    rules: &'static Lexical,
    escapes: Escapes,
    /// How many parentheses and how many brackets are open.
    depth: u32,
    brackets: u32,
    /// The tokens so far.
    pub(super) tokens: Vec<Token<'a>>,
}

impl<'a> Scanner<'a> {
    pub(super) fn new(sql: &'a str, Dialect { engine, escapes }: Dialect) -> Self {
        let (rules, tokens) = (&engine.rules().lexical, Vec::with_capacity(32));
        Self { sql, bytes: sql.as_bytes(), at: 0, rules, escapes, depth: 0, brackets: 0, tokens }
    }

    /// Adds the next token, and says whether there was one.
    #[inline]
    pub(super) fn advance(&mut self) -> bool {
        while self.at < self.sql.len() {
            let start = self.at;
            let Some(class) = self.step() else { continue };
            // Every token ends before an ASCII byte or after one, so this cuts no character.
            let text = &self.sql[start..self.at];
            let depth = self.depth.saturating_sub((text == ")").into());
            let brackets = self.brackets.saturating_sub((text == "]").into());
            self.tokens.push(Token { class, text, start, depth, in_brackets: brackets > 0 });
            self.depth = depth.saturating_add((text == "(").into());
            self.brackets = brackets.saturating_add((text == "[").into());
            return true;
        }
        false
    }
}

impl Scanner<'_> {
    /// The byte `ahead` of the position, or 0 past the end.
    fn peek(&self, ahead: usize) -> u8 {
        self.bytes.get(self.at + ahead).copied().unwrap_or(0)
    }

    fn skip_while(&mut self, keep: impl Fn(u8) -> bool) {
        self.at += self.bytes[self.at..].iter().take_while(|&&byte| keep(byte)).count();
    }

    fn skip_past(&mut self, end: &[u8]) {
        let found = self.bytes[self.at..].windows(end.len()).position(|window| window == end);
        self.at = found.map_or(self.bytes.len(), |offset| self.at + offset + end.len());
    }

    fn take(&mut self, length: usize, class: Class) -> Option<Class> {
        self.at += length;
        Some(class)
    }

    /// Moves over one token, or over one comment or space.
    fn step(&mut self) -> Option<Class> {
        let Self { rules, escapes, .. } = *self;
        match (self.peek(0), self.peek(1)) {
            (b' ' | b'\t'..=b'\r', _) => {
                self.at += 1;
                None
            }
            (b'-', b'-') if !rules.dashes_need_space || self.peek(2) <= b' ' => self.line_comment(),
            (b'#', _) if rules.hash_comments => self.line_comment(),
            (b'/', b'*') => self.block_comment(),
            (b'\'', _) => self.quoted(b'\'', escapes != Escapes::Nowhere),
            (b'"', _) => self.quoted(b'"', escapes == Escapes::BothQuotes),
            (b'`', _) if rules.backtick_names => self.quoted(b'`', false),
            (b'[', _) if rules.brackets == Brackets::Name => {
                self.skip_past(b"]");
                Some(Class::Quoted)
            }
            (b'[', _) if rules.brackets == Brackets::NameWithEscapes => self.quoted(b']', false),
            (b'e' | b'E', b'\'') if rules.prefixed_strings => self.escape_string(),
            (b'?' | b'$', b'0'..=b'9') => self.numbered(),
            (b':', b'0'..=b'9') if rules.more_placeholders => self.numbered(),
            (b'?', b'?') if rules.question_mark_operators => self.take(2, Class::Escaped),
            (b'?', _) if rules.question_mark_operators && self.is_operator() => {
                self.take(1, Class::Symbol)
            }
            (b'?', _) => self.take(1, Class::Next),
            (b'$', _) if rules.prefixed_strings => self.dollar_quoted(),
            (b':', b':') => self.take(2, Class::Symbol),
            (b':' | b'@' | b'$', next) if rules.more_placeholders && is_word_byte(next) => {
                self.named()
            }
            (b':', next) if is_name_start(next) && !self.touches_operand() => self.named(),
            (b'0'..=b'9', _) => {
                self.skip_while(is_word_byte);
                Some(Class::Number)
            }
            (byte, _) if is_word_byte(byte) => {
                self.skip_while(is_word_byte);
                Some(Class::Word)
            }
            _ => self.take(1, Class::Symbol),
        }
    }

    fn numbered(&mut self) -> Option<Class> {
        self.at += 1;
        self.skip_while(|byte| byte.is_ascii_digit());
        Some(Class::Numbered)
    }

    fn named(&mut self) -> Option<Class> {
        self.at += 1;
        self.skip_while(is_word_byte);
        Some(Class::Named)
    }

    fn line_comment(&mut self) -> Option<Class> {
        let ends_at_return = self.rules.return_ends_comment;
        self.skip_while(|byte| byte != b'\n' && !(ends_at_return && byte == b'\r'));
        None
    }

    fn block_comment(&mut self) -> Option<Class> {
        self.at += 2;
        if self.rules.executable_comments
            && matches!((self.peek(0), self.peek(1)), (b'!', _) | (b'M', b'!'))
        {
            // The server runs the inside of such a comment, so that is scanned as SQL.
            self.skip_past(b"!");
            self.skip_while(|byte| byte.is_ascii_digit());
            return None;
        }
        let mut open = 1_usize;
        while open > 0 && self.at < self.bytes.len() {
            match (self.peek(0), self.peek(1)) {
                (b'*', b'/') => (open, self.at) = (open - 1, self.at + 2),
                (b'/', b'*') if self.rules.nested_comments => {
                    (open, self.at) = (open + 1, self.at + 2)
                }
                _ => self.at += 1,
            }
        }
        // The servers refuse an unclosed comment, so it must not be cut off as a trailing one.
        (open > 0 && !self.rules.allows_unclosed_comment).then_some(Class::Quoted)
    }

    fn quoted(&mut self, quote: u8, backslash_escapes: bool) -> Option<Class> {
        self.at += 1;
        while self.at < self.bytes.len() {
            match (self.peek(0), self.peek(1)) {
                (b'\\', _) if backslash_escapes => self.at += 2,
                (first, second) if first == quote && second == quote => self.at += 2,
                (first, _) if first == quote => return self.take(1, Class::Quoted),
                _ => self.at += 1,
            }
        }
        self.at = self.bytes.len();
        Some(Class::Quoted)
    }

    /// `E'…'`, whose escapes go on in a `'…'` that continues it on a later line.
    fn escape_string(&mut self) -> Option<Class> {
        self.at += 1;
        loop {
            self.quoted(b'\'', true);
            let end = self.at;
            loop {
                self.skip_while(|byte| byte.is_ascii_whitespace());
                if (self.peek(0), self.peek(1)) != (b'-', b'-') {
                    break;
                }
                self.line_comment();
            }
            let new_line = self.bytes[end..self.at].iter().any(|byte| b"\r\n".contains(byte));
            if !new_line || self.peek(0) != b'\'' {
                self.at = end;
                return Some(Class::Quoted);
            }
        }
    }

    /// `$tag$…$tag$`. A tag holds no `$`, so the search for the closing tag stays linear.
    fn dollar_quoted(&mut self) -> Option<Class> {
        let (bytes, start) = (self.bytes, self.at);
        let is_tag = |byte: &&u8| is_word_byte(**byte) && **byte != b'$';
        let length = bytes[start + 1..].iter().take_while(is_tag).count();
        if self.peek(length + 1) != b'$' {
            return self.take(1, Class::Symbol);
        }
        let tag = &bytes[start + 1..start + length + 2];
        self.at += length + 2;
        while self.at < bytes.len() {
            self.skip_past(b"$");
            if bytes[self.at..].iter().zip(tag).take_while(|(a, b)| a == b).count() == tag.len() {
                return self.take(tag.len(), Class::Quoted);
            }
        }
        Some(Class::Quoted)
    }

    /// Whether the last token ends a value, so that an operator must come next.
    fn follows_operand(&self) -> bool {
        match self.tokens.as_slice() {
            [] => false,
            [.., dot, _] if dot.is(".") => true,
            [.., time, zone] if time.is("TIME") && zone.is("ZONE") => false,
            [.., last] => match last.class {
                Class::Word => !last.is_any(BEFORE_A_VALUE),
                Class::Symbol | Class::Escaped => last.is_any(&[")", "]"]),
                _ => true,
            },
        }
    }

    /// In `a[1:n]`, `label:LOOP` and `'key':value` the colon begins no placeholder.
    fn touches_operand(&self) -> bool {
        self.tokens.last().is_some_and(|last| last.end() == self.at) && self.follows_operand()
    }

    /// Whether a `?` is, or is part of, an operator: jsonb's `?`, `?|`, `?&` and `@?`.
    fn is_operator(&self) -> bool {
        let after_at_sign = self.tokens.last().is_some_and(|t| t.is("@") && t.end() == self.at);
        after_at_sign || (self.follows_operand() && self.precedes_operand())
    }

    /// Whether what comes after this byte could be an operator's right side.
    fn precedes_operand(&self) -> bool {
        let rest = self.bytes[self.at + 1..].trim_ascii_start();
        let word = &rest[..rest.iter().take_while(|&&byte| is_word_byte(byte)).count()];
        !matches!(rest, [] | [b',' | b')' | b';' | b'=', ..] | [b':', b':', ..])
            && !AFTER_A_VALUE.iter().any(|keyword| keyword.as_bytes().eq_ignore_ascii_case(word))
    }
}
