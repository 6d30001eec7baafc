//! What only a bucket can do wrong: quirks of the service, foreign keys, refusals, a bad network.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use topkd_store::{Collection, ErrorKind, Location, Root, Settings, WriteOptions};

use crate::support::proxy::{Exchange, proxied};
use crate::support::{
    Model, Place, count_ending, delete, impatient, moto, seeded, upsert, write, write_with,
};

const SHORT_TIMEOUT: [(&str, &str); 1] = [("AWS_TIMEOUT", "2s")];

fn is_removal(exchange: &Exchange) -> bool {
    exchange.is("DELETE", "") || exchange.is("POST", "?delete")
}

#[test]
fn a_store_without_create_if_absent_can_be_read_but_not_written() {
    let ignore: fn(Exchange) = |mut exchange| {
        exchange.remove_header("if-none-match");
        exchange.forward();
    };
    let refuse: fn(Exchange) = |mut exchange| match exchange.remove_header("if-none-match") {
        true => exchange.refuse(501, "NotImplemented"),
        false => exchange.forward(),
    };
    for quirk in [ignore, refuse] {
        let place = Place::bucket();
        let model = seeded(&place);
        place.open().shard(0).unwrap().clean_up(&impatient()).unwrap();
        let files = place.files();
        let location = proxied(&place, &[], quirk);
        let collection = Collection::open(&location).unwrap();
        assert_eq!(Model::of(&collection.snapshot().unwrap()), model);

        let options = WriteOptions::default();
        let errors = [
            write_with(&collection, &[upsert("n", "ab")], &options).unwrap_err(),
            write_with(&collection, &[delete("a")], &options).unwrap_err(),
            collection.compact(&options).unwrap_err(),
            Root::new(location).create("new", &Settings::default()).unwrap_err(),
        ];
        for error in errors {
            assert_eq!(error.kind(), ErrorKind::Unsupported, "{error:#}");
            assert!(error.to_string().contains("If-None-Match"), "{error:#}");
        }
        assert_eq!(place.files(), files);
    }
}

/// A client of `place`, and the request lines that it has sent.
fn logged(place: &Place) -> (Location, Arc<Mutex<Vec<String>>>) {
    let log = Arc::new(Mutex::new(Vec::new()));
    let proxy_log = Arc::clone(&log);
    let location = proxied(place, &[], move |exchange| {
        proxy_log.lock().unwrap().push(exchange.line().to_owned());
        exchange.forward();
    });
    (location, log)
}

#[test]
fn a_store_is_probed_once_and_only_by_a_writer() {
    let place = Place::bucket();
    seeded(&place);
    let (location, log) = logged(&place);
    let new_puts = || log.lock().unwrap().drain(..).filter(|it| it.starts_with("PUT")).count();
    Collection::open(&location).unwrap().verify().unwrap();
    assert_eq!(new_puts(), 0);
    write(&Collection::open(&location).unwrap(), &[upsert("m", "ab")]);
    assert_eq!(new_puts(), 4, "two for the probe, a segment and a manifest");
    write(&Collection::open(&location).unwrap(), &[upsert("n", "ab")]);
    assert_eq!(new_puts(), 2);
}

#[test]
fn a_removal_that_arrives_late_spares_the_next_collection_of_that_name() {
    let place = Place::bucket();
    seeded(&place);
    let direct = place.location.clone();
    let overtaken = AtomicBool::new(false);
    let slow = proxied(&place, &[], move |exchange| {
        let names_settings = exchange.line().contains("collection.topkd")
            || String::from_utf8_lossy(&exchange.body).contains("collection.topkd");
        if is_removal(&exchange) && names_settings && !overtaken.swap(true, SeqCst) {
            Collection::open(&direct).unwrap().destroy().unwrap();
            write(&Collection::create(&direct, &Settings::default()).unwrap(), &[upsert("n", "a")]);
        }
        exchange.forward();
    });
    Collection::open(&slow).unwrap().destroy().unwrap();
    place.check_and_clean(&Model::default().after(&[upsert("n", "a")]));
}

#[test]
fn a_store_that_refuses_conditional_removals_can_still_drop() {
    let place = Place::bucket();
    seeded(&place);
    let location = proxied(&place, &[], |mut exchange| match exchange.remove_header("if-match") {
        true => exchange.refuse(501, "NotImplemented"),
        false => exchange.forward(),
    });
    Collection::open(&location).unwrap().destroy().unwrap();
    assert_eq!(place.files(), [""; 0]);
}

#[test]
fn foreign_keys_that_are_no_paths_are_passed_over() {
    let place = Place::bucket();
    let root = Root::new(place.location.clone());
    let collection = root.create("c", &Settings::default()).unwrap();
    let shard = format!("c/data-{}/shard-0000", collection.id());
    let mut foreign = Vec::new();
    for folder in ["", "c/", "other/", &format!("{shard}/manifests/"), &format!("{shard}/files/")] {
        foreign.extend(["/x", "../x", "."].map(|name| format!("{folder}{name}")));
    }
    moto::keys(&place.location, &Vec::from_iter(foreign.iter().map(String::as_str)));

    assert_eq!(root.list().unwrap(), ["c"]);
    write(&collection, &[upsert("a", "ab")]);
    collection.maintain(&impatient()).unwrap();
    assert_eq!(root.open("c").unwrap().snapshot().unwrap().get("a").unwrap().unwrap(), b"ab");
    root.drop_collection("c").unwrap();
    foreign.sort();
    assert_eq!(place.files(), foreign);
}

#[test]
fn a_listed_name_is_removed_whatever_its_characters() {
    let place = Place::bucket();
    let model = seeded(&place);
    let collection = place.open();
    let shard = format!("data-{}/shard-0000", collection.id());
    // A directory that was copied into the bucket brings the staging files of killed writers.
    let segment = format!("{shard}/files/0-0123456789abcdef-0.seg#1");
    let manifest = format!("{shard}/manifests/00000000000000000001.manifest#1");
    moto::keys(&place.location, &[&segment, &manifest]);
    place.check_and_clean(&model);

    for name in ["a#1", "50%", "%23", "é", "x&y<z>", "[a]~?/b*"] {
        moto::keys(&place.location, &[&format!("{shard}/{name}")]);
    }
    collection.destroy().unwrap();
    assert_eq!(place.files(), [""; 0]);
}

#[test]
fn a_refusal_is_not_transient_and_a_missing_bucket_is_no_missing_collection() {
    let place = Place::bucket();
    let calls = |location: Location| {
        let root = Root::new(location);
        [
            root.list().unwrap_err(),
            root.open("c").unwrap_err(),
            root.create("c", &Settings::default()).unwrap_err(),
            root.drop_collection("c").unwrap_err(),
        ]
    };
    for (status, code) in [(403, "AccessDenied"), (401, "Unauthorized"), (400, "InvalidToken")] {
        for error in calls(proxied(&place, &[], move |exchange| exchange.refuse(status, code))) {
            assert_eq!(error.kind(), ErrorKind::Denied, "{error:#}");
            assert_eq!(format!("{error:#}").matches(code).count(), 1, "{error:#}");
        }
    }
    let endpoint = format!("http://127.0.0.1:{}", moto::port());
    let missing = moto::connect("s3://never-created/prefix", &endpoint, &[]).unwrap();
    let elsewhere = proxied(&place, &[], |exchange| exchange.refuse(301, "PermanentRedirect"));
    for (location, code) in [(missing, "NoSuchBucket"), (elsewhere, "PermanentRedirect")] {
        for error in calls(location) {
            assert_eq!(error.kind(), ErrorKind::NoBucket, "{error:#}");
            assert!(format!("{error:#}").contains(code), "{error:#}");
        }
    }
}

#[test]
fn a_request_that_stalls_is_sent_again() {
    let place = Place::bucket();
    let stalled = Arc::new(Mutex::new(HashSet::new()));
    let kinds = [("PUT", "collection.topkd"), ("PUT", ".seg"), ("POST", "?delete")];
    let location = proxied(&place, &SHORT_TIMEOUT, {
        let stalled = Arc::clone(&stalled);
        move |exchange| {
            let kind = kinds.into_iter().find(|(method, text)| exchange.is(method, text));
            let is_first = kind.is_some_and(|kind| stalled.lock().unwrap().insert(kind));
            if is_first { exchange.stall() } else { exchange.forward() }
        }
    });
    let collection = Collection::create(&location, &Settings::default()).unwrap();
    write(&collection, &[upsert("a", "ab")]);
    collection.maintain(&WriteOptions::default()).unwrap();
    assert_eq!(stalled.lock().unwrap().len(), kinds.len());
    place.check_and_clean(&Model::default().after(&[upsert("a", "ab")]));
}

#[test]
fn a_segment_crosses_a_link_that_is_too_slow_for_one_timeout() {
    let place = Place::bucket();
    place.create(1);
    // Each way, a segment takes three seconds.
    let location = proxied(&place, &SHORT_TIMEOUT, |mut exchange| {
        if exchange.is("PUT", ".seg") {
            std::thread::sleep(Duration::from_secs(3));
        }
        if !exchange.is("GET", ".seg") {
            return exchange.forward();
        }
        let response = exchange.ask_server();
        for chunk in response.chunks(response.len().div_ceil(12)) {
            std::thread::sleep(Duration::from_millis(250));
            exchange.send(chunk);
        }
    });
    let mut text = vec![0; 1 << 20];
    fastrand::Rng::with_seed(10).fill(&mut text);
    write(&Collection::open(&location).unwrap(), &[upsert("large", &text)]);
    let snapshot = Collection::open(&location).unwrap().snapshot().unwrap();
    assert_eq!(snapshot.get_range("large", 0..100).unwrap().unwrap(), text[..100]);
}

/// In a versioned bucket a listing walks a delete marker for each removed key that it passes.
#[test]
fn steady_work_lists_no_range_of_removed_keys() {
    let place = Place::bucket();
    let mut model = seeded(&place);
    let (location, log) = logged(&place);
    let writer = Collection::open(&location).unwrap();
    let reader = Collection::open(&location).unwrap();
    writer.maintain(&WriteOptions::default()).unwrap();
    reader.snapshot().unwrap();
    let first_version = writer.shard(0).unwrap().version().unwrap();
    log.lock().unwrap().clear();

    for round in 0..3 {
        let operations = [upsert(round, "ab"), upsert("a", "ba")];
        model = model.after(&operations);
        write(&writer, &operations);
        writer.maintain(&WriteOptions::default()).unwrap();
        assert_eq!(Model::of(&reader.snapshot().unwrap()), model);
    }
    let log = log.lock().unwrap();
    let listings: Vec<_> = log.iter().filter(|line| line.contains("list-type=2")).collect();
    assert!(!listings.is_empty());
    for line in listings {
        let start = line.split_once("start-after=").unwrap_or_else(|| panic!("{line}")).1;
        let version = start.split_once("manifests%2F").unwrap().1;
        assert!(version[..20].parse::<u64>().unwrap() >= first_version, "{line}");
    }
    let files = place.files();
    assert_eq!((files.len(), count_ending(&files, ".seg")), (3, 1), "{files:#?}");
}

#[test]
fn aws_ca_bundle_names_more_certificate_authorities() {
    let place = Place::bucket();
    let model = seeded(&place);
    let (endpoint, certificate) = moto::tls_endpoint();
    let connect = |options| moto::connect(&place.location.to_string(), &endpoint, options);

    let options = [("AWS_CA_BUNDLE", certificate.as_str())];
    let trusting = Collection::open(&connect(&options).unwrap()).unwrap();
    assert_eq!(Model::of(&trusting.snapshot().unwrap()), model);
    let error = Collection::open(&connect(&[]).unwrap()).unwrap_err();
    assert!(format!("{error:#}").contains("certificate"), "{error:#}");

    let no_certificate = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    for file in ["/no/such/bundle.pem", no_certificate] {
        let options = [("AWS_CA_BUNDLE", file)];
        let error = moto::connect("s3://bucket", &endpoint, &options).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::BadInput);
        assert!(format!("{error:#}").contains(&format!("AWS_CA_BUNDLE {file}")), "{error:#}");
    }
}

/// Parsing sends nothing, so this reaches no address whether or not it is refused.
#[test]
fn aws_profile_is_not_passed_over_in_silence() {
    let options = [("AWS_ENDPOINT_URL", "http://127.0.0.1:1"), ("AWS_PROFILE", "work")];
    let options = options.map(|(name, value)| (name.to_owned(), value.to_owned()));
    let error = Location::parse_with("s3://bucket/prefix", options).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::BadInput);
    assert!(format!("{error:#}").contains("AWS_PROFILE"), "{error:#}");
}
