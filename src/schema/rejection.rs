//! The reasons for which a value does not fit a column.

/// Why a column cannot hold a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Rejection {
    #[error("the column holds another kind of value")]
    OtherKind,
    #[error("it is not a number")]
    NotANumber,
    #[error("it is not a whole number")]
    Fraction,
    #[error("it is out of range")]
    OutOfRange,
    #[error("it would be rounded")]
    Rounded,
    #[error("it is too long")]
    TooLong,
    #[error("it is shorter than the column's fixed length")]
    TooShort,
    #[error("they are not UTF-8")]
    NotUtf8,
    #[error("it holds a NUL character")]
    Nul,
    #[error("it is not one of the column's labels")]
    NotALabel,
    #[error("its time of day would be lost")]
    TimeOfDay,
    #[error("its time zone would be ignored; write it in ISO 8601 form")]
    Zone,
    #[error("it does not begin with a year of four digits")]
    NoYear,
    #[error("SQLite would turn it into a number; declare the column as TEXT")]
    BecomesNumber,
}

pub(super) type Fit<T> = Result<T, Rejection>;
