//! A real etcd.

use std::path::PathBuf;
use std::process::Command;

use crate::process::Process;
use crate::site::Site;
use crate::{eventually, http};

/// A real etcd cluster.
pub struct Etcd {
    /// Its members.
    pub members: Vec<Process>,
    /// The `HOST:PORT` for clients of each.
    pub addresses: Vec<String>,
    data: PathBuf,
}

impl Etcd {
    /// Starts it, and waits until it has a leader.
    pub async fn start(site: &Site, members: usize) -> Self {
        let addresses: Vec<_> = (0..members).map(|_| site.address()).collect();
        let peers: Vec<_> = (0..members).map(|_| format!("http://{}", site.address())).collect();
        let all: Vec<_> = peers.iter().enumerate().map(|(n, url)| format!("e{n}={url}")).collect();
        let data = site.path("etcd");
        let member = |n: usize| {
            let mut command = Command::new("etcd");
            command.arg(format!("--name=e{n}")).arg("--data-dir").arg(data.join(n.to_string()));
            for flag in ["--listen-client-urls", "--advertise-client-urls"] {
                command.arg(format!("{flag}=http://{}", addresses[n]));
            }
            for flag in ["--listen-peer-urls", "--initial-advertise-peer-urls"] {
                command.args([flag, &peers[n]]);
            }
            command.arg(format!("--initial-cluster={}", all.join(",")));
            command.args(["--log-level=error", "--unsafe-no-fsync"]);
            Process::start(command, site.path(&format!("etcd-{n}.log")))
        };
        let etcd = Self { members: (0..members).map(member).collect(), addresses, data };
        etcd.healthy().await;
        etcd
    }

    async fn healthy(&self) {
        for address in &self.addresses {
            let healthy = async || matches!(http(address, "GET /health").await, Some((200, _)));
            eventually("etcd is healthy", healthy).await;
        }
    }

    /// The value for `--etcd`.
    pub fn urls(&self) -> String {
        self.addresses.iter().map(|it| format!("http://{it}")).collect::<Vec<_>>().join(",")
    }

    /// Kills it, removes all its data, and starts it again.
    pub async fn wipe(&mut self) {
        self.members.iter_mut().for_each(Process::kill);
        std::fs::remove_dir_all(&self.data).expect("etcd's data");
        self.members.iter_mut().for_each(Process::restart);
        self.healthy().await;
    }

    /// Runs `etcdctl`, and gives its JSON output.
    pub fn control(&self, args: &[&str]) -> serde_json::Value {
        let mut command = Command::new("etcdctl");
        command.args(["--endpoints", &self.urls(), "--command-timeout=60s", "-w", "json"]);
        let output = command.args(args).output().expect("etcdctl; scripts/test installs it");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap_or_default()
    }
}
