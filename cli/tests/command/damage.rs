//! Stored files that are flipped, cut, missing or from a newer release.

use std::fs;
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::xxh3_64;

use crate::support::{Scratch, files_under, jsonl, random_documents};

const READS: [&str; 6] =
    ["search db ab --snippets 1", "count db a", "list db b", "get db d1", "export db", "stats db"];

/// The flags of `index` for every layout, and every ranking.
const SETTINGS: [&str; 5] = [
    "--layout compact",
    "--layout small",
    "--layout paper",
    "--layout small --ranking bm25",
    "--layout compact --ranking weight",
];

/// A compacted collection with a deletion, and the files that a reader needs.
fn collection(settings: &str) -> (Scratch, Vec<PathBuf>) {
    let scratch = Scratch::new();
    let documents = jsonl(random_documents("d", 40, 300, b"abc"));
    scratch.feed(&format!("index db - {settings}"), documents).ok();
    scratch.ok("delete db d0");
    let files = files_under(&scratch.path("db"));
    (scratch, files)
}

fn name(file: &Path) -> &str {
    file.file_name().unwrap().to_str().unwrap()
}

#[test]
fn verify_names_a_file_that_is_flipped_or_cut_and_no_read_crashes() {
    let mut random = fastrand::Rng::with_seed(6);
    for settings in SETTINGS {
        let (db, files) = collection(settings);
        let exported = db.ok("export db");
        assert!(files.len() >= 3);
        for file in &files {
            let good = fs::read(file).unwrap();
            let mut versions = vec![good[..good.len() / 2].to_vec(), Vec::new()];
            for at in [0, good.len() - 1, random.usize(..good.len()), random.usize(..good.len())] {
                versions.push(good.clone());
                versions.last_mut().unwrap()[at] ^= 1 << random.u8(..8);
            }
            for damaged in versions {
                fs::write(file, damaged).unwrap();
                db.run("verify db").fails(1, &[name(file)]);
                for call in READS {
                    let run = db.run(call);
                    match run.status {
                        Some(0) => assert!(call != "export db" || run == exported),
                        status => assert_eq!(status, Some(1), "{call}: {}", run.stderr),
                    }
                }
            }
            fs::write(file, good).unwrap();
        }
        db.ok("verify db");
    }
}

#[test]
fn every_read_names_a_segment_that_is_cut_or_missing() {
    let (db, files) = collection(SETTINGS[0]);
    let segment = files.iter().max_by_key(|file| file.metadata().unwrap().len()).unwrap();
    let good = fs::read(segment).unwrap();
    let assert_refused = |cause: &str| {
        for call in READS.into_iter().chain(["verify db"]) {
            db.run(call).fails(1, &[name(segment), cause]);
        }
    };
    fs::write(segment, &good[..good.len() - 8]).unwrap();
    assert_refused("bytes");
    fs::remove_file(segment).unwrap();
    assert_refused("missing");
}

/// Writes a settings file or manifest again with this format version and a fitting checksum.
fn reseal(file: &Path, version: u32, edit: impl Fn(&str) -> String) {
    let content = fs::read_to_string(file).unwrap();
    let (first_line, body) = content.split_once('\n').unwrap();
    let (title, body) =
        (format!("{} {version}", first_line.split(' ').next().unwrap()), edit(body));
    let checksum = xxh3_64(format!("{title}{body}").as_bytes());
    fs::write(file, format!("{title} {checksum:016x}\n{body}")).unwrap();
}

#[test]
fn a_file_of_a_newer_release_is_named_and_not_called_damaged() {
    for extension in ["topkd", "manifest", "seg"] {
        let (db, files) = collection(SETTINGS[0]);
        let find = |wanted: &str| files.iter().find(|f| f.extension().unwrap() == wanted).unwrap();
        let file = find(extension);
        if extension == "seg" {
            let mut bytes = fs::read(file).unwrap();
            let old = xxh3_64(&bytes).to_string();
            // The version follows eight bytes of magic.
            bytes[8] = 200;
            reseal(find("manifest"), 1, |body| body.replace(&old, &xxh3_64(&bytes).to_string()));
            fs::write(file, bytes).unwrap();
        } else {
            reseal(file, 200, str::to_owned);
        }
        for call in READS.into_iter().chain(["verify db", "delete db d1"]) {
            db.run(call).fails(1, &[name(file), "upgrade"]);
        }
    }
}

#[test]
fn a_lost_settings_file_is_rebuilt_by_the_command_that_the_error_names() {
    let (db, _) = collection("--layout small --ranking bm25");
    let file = db.path("db/collection.topkd");
    let settings = fs::read(&file).unwrap();
    db.run("recover db").fails(1, &["intact"]);
    fs::remove_file(&file).unwrap();
    for call in READS.into_iter().chain(["collections ."]) {
        db.run(call).fails(1, &["collection.topkd is missing", "`topkd recover "]);
    }
    db.feed("index db -", jsonl([("new", "ab")])).fails(1, &["`topkd recover db`"]);

    db.run("recover s3://bucket/db").fails(2, &["topkd-shard recover"]);
    assert_eq!(db.json("recover db")["layout"], "small");
    assert_eq!(fs::read(&file).unwrap(), settings);
    db.ok("verify db");
}
