//! Clients that do not change with the servers: general ones that know only what reflection tells
//! them, and a program written against the release.

use std::process::Command;

use serde_json::{Value, json};
use topkd_tests::Cluster;

use crate::repository;

fn output_of(command: &mut Command) -> String {
    let output = command.output().expect("scripts/test installs this tool");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[tokio::test]
async fn buf_curl_and_grpcio_search_through_reflection() {
    let cluster = Cluster::start(1).await;
    let collection = cluster.create("fruit", 2, 1).await;
    collection.upsert([("a", "banana"), ("b", "bandana"), ("c", "cherry")]).await.unwrap();
    let coordinator = &cluster.coordinators[0];

    for reflection in ["grpc-v1", "grpc-v1alpha"] {
        let mut buf = Command::new("buf");
        buf.env("BUF_CACHE_DIR", cluster.site.path("buf"));
        buf.args(["curl", "--protocol=grpc", "--http2-prior-knowledge"]);
        buf.args(["--reflect-protocol", reflection]);
        buf.args(["--data", r#"{"collection": "fruit", "pattern": "YW5h"}"#]);
        buf.arg(format!("{}/topkd.v1.TopkdService/Search", coordinator.url()));
        let answer: Value = serde_json::from_str(&output_of(&mut buf)).unwrap();
        assert_eq!(
            answer,
            json!({"hits": [{"id": "a", "count": "2", "score": 2}, {"id": "b", "count": "1", "score": 1}]})
        );
    }

    let script = repository("tests/python/by_reflection.py");
    let printed = output_of(Command::new("python").arg(script).arg(&coordinator.address));
    assert_eq!(printed, "a 2\nb 1\nINVALID_ARGUMENT\n");
}

#[tokio::test]
async fn a_program_written_against_the_released_client_runs() {
    let cluster = Cluster::start(2).await;
    let folder = cluster.site.path("tls");
    output_of(Command::new(repository("scripts/certificates")).arg(&folder).arg("own=localhost"));
    let authority = std::fs::read(folder.join("ca.crt")).unwrap();
    crate::released_program::run(cluster.coordinators[0].url(), authority).await.unwrap();
}
