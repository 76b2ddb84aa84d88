//! What a session's settings mean for a statement. Asking costs a round trip, so they are asked
//! for only when they matter.

use super::decode::depends_on_zone;
use super::error::NOT_PREPARABLE;
use super::flow::Request;
use super::handle::BoxHandle;
use crate::driver::options::Purpose;
use crate::error::{Error, ErrorKind, Result};
use crate::sql::{Escapes, Kind, Statement};
use crate::value::Value;

/// The longest `net_write_timeout` that the servers take. With less, they hang up on a consumer
/// that pauses.
pub(super) const A_YEAR: u32 = 31_536_000;

#[derive(Clone, Copy)]
struct Known {
    in_utc: bool,
    takes_utf8: bool,
    escapes: Escapes,
}

#[derive(Default)]
pub(super) struct Settings(Option<Known>);

impl Settings {
    pub(super) fn forget(&mut self) {
        self.0 = None;
    }

    /// False also when it is not known.
    pub(super) fn in_utc(&self) -> bool {
        self.0.is_some_and(|known| known.in_utc)
    }

    pub(super) fn known_escapes(&self) -> Option<Escapes> {
        self.0.map(|known| known.escapes)
    }

    pub(super) fn escapes(&mut self, handle: &mut BoxHandle<'_>) -> Result<Escapes> {
        Ok(self.learn(handle)?.escapes)
    }

    fn learn(&mut self, handle: &mut BoxHandle<'_>) -> Result<Known> {
        if let Some(known) = self.0 {
            return Ok(known);
        }
        // As bytes, which no character set changes. The LIMIT overrides `sql_select_limit`.
        let sql = "SELECT CAST(IF(@@time_zone = 'SYSTEM', @@system_time_zone, @@time_zone) AS BINARY), \
            @@character_set_client LIKE 'utf8%' AND @@character_set_connection LIKE 'utf8%', \
            CAST(@@sql_mode AS BINARY) LIMIT 1";
        let answer = handle.ask::<(String, bool, String)>(sql)?.pop();
        let (zone, takes_utf8, mode) = answer.unwrap_or_default();
        let escapes = if mode.contains("NO_BACKSLASH_ESCAPES") {
            Escapes::Nowhere
        } else if mode.contains("ANSI_QUOTES") {
            Escapes::SingleQuotes
        } else {
            Escapes::BothQuotes
        };
        let in_utc = ["+00:00", "UTC", "Etc/UTC"].iter().any(|utc| zone.eq_ignore_ascii_case(utc));
        Ok(*self.0.insert(Known { in_utc, takes_utf8, escapes }))
    }

    /// Refuses what the session would misread.
    fn check(&mut self, handle: &mut BoxHandle<'_>, statement: &Statement<'_>) -> Result<()> {
        let is_foreign = |value: &Value<'_>| matches!(value, Value::Text(text) | Value::Json(text) if !text.is_ascii());
        if (!statement.text.is_ascii() || statement.values.iter().any(is_foreign))
            && !self.learn(handle)?.takes_utf8
        {
            return Err(Error::parameter(
                "the session would read this text in another character set than UTF-8; \
                 run SET NAMES utf8mb4 on the connection",
            ));
        }
        let is_instant = |value: &Value<'_>| matches!(value, Value::TimestampTz(_));
        if statement.values.iter().any(is_instant) && !self.learn(handle)?.in_utc {
            return Err(Error::parameter(
                "the session is not in UTC, and would take an instant for its own local time; \
                 run SET time_zone = '+00:00' on the connection, or use a Database",
            ));
        }
        Ok(())
    }

    /// Prepares the statement behind `prefix`, and learns what reading its rows needs.
    pub(super) fn request<'s>(
        &mut self,
        handle: &mut BoxHandle<'_>,
        statement: &'s Statement<'_>,
        prefix: &str,
        purpose: Purpose,
    ) -> Result<Request<'s>> {
        self.check(handle, statement)?;
        let (text, is_bare) = (statement.text.as_str(), statement.values.is_empty());
        // Only preparing makes the server refuse a second statement.
        if is_bare && purpose == Purpose::Execute && !text.contains(';') {
            return Ok(Request::Text(text));
        }
        let values = super::bind::params(statement)?;
        let sql = match (prefix, super::blind::text(statement)) {
            ("", text) => text,
            (_, text) => [prefix, &text].concat().into(),
        };
        let (request, may_have_instants) = match handle.prepare(&sql) {
            Ok(prepared) => {
                // A procedure's columns are not known beforehand.
                let columns = prepared.columns();
                let unsure = columns.is_empty() || columns.iter().any(depends_on_zone);
                (Request::Prepared(prepared, values), unsure)
            }
            Err(mysql::Error::MySqlError(error)) if error.code == NOT_PREPARABLE && is_bare => {
                (Request::Text(text), true)
            }
            Err(error) => return Err(error.into()),
        };
        if may_have_instants && purpose != Purpose::Execute {
            self.learn(handle)?;
        }
        Ok(request)
    }
}

/// Lets a consumer pause on a caller's connection. It returns what to put before the statement,
/// and adds to `undo` what must be run after it.
pub(super) fn allow_pauses(
    handle: &mut BoxHandle<'_>,
    statement: &Statement<'_>,
    undo: &mut Vec<String>,
) -> Result<&'static str> {
    let begins_with = |word: &str| {
        let start = statement.text.trim_start().get(..word.len());
        start.is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    // These may be about the setting itself.
    if matches!(statement.kind, Kind::Transaction | Kind::Savepoint)
        || begins_with("SET")
        || begins_with("SHOW")
    {
        return Ok("");
    }
    if is_mariadb(handle)? {
        return Ok("SET STATEMENT net_write_timeout = 31536000 FOR ");
    }
    let sql = format!("SELECT @@net_write_timeout LIMIT 1; SET net_write_timeout = {A_YEAR}");
    let before = handle.ask::<u64>(&sql)?.pop();
    let before =
        before.ok_or_else(|| Error::new(ErrorKind::Sql, "net_write_timeout is unknown"))?;
    undo.push(format!("SET net_write_timeout = {before}"));
    Ok("")
}

fn is_mariadb(handle: &mut BoxHandle<'_>) -> Result<bool> {
    // MariaDB 10 greets as 5.5.5. Other numbers could be either server's, so there a comment
    // that only MariaDB runs decides. The driver keeps the prepared statement.
    Ok(handle.version() == Some((5, 5, 5))
        || handle.prepare("SELECT 1 /*M! , 2 */")?.num_columns() == 2)
}
