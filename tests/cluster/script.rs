//! `scripts/cluster`.

use std::process::Command;

use topkd_client::{Client, Settings};
use topkd_tests::{Process, Signal, Site, binary, eventually, http};

use crate::model::Model;
use crate::repository;

/// Lets the script stop its own children if the test fails.
struct Script(Process);

impl Drop for Script {
    fn drop(&mut self) {
        if self.0.status().is_none() {
            self.0.signal(Signal::TERM);
            std::thread::sleep(std::time::Duration::from_secs(3));
        }
    }
}

#[tokio::test]
async fn the_script_starts_a_cluster_and_stops_it_on_a_signal() {
    let site = Site::default();
    let mut command = Command::new(repository("scripts/cluster"));
    command.args(["--host", site.host(), "--data"]).arg(site.path("data"));
    command.arg("--binaries").arg(binary("topkd-shard").parent().unwrap());
    let mut script = Script(Process::start(command, site.path("script.log")));
    let url = format!("http://{}:7700", site.host());
    eventually("the script says that it is up", async || script.0.log().contains(&url)).await;

    let client = Client::new([url]).unwrap();
    assert_eq!(client.status().await.unwrap().members.len(), 3);
    client.create_collection("c", &Settings::new()).await.unwrap();
    Model::fill(&client.collection("c"), 50).await.check_search(&client.collection("c")).await;

    // A test run as a background job has Ctrl-C ignored, and so has the script; it treats both alike.
    script.0.signal(Signal::TERM);
    assert!(script.0.exit().await.success());
    for port in [7700, 7710, 7711, 7712, 7720] {
        assert_eq!(http(&format!("{}:{port}", site.host()), "GET /healthz").await, None);
    }
}
