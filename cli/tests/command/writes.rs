//! Adding, replacing, deleting and compacting, and what the summary says.

use serde_json::json;

use crate::support::{Scratch, jsonl};

#[test]
fn a_collection_changes_and_compacts() {
    let db = Scratch::with(&[("a", b"old old"), ("b", b"old"), ("c", b"secret")], "");
    let more = jsonl([("a", "lost"), ("d", "new"), ("a", "new new")]);
    let run = db.feed("index db - --json", more).ok().says(&["\"a\" is repeated", "1 repeated id"]);
    let summary = &run.values()[0];
    assert_eq!([&summary["added"], &summary["replaced"], &summary["repeated_ids"]], [2, 1, 1]);
    assert_eq!([db.search("old"), db.search("new"), db.search("lost")], ["b:1", "a:2 d:1", ""]);

    let run = db.ok("delete db c c absent --json").says(&["no document for 1 id"]);
    assert_eq!(run.values(), [json!({ "deleted": 1 })]);
    db.run("get db c").fails(1, &["no document"]);

    let before = db.export("db");
    assert_eq!(db.json("compact db")["segments"], 1);
    let stats = db.json("stats db");
    assert_eq!(
        [&stats["documents"], &stats["text_bytes"], &stats["deleted_documents"]],
        [3, 13, 0]
    );
    let components = stats["components"].as_object().unwrap().values();
    assert_eq!(stats["index_bytes"], components.map(|bytes| bytes.as_u64().unwrap()).sum::<u64>());
    assert_eq!(db.export("db"), before);
    db.ok("verify db");
}

#[test]
fn an_empty_collection_answers() {
    let db = Scratch::with(&[], "");
    assert_eq!(db.search("a"), "");
    assert_eq!(db.json("count db a"), json!({ "occurrences": 0, "documents": 0 }));
    assert_eq!(db.json("stats db")["documents"], 0);
    assert_eq!(db.ok("export db").text(), "");
    db.shell("$TOPKD verify db && $TOPKD compact db && $TOPKD delete db a").ok();
}

#[test]
fn a_bad_record_commits_nothing_unless_it_is_skipped() {
    let db = Scratch::with(&[("a", b"old")], "");
    db.write("good.jsonl", jsonl([("a", "new")]));
    db.write("bad.jsonl", jsonl([("b", "new")]) + "{\"id\": \"c\"\n" + &jsonl([("d", "new")]));
    db.run("index db good.jsonl bad.jsonl").fails(1, &["bad.jsonl, line 2", "--skip-errors"]);
    assert_eq!([db.search("old"), db.search("new")], ["a:1", ""]);
    db.ok("index db good.jsonl bad.jsonl --skip-errors").says(&["line 2", "skipped 1 bad record"]);
    assert_eq!(db.search("new"), "a:1 b:1 d:1");
}

#[test]
fn an_index_inside_the_folder_is_not_indexed_and_ignored_files_are_counted() {
    let scratch = Scratch::new();
    for (name, text) in [(".gitignore", "*.o"), ("a.c", "x"), ("a.o", "x"), ("z/b.o", "x")] {
        scratch.write(name, text);
    }
    for _ in 0..2 {
        let run = scratch.ok("index z/db . --json").says(&["ignored 2 files"]);
        assert_eq!([&run.values()[0]["added"], &run.values()[0]["ignored_files"]], [2, 2]);
    }
}

#[test]
fn standard_input_is_recognised_by_its_content() {
    for (input, ids) in [
        (&b"\xef\xbb\xbf[{\"id\": 1, \"text\": \"AC\"}]"[..], "1:1"),
        (b"ID;Text\nrow;AC\n", "row:1"),
        (b">seq\nac\n", "seq:1"),
        (b"@read\nAC\n+\nII\n", "read:1"),
        (b"[info] just AC\n", "stdin:1"),
        (&zstd::encode_all(&b">packed\nAC\n"[..], 1).unwrap(), "packed:1"),
    ] {
        let scratch = Scratch::new();
        scratch.feed("index db -", input).ok();
        assert_eq!(scratch.search("AC"), ids);
    }
}

#[test]
fn collections_are_listed_and_dropped() {
    let scratch = Scratch::new();
    scratch.write("data/other/file", "");
    scratch.ok("index data/b data/other --layout small --shards 2");
    scratch.ok("index data/a data/other");
    assert_eq!(scratch.ok("collections data").text(), "a\tcompact\t1\t1\nb\tsmall\t2\t1\n");
    scratch.ok("drop data/a");
    assert_eq!(scratch.json("collections data")["name"], "b");
    assert!(!scratch.path("data/a").exists());
}
