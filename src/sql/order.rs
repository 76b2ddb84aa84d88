//! Finds a query's own `ORDER BY`, as opposed to that of a subquery or a window.

use super::Statement;
use super::hazards::changing_call;
use super::scan::{Token, scan};

/// The tokens inside any parentheses that enclose the whole query.
pub(super) fn unparenthesized<'t, 's>(mut tokens: &'t [Token<'s>]) -> &'t [Token<'s>] {
    while let [first, inside @ .., _] = tokens
        && first.is("(")
        && inside.iter().all(|token| token.depth > first.depth)
    {
        tokens = inside;
    }
    tokens
}

/// The tokens from the query's own `ORDER BY` on.
pub(super) fn order_clause<'t, 's>(tokens: &'t [Token<'s>]) -> Option<&'t [Token<'s>]> {
    let tokens = unparenthesized(tokens);
    // A token's depth is that outside it, so this holds for a `UNION` of parenthesized arms too.
    let depth = tokens.first()?.depth;
    let begins =
        |pair: &[Token<'_>]| pair[0].depth == depth && pair[0].is("ORDER") && pair[1].is("BY");
    tokens.windows(2).position(begins).map(|at| &tokens[at..])
}

impl Statement<'_> {
    pub(super) fn has_order(&self) -> bool {
        order_clause(&scan(&self.text, self.dialect)).is_some()
    }

    /// Whether the query asks for an order that can be the same in the next run.
    pub(crate) fn has_repeatable_order(&self) -> bool {
        order_clause(&scan(&self.text, self.dialect)).is_some_and(|clause| {
            let is_none = matches!(clause, [_, _, null, rest @ ..]
                if null.is("NULL") && rest.first().is_none_or(|next| !next.is(",")));
            !is_none && changing_call(clause).is_none()
        })
    }
}
