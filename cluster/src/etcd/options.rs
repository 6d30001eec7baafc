//! The flags for etcd, and connections made from them.

use std::net::Ipv6Addr;
use std::time::Duration;

use etcd_client::Client;
use topkd_service::{Error, describe};

use super::calls::within;
use super::credentials::Credentials;

/// Connecting includes the check of a password, which etcd makes slow on purpose.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

/// How to reach etcd.
#[derive(Clone, Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub struct EtcdOptions {
    /// The client URLs of the etcd members
    #[arg(long, env = "TOPKD_ETCD", value_name = "URL[,URL]", value_delimiter = ',')]
    #[arg(required = true, value_parser = parse_url)]
    etcd: Vec<String>,

    /// Where in etcd this cluster keeps its keys
    #[arg(long, env = "TOPKD_ETCD_PREFIX", value_name = "PREFIX", default_value = "/topkd")]
    etcd_prefix: String,

    /// How long a silent shard server stays a member; give all servers the same
    #[arg(long, env = "TOPKD_LEASE_SECONDS", value_name = "N", default_value_t = 5)]
    #[arg(value_parser = clap::value_parser!(u32).range(2..=3600))]
    lease_seconds: u32,

    #[command(flatten)]
    credentials: Credentials,
}

impl EtcdOptions {
    /// Refuses flags with which no connection could ever be made.
    pub async fn check(&self) -> Result<(), Error> {
        for endpoint in &self.etcd {
            self.credentials.options(endpoint).await?;
        }
        Ok(())
    }

    pub(super) fn members_prefix(&self) -> String {
        format!("{}/v1/members/", self.etcd_prefix.trim_end_matches('/'))
    }

    pub(super) fn lease(&self) -> Duration {
        Duration::from_secs(self.lease_seconds.into())
    }

    /// A new client of one endpoint, the next for each `attempt`. Given several, etcd-client would
    /// send a share of all calls to a dead one. It makes one call at a time and is dropped at its
    /// first failure, so no call queues behind another's dial.
    pub(super) async fn connect(&self, attempt: usize) -> Result<Client, Error> {
        let endpoint = self.endpoint(attempt);
        let options = self.credentials.options(endpoint).await;
        // The log shows only an error's own message, so that must include the cause.
        let options = options.map_err(|error| Error::context(describe(&error), error))?;
        // Without a leader, a member that is cut off from the others answers nothing for ever.
        let options = options.with_require_leader(true).with_connect_timeout(CONNECT_TIMEOUT);
        within(CONNECT_TIMEOUT, Client::connect([endpoint], Some(options))).await
    }

    pub(super) fn endpoint(&self, attempt: usize) -> &str {
        &self.etcd[attempt % self.etcd.len()]
    }
}

/// Accepts `http://HOST:PORT` or `https://HOST:PORT`, and gives it without a final slash.
pub fn parse_url(url: &str) -> Result<String, String> {
    let url = url.strip_suffix('/').unwrap_or(url);
    let authority = url.strip_prefix("http://").or_else(|| url.strip_prefix("https://"));
    match authority.and_then(|authority| authority.rsplit_once(':')) {
        Some((host, port)) if is_host(host) && port.parse::<u16>().is_ok() => Ok(url.to_owned()),
        _ => {
            Err("expected http://HOST:PORT or https://HOST:PORT, with an IPv6 address in brackets"
                .to_owned())
        }
    }
}

fn is_host(host: &str) -> bool {
    if let Some(address) = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        return address.parse::<Ipv6Addr>().is_ok();
    }
    !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ipv6_address_needs_brackets() {
        for good in ["http://[::1]:1", "https://[fd00::a]:7710", "http://a-0.b_c:1"] {
            assert_eq!(parse_url(good).as_deref(), Ok(good));
        }
        for bad in ["http://::1:1", "http://fd00::a:7710", "http://[::1]", "http://[a]:1"] {
            assert!(parse_url(bad).is_err(), "{bad}");
        }
    }
}
