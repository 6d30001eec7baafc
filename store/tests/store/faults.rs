//! Every operation on the store fails in turn, before and after it takes effect.

use std::io;

use topkd_store::{Collection, Contents, ErrorKind, Location, Root, Settings, Verb, WriteOptions};

use crate::support::{
    Model, NewPlace, Operation, Place, Tripwire, at_every_step, cut_at, delete, impatient, seeded,
    sharded, upsert, write, write_with,
};

in_every_place!(
    a_small_write_is_all_or_nothing,
    a_write_of_several_segments_is_all_or_nothing,
    a_failed_merge_or_clean_up_loses_nothing,
    a_failed_create_can_be_repeated,
    a_failed_drop_can_be_repeated,
    a_full_disk_leaves_the_old_state_and_says_so,
    a_create_that_timed_out_but_succeeded_commits_once,
);

#[derive(Clone, Copy, Debug)]
enum Fault {
    /// One step fails.
    Once,
    /// Every step from there on fails, which is what a crash leaves behind.
    FromThenOn,
}

fn with_every_fault(new_place: NewPlace, case: impl Fn(&Place, &Location, &Tripwire)) {
    for fault in [Fault::Once, Fault::FromThenOn] {
        eprintln!("with {fault:?}");
        at_every_step(|target, wire| {
            let place = new_place();
            let faulty = wire.on(&place, move |number| match fault {
                Fault::Once if number == target => Err(io::ErrorKind::TimedOut.into()),
                Fault::FromThenOn if number >= target => Err(io::ErrorKind::TimedOut.into()),
                _ => Ok(()),
            });
            case(&place, &faulty, wire);
        });
    }
}

fn operations() -> [Operation; 4] {
    [upsert("a", "bbbbab"), upsert("n", "ababa"), delete("d"), upsert("n", "aba")]
}

fn write_is_all_or_nothing(new_place: NewPlace, options: &WriteOptions) {
    with_every_fault(new_place, |place, faulty, wire| {
        let before = seeded(place);
        let after = before.after(&operations());
        let collection = Collection::open(faulty).unwrap();
        collection.snapshot().unwrap();
        wire.arm(true);
        let result = write_with(&collection, &operations(), options);
        wire.arm(false);

        let found = Model::of(&place.open().snapshot().unwrap());
        match result {
            Ok(committed) => {
                assert_eq!(found, after);
                assert_eq!((committed.added, committed.replaced, committed.deleted), (1, 1, 1));
            }
            Err(error) => {
                assert_eq!(error.kind(), ErrorKind::Transient, "{error}");
                assert!(format!("{error:#}").contains(&place.location.to_string()), "{error}");
                let in_doubt = error.to_string().contains("may have taken effect");
                assert!(found == before || (in_doubt && found == after), "{error}: {found:?}");
                write_with(&collection, &operations(), options).unwrap();
            }
        }
        place.check_and_clean(&after);
    });
}

fn a_small_write_is_all_or_nothing(new_place: NewPlace) {
    write_is_all_or_nothing(new_place, &WriteOptions::default());
}

fn a_write_of_several_segments_is_all_or_nothing(new_place: NewPlace) {
    write_is_all_or_nothing(new_place, &cut_at(11));
}

fn a_failed_merge_or_clean_up_loses_nothing(new_place: NewPlace) {
    with_every_fault(new_place, |place, faulty, wire| {
        let model = seeded(place);
        let collection = Collection::open(faulty).unwrap();
        collection.snapshot().unwrap();
        wire.arm(true);
        let result = collection.maintain(&impatient());
        wire.arm(false);
        if let Err(error) = result {
            assert_eq!(error.kind(), ErrorKind::Transient, "{error}");
            assert_eq!(Model::of(&place.open().snapshot().unwrap()), model);
            collection.maintain(&impatient()).unwrap();
        }
        assert_eq!(collection.snapshot().unwrap().stats().segments, 1);
        place.check_and_clean(&model);
    });
}

fn a_failed_create_can_be_repeated(new_place: NewPlace) {
    with_every_fault(new_place, |place, faulty, wire| {
        wire.arm(true);
        let created = Collection::create(faulty, &sharded(2));
        let collection = Collection::open_or_create(&place.location, &sharded(2)).unwrap();
        if let Ok(created) = created {
            assert_eq!(created.id(), collection.id());
        }
        write(&collection, &operations());
        Model::default().after(&operations()).check(&place.open().snapshot().unwrap());
    });
}

fn a_failed_drop_can_be_repeated(new_place: NewPlace) {
    with_every_fault(new_place, |place, faulty, wire| {
        let root = Root::new(place.location.clone());
        write(&root.create("c", &Settings::default()).unwrap(), &operations());
        wire.arm(true);
        let dropped = Root::new(faulty.clone()).drop_collection("c");
        match root.open("c") {
            Ok(whole) => {
                assert!(dropped.is_err());
                Model::default().after(&operations()).check(&whole.snapshot().unwrap());
                root.drop_collection("c").unwrap();
            }
            Err(_) => {
                assert_eq!(root.drop_collection("c").unwrap_err().kind(), ErrorKind::NotFound)
            }
        }
        assert_eq!(place.files(), [""; 0]);
    });
}

fn a_full_disk_leaves_the_old_state_and_says_so(new_place: NewPlace) {
    let place = new_place();
    let before = seeded(&place);
    let files = place.files();
    for suffix in [".seg", ".del", ".manifest"] {
        let full = place.location.clone().observed(move |step| match step.verb {
            Verb::Write | Verb::Create if step.key.ends_with(suffix) => {
                Err(io::ErrorKind::StorageFull.into())
            }
            _ => Ok(()),
        });
        for options in [WriteOptions::default(), cut_at(11)] {
            let collection = Collection::open(&full).unwrap();
            let error = write_with(&collection, &operations(), &options).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::NoSpace);
            let message = format!("{error:#}");
            assert!(message.contains("the disk is full") && message.contains(suffix), "{message}");
            assert_eq!(place.files(), files, "the failed write keeps room");
        }
    }
    place.check_and_clean(&before);

    let full = place.location.clone().observed(|step| match step.verb {
        Verb::Write | Verb::Create => Err(io::ErrorKind::StorageFull.into()),
        _ => Ok(()),
    });
    Collection::open(&full).unwrap().destroy().unwrap();
    assert_eq!(place.location.probe().unwrap(), Contents::Empty);
}

fn a_create_that_timed_out_but_succeeded_commits_once(new_place: NewPlace) {
    let place = new_place();
    let before = seeded(&place);
    // Before the writer hears of it, another has built on its commit and deleted its document.
    let other = place.open();
    let faulty = place.location.clone().observed(move |step| {
        if step.verb == Verb::Create && step.done {
            assert_eq!(write(&other, &[delete("n")]).deleted, 1);
            other.compact(&impatient()).unwrap();
            return Err(io::ErrorKind::TimedOut.into());
        }
        Ok(())
    });
    let committed = write(&Collection::open(&faulty).unwrap(), &[upsert("n", "ab")]);
    assert_eq!((committed.added, committed.versions), (1, vec![(0, 3)]));
    place.check_and_clean(&before);
}

#[test]
fn a_create_that_arrives_after_its_writer_gave_up_finds_its_files() {
    let place = Place::directory();
    let before = seeded(&place);
    let (directory, parked) = (place.path().to_owned(), tempfile::tempdir().unwrap());
    let delayed = parked.path().join("manifest");
    let faulty = place.location.clone().observed({
        let delayed = delayed.clone();
        move |step| {
            if step.verb == Verb::Create && step.done {
                std::fs::rename(directory.join(step.key), &delayed).unwrap();
                return Err(io::ErrorKind::TimedOut.into());
            }
            Ok(())
        }
    });
    let collection = Collection::open(&faulty).unwrap();
    let error = write_with(&collection, &operations(), &WriteOptions::default()).unwrap_err();
    assert!(error.to_string().contains("may have taken effect"), "{error}");
    place.open().shard(0).unwrap().clean_up(&WriteOptions::default()).unwrap();

    let newest = place.files().into_iter().find(|file| file.ends_with("2.manifest")).unwrap();
    std::fs::rename(delayed, place.path().join(newest.replace("2.manifest", "3.manifest")))
        .unwrap();
    place.check_and_clean(&before.after(&operations()));
}
