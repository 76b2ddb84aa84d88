//! What a PostgreSQL connection string means, together with the environment.

mod endpoints;
mod environment;
mod keywords;
mod password_file;

use std::path::PathBuf;
use std::time::Duration;

pub(super) use endpoints::Endpoint;
use postgres_protocol::escape::escape_identifier;
use tokio_postgres::Config;
use tokio_postgres::config::{ChannelBinding, SslMode, SslNegotiation};

use crate::driver::net::{CONNECT_TIMEOUT, KEEPALIVE};
use crate::driver::socket::TcpOptions;
use crate::driver::tls::{Encryption, TLS_NAMES, Tls, TlsSettings, Verification};
use crate::driver::url::{
    ConnectionString, Names, POOL_NAMES, Parameters, ServerUrl, Syntax, bad_url,
};
use crate::error::Result;
use crate::session::options::PoolOptions;

const NAMES: &[Names] = &[
    Names {
        used: &[
            "host",
            "hostaddr",
            "port",
            "dbname database",
            "user username",
            "password",
            "passfile",
            "service",
            "options",
            "application_name",
            "fallback_application_name",
            "client_encoding encoding charSet",
            "connect_timeout loginTimeout",
            "keepalives tcpKeepAlive",
            "keepalives_idle",
            "keepalives_interval",
            "keepalives_count keepalives_retries",
            "tcp_user_timeout",
            "target_session_attrs targetServerType",
            "load_balance_hosts",
            "channel_binding",
            "require_auth",
            "requirepeer",
            "gssencmode",
            "sslnegotiation",
            "sslcertmode",
            "sslcrldir",
            "min_protocol_version",
            "replication",
            "schema",
            "currentSchema search_path schema_search_path",
            "pgbouncer",
        ],
        ignored: "krbsrvname gsslib gssdelegation max_protocol_version prepareThreshold \
                  prepare_threshold prepared_statement_cache_size reWriteBatchedInserts \
                  defaultRowFetchSize stringtype binaryTransfer assumeMinServerVersion \
                  uselibpqcompat supa",
        unsupported: "oauth_issuer oauth_client_id oauth_client_secret oauth_scope \
                      scram_client_key scram_server_key",
    },
    TLS_NAMES,
    POOL_NAMES,
];

/// The parameters of libpq that rowstream takes only with these values.
const RESTRICTED: [(&str, &str); 5] = [
    ("client_encoding", "UTF8 unicode auto"),
    ("gssencmode", "disable prefer allow"),
    ("sslcertmode", "allow disable"),
    ("min_protocol_version", "3.0"),
    ("replication", "false off no 0"),
];

/// The kind of server that `target_session_attrs` asks for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
}

const ROLES: &[(&str, &[Role])] = &[
    ("any", &[Role::Any]),
    ("read-write", &[Role::ReadWrite]),
    ("read-only", &[Role::ReadOnly]),
    ("primary master", &[Role::Primary]),
    ("standby secondary slave", &[Role::Standby]),
    ("prefer-standby preferSecondary preferSlave", &[Role::Standby, Role::Any]),
    ("prefer-primary", &[Role::Primary, Role::Any]),
];

/// The methods of `require_auth`, with the numbers by which a server asks for them.
const AUTH_METHODS: [(&str, i32); 7] = [
    ("none", 0),
    ("password", 3),
    ("md5", 5),
    ("gss", 7),
    ("sspi", 9),
    ("scram-sha-256", 10),
    ("oauth", -1),
];

/// It does not implement `Debug`, because it holds the password.
pub(super) struct Settings {
    pub(super) endpoints: Vec<Endpoint>,
    /// The login to use. A second one is tried if the server refuses the first.
    pub(super) logins: Vec<Login>,
    /// Each role is looked for among all endpoints before the next is.
    pub(super) roles: &'static [Role],
    pub(super) connect_timeout: Duration,
    pub(super) tcp: TcpOptions,
    pub(super) tls: Tls,
    /// The numbers of the methods that the server may ask for, if they are limited.
    pub(super) auth_methods: Option<Vec<i32>>,
    pub(super) search_path: Option<String>,
    /// Whether the connection string says that it leads to a pooler.
    pub(super) names_a_pooler: bool,
    pub(super) pool: PoolOptions,
}

pub(super) struct Login {
    config: Config,
    password_file: Option<PathBuf>,
}

impl Login {
    fn new(parameters: &Parameters, password_file: Option<PathBuf>) -> Result<Self> {
        let mut config = Config::new();
        // This makes the driver go straight to its TLS step, where `NoExtraTls` takes over.
        config.ssl_mode(SslMode::Require).ssl_negotiation(SslNegotiation::Direct);
        config.channel_binding(channel_binding(parameters)?);
        if let Some(user) =
            parameters.text("user").map(Into::into).or_else(|| whoami::username().ok())
        {
            config.user(user);
        }
        let program = parameters.text("application_name");
        program
            .or(parameters.text("fallback_application_name"))
            .map(|it| config.application_name(it));
        parameters.text("dbname").map(|name| config.dbname(name));
        parameters.text("password").map(|password| config.password(password));
        parameters.text("options").map(|options| config.options(options));
        Ok(Self { config, password_file })
    }

    /// The driver's settings for one endpoint, and the reason if the password file went unread.
    /// That file is read for each connection, since passwords get replaced.
    pub(super) fn config_for(&self, endpoint: &Endpoint) -> (Config, Option<String>) {
        let mut config = self.config.clone();
        let (Some(path), None) = (&self.password_file, config.get_password()) else {
            return (config, None);
        };
        let (user, port) = (self.config.get_user().unwrap_or_default(), endpoint.port.to_string());
        let database = self.config.get_dbname().unwrap_or(user);
        match password_file::find(path, [endpoint.name_in_password_file(), &port, database, user]) {
            Ok(password) => {
                password.map(|password| config.password(password));
                (config, None)
            }
            Err(reason) => (config, Some(reason)),
        }
    }
}

fn channel_binding(parameters: &Parameters) -> Result<ChannelBinding> {
    use ChannelBinding::{Disable, Prefer, Require};
    let choices = [("disable", Disable), ("prefer", Prefer), ("require", Require)];
    Ok(parameters.choice("channel_binding", &choices)?.unwrap_or(Prefer))
}

/// The parameters of the connection string itself.
fn parse(string: ConnectionString<'_>) -> Result<Parameters> {
    let rest = match string.syntax {
        Syntax::Keywords => return keywords::parse(string.rest, NAMES),
        // JDBC's short forms are `jdbc:postgresql:database` and `jdbc:postgresql:/`.
        Syntax::Jdbc if !string.rest.starts_with("//") => {
            &format!("//localhost/{}", string.rest.trim_start_matches('/'))
        }
        _ => string.rest,
    };
    endpoints::with_location(ServerUrl::parse(rest, string.syntax, NAMES)?)
}

impl Settings {
    pub(super) fn new(string: ConnectionString<'_>) -> Result<Self> {
        let mut parameters = parse(string)?;
        // Such a URL has a meaning of its own, which the environment must not change.
        let names_its_server = matches!(string.syntax, Syntax::Url | Syntax::Jdbc)
            && parameters.text("host").or(parameters.text("hostaddr")).is_some()
            && parameters.get("service").is_none();
        let (gaps, mut logins) =
            (environment::parameters(&parameters, NAMES, names_its_server)?, Vec::new());
        let (of_login, others): (Vec<_>, Vec<_>) =
            gaps.into_iter().partition(|gap| ["user", "dbname", "password"].contains(&gap.name));
        others.into_iter().for_each(|gap| parameters.fill_gap(gap));
        let names_another =
            of_login.iter().any(|gap| gap.name != "password" && parameters.get(gap.name).is_none());
        if names_its_server && names_another {
            logins.push(Login::new(&parameters, None)?);
        }
        of_login.into_iter().for_each(|gap| parameters.fill_gap(gap));
        logins.push(Login::new(&parameters, parameters.text("passfile").map(Into::into))?);

        for (name, values) in RESTRICTED {
            parameters.choice(name, &[(values, ())])?;
        }
        let endpoints = endpoints::all(&parameters)?;
        if let Some(peer) =
            parameters.get("requirepeer").filter(|_| endpoints.iter().any(Endpoint::is_unix))
        {
            return Err(bad_url(format!("rowstream does not support {}", peer.written)));
        }
        let schema = parameters.text("schema").map(escape_identifier);
        Ok(Self {
            endpoints,
            logins,
            roles: parameters.choice("target_session_attrs", ROLES)?.unwrap_or(&[Role::Any]),
            connect_timeout: (parameters.duration("connect_timeout", Duration::from_secs)?)
                .unwrap_or(CONNECT_TIMEOUT),
            tcp: tcp_options(&parameters)?,
            tls: Tls::new(tls_settings(&parameters)?),
            auth_methods: auth_methods(&parameters)?,
            search_path: schema.or(parameters.text("currentSchema").map(Into::into)),
            names_a_pooler: parameters.flag("pgbouncer")?.unwrap_or(false),
            pool: parameters.pool_options()?,
        })
    }
}

fn tcp_options(parameters: &Parameters) -> Result<TcpOptions> {
    let seconds = |name| parameters.duration(name, Duration::from_secs);
    let number = parameters.number::<u64>("keepalives").map(|count| count.map(|count| count != 0));
    let keeps_alive = number.or_else(|_| parameters.flag("keepalives"))?.unwrap_or(true);
    Ok(TcpOptions {
        keepalive: keeps_alive.then_some(seconds("keepalives_idle")?.unwrap_or(KEEPALIVE)),
        keepalive_interval: seconds("keepalives_interval")?,
        keepalive_retries: parameters.number("keepalives_count")?.filter(|count| *count > 0),
        user_timeout: parameters.duration("tcp_user_timeout", Duration::from_millis)?,
    })
}

fn tls_settings(parameters: &Parameters) -> Result<TlsSettings> {
    let mut tls = TlsSettings::new(parameters)?;
    if parameters.text("sslcertmode") == Some("disable") {
        tls.identity = None;
    }
    if let Some(folder) =
        parameters.get("sslcrldir").filter(|_| tls.verification != Verification::None)
    {
        return Err(bad_url(format!("rowstream does not support {}; use sslcrl", folder.written)));
    }
    if channel_binding(parameters)? == ChannelBinding::Require {
        if tls.encryption != Encryption::Never {
            tls.encryption = Encryption::Required;
        }
        if tls.verification == Verification::None {
            tls.verification = Verification::Key;
        }
    }
    if parameters.choice("sslnegotiation", &[("postgres", false), ("direct", true)])? == Some(true)
    {
        if tls.encryption != Encryption::Required {
            return Err(bad_url("sslnegotiation=direct needs an sslmode that demands TLS"));
        }
        tls.alpn = Some(b"postgresql");
    }
    Ok(tls)
}

/// Reads `require_auth`, which lists either the methods to allow or, with `!`, those to refuse.
fn auth_methods(parameters: &Parameters) -> Result<Option<Vec<i32>>> {
    let Some(list) = parameters.get("require_auth").filter(|list| !list.value.is_empty()) else {
        return Ok(None);
    };
    let (is_negated, mut listed) = (list.value.starts_with('!'), Vec::new());
    for item in list.value.split(',') {
        let name = if is_negated { item.strip_prefix('!') } else { Some(item) };
        let method = AUTH_METHODS.iter().find(|(known, _)| name == Some(known));
        let what = "a list of password, md5, scram-sha-256 and none, with ! before each or none";
        listed.push(method.ok_or_else(|| list.must_be(what))?.1);
    }
    let numbers = AUTH_METHODS.iter().map(|(_, number)| *number);
    Ok(Some(numbers.filter(|number| listed.contains(number) != is_negated).collect()))
}
