//! Answers that depend on more than one segment, or on deletes.

use std::sync::{Arc, Mutex};

use topkd_store::{Collection, ErrorKind, Export, Hit, Hits, Query, Shard, Snapshot, Verb, Writer};

use crate::support::{Model, Place, delete, seeded, upsert, write};

const _: () = {
    const fn shared<T: Send + Sync + Clone>() {}
    const fn sent<T: Send>() {}
    shared::<(Collection, Shard, Snapshot)>();
    sent::<(Writer, Hits<'_>, Export<'_>)>();
};

#[test]
fn deleted_documents_count_for_nothing_even_if_they_were_the_best() {
    let place = Place::directory();
    let collection = place.create(1);
    let all: Vec<_> = (1..=300).map(|count| upsert(count, "a".repeat(count))).collect();
    write(&collection, &all);
    write(&collection, &(3..=300).map(delete).collect::<Vec<_>>());
    let (snapshot, query) = (collection.snapshot().unwrap(), Query::new());
    assert_eq!(snapshot.stats().deleted_documents, 298);
    assert_eq!(snapshot.search(b"a", &query).unwrap(), [Hit::new("2", 2), Hit::new("1", 1)]);
    let count = snapshot.count(b"a", &query).unwrap();
    assert_eq!((count.occurrences, count.documents), (3, 2));
    assert_eq!(snapshot.get("3").unwrap(), None);
}

#[test]
fn ties_across_shards_and_pages_come_once_each_in_id_order() {
    let place = Place::directory();
    let collection = place.create(2);
    assert_eq!(
        write(&collection, &["e", "c", "a", "d", "b"].map(|id| upsert(id, "q"))).versions.len(),
        2
    );
    let shards = [0, 1].map(|number| collection.shard(number).unwrap().current().unwrap());
    for snapshot in [Snapshot::union(&shards), Snapshot::union(shards.iter().rev())] {
        let page = |offset| snapshot.search(b"q", &Query::new().k(2).offset(offset)).unwrap();
        let ids: Vec<_> =
            [0, 2, 4, usize::MAX].into_iter().flat_map(page).map(|hit| hit.id).collect();
        assert_eq!(ids, ["a", "b", "c", "d", "e"]);
    }
}

#[test]
fn a_range_is_cut_to_its_document() {
    let place = Place::directory();
    seeded(&place);
    let snapshot = place.open().snapshot().unwrap();
    for (start, end, text) in [(1, 3, "ab"), (2, u64::MAX, "b"), (7, 9, ""), (2, 1, "")] {
        assert_eq!(snapshot.get_range("c", start..end).unwrap().unwrap(), text.as_bytes());
    }
}

#[test]
fn an_empty_pattern_is_refused_even_with_no_documents() {
    let (snapshot, query) = (Snapshot::union([]), Query::new());
    Model::default().check(&snapshot);
    let errors = [
        snapshot.search(b"", &query).err(),
        snapshot.search_batch(&["a", ""], &query).err(),
        snapshot.count(b"", &query).err(),
        snapshot.list(b"", &query).err(),
    ];
    assert_eq!(errors.map(|error| error.unwrap().kind()), [ErrorKind::BadInput; 4]);
}

#[test]
fn reading_writes_nothing_and_a_refresh_reads_only_what_is_new() {
    let place = Place::directory();
    let model = seeded(&place);
    let files = place.files();
    let steps = Arc::new(Mutex::new(Vec::new()));
    let read_only = place.location.clone().observed({
        let steps = Arc::clone(&steps);
        move |step| {
            assert!(matches!(step.verb, Verb::Read | Verb::List), "{step:?}");
            steps.lock().unwrap().extend(step.done.then(|| step.key.to_owned()));
            Ok(())
        }
    });
    let collection = Collection::open(&read_only).unwrap();
    let snapshot = collection.snapshot().unwrap();
    snapshot.warm();
    model.check(&snapshot);
    collection.verify().unwrap();
    assert_eq!(place.files(), files);

    let refresh = || {
        steps.lock().unwrap().clear();
        collection.snapshot().unwrap();
        steps.lock().unwrap().clone()
    };
    assert_eq!(refresh().len(), 1);
    write(&place.open(), &[upsert("n", "ab"), delete("a")]);
    assert_eq!(refresh().iter().filter(|key| key.ends_with(".seg")).count(), 1);
}
