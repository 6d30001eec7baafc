//! A manifest: the whole state of one shard at one version.

use std::collections::HashSet;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::sealed::{is_token, random_token, seal_json, unseal_json};

/// How many writers' last commits a manifest remembers. A writer that is overtaken by more
/// others than this, between its commit and its check of it, cannot tell whether it committed.
const REMEMBERED_WRITERS: usize = 64;
/// Far above any real size or version, and low enough that sums of them cannot overflow.
const MAX_STORED_BYTES: u64 = 1 << 44;
const MAX_COUNTER: u64 = 1 << 63;
/// The length of the random token of a writer or an uploader.
pub(crate) const TOKEN_DIGITS: usize = 16;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub collection: String,
    pub shard: u32,
    pub version: u64,
    /// A commit may add only files that are named for this epoch. Raising it is what lets
    /// clean-up remove uncommitted files without trusting a clock.
    pub epoch: u64,
    pub segments: Vec<SegmentEntry>,
    /// Files of the version before that this one no longer uses.
    pub dropped: Vec<String>,
    /// The commit that made the version before.
    pub parent: Option<Stamp>,
    /// The last commit of each recent writer, oldest first. The last made this version.
    pub commits: Vec<Stamp>,
    /// The newest version whose stamp was pushed out of `commits` by other writers.
    pub forgotten: u64,
}

/// One segment of a version. Its numbers include the deleted documents.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SegmentEntry {
    #[serde(flatten)]
    pub file: FileEntry,
    pub documents: u32,
    pub id_bytes: u64,
    pub text_bytes: u64,
    pub deletes: Option<DeletesEntry>,
}

/// The bitmap of a segment's deleted documents, with their number and the length of their text.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct DeletesEntry {
    #[serde(flatten)]
    pub file: FileEntry,
    pub documents: u32,
    pub text_bytes: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FileEntry {
    pub name: String,
    pub bytes: u64,
    /// XXH3-64 of the whole file.
    pub checksum: u64,
}

/// Names one attempt to commit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stamp {
    /// The random token of the handle that made it.
    pub writer: String,
    /// Counts the attempts of that writer.
    pub attempt: u64,
    pub version: u64,
}

impl Manifest {
    pub fn first(collection: &str, shard: u32) -> Self {
        Self {
            collection: collection.to_owned(),
            shard,
            version: 0,
            epoch: 0,
            segments: Vec::new(),
            dropped: Vec::new(),
            parent: None,
            commits: Vec::new(),
            forgotten: 0,
        }
    }

    /// The version after this one, holding `segments`.
    pub fn next(&self, segments: Vec<SegmentEntry>, writer: &str, attempt: u64) -> Self {
        let version = self.version + 1;
        let mut next = Self { version, segments, parent: self.stamp().cloned(), ..self.clone() };
        let kept: HashSet<&str> = next.file_names().collect();
        next.dropped =
            self.file_names().filter(|name| !kept.contains(name)).map(str::to_owned).collect();
        next.commits.retain(|stamp| stamp.writer != writer);
        if next.commits.len() >= REMEMBERED_WRITERS {
            next.forgotten = next.commits.remove(0).version;
        }
        next.commits.push(Stamp { writer: writer.to_owned(), attempt, version });
        next
    }

    /// The commit that made this version. Version 0 has none.
    pub fn stamp(&self) -> Option<&Stamp> {
        self.commits.last()
    }

    /// Whether `mine`, its writer's latest attempt, is part of this manifest's history; `None` if
    /// that is no longer known.
    pub fn descends_from(&self, mine: &Self) -> Option<bool> {
        if mine.stamp().is_some_and(|stamp| self.commits.contains(stamp)) {
            return Some(true);
        }
        (self.forgotten < mine.version).then_some(false)
    }

    pub fn file_names(&self) -> impl Iterator<Item = &str> {
        self.segments.iter().flat_map(|segment| {
            segment.bitmap_file().into_iter().chain([&segment.file]).map(|file| file.name.as_str())
        })
    }

    pub fn encode(&self) -> Bytes {
        seal_json("manifest", self)
    }

    /// Checks all that later code relies on, so that no manifest leads outside its shard's folder
    /// or to an overflow.
    pub fn decode(file: &str, bytes: &[u8]) -> Result<Self> {
        let manifest: Self = unseal_json("manifest", file, bytes)?;
        let mut names = manifest.file_names().chain(manifest.dropped.iter().map(String::as_str));
        if let Some(name) = names.find(|name| FileName::parse(name).is_none()) {
            return Err(Error::damage(file, format_args!("it names the file {name:?}")));
        }
        drop(names);
        let is_in_range = |segment: &SegmentEntry| {
            segment.text_bytes.max(segment.id_bytes).max(segment.file.bytes) < MAX_STORED_BYTES
                && segment.deletes.as_ref().is_none_or(|deletes| {
                    deletes.documents <= segment.documents
                        && deletes.text_bytes <= segment.text_bytes
                })
        };
        if !manifest.segments.iter().all(is_in_range)
            || manifest.version.max(manifest.epoch) >= MAX_COUNTER
        {
            return Err(Error::damage(file, "its numbers are out of range"));
        }
        Ok(manifest)
    }
}

impl SegmentEntry {
    pub fn bitmap_file(&self) -> Option<&FileEntry> {
        self.deletes.as_ref().map(|deletes| &deletes.file)
    }

    pub fn deleted_documents(&self) -> u32 {
        self.deletes.as_ref().map_or(0, |deletes| deletes.documents)
    }

    pub fn deleted_text_bytes(&self) -> u64 {
        self.deletes.as_ref().map_or(0, |deletes| deletes.text_bytes)
    }
}

/// The name of a segment or a bitmap: `EPOCH-UPLOADER-NUMBER.seg` or `.del`.
pub(crate) struct FileName<'a> {
    pub epoch: u64,
    pub uploader: &'a str,
}

impl<'a> FileName<'a> {
    pub fn parse(name: &'a str) -> Option<Self> {
        let stem = name.strip_suffix(".seg").or_else(|| name.strip_suffix(".del"))?;
        let (epoch, rest) = stem.split_once('-')?;
        let (uploader, number) = rest.split_once('-')?;
        number.parse::<u64>().ok()?;
        is_token(uploader, TOKEN_DIGITS).then_some(Self { epoch: epoch.parse().ok()?, uploader })
    }
}

/// Names the files of one write or merge. They share a token, by which clean-up sees that a long
/// write is still making progress.
pub(crate) struct Namer {
    uploader: String,
    count: AtomicU64,
}

impl Namer {
    pub fn new() -> Result<Self> {
        Ok(Self { uploader: random_token(TOKEN_DIGITS)?, count: 0.into() })
    }

    pub fn name(&self, epoch: u64, extension: &str) -> String {
        let number = self.count.fetch_add(1, Relaxed);
        format!("{epoch}-{}-{number}.{extension}", self.uploader)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::ErrorKind;

    #[test]
    fn a_commit_is_recognised_until_too_many_other_writers_follow() {
        let base = Manifest::first("c", 0);
        let winner = base.next(vec![], "winner", 0);
        let loser = base.next(vec![], "loser", 0);
        let mut newest = winner.clone();
        for attempt in 0..1000 {
            newest = newest.next(vec![], "busy", attempt);
        }
        for other in 2..REMEMBERED_WRITERS {
            newest = newest.next(vec![], &other.to_string(), 0);
        }
        assert_eq!(newest.descends_from(&winner), Some(true));
        assert_eq!(newest.descends_from(&loser), Some(false));
        newest = newest.next(vec![], "one too many", 0);
        assert_eq!(newest.descends_from(&winner), None);
        assert_eq!(newest.descends_from(&loser), None);
    }

    #[test]
    fn a_manifest_cannot_name_a_file_outside_its_folder() {
        for name in ["../../collection.topkd", "0-0123456789abcdef-0/../x.seg", "/0.seg", ""] {
            let mut manifest = Manifest::first("c", 0);
            manifest.dropped.push(name.to_owned());
            let error = Manifest::decode("m", &manifest.encode()).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Damage, "{name}");
        }
    }
}
