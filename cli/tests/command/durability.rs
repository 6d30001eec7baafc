//! Killed writers, rival writers, and a full disk.

use std::io::Write;
use std::process::Stdio;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::support::{Documents, Run, Scratch, files_under, jsonl, random_documents};

const LETTERS: &[u8] = b"abcdefghijklmnopqrstuvwxyz ";

fn with_old_documents() -> (Scratch, Documents) {
    let (scratch, old) = (Scratch::new(), random_documents("d", 20, 100, b"xy"));
    scratch.feed("index db -", jsonl(&old)).ok();
    (scratch, old)
}

#[test]
fn a_writer_killed_with_segments_on_disk_has_changed_nothing() {
    let (db, old) = with_old_documents();
    let files_before = files_under(&db.path("db")).len();
    let mut writer = db.command("index db - --memory 16MiB").stdin(Stdio::piped()).spawn().unwrap();
    // Standard input stays open, so the writer cannot reach its commit.
    let mut stdin = writer.stdin.take().unwrap();
    stdin.write_all(jsonl(random_documents("d", 600, 10_000, LETTERS)).as_bytes()).unwrap();
    let deadline = Instant::now() + Duration::from_secs(120);
    while files_under(&db.path("db")).len() < files_before + 2 {
        assert!(Instant::now() < deadline, "the writer stored no segment");
        sleep(Duration::from_millis(10));
    }
    assert_eq!(db.export("db"), old);
    writer.kill().unwrap();
    writer.wait().unwrap();

    assert_eq!(db.export("db"), old);
    db.ok("verify db");
    db.feed("index db -", jsonl([("after", "pin")])).ok();
    assert_eq!(db.search("pin"), "after:1");
}

#[test]
fn a_writer_killed_at_any_moment_leaves_the_old_state_or_the_new() {
    let (db, mut state) = with_old_documents();
    let mut run_time = Duration::ZERO;
    for round in 0..24 {
        let mut new = random_documents("d", 30, 3000, LETTERS);
        new.values_mut().for_each(|text| text.push(b'A' + round));
        db.write("new.jsonl", jsonl(&new));
        let start = Instant::now();
        let mut writer = db.command("index db new.jsonl").spawn().unwrap();
        // The first round runs to its end, and so shows over what time to spread the kills.
        if round > 0 {
            sleep(run_time * u32::from(round) / 20);
            writer.kill().unwrap();
        }
        let is_acknowledged = writer.wait().unwrap().success();
        if round == 0 {
            assert!(is_acknowledged);
            run_time = start.elapsed();
        }
        let found = db.export("db");
        assert!(found == new || (found == state && !is_acknowledged), "round {round}");
        db.ok("verify db");
        state = found;
    }
}

#[test]
fn writers_at_once_lose_nothing_even_while_creating() {
    for _ in 0..4 {
        let (scratch, mut all) = (Scratch::new(), Documents::new());
        let inputs = ["a", "b", "c", "d"].map(|name| {
            let documents = random_documents(name, 30, 500, LETTERS);
            scratch.write(&format!("{name}.jsonl"), jsonl(&documents));
            all.extend(documents);
            format!("index db {name}.jsonl")
        });
        for writer in inputs.map(|call| scratch.command(&call).spawn().unwrap()) {
            assert_eq!(Run::from(writer.wait_with_output().unwrap()).ok().stderr, "");
        }
        assert_eq!(scratch.export("db"), all);
        scratch.ok("verify db");
    }
}

#[test]
fn a_full_disk_leaves_the_old_state_and_says_so() {
    let (db, old) = with_old_documents();
    db.write("new.jsonl", jsonl(random_documents("d", 50, 10_000, LETTERS)));
    let mut files = files_under(&db.path("db"));
    for (blocks, call) in
        [(16, "index db new.jsonl"), (0, "index db new.jsonl"), (0, "delete db d1")]
    {
        db.shell(&format!("ulimit -f {blocks}; $TOPKD {call}")).fails(1, &["db", "too large"]);
        assert_eq!(db.export("db"), old);
    }
    let mut left = files_under(&db.path("db"));
    files.sort();
    left.sort();
    assert_eq!(left, files);
    assert_eq!(db.json("index db new.jsonl")["added"], 50);
}
