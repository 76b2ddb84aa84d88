//! Sends and receives messages. A received message is read where it lies, in one reused buffer.

use std::ops::Range;
use std::pin::Pin;
use std::task::Poll;
use std::time::Instant;

use bytes::BytesMut;
use postgres_protocol::message::frontend;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::socket::{BlockingSocket, Stream, no_waker};
use crate::cancel::CancelToken;
use crate::driver::net::{is_quiet, lost};
use crate::error::{Error, Result};
use crate::session::options::WaitLimits;

const USUAL_SIZE: usize = 64 << 10;
/// A buffer that grew past this for one message shrinks again for the next.
const LARGE_SIZE: usize = 4 << 20;
/// A message's header is a tag of one byte and a length of four.
const HEADER: usize = 5;

/// One wait for the database. Its clock starts only if the socket has to be read.
pub(super) struct Wait<'a> {
    limits: &'a WaitLimits,
    since: Option<Instant>,
}

impl<'a> Wait<'a> {
    pub(super) fn new(limits: &'a WaitLimits) -> Self {
        Self { limits, since: None }
    }

    /// Fails if the wait must end. The socket is tried once before the timeout counts, so an answer
    /// that has arrived is never late. The token counts at once, or a steady flow of rows would
    /// hide it.
    fn check(&mut self) -> Result<()> {
        match self.since {
            Some(since) => self.limits.check(since)?,
            None if self.limits.is_limited() => {
                CancelToken::check(self.limits.cancel.as_ref())?;
                self.since = Some(Instant::now());
            }
            None => {}
        }
        Ok(())
    }
}

pub(super) struct Channel {
    socket: BlockingSocket,
    stream: Stream,
    /// What [`send`](Self::send) will send.
    pub(super) out: BytesMut,
    buffer: Vec<u8>,
    /// Where the current message's body lies in the buffer. Unread messages follow it.
    body: Range<usize>,
    filled: usize,
    is_broken: bool,
}

impl Channel {
    pub(super) fn new(socket: BlockingSocket, stream: Stream) -> Self {
        let (out, buffer) = (BytesMut::new(), vec![0; USUAL_SIZE]);
        Self { socket, stream, out, buffer, body: 0..0, filled: 0, is_broken: false }
    }

    pub(super) fn is_broken(&self) -> bool {
        self.is_broken
    }

    pub(super) fn is_quiet(&self) -> bool {
        !self.is_broken && self.body.end == self.filled && is_quiet(&self.socket.0)
    }

    /// Closes the connection, and returns `reason`.
    #[cold]
    pub(super) fn abort(&mut self, reason: Error) -> Error {
        (self.is_broken, self.body, self.filled) = (true, 0..0, 0);
        crate::driver::net::abort(&self.socket.0);
        reason
    }

    #[inline]
    pub(super) fn body(&self) -> &[u8] {
        &self.buffer[self.body.clone()]
    }

    /// The current message with its header.
    pub(super) fn message(&self) -> &[u8] {
        &self.buffer[self.body.start - HEADER..self.body.end]
    }

    /// A part of the current message, given by offsets into its body.
    #[inline]
    pub(super) fn part(&self, start: usize, length: usize) -> Option<&[u8]> {
        self.buffer.get(self.body.start + start..)?.get(..length)
    }

    /// The next message's tag and whole size, if its header has arrived.
    #[inline]
    fn header(&self) -> Option<(u8, usize)> {
        let &[tag, a, b, c, d] = self.buffer[self.body.end..self.filled].first_chunk()?;
        Some((tag, u32::from_be_bytes([a, b, c, d]) as usize + 1))
    }

    /// Moves to the next message, if it has this tag and all of it has arrived.
    #[inline]
    pub(super) fn take(&mut self, wanted: u8) -> bool {
        let start = self.body.end;
        match self.header() {
            Some((tag, size))
                if tag == wanted && (HEADER..=self.filled - start).contains(&size) =>
            {
                self.body = start + HEADER..start + size;
                true
            }
            _ => false,
        }
    }

    /// Moves to the next message, and gives its tag. Reaching a limit loses no data.
    pub(super) fn next(&mut self, wait: &mut Wait<'_>) -> Result<u8> {
        loop {
            let size = match self.header() {
                Some((tag, _)) if self.take(tag) => return Ok(tag),
                Some((_, size)) if (HEADER..=i32::MAX as usize).contains(&size) => size,
                Some(_) => return Err(self.abort(protocol_error())),
                None => HEADER,
            };
            wait.check()?;
            self.make_room(size);
            self.read()?;
        }
    }

    /// Moves what was not taken to the front of a buffer that can hold `size` bytes.
    fn make_room(&mut self, size: usize) {
        if self.body.end > 0 {
            self.buffer.copy_within(self.body.end..self.filled, 0);
            (self.filled, self.body) = (self.filled - self.body.end, 0..0);
        }
        if size > self.buffer.len() || (self.buffer.len() > LARGE_SIZE && size < USUAL_SIZE) {
            self.resize(size);
        }
    }

    fn resize(&mut self, size: usize) {
        let mut buffer = vec![0; size.max(self.filled) + USUAL_SIZE];
        buffer[..self.filled].copy_from_slice(&self.buffer[..self.filled]);
        self.buffer = buffer;
    }

    /// Frees what large messages took, once none is in use.
    pub(super) fn shrink(&mut self) {
        if self.buffer.len() > 4 * USUAL_SIZE {
            self.make_room(0);
            self.resize(0);
        }
    }

    /// Reads what arrives within the socket's short timeout.
    fn read(&mut self) -> Result<()> {
        self.ensure_whole()?;
        let mut room = ReadBuf::new(&mut self.buffer[self.filled..]);
        match Pin::new(&mut self.stream).poll_read(&mut no_waker(), &mut room) {
            Poll::Pending => {}
            Poll::Ready(Err(error)) => return Err(self.abort(lost(&error).caused_by(error))),
            Poll::Ready(Ok(())) => match room.filled().len() {
                0 => return Err(self.abort(lost("the server closed it"))),
                length => self.filled += length,
            },
        }
        Ok(())
    }

    fn ensure_whole(&self) -> Result<()> {
        if self.is_broken { Err(lost("it broke during an earlier statement")) } else { Ok(()) }
    }

    /// Sends all of `out`. Half a message cannot be taken back, so any failure closes the
    /// connection.
    pub(super) fn send(&mut self, wait: &mut Wait<'_>) -> Result<()> {
        let sent = self.write_out(wait);
        self.out.clear();
        if self.out.capacity() > 4 * USUAL_SIZE {
            self.out = BytesMut::new();
        }
        sent.map_err(|error| self.abort(error))
    }

    fn write_out(&mut self, wait: &mut Wait<'_>) -> Result<()> {
        self.ensure_whole()?;
        let mut sent = 0;
        loop {
            let (stream, rest) = (Pin::new(&mut self.stream), &self.out[sent..]);
            let polled = match rest {
                [] => stream.poll_flush(&mut no_waker()).map_ok(|()| None),
                _ => stream.poll_write(&mut no_waker(), rest).map_ok(Some),
            };
            match polled {
                Poll::Ready(Ok(None)) => return Ok(()),
                Poll::Ready(Ok(Some(0))) => return Err(lost("the server closed it")),
                Poll::Ready(Ok(Some(length))) => sent += length,
                Poll::Ready(Err(error)) => return Err(lost(&error).caused_by(error)),
                // The server may have stopped reading because nobody takes its notices.
                Poll::Pending => {
                    wait.check()?;
                    if self.filled == self.buffer.len() {
                        self.resize(2 * self.filled);
                    }
                    self.read()?;
                }
            }
        }
    }
}

impl Drop for Channel {
    /// Sends the Terminate message if that is quick, which keeps a complaint out of the server's
    /// log.
    fn drop(&mut self) {
        if !self.is_broken {
            self.out.clear();
            frontend::terminate(&mut self.out);
            let _ = Pin::new(&mut self.stream).poll_write(&mut no_waker(), &self.out);
        }
    }
}

#[cold]
pub(super) fn protocol_error() -> Error {
    lost("the server sent a message that is not valid here")
}
