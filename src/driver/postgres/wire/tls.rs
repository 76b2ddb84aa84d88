//! Verified TLS.

use std::sync::Arc;

use rustls::ClientConfig;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_postgres::tls::{MakeTlsConnect, TlsConnect};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::stream::{AsyncStream, block_on};
use crate::driver::socket::{BlockingSocket, Check, unreachable};
use crate::driver::tls::{handshake_error, refused, trusted_roots};
use crate::driver::url::{Tls, TlsMode};
use crate::error::Result;

pub(super) struct Encryption(MakeRustlsConnect);

impl Encryption {
    pub(super) fn new(tls: &Tls) -> Result<Option<Self>> {
        if tls.mode() == TlsMode::Off {
            return Ok(None);
        }
        let roots = trusted_roots(tls.roots.as_deref())?;
        #[allow(deprecated, reason = "the MySQL driver uses ring too, and it needs no CMake")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = ClientConfig::builder_with_provider(provider);
        let builder = builder.with_safe_default_protocol_versions().map_err(refused)?;
        let config = builder.with_root_certificates(roots).with_no_client_auth();
        Ok(Some(Self(MakeRustlsConnect::new(config))))
    }

    pub(super) fn start(
        &self,
        mut socket: BlockingSocket,
        host: &str,
        check: Check<'_>,
    ) -> Result<AsyncStream> {
        let mut request = bytes::BytesMut::new();
        postgres_protocol::message::frontend::ssl_request(&mut request);
        block_on(socket.write_all(&request), check)?.map_err(unreachable)?;
        if block_on(socket.read_u8(), check)?.map_err(unreachable)? != b'S' {
            return Err(refused("the URL demands it, and the server does not offer it"));
        }
        let tls = MakeTlsConnect::<BlockingSocket>::make_tls_connect(&mut self.0.clone(), host);
        let stream = block_on(tls.map_err(refused)?.connect(socket), check)?;
        Ok(Box::new(stream.map_err(handshake_error)?))
    }
}
