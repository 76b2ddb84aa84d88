//! Which parameter each placeholder takes, and what to say when they do not pair up.

use std::collections::HashMap;

use super::scan::{Class, Token};
use crate::error::{Error, Result};
use crate::params::Params;

/// Finds each placeholder's parameter, and notes which were used.
pub(super) struct Matcher<'a> {
    params: &'a Params,
    by_name: HashMap<&'a str, usize>,
    used: Vec<bool>,
    style: Option<Class>,
    /// How many placeholders have been seen.
    wanted: usize,
}

impl<'a> Matcher<'a> {
    pub(super) fn new(params: &'a Params) -> Result<Self> {
        let mut by_name = HashMap::new();
        for (index, name) in params.names().enumerate() {
            if let Some(name) = name
                && by_name.insert(name, index).is_some()
            {
                return Err(Error::parameter(format!("the parameter :{name} is given twice")));
            }
        }
        if !by_name.is_empty() && by_name.len() < params.len() {
            return Err(Error::parameter(
                "named and positional parameters are mixed; use one sort",
            ));
        }
        Ok(Self { params, by_name, used: vec![false; params.len()], style: None, wanted: 0 })
    }

    /// The index of the token's parameter, or `None` if it needs none.
    pub(super) fn index_for(&mut self, token: &Token<'_>) -> Result<Option<usize>> {
        let text = token.text;
        let index = match token.class {
            Class::Next => Some(self.wanted),
            Class::Numbered => text[1..].parse::<usize>().ok().and_then(|n| n.checked_sub(1)),
            // `a[:n]` is a slice, unless there is such a parameter.
            Class::Named if token.in_brackets && !self.by_name.contains_key(&text[1..]) => {
                return Ok(None);
            }
            Class::Named => self.by_name.get(&text[1..]).copied(),
            _ => return Ok(None),
        };
        let style = *self.style.get_or_insert(token.class);
        if style != token.class {
            let earlier = match style {
                Class::Next => "?",
                Class::Numbered => "numbered",
                _ => "named",
            };
            let why = format!("the query mixes {text} with {earlier} placeholders; use one sort");
            return Err(Error::parameter(why));
        }
        let fits = (style == Class::Named) != self.by_name.is_empty();
        match index {
            Some(index) if fits && index < self.used.len() => self.used[index] = true,
            // A `?` without a value is only counted here, so that `finish` can say how many there
            // are.
            Some(_) if fits && style == Class::Next => {}
            _ => {
                let given = self.given();
                return Err(Error::parameter(format!(
                    "the query has no value for {text}; {given}"
                )));
            }
        }
        self.wanted += 1;
        Ok(index.filter(|&index| index < self.used.len()))
    }

    pub(super) fn finish(&self) -> Result<()> {
        let unused = self.used.iter().position(|used| !used);
        let why = match (self.style, unused) {
            (Some(Class::Next), _) if self.wanted > self.used.len() => format!(
                "the query has no value for ? number {} of {}; {}",
                self.used.len() + 1,
                self.wanted,
                self.given()
            ),
            (_, None) => return Ok(()),
            (_, Some(index)) => match self.params.names().nth(index).flatten() {
                Some(name) => format!("the parameter :{name} is not used by the query"),
                None => {
                    let has = match self.wanted {
                        0 => "no placeholder (?, $1 or :name, outside quotes)".into(),
                        1 => "one placeholder (a list() fills one with many values)".into(),
                        count => format!("{count} placeholders"),
                    };
                    let (number, given) = (index + 1, self.given());
                    format!("parameter {number} is not used: the query has {has}, and {given}")
                }
            },
        };
        Err(Error::parameter(why))
    }

    fn given(&self) -> String {
        let names: Vec<_> = self.params.names().flatten().map(|name| format!(":{name}")).collect();
        match self.params.len() {
            0 => "it was given no parameters".into(),
            count if names.is_empty() => format!("it was given {count} by position"),
            _ => format!("it was given {}", names.join(", ")),
        }
    }
}
