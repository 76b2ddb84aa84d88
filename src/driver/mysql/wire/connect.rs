//! Opens connections, and sets up their sessions.

use std::fs::File;
use std::sync::Arc;
use std::time::Instant;

use mysql_common::constants::StatusFlags;
use socket2::SockAddr;

use super::Wire;
use super::login::{Login, Transport};
use super::packets::Packets;
use super::url::UrlSettings;
use crate::driver::Target;
use crate::driver::channel::Channel;
use crate::driver::mysql::backend::Backend;
use crate::driver::mysql::connection::{MysqlConnection, Pooled};
use crate::driver::mysql::error::while_connecting;
use crate::driver::mysql::kill::QueryKiller;
use crate::driver::mysql::session::MysqlSession;
use crate::driver::mysql::settings::{A_YEAR, begin};
use crate::driver::socket::{BlockingSocket, Check, resolve, unreachable, within};
use crate::driver::tls::Handshake;
use crate::driver::url::{ConnectionString, bad_url};
use crate::driver::watchdog::Trigger;
use crate::error::{ErrorKind, Result};
use crate::session::options::{TransactionMode, WaitLimits};
use crate::session::{Connector, PooledSession, TransactionStatus, Written};
use crate::sql::{Engine, Statement};

pub(in crate::driver) fn connector(string: ConnectionString<'_>) -> Result<Target> {
    let settings = UrlSettings::new(string)?;
    let pool = settings.pool;
    Ok((Arc::new(Arc::new(settings)), pool))
}

impl Connector for Arc<UrlSettings> {
    fn engine(&self) -> Engine {
        Engine::Mysql
    }

    fn address(&self) -> String {
        let tcp = || format!("{}:{}", self.opts.get_ip_or_hostname(), self.opts.get_tcp_port());
        self.opts.get_socket().map_or_else(tcp, Into::into)
    }

    fn connect(&self, limits: &WaitLimits) -> Result<Box<dyn PooledSession>> {
        let (since, killer) = (Instant::now(), QueryKiller::new(Arc::new(self.clone()))?);
        let check = || limits.check(since);
        let mut connection = match self.opts.get_socket() {
            Some(path) => self.open_local(path, &check)?,
            None => self.open_tcp(&check)?,
        };
        let timeout = limits.timeout.map_or(self.connect_timeout, |t| t.min(self.connect_timeout));
        let limits = WaitLimits { timeout: Some(timeout), cancel: limits.cancel.clone() };
        if self.opts.get_prefer_socket()
            && self.opts.get_socket().is_none()
            && self.opts.addr_is_loopback()
        {
            let path = run(&mut connection, "SELECT @@socket", &limits)?.concat().concat();
            connection = self.open_local(&path, &check).unwrap_or(connection);
        }
        set_up(&mut connection, &killer, &limits)?;
        connection.pooled = Some(Pooled { killer, connect_time: since.elapsed() });
        connection.settings.own_packet_limit = self.opts.get_max_allowed_packet();
        Ok(Box::new(MysqlSession::new(connection)))
    }
}

/// Gives a session the settings that a `Database` relies on, and the mark by which it is killed.
fn set_up(
    connection: &mut MysqlConnection<Wire>,
    killer: &QueryKiller,
    limits: &WaitLimits,
) -> Result<()> {
    let settings = format!(
        "SET NAMES utf8mb4, time_zone = '+00:00', autocommit = 1, completion_type = 0, \
         net_write_timeout = {A_YEAR}"
    );
    run(connection, &settings, limits)?;
    match run(connection, &killer.mark_sql(), limits) {
        // A cluster may have no user locks. Its statements are then stopped by closing the
        // connection.
        Err(error) if error.kind() == ErrorKind::Sql => Ok(()),
        other => other.map(drop),
    }
}

/// Runs a statement on a new connection, which is closed if a limit is reached.
fn run(
    connection: &mut MysqlConnection<Wire>,
    sql: &str,
    limits: &WaitLimits,
) -> Result<Vec<Vec<String>>> {
    connection.watch(Trigger::Limits(limits.clone()), None, limits)?;
    let rows = connection.with_backend(|wire, _| wire.texts(sql));
    connection.take_intervention();
    rows
}

impl UrlSettings {
    fn dial(&self, address: &SockAddr, check: Check<'_>) -> Result<Channel> {
        let socket = BlockingSocket::connect(address, self.tcp_options(), check)?;
        Ok(Channel::new(Some(socket.socket.clone()), Box::new(socket)))
    }

    /// Connects through a Unix socket, or on Windows through a named pipe.
    fn open_local(self: &Arc<Self>, path: &str, check: Check<'_>) -> Result<MysqlConnection<Wire>> {
        let check = &within(self.connect_timeout, check);
        let channel = if cfg!(windows) {
            let pipe = File::options().read(true).write(true).open(format!(r"\\.\pipe\{path}"));
            Channel::new(None, Box::new(pipe.map_err(unreachable)?))
        } else {
            self.dial(&SockAddr::unix(path).map_err(bad_url)?, check)?
        };
        self.log_in(channel, Transport::Local, None, check)
    }

    /// Logs in at the first of the host's addresses that can be reached.
    fn open_tcp(self: &Arc<Self>, check: Check<'_>) -> Result<MysqlConnection<Wire>> {
        let (port, mut failure) = (self.opts.get_tcp_port(), bad_url("its host has no address"));
        for address in resolve(&self.host, port, &within(self.connect_timeout, check))? {
            let in_time = &within(self.connect_timeout, check);
            let opened = self.tls.connect(&self.host, &address, in_time, |handshake| {
                self.log_in(self.dial(&address, in_time)?, Transport::Plain, handshake, in_time)
            });
            match opened {
                Err(error)
                    if error.kind() == ErrorKind::ConnectionLost && error.code().is_none() =>
                {
                    failure = error;
                }
                done => return done,
            }
        }
        Err(failure)
    }

    fn log_in(
        self: &Arc<Self>,
        channel: Channel,
        transport: Transport,
        handshake: Option<&Handshake>,
        check: Check<'_>,
    ) -> Result<MysqlConnection<Wire>> {
        let mut packets = Packets::new(channel, self.opts.get_max_allowed_packet());
        let login = Login { packets: &mut packets, settings: self, transport, check };
        let greeting = login.run(handshake).map_err(while_connecting)?;
        Ok(MysqlConnection::new(Wire::new(packets, self.clone(), &greeting), greeting.version))
    }
}

impl PooledSession for MysqlSession<Wire> {
    fn status(&mut self) -> TransactionStatus {
        if self.is_running() {
            return TransactionStatus::Unusable;
        }
        let connection = &mut self.connection;
        if connection.backend.is_status_stale {
            let limits = connection.trivial_statement_limits();
            let asked = connection.with_watched_backend(&limits, |wire, _| wire.ping());
            connection.is_broken |= asked.is_err();
        }
        if connection.backend.needs_autocommit() {
            let limits = connection.trivial_statement_limits();
            let set = connection.with_watched_backend(&limits, |wire, _| wire.restore_autocommit());
            connection.is_broken |= set.is_err();
        }
        connection.in_read_transaction &= connection.backend.may_be_in_transaction();
        match (connection.is_broken, connection.backend.may_be_in_transaction()) {
            (true, _) => TransactionStatus::Unusable,
            (false, true) => TransactionStatus::InTransaction,
            (false, false) => TransactionStatus::Idle,
        }
    }

    fn has_begun_transaction(&mut self) -> bool {
        self.status() == TransactionStatus::InTransaction
            && self.connection.backend.status.contains(StatusFlags::SERVER_STATUS_IN_TRANS)
    }

    fn is_alive(&mut self) -> bool {
        self.connection.backend.packets.channel.is_quiet()
    }

    fn begin(&mut self, mode: TransactionMode, limits: &WaitLimits) -> Result<()> {
        self.connection.with_watched_backend(limits, |wire, _| begin(wire, mode))?;
        self.connection.in_read_transaction = mode.read_only;
        Ok(())
    }

    fn pipeline(&mut self, writes: &[Statement<'_>]) -> Option<Result<Vec<Written>>> {
        self.connection.pipeline(writes)
    }

    fn reset(&mut self, limits: &WaitLimits) -> bool {
        let connection = &mut self.connection;
        let Some(killer) = connection.pooled.as_ref().map(|pooled| pooled.killer.clone()) else {
            return false;
        };
        connection.settings.forget();
        let reset = connection.with_watched_backend(limits, |wire, _| wire.reset());
        reset.and_then(|()| set_up(connection, &killer, limits)).is_ok()
    }
}
