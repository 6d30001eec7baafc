//! Segments of both formats in one collection, and writers that are held to the older.

use std::sync::Arc;

use parking_lot::Mutex;
use topkd_model::limits::FORMAT_1_DOCUMENT_BYTES;
use topkd_store::{Collection, ErrorKind, Format, FormatChoice, Verb, WriteOptions};

use crate::support::{Model, Place, cut_at, delete, options, upsert, write, write_with};

fn in_format_1() -> WriteOptions {
    options(|options| options.format = Arc::new(Format::V1))
}

/// Each format's version, and its number of segments.
fn formats(collection: &Collection) -> Vec<(u32, u64)> {
    collection.snapshot().unwrap().stats().segment_formats.into_iter().collect()
}

#[test]
fn both_formats_answer_side_by_side_and_compaction_leaves_the_one_being_written() {
    let place = Place::directory();
    let collection = place.create(1);
    let old = [upsert("a", "abab"), upsert("b", "ab"), upsert("c", "bab")];
    let new = [upsert("b", "ababab"), delete("c"), upsert("d", "aab")];
    write_with(&collection, &old, &in_format_1()).unwrap();
    write(&collection, &new);
    assert_eq!(formats(&collection), [(1, 1), (2, 1)]);
    let model = Model::default().after(&old).after(&new);
    place.check_and_clean(&model);

    // The second and the third rewrite a lone segment with no deletes.
    let latest = WriteOptions::default;
    for (options, version) in [(latest(), 2), (in_format_1(), 1), (latest(), 2)] {
        assert_eq!(collection.compact(&options).unwrap().merges, 1);
        assert_eq!(formats(&collection), [(version, 1)]);
        assert_eq!(collection.compact(&options).unwrap().merges, 0);
        place.check_and_clean(&model);
    }
}

#[test]
fn large_writes_and_merges_keep_to_format_1_when_told() {
    let place = Place::directory();
    let collection = place.create(1);
    let mut options = cut_at(4);
    options.format = Arc::new(Format::V1);
    let operations = Vec::from_iter((0..3).map(|id| upsert(id, "abab")));
    write_with(&collection, &operations, &options).unwrap();
    assert_eq!(formats(&collection), [(1, 3)]);
    collection.maintain(&in_format_1()).unwrap();
    assert_eq!(formats(&collection), [(1, 1)]);
    // A lone segment is no reason for a background merge, whatever its format.
    assert_eq!(collection.maintain(&WriteOptions::default()).unwrap().merges, 0);
    place.check_and_clean(&Model::default().after(&operations));
}

#[test]
fn format_1_refuses_a_document_that_the_first_release_could_not_read() {
    let place = Place::directory();
    let collection = place.create(1);
    // So that only the format can be in the way.
    let mut options = in_format_1();
    options.memory = u64::MAX;
    let mut writer = collection.writer(&options).unwrap();
    // Its pages are never touched, and so take no memory.
    let text = vec![0; FORMAT_1_DOCUMENT_BYTES + 1];
    let announced = writer.check_length("long", text.len() as u64).unwrap_err();
    for error in [announced, writer.upsert("long", &text).unwrap_err()] {
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        let cause = r#""long" is over 256 MiB, the limit of segment format 1"#;
        assert!(error.to_string().contains(cause), "{error}");
    }
    writer.upsert("short", b"ab").unwrap();
    assert_eq!(writer.commit().unwrap().added, 1);
}

#[derive(Debug)]
struct Changing(Mutex<Format>);

impl FormatChoice for Changing {
    fn format(&self) -> Format {
        *self.0.lock()
    }
}

#[test]
fn a_segment_is_not_committed_if_its_format_is_ruled_out_while_it_is_built() {
    let place = Place::directory();
    let stored = [upsert("a", "ab")];
    write_with(&place.create(1), &stored, &in_format_1()).unwrap();

    let choice = Arc::new(Changing(Mutex::new(Format::V2)));
    let location = place.location.clone().observed({
        let choice = Arc::clone(&choice);
        move |step| {
            if step.verb == Verb::Write {
                *choice.0.lock() = Format::V1;
            }
            Ok(())
        }
    });
    let collection = Collection::open(&location).unwrap();
    let allowing_format_2 = |mut options: WriteOptions| {
        *choice.0.lock() = Format::V2;
        options.format = choice.clone();
        options
    };
    let operations = [upsert("b", "ab"), upsert("c", "ab")];
    let errors = [
        write_with(&collection, &operations, &allowing_format_2(WriteOptions::default()))
            .unwrap_err(),
        write_with(&collection, &operations, &allowing_format_2(cut_at(2))).unwrap_err(),
        collection.compact(&allowing_format_2(WriteOptions::default())).unwrap_err(),
    ];
    assert!(errors.iter().all(|error| error.kind() == ErrorKind::Transient), "{errors:?}");
    assert_eq!(formats(&collection), [(1, 1)]);
    place.check_and_clean(&Model::default().after(&stored));
}
