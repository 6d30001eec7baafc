//! Damaged files are found and named, and never spread.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::Path;

use topkd_store::{Collection, ErrorKind, Result, WriteOptions};

use crate::support::{Place, delete, files_under, random_text, seeded, upsert, write, write_with};

fn flip(file: &Path, offset: u64, mask: u8) {
    let file = fs::File::options().read(true).write(true).open(file).unwrap();
    let mut byte = [0];
    file.read_exact_at(&mut byte, offset).unwrap();
    file.write_all_at(&[byte[0] ^ mask], offset).unwrap();
}

#[track_caller]
fn assert_names<T>(result: Result<T>, file: &Path) {
    let error = result.err().unwrap_or_else(|| panic!("no error for {}", file.display()));
    assert_eq!(error.kind(), ErrorKind::Damage, "{error}");
    assert!(error.to_string().contains(file.to_str().unwrap()), "{error}");
}

#[test]
fn every_flipped_byte_is_found_and_its_file_named() {
    let place = Place::directory();
    let model = seeded(&place);
    let files = files_under(place.path());
    let bytes = files.iter().map(|file| file.metadata().unwrap().len()).sum();
    let verified = place.open().verify().unwrap();
    assert_eq!((verified.files, verified.bytes), (files.len() as u64, bytes));
    for file in &files {
        let is_old =
            ["0.manifest", "1.manifest"].iter().any(|it| file.to_str().unwrap().ends_with(it));
        for offset in 0..file.metadata().unwrap().len() {
            let mask = 1 << (offset % 8);
            flip(file, offset, mask);
            assert_names(Collection::open(&place.location).and_then(|it| it.verify()), file);
            if !is_old && offset % 7 == 0 {
                assert_names(Collection::open(&place.location).and_then(|it| it.snapshot()), file);
            }
            flip(file, offset, mask);
        }
    }
    place.check_and_clean(&model);
}

#[test]
fn a_file_that_is_cut_short_or_missing_is_named() {
    let place = Place::directory();
    place.check_and_clean(&seeded(&place));
    let read = || Collection::open_or_create(&place.location, &Default::default())?.snapshot();
    for file in files_under(place.path()) {
        let whole = fs::read(&file).unwrap();
        for length in [0, 1, whole.len() / 2, whole.len() - 1] {
            fs::write(&file, &whole[..length]).unwrap();
            assert_names(read(), &file);
        }
        fs::remove_file(&file).unwrap();
        let is_manifest = file.extension().unwrap() == "manifest";
        assert_names(read(), if is_manifest { file.parent().unwrap() } else { &file });
        fs::write(&file, &whole).unwrap();
    }
    read().unwrap();
}

#[test]
fn a_sound_file_in_the_wrong_place_is_damage() {
    let place = Place::directory();
    let collection = place.create(2);
    write(&collection, &["a", "b", "c", "d", "e"].map(|id| upsert(id, id)));
    for suffix in ["1.manifest", ".seg"] {
        let mut files = files_under(place.path());
        files.retain(|file| file.to_str().unwrap().ends_with(suffix));
        let whole = fs::read(&files[1]).unwrap();
        fs::copy(&files[0], &files[1]).unwrap();
        assert_names(place.open().verify(), &files[1]);
        fs::write(&files[1], whole).unwrap();
    }
}

#[test]
fn a_merge_or_an_export_does_not_copy_damage_that_came_after_the_open() {
    let place = Place::directory();
    let collection = place.create(1);
    let mut random = fastrand::Rng::with_seed(5);
    write(&collection, &[upsert("a", random_text(&mut random, 20_000)), upsert("b", "b")]);
    write(&collection, &[delete("b")]);
    let files = files_under(place.path());
    let segment = files.iter().find(|file| file.extension().unwrap() == "seg").unwrap();
    flip(segment, segment.metadata().unwrap().len() / 2, 0x10);

    let snapshot = collection.snapshot().unwrap();
    let mut export = snapshot.export();
    assert_names(export.next().unwrap(), segment);
    assert!(export.next().is_none());
    assert_names(collection.compact(&WriteOptions::default()), segment);
    assert_eq!(collection.shard(0).unwrap().refresh().unwrap().versions(), [(0, 2)]);
}

#[test]
fn a_lost_settings_file_is_not_taken_for_a_drop() {
    let place = Place::directory();
    let model = seeded(&place);
    let (collection, file) = (place.open(), place.path().join("collection.topkd"));
    let settings = fs::read(&file).unwrap();
    fs::remove_file(&file).unwrap();
    let operations = [upsert("a", "abab")];
    write_with(&collection, &operations, &WriteOptions::default()).unwrap_err();
    assert_names(place.location.probe(), &file);

    fs::write(&file, settings).unwrap();
    place.check_and_clean(&model);
}
