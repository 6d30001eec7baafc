//! Answers of any length, which go on where they were if a connection breaks.

use std::collections::VecDeque;

use tonic::{Status, Streaming};
use topkd_proto::features::{GREP, Needed};
use topkd_proto::lines::LineJoiner;
use topkd_proto::pieces::Joiner;
use topkd_proto::v1;

use crate::endpoints::{Endpoints, Retries, Stub};
use crate::queries::checked;
use crate::{
    Collection, Document, DocumentLines, Error, Explanation, GrepOptions, Hit, QueryOptions, Result,
};

impl Collection {
    /// Every document that contains `pattern` at least `min_count` times, highest count first.
    pub async fn list(
        &self,
        pattern: impl AsRef<[u8]>,
        min_count: u64,
        options: &QueryOptions,
    ) -> Result<Hits> {
        let query = options.0.clone().min_count(min_count);
        let needed = Needed::by(&query);
        let request = self.request(vec![checked(pattern.as_ref())?], query);
        let listing = Listing { request, skip: options.0.offset, missing_shards: Vec::new() };
        Ok(Hits(Resuming::start(self, listing, needed).await?))
    }

    /// The lines that match `pattern`, in the byte order of the ids. The pattern is a regular
    /// expression only with [`QueryOptions::regex`]. Dropping the answer cancels the call.
    ///
    /// If the stream breaks inside a document whose lines have changed by the time it resumes, it
    /// fails rather than mix two versions.
    pub async fn grep(
        &self,
        pattern: impl AsRef<[u8]>,
        query: &QueryOptions,
        options: &GrepOptions,
    ) -> Result<Lines> {
        options.check().map_err(Error::invalid)?;
        let grepping = Grepping {
            request: self.request(vec![checked(pattern.as_ref())?], query.0.clone()),
            joiner: LineJoiner::new(options.clone()),
            missing_shards: Vec::new(),
            explanation: None,
        };
        Ok(Lines(Resuming::start(self, grepping, Needed::by_call(GREP, &query.0)).await?))
    }

    /// Every document, in the byte order of the ids.
    pub async fn export(&self) -> Result<Documents> {
        let request = v1::ExportRequest {
            collection: self.name.clone(),
            after_id: None,
            checkpoint: self.checkpoint(),
        };
        let exporting = Exporting { request, joiner: Joiner::default() };
        Ok(Documents(Resuming::start(self, exporting, Needed::default()).await?))
    }
}

/// The hits of [`Collection::list`].
pub struct Hits(Resuming<Listing>);

impl Hits {
    /// The next hit, or `None` after the last.
    pub async fn next(&mut self) -> Result<Option<Hit>> {
        self.0.next().await
    }

    /// The shards left out so far; empty unless a partial answer was allowed.
    pub fn missing_shards(&self) -> &[u32] {
        &self.0.call.missing_shards
    }
}

/// The lines of [`Collection::grep`].
pub struct Lines(Resuming<Grepping>);

impl Lines {
    /// The next lines of one document, or `None` after the last.
    pub async fn next(&mut self) -> Result<Option<DocumentLines>> {
        self.0.next().await
    }

    /// All that [`next`](Self::next) would give after waiting once. It is empty only at the end.
    pub async fn next_batch(&mut self) -> Result<Vec<DocumentLines>> {
        self.0.fill().await?;
        Ok(std::mem::take(&mut self.0.items).into())
    }

    /// The shards left out so far; empty unless a partial answer was allowed.
    pub fn missing_shards(&self) -> &[u32] {
        &self.0.call.missing_shards
    }

    /// How the grep was answered, once all lines have come. It leaves out the work of servers whose
    /// stream broke.
    pub fn explanation(&self) -> Option<&Explanation> {
        self.0.call.explanation.as_ref()
    }
}

/// The documents of [`Collection::export`].
pub struct Documents(Resuming<Exporting>);

impl Documents {
    /// The next document, or `None` after the last.
    pub async fn next(&mut self) -> Result<Option<Document>> {
        self.0.next().await
    }
}

type Wire<T> = std::result::Result<T, Status>;

/// A streaming call that remembers how far it got.
trait Call {
    type Message;
    type Item;
    async fn open(&mut self, stub: Stub) -> Wire<Streaming<Self::Message>>;
    fn unpack(&mut self, message: Self::Message, items: &mut VecDeque<Self::Item>) -> Wire<()>;
}

struct Resuming<C: Call> {
    endpoints: std::sync::Arc<Endpoints>,
    call: C,
    needed: Needed,
    /// With the index of the endpoint that it comes from.
    stream: Option<(usize, Streaming<C::Message>)>,
    items: VecDeque<C::Item>,
    ended: bool,
}

impl<C: Call> Resuming<C> {
    /// Waits for the first item, so that a wrong call fails here.
    async fn start(collection: &Collection, call: C, needed: Needed) -> Result<Self> {
        let endpoints = collection.client.endpoints.clone();
        let mut this =
            Self { endpoints, call, needed, stream: None, items: VecDeque::new(), ended: false };
        this.fill().await?;
        Ok(this)
    }

    async fn next(&mut self) -> Result<Option<C::Item>> {
        self.fill().await?;
        Ok(self.items.pop_front())
    }

    async fn fill(&mut self) -> Result<()> {
        let mut retries = Retries::default();
        while self.items.is_empty() && !self.ended {
            if let Err((endpoint, status)) = self.receive().await {
                self.stream = None;
                self.endpoints.recover(&mut retries, endpoint, status).await?;
            }
        }
        Ok(())
    }

    async fn receive(&mut self) -> std::result::Result<(), (usize, Status)> {
        let (endpoint, stream) = match &mut self.stream {
            Some(open) => open,
            None => {
                let (endpoint, stub) = self.endpoints.pick(&self.needed);
                let stream = self.call.open(stub).await.map_err(|status| (endpoint, status))?;
                self.stream.insert((endpoint, stream))
            }
        };
        let failed = |status| (*endpoint, status);
        match stream.message().await.map_err(failed)? {
            Some(message) => self.call.unpack(message, &mut self.items).map_err(failed)?,
            None => self.ended = true,
        }
        Ok(())
    }
}

struct Listing {
    request: v1::ListRequest,
    skip: usize,
    missing_shards: Vec<u32>,
}

impl Call for Listing {
    type Message = v1::ListResponse;
    type Item = Hit;

    async fn open(&mut self, mut stub: Stub) -> Wire<Streaming<Self::Message>> {
        Ok(stub.list(self.request.clone()).await?.into_inner())
    }

    fn unpack(&mut self, message: Self::Message, hits: &mut VecDeque<Hit>) -> Wire<()> {
        add_shards(&mut self.missing_shards, message.missing_shards);
        if let Some(last) = message.hits.last() {
            self.request.after = Some(last.clone());
        }
        let skipped = self.skip.min(message.hits.len());
        self.skip -= skipped;
        hits.extend(message.hits.into_iter().skip(skipped).map(Hit::from));
        Ok(())
    }
}

fn add_shards(shards: &mut Vec<u32>, more: Vec<u32>) {
    shards.extend(more);
    shards.sort_unstable();
    shards.dedup();
}

struct Grepping {
    /// Its options are the joiner's.
    request: v1::GrepRequest,
    joiner: LineJoiner,
    missing_shards: Vec<u32>,
    explanation: Option<Explanation>,
}

impl Call for Grepping {
    type Message = v1::GrepResponse;
    type Item = DocumentLines;

    async fn open(&mut self, mut stub: Stub) -> Wire<Streaming<Self::Message>> {
        self.joiner.restart();
        let request =
            v1::GrepRequest { options: Some(self.joiner.options()), ..self.request.clone() };
        Ok(stub.grep(request).await?.into_inner())
    }

    fn unpack(&mut self, message: Self::Message, items: &mut VecDeque<DocumentLines>) -> Wire<()> {
        add_shards(&mut self.missing_shards, message.missing_shards);
        for piece in message.documents {
            items.extend(self.joiner.push(piece)?);
        }
        if let Some(explanation) = message.explanation {
            self.joiner.finish()?;
            self.explanation = Some(explanation.into());
        }
        Ok(())
    }
}

struct Exporting {
    request: v1::ExportRequest,
    joiner: Joiner,
}

impl Call for Exporting {
    type Message = v1::ExportResponse;
    type Item = Document;

    async fn open(&mut self, mut stub: Stub) -> Wire<Streaming<Self::Message>> {
        self.joiner = Joiner::default();
        Ok(stub.export(self.request.clone()).await?.into_inner())
    }

    fn unpack(&mut self, message: Self::Message, documents: &mut VecDeque<Document>) -> Wire<()> {
        for piece in message.documents {
            if let Some(document) = self.joiner.push(piece)? {
                self.request.after_id = Some(document.id.clone());
                documents.push_back(document.map_text(Vec::from));
            }
        }
        Ok(())
    }
}
