//! Any bytes as the manifest, the settings or a bitmap of a real collection: opening and reading it
//! gives an answer or an error.

#![no_main]

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use topkd_store::{Collection, Location, Query, Result, WriteOptions};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../cli/tests/format-1/small");

/// A copy of the fixture, and its files.
static COPY: LazyLock<(tempfile::TempDir, Vec<PathBuf>)> = LazyLock::new(|| {
    let folder = tempfile::tempdir().expect("a temporary folder");
    let files = copy(Path::new(FIXTURE), folder.path()).expect("the fixture");
    (folder, files)
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (folder, files) = &*COPY;
    let extension = match bytes.get("topkd-".len()) {
        Some(b'c') => "topkd",
        Some(b'd') => "del",
        _ => "manifest",
    };
    let of_kind = files.iter().filter(|file| file.extension().is_some_and(|it| it == extension));
    let file = of_kind.max().expect("the fixture has each kind of file");
    let original = fs::read(file).expect("a file of the copy");
    fs::write(file, bytes).expect("a writable copy");
    _ = read(folder.path());
    fs::write(file, original).expect("a writable copy");
});

fn read(folder: &Path) -> Result<()> {
    let collection = Collection::open(&Location::directory(folder))?;
    let snapshot = collection.snapshot()?;
    _ = (snapshot.stats(), snapshot.get("doc-7"), snapshot.export().take(2).count());
    _ = (snapshot.search(b"ab", &Query::new()), snapshot.count(b"ccc", &Query::new()));
    let shard = collection.shard(0)?;
    shard.merge_due(&WriteOptions::default());
    shard.verify().map(drop)
}

fn copy(from: &Path, to: &Path) -> std::io::Result<Vec<PathBuf>> {
    if from.is_file() {
        return fs::copy(from, to).map(|_| vec![to.into()]);
    }
    fs::create_dir_all(to)?;
    let mut files = Vec::new();
    for entry in fs::read_dir(from)? {
        let name = entry?.file_name();
        files.extend(copy(&from.join(&name), &to.join(&name))?);
    }
    Ok(files)
}
