//! Queries on a folder or file that is not a collection, through an index in memory.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use topkd_engine::MemoryIndex;
use topkd_input::{self as input, InputDocument, counted};

use super::index::{self, Builder};
use crate::Usage;
use crate::output::{say, size};
use crate::progress::Progress;
use crate::target::{Address, Searcher};

/// Opens a collection, or else indexes what is at `target`.
pub fn searcher(target: &Path, options: &input::Options) -> Result<Box<dyn Searcher>> {
    match Address::parse(target)? {
        Address::Local(path) if is_plain(&path)? => index_in_memory(path, options),
        address if *options != input::Options::default() => {
            address.open()?;
            Err(Usage(format!("{address} is a collection, so input flags do not apply")).into())
        }
        address => address.open()?.searcher(),
    }
}

fn is_plain(path: &Path) -> Result<bool> {
    Ok(match path.metadata() {
        _ if path.as_os_str() == "-" => true,
        Ok(metadata) if metadata.is_dir() => !topkd_engine::is_collection(path)?,
        metadata => metadata.is_ok(),
    })
}

fn index_in_memory(path: PathBuf, options: &input::Options) -> Result<Box<dyn Searcher>> {
    let progress = Progress::start("looking for files");
    let mut index = MemoryIndex::new()?;
    let shown = quoted(&path.to_string_lossy());
    let mut upsert = |document: InputDocument<'_>| Ok(index.upsert_document(&document)?);
    let mut summary = match index::read(&[path], options, Builder::Here, &progress, &mut upsert) {
        Err(error @ input::Error::Input { .. }) => {
            bail!("{error} (--skip-errors goes on without it)")
        }
        summary => summary?,
    };
    progress.spin("building the index");
    let (snapshot, committed) = index.finish()?;
    drop(progress);

    summary.repeated_ids = committed.repeated;
    summary.remarks().iter().for_each(|remark| say(remark));
    say(&format!(
        "indexed {} ({}) in memory; to keep an index, run `topkd index my.idx {shown}` and search \
         my.idx",
        counted(committed.added, "document"),
        size(summary.text_bytes),
    ));
    Ok(Box::new(snapshot))
}

/// The word as a shell needs it.
fn quoted(word: &str) -> String {
    match word.chars().all(|c| c.is_alphanumeric() || "/._-+,:@".contains(c)) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
