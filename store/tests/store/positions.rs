//! Positions and totals in collections that are large enough to have their totals stored.

use std::collections::BTreeSet;
use std::process::Command;
use std::sync::Arc;

use topkd_store::{ErrorKind, Format, Layout, Query, Snapshot, WorkBudget};

use crate::support::{
    Model, Place, delete, options, positions_in, sharded, upsert, write, write_with,
};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../cli/tests/format-1");

fn check(model: &Model, snapshot: &Snapshot) {
    for pattern in [&b"a"[..], b"ab", b"bca", b"12", b"aaaaaaa", b"zzz"] {
        let expected = model.positions(&[pattern]);
        assert!(positions_in(snapshot, pattern, &Query::new()) == expected, "{pattern:?}");
        let documents = BTreeSet::from_iter(expected.iter().map(|(id, _)| id)).len();
        let totals = snapshot.count(pattern, &Query::new()).unwrap();
        assert_eq!(
            (totals.occurrences, totals.documents),
            (expected.len() as u64, documents as u64)
        );
    }

    let mut matching = model.clone();
    matching
        .0
        .retain(|id, text| id.starts_with("doc-1") && !text.windows(4).any(|it| it == b"cccc"));
    let query = Query::new().or("abc").not("cccc").id_prefix("doc-1");
    let expected = matching.positions(&[b"ab", b"abc"]);
    assert!(positions_in(snapshot, b"ab", &query) == expected);
    assert_eq!(snapshot.count(b"ab", &query).unwrap().occurrences, expected.len() as u64);
}

#[test]
fn positions_and_totals_agree_with_the_model_across_formats_shards_and_deletes() {
    let mut random = fastrand::Rng::with_seed(1);
    for (layout, shards) in Layout::ALL.into_iter().zip([1, 2, 1]) {
        let place = Place::directory();
        let settings = sharded(shards).layout(layout);
        let collection = topkd_store::Collection::create(&place.location, &settings).unwrap();
        let mut model = Model::default();
        // Each round's ids lie between those of the others, and replace a few of them.
        for (round, format) in [Format::V2, Format::V1, Format::V2].into_iter().enumerate() {
            let ids = (0..300).filter(|id| id % 3 == round || id % 100 == 0);
            let operations = Vec::from_iter(ids.map(|id| {
                let text = (0..random.usize(..400)).map(|_| b"aaabbc"[random.usize(..6)]);
                upsert(format!("doc-{id}"), Vec::from_iter(text))
            }));
            let options = options(|options| options.format = Arc::new(format));
            write_with(&collection, &operations, &options).unwrap();
            model = model.after(&operations);
            check(&model, &collection.snapshot().unwrap());
        }
        assert_eq!(collection.snapshot().unwrap().stats().segment_formats.len(), 2);
        for period in [71, 2] {
            let deletes =
                Vec::from_iter((0..300).step_by(period).map(|id| delete(format!("doc-{id}"))));
            write(&collection, &deletes);
            model = model.after(&deletes);
            check(&model, &collection.snapshot().unwrap());
        }
    }
}

#[test]
fn a_count_costs_nothing_for_its_occurrences_and_little_for_a_deleted_document() {
    let place = Place::directory();
    let collection = place.create(1);
    write(&collection, &Vec::from_iter((0..100).map(|id| upsert(id, "ab".repeat(500)))));
    let count = |units| {
        let snapshot = collection.snapshot().unwrap().within(WorkBudget::new(units));
        let totals = snapshot.count(b"ab", &Query::new()).map_err(|error| error.kind())?;
        Ok((totals.occurrences, totals.documents))
    };
    assert_eq!(count(2), Ok((50_000, 100)));
    write(&collection, &[delete(7)]);
    assert_eq!(count(2), Err(ErrorKind::Cancelled));
    assert_eq!(count(200), Ok((49_500, 99)));
}

#[test]
fn positions_end_after_their_budget_does() {
    let place = Place::directory();
    let collection = place.create(2);
    write(&collection, &Vec::from_iter((0..20).map(|id| upsert(id, "a".repeat(1000)))));
    let budget = WorkBudget::until_cancelled();
    let snapshot = collection.snapshot().unwrap().within(budget.clone());
    let query = Query::new();
    let mut positions = snapshot.positions(b"a", &query).unwrap();
    assert_eq!(positions.next().unwrap().unwrap().offsets, 0..1);
    budget.cancel();
    assert_eq!(positions.find_map(Result::err).unwrap().kind(), ErrorKind::Cancelled);
    assert!(positions.next().is_none());
}

#[test]
fn an_empty_collection_has_no_positions_and_refuses_an_empty_pattern() {
    let place = Place::directory();
    let snapshot = place.create(1).snapshot().unwrap();
    check(&Model::default(), &snapshot);
    assert_eq!(snapshot.positions(b"", &Query::new()).err().unwrap().kind(), ErrorKind::BadInput);
}

#[test]
fn collections_of_the_first_release_give_positions_and_totals() {
    for name in ["blocks", "bm25", "compact", "paper", "small", "weight"] {
        let place = Place::directory();
        let source = format!("{FIXTURE}/{name}/.");
        assert!(
            Command::new("cp").args(["-r", &source]).arg(place.path()).status().unwrap().success()
        );
        let collection = place.open();
        let snapshot = collection.snapshot().unwrap();
        assert_eq!(snapshot.newest_format(), Some(Format::V1));
        let model = Model::of(&snapshot);
        assert!(!model.positions(&[b"ab", b"12"]).is_empty());
        check(&model, &snapshot);

        let operations = [upsert("doc-1", "abca 12 abc"), upsert("doc-1a", "ab"), delete("doc-2")];
        write(&collection, &operations);
        check(&model.after(&operations), &collection.snapshot().unwrap());
    }
}
