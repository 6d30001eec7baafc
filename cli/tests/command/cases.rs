//! Inputs that other search tools have got wrong.

use crate::support::{LAYOUTS, Scratch, jsonl};

fn in_every_layout(documents: &[(&str, &[u8])], check: impl Fn(Scratch)) {
    for layout in LAYOUTS {
        check(Scratch::with(documents, &format!("--layout {layout}")));
    }
}

/// Where the best hit in `db` has its matches.
fn offsets(db: &Scratch, pattern_and_flags: &str) -> Vec<u64> {
    let answer = db.json(&format!("search db {pattern_and_flags} --snippets 9"));
    let snippets = answer["hits"][0]["snippets"].as_array().unwrap();
    assert!(snippets.iter().all(|snippet| snippet["text"].as_str().unwrap().len() < 200));
    snippets.iter().map(|snippet| snippet["offset"].as_u64().unwrap()).collect()
}

#[test]
fn a_one_character_cjk_query() {
    in_every_layout(&[("a", "东京和京都".as_bytes()), ("b", "北京".as_bytes())], |db| {
        assert_eq!(db.search("京"), "a:2 b:1");
    });
}

#[test]
fn shared_ngrams_are_no_hit() {
    in_every_layout(&[("a", b"abc bcd"), ("b", b"xabcdx")], |db| {
        assert_eq!(db.search("abcd"), "b:1")
    });
}

#[test]
fn occurrences_overlap() {
    in_every_layout(&[("a", b"ATATATA")], |db| {
        assert_eq!((db.search("ATA"), offsets(&db, "ATA")), ("a:3".into(), vec![0, 2, 4]));
    });
}

#[test]
fn nul_and_ff_are_ordinary_bytes() {
    let bytes = b"ab\0ab\xffab";
    in_every_layout(&[("a", bytes)], |db| {
        db.write("folder/b", bytes);
        db.ok("index db folder");
        assert_eq!(db.search("ab"), "a:3 b:3");
        assert!(matches!(&*db.search("--hex 620061"), "a:1 b:1" | "b:1 a:1"));
        assert_eq!([db.ok("get db a").stdout, db.ok("get db b").stdout], [bytes, bytes]);
    });
}

#[test]
fn no_match_spans_documents_even_empty_ones() {
    in_every_layout(&[("1", b"ab"), ("2", b""), ("3", b"cd"), ("4", b"")], |db| {
        assert_eq!(db.json("stats db")["documents"], 4);
        assert_eq!(db.ok("get db 2").stdout, b"");
        let between = (0..=255).map(|byte| format!("62{byte:02x}63\n62{byte:02x}{byte:02x}63\n"));
        db.write("patterns", between.collect::<String>() + "6263");
        let answers = db.ok("search db --hex --patterns patterns --json");
        assert_eq!(answers.text(), "{\"hits\":[]}\n".repeat(513));
    });
}

#[test]
fn a_huge_file_of_one_line() {
    let scratch = Scratch::new();
    scratch.write("one-line", "x".repeat(3_000_000) + "pin");
    scratch.ok("index db one-line");
    assert_eq!(scratch.search("pin"), "one-line:1");
    assert_eq!(offsets(&scratch, "pin"), [3_000_000]);
    assert_eq!(scratch.ok("get db one-line").stdout[3_000_000..], *b"pin");
}

#[test]
fn a_stray_byte_does_not_make_a_utf8_log_legacy_text() {
    let scratch = Scratch::new();
    let log = ["démarré\n東京 ok\n".as_bytes(), b"caf\xe9\n"].concat();
    scratch.write("app.log", &log);
    scratch.ok("index db app.log").says(&["app.log", "stored as it is"]);
    assert_eq!(scratch.ok("get db app.log").stdout, log);
    assert_eq!([scratch.search("démarré"), scratch.search("東京")], ["app.log:1"; 2]);
}

#[test]
fn wrapped_fasta_is_joined_without_its_header() {
    let scratch = Scratch::new();
    scratch.write("s.fa", ">s GGT\nACGT\nacGG\n");
    scratch.ok("index db s.fa");
    assert_eq!([scratch.search("TAC"), scratch.search("GGT")], ["s:1", ""]);
    assert_eq!(offsets(&scratch, "TAC"), [3]);
    assert_eq!(scratch.ok("get db s").text(), "ACGTACGG");
    for command in ["search", "count", "list"] {
        scratch.ok(&format!("{command} db tac")).says(&["\"TAC\"", "upper-cased", "--keep-case"]);
        assert_eq!(scratch.ok(&format!("{command} db TAC")).stderr, "");
    }
}

#[test]
fn ties_across_shards_come_once_each_in_pages() {
    let db = Scratch::with(&["e", "d", "c", "b", "a"].map(|id| (id, &b"q"[..])), "--shards 2");
    let pages = [0, 2, 4, 6].map(|offset| db.search(&format!("q -k 2 --offset {offset}")));
    assert_eq!(pages, ["a:1 b:1", "c:1 d:1", "e:1", ""]);
}

#[test]
fn indexing_stays_in_its_memory_budget() {
    let scratch = Scratch::new();
    let text = "A".repeat(1 << 20);
    let line = jsonl([("ID", &text)]);
    scratch.write(
        "in.jsonl",
        (0..64).map(|n| line.replacen("ID", &n.to_string(), 1)).collect::<String>(),
    );
    let (run, peak) = scratch.measure("index db in.jsonl --memory 128MiB");
    assert_eq!(run.ok().stderr, "");
    assert!(peak <= 128 << 20, "the peak was {} MiB", peak >> 20);
    let hits = scratch.ok("list db AA --json").values();
    assert_eq!(hits.len(), 64);
    assert!(hits.iter().all(|hit| hit["count"] == 1_048_575));
}
