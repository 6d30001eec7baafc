//! How this server and etcd know each other.

use std::path::{Path, PathBuf};

use etcd_client::{Certificate, ConnectOptions, Identity, TlsOptions};

const PASSWORD: &str = "TOPKD_ETCD_PASSWORD";

/// Only paths and a name. The secrets are read for each connection, so they can be replaced.
#[derive(Clone, Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct Credentials {
    /// The authority of etcd's certificates, in PEM [default: the system's]
    #[arg(long, env = "TOPKD_ETCD_CA", value_name = "FILE")]
    etcd_ca: Option<PathBuf>,

    /// The certificate chain to show to etcd, in PEM
    #[arg(long, env = "TOPKD_ETCD_CERT", value_name = "FILE", requires = "etcd_key")]
    etcd_cert: Option<PathBuf>,

    /// Its private key
    #[arg(long, env = "TOPKD_ETCD_KEY", value_name = "FILE", requires = "etcd_cert")]
    etcd_key: Option<PathBuf>,

    /// The etcd user to log in as
    #[arg(long, env = "TOPKD_ETCD_USER", value_name = "NAME")]
    etcd_user: Option<String>,

    /// That user's password; TOPKD_ETCD_PASSWORD can hold it instead
    #[arg(long, env = "TOPKD_ETCD_PASSWORD_FILE", value_name = "FILE", requires = "etcd_user")]
    etcd_password_file: Option<PathBuf>,
}

impl Credentials {
    pub async fn options(&self, endpoint: &str) -> Result<ConnectOptions, String> {
        let mut options = ConnectOptions::new();
        if endpoint.starts_with("https://") {
            options = options.with_tls(self.tls().await?);
        } else if self.etcd_ca.is_some() || self.etcd_cert.is_some() {
            return Err(format!("--etcd-ca and --etcd-cert need https://, not {endpoint}"));
        }
        let Some(user) = &self.etcd_user else { return Ok(options) };
        let password = match &self.etcd_password_file {
            Some(path) => read(path, "").await?.trim_end_matches(['\r', '\n']).to_owned(),
            None => std::env::var(PASSWORD)
                .map_err(|_| format!("--etcd-user needs --etcd-password-file or {PASSWORD}"))?,
        };
        Ok(options.with_user(user, password))
    }

    async fn tls(&self) -> Result<TlsOptions, String> {
        let tls = match &self.etcd_ca {
            Some(path) => TlsOptions::new()
                .ca_certificate(Certificate::from_pem(read(path, "CERTIFICATE").await?)),
            None => TlsOptions::new().with_native_roots(),
        };
        let (Some(chain), Some(key)) = (&self.etcd_cert, &self.etcd_key) else { return Ok(tls) };
        let (chain, key) = (read(chain, "CERTIFICATE").await?, read(key, "PRIVATE KEY").await?);
        Ok(tls.identity(Identity::from_pem(chain, key)))
    }
}

/// The text of a file, which must contain `label`.
async fn read(path: &Path, label: &str) -> Result<String, String> {
    match tokio::fs::read_to_string(path).await {
        Ok(text) if text.contains(label) => Ok(text.trim_start_matches('\u{feff}').to_owned()),
        Ok(_) => Err(format!("{}: it holds no {} in PEM", path.display(), label.to_lowercase())),
        Err(error) => Err(format!("{}: {error}", path.display())),
    }
}
