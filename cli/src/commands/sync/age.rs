//! When a collection was last synced, and with what.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::SystemTime;

use anyhow::Result;
use serde::Serialize;
use topkd_input::counted;

use super::listing::since_epoch;
use super::record;
use crate::output::{Output, Style};
use crate::target::{Address, Target};

/// A folder that a collection mirrors.
#[derive(Serialize)]
pub struct SyncedFolder {
    pub folder: String,
    /// When the last sync that finished began, in seconds since 1970.
    pub synced_at: Option<u64>,
}

impl SyncedFolder {
    /// Such as `5 minutes ago`.
    pub fn age(&self) -> String {
        const UNITS: [(u64, &str); 3] = [(86_400, "day"), (3600, "hour"), (60, "minute")];
        let Some(synced_at) = self.synced_at else { return "only in part".into() };
        let seconds = since_epoch(SystemTime::now()).as_secs().saturating_sub(synced_at);
        let (length, unit) = UNITS.into_iter().find(|it| it.0 <= seconds).unwrap_or((1, "second"));
        format!("{} ago", counted(seconds / length, unit))
    }
}

/// Reads one small file of the collection, and nothing of the folders.
pub fn synced_folders(target: &dyn Target) -> Result<Vec<SyncedFolder>> {
    let folders = record::synced_folders(target.sync())?.into_iter().map(|info| SyncedFolder {
        folder: info.path.to_string_lossy().into_owned(),
        synced_at: info.synced_at,
    });
    Ok(folders.collect())
}

/// Tells a person at a terminal how old the collection at `target` is, if it is synced: by the
/// folder that was synced longest ago. For a pipe or for JSON, this does no I/O.
pub fn remark_on_age(target: &Path, out: &mut Output) -> io::Result<()> {
    if out.style != Style::Table || !io::stderr().is_terminal() {
        return Ok(());
    }
    // Only a remark: the answer stands even if this fails, as it does for a plain folder.
    let folders = || synced_folders(&*Address::parse(target)?.open()?);
    match folders().unwrap_or_default().iter().min_by_key(|folder| folder.synced_at) {
        Some(oldest) => out.remark(&format!("synced with {} {}", oldest.folder, oldest.age())),
        None => Ok(()),
    }
}
