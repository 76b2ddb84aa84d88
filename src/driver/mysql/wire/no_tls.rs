//! Replaces `tls.rs` without the `tls` feature. A URL that demands TLS has been refused by then.

use crate::driver::channel::Stream;
use crate::driver::socket::Check;
use crate::driver::url::Tls;
use crate::error::Result;

pub(super) enum Encryption {}

pub(super) fn choose_cryptography() {}

impl Encryption {
    pub(super) fn new(_: &mysql::Opts, _: &str, _: &Tls) -> Result<Option<Self>> {
        Ok(None)
    }

    pub(super) fn start(&self, _: Box<dyn Stream>, _: Check<'_>) -> Result<Box<dyn Stream>> {
        match *self {}
    }
}
