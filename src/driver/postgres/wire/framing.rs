//! Finds PostgreSQL's messages in what a channel has received.

use std::time::Instant;

use crate::cancel::CancelToken;
use crate::driver::channel::{Channel, protocol_error};
use crate::error::Result;
use crate::session::options::WaitLimits;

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

impl Channel {
    /// The next message's tag and whole size, if its header has arrived.
    #[inline]
    fn message_header(&self) -> Option<(u8, usize)> {
        let &[tag, a, b, c, d] = self.unread().first_chunk()?;
        Some((tag, u32::from_be_bytes([a, b, c, d]) as usize + 1))
    }

    /// Moves to the next message, if it has this tag and all of it has arrived.
    #[inline]
    pub(super) fn take_message(&mut self, wanted: u8) -> bool {
        match self.message_header() {
            Some((tag, size))
                if tag == wanted && (HEADER..=self.unread().len()).contains(&size) =>
            {
                self.advance(HEADER..size);
                true
            }
            _ => false,
        }
    }

    /// Moves to the next message, and gives its tag. Reaching a limit loses no data.
    pub(super) fn next_message(&mut self, wait: &mut Wait<'_>) -> Result<u8> {
        loop {
            let size = match self.message_header() {
                Some((tag, _)) if self.take_message(tag) => return Ok(tag),
                Some((_, size)) if (HEADER..=i32::MAX as usize).contains(&size) => size,
                Some(_) => return Err(self.abort(protocol_error())),
                None => HEADER,
            };
            wait.check()?;
            self.fill(size)?;
        }
    }

    /// Sends the messages in `out`.
    pub(super) fn send_messages(&mut self, wait: &mut Wait<'_>) -> Result<()> {
        self.send(&mut || wait.check())
    }
}
