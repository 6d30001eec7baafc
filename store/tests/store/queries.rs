//! Answers that depend on more than one segment, or on deletes.

use std::sync::{Arc, Mutex};

use topkd_store::{Collection, ErrorKind, Export, Hit, Hits, Query, Shard, Snapshot, Verb, Writer};

use topkd_model::ListPosition;
use topkd_store::{Layout, Ranking, Settings, WorkBudget};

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
fn a_list_goes_on_after_any_position_in_one_order_on_every_layout_and_ranking() {
    let bm25 = Ranking::Bm25 { average_len: 5.0 };
    let by_count = Layout::ALL.map(|layout| (layout, Ranking::Count));
    for (layout, ranking) in by_count.into_iter().chain([(Layout::Compact, bm25)]) {
        let place = Place::directory();
        let mut settings = Settings::default();
        settings.layout = layout;
        settings.ranking = ranking;
        let collection = Collection::create(&place.location, &settings).unwrap();
        // The ids of the two segments interleave, and the texts sort in another order than the ids.
        let count_of = |number: usize| 1 + number % 5 / 2;
        let text_of = |number| format!("{}{}", "a".repeat(count_of(number)), number * 7 % 10);
        for first in [0, 1] {
            let numbers = (first..60).step_by(2);
            write(&collection, &Vec::from_iter(numbers.map(|it| upsert(it, text_of(it)))));
        }
        write(&collection, &[delete(7)]);
        let live = (0..60).filter(|&number| number != 7);
        let mut all = Vec::from_iter(live.map(|it| (count_of(it) as u64, it.to_string())));
        all.sort_by(|a, b| b.0.cmp(&a.0).then(a.1.cmp(&b.1)));

        let snapshot = collection.snapshot().unwrap();
        let of_no_hit = [(2, "7"), (1, ""), (2, "z"), (0, ""), (9, "1"), (u64::MAX, "")];
        let of_no_hit = of_no_hit.map(|(count, id)| (count, id.to_owned()));
        for (count, id) in all.iter().cloned().chain(of_no_hit) {
            let after = ListPosition { count, id };
            let mut expected = all.clone();
            expected.retain(|(count, id)| {
                *count < after.count || (*count == after.count && *id > after.id)
            });
            let mut query = Query::new();
            query.after = Some(after);
            let listed = snapshot.list(b"a", &query).unwrap().map(Result::unwrap);
            let listed = Vec::from_iter(listed.map(|hit| (hit.count, hit.id)));
            assert_eq!(listed, expected, "{layout} {query:?}");
        }
    }
}

/// The units of work that `query` takes.
fn work_of(snapshot: &Snapshot, query: impl FnOnce(&Snapshot)) -> u64 {
    let budget = WorkBudget::until_cancelled();
    query(&snapshot.clone().within(budget.clone()));
    u64::MAX - budget.left()
}

#[test]
fn a_query_past_a_limit_in_a_later_segment_counts_nothing_in_an_earlier_one() {
    let place = Place::directory();
    let collection = place.create(1);
    write(&collection, &[upsert("under", "a".repeat(1000))]);
    write(&collection, &[upsert("over", "a".repeat(101_000))]);
    let snapshot = collection.snapshot().unwrap();
    assert_eq!(snapshot.stats().segments, 2);

    // Counting the first segment would take a million units.
    let query = (0..1000).fold(Query::new(), |query, _| query.or("a"));
    let work = work_of(&snapshot, |snapshot| {
        let errors = [
            snapshot.search(b"a", &query).err(),
            snapshot.count(b"a", &query).err(),
            snapshot.list(b"a", &query).err(),
            snapshot.snippets(b"a", &query.clone().snippets(9), ["under", "over"]).err(),
        ];
        assert_eq!(errors.map(|error| error.unwrap().kind()), [ErrorKind::BadInput; 4]);
    });
    assert!(work < 9000, "{work}");
}

#[test]
fn a_cancelled_query_says_so_and_blames_no_file() {
    let place = Place::directory();
    seeded(&place);
    let budget = WorkBudget::until_cancelled();
    let snapshot = place.open().snapshot().unwrap().within(budget.clone());
    let query = Query::new().snippets(1);
    let mut hits = snapshot.list(b"a", &query).unwrap();
    budget.cancel();
    let errors = [
        snapshot.search(b"a", &query).err(),
        snapshot.search_batch(&["a", "b"], &Query::new()).err(),
        snapshot.count(b"a", &query).err(),
        snapshot.snippets(b"a", &query, ["a"]).err(),
        hits.find_map(Result::err),
    ];
    assert_eq!(errors.map(|error| error.unwrap().kind()), [ErrorKind::Cancelled; 5]);
}

#[test]
fn a_search_with_snippets_finds_its_pattern_once_in_each_segment() {
    let place = Place::directory();
    let collection = place.create(1);
    let pattern = "ab".repeat(5000);
    for segments in 1..=2 {
        write(&collection, &[upsert(segments, pattern.clone())]);
        let snapshot = collection.snapshot().unwrap();
        let search = |snippets| {
            work_of(&snapshot, |snapshot| {
                let hits = snapshot.search(pattern.as_bytes(), &Query::new().snippets(snippets));
                assert_eq!(hits.unwrap()[0].snippets.len(), snippets);
            })
        };
        let snippets_alone = work_of(&snapshot, |snapshot| {
            snapshot.snippets(pattern.as_bytes(), &Query::new().snippets(1), ["1", "2"]).unwrap();
        });
        // Counting in a segment of one document takes nothing but finding the pattern.
        let finding = work_of(&snapshot, |snapshot| {
            snapshot.count(pattern.as_bytes(), &Query::new()).unwrap();
        });
        assert!(finding >= segments * (pattern.len() as u64 - 4));
        assert_eq!(search(1), search(0) + snippets_alone - finding);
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
