//! Answers of any length, which go on where they were if a connection breaks.

use std::collections::VecDeque;

use tonic::{Status, Streaming};
use topkd_proto::features::Needed;
use topkd_proto::pieces::Joiner;
use topkd_proto::v1;

use crate::endpoints::{Endpoints, Retries, Stub};
use crate::queries::checked;
use crate::{Collection, Document, Hit, QueryOptions, Result};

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
        self.missing_shards.extend(message.missing_shards);
        self.missing_shards.sort_unstable();
        self.missing_shards.dedup();
        if let Some(last) = message.hits.last() {
            self.request.after = Some(last.clone());
        }
        let skipped = self.skip.min(message.hits.len());
        self.skip -= skipped;
        hits.extend(message.hits.into_iter().skip(skipped).map(Hit::from));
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
