//! Where libpq finds what a connection string leaves out: a service, the `PG*` variables, and files
//! in the home directory.

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::driver::url::{Names, Origin, Parameter, Parameters, bad_url};
use crate::error::Result;

const VARIABLES: [(&str, &str); 29] = [
    ("PGHOST", "host"),
    ("PGHOSTADDR", "hostaddr"),
    ("PGPORT", "port"),
    ("PGDATABASE", "dbname"),
    ("PGUSER", "user"),
    ("PGPASSWORD", "password"),
    ("PGPASSFILE", "passfile"),
    ("PGOPTIONS", "options"),
    ("PGAPPNAME", "application_name"),
    ("PGCONNECT_TIMEOUT", "connect_timeout"),
    ("PGTARGETSESSIONATTRS", "target_session_attrs"),
    ("PGLOADBALANCEHOSTS", "load_balance_hosts"),
    ("PGCHANNELBINDING", "channel_binding"),
    ("PGREQUIREAUTH", "require_auth"),
    ("PGREQUIREPEER", "requirepeer"),
    ("PGGSSENCMODE", "gssencmode"),
    ("PGMINPROTOCOLVERSION", "min_protocol_version"),
    ("PGSSLMODE", "sslmode"),
    ("PGREQUIRESSL", "requiressl"),
    ("PGSSLNEGOTIATION", "sslnegotiation"),
    ("PGSSLROOTCERT", "sslrootcert"),
    ("PGSSLCERT", "sslcert"),
    ("PGSSLKEY", "sslkey"),
    ("PGSSLCERTMODE", "sslcertmode"),
    ("PGSSLCRL", "sslcrl"),
    ("PGSSLCRLDIR", "sslcrldir"),
    ("PGSSLSNI", "sslsni"),
    ("PGSSLMINPROTOCOLVERSION", "ssl_min_protocol_version"),
    ("PGSSLMAXPROTOCOLVERSION", "ssl_max_protocol_version"),
];

/// Each parameter's default file: in the home directory, and on Windows in `%APPDATA%\postgresql`.
const FILES: [(&str, &str, &str); 5] = [
    ("passfile", ".pgpass", "pgpass.conf"),
    ("sslrootcert", ".postgresql/root.crt", "root.crt"),
    ("sslcrl", ".postgresql/root.crl", "root.crl"),
    ("sslcert", ".postgresql/postgresql.crt", "postgresql.crt"),
    ("sslkey", ".postgresql/postgresql.key", "postgresql.key"),
];

/// These parameters decide which server is reached.
const OF_SERVER: [&str; 5] =
    ["host", "hostaddr", "port", "target_session_attrs", "load_balance_hosts"];

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

fn user_file(on_unix: &str, on_windows: &str) -> Option<PathBuf> {
    match cfg!(windows) {
        true => Some(Path::new(&variable("APPDATA")?).join("postgresql").join(on_windows)),
        false => Some(env::home_dir()?.join(on_unix)),
    }
}

/// The parameters that the environment offers. Of several with one name, the first counts.
pub(super) fn parameters(
    stated: &Parameters,
    names: &'static [Names],
    names_its_server: bool,
) -> Result<Vec<Parameter>> {
    let inherited = |name, written: &str, value: String| Parameter {
        name,
        written: written.into(),
        value,
        origin: Origin::Environment,
    };
    let mut found = Vec::new();
    if let Some(name) = stated.text("service").map(Into::into).or_else(|| variable("PGSERVICE")) {
        match service(&name, names)? {
            Some(service) => found.extend(service.iter().map(|it| {
                inherited(it.name, &format!("the service's {}", it.written), it.value.clone())
            })),
            None if names_its_server => {}
            None => return Err(bad_url("its service is not defined in ~/.pg_service.conf")),
        }
    }
    for (written, name) in VARIABLES {
        found.extend(variable(written).map(|value| inherited(name, written, value)));
    }
    for (name, on_unix, on_windows) in FILES {
        let path = user_file(on_unix, on_windows).filter(|it| name == "passfile" || it.exists());
        found.extend(path.and_then(|path| Some(inherited(name, on_unix, path.to_str()?.into()))));
    }
    let has_mode = found.iter().any(|it| it.name == "sslmode");
    found.retain(|it| match it.name {
        "requiressl" => !has_mode,
        // libpq goes on without a client certificate that is not there.
        "sslcert" => Path::new(&it.value).exists(),
        name => !(names_its_server && OF_SERVER.contains(&name)),
    });
    Ok(found)
}

/// Reads a `[section]` of the user's service file, or else of the system's.
fn service(name: &str, names: &'static [Names]) -> Result<Option<Parameters>> {
    let own = variable("PGSERVICEFILE").map(PathBuf::from);
    let own = own.or_else(|| user_file(".pg_service.conf", ".pg_service.conf"));
    let shared = variable("PGSYSCONFDIR").map(|folder| Path::new(&folder).join("pg_service.conf"));
    for bytes in [own, shared].into_iter().flatten().filter_map(|path| fs::read(path).ok()) {
        let (text, header) = (String::from_utf8_lossy(&bytes), format!("[{name}]"));
        let mut lines = text.trim_start_matches('\u{feff}').lines().map(str::trim);
        if !lines.any(|line| line.starts_with(&header)) {
            continue;
        }
        let mut parameters = Parameters::new(names);
        for line in lines.take_while(|line| !line.starts_with('[')) {
            match line.split_once('=') {
                _ if line.is_empty() || line.starts_with('#') => {}
                Some((name, value)) => parameters.add(name.trim(), value.trim().into())?,
                None => return Err(bad_url("a line of its service has no =")),
            }
        }
        return Ok(Some(parameters));
    }
    Ok(None)
}
