//! Asks for a portal's rows a few at a time.

use bytes::BytesMut;
use postgres_protocol::message::frontend;

use super::message::unsendable;
use crate::error::Result;

/// With this many fetches asked for, the server never waits for the next request.
const IN_FLIGHT: u32 = 3;

pub(super) struct Portal {
    size: u32,
    /// How many more rows may be asked for.
    rows_left: u64,
    in_flight: u32,
}

impl Portal {
    pub(super) fn new(size: u32, max_rows: Option<u64>) -> Self {
        // The protocol reads a count of zero as "all".
        Self { size, rows_left: max_rows.unwrap_or(u64::MAX).max(1), in_flight: 0 }
    }

    /// The first fetch goes alone, since most results end with it.
    pub(super) fn ask_first(&mut self, out: &mut BytesMut) -> Result<()> {
        self.ask(1, out)
    }

    /// Asks for more, now that a fetch has ended short of the last row.
    pub(super) fn ask_more(&mut self, out: &mut BytesMut) -> Result<()> {
        self.in_flight = self.in_flight.saturating_sub(1);
        self.ask(IN_FLIGHT, out)
    }

    pub(super) fn ask_for_the_rest(&mut self, out: &mut BytesMut) -> Result<()> {
        match self.rows_left {
            0 => Ok(()),
            left => frontend::execute("", left.try_into().unwrap_or(0), out).map_err(unsendable),
        }
    }

    /// Whether all rows that are wanted have come.
    pub(super) fn is_spent(&self) -> bool {
        self.in_flight == 0
    }

    fn ask(&mut self, in_flight: u32, out: &mut BytesMut) -> Result<()> {
        while self.in_flight < in_flight && self.rows_left > 0 {
            let count = self.rows_left.min(self.size.into());
            frontend::execute("", count as i32, out).map_err(unsendable)?;
            // A Flush is sent in place of a Sync, after which the session would count as idle in a
            // transaction.
            frontend::flush(out);
            self.rows_left -= count;
            self.in_flight += 1;
        }
        Ok(())
    }
}
