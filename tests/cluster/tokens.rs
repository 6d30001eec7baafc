//! Bearer tokens, for clients and between servers; and names that try to leave their place.

use std::time::Duration;

use tonic::Code;
use tonic::transport::Channel;
use topkd_client::{Client, ErrorKind, QueryOptions, Settings};
use topkd_tests::{Cluster, Server, eventually, http};

use crate::model::Model;
use crate::{code_of, methods};

const READ: &str = "read-secret-0123456789";
const WRITE: &str = "write-secret-0123456789";
const CLUSTER: &str = "cluster-secret-0123456789";

fn client(server: &Server, token: &str) -> Client {
    Client::builder([server.url()]).token(token).retry_for(Duration::ZERO).build().unwrap()
}

async fn channel(server: &Server) -> Channel {
    Channel::from_shared(server.url()).unwrap().connect().await.unwrap()
}

async fn guarded() -> Cluster {
    let mut cluster = Cluster::empty(1).await;
    let file = cluster.site.path("write-tokens");
    std::fs::write(&file, WRITE).unwrap();
    cluster.set("TOPKD_WRITE_TOKEN_FILE", file.to_str().unwrap());
    cluster.set("TOPKD_READ_TOKEN", READ);
    cluster.set("TOPKD_CLUSTER_TOKEN", CLUSTER);
    cluster.set("TOPKD_LOG", "trace");
    cluster.grow(1, 1).await;
    cluster
}

#[tokio::test]
async fn every_call_needs_the_right_token_and_no_log_shows_one() {
    let cluster = guarded().await;
    let coordinator = &cluster.coordinators[0];
    let shard = &cluster.shards[0];
    let writer = client(coordinator, WRITE);
    writer.create_collection("c", &Settings::new().shards(2)).await.unwrap();
    let mut model = Model::fill(&writer.collection("c"), 40).await;
    model.check(&client(coordinator, READ).collection("c")).await;
    let refused = client(coordinator, READ).drop_collection("c").await.unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::Denied);

    let public = channel(coordinator).await;
    let longer = format!("{WRITE}0");
    let shorter = &WRITE[..WRITE.len() - 1];
    for path in methods("v1/topkd.proto", "topkd.v1.TopkdService") {
        for token in [None, Some(CLUSTER), Some(&*longer), Some(shorter), Some("")] {
            assert_eq!(code_of(&public, &path, token).await, Code::Unauthenticated, "{path}");
        }
        let writes = ["Create", "Drop", "Verify", "Compact", "Upsert", "Delete", "Put"];
        let is_write = writes.iter().any(|name| path.contains(&format!("/{name}")));
        let as_reader = code_of(&public, &path, Some(READ)).await;
        assert_eq!(as_reader == Code::PermissionDenied, is_write, "{path}");
        let as_writer = code_of(&public, &path, Some(WRITE)).await;
        assert!(matches!(as_writer, Code::Ok | Code::InvalidArgument), "{path}: {as_writer:?}");
    }
    let reflection = "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo";
    assert_eq!(code_of(&public, reflection, None).await, Code::Unauthenticated);
    assert_eq!(code_of(&public, reflection, Some(READ)).await, Code::Ok);

    let internal = channel(shard).await;
    for path in methods("shard/v1/shard.proto", "topkd.shard.v1.ShardService") {
        for token in [None, Some(READ), Some(WRITE)] {
            assert_eq!(code_of(&internal, &path, token).await, Code::Unauthenticated, "{path}");
        }
        assert_ne!(code_of(&internal, &path, Some(CLUSTER)).await, Code::Unauthenticated, "{path}");
        assert_eq!(code_of(&public, &path, Some(WRITE)).await, Code::Unimplemented, "{path}");
    }

    for (server, channel) in [(coordinator, &public), (shard, &internal)] {
        assert_eq!(code_of(channel, "/grpc.health.v1.Health/Check", None).await, Code::Ok);
        assert!(server.metric("topkd_refusals_total{reason=\"token\"}").await > 30.0);
        let log = server.process.log();
        let metrics = http(&server.address, "GET /metrics").await;
        assert!(log.contains("refused a call"));
        assert!(!log.contains("secret") && !metrics.unwrap().1.contains("secret"));
    }
}

#[tokio::test]
async fn a_token_is_replaced_without_a_restart_and_a_broken_file_changes_nothing() {
    let cluster = guarded().await;
    let coordinator = &cluster.coordinators[0];
    let file = cluster.site.path("write-tokens");
    let works = async |token| client(coordinator, token).status().await.is_ok();
    let newer = "newer-secret-0123456789";

    std::fs::write(&file, format!("{WRITE}\n{newer}\n")).unwrap();
    eventually("the new token works", async || works(newer).await).await;
    assert!(works(WRITE).await);
    std::fs::write(&file, newer).unwrap();
    eventually("the old one does not", async || !works(WRITE).await).await;

    std::fs::write(&file, "secret").unwrap();
    coordinator.logs("line 1: a token is").await;
    assert!(works(newer).await && !works("secret").await);
}

#[tokio::test]
async fn a_coordinator_with_the_wrong_cluster_token_does_not_blame_its_client() {
    let mut cluster = guarded().await;
    let settings = Settings::new().shards(1);
    client(&cluster.coordinators[0], WRITE).create_collection("c", &settings).await.unwrap();
    cluster.set("TOPKD_CLUSTER_TOKEN", "another-secret-0123456789");
    cluster.grow(0, 1).await;
    let collection = client(&cluster.coordinators[1], READ).collection("c");
    let error = collection.search("a", 1, &QueryOptions::new()).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Other);
    assert!(error.to_string().contains(&cluster.shards[0].address), "{error}");
}

#[tokio::test]
async fn names_and_ids_stay_in_their_place() {
    let cluster = Cluster::start(1).await;
    let client = cluster.client();
    let collection = cluster.create("c", 2, 1).await;
    std::fs::create_dir(cluster.site.path("outside")).unwrap();
    for name in ["..", ".", "../outside", "c/..", "/tmp", "c\\d", "c\0", "%2e%2e", "", "c d", "ç"]
    {
        let other = client.collection(name);
        let errors = [
            client.create_collection(name, &Settings::new()).await.unwrap_err(),
            client.drop_collection(name).await.unwrap_err(),
            other.upsert([("a", "b")]).await.unwrap_err(),
            other.describe().await.unwrap_err(),
        ];
        assert!(errors.iter().all(|it| it.kind() == ErrorKind::BadInput), "{name:?}: {errors:?}");
    }

    let ids = ["../../../outside/strange", "/strange", "strange\0\n", "/topkd/v1/members/strange"];
    collection.upsert(ids.map(|id| (id, id))).await.unwrap();
    for id in ids {
        assert_eq!(collection.get(id).await.unwrap().unwrap(), id.as_bytes());
    }
    let mut find = std::process::Command::new("find");
    let paths =
        String::from_utf8(find.arg(cluster.site.path("")).output().unwrap().stdout).unwrap();
    assert!(paths.contains(".seg") && !paths.contains("strange") && !paths.contains("outside/"));
    assert_eq!(cluster.etcd.control(&["get", "--prefix", ""])["count"], 1);
}
