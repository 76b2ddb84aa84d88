//! The hosts and ports of a connection string.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use crate::driver::url::{Origin, Parameter, Parameters, ServerUrl, bad_url, percent_decoded};
use crate::error::Result;

const DEFAULT_PORT: u16 = 5432;
/// Where Debian's and Red Hat's builds of libpq, and then all others, look for a socket.
const SOCKET_DIRECTORIES: [&str; 2] = ["/var/run/postgresql", "/tmp"];

#[derive(Hash)]
pub(in crate::driver::postgres) struct Endpoint {
    /// A host's name, or the directory of a Unix socket.
    pub(in crate::driver::postgres) host: String,
    /// The address to use instead of looking the name up.
    pub(in crate::driver::postgres) address: Option<IpAddr>,
    pub(in crate::driver::postgres) port: u16,
}

impl Endpoint {
    pub(in crate::driver::postgres) fn is_unix(&self) -> bool {
        self.host.starts_with('/')
    }

    pub(in crate::driver::postgres) fn socket_path(&self) -> PathBuf {
        socket_in(&self.host, self.port)
    }

    pub(super) fn name_in_password_file(&self) -> &str {
        if SOCKET_DIRECTORIES.contains(&&*self.host) { "localhost" } else { &self.host }
    }
}

fn socket_in(directory: &str, port: u16) -> PathBuf {
    Path::new(directory).join(format!(".s.PGSQL.{port}"))
}

/// Splits `host:port` or `[address]:port`.
fn split_port(text: &str) -> (&str, &str) {
    match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((address, rest)) => (address, rest.strip_prefix(':').unwrap_or(rest)),
        None => text.split_once(':').unwrap_or((text, "")),
    }
}

/// Adds what stands before a URL's `?` to its parameters, which count first.
pub(super) fn with_location(url: ServerUrl<'_>) -> Result<Parameters> {
    let (hosts, ports): (Vec<_>, Vec<_>) = url.hosts.split(',').map(split_port).unzip();
    let mut parameters = url.parameters;
    for (name, items) in [("host", hosts), ("port", ports), ("dbname", vec![url.database])] {
        if items.iter().any(|item| !item.is_empty()) {
            let (written, value) = (format!("the {name}"), percent_decoded(&items.join(","))?);
            parameters.fill_gap(Parameter { name, written, value, origin: Origin::String });
        }
    }
    Ok(parameters)
}

/// The items of a list, which is written with commas or by repeating its parameter.
fn items<'a>(parameters: &'a Parameters, name: &str) -> Vec<&'a str> {
    let values = parameters.iter().filter(|it| it.name == name).map(|it| &*it.value);
    let split = |value: &'a str| match value.starts_with('/') && Path::new(value).is_dir() {
        true => vec![value],
        false => value.split(',').map(str::trim).collect(),
    };
    values.flat_map(split).collect()
}

fn endpoint(host: &str, address: &str, port: &str) -> Result<Endpoint> {
    // SQLAlchemy writes several hosts as `?host=a:5432&host=b:5433`.
    let has_port =
        !host.starts_with('/') && (host.starts_with('[') || host.matches(':').count() == 1);
    let (host, port) = Some(split_port(host)).filter(|_| has_port).unwrap_or((host, port));
    let port = if port.is_empty() { Ok(DEFAULT_PORT) } else { port.parse() };
    let port = port.map_err(|_| bad_url("a port must be a number up to 65535"))?;
    let parsed = (!address.is_empty()).then(|| address.parse()).transpose();
    let parsed = parsed.map_err(|_| bad_url("hostaddr must be an IP address"))?;
    let host = match host {
        "" if parsed.is_some() => address,
        "" if cfg!(unix) => {
            let has_socket = |directory: &&str| socket_in(directory, port).exists();
            SOCKET_DIRECTORIES.into_iter().find(has_socket).unwrap_or(SOCKET_DIRECTORIES[0])
        }
        "" => "localhost",
        // A look-up would send this text, which may well hold a password, to a name server.
        _ if !host.starts_with('/') && host.contains([';', '=', '&', '@', ' ']) => {
            return Err(bad_url(
                "its host is not a name; separate parameters with & in a URL, \
                                and with spaces otherwise",
            ));
        }
        _ => host,
    };
    Ok(Endpoint { host: host.into(), address: parsed, port })
}

/// The endpoints, in the order in which they are tried.
pub(super) fn all(parameters: &Parameters) -> Result<Vec<Endpoint>> {
    let [hosts, addresses, ports] =
        ["host", "hostaddr", "port"].map(|name| items(parameters, name));
    let at = |items: &[&str], index: usize| items.get(index).copied().unwrap_or("").to_owned();
    let mut endpoints = Vec::new();
    for index in 0..hosts.len().max(addresses.len()).max(1) {
        let port = at(&ports, if index < ports.len() { index } else { 0 });
        endpoints.push(endpoint(&at(&hosts, index), &at(&addresses, index), &port)?);
    }
    let orders = [("disable false", false), ("random true", true)];
    if parameters.choice("load_balance_hosts", &orders)? == Some(true) {
        // They are shuffled only once, because the connections that share a snapshot need one server.
        let random = RandomState::new();
        endpoints.sort_by_key(|endpoint| random.hash_one(endpoint));
    }
    Ok(endpoints)
}
