//! What merges do, and leave undone.

use topkd_store::{MIN_MEMORY, WriteOptions};

use crate::support::{
    Model, Place, delete, options, random_text, seeded, upsert, write, write_with,
};

#[test]
fn many_small_writes_leave_few_segments_and_files() {
    let place = Place::directory();
    let collection = place.create(1);
    let mut random = fastrand::Rng::with_seed(2);
    let writes: Vec<_> = (0..150).map(|id| upsert(id, random_text(&mut random, 4000))).collect();
    for operation in writes.chunks(1) {
        write(&collection, operation);
        collection.maintain(&WriteOptions::default()).unwrap();
        assert!(!collection.shard(0).unwrap().merge_due(&WriteOptions::default()));
        assert!(place.files().len() <= 2 + 4, "{:#?}", place.files());
    }
    place.check_and_clean(&Model::default().after(&writes));
}

#[test]
fn deleted_text_goes_once_there_is_much_of_it_or_on_compaction() {
    let place = Place::directory();
    let collection = place.create(1);
    let (shard, options) = (collection.shard(0).unwrap(), WriteOptions::default());
    let deleted = || shard.refresh().unwrap().stats().deleted_text_bytes;
    write(&collection, &(0..100).map(|id| upsert(id, "abab")).collect::<Vec<_>>());

    write(&collection, &(0..10).map(delete).collect::<Vec<_>>());
    assert!(!shard.merge_due(&options));
    assert_eq!((shard.maintain(&options).unwrap().merges, deleted()), (0, 40));

    write(&collection, &(10..30).map(delete).collect::<Vec<_>>());
    assert!(shard.merge_due(&options));
    assert_eq!((shard.maintain(&options).unwrap().merges, deleted()), (1, 0));

    write(&collection, &[delete(30)]);
    assert_eq!((shard.compact(&options).unwrap().merges, deleted()), (1, 0));
    assert_eq!(shard.compact(&options).unwrap().merges, 0);

    write(&collection, &(31..100).map(delete).collect::<Vec<_>>());
    shard.maintain(&options).unwrap();
    assert_eq!(place.files().len(), 2, "only the settings and a manifest are left");
}

#[test]
fn a_merge_builds_nothing_larger_than_its_budget_allows() {
    let place = Place::directory();
    let collection = place.create(1);
    let small = options(|options| options.memory = MIN_MEMORY);
    let mut random = fastrand::Rng::with_seed(3);
    let writes: Vec<_> = (0..200).map(|id| upsert(id, random_text(&mut random, 10_000))).collect();
    write_with(&collection, &writes, &small).unwrap();
    let segments = || collection.snapshot().unwrap().stats().segments;
    let before = segments();
    assert!(before >= 3);
    collection.compact(&small).unwrap();
    assert_eq!(segments(), before);

    collection.compact(&WriteOptions::default()).unwrap();
    assert_eq!(segments(), 1);
    write(&collection, &[delete(0)]);
    collection.compact(&small).unwrap();
    assert!(segments() >= 3, "dropping deleted text cuts a segment that the budget cannot build");
    assert!(Model::of(&collection.snapshot().unwrap()) == Model::default().after(&writes[1..]));
}

#[test]
fn one_clean_up_removes_all_that_a_writer_left_who_was_killed_in_its_commit() {
    let place = Place::directory();
    let model = seeded(&place);
    let shard = place.path().join(format!("data-{}/shard-0000", place.open().id()));
    for file in ["files/0-0123456789abcdef-0.seg", "manifests/00000000000000000003.manifest#1"] {
        std::fs::write(shard.join(file), "half").unwrap();
    }
    place.check_and_clean(&model);
}
