//! Splits a server's URL into its login, its location and its parameters.

use super::{Names, Parameters, Syntax, bad_url, percent_decoded};
use crate::error::Result;

pub(in crate::driver) struct ServerUrl<'a> {
    /// `host:port`, or several of them. It is still percent-encoded.
    pub(in crate::driver) hosts: &'a str,
    /// It is still percent-encoded.
    pub(in crate::driver) database: &'a str,
    /// These include the `user` and the `password` from before the host.
    pub(in crate::driver) parameters: Parameters,
}

impl<'a> ServerUrl<'a> {
    /// Parses what follows `scheme:`.
    pub(in crate::driver) fn parse(
        rest: &'a str,
        syntax: Syntax,
        names: &'static [Names],
    ) -> Result<Self> {
        let rest = rest.strip_prefix("//").ok_or_else(|| bad_url("// must follow the scheme"))?;
        // The login runs to the last `@` outside the parameters. Cutting earlier would make part
        // of an unescaped password a host name, and so part of an error message.
        let in_parameters = |before: &str| {
            let after_host = before.rsplit_once('@').map_or(before, |(_, after)| after);
            let query = after_host.split_once('?').filter(|(location, _)| {
                let port = location.split('/').next().and_then(|host| host.rsplit_once(':'));
                port.is_none_or(|(_, port)| port.parse::<u16>().is_ok() || port.ends_with(']'))
            });
            query.is_some_and(|(_, query)| query.contains('='))
        };
        let at = rest.rmatch_indices('@').map(|(at, _)| at).find(|&at| !in_parameters(&rest[..at]));
        let (login, rest) = at.map_or(("", rest), |at| (&rest[..at], &rest[at + 1..]));
        let (user, password) = login.split_once(':').map_or((login, None), |(u, p)| (u, Some(p)));
        let (location, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (hosts, database) = location.split_once('/').unwrap_or((location, ""));
        let mut parameters = Parameters::new(names);
        parameters.add_query(query, syntax)?;
        if !user.is_empty() {
            parameters.add("user", percent_decoded(user)?)?;
        }
        if let Some(password) = password {
            parameters.add("password", percent_decoded(password)?)?;
        }
        Ok(Self { hosts, database, parameters })
    }
}
