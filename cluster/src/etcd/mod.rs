//! Announcements carried by etcd: one key for each member, under that member's lease.

mod credentials;
mod follow;
mod register;
mod roster;

use std::error::Error;
use std::time::Duration;

use etcd_client::Client;

use credentials::Credentials;
pub use follow::follow;
pub use register::Registration;

type Failure = Box<dyn Error + Send + Sync>;

/// The wait before the next endpoint is tried.
const RETRY_PAUSE: Duration = Duration::from_millis(200);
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
    pub async fn check(&self) -> Result<(), String> {
        for endpoint in &self.etcd {
            self.credentials.options(endpoint).await?;
        }
        Ok(())
    }

    fn members_prefix(&self) -> String {
        format!("{}/v1/members/", self.etcd_prefix.trim_end_matches('/'))
    }

    fn lease(&self) -> Duration {
        Duration::from_secs(self.lease_seconds.into())
    }

    /// A client of one endpoint, the next for each `attempt`. Given several, etcd-client would send
    /// a share of all calls to a dead one.
    async fn connect(&self, attempt: usize) -> Result<Client, Failure> {
        let endpoint = self.endpoint(attempt);
        // Without a leader, a member that is cut off from the others answers nothing for ever.
        let options = self.credentials.options(endpoint).await?.with_require_leader(true);
        within(CONNECT_TIMEOUT, Client::connect([endpoint], Some(options))).await
    }

    fn endpoint(&self, attempt: usize) -> &str {
        &self.etcd[attempt % self.etcd.len()]
    }
}

/// Accepts `http://HOST:PORT` or `https://HOST:PORT`, and gives it without a final slash.
pub fn parse_url(url: &str) -> Result<String, String> {
    let url = url.strip_suffix('/').unwrap_or(url);
    let plain = |c: char| c.is_ascii_alphanumeric() || "-._:[]".contains(c);
    let rest = url.strip_prefix("http://").or_else(|| url.strip_prefix("https://"));
    match rest.and_then(|rest| rest.rsplit_once(':')) {
        Some((host, port))
            if !host.is_empty() && host.chars().all(plain) && port.parse::<u16>().is_ok() =>
        {
            Ok(url.to_owned())
        }
        _ => Err("expected http://HOST:PORT or https://HOST:PORT".to_owned()),
    }
}

/// Every call has a limit: a paused etcd accepts connections and never answers.
async fn within<T>(
    limit: Duration,
    call: impl Future<Output = Result<T, etcd_client::Error>>,
) -> Result<T, Failure> {
    match tokio::time::timeout(limit, call).await {
        Ok(answer) => answer.map_err(explain),
        Err(_) => Err(format!("no answer in {limit:.1?}").into()),
    }
}

fn explain(error: etcd_client::Error) -> Failure {
    let etcd_client::Error::GRpcStatus(status) = error else { return error.into() };
    // For a failed connection the cause is at the end of the chain.
    let causes = std::iter::successors(status.source(), |&cause| cause.source());
    causes.last().map_or_else(|| status.message().into(), ToString::to_string).into()
}
