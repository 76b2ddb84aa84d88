//! Ends an exchange whose rows nobody reads.

use std::time::{Duration, Instant};

use super::Wire;
use super::channel::Wait;
use super::exchange::Event;
use crate::driver::net::lost;
use crate::driver::options::{Patience, timed_out};
use crate::error::{Error, Result};

/// The server ignores a cancel that falls between two of a request's messages, so it is repeated.
const REPEAT: Duration = Duration::from_millis(100);
/// A function can catch a cancel and go on sending.
const MOST_CANCELS: u32 = 50;

impl Wire {
    /// Reads to the end, unless the server is silent for too long.
    pub(super) fn drain(&mut self, silence: Duration) -> Result<()> {
        let patience = Patience::up_to(silence);
        if let Some(portal) = self.exchange.as_mut().and_then(|exchange| exchange.portal.as_mut()) {
            portal.ask_for_the_rest(&mut self.channel.out)?;
        }
        self.close_portal(&mut Wait::new(&patience))?;
        while self.step(&mut Wait::new(&patience))? != Event::Ready {}
        Ok(())
    }

    /// Stops the statement on the server, unless it ends by itself within `head_start`.
    pub(super) fn abandon(&mut self, head_start: Duration, grace: Duration) -> Result<()> {
        let patience = Patience::up_to(grace);
        self.close_portal(&mut Wait::new(&patience))?;
        // A cancel that hit the savepoint would abort the transaction that it is there to shield.
        while self.exchange.as_ref().is_some_and(|exchange| exchange.commands > 0) {
            self.step(&mut Wait::new(&patience))?;
        }
        if !head_start.is_zero() {
            self.skip_for(head_start)?;
        }
        let mut heard = Instant::now();
        for _ in 0..MOST_CANCELS {
            if self.exchange.is_none() {
                return Ok(());
            } else if heard.elapsed() >= grace {
                break;
            }
            let since = Instant::now();
            // A cancel that is not known to have arrived could hit any later statement.
            let cancelled = self.canceller.cancel(&self.server, &|| patience.check(since));
            cancelled.map_err(|cause| self.channel.sever(unstopped().caused_by(cause)))?;
            if self.skip_for(REPEAT)? {
                heard = Instant::now();
            }
        }
        if self.exchange.is_none() { Ok(()) } else { Err(unstopped().caused_by(timed_out(grace))) }
    }

    /// Throws away what arrives within `time`, and says whether anything did.
    fn skip_for(&mut self, time: Duration) -> Result<bool> {
        let patience = Patience::up_to(time);
        let (mut wait, mut heard) = (Wait::new(&patience), false);
        loop {
            while self.channel.take(b'D') {
                heard = true;
            }
            match self.step(&mut wait) {
                Ok(Event::Ready) => return Ok(true),
                Ok(_) => heard = true,
                Err(_) if self.is_busy() => return Ok(heard),
                Err(error) => return Err(error),
            }
        }
    }
}

fn unstopped() -> Error {
    lost("the server did not stop the query when told to, so the connection was closed")
}
