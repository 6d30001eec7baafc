//! `topkd sync` on a cluster.

use std::collections::BTreeMap;
use std::fs;
use std::process::{Command, Stdio};
use std::time::Instant;

use topkd_tests::{Cluster, Signal, binary};

use crate::model::export;

type Files = BTreeMap<String, Vec<u8>>;

/// Replaces the files of the folder by others, of which some are new and some as before.
fn next_generation(cluster: &Cluster, generation: usize) -> Files {
    let folder = cluster.site.path("folder");
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir(&folder).unwrap();
    let file =
        |number: usize| (format!("f{number}"), format!("{}", generation * (number % 2)).into());
    let files = Files::from_iter((4 * generation..4 * generation + 40).map(file));
    files.iter().for_each(|(name, text)| fs::write(folder.join(name), text).unwrap());
    files
}

fn sync_command(cluster: &Cluster, coordinator: usize) -> Command {
    let mut command = Command::new(binary("topkd"));
    command.env_clear().arg("sync").arg(format!("{}/c", cluster.coordinators[coordinator].url()));
    command
}

fn succeeds(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[tokio::test]
async fn a_folder_is_mirrored_through_other_writes_kills_and_a_lost_server() {
    let mut cluster = Cluster::empty(1).await;
    cluster.grow(3, 2).await;
    let collection = cluster.client().collection("c");
    let stored = async || Files::from_iter(export(&collection).await);

    let files = next_generation(&cluster, 0);
    succeeds(sync_command(&cluster, 0).arg(cluster.site.path("folder")).args(["--shards", "4"]));
    assert_eq!(stored().await, files);

    collection.upsert([("f1", "other")]).await.unwrap();
    collection.delete(["f2"]).await.unwrap();
    collection.compact().await.unwrap();
    let start = Instant::now();
    let report = succeeds(&mut sync_command(&cluster, 1));
    let run_time = start.elapsed();
    assert_eq!(report, "added 2 documents, replacing 1 older one; deleted 0; 38 unchanged\n");
    assert_eq!(stored().await, files);

    for round in 1..6 {
        next_generation(&cluster, round);
        let mut process = sync_command(&cluster, 0).stdout(Stdio::null()).spawn().unwrap();
        tokio::time::sleep(run_time * round as u32 / 4).await;
        process.kill().unwrap();
        process.wait().unwrap();
        succeeds(&mut sync_command(&cluster, 1));
        assert_eq!(stored().await, next_generation(&cluster, round), "round {round}");
    }

    cluster.settled(3).await;
    cluster.shards[0].process.signal(Signal::KILL);
    let files = next_generation(&cluster, 9);
    succeeds(&mut sync_command(&cluster, 0));
    assert_eq!(stored().await, files);
    collection.verify().await.unwrap();
}
