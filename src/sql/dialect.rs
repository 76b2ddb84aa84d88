//! The dialect table: every fact about a database that code outside its driver depends on.

use std::fmt;

/// Which database a connection speaks to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Engine {
    /// SQLite.
    Sqlite,
    /// PostgreSQL.
    Postgres,
    /// MySQL or MariaDB.
    Mysql,
}

/// Where a backslash escapes the next character, which a session's settings can change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Escapes {
    Nowhere,
    /// In `'…'`: PostgreSQL without `standard_conforming_strings`, MySQL with `ANSI_QUOTES`.
    SingleQuotes,
    /// In `'…'` and `"…"`.
    BothQuotes,
}

/// The rules by which a session reads SQL text.
#[derive(Clone, Copy, Debug)]
pub struct Dialect {
    pub(crate) engine: Engine,
    pub(crate) escapes: Escapes,
}

impl Dialect {
    /// The dialect of a session whose settings are the server's defaults.
    pub(crate) fn usual(engine: Engine) -> Self {
        Self { engine, escapes: engine.rules().usual_escapes }
    }
}

/// One row of the dialect table. A difference that needs code, not a fact, is a `match` on
/// [`Engine`] with an arm for each database.
pub(crate) struct Rules {
    name: &'static str,
    identifier_quote: &'static str,
    usual_escapes: Escapes,
    pub(super) lexical: Lexical,

    /// Whether a placeholder says which value it takes, so that one value can serve several.
    pub(super) numbers_placeholders: bool,
    /// The most values that one statement can bind.
    pub(crate) max_values: usize,
    /// A `list()` is sent as placeholders while the statement has at most this many.
    pub(super) max_list_placeholders: usize,
    /// Whether `CREATE` and `PREPARE` can hold placeholders that belong to what they define.
    pub(super) definitions_have_parameters: bool,

    /// Whether a column can hold values of any type, whatever it was declared as.
    pub(crate) has_dynamic_types: bool,
    /// Whether booleans and arrays are types of their own.
    pub(crate) has_booleans_and_arrays: bool,
    /// Whether floats and decimals must be neither NaN nor infinite.
    pub(crate) numbers_are_finite: bool,
    /// Whether a date such as `0000-00-00` exists, and text becomes a date by lenient rules.
    pub(crate) has_lenient_dates: bool,
    pub(crate) text_can_hold_nul: bool,

    pub(super) nulls_sort_last: bool,
    /// Whether `ORDER BY` takes `NULLS FIRST` and `NULLS LAST`.
    pub(super) has_nulls_clause: bool,
    /// Whether `ORDER BY` looks only at the beginning of a long value.
    pub(super) sorts_by_prefix: bool,
    /// Whether an `ENUM` or a `SET` sorts by its number, but compares with text as text.
    pub(super) sorts_enums_by_number: bool,
    /// Whether `(a, b) > (x, y)` seeks in an index.
    pub(super) seeks_row_comparisons: bool,
    /// Whether conditions joined by `OR` are each sought in an index, in the index's order.
    pub(super) seeks_disjunctions: bool,
    /// Whether a query keeps its order and its column names inside a derived table.
    pub(super) derived_table_is_transparent: bool,
    /// Whether the planner must be steered with `likelihood()`, by what `EXPLAIN QUERY PLAN` shows.
    pub(super) needs_plan_hints: bool,

    /// Whether a connection can run a statement while the result of another is open.
    pub(crate) interleaves_statements: bool,
    /// Whether only one transaction can write at a time.
    pub(crate) has_one_writer: bool,
    /// Whether a transaction can be given the snapshot of another.
    pub(crate) shares_snapshots: bool,
    /// The statement that makes deferred constraints fail at their own statement.
    pub(crate) check_constraints_at_once: Option<&'static str>,
}

/// How a database splits SQL text into tokens.
pub(super) struct Lexical {
    /// Whether `--` begins a comment only when a space follows.
    pub(super) dashes_need_space: bool,
    pub(super) hash_comments: bool,
    /// Whether a carriage return ends a line comment.
    pub(super) return_ends_comment: bool,
    pub(super) nested_comments: bool,
    /// Whether the text in `/*! … */` and `/*M! … */` is run.
    pub(super) executable_comments: bool,
    pub(super) allows_unclosed_comment: bool,
    pub(super) backtick_names: bool,
    /// Whether a name in double quotes that matches no column is taken for a string.
    pub(super) unknown_names_are_strings: bool,
    pub(super) brackets: Brackets,
    /// Whether `E'…'` and `$tag$…$tag$` are strings.
    pub(super) prefixed_strings: bool,
    /// Whether `?` can be part of an operator.
    pub(super) question_mark_operators: bool,
    /// Whether `:1`, `@name` and `$name` are placeholders.
    pub(super) more_placeholders: bool,
    /// Whether `$1` can be the name of a column.
    pub(super) dollar_names: bool,
    /// Whether a script can name another end of a statement, in a line that begins with `DELIMITER`.
    pub(super) delimiter_lines: bool,
}

/// What `[…]` means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Brackets {
    Subscript,
    Name,
    /// A name in which `]]` stands for `]`.
    NameWithEscapes,
}

const SQLITE: Rules = Rules {
    name: "SQLite",
    // An unknown name in double quotes would be taken for a string. In backticks it is an error.
    identifier_quote: "`",
    usual_escapes: Escapes::Nowhere,
    lexical: Lexical {
        dashes_need_space: false,
        hash_comments: false,
        return_ends_comment: false,
        nested_comments: false,
        executable_comments: false,
        allows_unclosed_comment: true,
        backtick_names: true,
        unknown_names_are_strings: true,
        brackets: Brackets::Name,
        prefixed_strings: false,
        question_mark_operators: false,
        more_placeholders: true,
        dollar_names: false,
        delimiter_lines: false,
    },
    numbers_placeholders: false,
    max_values: 32_766,
    max_list_placeholders: 1_000,
    definitions_have_parameters: false,
    has_dynamic_types: true,
    has_booleans_and_arrays: false,
    numbers_are_finite: false,
    has_lenient_dates: false,
    text_can_hold_nul: true,
    nulls_sort_last: false,
    has_nulls_clause: true,
    sorts_by_prefix: false,
    sorts_enums_by_number: false,
    seeks_row_comparisons: false,
    seeks_disjunctions: false,
    // Repeated column names get a suffix.
    derived_table_is_transparent: false,
    needs_plan_hints: true,
    interleaves_statements: true,
    has_one_writer: true,
    shares_snapshots: false,
    check_constraints_at_once: None,
};

const POSTGRES: Rules = Rules {
    name: "PostgreSQL",
    identifier_quote: "\"",
    usual_escapes: Escapes::Nowhere,
    lexical: Lexical {
        dashes_need_space: false,
        hash_comments: false,
        return_ends_comment: true,
        nested_comments: true,
        executable_comments: false,
        allows_unclosed_comment: false,
        backtick_names: false,
        unknown_names_are_strings: false,
        brackets: Brackets::Subscript,
        prefixed_strings: true,
        question_mark_operators: true,
        more_placeholders: false,
        dollar_names: false,
        delimiter_lines: false,
    },
    numbers_placeholders: true,
    max_values: 65_535,
    max_list_placeholders: 1_000,
    definitions_have_parameters: true,
    has_dynamic_types: false,
    has_booleans_and_arrays: true,
    numbers_are_finite: false,
    has_lenient_dates: false,
    text_can_hold_nul: false,
    nulls_sort_last: true,
    has_nulls_clause: true,
    sorts_by_prefix: false,
    sorts_enums_by_number: false,
    seeks_row_comparisons: true,
    seeks_disjunctions: false,
    derived_table_is_transparent: true,
    needs_plan_hints: false,
    interleaves_statements: false,
    has_one_writer: false,
    shares_snapshots: true,
    check_constraints_at_once: Some("SET CONSTRAINTS ALL IMMEDIATE"),
};

const MYSQL: Rules = Rules {
    name: "MySQL",
    identifier_quote: "`",
    usual_escapes: Escapes::BothQuotes,
    lexical: Lexical {
        dashes_need_space: true,
        hash_comments: true,
        return_ends_comment: false,
        nested_comments: false,
        executable_comments: true,
        allows_unclosed_comment: false,
        backtick_names: true,
        unknown_names_are_strings: false,
        // This holds in MariaDB's MSSQL mode. In any other mode, a bracket is an error.
        brackets: Brackets::NameWithEscapes,
        prefixed_strings: false,
        question_mark_operators: false,
        more_placeholders: false,
        dollar_names: true,
        delimiter_lines: true,
    },
    numbers_placeholders: false,
    max_values: 65_535,
    // MySQL plans placeholders far better than a JSON table, so it keeps them as long as it can.
    max_list_placeholders: 60_000,
    definitions_have_parameters: true,
    has_dynamic_types: false,
    has_booleans_and_arrays: false,
    numbers_are_finite: true,
    has_lenient_dates: true,
    text_can_hold_nul: true,
    nulls_sort_last: false,
    has_nulls_clause: false,
    sorts_by_prefix: true,
    sorts_enums_by_number: true,
    seeks_row_comparisons: false,
    seeks_disjunctions: true,
    // MariaDB ignores an ORDER BY in a derived table.
    derived_table_is_transparent: false,
    needs_plan_hints: false,
    interleaves_statements: false,
    has_one_writer: false,
    shares_snapshots: false,
    check_constraints_at_once: None,
};

impl Engine {
    /// A statement with more values than this is too large to leave in the MySQL driver's cache.
    pub(crate) const MYSQL_CACHED_VALUES: usize = 1_000;

    pub(crate) fn rules(self) -> &'static Rules {
        match self {
            Self::Sqlite => &SQLITE,
            Self::Postgres => &POSTGRES,
            Self::Mysql => &MYSQL,
        }
    }

    /// Quotes a table's or a column's name, so that any text can stand in SQL as just that name.
    ///
    /// ```
    /// assert_eq!(rowstream::Engine::Postgres.quote("my \"table\""), r#""my ""table""""#);
    /// ```
    pub fn quote(self, name: &str) -> String {
        let quote = self.rules().identifier_quote;
        format!("{quote}{}{quote}", name.replace(quote, &quote.repeat(2)))
    }
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.rules().name)
    }
}
