//! Places to put a collection, a brute-force model of one, and ways to interfere with it.

mod model;
#[cfg(feature = "aws")]
pub mod moto;
#[cfg(feature = "aws")]
pub mod proxy;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use tempfile::TempDir;
use topkd_store::{
    Collection, Committed, Layout, Location, Ranking, Result, Settings, Verb, WriteOptions,
};

pub use self::model::{Model, Operation, delete, positions_in, upsert};

pub type NewPlace = fn() -> Place;

/// An empty location of its own.
pub struct Place {
    pub location: Location,
    directory: Option<TempDir>,
}

impl Place {
    pub fn directory() -> Self {
        let directory = TempDir::new().unwrap();
        Self { location: Location::directory(&directory), directory: Some(directory) }
    }

    #[cfg(feature = "aws")]
    pub fn bucket() -> Self {
        Self { location: moto::new_prefix(), directory: None }
    }

    pub fn is_directory(&self) -> bool {
        self.directory.is_some()
    }

    pub fn path(&self) -> &Path {
        self.directory.as_ref().unwrap().path()
    }

    pub fn create(&self, shards: u32) -> Collection {
        Collection::create(&self.location, &sharded(shards)).unwrap()
    }

    /// A handle that shares nothing with any other, as in another process.
    pub fn open(&self) -> Collection {
        Collection::open(&self.location).unwrap()
    }

    /// Every file, relative to this place.
    pub fn files(&self) -> Vec<String> {
        #[cfg(feature = "aws")]
        if !self.is_directory() {
            return moto::keys(&self.location, &[]);
        }
        let relative =
            |file: &PathBuf| file.strip_prefix(self.path()).unwrap().display().to_string();
        files_under(self.path()).iter().map(relative).collect()
    }

    /// Removes a file behind the store's back.
    pub fn lose(&self, file: &str) {
        #[cfg(feature = "aws")]
        if !self.is_directory() {
            return moto::remove(&self.location, file);
        }
        std::fs::remove_file(self.path().join(file)).unwrap();
    }

    /// Checks that the collection holds `model`, before and after a clean-up, and that the
    /// clean-up leaves only the files that are in use.
    pub fn check_and_clean(&self, model: &Model) {
        let collection = self.open();
        model.check(&collection.snapshot().unwrap());
        let shards = collection.settings().shards;
        for shard in 0..shards {
            collection.shard(shard).unwrap().clean_up(&impatient()).unwrap();
        }
        let collection = self.open();
        assert_eq!(Model::of(&collection.snapshot().unwrap()), *model);
        let files = self.files();
        assert_eq!(collection.verify().unwrap().files, files.len() as u64, "{files:#?}");
        assert_eq!(count_ending(&files, ".manifest"), shards as usize, "{files:#?}");
    }
}

pub fn files_under(directory: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = paths
        .flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] })
        .collect();
    files.sort();
    files
}

pub fn count_ending(files: &[String], suffix: &str) -> usize {
    files.iter().filter(|file| file.ends_with(suffix)).count()
}

pub fn sharded(shards: u32) -> Settings {
    let mut settings = Settings::default();
    settings.shards = shards;
    settings
}

pub fn settings_of(layout: Layout, ranking: Ranking) -> Settings {
    Settings::new().layout(layout).ranking(ranking)
}

pub fn options(change: impl FnOnce(&mut WriteOptions)) -> WriteOptions {
    let mut options = WriteOptions::default();
    change(&mut options);
    options
}

/// Clean-up that takes every uncommitted file for abandoned.
pub fn impatient() -> WriteOptions {
    options(|options| options.abandoned_after = Duration::ZERO)
}

/// Writes that are cut into segments of `bytes`.
pub fn cut_at(bytes: u64) -> WriteOptions {
    options(|options| options.segment_bytes = Some(bytes))
}

pub fn write_with(
    collection: &Collection,
    operations: &[Operation],
    options: &WriteOptions,
) -> Result<Committed> {
    let mut writer = collection.writer(options)?;
    for (id, text) in operations {
        match text {
            Some(text) => writer.upsert(id, text)?,
            None => writer.delete(id)?,
        }
    }
    writer.commit()
}

pub fn write(collection: &Collection, operations: &[Operation]) -> Committed {
    write_with(collection, operations, &WriteOptions::default()).unwrap()
}

/// A collection of two segments, one with a deleted document, and its model.
pub fn seeded(place: &Place) -> Model {
    seeded_as(place, &Settings::default())
}

pub fn seeded_as(place: &Place, settings: &Settings) -> Model {
    let collection = Collection::create(&place.location, settings).unwrap();
    let first = [upsert("a", "abab"), upsert("b", "bb"), upsert("c", "aab"), upsert("x", "ba")];
    let second = [upsert("d", "aaaa"), upsert("e", "b"), delete("x")];
    write(&collection, &first);
    write(&collection, &second);
    Model::default().after(&first).after(&second)
}

pub fn random_text(random: &mut fastrand::Rng, bytes: usize) -> Vec<u8> {
    (0..bytes).map(|_| random.u8(b'a'..=b'p')).collect()
}

/// Numbers the steps that a handle takes once it is armed.
#[derive(Clone, Default)]
pub struct Tripwire {
    armed: Arc<AtomicBool>,
    steps: Arc<AtomicUsize>,
}

impl Tripwire {
    /// The location of `place`, with `interfere` called on the number of each step.
    ///
    /// A request to moto takes milliseconds, so in a bucket only the changes to the store and the
    /// reads of segments are steps. In a directory, every operation is.
    pub fn on(
        &self,
        place: &Place,
        interfere: impl Fn(usize) -> io::Result<()> + Send + Sync + 'static,
    ) -> Location {
        let (wire, all) = (self.clone(), place.is_directory());
        place.location.clone().observed(move |step| {
            let counts = match step.verb {
                Verb::Read => all || (step.key.ends_with(".seg") && !step.done),
                Verb::List => all,
                _ => true,
            };
            if counts && wire.armed.load(SeqCst) {
                interfere(wire.steps.fetch_add(1, SeqCst))
            } else {
                Ok(())
            }
        })
    }

    pub fn arm(&self, armed: bool) {
        self.armed.store(armed, SeqCst);
    }
}

/// Runs `case` for step 0, 1, 2… until it no longer gets that far. Each operation on the store has
/// two steps: before it takes effect, and after.
pub fn at_every_step(case: impl Fn(usize, &Tripwire)) {
    for step in 0.. {
        let wire = Tripwire::default();
        eprintln!("at step {step}");
        case(step, &wire);
        if wire.steps.load(SeqCst) <= step {
            assert!(step >= 6, "only {step} steps were seen");
            return;
        }
    }
}
