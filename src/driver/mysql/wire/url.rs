//! What a MySQL URL means. The `mysql` crate reads the location, and the parameters that are its own.

use std::time::Duration;

use mysql::{Opts, OptsBuilder};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::driver::net::{CONNECT_TIMEOUT, KEEPALIVE};
use crate::driver::socket::TcpOptions;
use crate::driver::tls::{
    Encryption, TLS_NAMES, Tls, TlsSettings, Verification, install_default_provider,
};
use crate::driver::url::{
    ConnectionString, Names, POOL_NAMES, Parameters, ServerUrl, bad_url, percent_decoded,
};
use crate::error::Result;
use crate::session::options::PoolOptions;

/// The parameters that are passed on to the `mysql` crate, under their usual names.
const OF_THE_CRATE: Names = Names {
    used: &[
        "host",
        "port",
        "socket unix_socket socketPath localSocket",
        "user username",
        "password",
        "db_name database",
        "compress useCompression",
        "max_allowed_packet",
        "stmt_cache_size",
        "server_key_path server-public-key-path serverRSAPublicKeyFile",
        "enable_cleartext_plugin",
        "secure_auth",
        "tcp_connect_timeout_ms",
        "tcp_keepalive_time_ms",
        "tcp_keepalive_probe_interval_secs",
        "tcp_keepalive_probe_count",
        "tcp_user_timeout_ms",
    ],
    ignored: "pool_min pool_max reset_connection check_health",
    unsupported: "",
};

const NAMES: &[Names] = &[
    OF_THE_CRATE,
    Names {
        used: &[
            "charset encoding characterEncoding default-character-set",
            "connect_timeout",
            "prefer_socket",
            "allowPublicKeyRetrieval get-server-public-key",
            "root_cert_path",
            "cert_chain_path",
            "priv_key_path",
            "cipher_suites",
            "danger_skip_domain_validation",
            "danger_accept_invalid_certs",
        ],
        ignored: "useUnicode use_unicode binary_prefix serverTimezone connectionTimeZone \
                  useLegacyDatetimeCode useJDBCCompliantTimezoneShift zeroDateTimeBehavior \
                  tinyInt1isBit autoReconnect allowMultiQueries rewriteBatchedStatements \
                  useServerPrepStmts cachePrepStmts prepStmtCacheSize prepStmtCacheSqlLimit \
                  useCursorFetch defaultFetchSize tcpKeepAlive permitMysqlScheme \
                  read_timeout write_timeout",
        unsupported: "sessionVariables init_command collation createDatabaseIfNotExist",
    },
    TLS_NAMES,
    POOL_NAMES,
];

/// It does not implement `Debug`, because it holds the password.
pub(super) struct UrlSettings {
    pub(super) opts: Opts,
    pub(super) host: String,
    pub(super) connect_timeout: Duration,
    pub(super) tls: Tls,
    /// Whether a login in plain text may ask the server for its public key.
    pub(super) may_fetch_key: bool,
    pub(super) pool: PoolOptions,
}

impl UrlSettings {
    pub(super) fn new(string: ConnectionString<'_>) -> Result<Self> {
        let ServerUrl { hosts, database, mut parameters } =
            ServerUrl::parse(string.rest, string.syntax, NAMES)?;
        let socket = Some(percent_decoded(hosts)?).filter(|host| host.starts_with('/'));
        let host = if hosts.is_empty() || socket.is_some() { "localhost" } else { hosts };
        if let Some(path) = socket {
            parameters.add("socket", path)?;
        }
        let is_utf8 = |name: &str| name.to_lowercase().replace('-', "").starts_with("utf8");
        if let Some(charset) = parameters.get("charset").filter(|it| !is_utf8(&it.value)) {
            return Err(charset.must_be("utf8mb4; the server converts from each column's own"));
        }
        let url = format!("mysql://{host}/{database}?{}", query_for_the_crate(&parameters));
        let given = Opts::from_url(&url).map_err(bad_url)?;
        // The `mysql` crate's default would swap a loopback address for the server's Unix socket.
        let prefer_socket = parameters.text("prefer_socket") == Some("true");

        // JDBC and Node.js spell it so, and count in milliseconds.
        let in_millis =
            parameters.get("connect_timeout").is_some_and(|it| it.written == "connectTimeout");
        let unit = if in_millis { Duration::from_millis } else { Duration::from_secs };
        let timeout = parameters.duration("connect_timeout", unit)?;
        let timeout = timeout.or(given.get_tcp_connect_timeout()).filter(|it| !it.is_zero());
        let tls = Tls::new(tls_settings(&mut parameters)?);
        if given.get_socket().is_some() {
            tls.allow_unix_socket()?;
        }
        Ok(Self {
            host: given.get_ip_or_hostname().trim_matches(['[', ']']).to_owned(),
            opts: OptsBuilder::from_opts(given).prefer_socket(prefer_socket).into(),
            connect_timeout: timeout.unwrap_or(CONNECT_TIMEOUT),
            tls,
            may_fetch_key: parameters.flag("allowPublicKeyRetrieval")?.unwrap_or(true),
            pool: parameters.pool_options()?,
        })
    }

    pub(super) fn tcp_options(&self) -> TcpOptions {
        let (opts, millis) = (&self.opts, |count: u32| Duration::from_millis(count.into()));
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
}

fn query_for_the_crate(parameters: &Parameters) -> String {
    let names = OF_THE_CRATE.used.iter().filter_map(|entry| entry.split(' ').next());
    let pairs: Vec<_> = names
        .filter_map(|name| parameters.get(name))
        .filter(|it| (it.name, &*it.value) != ("compress", "false"))
        .map(|it| format!("{}={}", it.name, utf8_percent_encode(&it.value, NON_ALPHANUMERIC)))
        .collect();
    pairs.join("&")
}

fn tls_settings(parameters: &mut Parameters) -> Result<TlsSettings> {
    const FILES: [(&str, &str); 3] = [
        ("root_cert_path", "sslrootcert"),
        ("cert_chain_path", "sslcert"),
        ("priv_key_path", "sslkey"),
    ];
    let (accepts_any, skips_name) = (
        parameters.flag("danger_accept_invalid_certs")?,
        parameters.flag("danger_skip_domain_validation")?,
    );
    let cipher_suites = parameters.text("cipher_suites").map(String::from);
    // Each TLS parameter of the `mysql` crate demands verified TLS, whatever `sslmode` says.
    let mut is_demanded = accepts_any.or(skips_name).is_some() || cipher_suites.is_some();
    for (of_crate, usual) in FILES {
        let Some(path) = parameters.get(of_crate).map(|it| it.value.clone()) else { continue };
        is_demanded = true;
        if parameters.get(usual).is_none() {
            parameters.add(usual, path)?;
        }
    }
    // On MySQL, Prisma takes either value of `sslaccept` as a demand for TLS.
    let has_mode = parameters.get("sslmode").or(parameters.get("ssl")).is_some();
    if is_demanded || (parameters.get("sslaccept").is_some() && !has_mode) {
        parameters.add("ssl", "true".into())?;
    }
    let mut tls = TlsSettings::new(parameters)?;
    tls.cipher_suites = cipher_suites;
    match (accepts_any, skips_name) {
        (Some(true), _) => tls.verification = Verification::None,
        (_, Some(true)) => tls.verification = Verification::AnyName,
        _ => {}
    }
    if tls.encryption == Encryption::Required {
        install_default_provider();
    }
    Ok(tls)
}
