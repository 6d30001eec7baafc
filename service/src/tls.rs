//! TLS settings from PEM files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{self, ClientConfig, RootCertStore, ServerConfig};

use crate::error::Error;
use crate::watched::{Watched, read_secret_file};

/// A certificate chain and its private key.
#[derive(Clone)]
pub(crate) struct Identity {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

impl Identity {
    fn load(&self) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>), Error> {
        // The parser's own error can quote the file.
        let key = PrivateKeyDer::from_pem_slice(&read_secret_file(&self.key)?).map_err(|_| {
            Error::context(self.key.display(), "it holds no unencrypted private key in PEM")
        })?;
        Ok((certificates(&self.certificate)?, key))
    }

    /// Names the files that `error` is about.
    fn blame(&self, error: rustls::Error) -> Error {
        let certificate = self.certificate.display();
        let key = self.key.display();
        match error {
            rustls::Error::InconsistentKeys(_) => {
                Error::context(format!("{key} is not the key of {certificate}"), error)
            }
            _ => Error::context(format!("{certificate} and {key}"), error),
        }
    }

    fn files(&self, authority: Option<&PathBuf>) -> Vec<PathBuf> {
        [&self.certificate, &self.key].into_iter().chain(authority).cloned().collect()
    }
}

/// With an `authority`, a client may show a certificate of it. One that shows none still gets
/// through the handshake, since probes have none; the gate then keeps it from all else.
pub(crate) fn server(
    identity: Identity,
    authority: Option<PathBuf>,
) -> Result<Watched<ServerConfig>, Error> {
    Watched::new(identity.files(authority.as_ref()), move || {
        let verifier = match &authority {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(path) => WebPkiClientVerifier::builder_with_provider(roots(path)?, provider())
                .allow_unauthenticated()
                .build()
                .map_err(|error| Error::context(path.display(), error))?,
        };
        let (chain, key) = identity.load()?;
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .and_then(|it| it.with_client_cert_verifier(verifier).with_single_cert(chain, key))
            .map_err(|error| identity.blame(error))?;
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into(), b"http/1.0".into()];
        Ok(config)
    })
}

/// Shows `identity`, and trusts `authority` alone.
pub(crate) fn client(
    identity: Identity,
    authority: PathBuf,
) -> Result<Watched<ClientConfig>, Error> {
    Watched::new(identity.files(Some(&authority)), move || {
        let roots = roots(&authority)?;
        let (chain, key) = identity.load()?;
        let mut config = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .and_then(|it| it.with_root_certificates(roots).with_client_auth_cert(chain, key))
            .map_err(|error| identity.blame(error))?;
        config.alpn_protocols = vec![b"h2".into()];
        Ok(config)
    })
}

fn provider() -> Arc<CryptoProvider> {
    #[allow(deprecated, reason = "ring is deprecated only for lacking post-quantum key exchange")]
    Arc::new(rustls::crypto::ring::default_provider())
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    let parsed: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(&read_secret_file(path)?).collect();
    let found = parsed.ok().filter(|all| !all.is_empty());
    found.ok_or_else(|| Error::context(path.display(), "it holds no certificate in PEM"))
}

fn roots(path: &Path) -> Result<Arc<RootCertStore>, Error> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(path)? {
        roots.add(certificate).map_err(|error| Error::context(path.display(), error))?;
    }
    Ok(Arc::new(roots))
}
