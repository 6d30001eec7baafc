//! Tests that need a process of their own. Each runs this binary again, on the same test, with a
//! variable that makes it play the child.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use topkd_store::{Collection, ErrorKind, Location, Query, WriteOptions};

use crate::support::{
    Model, Operation, Place, cut_at, delete, options, random_text, seeded, upsert, write_with,
};

const DIRECTORY: &str = "TOPKD_TEST_CHILD_DIRECTORY";
const ARGUMENT: &str = "TOPKD_TEST_CHILD_ARGUMENT";

/// In a child, its collection and its argument.
fn as_child() -> Option<(Collection, String)> {
    let location = Location::directory(std::env::var_os(DIRECTORY)?);
    Some((Collection::open(&location).unwrap(), std::env::var(ARGUMENT).unwrap()))
}

/// The current test as a child, after the shell command `setup`.
fn child(place: &Place, argument: &str, setup: &str) -> Command {
    let mut command = Command::new("sh");
    command
        .args(["-c", &format!("{setup}; exec \"$@\""), "sh"])
        .arg(std::env::current_exe().unwrap());
    command.args(["--exact", std::thread::current().name().unwrap(), "--nocapture"]);
    command.env(DIRECTORY, place.path()).env(ARGUMENT, argument).stdout(Stdio::piped());
    command
}

fn run(mut command: Command) {
    let output = command.stderr(Stdio::inherit()).output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && report.contains("1 passed"), "{report}");
}

/// Write number `round` of `writer`, which records its own number.
fn round_of(writer: &str, round: usize) -> Vec<Operation> {
    vec![
        upsert(format!("{writer}/round"), round.to_string()),
        upsert(format!("{writer}/{}", round % 7), "ab".repeat(round % 11)),
        delete(format!("{writer}/{}", (round + 3) % 7)),
        upsert(format!("{writer}/kept/{round}"), "aab"),
    ]
}

fn rounds_done(collection: &Collection, writer: &str) -> usize {
    let text = collection.snapshot().unwrap().get(&format!("{writer}/round")).unwrap();
    text.map_or(0, |text| String::from_utf8(text).unwrap().parse().unwrap())
}

#[test]
fn killed_writers_lose_nothing_that_was_acknowledged() {
    if let Some((collection, writer)) = as_child() {
        for round in (rounds_done(&collection, &writer) + 1..).take(2000) {
            let options = if round % 2 == 0 { cut_at(8) } else { WriteOptions::default() };
            write_with(&collection, &round_of(&writer, round), &options).unwrap();
            println!("\nacknowledged {round}");
            collection.maintain(&WriteOptions::default()).unwrap();
        }
        return;
    }
    let place = Place::directory();
    place.create(1);
    let mut random = fastrand::Rng::with_seed(7);
    for generation in 0..20 {
        let mut children = ["p", "q"].map(|writer| {
            let mut process = child(&place, writer, ":").spawn().unwrap();
            let lines = BufReader::new(process.stdout.take().unwrap()).lines().map(Result::unwrap);
            let rounds = lines.filter_map(|line| line.strip_prefix("acknowledged ")?.parse().ok());
            (writer, process, rounds.peekable())
        });
        for (_, _, rounds) in &mut children {
            assert!(rounds.peek().is_some(), "a child ended before its first write");
        }
        for (_, process, _) in &mut children {
            std::thread::sleep(Duration::from_micros(random.u64(..40_000)));
            process.kill().unwrap();
            assert_eq!(process.wait().unwrap().code(), None, "a child ended by itself");
        }

        let collection = place.open();
        let mut model = Model::default();
        for (writer, _, rounds) in children {
            let (acknowledged, done): (usize, _) =
                (rounds.last().unwrap(), rounds_done(&collection, writer));
            assert!((acknowledged..=acknowledged + 1).contains(&done), "{acknowledged}, {done}");
            model =
                model.after(&(1..=done).flat_map(|it| round_of(writer, it)).collect::<Vec<_>>());
        }
        assert_eq!(Model::of(&collection.snapshot().unwrap()), model);
        collection.verify().unwrap();
        if generation % 5 == 4 {
            place.check_and_clean(&model);
        }
    }
}

#[test]
fn a_write_that_the_system_cuts_short_leaves_the_old_state() {
    if let Some((collection, _)) = as_child() {
        let large = upsert("large", random_text(&mut fastrand::Rng::with_seed(8), 400_000));
        let error =
            write_with(&collection, &[delete("a"), large], &WriteOptions::default()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::NoSpace, "{error}");
        return;
    }
    let place = Place::directory();
    let (model, files) = (seeded(&place), place.files());
    run(child(&place, "", "trap '' XFSZ; ulimit -f 64"));
    assert_eq!(place.files(), files);
    place.check_and_clean(&model);
}

#[cfg(target_os = "linux")]
#[test]
fn a_build_that_gets_no_memory_does_not_blame_its_input() {
    if let Some((collection, _)) = as_child() {
        // The limit holds the copies of these texts, but not their suffix array.
        let large = Vec::from_iter((0..32).map(|id| (id.to_string(), Some(vec![b'a'; 2 << 20]))));
        let options = options(|options| options.threads = Some(1));
        let error = write_with(&collection, &large, &options).unwrap_err();
        assert!(format!("{error:#}").contains("memory"), "{error:#}");
        assert_eq!(error.kind(), ErrorKind::OutOfMemory, "{error:#}");
        return;
    }
    let place = Place::directory();
    let model = seeded(&place);
    run(child(&place, "", "ulimit -d 350000"));
    place.check_and_clean(&model);
}

#[cfg(target_os = "linux")]
#[test]
fn a_document_that_the_system_cannot_build_is_refused_whatever_the_budget() {
    if let Some((collection, _)) = as_child() {
        let text = vec![0; 64 << 20];
        for memory in [topkd_store::MIN_MEMORY, 64 << 30] {
            let options = options(|options| (options.memory, options.threads) = (memory, Some(1)));
            let mut writer = collection.writer(&options).unwrap();
            let error = writer.upsert("large", &text).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::OutOfMemory, "{error:#}");
            let message = error.to_string();
            assert!(
                message.contains("\"large\" takes") && message.contains("to spare"),
                "{message}"
            );
            writer.upsert("small", b"ab").unwrap();
            assert_eq!(writer.commit().unwrap().text_bytes, 2);
        }
        assert!(peak_memory() < text.len() as u64, "the text was not even copied");
        return;
    }
    let place = Place::directory();
    let model = seeded(&place);
    run(child(&place, "", "ulimit -d 350000"));
    place.check_and_clean(&model.after(&[upsert("small", "ab")]));
}

#[cfg(target_os = "linux")]
fn peak_memory() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    peak.trim_end_matches("kB").trim().parse::<u64>().unwrap() << 10
}

/// Here the costs of each document outweigh those of its text.
#[cfg(target_os = "linux")]
#[test]
fn tiny_documents_stay_in_the_memory_budget() {
    const BUDGET: u64 = 32 << 20;
    const DOCUMENTS: u64 = 250_000;
    if let Some((collection, _)) = as_child() {
        let before = peak_memory();
        let options = options(|options| (options.memory, options.threads) = (BUDGET, Some(2)));
        let mut writer = collection.writer(&options).unwrap();
        (0..DOCUMENTS).for_each(|id| writer.upsert(&id.to_string(), b"ab").unwrap());
        assert_eq!(writer.commit().unwrap().added, DOCUMENTS);
        let taken = peak_memory() - before;
        assert!(taken <= BUDGET, "it took {} MiB", taken >> 20);
        return;
    }
    let place = Place::directory();
    let collection = place.create(1);
    run(child(&place, "", ":"));
    let totals = collection.snapshot().unwrap().count(b"ab", &Query::new()).unwrap();
    assert_eq!(totals.documents, DOCUMENTS);
}

/// The bound is the budget that the caller gave, so this is a promise and not a benchmark.
#[cfg(target_os = "linux")]
#[test]
fn writes_and_merges_stay_in_the_memory_budget() {
    const BUDGET: u64 = 128 << 20;
    const DOCUMENTS: usize = 16;
    // One repeated byte is the most costly text to build.
    let text_of = |kind: &str| match kind {
        "repeated" => vec![b'a'; 1 << 20],
        _ => random_text(&mut fastrand::Rng::with_seed(9), 1 << 20),
    };
    if let Some((collection, kind)) = as_child() {
        let (options, text) = (options(|options| options.memory = BUDGET), text_of(&kind));
        let mut writer = collection.writer(&options).unwrap();
        (0..DOCUMENTS).for_each(|id| writer.upsert(&id.to_string(), &text).unwrap());
        assert_eq!(writer.commit().unwrap().oversized, 0);
        write_with(&collection, &[upsert(0, &text)], &options).unwrap();
        assert!(collection.compact(&options).unwrap().merges > 0);

        let peak = peak_memory();
        eprintln!("the peak was {} MiB for {kind} text", peak >> 20);
        assert!(peak <= BUDGET);
        return;
    }
    for (shards, kind) in [(1, "repeated"), (4, "random")] {
        let place = Place::directory();
        let collection = place.create(shards);
        run(child(&place, kind, ":"));
        let count = text_of(kind).windows(2).filter(|pair| pair == b"aa").count() as u64;
        let hits = collection.snapshot().unwrap().search(b"aa", &Query::new().k(100)).unwrap();
        assert_eq!(hits.iter().map(|hit| hit.count).collect::<Vec<_>>(), [count; DOCUMENTS]);
    }
}
