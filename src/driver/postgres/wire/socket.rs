//! A blocking socket that implements the async traits, so that the driver's handshake and TLS run
//! on it with no runtime. A call blocks for a short time, and then returns `Pending`.

use std::future::{Ready, ready};
use std::io::{self, Read};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, TcpKeepalive, Type};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::Config;
use tokio_postgres::tls::{ChannelBinding, TlsConnect, TlsStream};

use crate::error::{Error, ErrorKind, Result};

/// How long a call blocks before its caller may check its timeout and its token.
const BLOCK_TIME: Duration = Duration::from_millis(20);

/// Fails when a wait must end.
pub(super) type Check<'a> = &'a dyn Fn() -> Result<()>;

/// A socket, or TLS over one.
pub(super) type Stream = Box<dyn TlsStream + Send + Unpin>;

pub(super) fn no_waker() -> Context<'static> {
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

pub(super) fn unreachable(cause: io::Error) -> Error {
    let message = format!("cannot reach the PostgreSQL server: {cause}");
    Error::new(ErrorKind::ConnectionLost, message).caused_by(cause)
}

#[derive(Clone)]
pub(super) struct BlockingSocket(pub(super) Arc<Socket>);

impl BlockingSocket {
    pub(super) fn connect(address: &SockAddr, config: &Config, check: Check<'_>) -> Result<Self> {
        let socket = configured(address.domain(), config).map_err(unreachable)?;
        match socket.connect_timeout(address, BLOCK_TIME) {
            // The attempt goes on in the background.
            Err(error) if error.kind() == io::ErrorKind::TimedOut => {
                while socket.peer_addr().is_err() {
                    if let Some(error) = socket.take_error().map_err(unreachable)? {
                        return Err(unreachable(error));
                    }
                    check()?;
                    thread::sleep(Duration::from_millis(1));
                }
            }
            other => other.map_err(unreachable)?,
        }
        Ok(Self(Arc::new(socket)))
    }
}

fn configured(domain: Domain, config: &Config) -> io::Result<Socket> {
    let socket = Socket::new(domain, Type::STREAM, None)?;
    socket.set_read_timeout(Some(BLOCK_TIME))?;
    socket.set_write_timeout(Some(BLOCK_TIME))?;
    if domain == Domain::UNIX {
        return Ok(socket);
    }
    socket.set_tcp_nodelay(true)?;
    if config.get_keepalives() {
        socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(config.get_keepalives_idle()))?;
    }
    #[cfg(target_os = "linux")]
    {
        let mut probes = TcpKeepalive::new();
        if let Some(interval) = config.get_keepalives_interval() {
            probes = probes.with_interval(interval);
        }
        if let Some(retries) = config.get_keepalives_retries() {
            probes = probes.with_retries(retries);
        }
        if config.get_keepalives() {
            socket.set_tcp_keepalive(&probes)?;
        }
        socket.set_tcp_user_timeout(config.get_tcp_user_timeout().copied())?;
    }
    Ok(socket)
}

fn pending_if_timed_out<T>(result: io::Result<T>) -> Poll<io::Result<T>> {
    use io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
    match result {
        Err(error) if matches!(error.kind(), WouldBlock | Interrupted) => Poll::Pending,
        // On Windows `TimedOut` is the socket's own timeout. Elsewhere it means that the peer is
        // gone.
        Err(error) if cfg!(windows) && error.kind() == TimedOut => Poll::Pending,
        other => Poll::Ready(other),
    }
}

type Polled<T = ()> = Poll<io::Result<T>>;

impl AsyncRead for BlockingSocket {
    fn poll_read(self: Pin<&mut Self>, _: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Polled {
        pending_if_timed_out((&*self.0).read(buf.initialize_unfilled()))
            .map_ok(|length| buf.advance(length))
    }
}

impl AsyncWrite for BlockingSocket {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, buf: &[u8]) -> Polled<usize> {
        // Writing to a closed socket must be an error, also in a program that dies of SIGPIPE.
        const NO_SIGNAL: i32 = if cfg!(target_os = "linux") { 0x4000 } else { 0 };
        pending_if_timed_out(self.0.send_with_flags(buf, NO_SIGNAL))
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

/// Lends a stream to the driver, which cannot shut it down.
pub(super) struct BorrowedStream<'a>(pub(super) &'a mut Stream);

impl AsyncRead for BorrowedStream<'_> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Polled {
        Pin::new(&mut *self.0).poll_read(cx, buf)
    }
}

impl AsyncWrite for BorrowedStream<'_> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Polled<usize> {
        Pin::new(&mut *self.0).poll_write(cx, buf)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        Pin::new(&mut *self.0).poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        self.poll_flush(cx)
    }
}

impl TlsStream for BorrowedStream<'_> {
    fn channel_binding(&self) -> ChannelBinding {
        self.0.channel_binding()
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
