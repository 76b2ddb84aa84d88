//! The sockets that rowstream opens itself. A call on one blocks only for a short time, so that
//! its caller can look at a timeout or a token in between.

use std::io::{self, Read, Write};
use std::net::{IpAddr, ToSocketAddrs};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use socket2::{Domain, SockAddr, Socket, TcpKeepalive, Type};

use crate::error::{Error, ErrorKind, Result};

/// How long a call blocks before it fails with `WouldBlock`.
const BLOCK_TIME: Duration = Duration::from_millis(20);

/// Fails when a wait must end.
pub(super) type Check<'a> = &'a dyn Fn() -> Result<()>;

/// The TCP settings of a URL.
#[derive(Clone, Copy)]
pub(super) struct TcpOptions {
    /// How long a connection is idle before the system probes it, or `None` for no probes.
    pub(super) keepalive: Option<Duration>,
    pub(super) keepalive_interval: Option<Duration>,
    pub(super) keepalive_retries: Option<u32>,
    pub(super) user_timeout: Option<Duration>,
}

pub(super) fn unreachable(cause: io::Error) -> Error {
    let message = format!("cannot reach the database server: {cause}");
    Error::new(ErrorKind::ConnectionLost, message).caused_by(cause)
}

/// Finds a host's addresses. A look-up cannot be interrupted, so it runs on a thread of its own.
pub(super) fn resolve(host: &str, port: u16, check: Check<'_>) -> Result<Vec<SockAddr>> {
    if let Ok(address) = host.parse::<IpAddr>() {
        return Ok(vec![std::net::SocketAddr::new(address, port).into()]);
    }
    let (name, (sender, found)) = ((host.to_owned(), port), mpsc::channel());
    let thread = thread::Builder::new().name("rowstream-resolve".into());
    thread.spawn(move || drop(sender.send(name.to_socket_addrs())))?;
    loop {
        match found.recv_timeout(BLOCK_TIME) {
            Ok(addresses) => return Ok(addresses.map_err(unreachable)?.map(Into::into).collect()),
            Err(RecvTimeoutError::Timeout) => check()?,
            Err(ended) => return Err(unreachable(io::Error::other(ended))),
        }
    }
}

#[derive(Clone)]
pub(super) struct BlockingSocket {
    pub(super) socket: Arc<Socket>,
    answer: Answer,
}

/// What has been received since the last write.
#[derive(Clone, Copy, Default)]
struct Answer {
    bytes: u64,
    /// When the answer became a long one.
    long_since: Option<Instant>,
    /// Whether the last read took all that had arrived.
    is_drained: bool,
}

impl Answer {
    const LONG: u64 = 256 << 10;
    /// This much fits any system's socket buffers, so the server never waits for a pause to end.
    const BATCH: f64 = (64 << 10) as f64;
    const LONGEST_PAUSE: Duration = Duration::from_millis(1);

    /// How long to let a long answer gather. A reader that is faster than its server would otherwise
    /// be woken for each small write. That costs both sides time, and on one machine it makes the
    /// system run both on the same core.
    fn pause(&self) -> Option<Duration> {
        let elapsed = self.long_since.filter(|_| self.is_drained)?.elapsed();
        let share = Self::BATCH / (self.bytes - Self::LONG).max(1) as f64;
        Some(elapsed.mul_f64(share).min(Self::LONGEST_PAUSE))
    }

    fn note_read(&mut self, length: usize, room: usize) {
        (self.bytes, self.is_drained) = (self.bytes + length as u64, length < room);
        if self.bytes > Self::LONG && self.long_since.is_none() {
            self.long_since = Some(Instant::now());
        }
    }
}

impl BlockingSocket {
    pub(super) fn connect(address: &SockAddr, tcp: TcpOptions, check: Check<'_>) -> Result<Self> {
        let socket = configured(address.domain(), tcp).map_err(unreachable)?;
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
        Ok(Self { socket: Arc::new(socket), answer: Answer::default() })
    }
}

fn configured(domain: Domain, tcp: TcpOptions) -> io::Result<Socket> {
    let socket = Socket::new(domain, Type::STREAM, None)?;
    socket.set_read_timeout(Some(BLOCK_TIME))?;
    socket.set_write_timeout(Some(BLOCK_TIME))?;
    if domain == Domain::UNIX {
        return Ok(socket);
    }
    socket.set_tcp_nodelay(true)?;
    if let Some(idle) = tcp.keepalive {
        #[allow(unused_mut, reason = "only some systems have the other settings")]
        let mut keepalive = TcpKeepalive::new().with_time(idle);
        #[cfg(any(target_os = "linux", target_os = "macos"))]
        {
            keepalive =
                tcp.keepalive_interval.into_iter().fold(keepalive, TcpKeepalive::with_interval);
            keepalive =
                tcp.keepalive_retries.into_iter().fold(keepalive, TcpKeepalive::with_retries);
        }
        socket.set_tcp_keepalive(&keepalive)?;
    }
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(tcp.user_timeout)?;
    Ok(socket)
}

/// Gives `WouldBlock` for each way in which a call can end without the connection being at fault.
fn would_block(error: io::Error) -> io::Error {
    use io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
    // On Windows `TimedOut` is the socket's own timeout. Elsewhere it means that the peer is gone.
    let is_harmless = error.kind() == Interrupted || (cfg!(windows) && error.kind() == TimedOut);
    if is_harmless { WouldBlock.into() } else { error }
}

impl Read for BlockingSocket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.answer.pause().into_iter().for_each(thread::sleep);
        let length = (&*self.socket).read(buffer).map_err(would_block)?;
        self.answer.note_read(length, buffer.len());
        Ok(length)
    }
}

impl Write for BlockingSocket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // Writing to a closed socket must be an error, also in a program that dies of SIGPIPE.
        const NO_SIGNAL: i32 = if cfg!(target_os = "linux") { 0x4000 } else { 0 };
        self.answer = Answer::default();
        self.socket.send_with_flags(bytes, NO_SIGNAL).map_err(would_block)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
