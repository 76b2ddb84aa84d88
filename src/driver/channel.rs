//! The buffers of a connection that rowstream opened itself. A received message is read where it
//! lies, in one reused buffer. Each driver finds the limits of its own messages.

use std::io::{self, ErrorKind::WouldBlock, Read, Write};
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use bytes::BytesMut;
use socket2::Socket;

use super::net::{self, lost};
use crate::error::{Error, Result};

const USUAL_SIZE: usize = 64 << 10;
/// A buffer that grew past this for one message shrinks again for the next.
const LARGE_SIZE: usize = 4 << 20;

/// A socket, or TLS or compression over one. A call that has to wait fails with `WouldBlock`.
pub(super) trait Stream: Read + Write + Send {}

impl<S: Read + Write + Send> Stream for S {}

pub(super) struct Channel {
    /// A named pipe on Windows has no socket.
    socket: Option<Arc<Socket>>,
    stream: Box<dyn Stream>,
    /// What [`send`](Self::send) will send.
    pub(super) out: BytesMut,
    buffer: Vec<u8>,
    /// Where the current message's body lies in the buffer. Unread bytes follow it.
    body: Range<usize>,
    filled: usize,
    is_broken: bool,
}

impl Channel {
    pub(super) fn new(socket: Option<Arc<Socket>>, stream: Box<dyn Stream>) -> Self {
        let (out, buffer) = (BytesMut::new(), vec![0; USUAL_SIZE]);
        Self { socket, stream, out, buffer, body: 0..0, filled: 0, is_broken: false }
    }

    pub(super) fn socket(&self) -> Option<&Arc<Socket>> {
        self.socket.as_ref()
    }

    /// Puts a layer such as TLS over the stream. No byte from before it may be left unread.
    pub(super) fn add_layer(
        &mut self,
        layer: impl FnOnce(Box<dyn Stream>) -> Result<Box<dyn Stream>>,
    ) -> Result<()> {
        let below = mem::replace(&mut self.stream, Box::new(io::empty()));
        let layered = if self.unread().is_empty() { layer(below) } else { Err(protocol_error()) };
        self.stream = layered.map_err(|error| self.abort(error))?;
        Ok(())
    }

    pub(super) fn is_broken(&self) -> bool {
        self.is_broken
    }

    /// Whether the connection is open, and the server has sent nothing that was not asked for.
    pub(super) fn is_quiet(&self) -> bool {
        !self.is_broken
            && self.unread().is_empty()
            && self.socket.as_deref().is_none_or(net::is_quiet)
    }

    /// Closes the connection, and returns `reason`.
    #[cold]
    pub(super) fn abort(&mut self, reason: Error) -> Error {
        (self.is_broken, self.body, self.filled) = (true, 0..0, 0);
        self.socket.as_deref().into_iter().for_each(net::abort);
        reason
    }

    #[inline]
    pub(super) fn body(&self) -> &[u8] {
        &self.buffer[self.body.clone()]
    }

    /// A part of the current message, given by offsets into its body.
    #[inline]
    pub(super) fn part(&self, start: usize, length: usize) -> Option<&[u8]> {
        self.buffer.get(self.body.start + start..)?.get(..length)
    }

    /// What has arrived after the current message.
    #[inline]
    pub(super) fn unread(&self) -> &[u8] {
        &self.buffer[self.body.end..self.filled]
    }

    pub(super) fn unread_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[self.body.end..self.filled]
    }

    /// Moves to the next message, whose body is this range of the unread bytes.
    #[inline]
    pub(super) fn advance(&mut self, body: Range<usize>) {
        self.body = self.body.end + body.start..self.body.end + body.end;
    }

    /// Gives up the current message, and reads what arrives within the socket's short timeout. The
    /// next message takes at least `size` bytes.
    pub(super) fn fill(&mut self, size: usize) -> Result<()> {
        self.move_to_front();
        if self.buffer.len() > LARGE_SIZE && size < USUAL_SIZE {
            self.resize(self.filled + USUAL_SIZE);
        } else if self.filled == self.buffer.len() {
            // The buffer grows as the bytes arrive, so a false length costs no memory.
            self.resize((2 * self.filled).min(size.max(self.filled) + USUAL_SIZE));
        }
        self.read()
    }

    fn move_to_front(&mut self) {
        if self.body.end > 0 {
            self.buffer.copy_within(self.body.end..self.filled, 0);
            (self.filled, self.body) = (self.filled - self.body.end, 0..0);
        }
    }

    fn resize(&mut self, size: usize) {
        self.buffer.reserve_exact(size.saturating_sub(self.buffer.len()));
        self.buffer.resize(size, 0);
        self.buffer.shrink_to_fit();
    }

    /// Frees what large messages took, once none is in use.
    pub(super) fn shrink(&mut self) {
        if self.buffer.len() > 4 * USUAL_SIZE {
            self.move_to_front();
            self.resize(self.filled + USUAL_SIZE);
        }
    }

    fn read(&mut self) -> Result<()> {
        self.ensure_whole()?;
        match self.stream.read(&mut self.buffer[self.filled..]) {
            Ok(0) => return Err(self.abort(lost("the server closed it"))),
            Ok(length) => self.filled += length,
            Err(error) if error.kind() == WouldBlock => {}
            Err(error) => return Err(self.abort(lost(&error).caused_by(error))),
        }
        Ok(())
    }

    fn ensure_whole(&self) -> Result<()> {
        if self.is_broken { Err(lost("it broke during an earlier statement")) } else { Ok(()) }
    }

    /// Sends all of `out`, and calls `check` whenever that has to wait. Half a message cannot be
    /// taken back, so any failure closes the connection.
    pub(super) fn send(&mut self, check: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        let sent = self.write_out(check);
        self.out.clear();
        if self.out.capacity() > 4 * USUAL_SIZE {
            self.out = BytesMut::new();
        }
        sent.map_err(|error| self.abort(error))
    }

    fn write_out(&mut self, check: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        self.ensure_whole()?;
        let mut sent = 0;
        loop {
            let written = match &self.out[sent..] {
                [] => self.stream.flush().map(|()| None),
                rest => self.stream.write(rest).map(Some),
            };
            match written {
                Ok(None) => return Ok(()),
                Ok(Some(0)) => return Err(lost("the server closed it")),
                Ok(Some(length)) => sent += length,
                // The server may have stopped reading because nobody takes its notices.
                Err(error) if error.kind() == WouldBlock => {
                    check()?;
                    if self.filled == self.buffer.len() {
                        self.resize(2 * self.filled);
                    }
                    self.read()?;
                }
                Err(error) => return Err(lost(&error).caused_by(error)),
            }
        }
    }

    /// Sends a protocol's last message if that is quick, which keeps a complaint out of the server's
    /// log.
    pub(super) fn send_last(&mut self, message: &[u8]) {
        if !self.is_broken {
            let _ = self.stream.write(message).and_then(|_| self.stream.flush());
        }
    }
}

#[cold]
pub(super) fn protocol_error() -> Error {
    lost("the server sent a message that is not valid here")
}
