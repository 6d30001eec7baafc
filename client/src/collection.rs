//! Writes, and calls about one whole collection.

use topkd_model::limits::check_id;
use topkd_proto::{NO_SUCH_DOCUMENT, REASON, limits, v1};

use crate::{Client, Compacted, Description, Error, Result, Upserted, Verified, Writer};

/// One collection of a cluster, from [`Client::collection`].
#[derive(Clone, Debug)]
pub struct Collection {
    pub(crate) client: Client,
    pub(crate) name: String,
}

impl Collection {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Adds or replaces documents, given as (id, text). They are durable when this returns.
    pub async fn upsert(
        &self,
        documents: impl IntoIterator<Item = (impl Into<String>, impl Into<Vec<u8>>)>,
    ) -> Result<Upserted> {
        let mut writer = self.writer();
        for (id, text) in documents {
            writer.upsert(id, text).await?;
        }
        writer.finish().await
    }

    /// Adds or replaces documents as they come, any number of them.
    pub fn writer(&self) -> Writer {
        Writer::new(self.clone())
    }

    /// Removes documents, and tells how many of them there were.
    pub async fn delete(&self, ids: impl IntoIterator<Item = impl Into<String>>) -> Result<u64> {
        let ids: Vec<String> = ids.into_iter().map(Into::into).collect();
        for id in &ids {
            check_id(id).map_err(Error::invalid)?;
        }
        let mut rest = &ids[..];
        let mut deleted = 0;
        loop {
            let part;
            (part, rest) = rest.split_at(limits::fitting(rest.iter().map(String::len)));
            let response = self.client.endpoints.call(|mut stub| async move {
                let request = v1::DeleteRequest { collection: self.name.clone(), ids: part.into() };
                Ok(stub.delete(self.client.endpoints.write(request)).await?.into_inner())
            });
            let response = response.await?;
            self.remember(response.checkpoint);
            deleted += response.deleted;
            if rest.is_empty() {
                return Ok(deleted);
            }
        }
    }

    /// A document's bytes, if there is one with this id.
    pub async fn get(&self, id: &str) -> Result<Option<Vec<u8>>> {
        let fetch = self.client.endpoints.call(|mut stub| async move {
            let request = v1::GetRequest {
                collection: self.name.clone(),
                id: id.into(),
                checkpoint: self.checkpoint(),
                offset: 0,
                length: None,
            };
            let mut stream = match stub.get(request).await {
                Ok(response) => response.into_inner(),
                Err(status)
                    if status.metadata().get(REASON).is_some_and(|r| r == NO_SUCH_DOCUMENT) =>
                {
                    return Ok(None);
                }
                Err(status) => return Err(status),
            };
            let mut text = Vec::new();
            while let Some(message) = stream.message().await? {
                text.extend_from_slice(&message.text);
            }
            Ok(Some(text))
        });
        fetch.await
    }

    /// Its settings and sizes.
    pub async fn describe(&self) -> Result<Description> {
        let request = v1::DescribeCollectionRequest {
            collection: self.name.clone(),
            checkpoint: self.checkpoint(),
        };
        let description = self.client.endpoints.query(&request, |mut stub, request| async move {
            stub.describe_collection(request).await?.into_inner().try_into()
        });
        description.await
    }

    /// Checks every stored byte. An error of the kind `Damage` names the first damaged file.
    pub async fn verify(&self) -> Result<Verified> {
        let verified = self.client.endpoints.call(|mut stub| async move {
            let request = v1::VerifyCollectionRequest { collection: self.name.clone() };
            Ok(stub.verify_collection(request).await?.into_inner().into())
        });
        verified.await
    }

    /// Merges each shard's segments now, and drops the text of deleted documents.
    pub async fn compact(&self) -> Result<Compacted> {
        let compacted = self.client.endpoints.call(|mut stub| async move {
            let request = v1::CompactCollectionRequest { collection: self.name.clone() };
            Ok(stub.compact_collection(request).await?.into_inner().into())
        });
        compacted.await
    }

    pub(crate) fn checkpoint(&self) -> Option<v1::Checkpoint> {
        self.client.checkpoints().get(&self.name).cloned()
    }

    pub(crate) fn remember(&self, written: Option<v1::Checkpoint>) {
        if let Some(written) = written {
            self.client.checkpoints().entry(self.name.clone()).or_default().advance(written);
        }
    }
}
