//! Queries on plain files, by reading them all on all cores. One query never repays building an index.

use std::cmp::Reverse;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use anyhow::Result;
use rayon::prelude::*;
use topkd_input::{self as input, Extent, InputDocument, Reader};
use topkd_model::{Answer, DocumentLines, Explanation, GrepOptions, Hit, Query, Totals};
use topkd_pattern::{Expressions, Grep, GrepDocument, IdFilter, Job, Scanner, stream_in_order};

use super::{ReceiveLines, Searcher, is_collection};
use crate::output::say;

/// So many notices about files that were read all the same, such as converted ones, are shown.
const MOST_NOTICES: u64 = 5;

/// Files that are one document each.
pub struct Folder {
    options: input::Options,
    /// By id.
    files: Vec<File>,
    notices: AtomicU64,
}

struct File {
    id: String,
    path: PathBuf,
    bytes: u64,
    /// Whether it has been read before, and so has had its notices.
    was_read: AtomicBool,
}

impl Folder {
    /// Lists the files at `root`, a folder or one file. It reads none yet.
    pub fn open(root: &Path, options: &input::Options) -> Result<Self> {
        let is_folder = root.is_dir();
        let is_wanted = |path: &Path, is_folder: bool| !(is_folder && is_collection(path));
        let found = input::scan(root, options, is_wanted, |entry| {
            if entry.is_folder() {
                return Ok(None);
            }
            let path = entry.path();
            let relative = path.strip_prefix(root).ok().filter(|_| is_folder && !options.path_ids);
            Ok(Some(File {
                id: input::id_of_path(relative.unwrap_or(path)),
                path: path.to_owned(),
                bytes: entry.metadata()?.len(),
                was_read: false.into(),
            }))
        })?;
        let reported = found
            .into_iter()
            .map(|file| file.inspect_err(|error| say(&format!("skipped {error}"))));
        let mut files = Vec::from_iter(reported.flatten());
        if files.is_empty() {
            input::check_not_all_ignored(root, options, is_collection)?;
        }
        files.sort_unstable_by(|a, b| a.id.cmp(&b.id));
        let options = input::Options { skip_errors: true, ..options.clone() };
        Ok(Self { options, files, notices: 0.into() })
    }

    /// Its files, and their length as they are stored.
    pub fn size(&self) -> (u64, u64) {
        (self.files.len() as u64, self.files.iter().map(|file| file.bytes).sum())
    }

    /// The text that `topkd index` would store; `None`, with a notice, if it cannot be read.
    fn read(&self, file: &File) -> Result<Option<Vec<u8>>> {
        let mut sink = OneDocument::default();
        let extent =
            Reader::new(&self.options, &mut sink).read_found(&file.path, Path::new(&file.id))?;
        if !file.was_read.swap(true, Relaxed) {
            for notice in &sink.notices {
                if extent == Extent::Part || self.notices.fetch_add(1, Relaxed) < MOST_NOTICES {
                    say(notice);
                }
            }
        }
        Ok(sink.text)
    }

    /// Each file that matches, with its count: highest first, and then by id.
    fn ranked(&self, expressions: &Expressions, query: &Query) -> Result<Vec<(&File, u64)>> {
        let filter = IdFilter::new(&query.conditions)?;
        let kept = self.files.par_iter().filter(|file| filter.keeps(&file.id));
        let counted = kept.map_init(
            || Scanner::new(&never),
            |scanner, file| {
                let text = self.read(file)?.unwrap_or_default();
                let whole = 0..text.len();
                Ok((file, scanner.count(expressions, &mut text.as_slice(), &[whole])?))
            },
        );
        let mut ranked: Vec<_> = counted.collect::<Result<_>>()?;
        ranked.retain(|&(_, count)| count >= query.min_count.max(1));
        ranked.sort_by_key(|&(_, count)| Reverse(count));
        Ok(ranked)
    }

    fn search_one(&self, pattern: &[u8], query: &Query) -> Result<Vec<Hit>> {
        let expressions = Expressions::new(pattern, &query.conditions)?;
        let ranked = self.ranked(&expressions, query)?;
        let mut scanner = Scanner::new(&never);
        let mut hits = Vec::new();
        for (file, count) in ranked.into_iter().skip(query.offset).take(query.k) {
            let mut hit = Hit::new(&file.id, count);
            if query.snippets > 0 {
                let text = self.read(file)?.unwrap_or_default();
                let whole = 0..text.len();
                let found = scanner.first_matches(
                    &expressions,
                    &mut text.as_slice(),
                    &[whole],
                    query.snippets,
                )?;
                hit.snippets = topkd_pattern::snippets_in(&text, &found);
            }
            hits.push(hit);
        }
        Ok(hits)
    }

    /// A scan reads all that `filter` keeps, as if it were one segment.
    fn explanation(&self, filter: &IdFilter) -> Explanation {
        let mut explanation = Explanation::default();
        explanation.segments = 1;
        explanation.scanned_segments = 1;
        for file in self.files.iter().filter(|file| filter.keeps(&file.id)) {
            explanation.candidates += 1;
            explanation.verified_documents += 1;
            explanation.verified_bytes += file.bytes;
        }
        explanation
    }
}

fn never() -> bool {
    false
}

impl Searcher for Folder {
    fn search(&self, patterns: &[Vec<u8>], query: &Query) -> Result<Vec<Answer<Vec<Hit>>>> {
        patterns
            .iter()
            .map(|pattern| self.search_one(pattern, query).map(Answer::complete))
            .collect()
    }

    fn count(&self, patterns: &[Vec<u8>], query: &Query) -> Result<Vec<Answer<Totals>>> {
        let count = |pattern: &Vec<u8>| {
            let ranked = self.ranked(&Expressions::new(pattern, &query.conditions)?, query)?;
            let occurrences = ranked.iter().map(|(_, count)| count).sum();
            Ok(Answer::complete(Totals::new(occurrences, ranked.len() as u64)))
        };
        patterns.iter().map(count).collect()
    }

    fn list(
        &self,
        pattern: &[u8],
        query: &Query,
        each: &mut dyn FnMut(Hit) -> Result<()>,
    ) -> Result<Answer<()>> {
        let ranked = self.ranked(&Expressions::new(pattern, &query.conditions)?, query)?;
        for (file, count) in ranked.into_iter().skip(query.offset) {
            each(Hit::new(&file.id, count))?;
        }
        Ok(Answer::complete(()))
    }

    fn grep(
        &self,
        pattern: &[u8],
        query: &Query,
        options: &GrepOptions,
        receive: &mut ReceiveLines<'_>,
    ) -> Result<Answer<Explanation>> {
        let grep = &Grep::new(pattern, &query.conditions, options)?;
        let kept = self.files.iter().filter(|file| grep.filter().keeps(&file.id));
        let jobs = kept.map(|file| Ok(Job { document: file, bytes: file.bytes }));
        let is_stopped = AtomicBool::new(false);
        let is_cancelled = || is_stopped.load(Relaxed);
        let searcher = || {
            let mut scanner = Scanner::new(&is_cancelled);
            move |file: &&File, each: &mut dyn FnMut(DocumentLines) -> bool| -> Result<()> {
                let text = if grep.reads_text() { self.read(file)? } else { Some(Vec::new()) };
                let Some(text) = text else { return Ok(()) };
                let whole = 0..text.len();
                let document = GrepDocument {
                    id: &file.id,
                    is_binary: memchr::memchr(0, &text).is_some(),
                    text: &mut text.as_slice(),
                    regions: &[whole],
                };
                Ok(grep.search(&mut scanner, document, each)?)
            }
        };
        stream_in_order(jobs, &is_stopped, searcher, receive)?;
        Ok(Answer::complete(self.explanation(grep.filter())))
    }

    fn explain(&self, _: &[u8], query: &Query) -> Result<Explanation> {
        Ok(self.explanation(&IdFilter::new(&query.conditions)?))
    }

    fn is_slow(&self) -> bool {
        const QUICKLY_READ_BYTES: u64 = 32 << 20;
        self.size().1 > QUICKLY_READ_BYTES
    }

    fn warm(&self) -> Result<()> {
        Ok(())
    }
}

#[derive(Default)]
struct OneDocument {
    text: Option<Vec<u8>>,
    notices: Vec<String>,
}

impl input::Sink for OneDocument {
    fn document(&mut self, document: InputDocument<'_>) -> Result<()> {
        self.text = Some(document.text.into_owned());
        Ok(())
    }

    fn notice(&mut self, message: &str) {
        self.notices.push(message.to_owned());
    }
}
