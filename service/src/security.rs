//! The flags that say who may call a server, and what they come to.

use std::path::PathBuf;
use std::sync::Arc;

use axum::http::HeaderValue;
use clap::builder::BoolishValueParser;
use tokio_rustls::rustls::{ClientConfig, ServerConfig};

use crate::error::Error;
use crate::tls::{self, Identity};
use crate::tokens::Tokens;
use crate::watched::Watched;

const CLUSTER_TOKEN: &str = "TOPKD_CLUSTER_TOKEN";
const CONNECTIONS: u32 = 4096;

/// Who may call a server.
#[derive(Default)]
pub struct Security {
    pub(crate) tls: Option<Watched<ServerConfig>>,
    pub(crate) needs_certificate: bool,
    pub(crate) readers: Option<Tokens>,
    pub(crate) writers: Option<Tokens>,
    /// Names under which a server without tokens answers HTTP, beside those that are always safe.
    pub(crate) hosts: Vec<String>,
    /// The flags that would give it authentication.
    pub(crate) remedy: &'static str,
}

impl Security {
    pub(crate) fn has_tokens(&self) -> bool {
        self.readers.is_some() || self.writers.is_some()
    }
}

/// The flags of every port.
#[derive(Clone, Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub struct PortOptions {
    /// Listen beyond loopback although callers are not authenticated
    #[arg(long, env = "TOPKD_INSECURE", value_parser = BoolishValueParser::new())]
    pub(crate) insecure: bool,

    /// Open connections, past which new ones are closed
    #[arg(long, env = "TOPKD_MAX_CONNECTIONS", value_name = "N", default_value_t = CONNECTIONS)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub(crate) max_connections: u32,
}

impl Default for PortOptions {
    fn default() -> Self {
        Self { insecure: false, max_connections: CONNECTIONS }
    }
}

/// The flags of a port that clients call.
#[derive(Clone, Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub struct ClientAccess {
    /// Serve TLS with this certificate chain, in PEM
    #[arg(long, env = "TOPKD_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,

    /// Its private key
    #[arg(long, env = "TOPKD_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,

    /// Tokens that may read, one a line; TOPKD_READ_TOKEN can hold one too
    #[arg(long, env = "TOPKD_READ_TOKEN_FILE", value_name = "FILE")]
    read_token_file: Option<PathBuf>,

    /// Tokens that may read and write, one a line; TOPKD_WRITE_TOKEN can hold one too
    #[arg(long, env = "TOPKD_WRITE_TOKEN_FILE", value_name = "FILE")]
    write_token_file: Option<PathBuf>,

    /// Without tokens, also answer HTTP requests that name this host
    #[arg(long, env = "TOPKD_ALLOW_HOST", value_name = "NAME[,NAME]", value_delimiter = ',')]
    allow_host: Vec<String>,
}

impl ClientAccess {
    /// Reads the files and the environment.
    pub fn load(self) -> Result<Security, Error> {
        let identity = identity(self.tls_cert, self.tls_key);
        Ok(Security {
            tls: identity.map(|identity| tls::server(identity, None)).transpose()?,
            needs_certificate: false,
            readers: Tokens::load("TOPKD_READ_TOKEN", self.read_token_file)?,
            writers: Tokens::load("TOPKD_WRITE_TOKEN", self.write_token_file)?,
            hosts: self.allow_host,
            remedy: "--write-token-file or --read-token-file",
        })
    }
}

/// The flags by which coordinators and shard servers know each other.
#[derive(Clone, Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub struct ClusterAccess {
    /// Use mutual TLS between servers, and trust the certificates that this authority signed
    #[arg(long, env = "TOPKD_CLUSTER_CA", value_name = "FILE")]
    #[arg(requires_all = ["cluster_cert", "cluster_key"])]
    cluster_ca: Option<PathBuf>,

    /// This server's certificate chain for that, in PEM
    #[arg(long, env = "TOPKD_CLUSTER_CERT", value_name = "FILE", requires = "cluster_ca")]
    cluster_cert: Option<PathBuf>,

    /// Its private key
    #[arg(long, env = "TOPKD_CLUSTER_KEY", value_name = "FILE", requires = "cluster_ca")]
    cluster_key: Option<PathBuf>,

    /// Tokens between servers, one a line: the first is sent and all are accepted;
    /// TOPKD_CLUSTER_TOKEN can hold one too
    #[arg(long, env = "TOPKD_CLUSTER_TOKEN_FILE", value_name = "FILE")]
    cluster_token_file: Option<PathBuf>,
}

impl ClusterAccess {
    /// What a shard server asks of its callers.
    pub fn demands(self) -> Result<Security, Error> {
        let files = identity(self.cluster_cert, self.cluster_key).zip(self.cluster_ca);
        Ok(Security {
            needs_certificate: files.is_some(),
            tls: files.map(|(identity, ca)| tls::server(identity, Some(ca))).transpose()?,
            writers: Tokens::load(CLUSTER_TOKEN, self.cluster_token_file)?,
            remedy: "--cluster-ca or --cluster-token-file",
            ..Security::default()
        })
    }

    /// What a coordinator shows to shard servers.
    pub fn credentials(self) -> Result<ClusterCredentials, Error> {
        let files = identity(self.cluster_cert, self.cluster_key).zip(self.cluster_ca);
        Ok(ClusterCredentials {
            tls: files.map(|(identity, ca)| tls::client(identity, ca)).transpose()?,
            tokens: Tokens::load(CLUSTER_TOKEN, self.cluster_token_file)?,
        })
    }
}

fn identity(certificate: Option<PathBuf>, key: Option<PathBuf>) -> Option<Identity> {
    Some(Identity { certificate: certificate?, key: key? })
}

/// What a coordinator shows to shard servers.
#[derive(Default)]
pub struct ClusterCredentials {
    tls: Option<Watched<ClientConfig>>,
    tokens: Option<Tokens>,
}

impl ClusterCredentials {
    /// If connections use TLS, what gives the settings for each, with the present certificate.
    pub fn tls(&self) -> Option<impl Fn() -> Arc<ClientConfig> + Send + Sync + use<>> {
        let config = self.tls.clone()?;
        Some(move || config.get())
    }

    /// The `authorization` header, if there is a token.
    pub fn authorization(&self) -> Option<HeaderValue> {
        let token = self.tokens.as_ref()?.first();
        let mut value = HeaderValue::try_from(format!("Bearer {token}")).ok()?;
        value.set_sensitive(true);
        Some(value)
    }
}
