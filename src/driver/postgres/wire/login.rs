//! Opens a connection to one address: the socket, TLS and the login. A cancel takes the same way.

use std::io;
use std::sync::Arc;

use bytes::BytesMut;
use postgres_protocol::message::frontend;
use socket2::{SockAddr, Socket};
use tokio_postgres::Config;

use super::blocking::block_on;
use super::message::BackendKey;
use super::stream::{BorrowedStream, NoExtraTls};
use crate::driver::channel::{Channel, Stream, protocol_error};
use crate::driver::postgres::backend::escapes_from;
use crate::driver::postgres::settings::Settings;
use crate::driver::socket::{BlockingSocket, Check, complete, unreachable};
use crate::driver::tls::Handshake;
use crate::error::{Error, ErrorKind, Result};
use crate::sql::Escapes;

/// The way in which a connection reached the server. Its cancels must take the same one.
#[derive(Clone)]
pub(super) struct Route {
    pub(super) address: SockAddr,
    pub(super) handshake: Option<Handshake>,
}

/// A connection on which nothing but TLS has been spoken.
pub(super) struct Dialled {
    socket: Arc<Socket>,
    stream: Box<dyn Stream>,
    certificate_hash: Option<Vec<u8>>,
}

fn send(stream: &mut dyn Stream, mut bytes: &[u8], check: Check<'_>) -> Result<()> {
    while !bytes.is_empty() {
        match complete(check, || stream.write(bytes))?.map_err(unreachable)? {
            0 => return Err(unreachable(io::ErrorKind::WriteZero.into())),
            length => bytes = &bytes[length..],
        }
    }
    complete(check, || stream.flush())?.map_err(unreachable)
}

fn read_byte(stream: &mut dyn Stream, check: Check<'_>) -> Result<io::Result<u8>> {
    let mut byte = [0];
    Ok(complete(check, || stream.read_exact(&mut byte))?.map(|()| byte[0]))
}

/// Asks for TLS, and says whether the server agrees.
fn request_tls(stream: &mut dyn Stream, check: Check<'_>) -> Result<bool> {
    let mut request = BytesMut::new();
    frontend::ssl_request(&mut request);
    send(stream, &request, check)?;
    match read_byte(stream, check)?.map_err(unreachable)? {
        b'S' => Ok(true),
        b'N' => Ok(false),
        _ => Err(protocol_error()),
    }
}

impl Route {
    fn dial(&self, settings: &Settings, check: Check<'_>) -> Result<Dialled> {
        let plain = BlockingSocket::connect(&self.address, settings.tcp, check)?;
        let (socket, is_direct) = (plain.socket.clone(), settings.tls.settings.alpn.is_some());
        let (mut stream, mut certificate_hash): (Box<dyn Stream>, _) = (Box::new(plain), None);
        match &self.handshake {
            Some(handshake) if is_direct || request_tls(&mut *stream, check)? => {
                (stream, certificate_hash) = handshake.run(stream, check)?;
            }
            Some(handshake) => handshake.declined()?,
            None => {}
        }
        Ok(Dialled { socket, stream, certificate_hash })
    }

    pub(super) fn log_in(
        self,
        settings: &Settings,
        config: &Config,
        check: Check<'_>,
    ) -> Result<(Channel, Canceller, Escapes)> {
        let Dialled { socket, mut stream, certificate_hash } = self.dial(settings, check)?;
        let (mut received, auth_methods) = (Vec::new(), settings.auth_methods.as_deref());
        let borrowed = BorrowedStream {
            stream: &mut *stream,
            received: &mut received,
            certificate_hash,
            auth_methods,
        };
        let connected = block_on(config.connect_raw(borrowed, NoExtraTls), check)?;
        let escapes = connected.map(|(_, connection)| {
            escapes_from(connection.parameter("standard_conforming_strings"))
        });
        if BorrowedStream::is_refused(&received, auth_methods) {
            let why = "the server's way of logging in is not among those of require_auth";
            return Err(Error::new(ErrorKind::Connect, why));
        }
        let escapes = escapes.map_err(refusal)?;
        let canceller =
            Canceller { route: self, key: BackendKey::among(&received).unwrap_or_default() };
        Ok((Channel::new(Some(socket), stream), canceller, escapes))
    }
}

/// Converts an error from logging in. It is transient if the server is starting, stopping or full.
fn refusal(error: postgres::Error) -> Error {
    match error.as_db_error() {
        Some(report)
            if !["53", "57"].iter().any(|class| report.code().code().starts_with(class)) =>
        {
            let refusal = Error::new(ErrorKind::Connect, report.message());
            refusal.with_codes(Some(report.code().code()), None).caused_by(error)
        }
        _ => error.into(),
    }
}

#[derive(Clone)]
pub(super) struct Canceller {
    route: Route,
    pub(super) key: BackendKey,
}

impl Canceller {
    /// Opens the connection for one cancel. If this fails, nothing was sent.
    pub(super) fn dial(&self, settings: &Settings, check: Check<'_>) -> Result<Dialled> {
        self.route.dial(settings, check)
    }

    /// Sends the cancel, and returns once the server has acted on it.
    pub(super) fn cancel(&self, mut side: Dialled, check: Check<'_>) -> Result<()> {
        let mut request = BytesMut::new();
        frontend::cancel_request(self.key.process, self.key.secret, &mut request);
        send(&mut *side.stream, &request, check)?;
        // The server closes this socket once it has signalled the backend. Returning earlier
        // would let the signal hit the connection's next query.
        read_byte(&mut *side.stream, check).map(drop)
    }
}
