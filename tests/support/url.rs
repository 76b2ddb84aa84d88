//! Variations on a server's URL.

use std::fmt;

/// `scheme://[login@]address/database[?query]`, each part still percent-encoded.
#[derive(Clone)]
pub struct ServerUrl {
    /// Everything before the address.
    prefix: String,
    pub address: String,
    pub database: String,
    pub query: String,
}

impl ServerUrl {
    pub fn parse(url: &str) -> Self {
        let (url, query) = url.split_once('?').unwrap_or((url, ""));
        let scheme_end = url.find("://").expect("a server URL has a scheme") + 3;
        let (prefix, rest) = url.split_at(url.rfind('@').map_or(scheme_end, |at| at + 1));
        let (address, database) = rest.split_once('/').unwrap_or((rest, ""));
        Self {
            prefix: prefix.into(),
            address: address.into(),
            database: database.into(),
            query: query.into(),
        }
    }

    pub fn port(&self) -> &str {
        let (_, port) = self.address.rsplit_once(':').expect("the server's URL must name its port");
        port
    }

    pub fn at(&self, address: impl Into<String>) -> Self {
        Self { address: address.into(), ..self.clone() }
    }

    pub fn in_database(&self, database: &str) -> Self {
        Self { database: database.into(), ..self.clone() }
    }

    pub fn with_option(&self, option: &str) -> Self {
        let separator = if self.query.is_empty() { "" } else { "&" };
        Self { query: format!("{}{separator}{option}", self.query), ..self.clone() }
    }
}

impl fmt::Display for ServerUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let separator = if self.query.is_empty() { "" } else { "?" };
        write!(f, "{}{}/{}{separator}{}", self.prefix, self.address, self.database, self.query)
    }
}
