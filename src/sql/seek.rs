//! The statement for one keyset page.
//!
//! The rows at or after a key are a few ranges of an index: those that share all but the last
//! column with it, then all but the last two, and so on, with NULLs as ranges of their own. MySQL
//! finds these in one `OR`. PostgreSQL and SQLite would scan for that, so they get a `UNION ALL`,
//! whose arms they run in order and only as far as the page needs.

use super::scan::{Class, scan};
use super::sort::{Direction, KeyForm, Nulls, SortKey, usual_nulls};
use super::{Engine, Statement};
use crate::column::Columns;
use crate::value::Value;

/// What a range asks of the first key that it does not share with the last row.
#[derive(Clone, Copy)]
enum Test {
    From,
    After,
    Null,
    NotNull,
}

/// The rows that share the first `shared` keys with the last row, and pass `test` on the next.
#[derive(Clone, Copy)]
struct Range {
    shared: usize,
    test: Test,
}

fn ranges(keys: &[SortKey], last: &[Value<'_>]) -> Vec<Range> {
    let of_key = |shared: usize| {
        let (is_final, is_null) = (shared + 1 == keys.len(), last[shared].is_null());
        let own = match (is_final, is_null) {
            (true, true) => Some(Test::Null),
            (true, false) => Some(Test::From),
            (false, true) => None,
            (false, false) => Some(Test::After),
        };
        let beyond = match (is_null, keys[shared].nulls) {
            (true, Nulls::First) => Some(Test::NotNull),
            (false, Nulls::Last) => Some(Test::Null),
            _ => None,
        };
        own.into_iter().chain(beyond).map(move |test| Range { shared, test })
    };
    (0..keys.len()).rev().flat_map(of_key).collect()
}

/// What a query's columns are called in the statement around it.
pub(crate) struct Labels {
    names: Vec<String>,
    /// Whether the names are the query's own. Only then do the pages show that a table was altered.
    pub(crate) are_own: bool,
}

impl Labels {
    /// Keeps the query's names if it has a wildcard and all of them are plain, and otherwise
    /// numbers the columns. MySQL refuses a subquery that repeats a name, and both it and SQLite
    /// rewrite odd names.
    pub(crate) fn new(query: &Statement<'_>, columns: &Columns) -> Self {
        let will_do = |index: usize| {
            let name = columns[index].name().to_ascii_lowercase();
            (1..=60).contains(&name.len())
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
                && !name.starts_with("rowstream")
                && !["true", "false"].contains(&&*name)
                && !columns[..index].iter().any(|other| other.name().eq_ignore_ascii_case(&name))
        };
        let are_own = query.has_wildcard() && (0..columns.len()).all(will_do);
        let name = |index: usize| match are_own {
            true => query.dialect.engine.quote(columns[index].name()),
            false => format!("c{index}"),
        };
        Self { names: (0..columns.len()).map(name).collect(), are_own }
    }
}

/// How far a page's statement reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    All,
    /// It leaves out the last range, in which the first key is NULL.
    Values,
}

/// A query in the order of `keys`.
#[derive(Clone, Copy)]
pub(crate) struct Ordered<'a> {
    pub(crate) query: &'a Statement<'a>,
    pub(crate) labels: &'a Labels,
    pub(crate) keys: &'a [SortKey],
}

impl<'a> Ordered<'a> {
    /// The statement for up to `limit` rows, beginning with those whose key equals `last`. The
    /// query's columns are followed by the keys that need a conversion, and then by 1 if the row's
    /// key equals `last` and 0 if not.
    pub(crate) fn page(
        self,
        last: Option<&'a [Value<'a>]>,
        reach: Reach,
        limit: u64,
    ) -> Statement<'a> {
        let mut out = Writer { sql: self.head(), of: self, last: last.unwrap_or_default() };
        let mut ranges = last.map_or(Vec::new(), |last| ranges(self.keys, last));
        if reach == Reach::Values {
            ranges.pop();
        }
        let limit = format!(" LIMIT {}", limit.min(i64::MAX as u64));
        if self.engine().rules().seeks_disjunctions || ranges.len() < 2 {
            out.select(&ranges, last.is_some());
        } else {
            for (index, range) in ranges.iter().enumerate() {
                out.sql.push(if index == 0 { "" } else { " UNION ALL " }).push("SELECT * FROM (");
                out.select(&[*range], index == 0);
                out.sql.push(&limit).push(") AS page");
            }
        }
        out.sql.push(&limit);
        out.sql
    }

    /// The cheapest reach that can fill the page after `last`.
    pub(crate) fn first_reach(self, last: Option<&[Value<'_>]>) -> Reach {
        let nulls_follow =
            last.is_some_and(|last| !last[0].is_null() && self.keys[0].nulls == Nulls::Last);
        let is_arm = !self.engine().rules().seeks_disjunctions;
        if nulls_follow && is_arm { Reach::Values } else { Reach::All }
    }

    /// All rows, with only the query's columns.
    pub(crate) fn all(self) -> Statement<'a> {
        let mut sql = self.head();
        sql.push("SELECT * FROM ").push(&self.table()).push(&self.order());
        sql
    }

    pub(crate) fn count(self) -> Statement<'a> {
        let mut sql = self.head();
        sql.push("SELECT COUNT(*) FROM ").push(&self.table());
        sql
    }

    fn engine(self) -> Engine {
        self.query.dialect.engine
    }

    fn names(self) -> String {
        if self.labels.are_own {
            return "rowstream".into();
        }
        format!("rowstream({})", self.labels.names.join(", "))
    }

    /// The expression that is sorted and compared. SQLite's `+` keeps the collation.
    fn name(self, key: &SortKey) -> String {
        let sign = if key.is_untyped { "+" } else { "" };
        let name = format!("{sign}rowstream.{}", self.labels.names[key.column]);
        match key.form {
            KeyForm::Plain | KeyForm::Date => name,
            KeyForm::Rounded(scale) => format!("ROUND({name}, {scale})"),
            KeyForm::DateAsNumber => format!("({name} + 0)"),
        }
    }

    /// What comes before the first `SELECT`, with the query's values.
    fn head(self) -> Statement<'a> {
        match self.engine() {
            Engine::Sqlite => {
                self.query.within(&format!("WITH {} AS NOT MATERIALIZED (", self.names()), ") ")
            }
            Engine::Mysql => self.query.within(&format!("WITH {} AS (", self.names()), ") "),
            // A `WITH` that calls a volatile function would be computed whole for each page.
            Engine::Postgres => Statement { text: String::new(), ..self.query.borrowed() },
        }
    }

    fn table(self) -> String {
        match self.engine() {
            Engine::Postgres => format!("({}) AS {}", without_order(self.query), self.names()),
            Engine::Sqlite | Engine::Mysql => "rowstream".into(),
        }
    }

    fn order(self) -> String {
        let term = |key: &SortKey| {
            let name = self.name(key);
            let direction = if key.direction == Direction::Descending { " DESC" } else { "" };
            let is_usual = key.nulls == usual_nulls(self.engine(), key.direction);
            match (self.engine().rules().has_nulls_clause, key.nulls) {
                _ if is_usual => format!("{name}{direction}"),
                (false, Nulls::First) => format!("{name} <=> NULL DESC, {name}{direction}"),
                (false, Nulls::Last) => format!("{name} <=> NULL, {name}{direction}"),
                (true, Nulls::First) => format!("{name}{direction} NULLS FIRST"),
                (true, Nulls::Last) => format!("{name}{direction} NULLS LAST"),
            }
        };
        format!(" ORDER BY {}", self.keys.iter().map(term).collect::<Vec<_>>().join(", "))
    }
}

/// The text without a final `ORDER BY` that picks no rows. PostgreSQL would obey it for each page.
fn without_order<'s>(query: &'s Statement<'_>) -> &'s str {
    let tokens = scan(&query.text, query.dialect);
    let find = |first, second| {
        tokens.windows(2).position(|w| w[0].depth == 0 && w[0].is(first) && w[1].is(second))
    };
    let Some(at) = find("ORDER", "BY").filter(|_| find("DISTINCT", "ON").is_none()) else {
        return &query.text;
    };
    let matters = tokens[at..].iter().any(|token| {
        token.class == Class::Numbered || token.is_any(&["LIMIT", "OFFSET", "FETCH", "FOR"])
    });
    if matters { &query.text } else { &query.text[..tokens[at].start] }
}

struct Writer<'a> {
    sql: Statement<'a>,
    of: Ordered<'a>,
    last: &'a [Value<'a>],
}

impl Writer<'_> {
    /// The rows of these ranges, or all rows for none.
    fn select(&mut self, ranges: &[Range], may_hold_last: bool) {
        self.sql.push("SELECT ");
        if self.of.keys.iter().any(|key| key.changes_type) {
            // MySQL would move the conditions into the query, and compare by the type there.
            self.sql.push("/*+ SET_VAR(optimizer_switch = 'derived_condition_pushdown=off') */ ");
        }
        self.sql.push("rowstream.*");
        for (index, key) in self.of.keys.iter().enumerate() {
            if let Some(conversion) = key.conversion {
                self.sql.push(&format!(", {}{conversion} AS rowstream_{index}", self.of.name(key)));
            }
        }
        if may_hold_last {
            self.sql.push(", CASE WHEN ");
            self.shares(self.of.keys.len() - 1);
            self.equals(self.of.keys.len() - 1);
            self.sql.push(" THEN 1 ELSE 0 END AS rowstream_tie");
        } else {
            self.sql.push(", 0 AS rowstream_tie");
        }
        self.sql.push(" FROM ").push(&self.of.table());
        for (index, &range) in ranges.iter().enumerate() {
            self.sql.push(if index == 0 { " WHERE " } else { " OR " });
            self.range(range);
        }
        self.sql.push(&self.of.order());
    }

    fn range(&mut self, Range { shared, test }: Range) {
        let is_ascending = self.of.keys[shared].direction == Direction::Ascending;
        let operator = match test {
            Test::From if is_ascending => ">=",
            Test::From => "<=",
            Test::After if is_ascending => ">",
            Test::After => "<",
            Test::Null => return self.shares(shared).is_null(shared),
            Test::NotNull => return self.shares(shared).is_not_null(shared),
        };
        match shared.checked_sub(1).filter(|&before| self.seeks_as_pair(before, shared)) {
            Some(before) => self.shares(before).pair_bound(before, shared, operator),
            None => self.shares(shared).bound(shared, operator),
        }
    }

    fn seeks_as_pair(&self, a: usize, b: usize) -> bool {
        self.of.engine().rules().seeks_row_comparisons
            && self.of.keys[a].direction == self.of.keys[b].direction
            && !self.last[a].is_null()
    }

    /// For `a = x AND b > y`, PostgreSQL likes to walk an index on `b` alone and discard all rows
    /// of another `a`. `a <= x AND (a, b) > (x, y)` gives the same rows, from the index on both.
    fn pair_bound(&mut self, a: usize, b: usize, operator: &str) {
        self.compare(
            a,
            if self.of.keys[a].direction == Direction::Ascending { "<=" } else { ">=" },
        );
        let (a_name, b_name) = (self.name(a), self.name(b));
        self.sql.push(&format!(" AND ({a_name}, {b_name}) {operator} ("));
        self.sql.push_value_of(&a_name, self.last[a].borrowed()).push(", ");
        self.sql.push_value_of(&b_name, self.last[b].borrowed()).push(")");
    }

    fn shares(&mut self, keys: usize) -> &mut Self {
        for key in 0..keys {
            self.equals(key);
            self.sql.push(" AND ");
        }
        self
    }

    fn equals(&mut self, key: usize) {
        if self.last[key].is_null() { self.is_null(key) } else { self.bound(key, "=") }
    }

    fn name(&self, key: usize) -> String {
        self.of.name(&self.of.keys[key])
    }

    fn is_null(&mut self, key: usize) {
        let name = self.name(key);
        self.sql.push_is_null(&name);
    }

    fn is_not_null(&mut self, key: usize) {
        let name = self.name(key);
        self.sql.push_is_not_null(&name);
    }

    /// SQLite seeks to just one of two bounds on the same side. Unless told that this one rules
    /// out more, it would walk here from a bound in the query's own `WHERE`, for every page.
    /// The shared keys get the same hint, or it would prefer an index on the last key alone.
    fn bound(&mut self, key: usize, operator: &str) {
        let is_hinted = self.of.keys[key].is_hinted;
        self.sql.push(if is_hinted { "likelihood(" } else { "" });
        self.compare(key, operator);
        self.sql.push(if is_hinted { ", 0.001)" } else { "" });
    }

    /// Compares the column with the last row's value.
    fn compare(&mut self, key: usize, operator: &str) {
        let (name, last) = (self.name(key), &self.last[key]);
        match (self.of.keys[key].form, last) {
            (KeyForm::Date, Value::Text(_)) | (KeyForm::DateAsNumber, _) => {
                let number = date_as_number(last);
                // Zero is compared with the column itself, through its index. Another number would
                // be read as a date, and 101 as one in the year 2000.
                let name = if number == Value::Int(0) { name } else { format!("{name} + 0") };
                self.sql.push_comparison(&name, operator, number)
            }
            _ => self.sql.push_comparison(&name, operator, last.borrowed()),
        };
    }
}

/// What MySQL makes of `date + 0`: `2024-02-29 10:00:00.5` is 20240229100000.5.
fn date_as_number(date: &Value<'_>) -> Value<'static> {
    let text = date.to_string();
    let digits: String =
        text.trim_end_matches("+00").matches(|c: char| c.is_ascii_digit() || c == '.').collect();
    let decimal = || digits.parse().map_or(Value::Null, Value::Decimal);
    digits.parse().map_or_else(|_| decimal(), Value::Int)
}
