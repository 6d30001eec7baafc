//! Exports and merges of self-indexes that are long enough to be decoded whole.

use std::sync::Arc;

use topkd_store::{Collection, Format, Layout, Settings, WriteOptions};

use crate::support::{Model, Place, delete, options, random_text, upsert, write_with};

#[test]
fn self_indexes_of_both_formats_are_exported_and_merged_whole() {
    let place = Place::directory();
    let settings = Settings::new().layout(Layout::Small);
    let collection = Collection::create(&place.location, &settings).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    // An export decodes whole segments once it is past its first round, of up to 8 MiB. Long ids fill
    // that sooner than text, which would have to be indexed.
    let id = |number: usize| format!("{number:04}{}", "-".repeat(4000));
    let mut model = Model::default();
    for (round, format) in [Format::V1, Format::V2, Format::V2].into_iter().enumerate() {
        let upserts = (round..3000)
            .step_by(3)
            .map(|number| upsert(id(number), random_text(&mut random, number % 300)));
        // The first segment loses a few documents, and the second too many to be decoded whole.
        let deleted = (0..3000).filter(|number| {
            round == 2 && (number % 90 == 0 || (number % 3 == 1 && number % 4 > 0))
        });
        let operations = Vec::from_iter(upserts.chain(deleted.map(|number| delete(id(number)))));
        write_with(&collection, &operations, &options(|it| it.format = Arc::new(format))).unwrap();
        model = model.after(&operations);
    }
    assert!(model.0.keys().map(String::len).sum::<usize>() > 8 << 20);
    let snapshot = collection.snapshot().unwrap();
    assert_eq!(snapshot.stats().segments, 3);
    assert!(Model::of(&snapshot) == model);

    assert_eq!(collection.compact(&WriteOptions::default()).unwrap().merges, 1);
    let snapshot = collection.snapshot().unwrap();
    assert_eq!(snapshot.stats().segments, 1);
    assert!(Model::of(&snapshot) == model);
}
