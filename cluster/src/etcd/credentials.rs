//! How this server and etcd know each other.

use std::path::{Path, PathBuf};

use etcd_client::{Certificate, ConnectOptions, Identity, TlsOptions};
use topkd_service::{Error, read_secret_file};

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
    /// Reads the secrets for a connection to `endpoint`.
    pub async fn options(&self, endpoint: &str) -> Result<ConnectOptions, Error> {
        let mut options = ConnectOptions::new();
        if endpoint.starts_with("https://") {
            options = options.with_tls(self.tls().await?);
        } else if self.etcd_ca.is_some() || self.etcd_cert.is_some() {
            let message = format!("--etcd-ca and --etcd-cert need https://, not {endpoint}");
            return Err(Error::new(message));
        }
        let Some(user) = &self.etcd_user else { return Ok(options) };
        let password = match &self.etcd_password_file {
            Some(path) => read_text(path).await?.trim_end_matches(['\r', '\n']).to_owned(),
            // The variable's own error would show the password.
            None => std::env::var(PASSWORD).map_err(|_| {
                Error::new(format!("--etcd-user needs --etcd-password-file or {PASSWORD}"))
            })?,
        };
        Ok(options.with_user(user, password).with_auto_token_refresh(true))
    }

    async fn tls(&self) -> Result<TlsOptions, Error> {
        let tls = match &self.etcd_ca {
            Some(path) => {
                let authority = read_pem(path, "CERTIFICATE").await?;
                TlsOptions::new().ca_certificate(Certificate::from_pem(authority))
            }
            None => TlsOptions::new().with_native_roots(),
        };
        let (Some(chain), Some(key)) = (&self.etcd_cert, &self.etcd_key) else { return Ok(tls) };
        let chain = read_pem(chain, "CERTIFICATE").await?;
        let key = read_pem(key, "PRIVATE KEY").await?;
        Ok(tls.identity(Identity::from_pem(chain, key)))
    }
}

/// The text of a PEM file, which must have a section with this `label`.
async fn read_pem(path: &Path, label: &str) -> Result<String, Error> {
    let text = read_text(path).await?;
    if !text.contains(label) {
        let label = label.to_lowercase();
        return Err(Error::new(format!("{}: it holds no {label} in PEM", path.display())));
    }
    Ok(text)
}

async fn read_text(path: &Path) -> Result<String, Error> {
    let owned_path = path.to_owned();
    let reading = tokio::task::spawn_blocking(move || read_secret_file(&owned_path));
    let bytes = reading.await.map_err(|error| Error::context(path.display(), error))??;
    let text = str::from_utf8(&bytes).map_err(|error| Error::context(path.display(), error))?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}
