//! The calls that `topkd sync` makes. They are not part of this crate's stable API.

use bytes::Bytes;
use tonic::{Code, Status};
use topkd_proto::v1::{self, SyncRecordPiece};
use topkd_proto::{limits, malformed};

use crate::{Collection, Result};

#[doc(hidden)]
impl Collection {
    /// A version of the sync record, by default the newest, as one piece. A server that is too old
    /// to sync has none.
    pub async fn sync_record(&self, version: Option<u64>) -> Result<Option<SyncRecordPiece>> {
        let fetch = self.client.endpoints.call(|mut stub| async move {
            let request = v1::GetSyncRecordRequest { collection: self.name.clone(), version };
            let mut stream = match stub.get_sync_record(request).await {
                Err(status) if status.code() == Code::Unimplemented => return Ok(None),
                response => response?.into_inner(),
            };
            let mut body = Vec::new();
            while let Some(message) = stream.message().await? {
                let piece = message.piece.ok_or_else(malformed)?;
                body.extend_from_slice(&piece.body);
                if !piece.more {
                    return Ok(Some(SyncRecordPiece { body: body.into(), ..piece }));
                }
            }
            if body.is_empty() { Ok(None) } else { Err(malformed()) }
        });
        fetch.await
    }

    /// Stores the next version of the sync record, unless another caller was faster.
    pub async fn put_sync_record(&self, version: u64, base: u64, body: Bytes) -> Result<bool> {
        let put = self.client.endpoints.call(|mut stub| {
            let message = |piece| v1::PutSyncRecordRequest {
                collection: self.name.clone(),
                piece: Some(piece),
            };
            let messages =
                Vec::from_iter(SyncRecordPiece::cut(version, base, body.clone()).map(message));
            let request = self.client.endpoints.write(futures::stream::iter(messages));
            async move { Ok(stub.put_sync_record(request).await.map_err(explain)?.into_inner()) }
        });
        Ok(put.await?.stored)
    }

    /// The digests of those of `ids` that are there or, with no ids, the segments.
    pub async fn inspect(&self, ids: &[String]) -> Result<v1::InspectResponse> {
        let mut all = v1::InspectResponse::default();
        let mut start = 0;
        loop {
            let end = start + limits::fitting(ids[start..].iter().map(String::len));
            let inspect = self.client.endpoints.call(|mut stub| async move {
                let ids = ids[start..end].to_vec();
                let request = v1::InspectRequest { collection: self.name.clone(), ids };
                let mut stream = stub.inspect(request).await.map_err(explain)?.into_inner();
                let mut messages = Vec::new();
                while let Some(message) = stream.message().await? {
                    messages.push(message);
                }
                Ok(messages)
            });
            for message in inspect.await? {
                all.segments.extend(message.segments);
                for mut digest in message.digests {
                    digest.index = digest.index.saturating_add(start as u32);
                    all.digests.push(digest);
                }
            }
            start = end;
            if start == ids.len() {
                return Ok(all);
            }
        }
    }
}

fn explain(status: Status) -> Status {
    if status.code() != Code::Unimplemented {
        return status;
    }
    Status::failed_precondition(
        "the server, or a shard server behind it, is too old to sync a folder; upgrade it",
    )
}
