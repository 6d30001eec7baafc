//! `-E`, `-w`, `-g` and `grep`: the cases that a random test would not meet, and the limits.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use crate::support::*;

#[test]
fn matches_do_not_overlap_and_nothing_optional_is_required() {
    for layout in LAYOUTS {
        let documents: [(&str, &[u8]); 8] = [
            ("a", b"ab ab ab ab"),
            ("b", b"abc abc"),
            ("lock", b"ab_c_lock"),
            ("run", b"aaaa"),
            ("uk", b"colour"),
            ("us", b"color"),
            ("xyz", b"xyz"),
            ("feed", b"q\nr"),
        ];
        let scratch = Scratch::with(&documents, &format!("--layout {layout}"));
        assert_eq!(scratch.search(r"-E \w+_lock"), "lock:1");
        assert_eq!(scratch.search("aa"), "run:3");
        assert_eq!(scratch.search("-E aa"), "run:2");
        assert_eq!(scratch.search("-E colou?r"), "uk:1 us:1");
        assert_eq!(scratch.search("-E (abc)?xyz"), "xyz:1");
        assert_eq!(scratch.search("-E abc|x"), "b:2 xyz:1");
        assert_eq!(scratch.search("-E ab[c-e] -k 1"), "b:2");
        assert_eq!(scratch.search(r"-E q\sr"), "");
        assert_eq!(scratch.search(r"-EU q\sr"), "feed:1");
        assert_eq!(scratch.search("-w ab"), "a:4");
        assert_eq!(scratch.search("ab -g [a-c] -g !a"), "b:2");
    }
}

#[test]
fn a_match_across_a_block_end_in_a_very_long_line_is_found_once() {
    let mut line = vec![b'.'; 3 << 20];
    line[(1 << 20) - 3..][..6].copy_from_slice(b"needle");
    let scratch = Scratch::with(&[("long", &line), ("other", b"x")], "");
    assert_eq!(scratch.search("-E ne+dle"), "long:1");
    assert_eq!(scratch.ok("grep db -ob ne+dle").text(), format!("long:{}:needle\n", (1 << 20) - 3));
}

#[test]
fn conditions_choose_the_documents_of_a_grep() {
    let documents: [(&str, &[u8]); 3] =
        [("a", b"lock\nfree\nidle\n"), ("b", b"lock\n"), ("c", b"free\nlock\nBUG\n")];
    let scratch = Scratch::with(&documents, "--shards 2");
    let grep = |flags: &str| scratch.ok(&format!("grep db {flags}")).text().replace('\n', " ");
    assert_eq!(grep("l.ck --and fr.e"), "a:lock a:free c:free c:lock ");
    assert_eq!(grep("l.ck --and fr.e --not bug -i"), "a:lock a:free ");
    assert_eq!(grep("idle --or BUG"), "a:idle c:BUG ");
    assert_eq!(grep("-v lock --and idle"), "a:free a:idle ");
    assert_eq!(grep("--files-without-match idle --not BUG"), "b ");
    assert_eq!(grep("--files --and free"), "a c ");
    assert_eq!(grep("--files ./b c"), "b c ");
    assert_eq!(grep("-c lock --prefix b"), "b:1 ");

    assert_eq!(scratch.feed("grep db -F -f -", "idle\r\nBUG\n").ok().text(), "a:idle\nc:BUG\n");
    assert_eq!(scratch.feed("grep db -c -f -", "idle\n\n").ok().text(), "a:3\nb:1\nc:3\n");
    assert_eq!(scratch.feed("grep db -f -", "idle\rBUG\r").ok().text(), "a:idle\nc:BUG\n");
    scratch.feed("grep db -f -", b"idle\ncaf\xe9\n").fails(2, &["line 2", "UTF-8"]);
    scratch.feed("grep db -f -", "").fails(1, &[]);
}

#[test]
fn grep_exits_with_2_on_any_error() {
    let scratch = Scratch::with(&[("src/a", b"plum\n")], "");
    scratch.run("grep db fig").fails(1, &[]);
    scratch.run("grep none plum").fails(2, &["does not exist"]);
    scratch.run("grep db fig srd").fails(2, &["\"srd\" is neither an id nor a folder"]);
    scratch.run("grep db a(b").fails(2, &["\"a(b\"", "unclosed group, at byte 1"]);
    scratch.run(r"grep db a\nb").fails(2, &["-U"]);
    scratch.run(r"grep db a\x00").fails(2, &["-a"]);
    scratch.run("grep db a -g a{").fails(2, &["\"a{\" is not a glob"]);
    scratch.run("grep db a -t klingon").fails(2, &["\"klingon\" is not a file type"]);
    scratch.run("grep db a -C 1000001").fails(2, &["1000000"]);
    scratch.run("search db -E a(b").fails(2, &["unclosed group"]);
    scratch.run("search db -E --hex ff").fails(2, &["UTF-8"]);
    scratch.run("search db -w ACGT --both-strands").fails(2, &["both strands"]);
}

#[test]
fn an_expression_past_a_limit_is_refused() {
    let scratch = Scratch::with(&[("a", b"plum\n")], "");
    scratch.run("count db -E ((a{1000}){1000}){1000}").fails(2, &["too large"]);
    scratch.run(&format!("count db -E {}", r"\d".repeat(10_001))).fails(2, &["classes"]);
    scratch
        .run(&format!("count db -iE {}", r"[\x00-\x{10FFFF}]".repeat(100)))
        .fails(2, &["classes"]);
    scratch
        .run(&format!("count db -E {}a{}", "(".repeat(300), ")".repeat(300)))
        .fails(2, &["nested"]);
    let nested = format!("count db -E {}u[a-z]{}", "(?:".repeat(80), "|l)+".repeat(80));
    assert_eq!(scratch.ok(&nested).text(), "1\t1\n");
}

#[test]
fn explain_names_the_strings_and_the_work() {
    let documents =
        Vec::from_iter((0..50).map(|doc| (format!("d{doc}"), "a_lock(x);\n".repeat(doc))));
    let scratch = Scratch::new();
    scratch.write("in.jsonl", jsonl(documents));
    scratch.ok("index db in.jsonl --shards 3");
    let said = ["\"_lock\" 1225", "0 of 3 segments", "verified: 2 documents"];
    scratch.ok(r"search db -E \w+_lock -k 2 --explain").says(&said);
    scratch.ok(r"grep db \w\W\w --explain").says(&["occurrences: none", "3 of 3 segments"]);
}

#[test]
fn a_grep_streams_in_little_memory_and_ends_with_its_pipe() {
    let scratch = Scratch::new();
    for name in ["a", "b", "c"] {
        scratch.write(&format!("tree/{name}"), "x\n".repeat(400_000));
    }
    scratch.ok("index db tree");
    // Each line takes over 100 bytes while it is held.
    let (run, peak) = scratch.measure("grep db x");
    assert_eq!(run.ok().stdout.len(), 3 * 400_000 * "a:x\n".len());
    let (_, least) = scratch.measure("grep db y");
    assert!(peak < least + (40 << 20), "{peak} bytes, and {least} with no match");

    let mut child = scratch.command("grep db x").spawn().unwrap();
    let first = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert_eq!(first, "a:x");
    assert_eq!(Run::from(child.wait_with_output().unwrap()).ok().stderr, "");
}

#[test]
fn a_query_with_nothing_to_write_ends_with_its_pipe() {
    let scratch = Scratch::with(&[("a", b"plum")], "");
    // Each waits for patterns that never come.
    for call in ["grep db -f -", "count db --patterns -"] {
        let mut child = scratch.command(call).stdin(Stdio::piped()).spawn().unwrap();
        let _open = child.stdin.take();
        drop(child.stdout.take());
        let has_ended = (0..3000).any(|_| {
            std::thread::sleep(Duration::from_millis(10));
            child.try_wait().unwrap().is_some()
        });
        child.kill().unwrap();
        assert!(has_ended && child.wait().unwrap().success(), "{call}");
    }
}

#[test]
fn a_plain_folder_is_scanned_with_the_answers_of_its_index() {
    let scratch = Scratch::new();
    for (name, text) in random_documents("f", 30, 300, "aAb\n\u{c9}".as_bytes()) {
        scratch.write(&format!("tree/{name}"), text);
    }
    scratch.ok("index db tree --encoding raw");
    let queries = [
        "aa",
        "-i aa",
        "ab --or bb --not aaaaa",
        "--hex 610a",
        "--hex 89 -i",
        "a --and bbb -g f1*",
    ];
    for query in queries {
        for command in ["search {} --snippets 3 --offset 1", "count {}", "list {} --min-count 2"] {
            let answer =
                |target| scratch.ok(&format!("--json {} {query}", command.replace("{}", target)));
            assert_eq!(
                answer("tree --encoding raw").text(),
                answer("db").text(),
                "{command} {query}"
            );
        }
    }
}

#[test]
fn a_bad_file_in_a_plain_folder_costs_only_its_own_hits() {
    let scratch = Scratch::with_document_limit(1);
    scratch.write("tree/good", "plum\n");
    scratch.write("tree/cut.gz", [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3, 1]);
    scratch.write("tree/huge", "plum".repeat(1 << 19));
    assert_eq!(scratch.ok("search tree plum").says(&["cut.gz", "huge"]).text(), "1\tgood\n");
    assert_eq!(scratch.ok("grep tree plum").says(&["cut.gz", "huge"]).text(), "good:plum\n");
}
