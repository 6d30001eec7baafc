//! A collection in a directory, through the engine.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail};
use topkd_engine::{Collection, Snapshot, WriteOptions};
use topkd_input::{InputDocument, counted};
use topkd_model::{
    Answer, Compacted, Explanation, GrepOptions, Hit, NamedSettings, Query, Settings, Stats,
    Totals, Verified,
};
use topkd_store::{Contents, Location};

use super::{
    CancelOnDrop, EachDocument, Maintenance, ReceiveLines, Searcher, SyncTarget, Target, Writer,
    Written,
};
use crate::args::Resources;
use crate::output::size;

/// The part of `--memory` that the program itself and the input readers take.
const OWN_MEMORY: u64 = 24 << 20;

pub struct Local(pub(super) Collection);

pub fn is_collection(path: &Path) -> bool {
    topkd_store::has_settings_file(path)
}

pub fn open(path: &Path) -> Result<Local> {
    if !topkd_engine::is_collection(path)? {
        let problem = if path.exists() { "is not a collection" } else { "does not exist" };
        bail!("{} {problem}; `topkd index TARGET INPUT...` creates a collection", path.display());
    }
    Ok(Local(Collection::open(path)?))
}

pub fn open_or_create(path: &Path, settings: &NamedSettings) -> Result<Local> {
    if matches!(Location::directory(path).probe()?, Contents::Foreign) {
        bail!(
            "{} is not a collection and is not an empty folder, so nothing is written there; the \
             collection comes first: topkd index TARGET INPUT...",
            path.display()
        );
    }
    Ok(Local(Collection::open_or_create(path, &settings.resolve(&Settings::new())?)?))
}

pub fn collections(path: &Path) -> Result<Vec<(String, NamedSettings)>> {
    fs::read_dir(path).with_context(|| path.display().to_string())?;
    let with_settings = |name: String| {
        let settings = open(&path.join(&name))?.settings()?;
        Ok((name, settings))
    };
    topkd_engine::collections_in(path)?.into_iter().map(with_settings).collect()
}

impl Local {
    /// The collection, with its writes and merges held to `resources`.
    fn within(&self, resources: &Resources) -> Collection {
        let memory = resources.memory.saturating_sub(OWN_MEMORY).max(WriteOptions::MIN_MEMORY);
        let mut options = WriteOptions::new().memory(memory);
        if let Some(threads) = resources.threads {
            options = options.threads(threads.into());
        }
        self.0.clone().with_write_options(options)
    }
}

impl Target for Local {
    fn searcher(&self) -> Result<Box<dyn Searcher>> {
        Ok(Box::new(self.0.snapshot()?))
    }

    fn cancellable_searcher(&self) -> Result<(Box<dyn Searcher>, CancelOnDrop)> {
        let (snapshot, guard) = self.0.snapshot()?.cancellable();
        Ok((Box::new(snapshot), Box::new(guard)))
    }

    fn get(&self, id: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.0.snapshot()?.get(id)?)
    }

    fn export(&self, each: &mut EachDocument<'_>) -> Result<()> {
        for document in self.0.snapshot()?.export() {
            each(document?.borrowed())?;
        }
        Ok(())
    }

    fn settings(&self) -> Result<NamedSettings> {
        Ok(self.0.settings().into())
    }

    fn stats(&self) -> Result<Stats> {
        Ok(self.0.snapshot()?.stats())
    }

    fn verify(&self) -> Result<Verified> {
        Ok(self.0.verify()?)
    }

    fn writer(&self, resources: &Resources) -> Result<Box<dyn Writer>> {
        Ok(Box::new(self.within(resources).writer()?))
    }

    fn delete(&self, ids: &[String], resources: &Resources) -> Result<u64> {
        let mut writer = self.within(resources).writer()?;
        for id in ids {
            writer.delete(id)?;
        }
        Ok(writer.commit()?.deleted)
    }

    fn maintain(&self, resources: &Resources) -> Result<()> {
        self.within(resources).maintain()?;
        Ok(())
    }

    fn maintenance(&self, resources: &Resources) -> Option<Maintenance> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let threads = resources.threads.unwrap_or((cores / 2).clamp(1, 1024) as u16);
        let collection = self.within(&Resources { threads: Some(threads), ..*resources });
        Some(Box::new(move || Ok(collection.maintain().map(drop)?)))
    }

    fn compact(&self, resources: &Resources) -> Result<Compacted> {
        Ok(self.within(resources).compact()?)
    }

    fn destroy(&self) -> Result<()> {
        Ok(self.0.destroy()?)
    }

    fn sync(&self) -> &dyn SyncTarget {
        self
    }
}

impl Writer for topkd_engine::Writer {
    fn upsert(&mut self, document: InputDocument<'_>) -> Result<()> {
        Ok(self.upsert_owned(document)?)
    }

    fn delete(&mut self, id: &str) -> Result<()> {
        Ok(Self::delete(self, id)?)
    }

    fn committed(&self) -> u64 {
        0
    }

    fn commit(self: Box<Self>) -> Result<Written> {
        let committed = (*self).commit()?;
        let oversized = (committed.oversized > 0).then(|| {
            format!(
                "went over --memory for {}, since a document is never split; the largest needs {}",
                counted(committed.oversized, "document"),
                size(committed.memory_needed + OWN_MEMORY)
            )
        });
        let warnings = oversized.into_iter().collect();
        Ok(Written {
            new: committed.added,
            repeated: committed.repeated,
            deleted: committed.deleted,
            warnings,
        })
    }
}

impl Searcher for Snapshot {
    fn search(&self, patterns: &[Vec<u8>], query: &Query) -> Result<Vec<Answer<Vec<Hit>>>> {
        if let [pattern] = patterns {
            return Ok(vec![Answer::complete(self.search(pattern, query)?)]);
        }
        Ok(self.search_batch(patterns, query)?.into_iter().map(Answer::complete).collect())
    }

    fn count(&self, patterns: &[Vec<u8>], query: &Query) -> Result<Vec<Answer<Totals>>> {
        patterns.iter().map(|pattern| Ok(Answer::complete(self.count(pattern, query)?))).collect()
    }

    fn list(
        &self,
        pattern: &[u8],
        query: &Query,
        each: &mut dyn FnMut(Hit) -> Result<()>,
    ) -> Result<Answer<()>> {
        for hit in self.list(pattern, query)? {
            each(hit?)?;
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
        Ok(Answer::complete(self.grep(pattern, query, options, receive)?))
    }

    fn explain(&self, pattern: &[u8], query: &Query) -> Result<Explanation> {
        Ok(self.explain(pattern, query)?)
    }

    fn warm(&self) -> Result<()> {
        self.warm();
        Ok(())
    }
}
