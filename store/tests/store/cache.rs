//! The local cache of segments.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use topkd_store::{Collection, ErrorKind, Root, Verb, WriteOptions};

use crate::support::{NewPlace, Place, files_under, seeded, upsert, write};

in_every_place!(a_cache_is_reused_repaired_and_pruned);

fn a_cache_is_reused_repaired_and_pruned(new_place: NewPlace) {
    let (place, cache) = (new_place(), tempfile::tempdir().unwrap());
    let model = seeded(&place);
    let fetched = Arc::new(AtomicBool::new(false));
    let location = place.location.clone().with_cache(cache.path()).observed({
        let fetched = Arc::clone(&fetched);
        move |step| {
            fetched.fetch_or(step.verb == Verb::Read && step.key.ends_with(".seg"), SeqCst);
            Ok(())
        }
    });
    let start_fetches = || {
        model.check(&Collection::open(&location).unwrap().snapshot().unwrap());
        fetched.swap(false, SeqCst)
    };
    let cached = || files_under(cache.path());
    assert!(start_fetches());
    assert!(!start_fetches());
    assert_eq!(cached().len(), 2);

    let sound = fs::read(&cached()[0]).unwrap();
    let mut flipped = sound.clone();
    flipped[sound.len() / 2] ^= 1;
    for damaged in [&flipped[..], &sound[..sound.len() / 2], &[]] {
        fs::write(&cached()[0], damaged).unwrap();
        assert!(start_fetches());
        assert_eq!(fs::read(&cached()[0]).unwrap(), sound);
    }

    // Its own writes and merges reach the cache without a download, and push out what they replace.
    let collection = Collection::open(&location).unwrap();
    write(&collection, &[upsert("a", "abab")]);
    collection.compact(&WriteOptions::default()).unwrap();
    assert!(!start_fetches());
    assert_eq!(cached().len(), 1);

    fs::remove_dir_all(cache.path()).unwrap();
    let snapshot = collection.snapshot().unwrap();
    assert!(start_fetches());
    let root = Root::new(location.clone());
    root.prune_cache(&[collection.id()]).unwrap();
    assert_eq!(cached().len(), 1);
    collection.shard(0).unwrap().unload().unwrap();
    assert_eq!((cached().len(), collection.shard(0).unwrap().version()), (0, None));
    assert!(start_fetches());
    root.prune_cache(&[]).unwrap();
    assert_eq!(cached().len(), 0);
    model.check(&snapshot);
}

#[test]
fn damage_in_the_store_is_neither_cached_nor_hidden_by_the_cache() {
    let (place, cache) = (Place::directory(), tempfile::tempdir().unwrap());
    seeded(&place);
    let cached = Collection::open(&place.location.clone().with_cache(cache.path())).unwrap();
    cached.snapshot().unwrap();
    let name = place.files().into_iter().find(|file| file.ends_with(".seg")).unwrap();
    let mut bytes = fs::read(place.path().join(&name)).unwrap();
    *bytes.last_mut().unwrap() ^= 1;
    fs::write(place.path().join(&name), bytes).unwrap();

    let verified = cached.verify().unwrap_err();
    cached.shard(0).unwrap().unload().unwrap();
    for error in [verified, cached.snapshot().unwrap_err()] {
        assert_eq!(error.kind(), ErrorKind::Damage);
        assert!(error.to_string().contains(place.path().join(&name).to_str().unwrap()), "{error}");
    }
    assert!(!cache.path().join(name).exists());
}

#[cfg(feature = "aws")]
#[test]
fn a_large_segment_travels_in_pieces() {
    let place = Place::bucket();
    let text: Vec<u8> = std::iter::repeat_with({
        let mut random = fastrand::Rng::with_seed(6);
        move || random.u8(..)
    })
    .take(8 << 20)
    .collect();
    write(&place.create(1), &[upsert("large", &text)]);
    let snapshot = place.open().snapshot().unwrap();
    assert!(snapshot.stats().index_bytes > 8 << 20);
    assert_eq!(
        snapshot.get_range("large", 8_000_000..8_000_100).unwrap().unwrap(),
        text[8_000_000..][..100]
    );
}
