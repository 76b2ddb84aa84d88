//! Reading a result with one short statement for each page.

mod function;
mod key;
mod keyset;
pub(crate) mod list;
mod page;
pub(crate) mod pager;
pub(crate) mod position;

use std::time::Duration;

pub use key::{Key, asc, desc};
pub use list::{RowList, RowRange};

use crate::cancel::CancelToken;
use crate::checkpoint::Fingerprint;
use crate::error::{Error, Result};
use crate::retry::RetryPolicy;
use crate::session::options::WaitLimits;

const DEFAULT_PAGE_SIZE: u32 = 1_000;

/// A query's options for paging.
#[derive(Clone, Default)]
pub(crate) struct Paging {
    pub(crate) keys: Option<Vec<Key>>,
    pub(crate) by_offset: bool,
    pub(crate) page_size: Option<u32>,
    pub(crate) reconnect: Option<u32>,
}

impl Paging {
    pub(crate) fn is_on(&self) -> bool {
        self.keys.is_some() || self.by_offset
    }

    pub(crate) fn is_untouched(&self) -> bool {
        !self.is_on() && self.page_size.is_none() && self.reconnect.is_none()
    }

    pub(crate) fn page_size(&self) -> u64 {
        self.page_size.unwrap_or(DEFAULT_PAGE_SIZE).into()
    }

    /// Runs `work`, and retries it as often as `reconnect()` allows.
    pub(crate) fn retry<R>(
        &self,
        limits: &WaitLimits,
        work: impl FnMut() -> Result<R>,
    ) -> Result<R> {
        let policy = RetryPolicy {
            retries: self.reconnect.unwrap_or(0),
            first_delay: Duration::from_millis(50),
            max_delay: Duration::from_secs(5),
            describe_failures: |tries| format!("gave up after {} attempts to reconnect", tries - 1),
        };
        policy.run(Error::is_transient, work, |_, _, delay| {
            CancelToken::sleep(limits.cancel.as_ref(), delay)
        })
    }

    /// Why these options do not go together, if they do not.
    pub(crate) fn refusal(&self) -> Option<&'static str> {
        Some(match &self.keys {
            _ if self.page_size == Some(0) => "page_size() must be at least 1",
            Some(keys) if keys.is_empty() => "keyset() needs at least one key",
            Some(keys) if keys.len() > 32 => "keyset() takes at most 32 keys",
            Some(_) if self.by_offset => "choose one of keyset() and offset_paging()",
            None if self.reconnect.is_some() => {
                "reconnect() needs keyset(), to find its place again"
            }
            None if self.page_size.is_some() && !self.by_offset => {
                "page_size() needs keyset() or offset_paging(); a stream has fetch_size()"
            }
            _ => return None,
        })
    }

    pub(crate) fn identify(&self, fingerprint: &mut Fingerprint) {
        self.keys.iter().flatten().for_each(|key| key.identify(fingerprint));
    }
}
