//! Writers: what they report, how they cut their input, and how they get on with each other.

use std::any::Any;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use topkd_model::limits::MAX_ID_BYTES;
use topkd_store::{
    Collection, ErrorKind, MIN_MEMORY, Overdraft, Query, Verb, WriteOptions, shard_of,
};

use crate::support::{
    Model, NewPlace, Place, cut_at, delete, impatient, options, random_text, seeded, upsert, write,
    write_with,
};

in_every_place!(writers_that_know_nothing_of_each_other_lose_nothing, a_version_finds_its_write);

fn writers_that_know_nothing_of_each_other_lose_nothing(new_place: NewPlace) {
    let place = new_place();
    place.create(1);
    let rounds = if place.is_directory() { 25 } else { 6 };
    let own = |writer, round| upsert(format!("{writer}-{round}"), "ab".repeat(round));
    let added = AtomicUsize::new(0);
    std::thread::scope(|scope| {
        for writer in 0..3 {
            let (collection, added) = (place.open(), &added);
            scope.spawn(move || {
                for round in 0..rounds {
                    let operations = [own(writer, round), upsert("all", "a")];
                    added.fetch_add(write(&collection, &operations).added as usize, SeqCst);
                    if round % 3 == writer {
                        collection.maintain(&WriteOptions::default()).unwrap();
                    }
                }
            });
        }
    });
    let all: Vec<_> =
        (0..3).flat_map(|writer| (0..rounds).map(move |it| own(writer, it))).collect();
    assert_eq!(added.into_inner(), all.len() + 1);
    place.check_and_clean(&Model::default().after(&all).after(&[upsert("all", "a")]));
}

fn a_version_finds_its_write(new_place: NewPlace) {
    let place = new_place();
    let writer = place.create(4);
    let reader = place.open().shard(shard_of("id", 4)).unwrap();
    assert_eq!(reader.version(), None);
    assert_eq!(reader.refresh().unwrap().versions(), [(reader.number(), 0)]);

    assert_eq!(write(&writer, &[upsert("id", "ab")]).versions, [(reader.number(), 1)]);
    assert_eq!(reader.current().unwrap().get("id").unwrap(), None);
    assert_eq!(reader.refresh().unwrap().get("id").unwrap().unwrap(), b"ab");
    assert_eq!(reader.version(), Some(1));
}

#[test]
fn concurrent_small_writes_share_a_commit_and_count_for_themselves() {
    let place = Place::directory();
    place.create(1);
    const WRITERS: usize = 16;
    // The first commit is held until all writers are about to commit, and a little longer.
    let arrived = Arc::new(AtomicUsize::new(0));
    let location = place.location.clone().observed({
        let arrived = Arc::clone(&arrived);
        move |step| {
            if step.verb == Verb::Create && !step.done {
                while arrived.load(SeqCst) < WRITERS {
                    std::thread::sleep(Duration::from_millis(1));
                }
                std::thread::sleep(Duration::from_millis(200));
            }
            Ok(())
        }
    });
    let collection = Collection::open(&location).unwrap();
    let results: Vec<_> = std::thread::scope(|scope| {
        let commit = |number: usize| {
            let mut writer = collection.writer(&WriteOptions::default()).unwrap();
            writer.upsert(&number.to_string(), b"ab").unwrap();
            writer.upsert("all", b"a").unwrap();
            arrived.fetch_add(1, SeqCst);
            writer.commit().unwrap()
        };
        let threads: Vec<_> = (0..WRITERS).map(|it| scope.spawn(move || commit(it))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    assert!(
        results.iter().all(|it| it.added + it.replaced == 2 && it.repeated == 0),
        "{results:?}"
    );
    assert_eq!(results.iter().filter(|it| it.added == 2).count(), 1, "one of them added `all`");
    let snapshot = collection.snapshot().unwrap();
    assert_eq!(snapshot.stats().documents, WRITERS as u64 + 1);
    assert!(snapshot.versions()[0].1 <= 8 && snapshot.stats().segments <= 8, "{snapshot:?}");
}

#[test]
fn a_write_that_changes_nothing_makes_no_commit() {
    let place = Place::directory();
    seeded(&place);
    let files = place.files();
    assert_eq!(write(&place.open(), &[]).versions, []);
    let committed = write(&place.open(), &[delete("x"), upsert("y", "a"), delete("y")]);
    assert_eq!((committed.added, committed.deleted, committed.versions), (0, 0, vec![(0, 2)]));
    assert_eq!(place.files(), files);
}

#[test]
fn bad_input_is_refused_and_leaves_the_writer_usable() {
    let place = Place::directory();
    let collection = place.create(2);
    let ids = || (0..).map(|number: u32| number.to_string());
    let [own, foreign] = [0, 1].map(|shard| ids().find(|id| shard_of(id, 2) == shard).unwrap());
    let mut writer = collection.shard(0).unwrap().writer(&WriteOptions::default()).unwrap();
    let long = "i".repeat(MAX_ID_BYTES + 1);
    let refusals = [
        writer.upsert(&foreign, b"a").unwrap_err(),
        writer.upsert(&long, b"a").unwrap_err(),
        writer.delete(&long).unwrap_err(),
        collection.shard(2).unwrap_err(),
        collection.writer(&options(|it| it.memory = MIN_MEMORY - 1)).unwrap_err(),
        collection.writer(&options(|it| it.threads = Some(0))).unwrap_err(),
    ];
    assert!(refusals.iter().all(|error| error.kind() == ErrorKind::BadInput), "{refusals:?}");
    writer.upsert(&own, b"ab").unwrap();
    writer.commit().unwrap();
    place.check_and_clean(&Model::default().after(&[upsert(own, "ab")]));
}

#[test]
fn input_is_cut_only_where_the_budget_demands() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut documents: Vec<_> =
        (0..200).map(|id| upsert(id, random_text(&mut random, 10_000))).collect();
    documents.push(upsert(0, "abab"));
    let model = Model::default().after(&documents);
    for (shards, memory, segments) in
        [(1, 128 << 20, 1..=1), (1, 28 << 20, 2..=3), (8, 32 << 20, 8..=8)]
    {
        let place = Place::directory();
        let options = options(|options| (options.memory, options.threads) = (memory, Some(2)));
        let committed = write_with(&place.create(shards), &documents, &options).unwrap();
        assert_eq!((committed.added, committed.repeated, committed.oversized), (200, 1, 0));
        let snapshot = place.open().snapshot().unwrap();
        assert!(segments.contains(&snapshot.stats().segments), "{memory}: {snapshot:?}");
        assert!(Model::of(&snapshot) == model);
    }
}

#[test]
fn tiny_documents_in_any_order_are_counted_once_within_and_across_segments() {
    let mut random = fastrand::Rng::with_seed(4);
    let in_order = (0..3000).map(|id| upsert(id, "ab"));
    let scattered: Vec<_> = (0..3000).map(|_| upsert(random.u32(2000..5000), "ba")).collect();
    let operations: Vec<_> = in_order.chain(scattered).collect();
    let model = Model::default().after(&operations);
    let ids = BTreeSet::from_iter(operations.iter().map(|(id, _)| id)).len() as u64;
    for options in [WriteOptions::default(), cut_at(1500)] {
        let place = Place::directory();
        let collection = place.create(1);
        let committed = write_with(&collection, &operations, &options).unwrap();
        assert_eq!((committed.added, committed.repeated), (ids, 6000 - ids));
        assert!(Model::of(&collection.snapshot().unwrap()) == model);

        // The ids of this write are compared across a long run of deleted documents.
        let is_in_run = |id: &u32| id.to_string().starts_with('1');
        let run: Vec<_> = (0..2000).filter(is_in_run).map(delete).collect();
        assert_eq!(write(&collection, &run).deleted, 1111);
        let again = [upsert(0, "a"), upsert(1500, "a"), upsert(2, "a")];
        let committed = write(&collection, &again);
        assert_eq!((committed.added, committed.replaced), (1, 2));
        let expected = Model::default().after(&operations).after(&run).after(&again);
        assert!(Model::of(&collection.snapshot().unwrap()) == expected);
    }
}

#[test]
fn a_document_too_big_for_the_budget_is_indexed_alone_and_reported() {
    let place = Place::directory();
    let big = "ab".repeat(1 << 20);
    let operations =
        [upsert("a", "ab"), upsert("big", "old"), upsert("big", &big), upsert("c", "ab")];
    let small = options(|options| options.memory = MIN_MEMORY);
    let collection = place.create(1);
    let committed = write_with(&collection, &operations, &small).unwrap();
    assert_eq!((committed.added, committed.repeated, committed.oversized), (3, 1, 1));
    assert_eq!(collection.maintain(&small).unwrap().merges, 0);
    let snapshot = collection.snapshot().unwrap();
    assert_eq!(snapshot.stats().segments, 2);
    assert_eq!(snapshot.count(b"ab", &Query::new()).unwrap().occurrences, (1 << 20) + 2);

    let enough = options(|options| options.memory = committed.memory_needed);
    assert_eq!(write_with(&collection, &operations, &enough).unwrap().oversized, 0);
}

#[test]
fn an_owned_text_that_is_indexed_alone_is_freed_before_its_segment_is_stored() {
    let text: Arc<[u8]> = "ab".repeat(1 << 20).into_bytes().into();
    let watched = Arc::downgrade(&text);
    let place = Place::directory();
    place.create(1);
    let uploads = Arc::new(AtomicUsize::new(0));
    let location = place.location.clone().observed({
        let uploads = Arc::clone(&uploads);
        move |step| {
            if step.verb == Verb::Write && !step.done {
                assert_eq!(watched.strong_count(), 0);
                uploads.fetch_add(1, SeqCst);
            }
            Ok(())
        }
    });
    let small = options(|options| options.memory = MIN_MEMORY);
    let mut writer = Collection::open(&location).unwrap().writer(&small).unwrap();
    writer.upsert_document(topkd_model::Document::new("big", text)).unwrap();
    assert_eq!(uploads.load(SeqCst), 1);
    assert_eq!(writer.commit().unwrap().oversized, 1);
}

#[derive(Debug)]
struct NoOverdraft;

impl Overdraft for NoOverdraft {
    fn request(&self, _: u64) -> Result<Box<dyn Any>, String> {
        Err("which is too much".to_owned())
    }
}

#[test]
fn a_document_that_gets_no_overdraft_is_neither_written_nor_merged() {
    let place = Place::directory();
    let collection = place.create(1);
    let big = "ab".repeat(1 << 20);
    let mut strict = options(|options| options.memory = MIN_MEMORY);
    strict.overdraft = Some(Arc::new(NoOverdraft));

    let mut writer = collection.writer(&strict).unwrap();
    writer.upsert("big", b"old").unwrap();
    writer.check_length("small", 1000).unwrap();
    let announced = writer.check_length("big", big.len() as u64).unwrap_err();
    let written = writer.upsert("big", big.as_bytes()).unwrap_err();
    assert_eq!(writer.commit().unwrap().text_bytes, 3);
    assert_eq!(collection.snapshot().unwrap().get("big").unwrap().unwrap(), b"old");

    // A writer with more memory leaves the document in a segment that has deleted text.
    write(&collection, &[upsert("big", &big), upsert("gone", "b")]);
    write(&collection, &[delete("gone")]);
    assert_eq!(collection.maintain(&strict).unwrap().merges, 0);
    let compacted = collection.compact(&strict).unwrap_err();
    for error in [announced, written, compacted] {
        assert_eq!(error.kind(), ErrorKind::OutOfMemory);
        let message = r#"indexing the document "big" takes 25 MiB, which is too much"#;
        assert_eq!(error.to_string(), message);
    }
}

#[test]
fn more_deletes_than_the_budget_holds_stream_through() {
    let place = Place::directory();
    let collection = place.create(1);
    let id = |number: u32| format!("{:x<300}", number.wrapping_mul(2_654_435_761));
    let kept: Vec<_> = (0..100).map(|number| upsert(id(number * 1000), "ab")).collect();
    write(&collection, &kept);
    let mut writer = collection.writer(&options(|options| options.memory = MIN_MEMORY)).unwrap();
    (0..60_000).for_each(|number| writer.delete(&id(number)).unwrap());
    writer.upsert(&id(0), b"back").unwrap();
    let committed = writer.commit().unwrap();
    assert_eq!((committed.deleted, committed.replaced), (59, 1));
    collection.maintain(&impatient()).unwrap();
    place.check_and_clean(&Model::default().after(&kept[60..]).after(&[upsert(id(0), "back")]));
}

#[test]
fn the_blocking_api_works_on_the_threads_of_a_runtime() {
    let place = Place::directory();
    let runtime =
        tokio::runtime::Builder::new_current_thread().max_blocking_threads(1).build().unwrap();
    let work = runtime.spawn_blocking(move || place.check_and_clean(&seeded(&place)));
    runtime.block_on(work).unwrap();
}
