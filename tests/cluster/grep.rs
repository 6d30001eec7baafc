//! Regular expressions, globs and grep give on a cluster what the store gives on the same files,
//! which the command's tests compare with ripgrep.

use std::ops::ControlFlow;
use std::time::Duration;

use tonic::Code;
use topkd_client::{Client, Collection, ErrorKind, Lines, QueryOptions};
use topkd_model::{DocumentLines, GrepOptions, GrepPosition, GrepReport, Query};
use topkd_proto::v1;
use topkd_store::{Location, Snapshot};
use topkd_tests::{Cluster, eventually};

use crate::plain_client;

const HIDE: &str = "TOPKD_TEST_HIDE_FEATURES";

fn snapshot(cluster: &Cluster) -> Snapshot {
    let location = Location::directory(cluster.store().join("c"));
    topkd_store::Collection::open(&location).unwrap().snapshot().unwrap()
}

/// Joins the pieces of each document, since where they are cut is not promised.
fn joined(pieces: Vec<DocumentLines>) -> Vec<DocumentLines> {
    let mut documents: Vec<DocumentLines> = Vec::new();
    for piece in pieces {
        match documents.last_mut().filter(|last| last.totals.is_none()) {
            Some(last) => {
                assert_eq!(last.id, piece.id);
                last.lines.extend(piece.lines);
                last.totals = piece.totals;
            }
            None => documents.push(piece),
        }
    }
    documents
}

fn grep_locally(
    local: &Snapshot,
    pattern: &str,
    query: &Query,
    options: &GrepOptions,
) -> Vec<DocumentLines> {
    let mut pieces = Vec::new();
    let mut receive = |batch| {
        pieces.extend(batch);
        ControlFlow::Continue(())
    };
    local.grep(pattern.as_bytes(), query, options, &mut receive).unwrap();
    joined(pieces)
}

/// The documents of `lines`, of which the pieces `taken` have already been read.
async fn rest(
    lines: &mut Lines,
    mut taken: Vec<DocumentLines>,
) -> topkd_client::Result<Vec<DocumentLines>> {
    while let Some(piece) = lines.next().await? {
        taken.push(piece);
    }
    Ok(joined(taken))
}

async fn plain_grep(collection: &Collection, pattern: &str) -> topkd_client::Result<Lines> {
    collection.grep(pattern, &QueryOptions::new(), &GrepOptions::new()).await
}

fn expression(rng: &mut fastrand::Rng) -> String {
    let atoms = ["a", "b", "ab", "B", "c ", "[ab]+", r"\w", r"\s", ".*", "(a|bc)", "c?a", r"\b"];
    let body = String::from_iter((0..rng.usize(1..4)).map(|_| atoms[rng.usize(..atoms.len())]));
    format!("{}{body}{}", ["", "", "^"][rng.usize(..3)], ["", "", "$"][rng.usize(..3)])
}

fn random_query(rng: &mut fastrand::Rng) -> Query {
    let mut query = Query::new().regex(true).ignore_case(rng.bool());
    query = query.word(rng.u8(..4) == 0).multiline(rng.u8(..4) == 0);
    match rng.u8(..8) {
        0 => query.or(expression(rng)),
        1 => query.and(expression(rng)),
        2 => query.not("cc+a"),
        3 => query.glob("*.rs").glob("!d1/**"),
        4 => query.glob("!*.c").id_prefix("d2"),
        _ => query,
    }
}

fn random_options(rng: &mut fastrand::Rng) -> GrepOptions {
    use GrepReport::*;
    let reports = [Lines, Lines, Lines, Lines, Counts, WithMatch, WithoutMatch, Searched];
    let mut options = GrepOptions::new();
    options.report = reports[rng.usize(..reports.len())];
    options.before_context = rng.u32(..3);
    options.after_context = rng.u32(..2);
    let mut rarely = || rng.u8(..5) == 0;
    options.match_ranges = !rarely();
    options.invert = rarely();
    options.whole_line = rarely();
    options.crlf = rarely();
    options.binary_as_text = rarely();
    options.max_count = rarely().then_some(2);
    options.paths.extend(rarely().then(|| "d0".to_owned()));
    options.types.extend(rarely().then(|| "rust".to_owned()));
    options.not_types.extend(rarely().then(|| "c".to_owned()));
    let line = rarely().then_some(2);
    options.resume = rarely().then(|| GrepPosition { id: "d1/10.c".into(), line });
    options
}

#[tokio::test]
async fn expressions_and_greps_equal_the_local_ones() {
    let cluster = Cluster::start(3).await;
    let collection = cluster.create("c", 5, 1).await;
    let mut rng = fastrand::Rng::with_seed(3);
    let id = |number: usize| format!("d{}/{number}.{}", number % 3, ["c", "rs"][number % 2]);
    for numbers in [0..100, 80..150] {
        let documents = Vec::from_iter(numbers.map(|number| {
            let letters = &b"aaabbcB  \n\n\r\xff\0"[..if number % 9 == 0 { 14 } else { 12 }];
            let text = (0..rng.usize(..120)).map(|_| letters[rng.usize(..letters.len())]);
            (id(number), Vec::from_iter(text))
        }));
        collection.upsert(documents).await.unwrap();
    }
    collection.delete((0..150).step_by(7).map(id)).await.unwrap();
    let local = snapshot(&cluster);

    let mut answered = 0;
    for _ in 0..60 {
        let pattern = expression(&mut rng);
        let bytes = pattern.as_bytes();
        let query = random_query(&mut rng).snippets(rng.usize(..3));
        let asked = QueryOptions::from(query.clone());
        let options = random_options(&mut rng);
        let case = format!("{pattern:?} {query:?} {options:?}");

        let expected = grep_locally(&local, &pattern, &query, &options);
        let mut lines = collection.grep(&pattern, &asked, &options).await.unwrap();
        assert_eq!(rest(&mut lines, Vec::new()).await.unwrap(), expected, "{case}");
        assert!(lines.explanation().unwrap().segments >= 5);
        answered += usize::from(!expected.is_empty());

        let found = collection.search(&pattern, 10, &asked).await.unwrap();
        assert_eq!(found.hits, local.search(bytes, &query).unwrap(), "{case}");
        let batch = collection.search_batch(&["a", &pattern], 10, &asked).await.unwrap();
        assert_eq!(batch[1], found, "{case}");
        let count = collection.count(&pattern, &asked).await.unwrap();
        assert_eq!(count.occurrences, local.count(bytes, &query).unwrap().occurrences, "{case}");
        let mut listed = collection.list(&pattern, 1, &asked).await.unwrap();
        for expected in local.list(bytes, &query).unwrap().map(Result::unwrap) {
            let hit = listed.next().await.unwrap().unwrap();
            assert_eq!((hit.id, hit.count), (expected.id, expected.count), "{case}");
        }
        assert_eq!(listed.next().await.unwrap(), None);
    }
    assert!(answered > 30, "{answered}");

    let regex = QueryOptions::new().regex(true);
    let explained = collection.explain("cB.*a", 3, &regex).await.unwrap().explanation;
    assert!(explained.segments >= 5 && explained.verified_documents >= 3, "{explained:?}");

    let bad_glob = QueryOptions::new().glob("[");
    for (pattern, options, cause) in [("a(", &regex, "unclosed group"), ("a", &bad_glob, "glob")] {
        for error in [
            collection.search(pattern, 1, options).await.unwrap_err(),
            collection.search_batch(&[pattern], 1, options).await.unwrap_err(),
            collection.count(pattern, options).await.unwrap_err(),
            collection.explain(pattern, 1, options).await.unwrap_err(),
            collection.list(pattern, 1, options).await.err().unwrap(),
            collection.grep(pattern, options, &GrepOptions::new()).await.err().unwrap(),
        ] {
            assert_eq!(error.kind(), ErrorKind::BadInput, "{error}");
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}

#[tokio::test]
async fn a_line_longer_than_a_message_with_many_matches_arrives_whole() {
    let cluster = Cluster::start(1).await;
    let collection = cluster.create("c", 2, 1).await;
    let long = format!("pin\n{}\npin", "pin and a needle".repeat(320_000));
    collection.upsert([("a", "pin"), ("long", &long), ("z", "pin")]).await.unwrap();

    let mut lines = plain_grep(&collection, "pin").await.unwrap();
    let documents = rest(&mut lines, Vec::new()).await.unwrap();
    assert_eq!(documents[1].lines[1].matches.len(), 320_000);
    assert!(
        documents == grep_locally(&snapshot(&cluster), "pin", &Query::new(), &GrepOptions::new())
    );
}

/// Far more lines than the connections hold, so that a reader who waits keeps the grep unfinished.
fn many_lines(word: &str) -> String {
    format!("{word} {}\n", "-".repeat(1000)).repeat(24_000)
}

/// Starts a grep of a large document and two small ones, and reads its first lines.
async fn begin(collection: &Collection) -> (Lines, Vec<DocumentLines>) {
    let mut lines = plain_grep(collection, "pin").await.unwrap();
    let mut taken = Vec::new();
    while taken.last().is_none_or(|piece: &DocumentLines| piece.id != "large") {
        taken.extend(lines.next().await.unwrap());
    }
    (lines, taken)
}

async fn with_large_document(cluster: &Cluster, replicas: u32) -> Collection {
    let collection = cluster.create("c", 1, replicas).await;
    collection.upsert([("a", "pin"), ("large", &many_lines("pin")), ("z", "pin")]).await.unwrap();
    collection
}

/// Kills the shard server that has the one grep in progress.
async fn kill_the_busy_server(cluster: &mut Cluster) {
    // The gauges are set once a second, and may have counted a hedge or an earlier grep.
    tokio::time::sleep(Duration::from_millis(1200)).await;
    let mut busy = Vec::new();
    let is_known = async || {
        busy.clear();
        for (index, server) in cluster.shards.iter().enumerate() {
            busy.extend((server.metric("topkd_greps").await > 0.0).then_some(index));
        }
        busy.len() == 1
    };
    eventually("one server has a grep in progress", is_known).await;
    cluster.shards.remove(busy[0]);
}

#[tokio::test]
async fn a_broken_grep_resumes_inside_a_document_unless_that_has_changed() {
    let mut cluster = Cluster::start(3).await;
    let collection = with_large_document(&cluster, 3).await;
    let expected = grep_locally(&snapshot(&cluster), "pin", &Query::new(), &GrepOptions::new());

    let (mut lines, taken) = begin(&collection).await;
    kill_the_busy_server(&mut cluster).await;
    assert!(rest(&mut lines, taken).await.unwrap() == expected);
    assert!(cluster.coordinators[0].metric("topkd_retries_total").await > 0.0);

    // The client does the same when its coordinator goes.
    let client = Client::builder([cluster.coordinators[0].url()]).build().unwrap();
    let (mut lines, taken) = begin(&client.collection("c")).await;
    cluster.coordinators[0].process.restart();
    cluster.coordinators[0].ready().await;
    assert!(rest(&mut lines, taken).await.unwrap() == expected);

    let collection = cluster.client().collection("c");
    let (mut lines, taken) = begin(&collection).await;
    collection.upsert([("large", "another pin")]).await.unwrap();
    kill_the_busy_server(&mut cluster).await;
    let error = rest(&mut lines, taken).await.map(drop).unwrap_err();
    assert!(error.to_string().contains("inside document \"large\""), "{error}");
}

#[tokio::test]
async fn a_slow_reader_holds_a_grep_back_and_cancelling_or_a_deadline_ends_it() {
    let cluster = Cluster::start(1).await;
    let collection = with_large_document(&cluster, 1).await;
    let server = &cluster.shards[0];

    let (lines, _) = begin(&collection).await;
    server.shows("topkd_greps", 1.0).await;
    drop(lines);
    server.shows("topkd_greps", 0.0).await;

    let timeout = Duration::from_secs(3);
    let mut request = tonic::Request::new(v1::GrepRequest {
        collection: "c".into(),
        pattern: "pin".into(),
        ..v1::GrepRequest::default()
    });
    request.set_timeout(timeout);
    let mut client = plain_client(&cluster.coordinators[0]).await;
    let mut stream = client.grep(request).await.unwrap().into_inner();
    tokio::time::sleep(timeout).await;
    let status = loop {
        match stream.message().await {
            Ok(message) => assert!(message.is_some(), "the grep outlived its deadline"),
            Err(status) => break status,
        }
    };
    assert_eq!(status.code(), Code::DeadlineExceeded, "{status}");
    server.shows("topkd_greps", 0.0).await;
}

#[tokio::test]
async fn a_slow_expression_stops_although_it_has_nothing_to_send() {
    let cluster = Cluster::start(1).await;
    let collection = cluster.create("c", 1, 1).await;
    let mut rng = fastrand::Rng::with_seed(4);
    let mut line = || Vec::from_iter((0..4000).map(|_| b"ab"[rng.usize(..2)]));
    let documents = Vec::from_iter((0..1000).map(|number| (format!("{number}"), line())));
    collection.upsert(documents).await.unwrap();
    // It never matches, no string rules that out, and its automaton has too many states to cache.
    let pattern = r"[ab]*a[ab]{3000}\b[ab]";
    let regex = QueryOptions::new().regex(true);
    let server = &cluster.shards[0];

    let options = GrepOptions::new();
    tokio::select! {
        _ = collection.grep(pattern, &regex, &options) => panic!("the grep ended by itself"),
        () = server.shows("topkd_greps", 1.0) => {}
    }
    server.shows("topkd_greps", 0.0).await;

    let hasty =
        Client::builder([cluster.coordinators[0].url()]).timeout(Duration::from_millis(300));
    let error =
        hasty.build().unwrap().collection("c").search(pattern, 1, &regex).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TimedOut, "{error}");
}

#[tokio::test]
async fn a_partial_grep_names_the_shards_that_it_lacks() {
    let mut cluster = Cluster::empty(1).await;
    cluster.set("TOPKD_LEASE_SECONDS", "600");
    cluster.grow(2, 1).await;
    let collection = cluster.create("c", 4, 1).await;
    collection.upsert((0..40).map(|number| (format!("{number:02}"), "pin"))).await.unwrap();
    cluster.shards.remove(0);

    let error = plain_grep(&collection, "pin").await.err().unwrap();
    assert_eq!(error.kind(), ErrorKind::Unavailable, "{error}");
    let lenient = QueryOptions::new().allow_partial(true);
    let mut lines = collection.grep("pin", &lenient, &GrepOptions::new()).await.unwrap();
    let documents = rest(&mut lines, Vec::new()).await.unwrap();
    let missing = lines.missing_shards();
    let is_served = |id: &String| !missing.contains(&topkd_store::shard_of(id, 4));
    let expected = (0..40).map(|number| format!("{number:02}")).filter(is_served);
    assert!(!missing.is_empty() && documents.into_iter().map(|it| it.id).eq(expected));
    assert_eq!(collection.explain("pin", 1, &lenient).await.unwrap().missing_shards, missing);
}

#[tokio::test]
async fn a_server_that_lacks_grep_or_expressions_is_never_believed() {
    let features = "grep,explain,regex,word,multiline,glob";
    let mut cluster = Cluster::empty(1).await;
    cluster.grow(0, 1).await;
    cluster.set(HIDE, features);
    cluster.grow(1, 1).await;
    cluster.create("c", 1, 1).await.upsert([("a", "pin")]).await.unwrap();

    let [new, old] = &cluster.coordinators[..] else { panic!("two coordinators") };
    for (coordinator, too_old) in [(new, &cluster.shards[0]), (old, old)] {
        let collection = coordinator.client().collection("c");
        let none = QueryOptions::new;
        let errors = [
            plain_grep(&collection, "pin").await.err().unwrap(),
            collection.explain("pin", 1, &none()).await.unwrap_err(),
            collection.search("pin", 1, &none().regex(true)).await.unwrap_err(),
            collection.count("pin", &none().word(true)).await.unwrap_err(),
            collection.list("pin", 1, &none().multiline(true)).await.err().unwrap(),
            collection.search_batch(&["pin"], 1, &none().glob("a")).await.unwrap_err(),
        ];
        for (error, feature) in errors.iter().zip(features.split(',')) {
            let message = error.to_string();
            assert!(message.contains(&format!("{feature:?}")), "{error}");
            assert!(message.contains(&too_old.url()), "{error}");
        }
    }

    let options = Some(v1::GrepOptions { report: 99, ..v1::GrepOptions::default() });
    let later = v1::GrepRequest { options, ..v1::GrepRequest::default() };
    let status = plain_client(new).await.grep(later).await.unwrap_err();
    assert_eq!(status.code(), Code::FailedPrecondition, "{status}");
}
