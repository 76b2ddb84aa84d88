//! Sends many writes as one request. After one that fails, the server skips the others.

use postgres_protocol::message::frontend;

use super::Wire;
use super::exchange::Event;
use super::framing::Wait;
use super::message::{self, Span, unsendable};
use crate::driver::postgres::bind::parameters;
use crate::error::Result;
use crate::session::Written;
use crate::session::options::WaitLimits;
use crate::sql::Statement;

impl Wire {
    pub(super) fn pipeline(&mut self, writes: &[Statement<'_>]) -> Option<Result<Vec<Written>>> {
        // Such a list needs the server's description of its statement first.
        if writes.iter().any(|write| write.wide_lists().next().is_some()) {
            return None;
        }
        self.limits = WaitLimits::default();
        let written = self.request_all(writes).and_then(|()| self.read_outcomes());
        self.channel.shrink();
        Some(self.abort_if_busy(written))
    }

    fn request_all(&mut self, writes: &[Statement<'_>]) -> Result<()> {
        self.request(|out| {
            let mut parsed = None;
            for write in writes {
                let types: Vec<_> = parameters(write)?.map(|it| it.declared_type()).collect();
                let form = Some((&write.text, types));
                if parsed != form {
                    message::parse("", write, out)?;
                    parsed = form;
                }
                message::bind("", write, out)?;
                frontend::execute("", 0, out).map_err(unsendable)?;
            }
            frontend::sync(out);
            Ok(None)
        })
    }

    fn read_outcomes(&mut self) -> Result<Vec<Written>> {
        let (limits, mut outcomes, mut id) = (self.limits.clone(), Vec::new(), None);
        let mut wait = Wait::new(&limits);
        loop {
            match self.step(&mut wait)? {
                Event::Row => id = only_integer(self.channel.body()),
                Event::Complete => outcomes.push(Written { rows: self.count, id: id.take() }),
                Event::Bound => self.exchange.iter_mut().for_each(|it| it.is_complete = false),
                Event::Ready => return Ok(outcomes),
                _ => {}
            }
        }
    }
}

/// The value of a row whose only column is an `int8`.
fn only_integer(row: &[u8]) -> Option<i64> {
    let mut spans = [Span::default()];
    message::split_row(row, &mut spans)?;
    Some(i64::from_be_bytes(row[spans[0].start as usize..].try_into().ok()?))
}
