//! A collection in a directory.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use topkd_input::counted;
use topkd_store::{
    Collection, Contents, Count, Hit, Location, MIN_MEMORY, Maintenance, Query, Ranking, Root,
    Snapshot, Stats, Verified, WriteOptions,
};

use super::{Answer, EachDocument, Request, Searcher, Settings, Target, Writer, Written};
use crate::args::{Creation, Resources};
use crate::output::size;

/// The part of `--memory` that the program itself and the input readers take.
const OWN_MEMORY: u64 = 24 << 20;

pub struct Local {
    path: PathBuf,
    collection: Collection,
}

pub fn is_collection(path: &Path) -> bool {
    matches!(Location::directory(path).probe(), Ok(Contents::Collection))
}

pub fn open(path: &Path) -> Result<Local> {
    let location = Location::directory(path);
    if !matches!(location.probe()?, Contents::Collection) {
        let problem = if path.exists() { "is not a collection" } else { "does not exist" };
        bail!("{} {problem}; `topkd index TARGET INPUT...` creates a collection", path.display());
    }
    Ok(Local { path: path.into(), collection: Collection::open(&location)? })
}

pub fn open_or_create(path: &Path, creation: &Creation) -> Result<Local> {
    let location = Location::directory(path);
    if matches!(location.probe()?, Contents::Foreign) {
        bail!(
            "{} is not a collection and is not an empty folder, so nothing is written there; the \
             collection comes first: topkd index TARGET INPUT...",
            path.display()
        );
    }
    let mut settings = topkd_store::Settings::default();
    settings.layout = creation.layout.unwrap_or(settings.layout);
    let average_length = creation.average_length.unwrap_or(0.0);
    let ranking = creation.ranking.as_deref().and_then(|name| Ranking::named(name, average_length));
    settings.ranking = ranking.unwrap_or(settings.ranking);
    settings.shards = creation.shards.unwrap_or(settings.shards);
    settings.replicas = creation.replicas.unwrap_or(settings.replicas);
    Ok(Local { path: path.into(), collection: Collection::open_or_create(&location, &settings)? })
}

pub fn collections(path: &Path) -> Result<Vec<(String, Settings)>> {
    fs::read_dir(path).with_context(|| path.display().to_string())?;
    let names = Root::new(Location::directory(path)).list()?;
    names.into_iter().map(|name| Ok((name.clone(), open(&path.join(name))?.settings()?))).collect()
}

fn write_options(resources: &Resources) -> WriteOptions {
    let mut options = WriteOptions::default();
    options.memory = resources.memory.saturating_sub(OWN_MEMORY).max(MIN_MEMORY);
    options.threads = resources.threads.map(usize::from);
    options
}

impl Target for Local {
    fn searcher(&self) -> Result<Box<dyn Searcher>> {
        Ok(Box::new(self.collection.snapshot()?))
    }

    fn get(&self, id: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.collection.snapshot()?.get(id)?)
    }

    fn export(&self, each: &mut EachDocument<'_>) -> Result<()> {
        for document in self.collection.snapshot()?.export() {
            let document = document?;
            each(&document.id, &document.text, document.weight)?;
        }
        Ok(())
    }

    fn settings(&self) -> Result<Settings> {
        let own = self.collection.settings();
        Ok(Settings {
            layout: own.layout.to_string(),
            ranking: own.ranking.name().to_owned(),
            average_length: own.ranking.average_len(),
            shards: own.shards,
            replicas: own.replicas,
        })
    }

    fn stats(&self) -> Result<Stats> {
        Ok(self.collection.snapshot()?.stats())
    }

    fn verify(&self) -> Result<Verified> {
        Ok(self.collection.verify()?)
    }

    fn writer(&self, resources: &Resources) -> Result<Box<dyn Writer>> {
        Ok(Box::new(self.collection.writer(&write_options(resources))?))
    }

    fn delete(&self, ids: &[String], resources: &Resources) -> Result<u64> {
        let mut writer = self.collection.writer(&write_options(resources))?;
        for id in ids {
            writer.delete(id)?;
        }
        Ok(writer.commit()?.deleted)
    }

    fn maintain(&self, resources: &Resources) -> Result<()> {
        self.collection.maintain(&write_options(resources))?;
        Ok(())
    }

    fn compact(&self, resources: &Resources) -> Result<Maintenance> {
        Ok(self.collection.compact(&write_options(resources))?)
    }

    fn destroy(&self) -> Result<()> {
        self.collection.destroy()?;
        // This fails, as it should, if the user keeps files of their own there.
        let _ = fs::remove_dir(&self.path);
        Ok(())
    }
}

impl Writer for topkd_store::Writer {
    fn upsert(&mut self, id: &str, text: &[u8], weight: Option<f64>) -> Result<()> {
        Ok(self.upsert_weighted(id, text, weight)?)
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
        Ok(Written { new: committed.added, repeated: committed.repeated, warnings })
    }
}

impl Searcher for Snapshot {
    fn search(&self, patterns: &[Vec<u8>], request: Request) -> Result<Vec<Answer<Vec<Hit>>>> {
        if let [pattern] = patterns {
            return Ok(vec![complete(self.search(&query(pattern, request))?)]);
        }
        let queries: Vec<_> = patterns.iter().map(|pattern| query(pattern, request)).collect();
        Ok(self.search_batch(&queries)?.into_iter().map(complete).collect())
    }

    fn count(&self, patterns: &[Vec<u8>], request: Request) -> Result<Vec<Answer<Count>>> {
        patterns.iter().map(|pattern| Ok(complete(self.count(&query(pattern, request))?))).collect()
    }

    fn list(
        &self,
        pattern: &[u8],
        request: Request,
        each: &mut dyn FnMut(Hit) -> Result<()>,
    ) -> Result<Answer<()>> {
        for (rank, hit) in self.list(&query(pattern, request))?.enumerate() {
            let hit = hit?;
            if rank >= request.offset {
                each(hit)?;
            }
        }
        Ok(complete(()))
    }

    fn warm(&self) -> Result<()> {
        self.warm();
        Ok(())
    }
}

fn query<'a>(pattern: &'a [u8], request: Request<'a>) -> Query<'a> {
    Query::new(pattern)
        .k(request.k)
        .offset(request.offset)
        .min_count(request.min_count)
        .snippets(request.snippets)
        .conditions(request.conditions)
}

fn complete<T>(value: T) -> Answer<T> {
    Answer { value, missing_shards: Vec::new() }
}
