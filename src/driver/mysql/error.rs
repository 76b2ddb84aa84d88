//! The driver's errors as ours.

use std::io;

use mysql::{DriverError, MySqlError};
use mysql_common::proto::codec::error::PacketCodecError;

use crate::driver::net::lost;
use crate::error::{Error, ErrorKind};

const PACKET_TOO_LARGE: u16 = 1153;
pub(super) const NOT_PREPARABLE: i32 = 1295;
pub(super) const INTERRUPTED: i32 = 1317;
pub(super) const IN_TRANSACTION: i32 = 1568;

impl From<mysql::Error> for Error {
    fn from(error: mysql::Error) -> Self {
        use mysql::Error::{CodecError, DriverError, FromRowError, FromValueError, IoError};
        let ours = match &error {
            mysql::Error::MySqlError(server) => from_server(server),
            IoError(cause) => from_io(cause),
            CodecError(cause) => {
                match std::error::Error::source(cause).map(<dyn std::error::Error>::downcast_ref) {
                    Some(Some(cause)) => from_io(cause),
                    _ if is_too_large(&error) => Self::usage(
                        "a statement or a row is larger than max_allowed_packet; \
                     raise it on the server, or for a row in the URL",
                    ),
                    _ => lost(cause),
                }
            }
            DriverError(cause) => from_driver(cause),
            FromValueError(_) | FromRowError(_) => Self::conversion(error.to_string()),
            other => Self::new(ErrorKind::Connect, other.to_string()),
        };
        ours.caused_by(error)
    }
}

/// The error for a statement that is not sent, with the codes that the server would give.
pub(super) fn too_large(bytes: usize, limit: usize) -> Error {
    let message = format!(
        "the statement takes {bytes} bytes, and max_allowed_packet is {limit}; \
         raise it on the server, and in the URL if that sets it"
    );
    Error::usage(message).with_codes(Some("08S01"), Some(PACKET_TOO_LARGE.into()))
}

/// Whether a packet was too large for either side.
fn is_too_large(error: &mysql::Error) -> bool {
    match error {
        mysql::Error::CodecError(cause) => matches!(cause, PacketCodecError::PacketTooLarge),
        mysql::Error::MySqlError(server) => server.code == PACKET_TOO_LARGE,
        _ => false,
    }
}

fn from_io(cause: &io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::WouldBlock => lost("the server stayed silent"),
        _ => lost(cause),
    }
}

fn from_server(server: &MySqlError) -> Error {
    let kind = match server.code {
        1020 | 1205 | 1213 | 3572 => ErrorKind::Conflict,
        1317 => ErrorKind::Cancelled,
        PACKET_TOO_LARGE => ErrorKind::Usage,
        1969 | 3024 => ErrorKind::Timeout,
        // Too many connections, a shutdown, a network fault, a killed or an idle session.
        1040 | 1053 | 1152 | 1156..=1161 | 1184 | 1927 | 4031 => ErrorKind::ConnectionLost,
        1045 | 1129 | 1130 | 1251 | 1698 => ErrorKind::Connect,
        // An ambiguous column has the SQLSTATE of a constraint, and these constraints have not.
        1052 => ErrorKind::Sql,
        1364 | 3819 => ErrorKind::Constraint,
        _ if server.state.starts_with("23") => ErrorKind::Constraint,
        _ => ErrorKind::Sql,
    };
    let error = match kind {
        ErrorKind::ConnectionLost => lost(&server.message),
        _ => Error::new(kind, &server.message),
    };
    error.with_codes(Some(&server.state), Some(server.code.into()))
}

fn from_driver(cause: &DriverError) -> Error {
    use DriverError::*;
    let kind = match cause {
        ConnectTimeout | CouldNotConnect(_) => ErrorKind::ConnectionLost,
        PacketOutOfSync | UnexpectedPacket => return lost(cause),
        MismatchedStmtParams(..) | Params(_) | MixedParams => ErrorKind::Parameter,
        Timeout => ErrorKind::PoolExhausted,
        PacketTooLarge | ReadOnlyTransNotSupported | BulkExecute(_) => ErrorKind::Usage,
        _ => ErrorKind::Connect,
    };
    Error::new(kind, cause.to_string())
}

/// An error from logging in. Whatever the server refuses then is a fault of the set-up.
pub(super) fn while_connecting(error: Error) -> Error {
    if is_refusal(&error) { error.with_kind(ErrorKind::Connect) } else { error }
}

fn driver_error(error: &Error) -> Option<&mysql::Error> {
    std::error::Error::source(error)?.downcast_ref()
}

/// Whether the server has answered with this error, and still holds the connection.
pub(super) fn is_refusal(error: &Error) -> bool {
    matches!(driver_error(error), Some(mysql::Error::MySqlError(_)))
        && error.kind() != ErrorKind::ConnectionLost
}

/// Whether the place in the conversation with the server may have been lost.
pub(super) fn breaks_connection(error: &Error) -> bool {
    error.kind() == ErrorKind::ConnectionLost || driver_error(error).is_some_and(is_too_large)
}
