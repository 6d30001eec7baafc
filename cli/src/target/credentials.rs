//! The token and the certificate authority with which this process reaches servers.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::OnceLock;

use anyhow::{Context, Result};
use topkd_client::ClientBuilder;

use crate::args::Credentials;

/// Above a bundle of all public certificate authorities.
const MAX_FILE_BYTES: u64 = 1 << 20;

static FLAGS: OnceLock<Credentials> = OnceLock::new();
/// Read once, since a file may be a pipe.
static SECRETS: OnceLock<Secrets> = OnceLock::new();

struct Secrets {
    token: Option<String>,
    authority: Option<String>,
}

/// The files are read only if a server is called.
pub fn use_credentials(flags: Credentials) {
    _ = FLAGS.set(flags);
}

pub(super) fn apply(mut builder: ClientBuilder) -> Result<ClientBuilder> {
    let Some(flags) = FLAGS.get() else { return Ok(builder) };
    let secrets = match SECRETS.get() {
        Some(secrets) => secrets,
        None => {
            let loaded = load(flags)?;
            SECRETS.get_or_init(|| loaded)
        }
    };
    if let Some(token) = &secrets.token {
        builder = builder.token(token);
    }
    if let Some(authority) = &secrets.authority {
        builder = builder.certificate_authority(authority.as_str());
    }
    Ok(builder)
}

fn load(flags: &Credentials) -> Result<Secrets> {
    let token = match &flags.token_file {
        // The first, so that a server's own file will do.
        Some(path) => {
            let text = read(path)?;
            let mut lines = text.lines().map(str::trim);
            let first = lines.find(|line| !line.is_empty() && !line.starts_with('#'));
            Some(first.with_context(|| format!("{} holds no token", path.display()))?.to_owned())
        }
        None => std::env::var("TOPKD_TOKEN").ok().filter(|token| !token.is_empty()),
    };
    Ok(Secrets { token, authority: flags.ca_file.as_deref().map(read).transpose()? })
}

fn read(path: &Path) -> Result<String> {
    let mut text = String::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES).read_to_string(&mut text))
        .with_context(|| path.display().to_string())?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}
