//! What a statement does, as far as its text tells.

use super::Statement;
use super::scan::{Class, Token, scan};

/// When in doubt a statement is [`Other`](Self::Other), which is always run to its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// `SELECT`, `VALUES` or `TABLE`, with no write inside.
    Query,
    /// A query with `FOR UPDATE` or the like. Cancelling it would free the rows it has locked.
    LockingQuery,
    /// `FETCH` from a server-side cursor.
    Fetch,
    /// `INSERT`, `UPDATE`, `DELETE` or the like, also inside a `WITH`.
    Write,
    /// Begins or ends a transaction.
    Transaction,
    /// Makes sense only inside a transaction: `SAVEPOINT`, `SET TRANSACTION`.
    Savepoint,
    Other,
}

const WRITES: &[&str] = &["INSERT", "UPDATE", "DELETE", "MERGE", "REPLACE"];

impl Kind {
    pub(crate) fn of_text(sql: &str, dialect: super::Dialect) -> Self {
        Self::of(&scan(sql, dialect))
    }

    pub(super) fn of(tokens: &[Token<'_>]) -> Self {
        let Some(first) = tokens.iter().find(|token| !token.is("(")) else { return Self::Other };
        let has = |word| tokens.iter().take(3).any(|token| token.is(word));
        if first.is_any(&["SELECT", "WITH", "VALUES", "TABLE"]) {
            Self::of_query(tokens, first.is("WITH"))
        } else if first.is_any(WRITES) || first.is_any(&["COPY", "LOAD"]) {
            Self::Write
        } else if first.is("FETCH") {
            Self::Fetch
        } else if first.is_any(&["SAVEPOINT", "RELEASE"])
            || (first.is("ROLLBACK") && has("TO"))
            || (first.is("SET") && tokens.get(1).is_some_and(|token| token.is("TRANSACTION")))
        {
            Self::Savepoint
        } else if first.is_any(&["COMMIT", "ROLLBACK", "END", "ABORT", "XA"])
            || (first.is("BEGIN") && !has("ATOMIC"))
            || (first.is_any(&["START", "PREPARE"])
                && tokens.get(1).is_some_and(|t| t.is("TRANSACTION")))
            || (first.is("LOCK") && tokens.iter().any(|token| token.is_any(&["READ", "WRITE"])))
        {
            Self::Transaction
        } else {
            Self::Other
        }
    }

    fn of_query(tokens: &[Token<'_>], has_with: bool) -> Self {
        let mut kind = Self::Query;
        for (index, window) in tokens.windows(2).enumerate() {
            let (token, next) = (&window[0], &window[1]);
            if token.class != Class::Word {
                continue;
            }
            // A write begins a statement of its own, which can also follow the last name of a
            // SEARCH or CYCLE clause; `replace(…)` is a function.
            let begins = has_with
                && match &tokens[..index] {
                    [.., last] if last.is_any(&["(", ")"]) => true,
                    [.., keyword, name] => {
                        keyword.is_any(&["SET", "USING"]) && name.class != Class::Symbol
                    }
                    _ => false,
                };
            if begins && token.is_any(WRITES) && next.class != Class::Symbol {
                return Self::Write;
            } else if token.is("INTO") {
                return Self::Other;
            } else if begins_lock(token, next) {
                kind = Self::LockingQuery;
            }
        }
        kind
    }

    /// Whether the statement can stand inside another, and be run again.
    pub(crate) fn is_query(self) -> bool {
        matches!(self, Self::Query | Self::LockingQuery)
    }

    /// Whether stopping the statement midway undoes nothing.
    pub(crate) fn only_reads(self) -> bool {
        matches!(self, Self::Query | Self::Fetch)
    }
}

impl Statement<'_> {
    /// Whether this is MySQL's `USE` or a `SET`, after which the same text can mean
    /// something else.
    pub(crate) fn may_change_meanings(&self) -> bool {
        self.kind == Kind::Other
            && scan(&self.text, self.dialect).first().is_some_and(|it| it.is_any(&["USE", "SET"]))
    }

    /// Whether this is MySQL's `LOAD DATA LOCAL INFILE`, for which the client must send a file.
    pub(crate) fn loads_a_local_file(&self) -> bool {
        let is_local_file = |pair: &[Token<'_>]| pair[0].is("LOCAL") && pair[1].is("INFILE");
        // Such a statement takes no parameter, so most writes are not scanned again.
        self.values.is_empty()
            && matches!(self.kind, Kind::Write | Kind::Other)
            && self.text.as_bytes().windows(6).any(|word| word.eq_ignore_ascii_case(b"INFILE"))
            && scan(&self.text, self.dialect).windows(2).any(is_local_file)
    }
}

pub(super) fn begins_lock(token: &Token<'_>, next: &Token<'_>) -> bool {
    (token.is("FOR") && next.is_any(&["UPDATE", "SHARE", "NO", "KEY"]))
        || (token.is("LOCK") && next.is("IN"))
}
