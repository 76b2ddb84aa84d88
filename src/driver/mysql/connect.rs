//! Parses `mysql://` URLs, and opens connections.

use std::net::{IpAddr, Ipv4Addr};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use mysql::consts::CapabilityFlags;
use mysql::{Conn, DriverError, Opts, OptsBuilder};

use super::connection::ConnectionOwner;
use super::error::while_connecting;
use super::handle::{BoxHandle, Pointer};
use super::kill::QueryKiller;
use super::session::MysqlSession;
use super::settings::A_YEAR;
use super::socket;
use crate::driver::net::{CONNECT_TIMEOUT, KEEPALIVE, lost};
use crate::driver::url::{ServerUrl, TlsMode};
use crate::driver::{bad_url, percent_decoded};
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::WaitLimits;
use crate::session::{Connector, PooledSession};
use crate::sql::Engine;

/// How often a thread that waits for a connection looks at its timeout and token.
const TICK: Duration = Duration::from_millis(4);

#[derive(Clone)]
struct MysqlConnector {
    opts: Arc<Opts>,
    may_skip_tls: bool,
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
    // By default the driver would swap a loopback address for the server's Unix socket.
    let prefer_socket = url.take("prefer_socket").is_some_and(|value| value == "true");
    let given = Opts::from_url(&url.for_driver("mysql")).map_err(bad_url)?;

    let timeout = seconds.map(Duration::from_secs).or(given.get_tcp_connect_timeout());
    let timeout = timeout.filter(|timeout| !timeout.is_zero()).unwrap_or(CONNECT_TIMEOUT);
    // The driver's own TLS parameters, such as a client certificate, are a demand for TLS too.
    let mode = if given.get_ssl_opts().is_some() { TlsMode::Require } else { url.tls.mode() };
    let socket = socket.as_deref().or(given.get_socket());
    let tls = match mode {
        TlsMode::Require if socket.is_some() => {
            return Err(bad_url("it demands TLS, which a Unix socket does not have"));
        }
        TlsMode::Require if !cfg!(feature = "tls") => {
            return Err(bad_url("it demands TLS, which needs rowstream's `tls` feature"));
        }
        TlsMode::Require | TlsMode::Prefer if cfg!(feature = "tls") => {
            Some(tls_options(&given, &url)?)
        }
        _ => None,
    };
    let opts = OptsBuilder::from_opts(given.clone())
        .user(url.user.as_deref().or(given.get_user()))
        .pass(url.password.as_deref().or(given.get_pass()))
        .socket(socket)
        .prefer_socket(prefer_socket)
        .ssl_opts(tls)
        .tcp_connect_timeout(Some(timeout))
        // The read timeout bounds the handshake. It is set only on Unix, where it can be lifted
        // afterwards.
        .read_timeout(cfg!(unix).then_some(timeout))
        .tcp_keepalive_time_ms(
            given.get_tcp_keepalive_time_ms().or(Some(KEEPALIVE.as_millis() as u32)),
        )
        // With no cache, the driver would never close a statement.
        .stmt_cache_size(given.get_stmt_cache_size().max(1))
        // With this flag an UPDATE counts the rows that it matched, as on the other databases.
        .additional_capabilities(CapabilityFlags::CLIENT_FOUND_ROWS);
    let may_skip_tls = mode == TlsMode::Prefer;
    Ok(Arc::new(MysqlConnector { opts: Arc::new(opts.into()), may_skip_tls }))
}

fn tls_options(given: &Opts, url: &ServerUrl) -> Result<mysql::SslOpts> {
    choose_cryptography();
    let options = given.get_ssl_opts().cloned().unwrap_or_default();
    let Some(roots) = &url.tls.roots else { return Ok(options) };
    std::fs::read(roots).map_err(|why| bad_url(format!("cannot read {roots:?}: {why}")))?;
    Ok(options.with_root_cert_path(Some(roots.clone())))
}

/// Installs a default cryptography provider, unless the program has chosen one. The driver asks
/// rustls for its default, which panics if two are built in and neither was chosen.
#[cfg(feature = "tls")]
#[allow(deprecated, reason = "the `tls` feature builds no other provider")]
fn choose_cryptography() {
    let _ = rustls::crypto::ring::default_provider().install_default();
}

#[cfg(not(feature = "tls"))]
fn choose_cryptography() {}

/// The driver panics on some logins, such as one by `parsec` without a password.
fn log_in(opts: Opts) -> Result<Conn> {
    catch_unwind(AssertUnwindSafe(|| try_addresses(opts))).unwrap_or_else(|_| {
        let why = "the driver failed at this login; check the password and the user's plugin";
        Err(Error::new(ErrorKind::Connect, why))
    })
}

fn try_addresses(opts: Opts) -> Result<Conn> {
    let is_name =
        opts.get_socket().is_none() && opts.get_ip_or_hostname().parse::<IpAddr>().is_err();
    match Conn::new(opts.clone()) {
        // The driver tries only a name's first address, unless it is given one to bind to.
        Err(first @ mysql::Error::DriverError(DriverError::CouldNotConnect(_))) if is_name => {
            let ipv4 = OptsBuilder::from_opts(opts).bind_address(Some((Ipv4Addr::UNSPECIFIED, 0)));
            Conn::new(ipv4).map_err(|second| match second {
                mysql::Error::DriverError(DriverError::CouldNotConnect(_)) => first,
                other => other,
            })
        }
        other => other,
    }
    .map_err(while_connecting)
}

impl MysqlConnector {
    fn open(&self) -> Result<Box<dyn PooledSession>> {
        let (since, opts) = (Instant::now(), Opts::clone(&self.opts));
        let conn = match log_in(opts.clone()) {
            Err(error) if self.may_skip_tls && error.kind() == ErrorKind::Connect => {
                log_in(OptsBuilder::from_opts(opts).ssl_opts(None).into())
            }
            other => other,
        }?;
        let socket = socket::duplicate(&conn);
        if cfg!(unix) && socket.is_none() {
            return Err(lost("its socket cannot be duplicated; too many files may be open"));
        }
        let (version, killer) = (conn.server_version(), QueryKiller::new(Arc::new(self.clone()))?);
        let mut handle: BoxHandle<'_> = Box::new(Pointer {
            target: Box::new(conn),
            warning_count: Conn::warnings,
            on_abort: |_| {},
        });
        handle.execute_internal(&format!(
            "SET NAMES utf8mb4, time_zone = '+00:00', autocommit = 1, completion_type = 0, \
             net_write_timeout = {A_YEAR}"
        ))?;
        // A cluster may have no user locks. Its statements are then stopped by closing the
        // connection.
        handle.execute_internal(&killer.mark_sql()).or_else(|error| match error.kind() {
            ErrorKind::Sql => Ok(()),
            _ => Err(error),
        })?;
        if let Some(socket) = &socket {
            socket.set_read_timeout(None)?;
        }
        let owner = ConnectionOwner::Pool { socket, killer, connect_time: since.elapsed() };
        let mut session = MysqlSession::new(handle, owner, Some(version));
        session.connection.settings.own_packet_limit = self.opts.get_max_allowed_packet();
        Ok(Box::new(session))
    }
}

impl Connector for MysqlConnector {
    fn engine(&self) -> Engine {
        Engine::Mysql
    }

    fn connect(&self, limits: &WaitLimits) -> Result<Box<dyn PooledSession>> {
        if !limits.is_limited() {
            return self.open();
        }
        // The driver cannot be interrupted while it connects, so it connects on another thread.
        let (since, connector, (sender, opened)) = (Instant::now(), self.clone(), mpsc::channel());
        let thread = thread::Builder::new().name("rowstream-connect".into());
        thread.spawn(move || drop(sender.send(connector.open())))?;
        loop {
            match opened.recv_timeout(TICK) {
                Ok(link) => return link,
                Err(RecvTimeoutError::Timeout) => limits.check(since)?,
                Err(RecvTimeoutError::Disconnected) => return Err(lost("its driver panicked")),
            }
        }
    }
}
