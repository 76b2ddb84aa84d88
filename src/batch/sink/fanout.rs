//! Several sinks as one.

use std::fmt::{self, Write};

use super::Sink;
use crate::batch::cannot_resume;
use crate::database::Transaction;
use crate::error::{Error, Result};

type Router<'a, T> = Box<dyn FnMut(&T) -> usize + 'a>;

/// A sink that passes items on to other sinks. An item that one of them refuses is skipped in
/// all.
///
/// ```
/// # use rowstream::batch::{Fanout, Table};
/// let by_sign = Fanout::route(|&(amount,): &(i64,)| usize::from(amount < 0))
///     .to(Table::new("credits", ["amount"]))
///     .to(Table::new("debits", ["amount"]));
/// ```
#[must_use]
pub struct Fanout<'a, T> {
    sinks: Vec<Box<dyn Sink<T> + 'a>>,
    router: Option<Router<'a, T>>,
}

impl<'a, T> Fanout<'a, T> {
    /// Gives each item to all sinks, in their order.
    pub fn all() -> Self {
        Self { sinks: Vec::new(), router: None }
    }

    /// Gives each item to the sink whose index, from 0, `router` returns.
    pub fn route(router: impl FnMut(&T) -> usize + 'a) -> Self {
        Self { sinks: Vec::new(), router: Some(Box::new(router)) }
    }

    /// Adds a sink.
    pub fn to(mut self, sink: impl Sink<T> + 'a) -> Self {
        self.sinks.push(Box::new(sink));
        self
    }
}

impl<T> Sink<T> for Fanout<'_, T> {
    fn write(&mut self, transaction: &mut Transaction, items: &[&T]) -> Result<()> {
        let Some(router) = &mut self.router else {
            return self.sinks.iter_mut().try_for_each(|sink| sink.write(transaction, items));
        };
        let count = self.sinks.len();
        let mut shares = vec![Vec::new(); count];
        for &item in items {
            let index = router(item);
            let astray =
                || Error::usage(format!("an item is routed to sink {index} of {count}, from 0"));
            shares.get_mut(index).ok_or_else(astray)?.push(item);
        }
        let mut shares = self.sinks.iter_mut().zip(shares).filter(|(_, share)| !share.is_empty());
        shares.try_for_each(|(sink, share)| sink.write(transaction, &share))
    }

    fn save(&mut self) -> Result<String> {
        self.sinks.iter_mut().try_fold(String::new(), |mut all, sink| {
            let saved = sink.save()?;
            let _ = write!(all, "{}:{saved}", saved.len());
            Ok(all)
        })
    }

    fn restore(&mut self, saved: Option<&str>) -> Result<()> {
        if self.sinks.is_empty() {
            return Err(Error::usage("this Fanout has no sinks; add some with to()"));
        }
        let each = saved.map(|saved| {
            let each = split(saved).filter(|each| each.len() == self.sinks.len());
            each.ok_or_else(|| cannot_resume("the step was begun with another number of sinks"))
        });
        let mut each = each.transpose()?.into_iter().flatten();
        self.sinks.iter_mut().try_for_each(|sink| sink.restore(each.next()))
    }

    fn finish(&mut self) -> Result<()> {
        self.sinks.iter_mut().try_for_each(|sink| sink.finish())
    }

    fn size_of(&self, item: &T) -> Option<usize> {
        self.sinks.iter().filter_map(|sink| sink.size_of(item)).max()
    }
}

fn split(mut saved: &str) -> Option<Vec<&str>> {
    let mut each = Vec::new();
    while !saved.is_empty() {
        let (length, rest) = saved.split_once(':')?;
        let (one, rest) = rest.split_at_checked(length.parse().ok()?)?;
        each.push(one);
        saved = rest;
    }
    Some(each)
}

impl<T> fmt::Debug for Fanout<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fanout").field("sinks", &self.sinks.len()).finish_non_exhaustive()
    }
}
