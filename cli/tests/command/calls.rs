//! Wrong calls, patterns, output for scripts, and plain folders.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use serde_json::json;

use crate::support::{Run, Scratch, files_under};

fn sample() -> Scratch {
    Scratch::with(&[("a", b"to be or not to be"), ("b", b"be --quiet \xff"), ("c\td", b" to ")], "")
}

#[test]
fn a_wrong_call_exits_with_2_and_creates_nothing() {
    let db = sample();
    for (call, hint) in [
        ("", "Usage"),
        ("serach db a", "search"),
        ("search db", "PATTERN"),
        ("search db a --patterns in.jsonl", "cannot be used with"),
        ("search db a -k 0", "-k"),
        ("search db a --offset many", "--offset"),
        ("search db --hex 6", "two digits"),
        ("count db --hex 6g", "'g'"),
        ("search db a --format csv", "is a collection"),
        ("search - --patterns -", "only once"),
        ("search s3://bucket/db a", "http://HOST:PORT/NAME"),
        ("list db a --min-count 0", "--min-count"),
        ("delete db", "ID"),
        ("bench db", "--patterns"),
        ("index new", "INPUT"),
        ("index new - -", "only once"),
        ("index new in.jsonl --layout tiny", "compact, small, paper"),
        ("index new in.jsonl --memory 2", "2GiB"),
        ("index new in.jsonl --threads 0", "--threads"),
        ("index new in.jsonl --shards 0", "--shards"),
        ("index new in.jsonl --format xml", "jsonl"),
        ("index new in.jsonl --encoding klingon", "windows-1252"),
        ("index new . --include [", "glob"),
        ("index db in.jsonl --layout small", "--layout compact"),
        ("index db in.jsonl --shards 2", "--shards 1"),
    ] {
        db.run(call).fails(2, &[hint]);
    }
    for command in ["search", "count", "list"] {
        db.shell(&format!("$TOPKD {command} db ''")).fails(2, &["empty"]);
    }
    assert!(!db.path("new").exists());
}

#[test]
fn any_other_error_exits_with_1_and_names_its_place() {
    let db = sample();
    db.write("folder/keep.txt", "mine");
    for (call, hints) in [
        ("search nowhere a", &["nowhere", "does not exist"][..]),
        ("stats folder", &["folder", "not a collection"]),
        ("delete nowhere a", &["nowhere"]),
        ("drop folder", &["folder", "not a collection"]),
        ("get db z", &["no document \"z\""]),
        ("search db --patterns none.txt", &["none.txt"]),
        ("index new in.jsonl none.txt --skip-errors", &["none.txt"]),
        ("index new in.jsonl --text-field body", &["in.jsonl, line 1", "\"id\", \"text\""]),
        ("index new db", &["topkd export db"]),
        ("index folder in.jsonl", &["folder", "not an empty folder"]),
        ("index in.jsonl folder", &["in.jsonl", "comes first"]),
    ] {
        db.run(call).fails(1, hints);
    }
    assert_eq!(files_under(&db.path("folder")).len(), 1);
    assert!(!db.path("new").exists() && !db.path("nowhere").exists());
}

#[test]
fn piped_output_is_tab_separated_and_no_hit_is_no_error() {
    let db = sample();
    assert_eq!(db.ok("search db to").text(), "2\ta\n1\tc\\td\n");
    assert_eq!(db.ok("list db to --offset 1").text(), "1\tc\\td\n");
    assert_eq!(db.ok("count db to").text(), "3\t2\n");
    assert_eq!(db.feed("search db -k 1 --patterns -", "to\nbe").text(), "to\t2\ta\nbe\t2\ta\n");
    assert_eq!(db.feed("count db --patterns -", "to\n?").text(), "to\t3\t2\n?\t0\t0\n");
    assert!(db.ok("stats db").text().starts_with("documents\t3\ntext_bytes\t34\n"));
    assert_eq!(
        db.ok("search db absent"),
        Run { status: Some(0), stdout: vec![], stderr: "".into() }
    );
    assert_eq!(
        db.json("search db absent --allow-partial"),
        json!({"hits": [], "missing_shards": []})
    );
}

#[test]
fn a_pattern_can_be_any_bytes() {
    let db = sample();
    assert_eq!(db.search("-- --quiet"), "b:1");
    assert_eq!(db.shell("$TOPKD search db --hex '0x20 FF'").ok().text(), "1\tb\n");
    let run: Run =
        db.command("search db").arg(OsStr::from_bytes(b" \xff")).output().unwrap().into();
    assert_eq!(run.ok().text(), "1\tb\n");
}

#[test]
fn a_pattern_file_keeps_spaces_and_order_however_it_was_saved() {
    let db = sample();
    let clean = "to\n to \nabsent\nbe \n";
    let utf16 = format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows = format!("\u{feff}{clean}\n\n").replace('\n', "\r\n");
    for file in [clean.into(), clean.replace('\n', "\r").into(), windows.into_bytes(), utf16] {
        let answers = db.feed("count db --json --patterns -", file).ok().values();
        assert_eq!(answers.iter().map(|a| &a["occurrences"]).collect::<Vec<_>>(), [3, 2, 0, 2]);
    }
    let with_cr = format!("to\r{}\nbe\n", "x".repeat(200_000));
    assert_eq!(db.feed("count db --json --patterns -", with_cr).ok().values().len(), 2);
    db.feed("search db --patterns -", "to\n\nbe\n").fails(1, &["line 2", "empty"]);
    db.feed("search db --hex --patterns -", "61\nxy\n").fails(1, &["line 2", "'x'"]);
    let many = db.feed("search db -k 1 --patterns -", "to\nbe\nor\n".repeat(2000)).ok();
    assert_eq!(many.text(), "to\t2\ta\nbe\t2\ta\nor\t1\ta\n".repeat(2000));
}

#[test]
fn a_closed_pipe_ends_quietly_but_a_failed_write_does_not() {
    let db = sample();
    for call in ["search db to", "list db to --json", "export db", "get db a", "completions bash"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(Run::from(db.command(call).stdout(writer).output().unwrap()).ok().stderr, "");
        let line = format!("ulimit -f 0; $TOPKD {call} > out");
        db.shell(&line).fails(1, &["cannot write to standard output"]);
    }
}

#[test]
fn a_plain_folder_or_file_is_searched_in_memory() {
    let scratch = Scratch::new();
    scratch.write("my notes/a.txt", "pin pin");
    scratch.write("my notes/sub/b.txt", "pin");
    scratch.write("rows.csv", "key;text\n7;a pin\n");
    let run =
        scratch.shell("$TOPKD search 'my notes' pin").says(&["topkd index my.idx 'my notes'"]);
    assert_eq!(run.ok().text(), "2\ta.txt\n1\tsub/b.txt\n");
    assert_eq!(scratch.ok("list rows.csv pin --id-field key").text(), "1\t7\n");
    assert_eq!(scratch.feed("count - pin --format lines", "pin\npin pin\n").ok().text(), "3\t2\n");
    assert_eq!(files_under(&scratch.path("")).len(), 3);
}

#[test]
fn bench_times_each_pattern_once() {
    let db = sample();
    db.write("patterns", "746f\n6265\n00\n");
    let times = db.json("bench db --hex --patterns patterns -k 5");
    assert_eq!([&times["patterns"], &times["hits"]], [3, 4]);
    let [mean, p50, p99] = ["mean_us", "p50_us", "p99_us"].map(|key| times[key].as_f64().unwrap());
    assert!(0.0 < p50 && p50 <= p99 && 0.0 < mean && mean <= p99);
    db.feed("bench db --patterns -", "").fails(1, &["no patterns"]);
}

#[test]
fn every_command_has_examples_and_completes() {
    let scratch = Scratch::new();
    let help = scratch.ok("--help");
    let listed = help.text().split("Commands:\n").nth(1).unwrap().split("\n\n").next().unwrap();
    let commands = listed.lines().filter(|line| !line.starts_with("   "));
    let commands: Vec<_> = commands.filter_map(|line| line.split_whitespace().next()).collect();
    assert!(commands.contains(&"search"));
    for command in commands.iter().filter(|command| **command != "help") {
        assert!(scratch.ok(&format!("{command} --help")).text().contains("Example"), "{command}");
    }
    let complete = "source <($TOPKD completions bash); COMP_WORDS=(topkd list --min); COMP_CWORD=2
                    _topkd topkd --min list; echo $COMPREPLY";
    assert_eq!(scratch.shell(complete).ok().text(), "--min-count\n");
}
