//! Writes that stop being wanted while they commit.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use topkd_store::{Collection, ErrorKind, Location, Settings, WriteOptions, Writer};

fn writer_of(collection: &Collection, id: &str, text: &[u8]) -> Writer {
    let mut writer = collection.writer(&WriteOptions::default()).unwrap();
    writer.upsert(id, text).unwrap();
    writer
}

#[test]
fn a_write_that_is_overtaken_after_consent_asks_again() {
    // One size shares its commit, and the other does not.
    for size in [1, 300_000] {
        let directory = tempfile::tempdir().unwrap();
        let location = Location::directory(&directory);
        let ours = Collection::create(&location, &Settings::default()).unwrap();
        let (theirs, asked) = (Collection::open(&location).unwrap(), AtomicBool::new(false));
        let only_at_first =
            move || !asked.swap(true, SeqCst) && writer_of(&theirs, "a", b"newer").commit().is_ok();
        let error = writer_of(&ours, "a", &vec![b'o'; size]).commit_if(only_at_first).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Transient);
        assert_eq!(ours.snapshot().unwrap().get("a").unwrap().unwrap(), b"newer");
    }
}

#[test]
fn a_withdrawn_write_takes_none_of_its_group_with_it() {
    let directory = tempfile::tempdir().unwrap();
    let collection = Collection::create(&Location::directory(&directory), &Settings::default());
    let collection = &collection.unwrap();
    std::thread::scope(|scope| {
        for number in 0..24 {
            scope.spawn(move || {
                let (id, wanted) = (format!("{number:02}"), number % 3 != 0);
                let result = writer_of(collection, &id, b"text").commit_if(move || wanted);
                assert_eq!(result.map(|done| done.added).ok(), wanted.then_some(1));
            });
        }
    });
    let snapshot = collection.snapshot().unwrap();
    for after in [None, Some(6), Some(7), Some(23)] {
        let export = snapshot.export().after(after.map(|number| format!("{number:02}")));
        let kept: Vec<u32> = export.map(|document| document.unwrap().id.parse().unwrap()).collect();
        assert_eq!(kept, Vec::from_iter((0..24).filter(|&n| n % 3 != 0 && Some(n) > after)));
    }
}
