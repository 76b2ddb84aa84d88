//! Gives a blocking stream the async traits, so that the driver's login runs with no runtime. A call
//! that has blocked for the socket's short time returns `Pending`.

use std::future::{Ready, ready};
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::tls::{ChannelBinding, TlsConnect, TlsStream};

use super::message::number_in;
use crate::driver::channel::Stream;

type Polled<T = ()> = Poll<io::Result<T>>;

fn polled<T>(result: io::Result<T>) -> Polled<T> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Poll::Pending,
        other => Poll::Ready(other),
    }
}

/// Lends a stream to the driver for the login. The driver cannot shut it down.
pub(super) struct BorrowedStream<'a> {
    pub(super) stream: &'a mut dyn Stream,
    /// A copy of what the server sent, which has facts that the driver does not give out.
    pub(super) received: &'a mut Vec<u8>,
    pub(super) certificate_hash: Option<Vec<u8>>,
    /// The driver does not get to see a request for any other method, and so never answers one.
    pub(super) auth_methods: Option<&'a [i32]>,
}

impl BorrowedStream<'_> {
    /// Whether the server has asked for a method that is not among these.
    pub(super) fn is_refused(received: &[u8], auth_methods: Option<&[i32]>) -> bool {
        let asked = auth_methods.zip(number_in(received, b'R', 0));
        asked.is_some_and(|(allowed, method)| !allowed.contains(&method))
    }
}

impl AsyncRead for BorrowedStream<'_> {
    fn poll_read(mut self: Pin<&mut Self>, _: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Polled {
        let room = buf.initialize_unfilled();
        let length = std::task::ready!(polled(self.stream.read(room)))?;
        self.received.extend_from_slice(&room[..length]);
        if Self::is_refused(self.received, self.auth_methods) {
            return Poll::Ready(Err(io::ErrorKind::PermissionDenied.into()));
        }
        buf.advance(length);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for BorrowedStream<'_> {
    fn poll_write(mut self: Pin<&mut Self>, _: &mut Context<'_>, buf: &[u8]) -> Polled<usize> {
        polled(self.stream.write(buf))
    }

    fn poll_flush(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Polled {
        polled(self.stream.flush())
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        self.poll_flush(cx)
    }
}

impl TlsStream for BorrowedStream<'_> {
    fn channel_binding(&self) -> ChannelBinding {
        let hash = self.certificate_hash.clone();
        hash.map_or_else(ChannelBinding::none, ChannelBinding::tls_server_end_point)
    }
}

/// Replaces the driver's TLS step with nothing, since a borrowed stream already has TLS if it needs
/// it.
pub(super) struct NoExtraTls;

impl<'a> TlsConnect<BorrowedStream<'a>> for NoExtraTls {
    type Stream = BorrowedStream<'a>;
    type Error = io::Error;
    type Future = Ready<io::Result<BorrowedStream<'a>>>;

    fn connect(self, stream: BorrowedStream<'a>) -> Self::Future {
        ready(Ok(stream))
    }
}
