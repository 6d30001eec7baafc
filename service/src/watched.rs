//! Certificates and tokens that follow their files, so that a rotation needs no restart.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;

const INTERVAL: Duration = Duration::from_secs(1);
/// Above a bundle of all public certificate authorities.
const MAX_FILE_BYTES: u64 = 1 << 20;

/// A value that is loaded again whenever one of its files changes.
pub(crate) struct Watched<T>(Arc<RwLock<Arc<T>>>);

impl<T: Send + Sync + 'static> Watched<T> {
    /// Fails if the first `load` does. After a later failure the old value stays.
    pub fn new(
        files: Vec<PathBuf>,
        load: impl Fn() -> Result<T, String> + Send + 'static,
    ) -> Result<Self, String> {
        let contents = |files: &[PathBuf]| Vec::from_iter(files.iter().map(|it| read(it).ok()));
        let mut seen = contents(&files);
        let value = Arc::new(RwLock::new(Arc::new(load()?)));
        if files.is_empty() {
            return Ok(Self(value));
        }
        let weak = Arc::downgrade(&value);
        let follow = move || {
            while let Some(value) = weak.upgrade() {
                let now = contents(&files);
                if std::mem::replace(&mut seen, now) != seen {
                    match load() {
                        Ok(loaded) => {
                            *value.write() = Arc::new(loaded);
                            tracing::info!(?files, "loaded changed credentials");
                        }
                        Err(error) => tracing::warn!(error, "keeping the old credentials"),
                    }
                }
                drop(value);
                std::thread::sleep(INTERVAL);
            }
        };
        let spawned = std::thread::Builder::new().name("credentials".into()).spawn(follow);
        spawned.map_err(|error| format!("cannot start a thread: {error}"))?;
        Ok(Self(value))
    }

    pub fn get(&self) -> Arc<T> {
        self.0.read().clone()
    }
}

/// The bytes of a small regular file. The error names it.
pub(crate) fn read(path: &Path) -> Result<Vec<u8>, String> {
    let fail = |why: &dyn std::fmt::Display| format!("{}: {why}", path.display());
    if !path.metadata().map_err(|error| fail(&error))?.is_file() {
        return Err(fail(&"it is not a regular file"));
    }
    let mut bytes = Vec::new();
    let whole = File::open(path).and_then(|it| it.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes));
    if whole.map_err(|error| fail(&error))? as u64 > MAX_FILE_BYTES {
        return Err(fail(&"it is over 1 MiB"));
    }
    Ok(bytes)
}
