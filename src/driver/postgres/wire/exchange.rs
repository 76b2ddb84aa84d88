//! One exchange with the server: from sending a request until it says that it is ready again.

use std::time::Duration;

use postgres_protocol::message::frontend;

use super::Wire;
use super::framing::Wait;
use super::message::{self, unsendable};
use super::portal::Portal;
use crate::driver::channel::protocol_error;
use crate::driver::postgres::backend::escapes_from;
use crate::driver::postgres::error::is_fatal;
use crate::error::{Error, Result, Warning};
use crate::session::TransactionStatus;

pub(super) struct Exchange {
    /// How many queued commands have yet to end, ahead of the statement itself.
    pub(super) commands: usize,
    /// The portal that is being fetched from. It is `None` once the Sync that ends the exchange has
    /// been sent.
    pub(super) portal: Option<Portal>,
    /// The server's error, kept until it is ready again.
    failure: Option<Error>,
    /// Whether the statement has ended. A fetch after that has a count of its own, which is ignored.
    pub(super) is_complete: bool,
}

impl Exchange {
    pub(super) fn new(commands: usize, portal: Option<Portal>) -> Self {
        Self { commands, portal, failure: None, is_complete: false }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Event {
    Row,
    /// The channel's current message is a row description, or an empty one.
    Description,
    /// The channel's current message has the types of a statement's parameters.
    Parameters,
    /// The statement has been given its values and its plan.
    Bound,
    CommandsEnded,
    /// The statement has ended, and its row count is known.
    Complete,
    CopyWanted,
    /// The exchange has ended without an error.
    Ready,
    Other,
}

impl Wire {
    /// Sends SQL of our own in the simple protocol, after the queued commands.
    pub(super) fn request_simple_query(&mut self, sql: &str) -> Result<()> {
        let all = [&self.queued.join("; "), "; ", sql].concat();
        let commands = std::mem::take(&mut self.queued).len();
        self.request(|out| frontend::query(&all, out).map(|()| None).map_err(unsendable))?;
        self.exchange = Some(Exchange::new(commands, None));
        Ok(())
    }

    /// Runs SQL of our own, and gives its rows.
    pub(super) fn texts(&mut self, sql: &str) -> Result<Vec<Vec<String>>> {
        self.request_simple_query(sql)?;
        let (limits, mut rows) = (self.limits.clone(), Vec::new());
        let mut wait = Wait::new(&limits);
        loop {
            match self.step(&mut wait)? {
                Event::Row => {
                    rows.push(message::texts(self.channel.body()).ok_or_else(protocol_error)?)
                }
                Event::Ready => return Ok(rows),
                _ => {}
            }
        }
    }

    /// Reads up to the next event of this sort, and says whether one came before the end.
    pub(super) fn skip_to(&mut self, wanted: Event) -> Result<bool> {
        let limits = self.limits.clone();
        let mut wait = Wait::new(&limits);
        loop {
            match self.step(&mut wait)? {
                event if event == wanted => return Ok(true),
                Event::Ready => return Ok(false),
                _ => {}
            }
        }
    }

    /// Reads up to an event that must come, and gives its message.
    pub(super) fn body_of(&mut self, event: Event) -> Result<&[u8]> {
        if self.skip_to(event)? { Ok(self.channel.body()) } else { Err(protocol_error()) }
    }

    /// Reads one message. After a server's error the exchange is over; after a timeout or a cancel it is not.
    pub(super) fn step(&mut self, wait: &mut Wait<'_>) -> Result<Event> {
        let Some(exchange) = &mut self.exchange else { return Ok(Event::Ready) };
        let tag = self.channel.next_message(wait)?;
        let body = self.channel.body();
        match tag {
            b'D' if exchange.commands > 0 => self.note_server_timeout(),
            b'C' if exchange.commands > 0 => {
                exchange.commands -= 1;
                return Ok(if exchange.commands == 0 {
                    Event::CommandsEnded
                } else {
                    Event::Other
                });
            }
            b'D' => return Ok(Event::Row),
            b'T' | b'n' => return Ok(Event::Description),
            b't' => return Ok(Event::Parameters),
            b'2' if exchange.commands == 0 => return Ok(Event::Bound),
            b'G' => return Ok(Event::CopyWanted),
            b'C' | b'I' if exchange.is_complete => {}
            b'C' | b'I' => {
                exchange.is_complete = true;
                let tag = message::strings(body).next().unwrap_or_default();
                self.count =
                    tag.rsplit(' ').next().and_then(|count| count.parse().ok()).unwrap_or(0);
                if tag.starts_with("ALTER") {
                    self.server.catalog.forget();
                }
                self.close_portal(wait)?;
                return Ok(Event::Complete);
            }
            b's' => self.fetch_more(wait)?,
            b'E' => self.note_failure(wait)?,
            b'Z' => {
                self.status = match body {
                    b"I" => TransactionStatus::Idle,
                    b"T" => TransactionStatus::InTransaction,
                    _ => TransactionStatus::Aborted,
                };
                if self.status == TransactionStatus::Idle && self.prepared.resume() {
                    self.server.catalog.outdate_statements();
                }
                let failure = self.exchange.take().and_then(|exchange| exchange.failure);
                return failure.map_or(Ok(Event::Ready), Err);
            }
            b'N' if self.warnings.len() < Warning::KEPT => {
                self.warnings.push(message::warning(body))
            }
            b'S' => self.note_setting(),
            b'1' | b'2' | b'3' | b'A' | b'N' => {}
            _ => return Err(self.channel.abort(protocol_error())),
        }
        Ok(Event::Other)
    }

    fn fetch_more(&mut self, wait: &mut Wait<'_>) -> Result<()> {
        let Some(Exchange { portal: Some(portal), .. }) = &mut self.exchange else { return Ok(()) };
        portal.ask_more(&mut self.channel.out)?;
        if portal.is_spent() {
            return self.close_portal(wait);
        }
        self.extra_fetches += 1;
        self.channel.send_messages(wait)
    }

    /// Asks for no more rows, so that the exchange can end.
    pub(super) fn close_portal(&mut self, wait: &mut Wait<'_>) -> Result<()> {
        if self.exchange.as_mut().and_then(|exchange| exchange.portal.take()).is_none() {
            return Ok(());
        }
        frontend::sync(&mut self.channel.out);
        self.channel.send_messages(wait)
    }

    fn note_failure(&mut self, wait: &mut Wait<'_>) -> Result<()> {
        let error =
            message::error(self.channel.body()).map_err(|error| self.channel.abort(error))?;
        if error.as_db_error().is_some_and(is_fatal) {
            return Err(self.channel.abort(error.into()));
        }
        if let Some(exchange) = &mut self.exchange {
            exchange.commands = 0;
            exchange.failure.get_or_insert(error.into());
        }
        self.close_portal(wait)
    }

    fn note_setting(&mut self) {
        // The time zone and the date style decide what a literal means.
        self.prepared.clear();
        let mut strings = message::strings(self.channel.body());
        match (strings.next(), strings.next()) {
            (Some("standard_conforming_strings"), value) => self.escapes = escapes_from(value),
            (Some("client_encoding"), value) => self.speaks_utf8 = value == Some("UTF8"),
            _ => {}
        }
    }

    /// The only queued command that has a row is `SHOW statement_timeout`.
    fn note_server_timeout(&mut self) {
        let row = message::texts(self.channel.body()).unwrap_or_default();
        self.server_timeout = row.first().and_then(|setting| message::duration(setting));
        let limits = [self.limits.timeout, self.server_timeout];
        self.limits.timeout = limits.into_iter().flatten().reduce(Duration::min);
    }
}
