//! Reads some files of a synced folder.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Result, bail};
use topkd_input::{Extent, InputDocument, Reader, Summary};

use super::folder::FolderInfo;
use super::paths::RelativePath;
use crate::commands::index::{Builder, Forward, memory_guard};
use crate::progress::Progress;

/// A signal has asked the command to end.
#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;

pub struct Reading<'a> {
    pub folder: &'a FolderInfo,
    pub builder: Builder,
    pub progress: &'a Progress,
    pub has_notices: bool,
    pub stop: &'a AtomicBool,
}

impl Reading<'_> {
    /// Gives `each` the documents, with the index of their file in `paths`. Tells how much of each
    /// file was read.
    pub fn files(
        &self,
        paths: &[RelativePath],
        mut each: impl FnMut(usize, InputDocument<'_>) -> Result<()>,
    ) -> Result<(Vec<Extent>, Summary)> {
        let FolderInfo { path: root, typed_path, options, .. } = self.folder;
        let extents = RefCell::new(Vec::with_capacity(paths.len()));
        let mut forward = |document: InputDocument<'_>| {
            if self.stop.load(Relaxed) {
                bail!(Interrupted);
            }
            each(extents.borrow().len(), document)
        };
        let mut sink =
            Forward { each: &mut forward, progress: self.progress, has_notices: self.has_notices };
        let guard = memory_guard(self.builder);
        let mut reader = Reader::new(options, &mut sink).guarded(&guard);
        for path in paths {
            let path = path.to_path();
            let name = if options.path_ids { typed_path.join(&path) } else { path.clone() };
            let extent = reader.read_found(&root.join(&path), &name).map_err(super::explain)?;
            extents.borrow_mut().push(extent);
        }
        let summary = reader.finish();
        Ok((extents.take(), summary))
    }
}
