//! Announcements carried by etcd: one key for each member, under that member's lease.

mod follow;
mod register;
mod roster;

use std::time::Duration;

use etcd_client::{Client, ConnectOptions};

pub use follow::follow;
pub use register::Registration;

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// The wait before the next endpoint is tried.
const RETRY_PAUSE: Duration = Duration::from_millis(200);

/// How to reach etcd.
#[derive(Clone, Debug, clap::Args)]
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
}

impl EtcdOptions {
    fn members_prefix(&self) -> String {
        format!("{}/v1/members/", self.etcd_prefix.trim_end_matches('/'))
    }

    fn lease(&self) -> Duration {
        Duration::from_secs(self.lease_seconds.into())
    }

    /// A client of one endpoint, the next for each `attempt`. Given several, etcd-client would send
    /// a share of all calls to a dead one.
    async fn connect(&self, attempt: usize) -> Result<Client, Failure> {
        // Without a leader, a member that is cut off from the others answers nothing for ever.
        let options = ConnectOptions::new().with_require_leader(true);
        Ok(Client::connect([self.endpoint(attempt)], Some(options)).await?)
    }

    fn endpoint(&self, attempt: usize) -> &str {
        &self.etcd[attempt % self.etcd.len()]
    }
}

/// Accepts `http://HOST:PORT`, and gives it without a final slash.
pub fn parse_url(url: &str) -> Result<String, String> {
    let url = url.strip_suffix('/').unwrap_or(url);
    let plain = |c: char| c.is_ascii_alphanumeric() || "-._:[]".contains(c);
    match url.strip_prefix("http://").and_then(|rest| rest.rsplit_once(':')) {
        Some((host, port))
            if !host.is_empty() && host.chars().all(plain) && port.parse::<u16>().is_ok() =>
        {
            Ok(url.to_owned())
        }
        _ => Err("expected http://HOST:PORT".to_owned()),
    }
}

/// Every call has a limit: a paused etcd accepts connections and never answers.
async fn within<T>(
    limit: Duration,
    call: impl Future<Output = Result<T, etcd_client::Error>>,
) -> Result<T, Failure> {
    match tokio::time::timeout(limit, call).await {
        Ok(Ok(answer)) => Ok(answer),
        Ok(Err(etcd_client::Error::GRpcStatus(status))) => Err(status.message().into()),
        Ok(Err(error)) => Err(error.into()),
        Err(_) => Err(format!("no answer in {limit:.1?}").into()),
    }
}
