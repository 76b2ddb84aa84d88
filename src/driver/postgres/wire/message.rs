//! The contents of the protocol's messages.

use std::time::Duration;

use bytes::BytesMut;
use postgres::types::IsNull;
use postgres_protocol::message::frontend;
use tokio_postgres::config::SslMode;
use tokio_postgres::{Config, NoTls};

use super::blocking::block_on;
use crate::driver::channel::protocol_error;
use crate::driver::postgres::bind::parameters;
use crate::error::{Error, Result, Warning};
use crate::sql::Statement;

const BINARY: i16 = 1;

pub(super) fn unsendable(why: impl std::fmt::Display) -> Error {
    Error::parameter(format!("the statement cannot be sent: {why}"))
}

/// Only the statement with the empty name is safe behind a pooler.
pub(super) fn parse(name: &str, statement: &Statement<'_>, out: &mut BytesMut) -> Result<()> {
    let types = parameters(statement)?.map(|parameter| parameter.declared_type().oid());
    frontend::parse(name, &statement.text, types, out).map_err(unsendable)
}

/// Runs the unnamed portal to its end, and ends the request.
pub(super) fn execute_and_sync(out: &mut BytesMut) -> Result<()> {
    frontend::execute("", 0, out).map_err(unsendable)?;
    frontend::sync(out);
    Ok(())
}

/// Binds a parsed statement to the unnamed portal.
pub(super) fn bind(name: &str, statement: &Statement<'_>, out: &mut BytesMut) -> Result<()> {
    let values = parameters(statement)?;
    let formats = values.clone().map(|parameter| parameter.format() as i16);
    let bound = frontend::bind(
        "",
        name,
        formats,
        values,
        |parameter, out| match parameter.write(out)? {
            IsNull::Yes => Ok(postgres_protocol::IsNull::Yes),
            IsNull::No => Ok(postgres_protocol::IsNull::No),
        },
        [BINARY],
        out,
    );
    bound.map_err(|_| unsendable("its values are too large"))
}

/// What the server tells a client at its login, so that it can cancel its statements.
#[derive(Clone, Copy, Default)]
pub(super) struct BackendKey {
    pub(super) process: i32,
    pub(super) secret: i32,
}

/// The number at this offset into the body of the first message with this tag.
pub(super) fn number_in(mut messages: &[u8], tag: u8, offset: usize) -> Option<i32> {
    let number = |bytes: &[u8], at| Some(i32::from_be_bytes(*bytes.get(at..)?.first_chunk()?));
    while *messages.first()? != tag {
        messages = messages.get(1 + usize::try_from(number(messages, 1)?).ok()?..)?;
    }
    number(messages, 5 + offset)
}

impl BackendKey {
    /// Finds the key among the messages of a login.
    pub(super) fn among(messages: &[u8]) -> Option<Self> {
        Some(Self { process: number_in(messages, b'K', 0)?, secret: number_in(messages, b'K', 4)? })
    }
}

/// Where a value lies in a row's message. NULL has a length that no message can hold.
#[derive(Clone, Copy, Default)]
pub(super) struct Span {
    pub(super) start: u32,
    pub(super) length: u32,
}

/// Finds the values of a row, which must be as many as `spans`.
#[inline]
pub(super) fn split_row(body: &[u8], spans: &mut [Span]) -> Option<()> {
    let mut at = 2;
    for span in spans {
        let length = u32::from_be_bytes(*body.get(at..)?.first_chunk()?);
        at += 4;
        *span = Span { start: at as u32, length };
        if length != u32::MAX {
            at = at.checked_add(length as usize)?;
        }
    }
    (at == body.len()).then_some(())
}

/// A row's values as text, with NULL as the empty string.
pub(super) fn texts(body: &[u8]) -> Option<Vec<String>> {
    let mut spans = vec![Span::default(); u16::from_be_bytes(*body.first_chunk()?).into()];
    split_row(body, &mut spans)?;
    let text = |span: &Span| body[span.start as usize..].get(..span.length as usize);
    Some(
        spans
            .iter()
            .map(|span| String::from_utf8_lossy(text(span).unwrap_or(&[])).into())
            .collect(),
    )
}

/// A column as a row description gives it.
pub(super) struct Described<'a> {
    pub(super) name: std::borrow::Cow<'a, str>,
    pub(super) oid: u32,
    pub(super) modifier: i32,
}

/// Reads a row description. An empty one stands for a statement that has no rows.
pub(super) fn described(body: &[u8]) -> Option<Vec<Described<'_>>> {
    let mut columns = Vec::new();
    let mut rest = body.get(2..).unwrap_or_default();
    while !rest.is_empty() {
        let (name, after) = rest.split_at(rest.iter().position(|&byte| byte == 0)?);
        let (numbers, after) = after.split_first_chunk::<19>()?;
        columns.push(Described {
            name: String::from_utf8_lossy(name),
            oid: u32::from_be_bytes(*numbers[7..].first_chunk()?),
            modifier: i32::from_be_bytes(*numbers[13..].first_chunk()?),
        });
        rest = after;
    }
    Some(columns)
}

/// A statement's row description as that of its portal, in which each column's format is binary.
pub(super) fn in_binary(description: &[u8]) -> Vec<u8> {
    let (mut copy, mut at) = (description.to_vec(), 2);
    while let Some(name) = copy.get(at..).and_then(|rest| rest.iter().position(|&byte| byte == 0)) {
        at += name + 19;
        copy.get_mut(at - 1).into_iter().for_each(|format| *format = BINARY as u8);
    }
    copy
}

/// The strings that a message consists of.
pub(super) fn strings(body: &[u8]) -> impl Iterator<Item = &str> {
    body.split(|&byte| byte == 0).map(|bytes| str::from_utf8(bytes).unwrap_or_default())
}

pub(super) fn warning(body: &[u8]) -> Warning {
    let field = |tag| strings(body).find_map(|field| field.strip_prefix(tag));
    let text = |field: Option<&str>| field.unwrap_or_default().to_owned();
    // `V` is the severity in English, which a pooler may leave out.
    let severity = text(field('V').or(field('S')));
    Warning {
        severity,
        sqlstate: field('C').map(Into::into),
        code: None,
        message: text(field('M')),
    }
}

/// Makes the driver's error type of an error message. That type has no constructor, so the driver
/// is made to read the message as the answer to a login.
pub(super) fn error(body: &[u8]) -> Result<postgres::Error> {
    let message = &[b"E", &(body.len() as u32 + 4).to_be_bytes()[..], body].concat()[..];
    let mut config = Config::new();
    config.user("rowstream").ssl_mode(SslMode::Disable);
    let login = config.connect_raw(tokio::io::join(message, Vec::new()), NoTls);
    let error = block_on(login, &|| Err(protocol_error()))?.err();
    error.filter(|error| error.as_db_error().is_some()).ok_or_else(protocol_error)
}

/// Parses a duration as `SHOW` prints it. Zero means no limit, and gives `None`.
pub(super) fn duration(setting: &str) -> Option<Duration> {
    let unit = setting.trim_start_matches(|c: char| c.is_ascii_digit());
    let count: u64 = setting[..setting.len() - unit.len()].parse().ok()?;
    let units = [("s", 1_000), ("min", 60_000), ("h", 3_600_000), ("d", 86_400_000)];
    let millis = units.iter().find(|(name, _)| *name == unit).map_or(1, |(_, millis)| *millis);
    (count > 0).then(|| Duration::from_millis(count.saturating_mul(millis)))
}
