//! Parses `mysql://` URLs, and opens connections. The `mysql` crate reads the URL's parameters.

use std::fs::File;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use mysql::{Opts, OptsBuilder};
use socket2::SockAddr;

use super::Wire;
use super::login::{Login, Transport};
use super::packets::Packets;
use super::tls::{Encryption, choose_cryptography};
use crate::driver::channel::Channel;
use crate::driver::mysql::backend::Backend;
use crate::driver::mysql::connection::{MysqlConnection, Pooled};
use crate::driver::mysql::error::while_connecting;
use crate::driver::mysql::kill::QueryKiller;
use crate::driver::mysql::session::MysqlSession;
use crate::driver::mysql::settings::{A_YEAR, begin};
use crate::driver::net::{CONNECT_TIMEOUT, KEEPALIVE};
use crate::driver::socket::{BlockingSocket, Check, TcpOptions, resolve, unreachable};
use crate::driver::url::{ServerUrl, Tls, TlsMode};
use crate::driver::watchdog::Trigger;
use crate::driver::{bad_url, percent_decoded};
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::{TransactionMode, WaitLimits};
use crate::session::{Connector, PooledSession, TransactionStatus};
use crate::sql::Engine;

/// What all connections of one `Database` share.
struct Server {
    opts: Opts,
    host: String,
    connect_timeout: Duration,
    tls: Tls,
    tls_mode: TlsMode,
}

pub(in crate::driver) fn connector(rest: &str) -> Result<Arc<dyn Connector>> {
    let mut url = ServerUrl::parse(rest)?;
    let (host, database) =
        url.location.split_at(url.location.find('/').unwrap_or(url.location.len()));
    let socket = Some(percent_decoded(host)?).filter(|host| host.starts_with('/'));
    if host.is_empty() || socket.is_some() {
        url.location = format!("localhost{database}");
    }
    if url.take("charset").is_some_and(|charset| !charset.to_lowercase().starts_with("utf8")) {
        return Err(bad_url("charset must be utf8mb4; the server converts from each column's own"));
    }
    let seconds = url.take("connect_timeout").map(|seconds| seconds.parse()).transpose();
    let seconds = seconds.map_err(|_| bad_url("connect_timeout must be a number of seconds"))?;
    // The `mysql` crate's default would swap a loopback address for the server's Unix socket.
    let prefer_socket = url.take("prefer_socket").is_some_and(|value| value == "true");
    let for_driver = url.for_driver("mysql");
    if url.take("cipher_suites").is_some() {
        choose_cryptography();
    }
    let given = Opts::from_url(&for_driver).map_err(bad_url)?;

    let timeout = seconds.map(Duration::from_secs).or(given.get_tcp_connect_timeout());
    let connect_timeout = timeout.filter(|timeout| !timeout.is_zero()).unwrap_or(CONNECT_TIMEOUT);
    // The driver's own TLS parameters, such as a client certificate, are a demand for TLS too.
    let mode = if given.get_ssl_opts().is_some() { TlsMode::Require } else { url.tls.mode() };
    let socket = socket.as_deref().or(given.get_socket());
    let host = given.get_ip_or_hostname().trim_matches(['[', ']']).to_owned();
    if mode == TlsMode::Require && socket.is_some() {
        return Err(bad_url("it demands TLS, which a Unix socket does not have"));
    } else if mode == TlsMode::Require && !cfg!(feature = "tls") {
        return Err(bad_url("it demands TLS, which needs rowstream's `tls` feature"));
    }
    let opts = OptsBuilder::from_opts(given.clone())
        .user(url.user.as_deref().or(given.get_user()))
        .pass(url.password.as_deref().or(given.get_pass()))
        .socket(socket)
        .prefer_socket(prefer_socket)
        .into();
    Ok(Arc::new(Arc::new(Server { opts, host, connect_timeout, tls: url.tls, tls_mode: mode })))
}

impl Connector for Arc<Server> {
    fn engine(&self) -> Engine {
        Engine::Mysql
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
            let path = set_up(&mut connection, "SELECT @@socket", &limits)?.concat().concat();
            connection = self.open_local(&path, &check).unwrap_or(connection);
        }
        let settings = format!(
            "SET NAMES utf8mb4, time_zone = '+00:00', autocommit = 1, completion_type = 0, \
             net_write_timeout = {A_YEAR}"
        );
        set_up(&mut connection, &settings, &limits)?;
        match set_up(&mut connection, &killer.mark_sql(), &limits) {
            // A cluster may have no user locks. Its statements are then stopped by closing the
            // connection.
            Err(error) if error.kind() == ErrorKind::Sql => {}
            other => drop(other?),
        }
        connection.pooled = Some(Pooled { killer, connect_time: since.elapsed() });
        connection.settings.own_packet_limit = self.opts.get_max_allowed_packet();
        Ok(Box::new(MysqlSession::new(connection)))
    }
}

/// Runs a statement on a new connection, which is closed if a limit is reached.
fn set_up(
    connection: &mut MysqlConnection<Wire>,
    sql: &str,
    limits: &WaitLimits,
) -> Result<Vec<Vec<String>>> {
    connection.watch(Trigger::Limits(limits.clone()), None, limits)?;
    let rows = connection.with_backend(|wire, _| wire.texts(sql));
    connection.take_intervention();
    rows
}

impl Server {
    /// Adds `connect_timeout`, counted from now, to a check.
    fn in_time<'a>(&'a self, check: Check<'a>) -> impl Fn() -> Result<()> + 'a {
        let start = Instant::now();
        move || match start.elapsed() < self.connect_timeout {
            true => check(),
            false => Err(unreachable(io::ErrorKind::TimedOut.into())),
        }
    }

    fn dial(&self, address: &SockAddr, check: Check<'_>) -> Result<Channel> {
        let socket = BlockingSocket::connect(address, tcp_options(&self.opts), check)?;
        Ok(Channel::new(Some(socket.socket.clone()), Box::new(socket)))
    }

    /// Connects through a Unix socket, or on Windows through a named pipe.
    fn open_local(&self, path: &str, check: Check<'_>) -> Result<MysqlConnection<Wire>> {
        let check = &self.in_time(check);
        let channel = if cfg!(windows) {
            let pipe = File::options().read(true).write(true).open(format!(r"\\.\pipe\{path}"));
            Channel::new(None, Box::new(pipe.map_err(unreachable)?))
        } else {
            self.dial(&SockAddr::unix(path).map_err(bad_url)?, check)?
        };
        self.log_in(channel, Transport::Local, check)
    }

    /// Logs in at the first of the host's addresses that can be reached.
    fn open_tcp(&self, check: Check<'_>) -> Result<MysqlConnection<Wire>> {
        // The files are read for each connection, since certificates get replaced.
        let encryption = match self.tls_mode {
            TlsMode::Require | TlsMode::Prefer => {
                Encryption::new(&self.opts, &self.host, &self.tls)?
            }
            TlsMode::Off => None,
        };
        let mut failure = bad_url("its host has no address");
        for address in resolve(&self.host, self.opts.get_tcp_port(), &self.in_time(check))? {
            let check = &self.in_time(check);
            let channel = match self.dial(&address, check) {
                Ok(channel) => channel,
                Err(error) => {
                    failure = error;
                    continue;
                }
            };
            let Some(encryption) = &encryption else {
                return self.log_in(channel, Transport::Plain, check);
            };
            return match self.log_in(channel, Transport::Tls(encryption), check) {
                Err(error)
                    if self.tls_mode == TlsMode::Prefer && error.kind() == ErrorKind::Connect =>
                {
                    self.log_in(self.dial(&address, check)?, Transport::Plain, check)
                }
                other => other,
            };
        }
        Err(failure)
    }

    fn log_in(
        &self,
        channel: Channel,
        transport: Transport<'_>,
        check: Check<'_>,
    ) -> Result<MysqlConnection<Wire>> {
        let opts = &self.opts;
        let mut packets = Packets::new(channel, opts.get_max_allowed_packet());
        let login = Login { packets: &mut packets, opts, transport, check };
        // `mysql_common` panics at a public key that it cannot read, and at too long a password.
        let greeting = catch_unwind(AssertUnwindSafe(|| login.run())).unwrap_or_else(|_| {
            let why =
                "the login failed; check the password, the user's plugin and the server's key";
            Err(Error::new(ErrorKind::Connect, why))
        });
        let greeting = greeting.map_err(while_connecting)?;
        let wire = Wire::new(packets, greeting.caches_columns, opts.get_stmt_cache_size());
        Ok(MysqlConnection::new(wire, greeting.version))
    }
}

fn tcp_options(opts: &Opts) -> TcpOptions {
    let millis = |count: u32| Duration::from_millis(count.into());
    #[allow(unused_mut, reason = "only some systems have the other settings")]
    let mut tcp = TcpOptions {
        keepalive: Some(opts.get_tcp_keepalive_time_ms().map_or(KEEPALIVE, millis)),
        keepalive_interval: None,
        keepalive_retries: None,
        user_timeout: None,
    };
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    {
        let seconds = opts.get_tcp_keepalive_probe_interval_secs();
        tcp.keepalive_interval = seconds.map(|count| Duration::from_secs(count.into()));
        tcp.keepalive_retries = opts.get_tcp_keepalive_probe_count();
    }
    #[cfg(target_os = "linux")]
    {
        tcp.user_timeout = opts.get_tcp_user_timeout_ms().map(millis);
    }
    tcp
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
        connection.in_read_transaction &= connection.backend.may_be_in_transaction();
        match (connection.is_broken, connection.backend.may_be_in_transaction()) {
            (true, _) => TransactionStatus::Unusable,
            (false, true) => TransactionStatus::InTransaction,
            (false, false) => TransactionStatus::Idle,
        }
    }

    fn is_alive(&mut self) -> bool {
        self.connection.backend.packets.channel.is_quiet()
    }

    fn begin(&mut self, mode: TransactionMode, limits: &WaitLimits) -> Result<()> {
        self.connection.with_watched_backend(limits, |wire, _| begin(wire, mode))?;
        self.connection.in_read_transaction = mode.read_only;
        Ok(())
    }
}
