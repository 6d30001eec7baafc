//! Damaged files are found and named, and never spread.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::Path;

use topkd_store::{Collection, ErrorKind, Layout, Ranking, Result, Settings, WriteOptions};

use crate::support::{
    Model, Place, delete, files_under, impatient, random_text, seeded_as, settings_of, upsert,
    write,
};

/// Declares a module with each test for each layout and ranking.
macro_rules! for_each_format {
    ($($name:ident: $layout:ident, $ranking:expr;)*) => {$(
        mod $name {
            use super::*;

            for_each_format!(
                @tests settings_of(Layout::$layout, $ranking) =>
                a_flipped_byte_is_found_and_its_file_named,
                a_file_that_is_cut_short_or_missing_is_named,
                a_sound_file_in_the_wrong_place_is_damage,
                a_merge_or_an_export_does_not_copy_damage_that_came_after_the_open
            );
        }
    )*};
    (@tests $settings:expr => $($test:ident),*) => {
        $(#[test] fn $test() { super::$test(&$settings) })*
    };
}

for_each_format! {
    compact_count: Compact, Ranking::Count;
    compact_bm25: Compact, Ranking::Bm25 { average_len: 3.5 };
    compact_weight: Compact, Ranking::Weight;
    small_count: Small, Ranking::Count;
    small_bm25: Small, Ranking::Bm25 { average_len: 3.5 };
    small_weight: Small, Ranking::Weight;
    paper_count: Paper, Ranking::Count;
}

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

fn a_flipped_byte_is_found_and_its_file_named(settings: &Settings) {
    let place = Place::directory();
    let model = seeded_as(&place, settings);
    let files = files_under(place.path());
    let bytes = files.iter().map(|file| file.metadata().unwrap().len()).sum();
    let verified = place.open().verify().unwrap();
    assert_eq!((verified.files, verified.bytes), (files.len() as u64, bytes));
    // Every byte of one format, and a sample of the others, which takes a fifth of the time.
    let stride = if *settings == Settings::default() { 1 } else { 5 };
    for file in &files {
        let is_old =
            ["0.manifest", "1.manifest"].iter().any(|it| file.to_str().unwrap().ends_with(it));
        for offset in (0..file.metadata().unwrap().len()).step_by(stride) {
            let mask = 1 << (offset % 8);
            flip(file, offset, mask);
            assert_names(Collection::open(&place.location).and_then(|it| it.verify()), file);
            if !is_old && offset % 7 == 0 {
                assert_names(Collection::open(&place.location).and_then(|it| it.snapshot()), file);
            }
            flip(file, offset, mask);
        }
    }
    assert_eq!(Model::of(&place.open().snapshot().unwrap()), model);
}

fn a_file_that_is_cut_short_or_missing_is_named(settings: &Settings) {
    let place = Place::directory();
    seeded_as(&place, settings);
    place.open().shard(0).unwrap().clean_up(&impatient()).unwrap();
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

fn a_sound_file_in_the_wrong_place_is_damage(settings: &Settings) {
    let place = Place::directory();
    let mut settings = settings.clone();
    settings.shards = 2;
    let collection = Collection::create(&place.location, &settings).unwrap();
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

fn a_merge_or_an_export_does_not_copy_damage_that_came_after_the_open(settings: &Settings) {
    let place = Place::directory();
    let collection = Collection::create(&place.location, settings).unwrap();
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
