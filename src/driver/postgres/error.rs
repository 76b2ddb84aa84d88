//! PostgreSQL's errors as ours.

use std::error::Error as _;
use std::fmt::Write;

use postgres::error::{DbError, Severity, SqlState};

use crate::driver::net::lost;
use crate::error::{Error, ErrorKind};

impl From<postgres::Error> for Error {
    fn from(error: postgres::Error) -> Self {
        match error.as_db_error() {
            Some(report) => from_server(report),
            None => from_driver(&error),
        }
        .caused_by(error)
    }
}

/// Makes the server time out, so that its report shows where in its source a timeout is raised.
pub(super) const PROVOKE_TIMEOUT: &str = "SET LOCAL statement_timeout = 1; SELECT pg_sleep(1)";

/// The server's report of a statement that it stopped. A timeout and a cancel have one SQLSTATE,
/// and their messages are translated. Only the line of the server's source tells them apart.
pub(super) fn stop_report(error: &Error) -> Option<&DbError> {
    let report = error.source()?.downcast_ref::<postgres::Error>()?.as_db_error()?;
    (*report.code() == SqlState::QUERY_CANCELED).then_some(report)
}

/// Whether it is a cancel's report from a server that does not translate its messages. That is
/// the only evidence where the server cannot be asked, and its absence proves nothing.
pub(super) fn is_untranslated_cancel(report: &DbError) -> bool {
    report.message().ends_with("due to user request")
}

/// Whether the server hangs up after this report.
pub(super) fn is_fatal(report: &DbError) -> bool {
    matches!(report.parsed_severity(), Some(Severity::Fatal | Severity::Panic))
        || report.severity() == "FATAL"
}

fn from_server(report: &DbError) -> Error {
    let code = report.code().code();
    let kind = match (code.get(..2).unwrap_or(code), code) {
        ("28" | "3D", _) if is_fatal(report) => ErrorKind::Connect,
        _ if is_fatal(report) => ErrorKind::ConnectionLost,
        (_, "08P01") => ErrorKind::Sql,
        ("08", _) | (_, "57P01" | "57P02" | "57P03") => ErrorKind::ConnectionLost,
        // A first guess, which `PgSession::explain` checks against the server.
        (_, "57014") if is_untranslated_cancel(report) => ErrorKind::Cancelled,
        (_, "57014") => ErrorKind::Timeout,
        (_, "40001" | "40P01" | "55P03") => ErrorKind::Conflict,
        ("23", _) => ErrorKind::Constraint,
        _ => ErrorKind::Sql,
    };
    let mut message = report.message().to_owned();
    for more in [report.detail(), report.hint(), remedy(report)].into_iter().flatten() {
        let _ = write!(message, "; {more}");
    }
    Error::new(kind, message).with_codes(Some(code), None).with_server_context(report.where_())
}

fn remedy(report: &DbError) -> Option<&'static str> {
    match report.code().code() {
        "42P18" => Some("give the placeholder a type, as in ?::text"),
        "42883" if report.routine() == Some("getTypeBinaryOutputInfo") => {
            Some("cast the column in the query, as in column::text")
        }
        _ => None,
    }
}

/// The driver tells its kinds of error apart only in their text.
fn from_driver(error: &postgres::Error) -> Error {
    let what = error.to_string();
    let message = error.source().map_or(what.clone(), |cause| format!("{what}: {cause}"));
    let says = |words: &[&str]| words.iter().any(|word| what.contains(word));
    let kind = if error.is_closed() || says(&["communicating", "connecting", "from server"]) {
        return lost(message);
    } else if says(&["TLS", "authentication", "configuration", "connection string"]) {
        ErrorKind::Connect
    } else if says(&["timeout"]) {
        ErrorKind::Timeout
    } else if says(&["parameter", "encoding"]) {
        ErrorKind::Parameter
    } else if says(&["deserializing"]) {
        ErrorKind::Conversion
    } else if says(&["column"]) {
        ErrorKind::Column
    } else {
        ErrorKind::Sql
    };
    Error::new(kind, message)
}

pub(super) fn tables_changed() -> Error {
    let why = "the statement's tables were changed just as it started; run it again";
    Error::new(ErrorKind::Conflict, why)
}
