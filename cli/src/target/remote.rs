//! A collection on a server. The client is async, so each call here blocks on a small runtime.

use std::cell::OnceCell;
use std::rc::Rc;

use anyhow::{Result, bail};
use tokio::runtime::{self, Runtime};
use tokio::sync::watch;
use topkd_client::{Client, Collection, QueryOptions};
use topkd_input::InputDocument;
use topkd_model::limits::MAX_HITS;
use topkd_model::{
    Answer, ClusterStatus, Compacted, Explanation, GrepOptions, Hit, NamedSettings, Query, Ranking,
    Stats, Totals, Verified,
};

use super::{
    CancelOnDrop, EachDocument, Maintenance, ReceiveLines, Searcher, SyncTarget, Target, Writer,
    Written, credentials,
};
use crate::Usage;
use crate::args::Resources;

const LARGEST_BATCH_BYTES: u64 = 128 << 20;

/// A connection to one server.
#[derive(Clone)]
pub struct Server {
    client: Client,
    runtime: Rc<Runtime>,
    /// Calls fail once its sender is dropped. Nothing is ever sent.
    wanted: Option<watch::Receiver<()>>,
}

/// One collection of a [`Server`].
#[derive(Clone)]
pub struct Remote {
    pub(super) server: Server,
    pub(super) collection: Collection,
    /// Fetched once: they never change, and describing a collection asks every shard.
    settings: OnceCell<NamedSettings>,
}

impl Server {
    pub fn new(url: &str) -> Result<Self> {
        // One worker keeps the connection going while this thread reads input or writes output.
        let runtime =
            runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let builder = credentials::apply(Client::builder([url]))?;
        let client = builder.build().map_err(|error| Usage(error.to_string()))?;
        Ok(Self { client, runtime: Rc::new(runtime), wanted: None })
    }

    /// Whether the collection exists shows at its first call.
    pub fn open(self, name: &str) -> Remote {
        let collection = self.client.collection(name);
        Remote { server: self, collection, settings: OnceCell::new() }
    }

    pub fn open_or_create(self, name: &str, settings: &NamedSettings) -> Result<Remote> {
        let info = self.block_on(self.client.ensure_collection(name, &settings.clone().into()))?;
        Ok(Remote { settings: info.into_settings().into(), ..self.open(name) })
    }

    pub fn collections(&self) -> Result<Vec<(String, NamedSettings)>> {
        let collections = self.block_on(self.client.collections())?;
        Ok(collections.into_iter().map(|info| (info.name.clone(), info.into_settings())).collect())
    }

    pub fn status(&self) -> Result<ClusterStatus> {
        self.block_on(self.client.status())
    }

    pub(super) fn block_on<T>(
        &self,
        call: impl Future<Output = topkd_client::Result<T>>,
    ) -> Result<T> {
        let Some(mut wanted) = self.wanted.clone() else { return Ok(self.runtime.block_on(call)?) };
        self.runtime.block_on(async {
            tokio::select! {
                biased;
                _ = wanted.changed() => bail!("the query was cancelled"),
                answer = call => Ok(answer?),
            }
        })
    }
}

impl Target for Remote {
    fn searcher(&self) -> Result<Box<dyn Searcher>> {
        Ok(Box::new(self.clone()))
    }

    fn cancellable_searcher(&self) -> Result<(Box<dyn Searcher>, CancelOnDrop)> {
        let (guard, wanted) = watch::channel(());
        let mut remote = self.clone();
        remote.server.wanted = Some(wanted);
        Ok((Box::new(remote), Box::new(guard)))
    }

    fn get(&self, id: &str) -> Result<Option<Vec<u8>>> {
        self.server.block_on(self.collection.get(id))
    }

    fn export(&self, each: &mut EachDocument<'_>) -> Result<()> {
        let mut documents = self.server.block_on(self.collection.export())?;
        while let Some(document) = self.server.block_on(documents.next())? {
            each(document.borrowed())?;
        }
        Ok(())
    }

    fn settings(&self) -> Result<NamedSettings> {
        if let Some(settings) = self.settings.get() {
            return Ok(settings.clone());
        }
        let info = self.server.block_on(self.collection.describe())?.info;
        Ok(self.settings.get_or_init(|| info.into_settings()).clone())
    }

    fn stats(&self) -> Result<Stats> {
        let description = self.server.block_on(self.collection.describe())?;
        self.settings.get_or_init(|| description.info.into_settings());
        Ok(description.stats)
    }

    fn verify(&self) -> Result<Verified> {
        self.server.block_on(self.collection.verify())
    }

    fn writer(&self, resources: &Resources) -> Result<Box<dyn Writer>> {
        // The client holds two batches, and a third's worth while it encodes one.
        let batch_bytes = (resources.memory / 3).min(LARGEST_BATCH_BYTES) as usize;
        let writer = self.collection.writer().batch_bytes(batch_bytes);
        Ok(Box::new(RemoteWriter { writer, deletions: Vec::new(), remote: self.clone() }))
    }

    fn delete(&self, ids: &[String], _: &Resources) -> Result<u64> {
        self.server.block_on(self.collection.delete(ids))
    }

    /// A server merges by itself.
    fn maintain(&self, _: &Resources) -> Result<()> {
        Ok(())
    }

    fn maintenance(&self, _: &Resources) -> Option<Maintenance> {
        None
    }

    fn compact(&self, _: &Resources) -> Result<Compacted> {
        self.server.block_on(self.collection.compact())
    }

    fn destroy(&self) -> Result<()> {
        self.server.block_on(self.server.client.drop_collection(self.collection.name()))
    }

    fn sync(&self) -> &dyn SyncTarget {
        self
    }
}

struct RemoteWriter {
    writer: topkd_client::Writer,
    /// Sent after the upserts, so that a renamed document is never missing.
    deletions: Vec<String>,
    remote: Remote,
}

impl Writer for RemoteWriter {
    fn upsert(&mut self, document: InputDocument<'_>) -> Result<()> {
        self.remote.server.block_on(self.writer.upsert_document(document.into_owned()))
    }

    fn delete(&mut self, id: &str) -> Result<()> {
        self.deletions.push(id.to_owned());
        Ok(())
    }

    fn committed(&self) -> u64 {
        let committed = self.writer.committed();
        committed.added + committed.replaced
    }

    fn commit(self: Box<Self>) -> Result<Written> {
        let Remote { server, collection, .. } = &self.remote;
        let upserted = server.block_on(self.writer.finish())?;
        let deleted = match self.deletions.is_empty() {
            true => 0,
            false => server.block_on(collection.delete(self.deletions))?,
        };
        Ok(Written {
            new: upserted.added,
            repeated: upserted.repeated,
            deleted,
            warnings: Vec::new(),
        })
    }
}

impl Searcher for Remote {
    fn search(&self, patterns: &[Vec<u8>], query: &Query) -> Result<Vec<Answer<Vec<Hit>>>> {
        if self.needs_list(query)? {
            return patterns.iter().map(|pattern| self.search_by_list(pattern, query)).collect();
        }
        let options = QueryOptions::from(query.clone());
        let found = match patterns {
            [one] => vec![self.server.block_on(self.collection.search(one, query.k, &options))?],
            _ => self.server.block_on(self.collection.search_batch(patterns, query.k, &options))?,
        };
        let answers = found
            .into_iter()
            .map(|found| Answer { value: found.hits, missing_shards: found.missing_shards });
        Ok(answers.collect())
    }

    fn count(&self, patterns: &[Vec<u8>], query: &Query) -> Result<Vec<Answer<Totals>>> {
        let options = QueryOptions::from(query.clone());
        let counts = self.server.block_on(self.collection.count_batch(patterns, &options))?;
        let answers = counts.into_iter().map(|count| Answer {
            value: Totals::new(count.occurrences, count.documents),
            missing_shards: count.missing_shards,
        });
        Ok(answers.collect())
    }

    fn list(
        &self,
        pattern: &[u8],
        query: &Query,
        each: &mut dyn FnMut(Hit) -> Result<()>,
    ) -> Result<Answer<()>> {
        self.list_up_to(usize::MAX, pattern, query, each)
    }

    fn grep(
        &self,
        pattern: &[u8],
        query: &Query,
        options: &GrepOptions,
        receive: &mut ReceiveLines<'_>,
    ) -> Result<Answer<Explanation>> {
        let query = QueryOptions::from(query.clone());
        let mut lines = self.server.block_on(self.collection.grep(pattern, &query, options))?;
        loop {
            let batch = self.server.block_on(lines.next_batch())?;
            if batch.is_empty() || receive(batch).is_break() {
                break;
            }
        }
        let value = lines.explanation().cloned().unwrap_or_default();
        Ok(Answer { value, missing_shards: lines.missing_shards().to_vec() })
    }

    fn explain(&self, pattern: &[u8], query: &Query) -> Result<Explanation> {
        // A server explains no search that is deeper than it would answer.
        let k = query.depth().min(MAX_HITS);
        let options = QueryOptions::from(query.clone().offset(0).snippets(0));
        Ok(self.server.block_on(self.collection.explain(pattern, k, &options))?.explanation)
    }

    /// Opens the connections, from here to the shards.
    fn warm(&self) -> Result<()> {
        self.stats().map(drop)
    }
}

impl Remote {
    /// Whether a search goes deeper than a server allows, and a list can stand in for it. A list
    /// has no limit, but it has no snippets either, and always goes by count.
    fn needs_list(&self, query: &Query) -> Result<bool> {
        Ok(query.depth() > MAX_HITS
            && query.snippets == 0
            && self.settings()?.ranking == Ranking::Count.name())
    }

    fn search_by_list(&self, pattern: &[u8], query: &Query) -> Result<Answer<Vec<Hit>>> {
        let mut hits = Vec::new();
        let listed = self.list_up_to(query.k, pattern, query, &mut |hit| {
            hits.push(hit);
            Ok(())
        })?;
        Ok(Answer { value: hits, missing_shards: listed.missing_shards })
    }

    /// Hands the first `most` hits of a list to `each`.
    fn list_up_to(
        &self,
        most: usize,
        pattern: &[u8],
        query: &Query,
        each: &mut dyn FnMut(Hit) -> Result<()>,
    ) -> Result<Answer<()>> {
        let options = QueryOptions::from(query.clone());
        let list = self.collection.list(pattern, query.min_count, &options);
        let mut hits = self.server.block_on(list)?;
        for _ in 0..most {
            let Some(hit) = self.server.block_on(hits.next())? else { break };
            each(hit)?;
        }
        Ok(Answer { value: (), missing_shards: hits.missing_shards().to_vec() })
    }
}
