//! Collections in the released format, which every later version must open whole.
//!
//! The files under `format-1` never change. Each collection there but `blocks` was given `first.jsonl`, then
//! `second.jsonl`, and then lost `doc-3`.

use serde_json::{Value, json};

use crate::support::{Documents, Scratch, hex, hits, jsonl};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/format-1/.");

fn copy() -> Scratch {
    let scratch = Scratch::new();
    assert!(scratch.program("cp").args(["-r", FIXTURE, "."]).status().unwrap().success());
    scratch
}

fn check_answers(scratch: &Scratch, name: &str, documents: &Documents) {
    assert!(scratch.export(name) == *documents, "{name}");
    scratch.ok(&format!("verify {name}"));
    for pattern in [&b"a"[..], b"ab", b"bca", b"cccc", b"\0\xff", "東".as_bytes()] {
        let count =
            |text: &Vec<u8>| text.windows(pattern.len()).filter(|it| *it == pattern).count();
        let counts = documents.iter().map(|(id, text)| (id.clone(), count(text) as u64));
        let expected = Vec::from_iter(counts.filter(|(_, count)| *count > 0));
        let call = format!("search {name} --hex {} -k 999 --snippets 1", hex(pattern));
        let answer = scratch.json(&call);
        let ranked = answer["hits"].as_array().unwrap();
        assert!(ranked.is_sorted_by(|a, b| a["score"].as_f64() >= b["score"].as_f64()), "{call}");
        for hit in ranked {
            let (text, snippet) = (&documents[hit["id"].as_str().unwrap()], &hit["snippets"][0]);
            let first = text.windows(pattern.len()).position(|it| it == pattern).unwrap();
            let line = 1 + text[..first].iter().filter(|&&byte| byte == b'\n').count();
            assert!(snippet["offset"] == first && snippet["line"] == line, "{call}: {hit}");
        }
        let mut found = hits(ranked);
        found.sort();
        assert!(found == expected && !found.is_empty(), "{call}");
    }

    // Both commands count a line once, as each match takes all of it.
    let lines = |text: &Vec<u8>| {
        let has_it = |line: &&[u8]| line.windows(3).any(|it| it == b"bca");
        text.split(|&byte| byte == b'\n').filter(has_it).count() as u64
    };
    let counts = documents.iter().map(|(id, text)| (id.clone(), lines(text)));
    let expected = Vec::from_iter(counts.filter(|(_, count)| *count > 0));
    let mut found =
        hits(&scratch.ok(&format!("--json list {name} -E (?-u:.*)bca(?-u:.*)")).values());
    found.sort();
    assert!(found == expected, "{name}");
    let expected = String::from_iter(expected.iter().map(|(id, count)| format!("{id}:{count}\n")));
    assert!(scratch.ok(&format!("grep {name} -ac b[c]a")).text() == expected, "{name}");
}

#[test]
fn format_1_opens_whole_and_takes_writes() {
    let scratch = copy();
    scratch.ok("index fresh first.jsonl second.jsonl");
    scratch.ok("delete fresh doc-3");
    for (name, layout, ranking) in [
        ("compact", "compact", "count"),
        ("small", "small", "count"),
        ("paper", "paper", "count"),
        ("bm25", "compact", "bm25"),
        ("weight", "compact", "weight"),
    ] {
        let stats = scratch.json(&format!("stats {name}"));
        assert!(stats["layout"] == layout && stats["ranking"] == ranking, "{stats}");
        assert!(stats["deleted_documents"].as_u64() > Some(0), "{stats}");
        let mut documents = scratch.export("fresh");
        check_answers(&scratch, name, &documents);

        // Replacing every fifth shows that ids still go to the shards that they went to.
        let again = documents.iter_mut().step_by(5).map(|(id, text)| {
            text.extend(b"ab");
            (id.clone(), text.clone())
        });
        scratch.feed(&format!("index {name} -"), jsonl(again)).ok();
        check_answers(&scratch, name, &documents);
        scratch.ok(&format!("compact {name}"));
        check_answers(&scratch, name, &documents);
    }
}

fn formats(scratch: &Scratch, name: &str) -> Value {
    scratch.json(&format!("stats {name}"))["segment_formats"].take()
}

#[test]
fn format_2_is_written_beside_format_1() {
    let scratch = copy();
    // Large enough that the old segments are not merged with it, and small enough to be quick.
    let text = "cccc abca 東\n".repeat(12_000);
    let mut documents = scratch.export("compact");
    documents.insert("new".into(), text.clone().into());
    scratch.feed("index compact -", jsonl([("new", text)])).ok();
    assert_eq!(formats(&scratch, "compact"), json!({"1": 3, "2": 1}));
    let lines = scratch.ok("stats compact");
    assert!(lines.text().ends_with("segment_formats.1\t3\nsegment_formats.2\t1\n"));
    check_answers(&scratch, "compact", &documents);
}

#[test]
fn compact_rewrites_every_segment_of_format_1_once() {
    let scratch = copy();
    // `blocks` is one segment with no deletes, and so are two of the three shards of `compact`.
    for (name, segments) in
        [("blocks", 1), ("compact", 3), ("small", 1), ("paper", 1), ("bm25", 1), ("weight", 1)]
    {
        let export = || scratch.ok(&format!("export {name}"));
        let before = export();
        assert_eq!(formats(&scratch, name), json!({"1": segments}));
        for merged in [segments, 0] {
            assert_eq!(scratch.json(&format!("compact {name}"))["merged_segments"], merged);
            assert_eq!(formats(&scratch, name), json!({"2": segments}));
        }
        assert!(export() == before, "{name}");
        scratch.ok(&format!("verify {name}"));
    }
}

#[test]
fn format_1_keeps_its_weights_and_its_average_length() {
    let scratch = copy();
    for (name, flags) in [("weight", ""), ("bm25", "--average-length 40.3")] {
        scratch.ok(&format!("index new-{name} first.jsonl second.jsonl --ranking {name} {flags}"));
        scratch.ok(&format!("delete new-{name} doc-3"));
        let search = |target: &str| scratch.json(&format!("search {target} ab -k 99"));
        assert_eq!(search(name), search(&format!("new-{name}")));
    }
}

#[test]
fn format_1_opens_with_more_text_than_one_block_of_the_index() {
    let scratch = copy();
    let squares: String = (0..15_000).map(|n| format!("{}\n", n * n % 9973)).collect();
    assert!(scratch.ok("get blocks squares").text() == squares);
    let found = scratch.ok("search blocks 12");
    assert_eq!(found.text(), format!("{}\tsquares\n", squares.matches("12").count()));
}
