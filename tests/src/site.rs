//! Keeps tests that run side by side apart.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU8, AtomicU16, Ordering::Relaxed};

use tempfile::TempDir;

/// A directory and a loopback address of one test's own.
///
/// Linux answers on all of 127.0.0.0/8. With an address to itself, a test can restart a server on
/// its old port, and no other program can have taken the port meanwhile.
pub struct Site {
    directory: TempDir,
    host: String,
    next_port: AtomicU16,
}

impl Default for Site {
    fn default() -> Self {
        static NEXT: AtomicU8 = AtomicU8::new(1);
        let process = std::process::id();
        let high = 1 + (process >> 8) % 254;
        let low = process % 256;
        Self {
            directory: TempDir::new().expect("a temporary directory"),
            host: format!("127.{high}.{low}.{}", NEXT.fetch_add(1, Relaxed)),
            // Below the ports that the system hands out.
            next_port: AtomicU16::new(21_000),
        }
    }
}

impl Site {
    /// Its IP address.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// A new `HOST:PORT`.
    pub fn address(&self) -> String {
        format!("{}:{}", self.host, self.next_port.fetch_add(1, Relaxed))
    }

    /// A path in its directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }
}
