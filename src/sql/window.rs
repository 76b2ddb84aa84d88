//! Asks the database for only some of a query's rows, in the query's own order.

use super::Statement;
use super::kind::begins_lock;
use super::scan::{Token, scan};

/// The rows that are left after skipping some and taking at most so many.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Window {
    pub(crate) skip: u64,
    pub(crate) take: Option<u64>,
}

impl Window {
    pub(crate) const ALL: Self = Self { skip: 0, take: None };

    /// This window of the rows that `inner` leaves.
    fn of(self, inner: Self) -> Self {
        let left = inner.take.map(|take| take.saturating_sub(self.skip));
        Self {
            skip: inner.skip.saturating_add(self.skip),
            take: left.into_iter().chain(self.take).min(),
        }
    }

    fn clause(self) -> String {
        let most = i64::MAX as u64;
        // SQLite and MySQL have no OFFSET without a LIMIT.
        let (take, skip) = (self.take.unwrap_or(most).min(most), self.skip.min(most));
        if skip == 0 { format!(" LIMIT {take} ") } else { format!(" LIMIT {take} OFFSET {skip} ") }
    }
}

impl Statement<'_> {
    /// Writes the window into the query where that is safe, and returns what is left for the
    /// reader to do: nothing, or all of it.
    #[must_use]
    pub(crate) fn narrow(&mut self, window: Window) -> Window {
        if window == Window::ALL || !self.kind.is_query() {
            return window;
        }
        let tokens = scan(&self.text, self.dialect);
        if let Some((range, own)) = limit_position(&tokens) {
            self.text.replace_range(range, &window.of(own).clause());
        } else if self.dialect.engine.rules().derived_table_is_transparent {
            self.text = format!("SELECT * FROM ({}) AS rowstream{}", self.text, window.clause());
        } else {
            return window;
        }
        Window::ALL
    }
}

/// The text that a `LIMIT` can replace, and the window that this text asks for.
fn limit_position(tokens: &[Token<'_>]) -> Option<(std::ops::Range<usize>, Window)> {
    let top: Vec<_> = tokens.iter().filter(|token| token.depth == 0).collect();
    let lock = top.windows(2).position(|pair| begins_lock(pair[0], pair[1]));
    let body = &top[..lock.unwrap_or(top.len())];
    let end = body.last()?.end();
    // A LIMIT after `(SELECT … LIMIT 1)` replaces the inner one, and none can follow `VALUES`.
    let is_bare = body.iter().any(|token| token.is_any(&["SELECT", "TABLE"]));
    let is_plain = is_bare && !body[0].is("(") && !body[body.len() - 1].is("/");
    if !is_plain || body.iter().any(|token| token.is_any(&["VALUES", "FETCH", "PROCEDURE"])) {
        return None;
    }
    let Some(at) = body.iter().position(|token| token.is_any(&["LIMIT", "OFFSET"])) else {
        let has_late_limit = top.iter().any(|token| token.is_any(&["LIMIT", "OFFSET", "FETCH"]));
        return (!has_late_limit).then_some((end..end, Window::ALL));
    };
    let (skip, take) = match &body[at..] {
        [limit, take] if limit.is("LIMIT") => ("0", take.text),
        [limit, skip, comma, take] if limit.is("LIMIT") && comma.is(",") => (skip.text, take.text),
        [_, take, offset, skip] if offset.is("OFFSET") => (skip.text, take.text),
        _ => return None,
    };
    let own = Window { skip: skip.parse().ok()?, take: Some(take.parse().ok()?) };
    Some((body[at].start..end, own))
}
