//! The parameters of a connection string, under whichever of their names they were written.

use std::str::FromStr;
use std::time::Duration;

use super::{Syntax, bad_url, percent_decoded};
use crate::error::{Error, Result};
use crate::session::options::PoolOptions;

/// A set of parameters. Case, `-` and `_` make no difference in a name.
pub(in crate::driver) struct Names {
    /// Each entry is one parameter: its usual name, and then its other names.
    pub(in crate::driver) used: &'static [&'static str],
    /// Other clients' settings that change neither the safety of a connection nor its data.
    pub(in crate::driver) ignored: &'static str,
    /// Other clients' settings that rowstream lacks, and must not drop.
    pub(in crate::driver) unsupported: &'static str,
}

/// The pool's parameters, as Prisma and Rails name them.
pub(in crate::driver) const POOL_NAMES: Names = Names {
    used: &[
        "connection_limit pool",
        "pool_timeout checkout_timeout",
        "max_connection_lifetime",
        "max_idle_connection_lifetime",
    ],
    ignored: "socket_timeout timeout statement_cache_size prepared_statements reconnect",
    unsupported: "",
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::driver) enum Origin {
    /// The connection string itself gives the parameter.
    String,
    /// A variable or a file gives the parameter.
    Environment,
}

/// It does not implement `Debug`, because it can be a password.
pub(in crate::driver) struct Parameter {
    /// The usual name.
    pub(in crate::driver) name: &'static str,
    /// The name that the user wrote, or that of the variable.
    pub(in crate::driver) written: String,
    pub(in crate::driver) value: String,
    pub(in crate::driver) origin: Origin,
}

fn simplified(name: &str) -> String {
    name.to_ascii_lowercase().replace(['-', '_'], "")
}

impl Parameter {
    pub(in crate::driver) fn must_be(&self, what: &str) -> Error {
        bad_url(format!("{} must be {what}", self.written))
    }

    /// Finds the value among the choices. Each has its usual spelling, and then its other ones.
    pub(in crate::driver) fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let value = simplified(&self.value);
        let is_chosen = |words: &str| words.split(' ').any(|word| simplified(word) == value);
        let chosen = choices.iter().find(|(words, _)| is_chosen(words));
        chosen.map(|(_, choice)| *choice).ok_or_else(|| {
            let usual: Vec<_> =
                choices.iter().filter_map(|(words, _)| words.split(' ').next()).collect();
            self.must_be(&usual.join(" or "))
        })
    }

    pub(in crate::driver) fn flag(&self) -> Result<bool> {
        self.choice(&[("true 1 yes on", true), ("false 0 no off", false)])
    }
}

pub(in crate::driver) struct Parameters {
    names: &'static [Names],
    given: Vec<Parameter>,
}

impl Parameters {
    pub(in crate::driver) fn new(names: &'static [Names]) -> Self {
        Self { names, given: Vec::new() }
    }

    /// Adds the parameters of a URL, which follow its `?`.
    pub(in crate::driver) fn add_query(&mut self, query: &str, syntax: Syntax) -> Result<()> {
        let query = if syntax == Syntax::Url { query.into() } else { query.replace('+', " ") };
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) =
                pair.split_once('=').ok_or_else(|| bad_url("a parameter has no ="))?;
            self.add(&percent_decoded(name)?, percent_decoded(value)?)?;
        }
        Ok(())
    }

    /// Adds a parameter of the connection string. It counts instead of an earlier one of its name.
    pub(in crate::driver) fn add(&mut self, written: &str, value: String) -> Result<()> {
        let wanted = simplified(written);
        let has_it = |words: &str| words.split_whitespace().any(|word| simplified(word) == wanted);
        let entry = self.used().find(|entry| has_it(entry));
        if let Some(entry) = entry {
            let (name, written) = (entry.split(' ').next().unwrap_or(entry), written.into());
            self.given.push(Parameter { name, written, value, origin: Origin::String });
        } else if self.names.iter().any(|names| has_it(names.unsupported)) {
            return Err(bad_url(format!("rowstream does not support {written}")));
        } else if !self.names.iter().any(|names| has_it(names.ignored)) {
            return Err(self.unknown(written, &value));
        }
        Ok(())
    }

    /// As [`add`](Self::add), and removes the earlier ones of its name.
    pub(in crate::driver) fn replace(&mut self, written: &str, value: String) -> Result<()> {
        self.add(written, value)?;
        if let Some(last) = self.given.pop() {
            self.given.retain(|earlier| earlier.name != last.name);
            self.given.push(last);
        }
        Ok(())
    }

    fn used(&self) -> impl Iterator<Item = &'static str> {
        self.names.iter().flat_map(|names| names.used).copied()
    }

    fn unknown(&self, written: &str, value: &str) -> Error {
        let (wanted, ignored) = (simplified(written), self.names.iter().map(|names| names.ignored));
        let known = self.used().chain(ignored).flat_map(str::split_whitespace);
        let closest = known
            .filter(|_| wanted.len() < 64)
            .map(|name| (strsim::osa_distance(&wanted, &simplified(name)), name))
            .min_by_key(|(distance, _)| *distance)
            .filter(|(distance, _)| *distance <= wanted.len().div_ceil(4));
        let hint = closest.map(|(_, name)| format!("; did you mean {name}?")).unwrap_or_default();
        // A password that was not encoded or quoted reads as more parameters.
        let may_be_secret = format!("{written}{value}").contains('@')
            || self.given.last().is_some_and(|last| last.name.ends_with("password"));
        bad_url(match may_be_secret {
            true => format!("an unknown parameter follows the password, or is part of it{hint}"),
            false => format!("there is no parameter {written:?}{hint}"),
        })
    }

    /// Adds a parameter, unless there is one of its name.
    pub(in crate::driver) fn fill_gap(&mut self, parameter: Parameter) {
        if self.get(parameter.name).is_none() {
            self.given.push(parameter);
        }
    }

    pub(in crate::driver) fn iter(&self) -> impl DoubleEndedIterator<Item = &Parameter> {
        self.given.iter()
    }

    /// The last parameter of this usual name.
    pub(in crate::driver) fn get(&self, name: &str) -> Option<&Parameter> {
        debug_assert!(self.used().any(|entry| entry.split(' ').next() == Some(name)), "{name}");
        self.iter().rfind(|parameter| parameter.name == name)
    }

    /// As [`get`](Self::get), for a parameter of the connection string itself.
    pub(in crate::driver) fn stated(&self, name: &str) -> Option<&Parameter> {
        self.get(name).filter(|parameter| parameter.origin == Origin::String)
    }

    /// A parameter's value. An empty one counts as none.
    pub(in crate::driver) fn text(&self, name: &str) -> Option<&str> {
        self.get(name).map(|parameter| &*parameter.value).filter(|value| !value.is_empty())
    }

    pub(in crate::driver) fn choice<T: Copy>(
        &self,
        name: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>> {
        self.get(name).map(|parameter| parameter.choice(choices)).transpose()
    }

    pub(in crate::driver) fn flag(&self, name: &str) -> Result<Option<bool>> {
        self.get(name).map(Parameter::flag).transpose()
    }

    pub(in crate::driver) fn number<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        let parse = |parameter: &Parameter| {
            parameter.value.trim().parse().map_err(|_| parameter.must_be("a whole number"))
        };
        self.get(name).map(parse).transpose()
    }

    /// A time that is given in `unit`. Zero or less counts as none.
    pub(in crate::driver) fn duration(
        &self,
        name: &str,
        unit: fn(u64) -> Duration,
    ) -> Result<Option<Duration>> {
        let count = self.number::<i64>(name)?.filter(|count| *count > 0);
        Ok(count.map(|count| unit(count.unsigned_abs())))
    }

    pub(in crate::driver) fn pool_options(&self) -> Result<PoolOptions> {
        let seconds = |name| self.duration(name, Duration::from_secs);
        // Prisma's `pool_timeout=0` waits without a limit.
        let unlimited = self.get("pool_timeout").map(|_| Duration::MAX);
        let connections = self.number("connection_limit")?;
        if let Some(limit) = self.get("connection_limit").filter(|_| connections == Some(0)) {
            return Err(limit.must_be("at least 1"));
        }
        Ok(PoolOptions {
            connections,
            wait: seconds("pool_timeout")?.or(unlimited),
            idle_timeout: seconds("max_idle_connection_lifetime")?,
            lifetime: seconds("max_connection_lifetime")?,
        })
    }
}
