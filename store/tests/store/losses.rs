//! A settings file or a whole folder goes missing. Neither may pass for a drop.

use std::fs;

use topkd_store::{Collection, ErrorKind, Location, Root, Settings, WriteOptions, shard_of};

use crate::support::{Model, Place, files_under, seeded, sharded, upsert, write, write_with};

#[test]
fn a_lost_settings_file_is_not_taken_for_a_drop() {
    let place = Place::directory();
    let model = seeded(&place);
    let collection = place.open();
    let file = place.path().join("collection.topkd");
    let settings = fs::read(&file).unwrap();
    fs::remove_file(&file).unwrap();
    write_with(&collection, &[upsert("a", "abab")], &WriteOptions::default()).unwrap_err();

    fs::write(&file, settings).unwrap();
    place.check_and_clean(&model);
}

#[test]
fn a_write_after_the_loss_does_not_remove_an_empty_shard() {
    let place = Place::directory();
    let collection = place.create(2);
    let ids = || (0..).map(|number: u32| number.to_string());
    let [first, second] = [0, 1].map(|shard| ids().find(|id| shard_of(id, 2) == shard).unwrap());
    write(&collection, &[upsert(&first, "ab")]);
    let file = place.path().join("collection.topkd");
    let settings = fs::read(&file).unwrap();
    fs::remove_file(&file).unwrap();
    write_with(&collection, &[upsert(second, "ab")], &WriteOptions::default()).unwrap_err();

    fs::write(&file, settings).unwrap();
    assert_eq!(place.open().snapshot().unwrap().get(&first).unwrap().unwrap(), b"ab");
}

#[test]
fn a_collection_without_its_settings_file_says_how_to_recover_until_it_is_dropped() {
    let place = Place::directory();
    let root = Root::new(place.location.clone());
    write(&root.create("c", &sharded(2)).unwrap(), &[upsert("a", "ab")]);
    let file = place.path().join("c/collection.topkd");
    fs::remove_file(&file).unwrap();
    let files = place.files();

    let location = Location::directory(place.path().join("c"));
    let errors = [
        root.create("c", &Settings::default()).unwrap_err(),
        root.open("c").unwrap_err(),
        Collection::open_or_create(&location, &Settings::default()).unwrap_err(),
        location.probe().unwrap_err(),
    ];
    for error in errors {
        assert_eq!(error.kind(), ErrorKind::Damage, "{error:#}");
        let message = error.to_string();
        assert!(message.contains(file.to_str().unwrap()), "{message}");
        assert!(message.contains("topkd recover"), "{message}");
    }
    assert_eq!(root.list().unwrap(), ["c"]);
    assert_eq!(place.files(), files);

    root.drop_collection("c").unwrap();
    assert_eq!(place.files(), [""; 0]);
}

#[test]
fn a_store_whose_folder_is_away_is_unavailable_and_is_not_written() {
    // An unmounted file system takes the folder along, or leaves its empty mount point.
    for leaves_mount_point in [false, true] {
        let place = Place::directory();
        let folder = place.path().join("store");
        let away = place.path().join("away");
        fs::create_dir(&folder).unwrap();
        let root = Root::new(Location::directory(&folder));
        let collection = root.create("c", &Settings::default()).unwrap();
        write(&collection, &[upsert("a", "ab")]);

        fs::rename(&folder, &away).unwrap();
        if leaves_mount_point {
            fs::create_dir(&folder).unwrap();
        }
        let options = WriteOptions::default();
        let errors = [
            root.list().err(),
            root.open("c").err(),
            root.create("c", &Settings::default()).err(),
            root.drop_collection("c").err(),
            collection.snapshot().err(),
            collection.check_exists().err(),
            write_with(&collection, &[upsert("b", "ab")], &options).err(),
            collection.maintain(&options).err(),
        ];
        for error in errors.map(Option::unwrap) {
            assert_eq!(error.kind(), ErrorKind::Transient, "{error:#}");
            assert!(error.to_string().contains("mounted"), "{error:#}");
        }
        // This fails if anything was written there.
        assert_eq!(fs::remove_dir(&folder).is_ok(), leaves_mount_point);
        assert!(!folder.exists());

        fs::rename(&away, &folder).unwrap();
        let snapshot = root.open("c").unwrap().snapshot().unwrap();
        assert_eq!(Model::of(&snapshot), Model::default().after(&[upsert("a", "ab")]));
    }
}

#[test]
fn a_write_does_not_create_the_folder_of_its_collection_again() {
    let place = Place::directory();
    let folder = place.path().join("c");
    let collection = Collection::create(&Location::directory(&folder), &sharded(1)).unwrap();
    write(&collection, &[upsert("a", "ab")]);
    fs::remove_dir_all(&folder).unwrap();
    let error =
        write_with(&collection, &[upsert("b", "ab")], &WriteOptions::default()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::NotFound, "{error:#}");
    assert!(!folder.exists(), "{:?}", files_under(&folder));
}
