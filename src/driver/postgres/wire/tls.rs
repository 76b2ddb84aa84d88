//! Verified TLS.

use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_postgres::tls::{MakeTlsConnect, TlsConnect};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::socket::{BlockingSocket, Check, Stream, block_on, unreachable};
use crate::driver::url::{Tls, TlsMode};
use crate::error::{Error, ErrorKind, Result};

pub(super) struct Encryption(MakeRustlsConnect);

impl Encryption {
    pub(super) fn new(tls: &Tls) -> Result<Option<Self>> {
        if tls.mode() == TlsMode::Off {
            return Ok(None);
        }
        let mut roots = RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.to_vec() };
        if let Some(path) = &tls.roots {
            let unusable =
                |why: String| refused(format!("cannot use the certificates in {path:?}: {why}"));
            let own = CertificateDer::pem_file_iter(path)
                .and_then(Iterator::collect::<Result<Vec<_>, _>>);
            let own = own.map_err(|error| unusable(error.to_string()))?;
            if roots.add_parsable_certificates(own).0 == 0 {
                return Err(unusable("it holds none in PEM form".into()));
            }
        }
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
    ) -> Result<Stream> {
        let mut request = bytes::BytesMut::new();
        postgres_protocol::message::frontend::ssl_request(&mut request);
        block_on(socket.write_all(&request), check)?.map_err(unreachable)?;
        if block_on(socket.read_u8(), check)?.map_err(unreachable)? != b'S' {
            return Err(refused("the URL demands it, and the server does not offer it"));
        }
        let tls = MakeTlsConnect::<BlockingSocket>::make_tls_connect(&mut self.0.clone(), host);
        match block_on(tls.map_err(refused)?.connect(socket), check)? {
            Ok(stream) => Ok(Box::new(stream)),
            Err(error)
                if matches!(
                    error.kind(),
                    std::io::ErrorKind::InvalidData | std::io::ErrorKind::InvalidInput
                ) =>
            {
                let remedy = "use the host name in the server's certificate, and name its \
                              authority with sslrootcert=FILE";
                Err(refused(format!("{error}; {remedy}")).caused_by(error))
            }
            Err(error) => Err(unreachable(error)),
        }
    }
}

fn refused(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Connect, format!("cannot set up TLS: {why}"))
}
