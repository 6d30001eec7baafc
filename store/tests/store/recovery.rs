//! Rebuilding a settings file from the rest of its collection.

use std::fs;

use topkd_store::{
    Collection, ErrorKind, Layout, Ranking, RecoverOptions, Result, Settings, shard_of,
};

use crate::support::{Model, NewPlace, Operation, Place, settings_of, upsert, write};

in_every_place!(recovery_finds_the_very_same_settings);

const SETTINGS_FILE: &str = "collection.topkd";

fn documents() -> Vec<Operation> {
    (0..40).map(|id| upsert(id, "ab".repeat(id % 5))).collect()
}

fn recover(place: &Place, change: impl FnOnce(&mut RecoverOptions)) -> Result<Collection> {
    let mut options = RecoverOptions::default();
    change(&mut options);
    Collection::recover(&place.location, &options)
}

#[track_caller]
fn assert_fails(result: Result<Collection>, kind: ErrorKind, advice: &str) {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), kind, "{error:#}");
    assert!(error.to_string().contains(advice), "{error:#}");
}

fn recovery_finds_the_very_same_settings(new_place: NewPlace) {
    for settings in [
        settings_of(Layout::Paper, Ranking::Count),
        settings_of(Layout::Small, Ranking::Bm25 { average_len: 10.0 / 3.0 }).shards(3),
        settings_of(Layout::Compact, Ranking::Weight).shards(2).replicas(5),
    ] {
        let place = new_place();
        let original = Collection::create(&place.location, &settings).unwrap();
        write(&original, &documents());
        assert_fails(recover(&place, |_| {}), ErrorKind::AlreadyExists, "intact");
        place.lose(SETTINGS_FILE);
        assert_fails(Collection::open(&place.location), ErrorKind::Damage, " recover ");
        assert_fails(
            Collection::create(&place.location, &settings),
            ErrorKind::Damage,
            " recover ",
        );

        recover(&place, |options| options.replicas = settings.replicas).unwrap();
        let recovered = place.open();
        assert_eq!((recovered.id(), recovered.settings()), (original.id(), &settings));
        write(&original, &[upsert("new", "b")]);
        let model = Model::default().after(&documents()).after(&[upsert("new", "b")]);
        assert_eq!(Model::of(&recovered.snapshot().unwrap()), model);
    }
}

#[test]
fn a_damaged_settings_file_is_replaced() {
    let place = Place::directory();
    write(&place.create(2), &documents());
    let file = place.path().join(SETTINGS_FILE);
    let sound = fs::read(&file).unwrap();
    fs::write(&file, "junk").unwrap();
    recover(&place, |_| {}).unwrap();
    assert_eq!(fs::read(&file).unwrap(), sound);
}

#[test]
fn recovery_does_not_guess_the_number_of_shards() {
    for lost_shard in [1, 3] {
        let place = Place::directory();
        let collection = place.create(4);
        write(&collection, &documents());
        place.lose(SETTINGS_FILE);
        let folder = format!("data-{}/shard-{lost_shard:04}", collection.id());
        fs::remove_dir_all(place.path().join(folder)).unwrap();
        let files = place.files();

        assert_fails(recover(&place, |_| {}), ErrorKind::Damage, "--shards");
        assert_fails(recover(&place, |it| it.shards = Some(2)), ErrorKind::BadInput, "at least");
        assert_fails(recover(&place, |it| it.shards = Some(5)), ErrorKind::Damage, "5 shards");
        assert_eq!(place.files(), files);

        recover(&place, |options| options.shards = Some(4)).unwrap();
        let mut kept = documents();
        kept.retain(|(id, _)| shard_of(id, 4) != lost_shard);
        place.check_and_clean(&Model::default().after(&kept));
    }
}

#[test]
fn recovery_does_not_guess_among_several_collections() {
    let place = Place::directory();
    assert_fails(recover(&place, |_| {}), ErrorKind::NotFound, "no documents");
    let first = place.create(1);
    write(&first, &documents());
    place.lose(SETTINGS_FILE);

    let other = Place::directory();
    let second = Collection::create(&other.location, &Settings::default()).unwrap();
    write(&second, &[upsert("other", "b")]);
    let folder = format!("data-{}", second.id());
    fs::rename(other.path().join(&folder), place.path().join(&folder)).unwrap();

    assert_fails(recover(&place, |_| {}), ErrorKind::BadInput, second.id());
    assert_fails(recover(&place, |it| it.id = Some("../x".into())), ErrorKind::BadInput, "--id");
    let recovered = recover(&place, |options| options.id = Some(first.id().to_owned())).unwrap();
    Model::default().after(&documents()).check(&recovered.snapshot().unwrap());
}
