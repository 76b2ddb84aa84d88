//! Converts between blocking streams and the async traits, so that the driver's login and TLS run
//! with no runtime. A call that has blocked for the socket's short time returns `Pending`.

use std::future::{Ready, ready};
use std::io::{self, Read, Write};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::tls::{ChannelBinding, TlsConnect, TlsStream};

use crate::driver::socket::{BlockingSocket, Check};
use crate::error::Result;

/// A socket, or TLS over one.
pub(super) type AsyncStream = Box<dyn TlsStream + Send + Unpin>;

type Polled<T = ()> = Poll<io::Result<T>>;

fn no_waker() -> Context<'static> {
    Context::from_waker(Waker::noop())
}

pub(super) fn block_on<F: Future>(future: F, check: Check<'_>) -> Result<F::Output> {
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut no_waker()) {
            Poll::Ready(output) => return Ok(output),
            Poll::Pending => check()?,
        }
    }
}

fn polled<T>(result: io::Result<T>) -> Polled<T> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Poll::Pending,
        other => Poll::Ready(other),
    }
}

fn blocked<T>(polled: Polled<T>) -> io::Result<T> {
    match polled {
        Poll::Pending => Err(io::ErrorKind::WouldBlock.into()),
        Poll::Ready(result) => result,
    }
}

impl AsyncRead for BlockingSocket {
    fn poll_read(mut self: Pin<&mut Self>, _: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Polled {
        polled(self.read(buf.initialize_unfilled())).map_ok(|length| buf.advance(length))
    }
}

impl AsyncWrite for BlockingSocket {
    fn poll_write(mut self: Pin<&mut Self>, _: &mut Context<'_>, buf: &[u8]) -> Polled<usize> {
        polled(self.write(buf))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Polled {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        self.poll_flush(cx)
    }
}

impl TlsStream for BlockingSocket {
    fn channel_binding(&self) -> ChannelBinding {
        ChannelBinding::none()
    }
}

/// An async stream as a blocking one, for the channel.
pub(super) struct BlockingStream(pub(super) AsyncStream);

impl Read for BlockingStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut room = ReadBuf::new(buffer);
        blocked(Pin::new(&mut self.0).poll_read(&mut no_waker(), &mut room))?;
        Ok(room.filled().len())
    }
}

impl Write for BlockingStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        blocked(Pin::new(&mut self.0).poll_write(&mut no_waker(), bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        blocked(Pin::new(&mut self.0).poll_flush(&mut no_waker()))
    }
}

/// Lends a stream to the driver for the login. The driver cannot shut it down.
pub(super) struct BorrowedStream<'a> {
    pub(super) stream: &'a mut AsyncStream,
    /// A copy of what the server sent, which has facts that the driver does not give out.
    pub(super) received: &'a mut Vec<u8>,
}

impl AsyncRead for BorrowedStream<'_> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Polled {
        let before = buf.filled().len();
        let read = Pin::new(&mut *self.stream).poll_read(cx, buf);
        self.received.extend_from_slice(&buf.filled()[before..]);
        read
    }
}

impl AsyncWrite for BorrowedStream<'_> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Polled<usize> {
        Pin::new(&mut *self.stream).poll_write(cx, buf)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        Pin::new(&mut *self.stream).poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        self.poll_flush(cx)
    }
}

impl TlsStream for BorrowedStream<'_> {
    fn channel_binding(&self) -> ChannelBinding {
        self.stream.channel_binding()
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
