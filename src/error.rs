//! The one error type, and the warnings a server sends beside its rows.

use std::error::Error as StdError;
use std::{fmt, io};

/// A `Result` whose error is [`Error`] unless told otherwise.
pub type Result<T, E = Error> = std::result::Result<T, E>;

type Cause = Box<dyn StdError + Send + Sync>;

/// What went wrong, coarsely enough to `match` on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The statement was refused or failed: bad SQL, an unknown table, a division by zero.
    Sql,
    /// A unique, foreign-key, check or not-null constraint was violated.
    Constraint,
    /// Another transaction was in the way: a deadlock, a serialization failure, a busy lock.
    Conflict,
    /// A parameter is missing, unused or cannot be sent.
    Parameter,
    /// No column, or more than one, has that name or index.
    Column,
    /// A value cannot be turned into the type asked for without loss.
    Conversion,
    /// A wait for the database outlasted the query's timeout, or the server's own.
    Timeout,
    /// A [`CancelToken`](crate::CancelToken) or another session stopped the query.
    Cancelled,
    /// The connection broke, or the server could not be reached.
    ConnectionLost,
    /// The URL, the login or the TLS set-up was refused.
    Connect,
    /// No connection of the pool became free in time.
    PoolExhausted,
    /// The options do not go together, or this kind of connection cannot honour one.
    Usage,
    /// The server warned, and the query denies warnings.
    Warning,
    /// A stored checkpoint, partition or job is damaged, or belongs to something else.
    Checkpoint,
    /// A file's content cannot be read as the format it should have.
    Format,
    /// Reading or writing a file or stream failed.
    Io,
    /// An error of the caller's own, from [`Error::other`].
    Other,
    /// There are more or fewer rows than the call allows, as for [`query_one`](crate::query_one).
    RowCount,
}

/// Any failure of this crate. The driver's own error, if there is one, is its
/// [`source`](StdError::source).
///
/// ```
/// # use rowstream::{Database, ErrorKind, query_one};
/// # let db = Database::open("sqlite::memory:")?;
/// let error = query_one(&db, "SELECT NULL AS age", (), |row| row.get::<u8>("age")).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Conversion);
/// assert_eq!((error.row(), error.column()), (Some(1), Some("age")));
/// # Ok::<(), rowstream::Error>(())
/// ```
#[derive(thiserror::Error)]
#[error(transparent)]
pub struct Error(Box<Details>);

#[derive(Debug, thiserror::Error)]
#[error("{location}{message}")]
struct Details {
    kind: ErrorKind,
    message: String,
    location: Location,
    sqlstate: Option<Box<str>>,
    code: Option<i32>,
    /// What the server says it was doing, such as which column of a `COPY` it was reading.
    server_context: Option<Box<str>>,
    #[source]
    cause: Option<Cause>,
}

#[derive(Clone, Debug, Default)]
struct Location {
    table: Option<Box<str>>,
    /// Such as `id = 7`. It is shown in place of the row's number.
    key: Option<Box<str>>,
    row: Option<u64>,
    column: Option<Box<str>>,
}

impl Error {
    /// An error of a given kind, for your own [`RowSource`](crate::RowSource) or
    /// [`FromValue`](crate::FromValue).
    #[cold]
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind,
            message: message.into(),
            location: Location::default(),
            sqlstate: None,
            code: None,
            server_context: None,
            cause: None,
        }))
    }

    /// Wraps an error or a message of your own, such as a mapper's.
    ///
    /// An error lends its text to the message, and is also the [`source`](StdError::source), so a
    /// printed chain has that text twice. [`caused_by`](Self::caused_by) has it once.
    pub fn other(error: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        let cause = error.into();
        let error = Self::new(ErrorKind::Other, cause.to_string());
        // The standard library boxes a message in a private type, which only its `Debug` form shows.
        let is_message = format!("{cause:?}") == format!("{:?}", error.message());
        if is_message { error } else { error.caused_by(cause) }
    }

    /// Sets the [`source`](StdError::source), for an error whose kind and message are your choice.
    /// A batch job then treats it as it does any error of that kind.
    ///
    /// ```
    /// # use rowstream::{Error, ErrorKind};
    /// let refused = std::io::Error::from(std::io::ErrorKind::ConnectionRefused);
    /// let error = Error::new(ErrorKind::ConnectionLost, "the queue is down").caused_by(refused);
    /// assert!(error.is_transient());
    /// assert_eq!(format!("{:#}", anyhow::Error::new(error)), "the queue is down: connection refused");
    /// ```
    #[must_use]
    pub fn caused_by(mut self, cause: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        self.0.cause = Some(cause.into());
        self
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Whether the same work may succeed when tried again: after a lost connection, a deadlock,
    /// a serialization failure, a busy lock or a full pool.
    pub fn is_transient(&self) -> bool {
        use ErrorKind::{Conflict, ConnectionLost, PoolExhausted};
        matches!(self.kind(), Conflict | ConnectionLost | PoolExhausted)
    }

    /// The five-character SQLSTATE from PostgreSQL or MySQL.
    pub fn sqlstate(&self) -> Option<&str> {
        self.0.sqlstate.as_deref()
    }

    /// MySQL's error number, or SQLite's extended result code.
    pub fn code(&self) -> Option<i32> {
        self.0.code
    }

    /// The [number](crate::Row::number) of the row that failed.
    pub fn row(&self) -> Option<u64> {
        self.0.location.row
    }

    /// The name of the column that failed.
    pub fn column(&self) -> Option<&str> {
        self.0.location.column.as_deref()
    }

    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn conversion(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Conversion, message)
    }

    pub(crate) fn row_count(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::RowCount, message)
    }

    pub(crate) fn parameter(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Parameter, message)
    }

    /// The text without its row and column.
    pub(crate) fn message(&self) -> &str {
        &self.0.message
    }

    pub(crate) fn with_codes(mut self, sqlstate: Option<&str>, code: Option<i32>) -> Self {
        self.0.sqlstate = sqlstate.map(Into::into);
        self.0.code = code;
        self
    }

    pub(crate) fn with_server_context(mut self, context: Option<&str>) -> Self {
        self.0.server_context = context.map(Into::into);
        self
    }

    pub(crate) fn server_context(&self) -> Option<&str> {
        self.0.server_context.as_deref()
    }

    pub(crate) fn with_kind(mut self, kind: ErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    /// The same error without its cause, which cannot be cloned.
    pub(crate) fn duplicate(&self) -> Self {
        let mut copy = Self::new(self.kind(), self.message());
        copy.0.location = self.0.location.clone();
        copy.with_codes(self.sqlstate(), self.code())
    }

    /// Puts `what` before the message.
    pub(crate) fn context(mut self, what: impl fmt::Display) -> Self {
        self.0.message = format!("{what}: {}", self.0.message);
        self
    }

    /// Names the table, unless one is named already.
    pub(crate) fn in_table(mut self, name: &str) -> Self {
        self.0.location.table.get_or_insert_with(|| name.into());
        self
    }

    pub(crate) fn at_key(mut self, key: Option<String>) -> Self {
        self.0.location.key = key.map(Into::into);
        self
    }

    /// Puts the way out after the message.
    pub(crate) fn with_remedy(mut self, remedy: &str) -> Self {
        self.0.message = format!("{}; {remedy}", self.0.message);
        self
    }

    /// Names the row, unless one is named already.
    #[cold]
    pub(crate) fn in_row(mut self, number: u64) -> Self {
        self.0.location.row.get_or_insert(number);
        self
    }

    /// Names the row, in place of one that another cursor named.
    pub(crate) fn of_row(mut self, number: u64) -> Self {
        self.0.location.row = Some(number);
        self
    }

    /// Names the column, unless one is named already.
    #[cold]
    pub(crate) fn in_column(mut self, name: &str) -> Self {
        self.0.location.column.get_or_insert_with(|| name.into());
        self
    }
}

impl fmt::Debug for Error {
    // `main` and `unwrap` print this form, so the readable text comes first.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self} [{:?}", self.kind())?;
        if let Some(sqlstate) = self.sqlstate() {
            write!(f, ", SQLSTATE {sqlstate}")?;
        }
        if let Some(code) = self.code() {
            write!(f, ", code {code}")?;
        }
        f.write_str("]")
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = [
            self.table.as_ref().map(|table| format!("table {table:?}")),
            self.key
                .as_ref()
                .map(|key| format!("key {key}"))
                .or(self.row.map(|row| format!("row {row}"))),
            self.column.as_ref().map(|column| format!("column {column:?}")),
        ];
        match Vec::from_iter(parts.into_iter().flatten()).join(", ") {
            place if place.is_empty() => Ok(()),
            place => write!(f, "{place}: "),
        }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::new(ErrorKind::Io, error.to_string()).caused_by(error)
    }
}

/// A warning or notice that the server sent with a result, or that reading a file gave rise to.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Warning {
    pub(crate) severity: String,
    pub(crate) sqlstate: Option<String>,
    pub(crate) code: Option<i32>,
    pub(crate) message: String,
}

impl Warning {
    /// A cursor keeps this many, so that a warning for each row cannot fill the memory.
    pub(crate) const KEPT: usize = 100;

    pub(crate) fn of_file(message: String) -> Self {
        Self { severity: "WARNING".into(), sqlstate: None, code: None, message }
    }

    /// Fails with the first of `warnings`, if there is one.
    pub(crate) fn deny(warnings: &[Self]) -> Result<()> {
        let Some(warning) = warnings.first() else { return Ok(()) };
        let error = Error::new(ErrorKind::Warning, format!("the server warned: {warning}"));
        Err(error.with_codes(warning.sqlstate(), warning.code))
    }

    /// The server's word for its weight, such as `WARNING`, `NOTICE` or `Note`.
    pub fn severity(&self) -> &str {
        &self.severity
    }

    /// The five-character SQLSTATE from PostgreSQL.
    pub fn sqlstate(&self) -> Option<&str> {
        self.sqlstate.as_deref()
    }

    /// MySQL's number for it.
    pub fn code(&self) -> Option<i32> {
        self.code
    }

    /// The server's text.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let code = self.sqlstate.clone().or(self.code.map(|code| code.to_string()));
        write!(f, "{} {}: {}", self.severity, code.unwrap_or_default(), self.message)
    }
}
