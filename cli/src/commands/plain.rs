//! Chooses how a query's target is searched: as a collection, by scanning plain files, or through an
//! index in memory.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::Result;
use topkd_engine::MemoryIndex;
use topkd_input::{self as input, InputDocument, counted};
use topkd_model::Query;
use topkd_pattern::Expressions;

use super::index::{self, Builder};
use crate::Usage;
use crate::output::{say, size};
use crate::progress::Progress;
use crate::target::{Address, Folder, Searcher};

/// What the target is opened for.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose<'a> {
    /// A grep, whose standard error an editor may be reading.
    Grep,
    /// One pattern and its query.
    Query(&'a [u8], &'a Query),
    /// Many patterns, which repay an index.
    Batch,
}

impl Purpose<'_> {
    fn suits_a_scan(self) -> bool {
        match self {
            Self::Grep => true,
            // A plain pattern can be too long for an automaton.
            Self::Query(pattern, Query { conditions, .. }) => {
                !conditions.both_strands && Expressions::new(pattern, conditions).is_ok()
            }
            Self::Batch => false,
        }
    }
}

pub fn searcher(
    target: &Path,
    options: &input::Options,
    purpose: Purpose<'_>,
) -> Result<Box<dyn Searcher>> {
    match Address::parse(target)? {
        Address::Local(path) if is_plain(&path)? => {
            if input::has_whole_files(&path, options) && purpose.suits_a_scan() {
                scan(&path, options, purpose)
            } else {
                index_in_memory(path, options)
            }
        }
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

fn scan(path: &Path, options: &input::Options, purpose: Purpose<'_>) -> Result<Box<dyn Searcher>> {
    let folder = Folder::open(path, options)?;
    if purpose != Purpose::Grep || folder.is_slow() && io::stderr().is_terminal() {
        let (files, bytes) = folder.size();
        let shown = shell_word(&path.to_string_lossy());
        say(&format!(
            "scanning {} ({}); to keep an index, run `topkd index my.idx {shown}` and search my.idx",
            counted(files, "file"),
            size(bytes),
        ));
    }
    Ok(Box::new(folder))
}

fn index_in_memory(path: PathBuf, options: &input::Options) -> Result<Box<dyn Searcher>> {
    let progress = Progress::start("looking for files");
    let mut index = MemoryIndex::new()?;
    let shown = shell_word(&path.to_string_lossy());
    let mut upsert = |document: InputDocument<'_>| Ok(index.upsert_document(&document)?);
    let read = index::read(&[path], options, Builder::Here, &progress, &mut upsert);
    let mut summary = read.map_err(index::with_way_forward)?;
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
pub fn shell_word(word: &str) -> String {
    match word.chars().all(|c| c.is_alphanumeric() || "/._-+,:@".contains(c)) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
