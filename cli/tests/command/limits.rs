//! The stated limits hold at their edge, and inside compressed files.

use std::fs::File;
use std::io::Write;

use crate::support::{Scratch, jsonl};

const MIB: usize = 1 << 20;

/// `start`, then so many mebibytes of `filler`, compressed.
fn bomb(start: &str, filler: &str, pack: fn(&[u8]) -> Vec<u8>, mebibytes: usize) -> Vec<u8> {
    let block = pack(filler.repeat(MIB / filler.len()).as_bytes());
    [pack(start.as_bytes()), block.repeat(mebibytes)].concat()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn an_endless_document_in_a_compressed_file_is_refused_in_bounded_memory() {
    let scratch = Scratch::with_document_limit(16);
    let line = "A".repeat(4095) + "\n";
    for (name, start, filler, flags) in [
        ("a.txt.zst", "", "A", ""),
        ("b.txt.zst", "", "A", "--format lines"),
        ("a.jsonl.zst", "{\"id\": 1, \"text\": \"", "A", ""),
        ("a.jsonl.gz", "{\"id\": 1, \"text\": \"", "A", ""),
        ("a.json.zst", "[{\"id\": 1, \"text\": \"", "A", ""),
        ("a.csv.zst", "id,text\n1,", "A", ""),
        ("b.csv.zst", "id,text\n1,\"", &line, ""),
        ("a.fa.zst", ">s\n", &line, ""),
        ("b.fa.zst", ">", "A", ""),
    ] {
        let pack = if name.ends_with("gz") { gzip } else { zstd };
        scratch.write(name, bomb(start, filler, pack, 4096));
        let (run, peak) = scratch.measure(&format!("index db {name} {flags}"));
        run.fails(1, &[name, "limit of 16 MiB"]);
        assert!(peak < 80 << 20, "{name} took {} MiB", peak >> 20);
    }
}

#[test]
fn a_file_over_the_limit_is_refused_unread_or_skipped() {
    let scratch = Scratch::new();
    scratch.write("folder/small", "pin");
    File::create(scratch.path("folder/huge")).unwrap().set_len(1024 * MIB as u64 + 1).unwrap();
    let (run, peak) = scratch.measure("index db folder");
    run.fails(1, &["huge", "1024 MiB"]);
    assert!(peak < 64 << 20);
    scratch.ok("index db folder --skip-errors").says(&["huge", "1 file"]);
    assert_eq!(scratch.search("pin"), "small:1");
}

#[test]
fn the_records_after_an_overlong_line_can_be_kept() {
    let scratch = Scratch::with_document_limit(1);
    scratch.write("a.zst", [bomb("pin\n", "A", zstd, 2), zstd(b"\r\npin\n")].concat());
    scratch.ok("index db a.zst --format lines --skip-errors").says(&["line 2", "1 bad record"]);
    assert_eq!(scratch.search("pin"), "a.zst:1:1 a.zst:3:1");
}

#[cfg(target_os = "linux")]
#[test]
fn a_document_that_the_machine_cannot_build_or_even_read_is_refused() {
    let db = Scratch::with(&[("kept", b"pin")], "");
    for (name, mebibytes) in [("long", 32), ("longest", 1024)] {
        File::create(db.path(name)).unwrap().set_len(mebibytes << 20).unwrap();
    }
    db.write("a.fa.zst", bomb(">s\n", "A", zstd, 1000));
    db.write("a.csv.zst", bomb("id,text\n1,", "A", zstd, 1000));
    for (call, parts) in [
        ("index db long", &["\"long\" takes", "MiB of memory to spare"][..]),
        ("index db long --memory 16MiB", &["\"long\" takes", "MiB of memory to spare"]),
        ("search long A --both-strands", &["\"long\" takes", "MiB of memory to spare"]),
        ("index db longest", &["longest: there is no memory for its 1024 MiB"]),
        ("index db a.fa.zst", &["a.fa.zst, line 2", "MiB of memory to spare"]),
        ("index db a.csv.zst", &["a.csv.zst, line 2", "MiB of memory to spare"]),
    ] {
        db.shell(&format!("ulimit -d 150000; RAYON_NUM_THREADS=2 $TOPKD {call}")).fails(1, parts);
    }
    assert_eq!(db.search("pin"), "kept:1");
}

#[test]
fn ids_and_patterns_are_taken_up_to_their_limits() {
    let (id, text) = ("i".repeat(4096), "ab".repeat(MIB / 2));
    let db = Scratch::with(&[(&id, text.as_bytes())], "");
    db.feed("index db -", jsonl([(id.clone() + "i", "a")])).fails(1, &["line 1", "4 KiB"]);
    db.run(&format!("get db {id}i")).fails(2, &["4 KiB"]);
    assert_eq!(
        db.feed("count db --json --patterns -", text.clone() + "\r\n").values()[0]["documents"],
        1
    );
    for extra in ["a", &text] {
        db.feed("count db --patterns -", text.clone() + extra).fails(1, &["line 1", "limit"]);
    }
}

#[test]
fn a_document_too_big_for_the_budget_is_indexed_with_a_warning() {
    let scratch = Scratch::new();
    scratch.write("big", "ab".repeat(MIB));
    scratch.ok("index db big --memory 16MiB").says(&["went over --memory for 1 document"]);
    assert_eq!(scratch.search("ab"), format!("big:{MIB}"));
}
