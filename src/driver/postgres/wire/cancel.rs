//! Ends an exchange whose rows nobody reads.

use std::thread;
use std::time::{Duration, Instant};

use super::Wire;
use super::exchange::Event;
use super::framing::Wait;
use crate::driver::net::{CONNECT_TIMEOUT, DRAIN_SILENCE, SHORT_REMAINDER, answers, lost};
use crate::driver::postgres::backend::StopLimits;
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::{WaitLimits, timed_out};

/// The server ignores a cancel that falls between two of a request's messages, so it is repeated.
const REPEAT: Duration = Duration::from_millis(100);
/// A function can catch a cancel and go on sending rows, so the cancels stop after this many.
const MOST_CANCELS: u32 = 50;

impl Wire {
    /// Lets the statement run to its end, unless its timeout or token stops it.
    pub(super) fn drain(&mut self, stop: StopLimits) -> Result<()> {
        if let Some(portal) = self.exchange.as_mut().and_then(|exchange| exchange.portal.as_mut()) {
            portal.ask_for_the_rest(&mut self.channel.out)?;
        }
        self.close_portal(&mut Wait::new(&WaitLimits::up_to(stop.grace)))?;
        self.read_out().inspect_err(|_| {
            if self.is_busy() {
                let _ = self.stop_now(stop);
            }
        })
    }

    /// Reads to the end of the exchange. With no timeout it waits as long as the server answers.
    pub(super) fn read_out(&mut self) -> Result<()> {
        let WaitLimits { timeout, cancel } = self.limits.clone();
        let limits = WaitLimits { timeout: timeout.or(Some(DRAIN_SILENCE)), cancel };
        loop {
            match self.step(&mut Wait::new(&limits)) {
                Ok(Event::Ready) => return Ok(()),
                Ok(_) => {}
                Err(error) => {
                    let is_slow = error.kind() == ErrorKind::Timeout && self.is_busy();
                    if !(is_slow && timeout.is_none() && answers(&self.server)) {
                        return Err(error);
                    }
                }
            }
        }
    }

    /// Cancels a statement whose rows are no longer wanted. If that fails inside a transaction, the
    /// rows are drained, since closing the connection would lose the transaction.
    pub(super) fn cancel(&mut self, stop: StopLimits) -> Result<()> {
        match self.cancel_after(SHORT_REMAINDER, stop.grace) {
            Err(_) if stop.in_transaction && self.is_busy() => {
                self.limits.timeout = Some(stop.grace);
                self.read_out()
            }
            stopped => stopped,
        }
    }

    /// Stops a statement whose reader has reached a timeout or a cancel.
    pub(super) fn stop_now(&mut self, stop: StopLimits) -> Result<()> {
        self.cancel_after(Duration::ZERO, stop.grace)
    }

    /// Cancels the statement unless it ends within `head_start`. If that fails and leaves the
    /// connection whole, no cancel is on its way.
    fn cancel_after(&mut self, head_start: Duration, grace: Duration) -> Result<()> {
        let limits = WaitLimits::up_to(grace);
        self.close_portal(&mut Wait::new(&limits))?;
        // A cancel that hit the savepoint would abort the transaction that it is there to protect.
        while self.exchange.as_ref().is_some_and(|exchange| exchange.commands > 0) {
            self.step(&mut Wait::new(&limits))?;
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
            let check = || limits.check(since);
            let side = self.canceller.dial(&self.server.settings, &check);
            let side = side.map_err(|cause| unstopped().caused_by(cause))?;
            // A cancel that is not known to have arrived could hit any later statement.
            let cancelled = self.canceller.cancel(side, &check);
            cancelled.map_err(|cause| self.channel.abort(unstopped().caused_by(cause)))?;
            if self.skip_for(REPEAT)? {
                heard = Instant::now();
            }
        }
        if self.exchange.is_none() { Ok(()) } else { Err(unstopped().caused_by(timed_out(grace))) }
    }

    /// Cancels from another thread. This is for a connection that is closed at a timeout, whose
    /// statement would otherwise run on.
    pub(super) fn cancel_in_background(&self) {
        let (canceller, server) = (self.canceller.clone(), self.server.clone());
        let _ = thread::Builder::new().name("rowstream-stop".into()).spawn(move || {
            let (limits, since) = (WaitLimits::up_to(CONNECT_TIMEOUT), Instant::now());
            let check = || limits.check(since);
            canceller.dial(&server.settings, &check).and_then(|side| canceller.cancel(side, &check))
        });
    }

    /// Throws away what arrives within `time`, and says whether anything did.
    fn skip_for(&mut self, time: Duration) -> Result<bool> {
        let limits = WaitLimits::up_to(time);
        let (mut wait, mut heard) = (Wait::new(&limits), false);
        loop {
            while self.channel.take_message(b'D') {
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
