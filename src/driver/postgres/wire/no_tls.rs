//! Replaces `tls.rs` without the `tls` feature. A URL that demands TLS has been refused by then.

use super::stream::AsyncStream;
use crate::driver::socket::{BlockingSocket, Check};
use crate::driver::url::Tls;
use crate::error::Result;

pub(super) enum Encryption {}

impl Encryption {
    pub(super) fn new(_: &Tls) -> Result<Option<Self>> {
        Ok(None)
    }

    pub(super) fn start(&self, _: BlockingSocket, _: &str, _: Check<'_>) -> Result<AsyncStream> {
        match *self {}
    }
}
