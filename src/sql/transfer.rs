//! What differs by database for a copy: the settings of its sessions, and how foreign keys are held
//! back.

use super::Engine;
use crate::error::{Error, ErrorKind};

/// The statements for one side of a copy.
pub(crate) struct Setup {
    /// Each connection runs these once.
    pub(crate) session: &'static [&'static str],
    /// Each transaction runs these, since behind PgBouncer a session's settings reach other clients.
    pub(crate) transaction: &'static [&'static str],
}

/// How to store rows that satisfy their foreign keys only once they are all there.
pub(crate) enum Deferring {
    /// The keys are dropped, and added again. The query takes the quoted name of a parent, and gives
    /// each child's schema and name, and the two statements.
    DropAndAdd(&'static str),
    /// The checks are off, or this statement turns them off. Rows without a parent are counted.
    Count(Option<&'static str>),
}

impl Engine {
    /// A snapshot is held for as long as the copy takes. Row security would hide rows without a word.
    pub(crate) fn source_setup(self) -> Setup {
        match self {
            Self::Sqlite => Setup { session: &[], transaction: &[] },
            Self::Postgres => Setup {
                session: &[],
                transaction: &["SELECT set_config(name, value, true) FROM pg_settings JOIN (VALUES
                    ('row_security', 'off'), ('standard_conforming_strings', 'on'), ('lock_timeout', '60s'),
                    ('DateStyle', 'ISO'), ('IntervalStyle', 'postgres'), ('extra_float_digits', '3'),
                    ('statement_timeout', '0'), ('transaction_timeout', '0'),
                    ('idle_in_transaction_session_timeout', '0')) wanted (name, value) USING (name)"],
            },
            Self::Mysql => Setup {
                session: &["SET /*M! max_statement_time = 0, */ /*!80000 max_execution_time = 0, */ \
                            wait_timeout = 2147483, sql_select_limit = DEFAULT"],
                transaction: &[],
            },
        }
    }

    /// SQLite's foreign keys come with their tables, so they must not be checked row by row.
    pub(crate) fn target_setup(self) -> Setup {
        match self {
            Self::Sqlite => Setup { session: &["PRAGMA foreign_keys = OFF"], transaction: &[] },
            Self::Postgres => Setup {
                session: &[],
                // The default of 64 MB makes the index of a few million rows sort on disk.
                transaction: &["SELECT set_config(name, value, true) FROM pg_settings JOIN (VALUES
                    ('statement_timeout', '0'), ('standard_conforming_strings', 'on'), ('maintenance_work_mem', '256MB')
                ) wanted (name, value) USING (name) WHERE source = 'default' OR name <> 'maintenance_work_mem'"],
            },
            Self::Mysql => Setup {
                session: &[
                    "SET sql_mode = 'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO,NO_ENGINE_SUBSTITUTION,ALLOW_INVALID_DATES'",
                ],
                transaction: &["SET foreign_key_checks = 1"],
            },
        }
    }

    /// A query for whether several connections can read one snapshot.
    pub(crate) fn shares_snapshots(self) -> &'static str {
        match self {
            // Without a write-ahead log, a reader keeps all writers out.
            Self::Sqlite => "SELECT journal_mode NOT IN ('wal', 'memory') FROM pragma_journal_mode",
            Self::Postgres => "SELECT true",
            Self::Mysql => "SELECT 0",
        }
    }

    /// A query for the database and the schema that unqualified names are in.
    pub(crate) fn own_schema(self) -> &'static str {
        match self {
            Self::Sqlite => "SELECT '', 'main'",
            Self::Postgres => "SELECT current_database()::text, current_schema()::text",
            Self::Mysql => "SELECT '', DATABASE()",
        }
    }

    pub(crate) fn deferring(self) -> Deferring {
        match self {
            Self::Sqlite => Deferring::Count(None),
            Self::Postgres => Deferring::DropAndAdd(
                "SELECT NULLIF(nspname, current_schema())::text, relname::text,
                    format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname),
                    format('ALTER TABLE %s ADD CONSTRAINT %I %s', conrelid::regclass, conname, pg_get_constraintdef(k.oid))
                FROM pg_constraint k JOIN pg_class c ON c.oid = conrelid JOIN pg_namespace n ON n.oid = relnamespace
                WHERE confrelid = to_regclass($1::text) AND contype = 'f' AND conparentid = 0 ORDER BY k.oid",
            ),
            Self::Mysql => Deferring::Count(Some("SET foreign_key_checks = 0")),
        }
    }
}

/// Whether a statement was refused for what it says or for the rows that it met, and did not merely
/// run out of room or time.
pub(crate) fn is_refusal(error: &Error) -> bool {
    const SQLITE_IO_OR_FULL: [i32; 2] = [10, 13];
    const MYSQL_IO_OR_FULL: [i32; 7] = [3, 1021, 1030, 1037, 1038, 1114, 1878];
    let lacks_resources = match (error.sqlstate(), error.code()) {
        (Some(state), None) => {
            ["53", "57", "58", "XX"].iter().any(|class| state.starts_with(class))
        }
        (Some(_), Some(code)) => MYSQL_IO_OR_FULL.contains(&code),
        (None, code) => code.is_some_and(|code| SQLITE_IO_OR_FULL.contains(&(code & 0xff))),
    };
    matches!(error.kind(), ErrorKind::Sql | ErrorKind::Constraint) && !lacks_resources
}

/// Whether an exact upsert on MySQL met a row with another key.
pub(crate) fn is_other_key(error: &Error) -> bool {
    error.sqlstate() == Some("21000") && error.code() == Some(1242)
}
