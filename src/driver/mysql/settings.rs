//! The session settings that change what a statement means. Reading them costs a round trip, so
//! they are read only when they matter.

use super::backend::Backend;
use super::error::IN_TRANSACTION;
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::TransactionMode;
use crate::sql::mysql::Flavor;
use crate::sql::{Engine, Escapes, Kind, Statement};
use crate::value::Value;

/// The longest `net_write_timeout` that the servers take. With less, they hang up on a consumer
/// that pauses.
pub(super) const A_YEAR: u32 = 31_536_000;

/// The servers take a packet of this size whatever their `max_allowed_packet`.
const SMALL_PACKET: usize = 16 << 10;

#[derive(Clone, Copy)]
struct Known {
    in_utc: bool,
    takes_utf8: bool,
    escapes: Escapes,
    max_allowed_packet: usize,
}

#[derive(Default)]
pub(super) struct Settings {
    known: Option<Known>,
    pub(super) flavor: Option<Flavor>,
    /// The `max_allowed_packet` of a `Database`'s URL.
    pub(super) own_packet_limit: Option<usize>,
}

impl Settings {
    pub(super) fn forget(&mut self) {
        self.known = None;
    }

    /// Whether the session is known to be in UTC.
    pub(super) fn in_utc(&self) -> bool {
        self.known.is_some_and(|known| known.in_utc)
    }

    pub(super) fn known_escapes(&self) -> Option<Escapes> {
        self.known.map(|known| known.escapes)
    }

    pub(super) fn escapes(&mut self, backend: &mut impl Backend) -> Result<Escapes> {
        Ok(self.learn(backend)?.escapes)
    }

    /// Makes sure that [`in_utc`](Self::in_utc) is known.
    pub(super) fn learn_zone(&mut self, backend: &mut impl Backend) -> Result<()> {
        self.learn(backend).map(drop)
    }

    pub(super) fn knows_zone(&self) -> bool {
        self.known.is_some()
    }

    pub(super) fn learn_flavor<B: Backend>(&mut self, backend: &mut B) -> Result<Flavor> {
        if let Some(flavor) = self.flavor {
            return Ok(flavor);
        }
        // Each server runs only its own of these comments. The connection caches the statement.
        let sql = "SELECT 1 /*M! , 2 */ /*!80022 , 2, 3 */";
        let prepared = backend.prepare(&Statement::internal(Engine::Mysql, Kind::Query, sql))?;
        let columns = B::columns_of(&prepared).len();
        Ok(*self.flavor.insert(match columns {
            1 => Flavor::OldMysql,
            3 => Flavor::Mysql,
            _ => Flavor::Mariadb,
        }))
    }

    fn learn(&mut self, backend: &mut impl Backend) -> Result<Known> {
        if let Some(known) = self.known {
            return Ok(known);
        }
        // The settings are read as bytes, which no character set changes. The LIMIT overrides
        // `sql_select_limit`.
        let sql = "SELECT CAST(IF(@@time_zone = 'SYSTEM', @@system_time_zone, @@time_zone) AS BINARY), \
            @@character_set_client LIKE 'utf8%' AND @@character_set_connection LIKE 'utf8%', \
            CAST(@@sql_mode AS BINARY), @@max_allowed_packet LIMIT 1";
        let answer = backend.texts(sql)?.concat();
        let [zone, takes_utf8, mode, max_allowed_packet] = &answer[..] else {
            return Err(unknown("sql_mode"));
        };
        let (takes_utf8, max_allowed_packet) = (takes_utf8 == "1", max_allowed_packet.parse());
        let max_allowed_packet = max_allowed_packet.map_err(|_| unknown("max_allowed_packet"))?;
        let escapes = if mode.contains("NO_BACKSLASH_ESCAPES") {
            Escapes::Nowhere
        } else if mode.contains("ANSI_QUOTES") {
            Escapes::SingleQuotes
        } else {
            Escapes::BothQuotes
        };
        let in_utc = ["+00:00", "UTC", "Etc/UTC"].iter().any(|utc| zone.eq_ignore_ascii_case(utc));
        Ok(*self.known.insert(Known { in_utc, takes_utf8, escapes, max_allowed_packet }))
    }

    /// Refuses text or an instant that the session's character set or time zone would change.
    pub(super) fn check(
        &mut self,
        backend: &mut impl Backend,
        statement: &Statement<'_>,
    ) -> Result<()> {
        if !statement.is_ascii() && !self.learn(backend)?.takes_utf8 {
            return Err(Error::parameter(
                "the session would read this text in another character set than UTF-8; \
                 run SET NAMES utf8mb4 on the connection",
            ));
        }
        let is_instant = |value: &Value<'_>| matches!(value, Value::TimestampTz(_));
        if statement.values.iter().any(is_instant) && !self.learn(backend)?.in_utc {
            return Err(Error::parameter(
                "the session is not in UTC, and would take an instant for its own local time; \
                 run SET time_zone = '+00:00' on the connection, or use a Database",
            ));
        }
        Ok(())
    }

    /// Refuses a packet that the server would answer by hanging up.
    pub(super) fn check_size(&mut self, backend: &mut impl Backend, bytes: usize) -> Result<()> {
        let of_server =
            if bytes < SMALL_PACKET { usize::MAX } else { self.learn(backend)?.max_allowed_packet };
        match of_server.min(self.own_packet_limit.unwrap_or(usize::MAX)) {
            limit if bytes >= limit => Err(super::error::too_large(bytes, limit)),
            _ => Ok(()),
        }
    }
}

/// Whether the statement may read or change a setting that the functions below change around it.
fn is_about_settings(statement: &Statement<'_>) -> bool {
    let begins_with = |word: &str| {
        let start = statement.text.trim_start().get(..word.len());
        start.is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    matches!(statement.kind, Kind::Transaction | Kind::Savepoint)
        || begins_with("SET")
        || begins_with("SHOW")
}

/// Keeps a statement from writing outside a read-only transaction. `DROP TABLE`, or a procedure
/// that commits, first ends that transaction, and is then bound only by the session's setting.
pub(super) fn stay_read_only(
    backend: &mut impl Backend,
    flavor: Flavor,
    statement: &Statement<'_>,
    undo: &mut Vec<String>,
) -> Result<()> {
    if statement.kind != Kind::Other || is_about_settings(statement) {
        return Ok(());
    }
    let name = if flavor == Flavor::Mariadb { "tx_read_only" } else { "transaction_read_only" };
    let before = backend.texts(&format!("SELECT @@{name} LIMIT 1; SET SESSION {name} = 1"))?;
    undo.extend((before != [["1"]]).then(|| format!("SET SESSION {name} = 0")));
    Ok(())
}

/// Lets a consumer pause on a caller's connection. It returns what to put before the statement,
/// and adds to `undo` what must be run after it.
pub(super) fn allow_pauses(
    backend: &mut impl Backend,
    flavor: Flavor,
    statement: &Statement<'_>,
    undo: &mut Vec<String>,
) -> Result<&'static str> {
    if is_about_settings(statement) {
        return Ok("");
    }
    if flavor == Flavor::Mariadb {
        return Ok("SET STATEMENT net_write_timeout = 31536000 FOR ");
    }
    let sql = format!("SELECT @@net_write_timeout LIMIT 1; SET net_write_timeout = {A_YEAR}");
    let before = backend.texts(&sql)?.concat().concat();
    let before: u64 = before.parse().map_err(|_| unknown("net_write_timeout"))?;
    undo.push(format!("SET net_write_timeout = {before}"));
    Ok("")
}

fn unknown(setting: &str) -> Error {
    Error::new(ErrorKind::Sql, format!("the server does not tell its {setting}"))
}

/// Begins a transaction. With a mode, it fails inside another transaction, which MySQL would
/// otherwise commit.
pub(super) fn begin(backend: &mut impl Backend, mode: TransactionMode) -> Result<()> {
    if !mode.is_set() {
        return backend.execute_internal("START TRANSACTION");
    }
    let begun =
        backend.execute_internal(&format!("SET TRANSACTION {}; START TRANSACTION", mode.sql()));
    begun.map_err(|error| match error.code() {
        Some(IN_TRANSACTION) => TransactionMode::refused_in_transaction().caused_by(error),
        _ => error,
    })
}
