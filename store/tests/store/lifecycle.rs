//! Locations, names, and the beginning and end of a collection.

use std::fs;

use topkd_model::limits::MAX_SHARDS;
use topkd_store::{
    Collection, Contents, ErrorKind, Layout, Location, Root, Settings, WriteOptions,
};

use crate::support::{
    Model, NewPlace, Place, files_under, seeded, sharded, upsert, write, write_with,
};

in_every_place!(
    collections_are_created_listed_and_dropped,
    a_name_that_is_used_again_is_another_collection,
    racing_creators_get_the_same_collection,
);

fn collections_are_created_listed_and_dropped(new_place: NewPlace) {
    let place = new_place();
    let root = Root::new(place.location.clone());
    assert_eq!(place.location.probe().unwrap(), Contents::Empty);
    let mut settings = sharded(3);
    (settings.layout, settings.replicas) = (Layout::Paper, 2);
    for name in ["docs.v2", "docs", "A_1"] {
        write(&root.create(name, &settings).unwrap(), &[upsert("id", name)]);
    }
    assert_eq!(root.list().unwrap(), ["A_1", "docs", "docs.v2"]);
    assert_eq!(root.open("docs").unwrap().settings(), &settings);
    assert_eq!(root.create("docs", &settings).unwrap_err().kind(), ErrorKind::AlreadyExists);
    assert_eq!(place.location.probe().unwrap(), Contents::Foreign);

    root.drop_collection("docs").unwrap();
    assert_eq!(root.list().unwrap(), ["A_1", "docs.v2"]);
    assert_eq!(root.open("docs").unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(root.drop_collection("docs").unwrap_err().kind(), ErrorKind::NotFound);
    assert!(place.files().iter().all(|file| !file.starts_with("docs/")));
    let snapshot = root.open("docs.v2").unwrap().snapshot().unwrap();
    assert_eq!(snapshot.get("id").unwrap().unwrap(), b"docs.v2");
}

fn a_name_that_is_used_again_is_another_collection(new_place: NewPlace) {
    let place = new_place();
    let model = seeded(&place);
    let old = place.open();
    let snapshot = old.snapshot().unwrap();
    place.open().destroy().unwrap();
    assert_ne!(place.create(1).id(), old.id());

    let options = WriteOptions::default();
    let errors = [
        old.check_exists().err(),
        old.snapshot().err(),
        write_with(&old, &[upsert("late", "ab")], &options).err(),
        old.maintain(&options).err(),
        old.verify().err(),
        old.destroy().err(),
    ];
    assert_eq!(errors.map(|error| error.unwrap().kind()), [ErrorKind::NotFound; 6]);
    model.check(&snapshot);
    place.check_and_clean(&Model::default());
}

fn racing_creators_get_the_same_collection(new_place: NewPlace) {
    let place = new_place();
    let documents: Vec<_> = (0..4).map(|id| upsert(id, "ab")).collect();
    std::thread::scope(|scope| {
        for document in documents.chunks(1) {
            let open = || Collection::open_or_create(&place.location, &sharded(2)).unwrap();
            scope.spawn(move || write(&open(), document));
        }
    });
    place.check_and_clean(&Model::default().after(&documents));
}

#[test]
fn a_foreign_folder_or_file_is_left_alone() {
    let place = Place::directory();
    let (folder, file) = (place.path().join("notes"), place.path().join("notes/todo.txt"));
    assert_eq!(Location::directory(&folder).probe().unwrap(), Contents::Empty);
    fs::create_dir_all(folder.join("lost+found")).unwrap();
    assert_eq!(Location::directory(&folder).probe().unwrap(), Contents::Empty);
    fs::write(&file, "text").unwrap();
    for location in [&folder, &file].map(Location::directory) {
        assert_eq!(location.probe().unwrap(), Contents::Foreign);
        assert_eq!(Collection::open(&location).unwrap_err().kind(), ErrorKind::NotFound);
        let refused = Collection::open_or_create(&location, &Settings::default()).unwrap_err();
        assert_eq!(refused.kind(), ErrorKind::BadInput, "{refused}");
    }
    let root = Root::new(place.location.clone());
    assert_eq!(root.list().unwrap(), [""; 0]);
    assert_eq!(root.drop_collection("notes").unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(files_under(place.path()), [file]);
}

#[test]
fn a_collection_with_damaged_settings_can_be_dropped() {
    let place = Place::directory();
    let root = Root::new(place.location.clone());
    write(&root.create("c", &Settings::default()).unwrap(), &[upsert("a", "ab")]);
    fs::write(place.path().join("c/collection.topkd"), "junk").unwrap();
    assert_eq!(root.open("c").unwrap_err().kind(), ErrorKind::Damage);
    root.drop_collection("c").unwrap();
    assert_eq!(fs::read_dir(place.path()).unwrap().count(), 0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_drop_removes_names_that_are_not_unicode() {
    use std::os::unix::ffi::OsStrExt;

    let place = Place::directory();
    let collection = place.create(1);
    let name = std::ffi::OsStr::from_bytes(b"caf\xe9");
    let data = place.path().join(format!("data-{}", collection.id()));
    fs::create_dir(data.join(name)).unwrap();
    fs::write(data.join(name).join(name), "").unwrap();
    fs::write(data.join("shard-0000").join(name), "").unwrap();
    collection.destroy().unwrap();
    assert_eq!(fs::read_dir(place.path()).unwrap().count(), 0);
}

#[test]
fn a_copy_of_the_files_is_a_collection() {
    let (place, copy) = (Place::directory(), Place::directory());
    let model = seeded(&place);
    for file in place.files() {
        let target = copy.path().join("a #1 é%20").join(&file);
        fs::create_dir_all(target.parent().unwrap()).unwrap();
        fs::copy(place.path().join(&file), target).unwrap();
    }
    let url = format!("file://{}/a%20%231%20é%2520", copy.path().display());
    let collection = Collection::open(&Location::parse(&url).unwrap()).unwrap();
    write(&collection, &[upsert("n", "ab")]);
    model.after(&[upsert("n", "ab")]).check(&collection.snapshot().unwrap());
}

#[test]
fn bad_names_settings_and_urls_are_refused() {
    let place = Place::directory();
    let root = Root::new(place.location.clone());
    for name in
        ["", ".", "..", "../x", "a/b", "a\\b", "-a", ".a", "a b", "é", "a\n", &"a".repeat(129)]
    {
        let errors = [
            root.create(name, &sharded(1)).err(),
            root.open(name).err(),
            root.drop_collection(name).err(),
        ];
        assert_eq!(errors.map(|error| error.unwrap().kind()), [ErrorKind::BadInput; 3], "{name:?}");
    }
    for shards in [0, MAX_SHARDS + 1] {
        assert_eq!(root.create("c", &sharded(shards)).unwrap_err().kind(), ErrorKind::BadInput);
    }
    assert_eq!(place.files(), [""; 0]);
    for url in ["", "http://127.0.0.1/x", "file://relative/path", "file:///a?b"] {
        assert_eq!(Location::parse(url).unwrap_err().kind(), ErrorKind::BadInput, "{url}");
    }
}

/// Parsing sends nothing, so this reaches no address whether or not it is refused.
#[cfg(feature = "aws")]
#[test]
fn s3_without_credentials_is_refused_before_any_request() {
    let endpoint = ("AWS_ENDPOINT_URL".to_owned(), "http://127.0.0.1:1".to_owned());
    let error = Location::parse_with("s3://bucket/prefix", [endpoint]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::BadInput);
    assert!(format!("{error:#}").contains("AWS_ACCESS_KEY_ID"), "{error}");
}
