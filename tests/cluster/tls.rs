//! TLS for clients, mutual TLS between servers and to etcd, and etcd's own users.

use std::process::Command;
use std::time::Duration;

use tonic::Code;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Identity};
use topkd_client::{Client, QueryOptions, Settings};
use topkd_tests::{Cluster, Process, Proxy, Server, eventually};

use crate::model::Model;
use crate::{code_of, repository};

const STATS: &str = "/topkd.shard.v1.ShardService/Stats";

/// The files of one certificate.
struct Files {
    ca: String,
    cert: String,
    key: String,
}

/// Makes a certificate of `authority` for `host`, or replaces the one called `name`.
fn certify(cluster: &Cluster, authority: &str, name: &str, host: &str) -> Files {
    let folder = cluster.site.path(authority);
    let mut script = Command::new(repository("scripts/certificates"));
    assert!(script.arg(&folder).arg(format!("{name}={host}")).status().unwrap().success());
    let path = |file| folder.join(name).join(file).to_str().unwrap().to_owned();
    Files { ca: path("ca.crt"), cert: path("tls.crt"), key: path("tls.key") }
}

fn use_files(cluster: &mut Cluster, prefix: &str, files: &Files) {
    for (suffix, path) in [("CA", &files.ca), ("CERT", &files.cert), ("KEY", &files.key)] {
        cluster.set(&format!("TOPKD_{prefix}_{suffix}"), path);
    }
}

fn read(path: &str) -> Vec<u8> {
    std::fs::read(path).unwrap()
}

async fn started(cluster: &Cluster, program: &str) -> Server {
    let server = cluster.spawn(program);
    server.logs(": ready").await;
    server
}

fn client(server: &Server, trusting: &Files) -> Client {
    let builder = Client::builder([format!("https://{}", server.address)]);
    builder.certificate_authority(read(&trusting.ca)).retry_for(Duration::ZERO).build().unwrap()
}

fn channel(server: &Server, trusting: &Files, showing: Option<&Files>) -> Channel {
    let mut tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read(&trusting.ca)));
    if let Some(files) = showing {
        tls = tls.identity(Identity::from_pem(read(&files.cert), read(&files.key)));
    }
    let endpoint = Channel::from_shared(format!("https://{}", server.address)).unwrap();
    endpoint.tls_config(tls).unwrap().connect_lazy()
}

async fn search_error(client: Client) -> String {
    client.collection("c").search("a", 1, &QueryOptions::new()).await.unwrap_err().to_string()
}

#[tokio::test]
async fn servers_take_only_certificates_of_their_authority() {
    let mut cluster = Cluster::empty(1).await;
    let host = cluster.site.host().to_owned();
    let [public, own, foreign] =
        ["public", "own", "foreign"].map(|it| certify(&cluster, it, "a", &host));
    use_files(&mut cluster, "TLS", &public);
    use_files(&mut cluster, "CLUSTER", &own);
    let shard = started(&cluster, "topkd-shard").await;
    let coordinator = started(&cluster, "topkd-coordinator").await;
    let trusting = client(&coordinator, &public);
    trusting.create_collection("c", &Settings::new().shards(2)).await.unwrap();
    Model::new(6).exercise(&trusting.collection("c")).await;

    assert!(search_error(client(&coordinator, &foreign)).await.contains("UnknownIssuer"));
    assert!(search_error(coordinator.client()).await.contains("cannot reach"));

    let anonymous = channel(&shard, &own, None);
    assert_eq!(code_of(&anonymous, STATS, None).await, Code::Unauthenticated);
    assert_eq!(code_of(&anonymous, "/grpc.health.v1.Health/Check", None).await, Code::Ok);
    let member = channel(&shard, &own, Some(&own));
    assert_eq!(code_of(&member, STATS, None).await, Code::InvalidArgument);
    for stranger in [&foreign, &public] {
        let code = code_of(&channel(&shard, &own, Some(stranger)), STATS, None).await;
        assert!(!matches!(code, Code::Ok | Code::InvalidArgument), "{code:?}");
    }

    use_files(&mut cluster, "CLUSTER", &foreign);
    let other = started(&cluster, "topkd-coordinator").await;
    assert!(search_error(client(&other, &public)).await.contains("UnknownIssuer"));
    ["CA", "CERT", "KEY"].iter().for_each(|it| cluster.unset(&format!("TOPKD_CLUSTER_{it}")));
    let other = started(&cluster, "topkd-coordinator").await;
    assert!(search_error(client(&other, &public)).await.contains("no --cluster-ca"));
}

#[tokio::test]
async fn a_shard_server_needs_tls_and_its_own_name_and_can_renew_its_certificate() {
    let mut cluster = Cluster::empty(1).await;
    let plain = started(&cluster, "topkd-shard").await;
    let misnamed = certify(&cluster, "own", "a", "elsewhere");
    use_files(&mut cluster, "CLUSTER", &misnamed);
    let coordinator = started(&cluster, "topkd-coordinator").await;
    coordinator.client().create_collection("c", &Settings::new().shards(1)).await.unwrap();
    assert!(search_error(coordinator.client()).await.contains("does not use TLS"));
    assert_eq!(plain.calls("shard.Search").await, 0.0);
    drop(plain);

    let _shard = started(&cluster, "topkd-shard").await;
    let names_it = async || search_error(coordinator.client()).await.contains("not valid for name");
    eventually("the wrong name is the reason", names_it).await;

    certify(&cluster, "own", "a", cluster.site.host());
    let collection = coordinator.client().collection("c");
    let answers = async || collection.search("a", 1, &QueryOptions::new()).await.is_ok();
    eventually("the renewed certificate is in use", answers).await;
}

#[tokio::test]
async fn calls_to_a_shard_server_that_never_shakes_hands_fail_together() {
    const CALLS: usize = 6;
    let mut cluster = Cluster::empty(1).await;
    let own = certify(&cluster, "own", "a", cluster.site.host());
    use_files(&mut cluster, "CLUSTER", &own);
    std::fs::create_dir_all(cluster.store()).unwrap();
    cluster.grow(0, 1).await;
    let client = cluster.client();
    client.create_collection("c", &Settings::new().shards(1)).await.unwrap();

    let silent = Proxy::start(&cluster.site, &cluster.site.address()).await;
    silent.cut();
    cluster.etcd.control(&["put", &format!("/topkd/v1/members/https://{}", silent.address), "{}"]);
    let is_member = async || client.status().await.unwrap().members.len() == 1;
    eventually("it is a member", is_member).await;

    let calls = (0..CALLS).map(|_| search_error(client.clone()));
    for error in futures::future::join_all(calls).await {
        assert!(error.contains(&silent.address), "{error}");
    }
    // Each dial takes a whole timeout, so one for each call would make the last call wait for all.
    assert!((1..CALLS).contains(&silent.matches()), "{} dials", silent.matches());
}

#[tokio::test]
async fn etcd_is_reached_with_a_certificate_and_a_password() {
    let mut cluster = Cluster::empty(0).await;
    let host = cluster.site.host().to_owned();
    let [own, foreign] = ["own", "foreign"].map(|it| certify(&cluster, it, "nobody", &host));
    let url = format!("https://{}", cluster.site.address());
    let peer = cluster.site.address();
    let mut etcd = Command::new("etcd");
    etcd.arg("--data-dir").arg(cluster.site.path("etcd"));
    etcd.args(["--listen-client-urls", &url, "--advertise-client-urls", &url]);
    etcd.args(["--listen-peer-urls", &format!("http://{peer}"), "--bcrypt-cost=4"]);
    etcd.args(["--cert-file", &own.cert, "--key-file", &own.key, "--trusted-ca-file", &own.ca]);
    // Tokens that run out within the test.
    etcd.args(["--client-cert-auth", "--unsafe-no-fsync", "--auth-token-ttl=2"]);
    let _etcd = Process::start(etcd, cluster.site.path("etcd.log"));
    for call in [
        "user add root:root-password",
        "user add topkd:etcd-secret",
        "role add topkd",
        "role grant-permission topkd --prefix readwrite /topkd/",
        "user grant-role topkd topkd",
        "auth enable",
    ] {
        let mut control = Command::new("etcdctl");
        control.args(["--endpoints", &url, "--cacert", &own.ca, "--cert", &own.cert]);
        control.args(["--key", &own.key, "--command-timeout=60s"]).args(call.split(' '));
        let output = control.output().unwrap();
        assert!(output.status.success(), "{call}: {}", String::from_utf8_lossy(&output.stderr));
    }

    let password = cluster.site.path("password");
    std::fs::write(&password, "wrong-secret\n").unwrap();
    use_files(&mut cluster, "ETCD", &own);
    cluster.set("TOPKD_ETCD", &url);
    cluster.set("TOPKD_LOG", "trace");
    let refused = async |cluster: &Cluster, reason| {
        let server = cluster.spawn("topkd-coordinator");
        server.logs(reason).await;
        assert_eq!(server.is_ready().await, Some(false));
        server
    };
    refused(&cluster, "permission denied").await;
    cluster.set("TOPKD_ETCD_USER", "topkd");
    cluster.set("TOPKD_ETCD_PASSWORD_FILE", password.to_str().unwrap());
    let coordinator = refused(&cluster, "authentication failed").await;

    std::fs::write(&password, "etcd-secret\n").unwrap();
    coordinator.ready().await;
    cluster.coordinators.push(coordinator);
    cluster.grow(1, 0).await;
    tokio::time::sleep(Duration::from_secs(4)).await;
    cluster.grow(1, 0).await;
    let collection = cluster.create("c", 2, 2).await;
    Model::fill(&collection, 20).await.check_search(&collection).await;
    let mut servers = cluster.shards.iter().chain(&cluster.coordinators);
    assert!(servers.all(|server| !server.process.log().contains("secret")));

    cluster.set("TOPKD_ETCD_CA", &foreign.ca);
    refused(&cluster, "UnknownIssuer").await;
    use_files(&mut cluster, "ETCD", &Files { ca: own.ca, ..foreign });
    refused(&cluster, "cannot follow etcd").await;
}
