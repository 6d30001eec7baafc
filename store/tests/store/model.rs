//! Random sequences of operations against the model.

use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use topkd_store::{Collection, Layout, MemoryIndex, WriteOptions};

use crate::support::{Model, NewPlace, Operation, cut_at, impatient, sharded, write_with};

in_every_place!(random_operations_agree_with_the_model);

#[derive(Clone, Debug)]
enum Action {
    Write { operations: Vec<Operation>, segment_bytes: u64 },
    Abandon(Vec<Operation>),
    Maintain { segment_bytes: u64 },
    Compact { segment_bytes: u64 },
    Reopen,
}

fn operations() -> impl Strategy<Value = Vec<Operation>> {
    let byte = prop_oneof![4 => Just(b'a'), 3 => Just(b'b'), 1 => Just(0), 1 => Just(0xff)];
    vec(("[pqé/]{0,2}", proptest::option::weighted(0.75, vec(byte, 0..24))), 0..16)
}

fn action() -> impl Strategy<Value = Action> {
    let segment_bytes = || prop_oneof![Just(u64::MAX), 10..80u64];
    prop_oneof![
        8 => (operations(), segment_bytes())
            .prop_map(|(operations, segment_bytes)| Action::Write { operations, segment_bytes }),
        1 => operations().prop_map(Action::Abandon),
        2 => segment_bytes().prop_map(|segment_bytes| Action::Maintain { segment_bytes }),
        1 => segment_bytes().prop_map(|segment_bytes| Action::Compact { segment_bytes }),
        1 => Just(Action::Reopen),
    ]
}

fn runner(cases: u32) -> TestRunner {
    let rng_seed = RngSeed::Fixed(4);
    TestRunner::new(Config { cases, rng_seed, failure_persistence: None, ..Config::default() })
}

fn check_write(
    collection: &Collection,
    before: &Model,
    operations: &[Operation],
    options: &WriteOptions,
) {
    let committed = write_with(collection, operations, options).unwrap();
    let after = before.after(operations);
    let touched: BTreeSet<_> = operations.iter().map(|(id, _)| id).collect();
    let count = |was, is| {
        let states =
            touched.iter().map(|&id| (before.0.contains_key(id), after.0.contains_key(id)));
        states.filter(|&state| state == (was, is)).count() as u64
    };
    assert_eq!(
        (committed.added, committed.replaced, committed.deleted),
        (count(false, true), count(true, true), count(true, false))
    );
    if operations.iter().all(|(_, text)| text.is_some()) {
        assert_eq!(committed.repeated, (operations.len() - touched.len()) as u64);
    }
}

fn random_operations_agree_with_the_model(new_place: NewPlace) {
    let cases = if new_place().is_directory() { 48 } else { 4 };
    let layout = proptest::sample::select(Layout::ALL.to_vec());
    let case = (layout, prop_oneof![Just(1), Just(3)], vec((0..2usize, action()), 1..16));
    let result = runner(cases).run(&case, |(layout, shards, actions)| {
        let place = new_place();
        let mut settings = sharded(shards);
        settings.layout = layout;
        let mut handles = [Collection::create(&place.location, &settings).unwrap(), place.open()];
        let mut model = Model::default();
        for (handle, action) in actions {
            let collection = &handles[handle];
            let (old_snapshot, old_model) = (collection.snapshot().unwrap(), model.clone());
            match action {
                Action::Write { operations, segment_bytes } => {
                    check_write(collection, &model, &operations, &cut_at(segment_bytes));
                    model = model.after(&operations);
                }
                Action::Abandon(operations) => {
                    let mut writer = collection.writer(&cut_at(10)).unwrap();
                    for (id, text) in operations {
                        writer.upsert(&id, &text.unwrap_or_default()).unwrap();
                    }
                }
                Action::Maintain { segment_bytes } => {
                    collection.maintain(&cut_at(segment_bytes)).unwrap();
                }
                Action::Compact { segment_bytes } => {
                    collection.compact(&cut_at(segment_bytes)).unwrap();
                    assert_eq!(collection.snapshot().unwrap().stats().deleted_documents, 0);
                }
                Action::Reopen => handles[handle] = place.open(),
            }
            model.check_as(layout, &handles[1 - handle].snapshot().unwrap());
            assert_eq!(Model::of(&old_snapshot), old_model, "a snapshot has changed");
        }
        handles[0].compact(&impatient()).unwrap();
        assert!(handles[0].snapshot().unwrap().stats().segments <= shards.into());
        assert_eq!(handles[1].verify().unwrap().files, place.files().len() as u64);
        Ok(())
    });
    result.unwrap();
}

#[test]
fn an_index_in_memory_agrees_with_the_model() {
    let result = runner(64).run(&(operations(), 10..200u64), |(mut operations, segment_bytes)| {
        operations.retain(|(_, text)| text.is_some());
        let mut index = MemoryIndex::new(Layout::default(), &cut_at(segment_bytes)).unwrap();
        for (id, text) in &operations {
            index.upsert_document(topkd_model::Document::new(id, text.as_ref().unwrap())).unwrap();
        }
        let (snapshot, summary) = index.finish().unwrap();
        let model = Model::default().after(&operations);
        model.check(&snapshot);
        assert_eq!(summary.added, model.0.len() as u64);
        assert_eq!(summary.added + summary.repeated, operations.len() as u64);
        Ok(())
    });
    result.unwrap();
}
