//! A collection on a server, behind blocking calls.

use std::rc::Rc;

use anyhow::Result;
use tokio::runtime::{self, Runtime};
use topkd_client::{Client, ClusterStatus, Collection, CollectionInfo, MAX_HITS, QueryOptions};
use topkd_store::{Count, Hit, Maintenance, Snippet, Stats, Verified};

use super::{
    Answer, EachDocument, Request, Searcher, Settings, Target, Writer, Written, credentials,
};
use crate::Usage;
use crate::args::{Creation, Resources};

const LARGEST_BATCH_BYTES: u64 = 128 << 20;

pub struct Server {
    client: Client,
    runtime: Rc<Runtime>,
}

#[derive(Clone)]
pub struct Remote {
    client: Client,
    collection: Collection,
    runtime: Rc<Runtime>,
}

impl Server {
    pub fn new(url: &str) -> Result<Self> {
        // One worker keeps the connection going while this thread reads input or writes output.
        let runtime =
            runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let client = credentials::apply(Client::builder([url]))?
            .build()
            .map_err(|error| Usage(error.to_string()))?;
        Ok(Self { client, runtime: Rc::new(runtime) })
    }

    pub fn open(self, name: &str) -> Remote {
        Remote {
            collection: self.client.collection(name),
            client: self.client,
            runtime: self.runtime,
        }
    }

    pub fn open_or_create(self, name: &str, creation: &Creation) -> Result<Remote> {
        let mut settings = topkd_client::Settings::new();
        if let Some(layout) = creation.layout {
            settings = settings.layout(layout.to_string());
        }
        if let Some(ranking) = &creation.ranking {
            settings =
                settings.ranking(ranking).average_length(creation.average_length.unwrap_or(0.0));
        }
        if let Some(shards) = creation.shards {
            settings = settings.shards(shards);
        }
        if let Some(replicas) = creation.replicas {
            settings = settings.replicas(replicas);
        }
        self.runtime.block_on(self.client.ensure_collection(name, &settings))?;
        Ok(self.open(name))
    }

    pub fn collections(&self) -> Result<Vec<(String, Settings)>> {
        let collections = self.runtime.block_on(self.client.collections())?;
        Ok(collections.iter().map(|info| (info.name.clone(), info.into())).collect())
    }

    pub fn status(&self) -> Result<ClusterStatus> {
        Ok(self.runtime.block_on(self.client.status())?)
    }
}

impl From<&CollectionInfo> for Settings {
    fn from(info: &CollectionInfo) -> Self {
        Self {
            layout: info.layout.clone(),
            ranking: info.ranking.clone(),
            average_length: info.average_length,
            shards: info.shards,
            replicas: info.replicas,
        }
    }
}

impl Remote {
    fn wait<T>(&self, call: impl Future<Output = topkd_client::Result<T>>) -> Result<T> {
        Ok(self.runtime.block_on(call)?)
    }

    /// Hands over the first `most` hits of a list.
    fn stream(
        &self,
        pattern: &[u8],
        request: Request,
        most: usize,
        each: &mut dyn FnMut(Hit) -> Result<()>,
    ) -> Result<Vec<u32>> {
        let options = options(request);
        let mut hits = self.wait(self.collection.list(pattern, request.min_count, &options))?;
        for _ in 0..most {
            let Some(hit) = self.wait(hits.next())? else { break };
            each(local_hit(hit))?;
        }
        Ok(hits.missing_shards().to_vec())
    }
}

impl Target for Remote {
    fn searcher(&self) -> Result<Box<dyn Searcher>> {
        Ok(Box::new(self.clone()))
    }

    fn get(&self, id: &str) -> Result<Option<Vec<u8>>> {
        self.wait(self.collection.get(id))
    }

    fn export(&self, each: &mut EachDocument<'_>) -> Result<()> {
        let mut documents = self.wait(self.collection.export())?;
        while let Some(document) = self.wait(documents.next())? {
            each(&document.id, &document.text, document.weight)?;
        }
        Ok(())
    }

    fn settings(&self) -> Result<Settings> {
        Ok(Settings::from(&self.wait(self.collection.describe())?.info))
    }

    fn stats(&self) -> Result<Stats> {
        let (sent, mut stats) = (self.wait(self.collection.describe())?.stats, Stats::default());
        stats.documents = sent.documents;
        stats.text_bytes = sent.text_bytes;
        stats.index_bytes = sent.index_bytes;
        stats.segments = sent.segments;
        stats.deleted_documents = sent.deleted_documents;
        stats.deleted_text_bytes = sent.deleted_text_bytes;
        stats.components = sent.components;
        Ok(stats)
    }

    fn verify(&self) -> Result<Verified> {
        let (sent, mut verified) = (self.wait(self.collection.verify())?, Verified::default());
        (verified.files, verified.bytes) = (sent.files, sent.bytes);
        Ok(verified)
    }

    fn writer(&self, resources: &Resources) -> Result<Box<dyn Writer>> {
        // The client holds two batches, and a third's worth while it encodes one.
        let batch_bytes = (resources.memory / 3).min(LARGEST_BATCH_BYTES) as usize;
        let writer = self.collection.writer().batch_bytes(batch_bytes);
        Ok(Box::new(RemoteWriter { writer, remote: self.clone() }))
    }

    fn delete(&self, ids: &[String], _: &Resources) -> Result<u64> {
        self.wait(self.collection.delete(ids))
    }

    fn maintain(&self, _: &Resources) -> Result<()> {
        Ok(())
    }

    fn compact(&self, _: &Resources) -> Result<Maintenance> {
        let (sent, mut done) = (self.wait(self.collection.compact())?, Maintenance::default());
        done.merges = sent.merges;
        done.merged_segments = sent.merged_segments;
        done.removed_files = sent.removed_files;
        Ok(done)
    }

    fn destroy(&self) -> Result<()> {
        self.wait(self.client.drop_collection(self.collection.name()))
    }
}

struct RemoteWriter {
    writer: topkd_client::Writer,
    remote: Remote,
}

impl Writer for RemoteWriter {
    fn upsert(&mut self, id: &str, text: &[u8], weight: Option<f64>) -> Result<()> {
        match weight {
            Some(weight) => self.remote.wait(self.writer.upsert_weighted(id, text, weight)),
            None => self.remote.wait(self.writer.upsert(id, text)),
        }
    }

    fn committed(&self) -> u64 {
        self.writer.committed().added + self.writer.committed().replaced
    }

    fn commit(self: Box<Self>) -> Result<Written> {
        let upserted = self.remote.wait(self.writer.finish())?;
        Ok(Written { new: upserted.added, repeated: upserted.repeated, warnings: Vec::new() })
    }
}

impl Searcher for Remote {
    fn search(&self, patterns: &[Vec<u8>], request: Request) -> Result<Vec<Answer<Vec<Hit>>>> {
        // A server's search stops at MAX_HITS. A list goes on, but by count and without snippets.
        if request.offset.saturating_add(request.k) > MAX_HITS
            && request.snippets == 0
            && self.settings()?.ranking == topkd_store::Ranking::Count.name()
        {
            let deep = |pattern: &Vec<u8>| {
                let mut value = Vec::new();
                let missing_shards = self.stream(pattern, request, request.k, &mut |hit| {
                    value.push(hit);
                    Ok(())
                })?;
                Ok(Answer { value, missing_shards })
            };
            return patterns.iter().map(deep).collect();
        }
        let (k, options) = (request.k, options(request));
        let found = match patterns {
            [pattern] => vec![self.wait(self.collection.search(pattern, k, &options))?],
            _ => self.wait(self.collection.search_batch(patterns, k, &options))?,
        };
        let answers = found.into_iter().map(|found| Answer {
            value: found.hits.into_iter().map(local_hit).collect(),
            missing_shards: found.missing_shards,
        });
        Ok(answers.collect())
    }

    fn count(&self, patterns: &[Vec<u8>], request: Request) -> Result<Vec<Answer<Count>>> {
        let counts = self.wait(self.collection.count_batch(patterns, &options(request)))?;
        let answers = counts.into_iter().map(|sent| {
            let mut value = Count::default();
            (value.occurrences, value.documents) = (sent.occurrences, sent.documents);
            Answer { value, missing_shards: sent.missing_shards }
        });
        Ok(answers.collect())
    }

    fn list(
        &self,
        pattern: &[u8],
        request: Request,
        each: &mut dyn FnMut(Hit) -> Result<()>,
    ) -> Result<Answer<()>> {
        Ok(Answer { value: (), missing_shards: self.stream(pattern, request, usize::MAX, each)? })
    }

    /// Opens the connections, from here to the shards.
    fn warm(&self) -> Result<()> {
        self.stats().map(drop)
    }
}

fn options(request: Request) -> QueryOptions {
    let Request { offset, allow_partial, snippets, conditions, .. } = request;
    let mut options =
        QueryOptions::new().offset(offset).allow_partial(allow_partial).snippets(snippets);
    options = conditions.or.iter().fold(options, QueryOptions::or);
    options = conditions.and.iter().fold(options, QueryOptions::and);
    options = conditions.not.iter().fold(options, QueryOptions::not);
    options
        .id_prefix(&conditions.id_prefix)
        .ignore_case(conditions.ignore_case)
        .both_strands(conditions.both_strands)
}

fn local_hit(sent: topkd_client::Hit) -> Hit {
    let mut hit = Hit::new(sent.id, sent.count);
    hit.score = sent.score;
    let snippets = sent.snippets.into_iter();
    hit.snippets = snippets
        .map(|it| Snippet { offset: it.offset, line: it.line, text: it.text, mark: it.mark })
        .collect();
    hit
}
