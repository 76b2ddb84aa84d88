//! Rewrites a query so that PostgreSQL sends the text of types that rowstream cannot decode.

use super::scan::{Class, Token, scan};
use super::{Kind, Statement};

/// The form in which a column's values are asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sent {
    Binary,
    /// A row of the binary value, for the driver's own decoders, and its text.
    Both(Text),
    /// Only the text, for a type that has no binary form.
    Text(Text),
}

/// Which text stands for a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Text {
    Whole,
    /// An array of its elements' texts.
    OfElements,
}

impl Statement<'_> {
    /// Whether a string may be one such as `'today'`, which the server turns into a date only once.
    pub(crate) fn reads_the_clock_when_parsed(&self) -> bool {
        let is_moment = |word: &str| {
            ["now", "today", "tomorrow", "yesterday"].iter().any(|w| w.eq_ignore_ascii_case(word))
        };
        let names_a_moment = |token: &Token<'_>| {
            token.class == Class::Quoted
                && token.text.split(|c: char| !c.is_ascii_alphabetic()).any(is_moment)
        };
        scan(&self.text, self.dialect).iter().any(names_a_moment)
    }

    /// Whether a name stands before a parenthesis, other than a keyword or a harmless function's.
    pub(crate) fn may_call_a_function(&self) -> bool {
        #[rustfmt::skip]
        const HARMLESS: &[&str] = &[
            "ALL", "AND", "ANY", "AS", "CAST", "COALESCE", "COUNT", "EXISTS", "FROM", "IN", "JOIN",
            "LOWER", "MAX", "MIN", "NOT", "ON", "OR", "ROWSTREAM", "SELECT", "SUM", "USING", "WHERE",
        ];
        scan(&self.text, self.dialect).windows(2).any(|pair| {
            matches!(pair[0].class, Class::Word | Class::Quoted)
                && pair[1].is("(")
                && !pair[0].is_any(HARMLESS)
        })
    }

    /// Whether the statement gives the same rows, and has the same effect, from inside another.
    pub(crate) fn can_be_nested(&self) -> bool {
        let tokens = scan(&self.text, self.dialect);
        // A `WITH` that writes is allowed only at the top.
        let is_plain_write = self.kind == Kind::Write
            && tokens
                .first()
                .is_some_and(|first| first.is_any(&["INSERT", "UPDATE", "DELETE", "MERGE"]));
        self.kind.is_query() || is_plain_write
    }

    /// The statement with its columns sent in these forms.
    pub(crate) fn with_columns_sent(&self, forms: &[Sent]) -> Statement<'_> {
        let item = |(index, form): (usize, &Sent)| {
            let text = |text: &Text| match text {
                // `format` calls the type's output function, which a cast to text need not do.
                Text::Whole => format!("pg_catalog.format('%s', c{index})"),
                Text::OfElements => format!("c{index}::text[]"),
            };
            let sent = match form {
                Sent::Binary => return format!("c{index}"),
                Sent::Both(which) => format!("ROW(c{index}, {})", text(which)),
                Sent::Text(which) => text(which),
            };
            format!("CASE WHEN c{index} IS DISTINCT FROM NULL THEN {sent} END")
        };
        let items = forms.iter().enumerate().map(item).collect::<Vec<_>>().join(", ");
        let names =
            (0..forms.len()).map(|index| format!("c{index}")).collect::<Vec<_>>().join(", ");
        if self.kind == Kind::Write {
            let before = format!("WITH rowstream_texts({names}) AS (");
            return self.within(&before, &format!(") SELECT {items} FROM rowstream_texts"));
        }
        // The `OFFSET` keeps the planner from computing a column once for each mention of it.
        let after = format!(") AS rowstream_query OFFSET 0) AS rowstream_texts({names})");
        self.within(&format!("SELECT {items} FROM (SELECT * FROM ("), &after)
    }
}
