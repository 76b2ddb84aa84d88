//! The sockets that rowstream opens itself. A call on one blocks only for a short time, so that
//! its caller can look at a timeout or a token in between.
//!
//! The socket itself never blocks, and each wait is a `poll`. The socket's own timeouts would not do,
//! because Winsock leaves a connection in an undefined state once one of them has passed.

use std::io::{self, Read, Write};
use std::net::{IpAddr, ToSocketAddrs};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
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

/// Adds a limit on connecting, counted from now, to a check.
pub(super) fn within(limit: Duration, check: Check<'_>) -> impl Fn() -> Result<()> {
    let start = Instant::now();
    move || match check() {
        Ok(()) if start.elapsed() >= limit => Err(unreachable(io::ErrorKind::TimedOut.into())),
        checked => checked,
    }
}

/// Repeats a call on a stream until it no longer has to wait.
pub(super) fn complete<T>(
    check: Check<'_>,
    mut call: impl FnMut() -> io::Result<T>,
) -> Result<io::Result<T>> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => check()?,
            done => return Ok(done),
        }
    }
}

/// Finds a host's addresses.
pub(super) fn resolve(host: &str, port: u16, check: Check<'_>) -> Result<Vec<SockAddr>> {
    if let Ok(address) = host.parse::<IpAddr>() {
        return Ok(vec![std::net::SocketAddr::new(address, port).into()]);
    }
    let name = (host.to_owned(), port);
    Ok(look_up(move || name.to_socket_addrs(), check)?.map(Into::into).collect())
}

/// A look-up cannot be interrupted, so it runs on a thread of its own, which is left if `check` fails.
fn look_up<T: Send + 'static>(
    resolver: impl FnOnce() -> io::Result<T> + Send + 'static,
    check: Check<'_>,
) -> Result<T> {
    let (sender, found) = mpsc::channel();
    let thread = thread::Builder::new().name("rowstream-resolve".into());
    thread.spawn(move || drop(sender.send(resolver())))?;
    loop {
        match found.recv_timeout(BLOCK_TIME) {
            Ok(addresses) => return addresses.map_err(unreachable),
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
            // The attempt goes on in the background, and has ended once the socket is ready.
            Err(error) if error.kind() == io::ErrorKind::TimedOut => loop {
                let has_ended = wait_for(&socket, PollFlags::OUT).map_err(unreachable)?;
                match socket.take_error().map_err(unreachable)? {
                    Some(error) => return Err(unreachable(error)),
                    None if has_ended => break,
                    None => check()?,
                }
            },
            other => other.map_err(unreachable)?,
        }
        socket.set_nonblocking(true).map_err(unreachable)?;
        Ok(Self { socket: Arc::new(socket), answer: Answer::default() })
    }

    /// Makes a call, and if that would block, waits a short time for the socket and tries again.
    fn when_ready<T>(
        &self,
        event: PollFlags,
        mut call: impl FnMut(&Socket) -> io::Result<T>,
    ) -> io::Result<T> {
        match call(&self.socket) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                if wait_for(&self.socket, event)? { call(&self.socket) } else { Err(error) }
            }
            done => done,
        }
    }
}

/// Waits a short time, and says whether the socket has become ready or has failed.
fn wait_for(socket: &Socket, event: PollFlags) -> io::Result<bool> {
    let timeout = Timespec { tv_sec: 0, tv_nsec: BLOCK_TIME.subsec_nanos() as _ };
    match poll(&mut [PollFd::new(socket, event)], Some(&timeout)) {
        Err(rustix::io::Errno::INTR) => Ok(false),
        ready => Ok(ready? > 0),
    }
}

fn configured(domain: Domain, tcp: TcpOptions) -> io::Result<Socket> {
    let socket = Socket::new(domain, Type::STREAM, None)?;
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

impl Read for BlockingSocket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.answer.pause().into_iter().for_each(thread::sleep);
        // An answer has hardly ever begun by the first read, so trying would waste a system call.
        if self.answer.bytes == 0 && !wait_for(&self.socket, PollFlags::IN)? {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        let length = self.when_ready(PollFlags::IN, |mut socket| socket.read(buffer))?;
        self.answer.note_read(length, buffer.len());
        Ok(length)
    }
}

impl Write for BlockingSocket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // Writing to a closed socket must be an error, also in a program that dies of SIGPIPE.
        const NO_SIGNAL: i32 = if cfg!(target_os = "linux") { 0x4000 } else { 0 };
        self.answer = Answer::default();
        self.when_ready(PollFlags::OUT, |socket| socket.send_with_flags(bytes, NO_SIGNAL))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::CancelToken;
    use crate::session::options::WaitLimits;

    #[test]
    fn a_timeout_or_a_cancel_ends_a_look_up_that_never_answers() {
        let failure = |check: Check<'_>| {
            let (_held, never) = mpsc::channel::<()>();
            look_up(move || never.recv().map_err(io::Error::other), check).unwrap_err()
        };
        let (since, soon, token) = (Instant::now(), Duration::from_millis(50), CancelToken::new());
        assert_eq!(failure(&|| WaitLimits::up_to(soon).check(since)).kind(), ErrorKind::Timeout);
        assert!(failure(&within(soon, &|| Ok(()))).to_string().contains("timed out"));
        token.cancel();
        assert_eq!(failure(&|| CancelToken::check(Some(&token))).kind(), ErrorKind::Cancelled);
    }
}
