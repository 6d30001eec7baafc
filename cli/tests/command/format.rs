//! Collections in the released format, which every later version must open whole.
//!
//! The files under `format-1` never change. Each collection there but `blocks` was given `first.jsonl`, then
//! `second.jsonl`, and then lost `doc-3`.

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
