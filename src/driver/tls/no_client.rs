//! Replaces `client.rs` without the `tls` feature.

use super::Encrypted;
use super::settings::TlsSettings;
use crate::driver::channel::Stream;
use crate::driver::socket::Check;
use crate::driver::url::bad_url;
use crate::error::Result;

#[derive(Default)]
pub(super) struct Client {}

impl Client {
    pub(super) fn handshake(&self, _: &TlsSettings, _: &str) -> Result<Handshake> {
        Err(bad_url("it or a PG variable demands TLS, which needs rowstream's `tls` feature"))
    }
}

#[derive(Clone)]
pub(in crate::driver) enum Handshake {}

impl Handshake {
    pub(in crate::driver) fn declined(&self) -> Result<()> {
        match *self {}
    }

    pub(in crate::driver) fn run(&self, _: Box<dyn Stream>, _: Check<'_>) -> Result<Encrypted> {
        match *self {}
    }
}

pub(in crate::driver) fn install_default_provider() {}
