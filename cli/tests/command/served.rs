//! Every command gives on `topkd serve` what it gives on a directory.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::Child;

use serde_json::json;

use crate::support::{LAYOUTS, Scratch, jsonl, random_documents};

pub struct Server {
    process: Child,
    pub url: String,
}

impl Server {
    pub fn start(scratch: &Scratch) -> Self {
        Self::with(scratch, "")
    }

    fn with(scratch: &Scratch, flags: &str) -> Self {
        let mut command = scratch.command(&format!("serve data --listen 127.0.0.1:0 {flags}"));
        let mut process = command.env("TOPKD_LOG", "error").spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
        Self { process, url: line[line.find("http").expect(&line)..].trim().into() }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// Runs `call` with `@` as a directory, then as a collection on the server.
#[track_caller]
fn assert_same(scratch: &Scratch, local: &str, remote: &str, call: &str) {
    let on_server = scratch.run(&call.replace('@', remote));
    let stderr = on_server.stderr.replace(remote, local);
    let expected = scratch.run(&call.replace('@', local));
    assert_eq!((on_server.status, stderr), (expected.status, expected.stderr), "{call}");
    assert!(on_server.stdout == expected.stdout, "{call}: the output differs");
}

#[test]
fn writes_and_queries_give_the_same_output() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch);
    scratch.write("a.jsonl", jsonl(random_documents("d", 200, 300, b"AB\0\xff")));
    scratch
        .write("b.jsonl", jsonl([("d1", "lost"), ("new", "ABAB"), ("d1", "AAAA"), ("empty", "")]));
    scratch.write("bad.jsonl", jsonl([("d2", "never")]) + "oops\n");
    scratch.write("patterns", "41\n4100\nff42ff\n7a\n");
    for (name, flags) in [("one", ""), ("three", "--shards 3 --layout small")] {
        let remote = format!("{}/{name}", server.url);
        for call in [
            &format!("index @ a.jsonl {flags}"),
            "index @ b.jsonl --json",
            "index @ bad.jsonl",
            "index @ b.jsonl --layout paper",
            "delete @ d5 d6 absent --json",
            "search @ AB",
            "search @ ab",
            "search @ AB -k 7 --offset 30 --json --allow-partial",
            "search @ AB -k 20000 --offset 3",
            "search @ --hex --patterns patterns --json",
            "search @ -i abba --or AAAA --and BA --not BBBBBB --prefix d1 --snippets 2 --json",
            "count @ AB --both-strands",
            "count @ BA --json",
            "count @ --hex --patterns patterns",
            "list @ AB --min-count 9 --offset 2",
            "list @ AAAA --json",
            "search @ -E A+B.A --snippets 2 -g d1* --json",
            "count @ -w AB",
            "list @ -E -U B{3,}",
            "grep @ AB+A -a -n -C 1",
            "grep @ -c -a -i ab d7 new",
            "grep @ -q AB new",
            "grep @ -F absent",
            "grep @ AB mistyped",
            "grep @ --files -g d2?",
            "get @ d7",
            "get @ empty",
            "get @ d5",
            "export @",
        ] {
            assert_same(&scratch, name, &remote, call);
        }
        for call in ["search @ -E AB+A --explain", "grep @ -a AB+A --explain"] {
            scratch.ok(&call.replace('@', &remote)).says(&["candidates: "]);
        }
        let compacted = |target: &str| {
            scratch.ok(&format!("compact {target}"));
            scratch.ok(&format!("verify {target}"));
            let stats = scratch.json(&format!("stats {target}"));
            ["documents", "text_bytes", "segments", "deleted_documents"]
                .map(|key| stats[key].clone())
        };
        assert_eq!(compacted(&remote), compacted(name));
        let bench =
            |target: &str| scratch.json(&format!("bench {target} --hex --patterns patterns"));
        assert_eq!(bench(&remote)["hits"], bench(name)["hits"]);
    }
}

#[test]
fn a_directory_that_is_served_reads_the_same_both_ways() {
    let scratch = Scratch::new();
    scratch.write("a.jsonl", jsonl(random_documents("d", 300, 40, b"abc")));
    for layout in LAYOUTS {
        scratch.ok(&format!("index data/{layout} a.jsonl --layout {layout} --shards 2"));
    }
    let server = Server::start(&scratch);
    for layout in LAYOUTS {
        for call in ["stats @", "stats @ --json", "search @ a -k 99", "list @ ab"] {
            assert_same(
                &scratch,
                &format!("data/{layout}"),
                &format!("{}/{layout}", server.url),
                call,
            );
        }
    }
    assert_same(&scratch, "data", &server.url, "verify @/small --json");
    assert_same(&scratch, "data", &server.url, "collections @ --json");
}

#[test]
fn rankings_give_the_same_output() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch);
    scratch
        .write("in.jsonl", crate::queries::weighted_jsonl(&random_documents("d", 100, 90, b"ab")));
    for ranking in ["bm25", "weight"] {
        let index = format!("index @ in.jsonl --ranking {ranking} --shards 2");
        for call in
            [&index, "search @ aba -k 30 --json", "list @ abab --min-count 3 --json", "export @"]
        {
            assert_same(&scratch, ranking, &format!("{}/{ranking}", server.url), call);
        }
    }
}

#[test]
fn large_documents_and_long_answers_pass() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch);
    let remote = format!("{}/db", server.url);
    let mut documents = random_documents(&"long id ".repeat(50), 12_000, 0, b"q");
    documents.values_mut().for_each(|text| text.push(b'q'));
    documents.insert("big".into(), "0123456789".repeat(500_000).into());
    scratch.write("a.jsonl", jsonl(&documents));
    for call in
        ["index @ a.jsonl", "search @ q -k 10000", "search @ q -k 11000", "get @ big", "export @"]
    {
        assert_same(&scratch, "db", &remote, call);
    }
}

#[test]
fn a_bad_record_after_many_batches_commits_nothing_from_a_file() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch);
    let call = |input: &str| format!("index {}/db {input} --memory 16MiB", server.url);
    let input = jsonl((0..20).map(|n| (n.to_string(), "a".repeat(1 << 20)))) + "oops\n";
    scratch.write("a.jsonl", &input);
    scratch.run(&call("a.jsonl")).fails(1, &["line 21", "nothing was added"]);
    assert_eq!(scratch.ok(&format!("collections {}", server.url)).text(), "");
    scratch.feed(&call("-"), input).fails(1, &["line 21", "had been added"]);
}

#[test]
fn status_drop_and_errors() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch);
    let url = &server.url;
    scratch.feed(&format!("index {url}/db - --shards 2"), jsonl([("a", "pin")])).ok();
    let status = scratch.json(&format!("status {url}"));
    let shard = |number| json!({ "shard": number, "ready": ["local"], "loading": [] });
    assert_eq!(status["collections"][0]["shards"], json!([shard(0), shard(1)]));
    assert_eq!(status["members"][0]["state"], "active");
    assert!(scratch.ok(&format!("status {url}/db")).text().contains("db\t1\t1/1\tlocal\n"));

    scratch.run(&format!("search {url} pin")).fails(2, &["name a collection"]);
    scratch.run(&format!("search {url}/../db pin")).fails(2, &["name"]);
    scratch.run("status data").fails(2, &["give a server"]);
    scratch
        .run(&format!("serve data --listen {}", &url["http://".len()..]))
        .fails(1, &["cannot listen"]);
    scratch.ok(&format!("drop {url}/db"));
    for call in ["search @ pin", "get @ a", "export @", "delete @ a", "drop @", "status @"] {
        scratch.run(&call.replace('@', &format!("{url}/db"))).fails(1, &["db"]);
    }
}

#[test]
fn a_server_that_hangs_up_is_named() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || listener.incoming().for_each(drop));
    Scratch::new().run(&format!("search http://{address}/db pin")).fails(1, &[&address]);
}

#[test]
fn sigterm_ends_the_server_cleanly_and_its_writes_stay() {
    let scratch = Scratch::new();
    let mut server = Server::start(&scratch);
    scratch.feed(&format!("index {}/db -", server.url), jsonl([("a", "pin")])).ok();
    scratch.shell(&format!("kill -TERM {}", server.process.id())).ok();
    assert!(server.process.wait().unwrap().success());
    assert_eq!(scratch.ok("search data/db pin").text(), "1\ta\n");
}

#[test]
fn tls_and_tokens_reach_the_server() {
    let scratch = Scratch::new();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/certificates");
    scratch.shell(&format!("{script} tls own=127.0.0.1")).ok();
    scratch.write("write", "# since May\r\nwrite-token-0123456789\r\n");
    scratch.write("read", "read-token-0123456789");
    let tls = "--tls-cert tls/own/tls.crt --tls-key tls/own/tls.key";
    let server =
        Server::with(&scratch, &format!("{tls} --write-token-file write --read-token-file read"));
    let target = format!("{}/db --ca-file tls/ca.crt", server.url);
    assert!(target.starts_with("https://"));

    let index = |flags| scratch.feed(&format!("index {target} - {flags}"), jsonl([("a", "pin")]));
    index("").fails(1, &["needs a token", "--token-file"]);
    index("--token-file read").fails(1, &["may only read"]);
    index("--token-file absent").fails(1, &["absent"]);
    index("--token-file write").ok();
    let search = scratch.shell(&format!("TOPKD_TOKEN=$(cat read) $TOPKD search {target} pin"));
    assert_eq!(search.ok().text(), "1\ta\n");
    scratch.run(&format!("search {}/db pin", server.url)).fails(1, &["UnknownIssuer", "--ca-file"]);
    scratch.run(&format!("search {}/db pin --ca-file read", server.url)).fails(2, &["PEM"]);
}

#[test]
fn a_server_that_would_be_open_or_broken_does_not_start() {
    let scratch = Scratch::new();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/certificates");
    scratch.shell(&format!("{script} tls a=a b=b")).ok();
    scratch.write("short", "hunter2\n");
    for (flags, status, explanation) in [
        ("--listen 0.0.0.0:0", 1, "--insecure"),
        ("--listen 0.0.0.0:0 --tls-cert tls/a/tls.crt --tls-key tls/a/tls.key", 1, "--insecure"),
        ("--read-token-file short", 1, "short: line 1: a token is 16"),
        ("--tls-cert tls/a/tls.crt", 2, "--tls-key"),
        ("--tls-cert tls/a/tls.crt --tls-key tls/b/tls.key", 1, "is not the key of"),
        ("--tls-cert tls/a/tls.key --tls-key tls/a/tls.key", 1, "no certificate"),
        ("--tls-cert tls/a/tls.crt --tls-key short", 1, "no unencrypted private key"),
    ] {
        let run = scratch.run(&format!("serve data {flags}"));
        assert!(!run.stderr.contains("hunter2"), "{}", run.stderr);
        run.fails(status, &[explanation]);
    }
    let empty = scratch.shell("TOPKD_WRITE_TOKEN= $TOPKD serve data --listen 127.0.0.1:0");
    empty.fails(1, &["TOPKD_WRITE_TOKEN"]);
}
