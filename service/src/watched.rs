//! Certificates and tokens that follow their files, so that a rotation needs no restart.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;

use crate::error::{Error, describe};

const INTERVAL: Duration = Duration::from_secs(1);
/// Above a bundle of all public certificate authorities.
const MAX_FILE_BYTES: u64 = 1 << 20;

/// A value that is loaded again whenever one of its files changes.
#[derive(Clone)]
pub(crate) struct Watched<T>(Arc<RwLock<Arc<T>>>);

impl<T: Send + Sync + 'static> Watched<T> {
    /// Fails if the first `load` does. After a later failure the old value stays.
    pub fn new(
        files: Vec<PathBuf>,
        load: impl Fn() -> Result<T, Error> + Send + 'static,
    ) -> Result<Self, Error> {
        let contents =
            |files: &[PathBuf]| Vec::from_iter(files.iter().map(|it| read_secret_file(it).ok()));
        let mut seen = contents(&files);
        let value = Arc::new(RwLock::new(Arc::new(load()?)));
        if files.is_empty() {
            return Ok(Self(value));
        }
        let weak = Arc::downgrade(&value);
        let follow = move || {
            while let Some(value) = weak.upgrade() {
                let now = contents(&files);
                if now != seen {
                    seen = now;
                    match load() {
                        Ok(loaded) => {
                            *value.write() = Arc::new(loaded);
                            tracing::info!(?files, "loaded changed credentials");
                        }
                        Err(error) => {
                            tracing::warn!(error = describe(&error), "keeping the old credentials")
                        }
                    }
                }
                drop(value);
                std::thread::sleep(INTERVAL);
            }
        };
        let spawned = std::thread::Builder::new().name("credentials".into()).spawn(follow);
        spawned.map_err(|error| Error::context("cannot start a thread", error))?;
        Ok(Self(value))
    }

    pub fn get(&self) -> Arc<T> {
        self.0.read().clone()
    }
}

/// The bytes of a key, certificate, token or password file. It must be a regular file, since a pipe
/// could block for ever, of at most 1 MiB. The error names it.
pub fn read_secret_file(path: &Path) -> Result<Vec<u8>, Error> {
    read_small_file(path).map_err(|error| Error::context(path.display(), error))
}

fn read_small_file(path: &Path) -> io::Result<Vec<u8>> {
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("it is over 1 MiB"));
    }
    Ok(bytes)
}
