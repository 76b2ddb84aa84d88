//! Sends the input of `COPY … FROM STDIN`.

use postgres_protocol::message::frontend;

use super::Wire;
use super::exchange::Event;
use super::framing::Wait;
use super::message::unsendable;
use crate::error::Result;

/// How much of the data goes into one message.
const COPY_CHUNK: usize = 64 << 10;

impl Wire {
    pub(super) fn copy(&mut self, sql: &str, data: &[u8]) -> Result<()> {
        self.request_simple_query(sql)?;
        if !self.skip_to(Event::CopyWanted)? {
            return Err(unsendable("it is not a COPY FROM STDIN"));
        }
        for chunk in data.chunks(COPY_CHUNK) {
            frontend::CopyData::new(chunk).map_err(unsendable)?.write(&mut self.channel.out);
            self.channel.send_messages(&mut Wait::new(&self.limits))?;
        }
        frontend::copy_done(&mut self.channel.out);
        self.channel.send_messages(&mut Wait::new(&self.limits))?;
        self.skip_to(Event::Ready).map(drop)
    }
}
