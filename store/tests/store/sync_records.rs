//! The versions of the sync record, and what it is checked against.

use topkd_model::Document;
use topkd_store::{Collection, ErrorKind, SyncRecord, digest_of};

use crate::pauses::paused_at;
use crate::support::{NewPlace, at_every_step, count_ending, delete, impatient, upsert, write};

in_every_place!(
    the_newest_version_and_its_base_outlast_merges_but_not_a_drop,
    of_two_writers_of_a_version_at_most_one_is_told_that_it_won,
    a_key_is_live_until_its_document_is_replaced_deleted_or_merged,
);

fn record(version: u64, base: u64, body: &'static str) -> SyncRecord {
    SyncRecord { version, base, body: body.into() }
}

fn the_newest_version_and_its_base_outlast_merges_but_not_a_drop(new_place: NewPlace) {
    let place = new_place();
    let collection = place.create(2);
    assert_eq!(collection.sync_record(None).unwrap(), None);
    for (version, base) in [(1, 0), (2, 0), (3, 2), (4, 2)] {
        assert!(collection.put_sync_record(&record(version, base, "body")).unwrap());
    }
    for version in [1, 3, 4, 6, u64::MAX] {
        assert!(!collection.put_sync_record(&record(version, 0, "other")).unwrap());
    }
    let refused = collection.put_sync_record(&record(0, 0, "")).unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::BadInput);

    write(&collection, &[upsert("a", "ab")]);
    collection.compact(&impatient()).unwrap();
    collection.verify().unwrap();
    assert_eq!(collection.sync_record(None).unwrap(), Some(record(4, 2, "body")));
    assert_eq!(collection.sync_record(Some(2)).unwrap(), Some(record(2, 0, "body")));
    assert_eq!(count_ending(&place.files(), ".sync"), 2);

    collection.destroy().unwrap();
    let refused = collection.put_sync_record(&record(1, 0, "late")).unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::NotFound);
    assert_eq!(place.files(), [""; 0]);
}

fn of_two_writers_of_a_version_at_most_one_is_told_that_it_won(new_place: NewPlace) {
    at_every_step(|step, wire| {
        let place = new_place();
        place.create(1).put_sync_record(&record(1, 0, "first")).unwrap();
        // The rival's later versions free the name of version 2 again.
        let (won, rival_won) = std::sync::mpsc::channel();
        let (paused, finish) = paused_at(&place, step, wire, move |rival: &Collection| {
            won.send(rival.put_sync_record(&record(2, 0, "rival")).unwrap()).unwrap();
            assert!(rival.put_sync_record(&record(3, 0, "rival")).unwrap());
        });
        let has_won = paused.put_sync_record(&record(2, 0, "paused")).unwrap();
        write(&paused, &[upsert("a", "ab")]);
        let read = paused.sync_record(None).unwrap().unwrap();
        assert!(read == record(2, 0, "paused") || read.body == "rival", "{read:?}");
        finish();
        assert!(!(has_won && rival_won.recv().unwrap()));
        assert_eq!(place.open().sync_record(None).unwrap(), Some(record(3, 0, "rival")));
    });
}

fn a_key_is_live_until_its_document_is_replaced_deleted_or_merged(new_place: NewPlace) {
    let place = new_place();
    let collection = place.create(1);
    write(&collection, &[upsert("a", "1"), upsert("b", "2"), upsert("c", "3")]);
    let ids = ["a", "b", "c", "absent"].map(String::from);
    let digests = collection.snapshot().unwrap().digests(&ids).unwrap();
    assert_eq!(digests[3], None);
    assert_eq!(digests[1].unwrap().hash, digest_of(Document::new("b", b"2")));
    let live = || {
        let liveness = collection.snapshot().unwrap().liveness();
        [0, 1, 2].map(|index| liveness.contains(digests[index].unwrap().key))
    };
    assert_eq!(live(), [true; 3]);
    write(&collection, &[upsert("a", "1"), delete("b")]);
    assert_eq!(live(), [false, false, true]);
    collection.compact(&impatient()).unwrap();
    assert_eq!(live(), [false; 3]);
}
