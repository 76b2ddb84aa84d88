//! `postgres://` URLs, logging in, and the second connection that carries a cancel.

use std::error::Error as _;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use postgres_protocol::message::frontend;
use socket2::SockAddr;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode, SslNegotiation, TargetSessionAttrs};

use super::Wire;
use super::catalog::Catalog;
use super::message::BackendKey;
use super::stream::{AsyncStream, BlockingStream, BorrowedStream, NoExtraTls, block_on};
use super::tls::Encryption;
use crate::driver::bad_url;
use crate::driver::channel::Channel;
use crate::driver::net::{CONNECT_TIMEOUT, KEEPALIVE};
use crate::driver::postgres::backend::escapes_from;
use crate::driver::postgres::scope::begin_sql;
use crate::driver::postgres::session::PgSession;
use crate::driver::socket::{BlockingSocket, Check, TcpOptions, resolve, unreachable};
use crate::driver::url::{ServerUrl, TlsMode};
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::{Options, Purpose, TransactionMode, WaitLimits};
use crate::session::{Connector, Executor, PooledSession, TransactionStatus};
use crate::sql::{Engine, Kind, Statement};

/// What all connections of one `Database` share.
pub(super) struct Server {
    config: Config,
    endpoints: Vec<Endpoint>,
    encryption: Option<Encryption>,
    demands_tls: bool,
    pub(super) catalog: Catalog,
}

enum Endpoint {
    Tcp { name: String, address: String, port: u16 },
    Unix(PathBuf),
}

/// The address that a connection reached the server at. Its cancels must go to the same one.
#[derive(Clone)]
pub(super) struct Route {
    address: SockAddr,
    /// The name to verify, if the connection uses TLS.
    tls_name: Option<String>,
}

pub(in crate::driver) fn connector(rest: &str) -> Result<Arc<dyn Connector>> {
    let url = ServerUrl::parse(rest)?;
    let mut config: Config =
        url.for_driver("postgres").parse().map_err(|error: postgres::Error| {
            bad_url(error.source().map_or(error.to_string(), ToString::to_string))
        })?;
    if let Some(user) = &url.user {
        config.user(user);
    }
    if let Some(password) = &url.password {
        config.password(password);
    }
    if config.get_keepalives_idle() == Config::new().get_keepalives_idle() {
        config.keepalives_idle(KEEPALIVE);
    }
    // This makes the driver go straight to its TLS step, where `NoExtraTls` takes over.
    config.ssl_mode(SslMode::Require).ssl_negotiation(SslNegotiation::Direct);
    Ok(Arc::new(Arc::new(Server {
        endpoints: endpoints(&url, &config)?,
        config,
        encryption: Encryption::new(&url.tls)?,
        demands_tls: url.tls.mode() == TlsMode::Require,
        catalog: Catalog::default(),
    })))
}

fn endpoints(url: &ServerUrl, config: &Config) -> Result<Vec<Endpoint>> {
    // The driver adds `?host=` and `?port=` to those before the path. In libpq they replace them.
    fn last_given<T>(all: &[T], before_path: usize) -> &[T] {
        if all.len() > before_path { &all[before_path..] } else { all }
    }
    let authority = url.location.split('/').next().unwrap_or_default();
    let before_path = if authority.is_empty() { 0 } else { authority.split(',').count() };
    let hosts = last_given(config.get_hosts(), before_path);
    let ports = last_given(config.get_ports(), before_path);
    let addresses = config.get_hostaddrs();
    let endpoint = |index: usize| {
        let port = ports.get(index).or(ports.first()).copied().unwrap_or(5432);
        let address = addresses.get(index).map(ToString::to_string);
        let name = match hosts.get(index) {
            #[cfg(unix)]
            Some(Host::Unix(directory)) => {
                return Some(Endpoint::Unix(directory.join(format!(".s.PGSQL.{port}"))));
            }
            Some(Host::Tcp(name)) if !name.is_empty() => name.clone(),
            _ => address.clone()?,
        };
        Some(Endpoint::Tcp { address: address.unwrap_or_else(|| name.clone()), name, port })
    };
    let endpoints: Vec<_> = (0..hosts.len().max(addresses.len())).filter_map(endpoint).collect();
    if endpoints.is_empty() {
        return Err(bad_url("it names no host; for a Unix socket, add ?host=DIRECTORY"));
    }
    Ok(endpoints)
}

impl Connector for Arc<Server> {
    fn engine(&self) -> Engine {
        Engine::Postgres
    }

    fn connect(&self, limits: &WaitLimits) -> Result<Box<dyn PooledSession>> {
        let (wire, took) = self.open(limits)?;
        Ok(Box::new(PgSession::new(wire, took)))
    }
}

impl PooledSession for PgSession<Wire> {
    fn status(&mut self) -> TransactionStatus {
        match self.backend.status() {
            TransactionStatus::Idle if self.has_leaked_cursor => TransactionStatus::Unusable,
            status => status,
        }
    }

    fn is_alive(&mut self) -> bool {
        self.backend.channel.is_quiet()
    }

    fn begin(&mut self, mode: TransactionMode, limits: &WaitLimits) -> Result<()> {
        let statement = Statement::internal(Engine::Postgres, Kind::Transaction, begin_sql(mode));
        let options = Options::internal(Purpose::Execute, limits.clone());
        Executor::on(self, options).run(&statement).map(drop)
    }
}

impl Server {
    /// Tries each host in turn. Also tells how long the attempt that succeeded took.
    pub(super) fn open(self: &Arc<Self>, limits: &WaitLimits) -> Result<(Wire, Duration)> {
        let since = Instant::now();
        let limit = self.config.get_connect_timeout().copied().unwrap_or(CONNECT_TIMEOUT);
        let mut failure = bad_url("its host has no address");
        for endpoint in &self.endpoints {
            let routes = self.routes(endpoint, &|| limits.check(since)).unwrap_or_else(|error| {
                failure = error;
                Vec::new()
            });
            for route in routes {
                let start = Instant::now();
                let check = || {
                    limits.check(since)?;
                    let in_time = start.elapsed() < limit;
                    in_time.then_some(()).ok_or_else(|| unreachable(io::ErrorKind::TimedOut.into()))
                };
                match self
                    .log_in(route, &check)
                    .and_then(|wire| self.check_session_attrs(wire, limit))
                {
                    Ok(wire) => return Ok((wire, start.elapsed())),
                    Err(error) if limits.check(since).is_err() => return Err(error),
                    // An earlier refusal by a server is kept, because it says more than an address
                    // where nobody listens.
                    Err(error) if error.is_transient() && failure.sqlstate().is_some() => {}
                    Err(error) => failure = error,
                }
            }
        }
        Err(failure)
    }

    fn routes(&self, endpoint: &Endpoint, check: Check<'_>) -> Result<Vec<Route>> {
        let (name, addresses) = match endpoint {
            Endpoint::Unix(_) if self.demands_tls => {
                return Err(bad_url("it demands TLS, which a Unix socket does not have"));
            }
            Endpoint::Unix(path) => (None, vec![SockAddr::unix(path).map_err(bad_url)?]),
            Endpoint::Tcp { name, address, port } => {
                (self.encryption.as_ref().map(|_| name), resolve(address, *port, check)?)
            }
        };
        let names = name.map(Some).into_iter().chain((!self.demands_tls).then_some(None));
        let routes = addresses.iter().flat_map(|address| {
            names.clone().map(|name| Route { address: address.clone(), tls_name: name.cloned() })
        });
        Ok(routes.collect())
    }

    fn dial(&self, route: &Route, check: Check<'_>) -> Result<(BlockingSocket, AsyncStream)> {
        let config = &self.config;
        let tcp = TcpOptions {
            keepalive: config.get_keepalives().then(|| config.get_keepalives_idle()),
            keepalive_interval: config.get_keepalives_interval(),
            keepalive_retries: config.get_keepalives_retries(),
            user_timeout: config.get_tcp_user_timeout().copied(),
        };
        let socket = BlockingSocket::connect(&route.address, tcp, check)?;
        let stream = match self.encryption.as_ref().zip(route.tls_name.as_ref()) {
            Some((encryption, name)) => encryption.start(socket.clone(), name, check)?,
            None => Box::new(socket.clone()),
        };
        Ok((socket, stream))
    }

    fn log_in(self: &Arc<Self>, route: Route, check: Check<'_>) -> Result<Wire> {
        let ((socket, mut stream), mut received) = (self.dial(&route, check)?, Vec::new());
        let borrowed = BorrowedStream { stream: &mut stream, received: &mut received };
        let handshake = self.config.connect_raw(borrowed, NoExtraTls);
        let (_, connection) = block_on(handshake, check)?.map_err(refusal)?;
        let escapes = escapes_from(connection.parameter("standard_conforming_strings"));
        drop(connection);
        let canceller = Canceller { route, key: BackendKey::among(&received).unwrap_or_default() };
        let channel = Channel::new(Some(socket.socket), Box::new(BlockingStream(stream)));
        Ok(Wire::new(channel, self.clone(), canceller, escapes))
    }

    /// Checks `target_session_attrs`.
    fn check_session_attrs(&self, mut wire: Wire, limit: Duration) -> Result<Wire> {
        let (wanted, complaint) = match self.config.get_target_session_attrs() {
            TargetSessionAttrs::ReadWrite => ("off", "the server is read-only"),
            TargetSessionAttrs::ReadOnly => ("on", "the server is not read-only"),
            _ => return Ok(wire),
        };
        wire.limits = WaitLimits::up_to(limit);
        if wire.texts("SHOW transaction_read_only")? == [[wanted]] {
            return Ok(wire);
        }
        Err(unreachable(io::Error::other(format!("{complaint}, against target_session_attrs"))))
    }
}

/// Converts an error from logging in. It is transient if the server is starting, stopping or full.
fn refusal(error: postgres::Error) -> Error {
    match error.as_db_error() {
        Some(report)
            if !["53", "57"].iter().any(|class| report.code().code().starts_with(class)) =>
        {
            let refusal = Error::new(ErrorKind::Connect, report.message());
            refusal.with_codes(Some(report.code().code()), None).caused_by(error)
        }
        _ => error.into(),
    }
}

#[derive(Clone)]
pub(super) struct Canceller {
    route: Route,
    pub(super) key: BackendKey,
}

impl Canceller {
    /// Opens the connection for one cancel. If this fails, nothing was sent.
    pub(super) fn dial(&self, server: &Server, check: Check<'_>) -> Result<AsyncStream> {
        server.dial(&self.route, check).map(|(_, stream)| stream)
    }

    /// Sends the cancel, and returns once the server has acted on it.
    pub(super) fn cancel(&self, mut stream: AsyncStream, check: Check<'_>) -> Result<()> {
        let mut request = bytes::BytesMut::new();
        frontend::cancel_request(self.key.process, self.key.secret, &mut request);
        block_on(stream.write_all(&request), check)?.map_err(unreachable)?;
        block_on(stream.flush(), check)?.map_err(unreachable)?;
        // The server closes this socket once it has signalled the backend. Returning earlier
        // would let the signal hit the connection's next query.
        block_on(stream.read_u8(), check).map(drop)
    }
}
