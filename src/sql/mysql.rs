//! Rewrites a statement so that MySQL and MariaDB take and give each value as it is.
//!
//! MySQL gives a `?` the type of what stands beside it, or of an earlier run's value, and converts
//! each value to that type. On both servers the driver has no type for a date, a decimal, bytes or
//! a boolean. So a `?` is put inside an expression that has the type of the value's literal. The
//! types are then part of the text, and the driver's cache keeps one statement for each set of them.

use super::scan::{Class, Token, is_word_byte, scan};
use super::{Binding, Engine, Escapes, Statement, Window};
use crate::value::temporal::NANOS_PER_SECOND;
use crate::value::{Decimal, Time, Value, parse};

/// Which server speaks MySQL's protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flavor {
    Mariadb,
    Mysql,
    /// MySQL before 8.0.22 takes a parameter's type from its value, as MariaDB does.
    OldMysql,
}

/// A statement whose parameters mean what their literals would.
pub(crate) struct Typed<'a> {
    pub(crate) statement: Statement<'a>,
    /// False if a run could leave a parameter's type behind for the next run.
    pub(crate) is_reusable: bool,
    /// The indexes of the original statement's values that are compared, and are text but no ISO
    /// date. Beside a date, MySQL refuses such a literal, but only warns of a parameter.
    pub(crate) compared_texts: Vec<usize>,
    /// The distinct texts that were put in place of a `?`.
    expressions: Vec<String>,
}

impl Typed<'_> {
    /// The name that a column without an alias has in the caller's own SQL.
    pub(crate) fn original_name(&self, name: &str) -> String {
        self.expressions.iter().fold(name.into(), |name, ours| name.replace(ours, "?"))
    }
}

/// How one parameter is written.
enum Form {
    Bare,
    /// A bare `?`, in a statement that must not be reused, because MySQL may keep this value's
    /// type.
    BareOnce,
    /// An expression around the `?`.
    Expression(String),
    /// A literal that takes the place of the `?`. It is never text.
    Literal(String),
}

impl Statement<'_> {
    pub(crate) fn typed_for(&self, flavor: Flavor) -> Typed<'_> {
        let mut typed = Typed {
            statement: self.borrowed(),
            is_reusable: true,
            compared_texts: Vec::new(),
            expressions: Vec::new(),
        };
        let is_bare = |value| matches!(form(value, flavor), Form::Bare);
        let has_between =
            || self.text.as_bytes().windows(7).any(|w| w.eq_ignore_ascii_case(b"BETWEEN"));
        if self.binding == Binding::ColumnValues
            || (self.values.iter().all(is_bare) && !has_between())
        {
            return typed;
        }
        let (tokens, out) = (scan(&self.text, self.dialect), &mut typed.statement);
        out.text.clear();
        out.values.clear();
        let placeholders = (0..tokens.len()).filter(|&at| tokens[at].class == Class::Next);
        let (lists, mut copied) = (lists(&tokens), 0);
        for (index, (at, value)) in placeholders.zip(&self.values).enumerate() {
            out.push(&self.text[copied..tokens[at].start]);
            copied = tokens[at].end();
            let placeholder =
                Placeholder { before: &tokens[..at], after: &tokens[at + 1..], list: lists[at] };
            let is_no_date = match value {
                Value::Text(text) => parse::timestamp(text).is_none(),
                other => matches!(other, Value::Bytes(_)),
            };
            if flavor == Flavor::Mysql && is_no_date && placeholder.is_one_side() {
                typed.compared_texts.push(index);
            }
            match placeholder.form(value, flavor) {
                Form::Bare => drop(out.push_value(value.borrowed())),
                Form::BareOnce => {
                    typed.is_reusable = false;
                    out.push_value(value.borrowed());
                }
                Form::Literal(literal) => drop(out.push(" ").push(&literal).push(" ")),
                Form::Expression(expression) => {
                    // `LIKE?` must not become `LIKECONCAT(`.
                    let space =
                        if out.text.bytes().last().is_some_and(is_word_byte) { " " } else { "" };
                    out.push(space).push(&expression).values.push(value.borrowed());
                    if !typed.expressions.contains(&expression) {
                        typed.expressions.push(expression);
                    }
                }
            }
        }
        out.push(&self.text[copied..]);
        if !typed.is_reusable {
            // The comment makes the text unique, because the caller may have prepared the same text
            // on this connection.
            out.push(" /* once */");
        }
        typed
    }

    /// The query with some of its columns as unsigned integers. The servers send an expression of
    /// type `BIT` either as its bytes or as its decimal digits, and do not say which.
    pub(crate) fn with_bits_as_numbers(&self, is_bits: &[bool]) -> Statement<'_> {
        let mut query = self.borrowed();
        if query.has_order() {
            // MariaDB keeps the order of a subquery only if that has a limit.
            let _ = query.narrow(Window { skip: 0, take: Some(u64::MAX) });
        }
        let item = |(index, &is_bits): (usize, &bool)| match is_bits {
            true => format!("CAST(c{index} AS UNSIGNED)"),
            false => format!("c{index}"),
        };
        let names: Vec<_> = (0..is_bits.len()).map(|index| format!("c{index}")).collect();
        let items: Vec<_> = is_bits.iter().enumerate().map(item).collect();
        query.text = format!(
            "WITH rowstream_bits({}) AS ({}) SELECT {} FROM rowstream_bits",
            names.join(", "),
            query.text,
            items.join(", ")
        );
        query
    }
}

fn form(value: &Value<'_>, flavor: Flavor) -> Form {
    let cast = |type_name: &str| Form::Expression(format!("CAST( ? AS {type_name})"));
    let has_fraction = |time: Time| time.nanos() % NANOS_PER_SECOND != 0;
    match value {
        Value::Bool(_) => Form::Expression("( ? IS TRUE)".into()),
        Value::Decimal(decimal) => decimal_form(decimal, flavor),
        // Unlike a cast, `CONCAT` gives way to a column's collation, as a literal does.
        Value::Bytes(_) => Form::Expression("CONCAT(x'', ?)".into()),
        Value::Date(_) => cast("DATE"),
        // MariaDB loses a bare parameter's fraction in a `UNION`.
        Value::Time(time) if has_fraction(*time) => cast("TIME(6)"),
        Value::Timestamp(at) | Value::TimestampTz(at) if has_fraction(at.time()) => {
            cast("DATETIME(6)")
        }
        _ if flavor != Flavor::Mysql => Form::Bare,
        Value::Null => Form::Literal("NULL".into()),
        Value::Int(_) => cast("SIGNED"),
        Value::UInt(_) => cast("UNSIGNED"),
        Value::Float32(_) => cast("FLOAT"),
        Value::Float(_) => cast("DOUBLE"),
        Value::Text(_) | Value::Json(_) | Value::Uuid(_) => Form::Expression("CONCAT( ?)".into()),
        Value::Time(_) => cast("TIME"),
        Value::Interval(span) => {
            cast(if span.micros() % 1_000_000 == 0 { "TIME" } else { "TIME(6)" })
        }
        Value::Timestamp(_) | Value::TimestampTz(_) => cast("DATETIME"),
        // An array is refused when it is bound.
        Value::Array(_) => Form::Bare,
    }
}

/// The driver sends a decimal as text, which the servers would compute with as a float.
fn decimal_form(decimal: &Decimal, flavor: Flavor) -> Form {
    let unsigned = decimal.as_str().trim_start_matches('-');
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let (is_finite, scale) = (whole.bytes().all(|byte| byte.is_ascii_digit()), fraction.len());
    let widest_scale = if flavor == Flavor::Mariadb { 38 } else { 30 };
    if scale <= widest_scale && whole.len() + scale <= 65 {
        Form::Expression(format!("CAST( ? AS DECIMAL(65, {scale}))"))
    } else if is_finite && whole.len().div_ceil(9) + scale.div_ceil(9) <= 9 {
        // No type that can be declared is as wide as a literal, which has nine groups of nine digits.
        Form::Literal(decimal.as_str().into())
    } else {
        form(&Value::Text("".into()), flavor)
    }
}

fn is_number(value: &Value<'_>) -> bool {
    matches!(value, Value::Int(_) | Value::UInt(_) | Value::Float32(_) | Value::Float(_))
}

/// Whether the value is the text of a number with more digits than a float holds.
fn is_long_number(value: &Value<'_>) -> bool {
    let Value::Text(text) = value else { return false };
    let text = text.trim().trim_start_matches(['-', '+']);
    text.len() > 15 && text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
}

/// The parentheses that a token stands directly inside.
#[derive(Clone, Copy, Default)]
struct List<'t> {
    /// The word before them, such as a function's name or `IN`.
    name: &'t str,
    /// Which of their items the token belongs to, from 0.
    index: usize,
    depth: u32,
}

/// The [`List`] of each token.
fn lists<'t>(tokens: &[Token<'t>]) -> Vec<List<'t>> {
    let (mut open, mut last) = (Vec::<List<'t>>::new(), "");
    let list_of = |token: &Token<'t>| {
        match token.text {
            "(" => open.push(List { name: last, index: 0, depth: token.depth + 1 }),
            ")" => drop(open.pop()),
            "," => open.last_mut().into_iter().for_each(|list| list.index += 1),
            _ => {}
        }
        last = token.text;
        open.last().copied().unwrap_or_default()
    };
    tokens.iter().map(list_of).collect()
}

/// Where a placeholder stands.
struct Placeholder<'t> {
    before: &'t [Token<'t>],
    after: &'t [Token<'t>],
    list: List<'t>,
}

impl Placeholder<'_> {
    fn form(&self, value: &Value<'_>, flavor: Flavor) -> Form {
        let keeps_types = flavor == Flavor::Mysql;
        let is_call = self.before.first().is_some_and(|first| first.is("CALL"));
        if self.takes_no_expression() {
            Form::Bare
        } else if is_call && self.list.depth == 1 && self.is_whole_item() {
            // An `OUT` parameter must be bare. The procedure converts the others to its own types.
            if keeps_types { Form::BareOnce } else { Form::Bare }
        } else if keeps_types && is_long_number(value) && self.is_compared() {
            // Beside a numeric column, MySQL reads a literal or a bare parameter as an exact
            // number. The result of an expression would be compared as a float.
            Form::BareOnce
        } else if flavor == Flavor::Mariadb && is_number(value) && self.follows(&["BETWEEN", "AND"])
        {
            // MariaDB would look a bare number up in an index of text, as text. Beside a float, it
            // would take a cast to `UNSIGNED` for signed.
            match value {
                Value::UInt(_) => Form::Expression("CAST( ? AS DECIMAL(20))".into()),
                _ => form(value, Flavor::Mysql),
            }
        } else {
            form(value, flavor)
        }
    }

    fn follows(&self, words: &[&str]) -> bool {
        self.before.last().is_some_and(|token| token.is_any(words))
    }

    fn precedes(&self, words: &[&str]) -> bool {
        self.after.first().is_some_and(|token| token.is_any(words))
    }

    fn is_whole_item(&self) -> bool {
        self.follows(&["(", ","]) && self.precedes(&[")", ","])
    }

    fn is_item_of(&self, names: &[&str]) -> bool {
        self.is_whole_item() && names.iter().any(|name| name.eq_ignore_ascii_case(self.list.name))
    }

    /// Whether the grammar takes only a number or a `?` here: a limit, or a window's count of rows.
    fn takes_no_expression(&self) -> bool {
        self.follows(&["LIMIT", "OFFSET"])
            || matches!(self.before, [.., limit, _, comma] if limit.is("LIMIT") && comma.is(","))
            || self.precedes(&["PRECEDING", "FOLLOWING", "ROW", "ROWS"])
            || self.is_item_of(&["NTILE"])
            || (self.is_item_of(&["LAG", "LEAD", "NTH_VALUE"]) && self.list.index == 1)
    }

    /// Whether the placeholder is the value in `SET a = ?, t.b = ?`. An item of a select list may
    /// be taken for one too.
    fn is_assigned(&self) -> bool {
        let target = match self.before {
            [before @ .., _, dot, _, _] if dot.is(".") => before,
            [before @ .., _, _] => before,
            _ => return false,
        };
        self.follows(&["="])
            && target.last().is_some_and(|token| token.is_any(&["SET", "UPDATE", ","]))
    }

    /// Whether the placeholder is one whole side of a comparison between two values.
    fn is_one_side(&self) -> bool {
        self.is_item_of(&["NULLIF"])
            || (self.follows(&["=", "<", ">"]) && !self.precedes(ARITHMETIC) && !self.is_assigned())
            || (self.precedes(&["=", "<", ">", "!"]) && !self.follows(ARITHMETIC))
    }

    /// Whether the placeholder is compared as it is, with one value or with several.
    fn is_compared(&self) -> bool {
        self.is_one_side()
            || self.is_item_of(&["IN"])
            || (self.follows(&["=", "BETWEEN", "AND", "WHEN"]) && !self.precedes(ARITHMETIC))
    }
}

const ARITHMETIC: &[&str] = &["+", "-", "*", "/", "%", "DIV", "MOD", "|", "&", "^"];

impl Statement<'_> {
    /// The same statement, spelled so that a simple scanner finds its strings, names and comments:
    /// one that knows no SQL modes, and takes every backslash in quotes for an escape.
    pub(crate) fn in_simple_spelling(&self) -> String {
        let (mut text, mut before) = (String::new(), None::<Token<'_>>);
        for token in scan(&self.text, self.dialect) {
            let gap = &self.text[before.map_or(0, |before| before.end())..token.start];
            // The space keeps apart what could be the start of a comment, or of a `:name`.
            let needs_space = |before: Token<'_>| match before.text {
                "-" | "/" => token.class == Class::Quoted || token.is("-") || !gap.is_empty(),
                other => other == ":" && !token.is("="),
            };
            text.push_str(if before.is_some_and(needs_space) { " " } else { "" });
            // Quotes mean something in an optimizer hint, and nothing in other comments.
            let quotes: &[char] = if gap.contains("/*+") { &[] } else { &['\'', '"', '`'] };
            for character in gap.replace(quotes, " ").replace("**/", "* */").chars() {
                let begins_name = text.ends_with(':') && matches!(character, 'a'..='z' | '_');
                text.extend(begins_name.then_some(' ').into_iter().chain([character]));
            }
            let is_raw = token.class == Class::Quoted && self.dialect.escapes == Escapes::Nowhere;
            match (token.class, token.text.split_at_checked(1)) {
                (Class::Quoted, Some(("[", name))) if name.ends_with(']') => {
                    text.push_str(&Engine::Mysql.quote(&name[..name.len() - 1].replace("]]", "]")));
                }
                // MySQL joins strings that follow each other, so one can end at each backslash.
                (_, Some(("'", rest)))
                    if is_raw && rest.contains("\\''") && rest.ends_with('\'') =>
                {
                    for piece in rest[..rest.len() - 1].split_inclusive('\\') {
                        push_closed(&mut text, &format!("'{piece}'"), "'");
                    }
                }
                (Class::Quoted, Some((quote @ ("'" | "\""), _))) => {
                    push_closed(&mut text, token.text, quote)
                }
                _ => text.push_str(token.text),
            }
            before = Some(token);
        }
        text
    }
}

/// Appends quoted text. If a scanner that takes every backslash for an escape would still be inside
/// the quotes, a comment with the closing quote follows.
fn push_closed(text: &mut String, quoted: &str, quote: &str) {
    let (mut is_inside, mut bytes) = (false, quoted.bytes());
    while let Some(byte) = bytes.next() {
        is_inside ^= quote.as_bytes() == [byte];
        if is_inside && byte == b'\\' {
            bytes.next();
        }
    }
    text.push_str(quoted);
    text.push_str(&if is_inside { format!("/* {quote} */ ") } else { " ".into() });
}
