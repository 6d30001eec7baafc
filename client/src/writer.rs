//! Upserts of any size, in batches.

use bytes::Bytes;
use tokio::task::JoinSet;
use topkd_model::limits::{MAX_COMMIT_BYTES, check_id, check_text_len};
use topkd_proto::limits::Cost;
use topkd_proto::pieces::{self, Document};
use topkd_proto::v1;

use crate::{Collection, Error, ErrorKind, Result, Upserted};

/// Adds or replaces any number of documents, from [`Collection::writer`].
///
/// It gathers documents into batches, and sends one while it gathers the next. Each batch is
/// atomic in each shard, and is kept until it is durable, so that it can be sent again. Batches
/// commit in order: of two documents with one id, the later wins.
///
/// Dropping the writer abandons the documents that are not yet durable.
#[derive(Debug)]
pub struct Writer {
    collection: Collection,
    batch_bytes: usize,
    batch: Vec<Document>,
    filled: usize,
    /// At most one batch; a set because that cancels it when dropped.
    in_flight: JoinSet<Result<v1::UpsertResponse>>,
    committed: Upserted,
    /// A batch was lost, so later ones must not commit.
    failure: Option<Error>,
}

impl Writer {
    pub(crate) fn new(collection: Collection) -> Self {
        Self {
            collection,
            batch_bytes: MAX_COMMIT_BYTES / 2,
            batch: Vec::new(),
            filled: 0,
            in_flight: JoinSet::new(),
            committed: Upserted::default(),
            failure: None,
        }
    }

    /// The size of a batch: 128 MiB by default, and at most 256 MiB. The writer holds up to two.
    /// Larger batches make larger segments, which leave less to merge.
    pub fn batch_bytes(mut self, bytes: usize) -> Self {
        self.batch_bytes = bytes.min(MAX_COMMIT_BYTES);
        self
    }

    /// Takes a document, waiting if both batches are full. If the document's id or text is too
    /// long, that is an error but the writer is still good.
    pub async fn upsert(&mut self, id: impl Into<String>, text: impl Into<Vec<u8>>) -> Result<()> {
        self.upsert_document(crate::Document::new(id.into(), text.into())).await
    }

    /// Like `upsert`, with a weight from 0 to 1e100 for a collection that ranks by weight.
    pub async fn upsert_weighted(
        &mut self,
        id: impl Into<String>,
        text: impl Into<Vec<u8>>,
        weight: f64,
    ) -> Result<()> {
        self.upsert_document(crate::Document::new(id.into(), text.into()).with_weight(weight)).await
    }

    /// Like `upsert`, for a whole document, such as one from [`Collection::export`].
    pub async fn upsert_document(&mut self, document: crate::Document) -> Result<()> {
        check_id(&document.id).map_err(Error::invalid)?;
        check_text_len(&document.id, document.text.len()).map_err(Error::invalid)?;
        let document = document.map_text(Bytes::from);
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        if self.filled + document.cost() > self.batch_bytes && !self.batch.is_empty() {
            self.send().await?;
        }
        self.filled += document.cost();
        self.batch.push(document);
        Ok(())
    }

    /// What is known to be durable so far.
    pub fn committed(&self) -> &Upserted {
        &self.committed
    }

    /// Sends the rest, and waits until every document is durable.
    pub async fn finish(mut self) -> Result<Upserted> {
        self.send().await?;
        self.wait().await?;
        Ok(self.committed)
    }

    async fn send(&mut self) -> Result<()> {
        self.wait().await?;
        self.filled = 0;
        self.in_flight.spawn(commit(self.collection.clone(), std::mem::take(&mut self.batch)));
        Ok(())
    }

    async fn wait(&mut self) -> Result<()> {
        match self.in_flight.join_next().await {
            None => {}
            Some(Ok(Ok(response))) => self.committed += Upserted::from(&response),
            Some(Ok(Err(error))) => self.failure = Some(error),
            Some(Err(stop)) => self.failure = Some(Error::new(ErrorKind::Other, stop.to_string())),
        }
        self.failure.clone().map_or(Ok(()), Err)
    }
}

async fn commit(collection: Collection, batch: Vec<Document>) -> Result<v1::UpsertResponse> {
    let response = collection.client.endpoints.call(|mut stub| {
        let mut messages: Vec<_> = pieces::messages(batch.iter().cloned())
            .map(|documents| v1::UpsertRequest { collection: String::new(), documents })
            .collect();
        if messages.is_empty() {
            messages.push(v1::UpsertRequest::default());
        }
        messages[0].collection.clone_from(&collection.name);
        let request = collection.client.endpoints.write(futures::stream::iter(messages));
        async move { Ok(stub.upsert(request).await?.into_inner()) }
    });
    let mut response: v1::UpsertResponse = response.await?;
    collection.remember(response.checkpoint.take());
    Ok(response)
}
