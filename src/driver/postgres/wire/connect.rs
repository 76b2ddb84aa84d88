//! Finds a server among the hosts of a connection string, and sets up its sessions.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use postgres_protocol::escape::escape_literal;
use socket2::SockAddr;

use super::Wire;
use super::catalog::Catalog;
use super::login::Route;
use crate::driver::Target;
use crate::driver::postgres::scope::begin_sql;
use crate::driver::postgres::session::PgSession;
use crate::driver::postgres::settings::{Endpoint, Login, Role, Settings};
use crate::driver::socket::{Check, resolve, unreachable, within};
use crate::driver::url::{ConnectionString, bad_url};
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::{Options, Purpose, TransactionMode, WaitLimits};
use crate::session::{Connector, Executor, PooledSession, TransactionStatus, Written};
use crate::sql::{Engine, Kind, Statement};

/// What all connections of one `Database` share.
pub(super) struct Server {
    pub(super) settings: Settings,
    /// Which of the logins has worked. All later connections use that one.
    login: OnceLock<usize>,
    pub(super) catalog: Catalog,
}

pub(in crate::driver) fn connector(string: ConnectionString<'_>) -> Result<Target> {
    let settings = Settings::new(string)?;
    let pool = settings.pool;
    let server = Server { settings, login: OnceLock::new(), catalog: Catalog::default() };
    Ok((Arc::new(Arc::new(server)), pool))
}

impl Connector for Arc<Server> {
    fn engine(&self) -> Engine {
        Engine::Postgres
    }

    fn address(&self) -> String {
        let endpoints = self.settings.endpoints.iter();
        let mut all = Vec::from_iter(endpoints.map(|at| format!("{}:{}", at.host, at.port)));
        all.sort();
        all.join(",")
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

    fn pipeline(&mut self, writes: &[Statement<'_>]) -> Option<Result<Vec<Written>>> {
        self.backend.pipeline(writes)
    }

    fn reset(&mut self, limits: &WaitLimits) -> bool {
        let wire = &mut self.backend;
        wire.limits.clone_from(limits);
        wire.prepared.clear();
        wire.texts("DISCARD ALL").is_ok() && wire.set_search_path().is_ok()
    }
}

impl Server {
    /// Opens a connection, and also tells how long the attempt that succeeded took.
    pub(super) fn open(self: &Arc<Self>, limits: &WaitLimits) -> Result<(Wire, Duration)> {
        let (since, logins) = (Instant::now(), &self.settings.logins);
        let check = || limits.check(since);
        let mut index = self.login.get().copied().unwrap_or(0);
        let mut opened = self.find_server(&logins[index], &check);
        let is_refused = opened.as_ref().is_err_and(|error| error.kind() == ErrorKind::Connect);
        if is_refused && self.login.get().is_none() && logins.len() > 1 {
            (index, opened) = (1, self.find_server(&logins[1], &check));
        }
        opened.inspect(|_| {
            let _ = self.login.set(index);
        })
    }

    /// Tries each address of each host in turn.
    fn find_server(self: &Arc<Self>, login: &Login, check: Check<'_>) -> Result<(Wire, Duration)> {
        let Settings { roles, endpoints, connect_timeout, .. } = &self.settings;
        let mut failure = bad_url("its host has no address");
        for (role, endpoint) in
            roles.iter().flat_map(|role| endpoints.iter().map(move |it| (*role, it)))
        {
            let addresses = self.addresses(endpoint, &within(*connect_timeout, check));
            let addresses = addresses
                .map_or_else(|error| vec![Err(error)], |all| all.into_iter().map(Ok).collect());
            for address in addresses {
                let (start, in_time) = (Instant::now(), within(*connect_timeout, check));
                let wire =
                    address.and_then(|address| self.log_in(login, endpoint, &address, &in_time));
                match wire.and_then(|wire| wire.set_up(role)) {
                    Ok(wire) => return Ok((wire, start.elapsed())),
                    Err(error) if check().is_err() => return Err(error),
                    // An earlier refusal by a server is kept, because it says more than an address
                    // where nobody listens.
                    Err(error) if error.is_transient() && failure.sqlstate().is_some() => {}
                    Err(error) => failure = error,
                }
            }
        }
        Err(failure)
    }

    fn addresses(&self, endpoint: &Endpoint, check: Check<'_>) -> Result<Vec<SockAddr>> {
        if endpoint.is_unix() {
            self.settings.tls.allow_unix_socket()?;
            return Ok(vec![SockAddr::unix(endpoint.socket_path()).map_err(bad_url)?]);
        }
        match endpoint.address {
            Some(address) => Ok(vec![SocketAddr::new(address, endpoint.port).into()]),
            None => resolve(&endpoint.host, endpoint.port, check),
        }
    }

    fn log_in(
        self: &Arc<Self>,
        login: &Login,
        endpoint: &Endpoint,
        address: &SockAddr,
        check: Check<'_>,
    ) -> Result<Wire> {
        let (config, unread_passwords) = login.config_for(endpoint);
        let attempt = |handshake: Option<&_>| {
            let route = Route { address: address.clone(), handshake: handshake.cloned() };
            route.log_in(&self.settings, &config, check)
        };
        let logged_in = match endpoint.is_unix() {
            true => attempt(None),
            false => self.settings.tls.connect(&endpoint.host, address, check, attempt),
        };
        match (logged_in, unread_passwords) {
            (Ok((channel, canceller, escapes)), _) => {
                Ok(Wire::new(channel, self.clone(), canceller, escapes))
            }
            (Err(error), Some(reason)) if error.kind() == ErrorKind::Connect => {
                Err(error.context(reason))
            }
            (Err(error), _) => Err(error),
        }
    }
}

impl Wire {
    fn set_up(mut self, role: Role) -> Result<Self> {
        self.limits = WaitLimits::up_to(self.server.settings.connect_timeout);
        self.check_role(role)?;
        self.set_search_path().map(|()| self)
    }

    fn check_role(&mut self, role: Role) -> Result<()> {
        const IS_READ_ONLY: &str = "SHOW transaction_read_only";
        const IS_STANDBY: &str = "SELECT pg_catalog.pg_is_in_recovery()";
        let (question, wanted, fault) = match role {
            Role::Any => return Ok(()),
            Role::ReadWrite => (IS_READ_ONLY, "off", "read-only"),
            Role::ReadOnly => (IS_READ_ONLY, "on", "not read-only"),
            Role::Primary => (IS_STANDBY, "f", "a standby"),
            Role::Standby => (IS_STANDBY, "t", "not a standby"),
        };
        if self.texts(question)? == [[wanted]] {
            return Ok(());
        }
        let why = format!("the server is {fault}, against target_session_attrs");
        Err(unreachable(io::Error::other(why)))
    }

    /// Behind a pooler a setting would reach other clients, and would not last for this one.
    fn set_search_path(&mut self) -> Result<()> {
        let Some(path) = self.server.settings.search_path.as_deref().map(escape_literal) else {
            return Ok(());
        };
        if self.is_direct()? {
            let sql = format!("SELECT pg_catalog.set_config('search_path', {path}, false)");
            return self.texts(&sql).map(drop);
        }
        let is_set = format!(
            "SELECT {path}::text IN (pg_catalog.current_setting('search_path'), current_schema, \
             '\"' || pg_catalog.replace(current_schema, '\"', '\"\"') || '\"')"
        );
        if self.texts(&is_set)? == [["t"]] {
            return Ok(());
        }
        let why = "the URL's schema cannot be set behind a pooler; make it the user's own with \
                   ALTER ROLE … SET search_path, or connect to the server itself";
        Err(Error::new(ErrorKind::Connect, why))
    }
}
