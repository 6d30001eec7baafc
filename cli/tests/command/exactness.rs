//! Answers against brute force, and documents back byte for byte.

use std::cmp::Reverse;
use std::collections::HashSet;

use serde_json::json;

use crate::support::{Documents, Hits, LAYOUTS, Scratch, hex, hits, jsonl, random_documents};

fn brute_force(documents: &Documents, pattern: &[u8]) -> Hits {
    let count = |text: &[u8]| text.windows(pattern.len()).filter(|w| *w == pattern).count() as u64;
    let mut all: Hits = documents.iter().map(|(id, text)| (id.clone(), count(text))).collect();
    all.retain(|&(_, count)| count > 0);
    all.sort_by_key(|&(_, count)| Reverse(count));
    all
}

/// `paper` may give the documents with one occurrence in any order.
#[track_caller]
fn assert_top(found: &Hits, all: &Hits, k: usize, layout: &str) {
    let expected = &all[..k.min(all.len())];
    let ordered = expected.iter().take_while(|hit| layout != "paper" || hit.1 > 1).count();
    assert_eq!((found.len(), &found[..ordered]), (expected.len(), &expected[..ordered]));
    assert!(found.iter().all(|hit| all.contains(hit)));
    assert_eq!(found.iter().collect::<HashSet<_>>().len(), found.len());
}

#[test]
fn every_layout_agrees_with_brute_force_after_replacing_and_deleting() {
    let all_bytes: Vec<u8> = (0..=255).collect();
    for (alphabet, shards) in [(&b"a"[..], 1), (b"\0\xff", 3), (b"ACGT", 1), (&all_bytes, 2)] {
        let mut random = fastrand::Rng::with_seed(5);
        let (first, second) =
            (random_documents("d", 120, 400, alphabet), random_documents("d", 15, 90, alphabet));
        let mut documents: Documents = first.clone().into_iter().chain(second.clone()).collect();
        documents.retain(|id, _| !["d3", "d50", "d51"].contains(&&**id));
        let texts: Vec<_> = first.values().filter(|text| text.len() > 12).collect();
        let patterns: Vec<&[u8]> = (0..60)
            .map(|_| {
                let text = random.choice(&texts).unwrap();
                &text[random.usize(..text.len() - 12)..][..random.usize(1..=12)]
            })
            .collect();
        let expected: Vec<_> = patterns.iter().map(|p| brute_force(&documents, p)).collect();

        for layout in LAYOUTS {
            let scratch = Scratch::new();
            scratch
                .feed(&format!("index db - --layout {layout} --shards {shards}"), jsonl(&first))
                .ok();
            scratch.feed("index db -", jsonl(&second)).ok();
            scratch.ok("delete db d3 d50 d51");
            scratch.write("patterns", patterns.iter().map(|p| hex(p) + "\n").collect::<String>());
            let batch = |call: &str| {
                let answers =
                    scratch.ok(&format!("{call} --hex --patterns patterns --json")).values();
                assert_eq!(answers.len(), patterns.len());
                answers.into_iter().zip(&expected)
            };
            for k in [1, 10, 1_000_000_000] {
                for (answer, all) in batch(&format!("search db -k {k}")) {
                    assert_top(&hits(answer["hits"].as_array().unwrap()), all, k, layout);
                }
            }
            for (answer, all) in batch("count db") {
                let occurrences: u64 = all.iter().map(|hit| hit.1).sum();
                assert_eq!(answer, json!({ "occurrences": occurrences, "documents": all.len() }));
            }
            for ((pattern, all), least) in patterns.iter().zip(&expected).zip([1, 1, 2, 3, 9]) {
                let call = format!("list db --hex {} --min-count {least} --json", hex(pattern));
                let wanted = all.iter().filter(|hit| hit.1 >= least).count();
                assert_top(&hits(&scratch.ok(&call).values()), all, wanted, layout);
            }
            assert_eq!(scratch.export("db"), documents);
        }
    }
}

#[test]
fn export_then_index_gives_back_every_byte() {
    let mut documents = random_documents("r", 40, 300, &(0..=255).collect::<Vec<_>>());
    for (id, text) in [
        ("", &b"an empty id"[..]),
        ("empty", b""),
        (" spaces ", b" \t "),
        ("\u{feff}mark", b"\xef\xbb\xbfUTF-8 mark"),
        ("utf-16", b"\xff\xfea\0b\0"),
        ("1.0", b"a\r\nb\rc\n"),
        ("nul\0\n\"\\", b"\0\0\x1b\x7f"),
        ("../legacy", b"d\xe9j\xe0 vu, tr\xe8s \xe9l\xe9gant"),
        ("東京\u{2028}", "\u{85}\u{fffd}😀".as_bytes()),
        ("surrogate", b"\xed\xa0\x80"),
    ] {
        documents.insert(id.into(), text.into());
    }
    for layout in LAYOUTS {
        let scratch = Scratch::new();
        scratch.feed(&format!("index a - --layout {layout}"), jsonl(&documents)).ok();
        let copy = "$TOPKD export a | $TOPKD index b - && $TOPKD export b | gzip > b.jsonl.gz";
        assert_eq!(scratch.shell(copy).ok().stderr, "");
        scratch.ok("index c b.jsonl.gz");
        assert_eq!(scratch.export("c"), documents);
        assert_eq!(scratch.ok("export c").text(), jsonl(&documents));
    }
}
