//! What differs by database for batch jobs: their tables, their lock, and the errors for bad data.

use super::Engine;
use crate::error::{Error, ErrorKind};

/// A lock that the server frees when its connection ends.
pub(crate) struct LockSql {
    /// A query for the schema or the database, which keeps the locks of two job tables apart.
    pub(crate) scope: &'static str,
    pub(crate) before: &'static [&'static str],
    /// This query and `is_free` take the key, and give a boolean without waiting.
    pub(crate) take: &'static str,
    pub(crate) is_free: &'static str,
    pub(crate) after: &'static [&'static str],
}

/// The lock belongs to a transaction, because behind PgBouncer a session outlives its client.
const POSTGRES_LOCK: LockSql = LockSql {
    scope: "SELECT current_schema()::text",
    before: &["BEGIN ISOLATION LEVEL READ COMMITTED"],
    take: "SELECT pg_try_advisory_xact_lock(?::bigint)",
    is_free: "SELECT pg_try_advisory_xact_lock_shared(?::bigint)",
    // These statements also end the query's portal, whose snapshot would hold up vacuuming.
    after: &[
        "SET LOCAL idle_in_transaction_session_timeout = 0",
        "SET LOCAL tcp_keepalives_idle = 60",
    ],
};

const MYSQL_LOCK: LockSql = LockSql {
    scope: "SELECT DATABASE()",
    before: &[],
    take: "SELECT GET_LOCK(CONCAT('rowstream ', ?), 0)",
    is_free: "SELECT IS_FREE_LOCK(CONCAT('rowstream ', ?))",
    after: &["SET SESSION wait_timeout = 2147483"],
};

/// Gives the path of a SQLite database, which is empty for one in memory.
pub(crate) const DATABASE_FILE: &str = "SELECT file FROM pragma_database_list WHERE name = 'main'";

impl Engine {
    /// The statements for a job's lock, or `None` if the database has no server to hold one.
    pub(crate) fn lock_sql(self) -> Option<&'static LockSql> {
        match self {
            Self::Sqlite => None,
            Self::Postgres => Some(&POSTGRES_LOCK),
            Self::Mysql => Some(&MYSQL_LOCK),
        }
    }

    /// What makes a `SELECT` lock its rows, in a transaction that writes.
    pub(crate) fn for_update(self) -> &'static str {
        if self.rules().has_one_writer { "" } else { " FOR UPDATE" }
    }

    /// Counts the tables that have the name given as its parameter.
    pub(crate) fn count_tables(self) -> &'static str {
        match self {
            Self::Sqlite => "SELECT count(*) FROM sqlite_master WHERE name = ?",
            Self::Postgres => "SELECT count(to_regclass(?::text))",
            Self::Mysql => {
                "SELECT count(*) FROM information_schema.tables \
                 WHERE table_schema = DATABASE() AND table_name = ?"
            }
        }
    }

    /// The statements that create the job tables. `rowstream_jobs` comes last, so that where it
    /// exists the other table does too.
    pub(crate) fn create_job_tables(self) -> [String; 2] {
        let (text, options) = match self {
            Self::Mysql => ("MEDIUMTEXT", " ENGINE=InnoDB CHARSET=utf8mb4 COLLATE=utf8mb4_bin"),
            Self::Sqlite | Self::Postgres => ("TEXT", ""),
        };
        let create = |table: &str, columns: &str, key: &str| {
            let columns = format!("id VARCHAR(16), step VARCHAR(100), part INTEGER, {columns},");
            let columns = columns.replace(',', " NOT NULL,");
            format!("CREATE TABLE IF NOT EXISTS {table} ({columns} PRIMARY KEY ({key})){options}")
        };
        let skips = format!(
            "number BIGINT, stage VARCHAR(16), input {text}, input_row BIGINT, cause {text}"
        );
        let jobs = format!(
            "version INTEGER, job VARCHAR(100), parameters {text}, ordinal INTEGER, \
             kind VARCHAR(16), state VARCHAR(16), run BIGINT, commits BIGINT, read_count BIGINT, \
             written_count BIGINT, filtered_count BIGINT, skipped_count BIGINT, input {text}, \
             reader {text}, sink {text}, error {text}, updated_at BIGINT"
        );
        [
            create("rowstream_skips", &skips, "id, step, part, number"),
            create("rowstream_jobs", &jobs, "id, step, part"),
        ]
    }
}

/// Whether a write was refused for the values in it, so that other values may pass.
pub(crate) fn is_data_error(error: &Error) -> bool {
    const SQLITE_TOO_BIG: i32 = 18;
    // For these MySQL has no telling SQLSTATE: a row or a packet that is too large, a truncated
    // value, one that is not of the column's type or character set, and a malformed vector.
    const MYSQL_BAD_VALUE: [i32; 10] = [1118, 1153, 1265, 1300, 1366, 3854, 3988, 6136, 6137, 6138];
    // A column that is left out and has no default fails every row alike.
    const MYSQL_NO_DEFAULT: i32 = 1364;
    match (error.kind(), error.sqlstate(), error.code()) {
        (_, Some(_), Some(MYSQL_NO_DEFAULT)) => false,
        (ErrorKind::Constraint | ErrorKind::Conversion, ..) => true,
        (ErrorKind::Sql, None, code) => code == Some(SQLITE_TOO_BIG),
        (_, Some(state), code) => {
            // The listed states are one key twice in an upsert, a value too large for its index,
            // and a trigger's refusal on either server.
            state.starts_with("22")
                || (error.kind() == ErrorKind::Sql && error.column().is_some())
                || ["21000", "54000", "P0001", "45000"].contains(&state)
                || code.is_some_and(|code| MYSQL_BAD_VALUE.contains(&code))
        }
        _ => false,
    }
}
