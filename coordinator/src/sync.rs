//! The calls of `topkd sync`. Its record is read and written in the store; what the shards hold is
//! asked of their primaries.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::stream::{self, Stream, StreamExt, TryStreamExt};
use tonic::Status;
use topkd_model::limits::check_id;
use topkd_proto::limits::{self, MAX_SYNC_RECORD_BYTES};
use topkd_proto::shard::v1 as shard;
use topkd_proto::v1::*;
use topkd_proto::{invalid, malformed};
use topkd_service::{Context, blocking};
use topkd_store::{SyncRecord, shard_of};

use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::reading::streamed::{Streamed, holding};
use crate::routing::transport::Stub;
use crate::write_buffer::Reservation;
use crate::writing::calls::receive;
use crate::writing::primary::SHARDS_AT_ONCE;
use crate::writing::replicas::Committed;

/// Keeps the digests of one call within one message.
const MAX_INSPECTED_IDS: usize = 1 << 16;

impl Coordinator {
    pub async fn get_sync_record(
        &self,
        request: GetSyncRecordRequest,
    ) -> Result<Streamed<GetSyncRecordResponse>, Status> {
        let permit = self.streams.admit()?;
        let collection = self.look_up(&request.collection).await?.collection.clone();
        let record = blocking(move || collection.sync_record(request.version)).await?;
        let pieces =
            record.into_iter().flat_map(|it| SyncRecordPiece::cut(it.version, it.base, it.body));
        let responses = pieces.map(|piece| Ok(GetSyncRecordResponse { piece: Some(piece) }));
        Ok(holding(permit, stream::iter(responses)))
    }

    pub async fn put_sync_record(
        &self,
        mut messages: impl Stream<Item = Result<PutSyncRecordRequest, Status>> + Unpin,
    ) -> Result<PutSyncRecordResponse, Status> {
        let _permit = self.writes.admit()?;
        let first = receive(&mut messages).await?.unwrap_or_default();
        let collection = self.look_up(&first.collection).await?.collection.clone();
        let mut piece = first.piece.unwrap_or_default();
        let SyncRecordPiece { version, base, .. } = piece;

        let mut body = Vec::new();
        let mut reservation = Reservation::default();
        loop {
            if body.len() + piece.body.len() > MAX_SYNC_RECORD_BYTES {
                let limit = MAX_SYNC_RECORD_BYTES >> 20;
                let message = format!("the sync record is over the limit of {limit} MiB");
                return Err(Status::invalid_argument(message));
            }
            self.write_buffer.grow(&mut reservation, piece.body.len()).await;
            body.extend_from_slice(&piece.body);
            if !piece.more {
                break;
            }
            let next = receive(&mut messages).await?.and_then(|message| message.piece);
            piece = next.ok_or_else(|| Status::invalid_argument("the sync record is cut short"))?;
        }
        let record = SyncRecord { version, base, body: body.into() };
        let stored = blocking(move || collection.put_sync_record(&record)).await?;
        Ok(PutSyncRecordResponse { stored })
    }

    pub async fn inspect(
        &self,
        request: InspectRequest,
        context: Context,
    ) -> Result<Streamed<InspectResponse>, Status> {
        let permit = self.streams.admit()?;
        let ids = &request.ids;
        ids.iter().try_for_each(|id| check_id(id)).map_err(invalid)?;
        if ids.len() > MAX_INSPECTED_IDS {
            let message = format!("one call inspects at most {MAX_INSPECTED_IDS} ids");
            return Err(Status::invalid_argument(message));
        }
        let inspect = |cached: Arc<CachedCollection>| async move {
            let calls = indexes_by_shard(ids, cached.shards())
                .into_iter()
                .map(|(shard, indexes)| self.inspect_shard(&cached, shard, ids, indexes, context));
            let answers = stream::iter(Vec::from_iter(calls)).buffer_unordered(SHARDS_AT_ONCE);
            answers.try_collect::<Vec<_>>().await
        };

        let mut segments = Vec::new();
        let mut digests = Vec::new();
        for answer in self.with_collection(&request.collection, inspect).await? {
            segments.extend(answer.segments);
            digests.extend(answer.digests);
        }
        let mut responses = vec![InspectResponse { segments: Vec::new(), digests }];
        while !segments.is_empty() {
            let count = limits::fitting(segments.iter().map(|segment| segment.deleted.len()));
            let segments = segments.drain(..count).collect();
            responses.push(InspectResponse { segments, digests: Vec::new() });
        }
        Ok(holding(permit, stream::iter(responses).map(Ok)))
    }

    /// Asks a shard about those of `ids` that are at `indexes`.
    async fn inspect_shard(
        &self,
        cached: &CachedCollection,
        shard: u32,
        ids: &[String],
        indexes: Vec<u32>,
        context: Context,
    ) -> Result<InspectResponse, Status> {
        let ids = indexes.iter().map(|&index| ids[index as usize].clone()).collect();
        let request = shard::InspectRequest { collection: cached.reference(), shard, ids };
        let call = |mut stub: Stub| {
            let request = context.request(request.clone());
            async move { Ok(stub.inspect(request).await?.into_inner()) }
        };
        let (by, response) = self.on_primary(cached, shard, call).await?;
        if !indexes.is_empty() {
            // A sync will not write again what it finds here. If that came from a call that was
            // cut off, the other replicas have not been told of it.
            let seen = Committed { shard, version: response.version, by };
            self.tell_replicas(cached, &[seen], context).await;
        }
        let mut answer = response.inspected.ok_or_else(malformed)?;
        for digest in &mut answer.digests {
            digest.index = *indexes.get(digest.index as usize).ok_or_else(malformed)?;
        }
        Ok(answer)
    }
}

/// The shards to ask, each with the indexes of its `ids`. With no ids, that is every shard.
fn indexes_by_shard(ids: &[String], shards: u32) -> BTreeMap<u32, Vec<u32>> {
    if ids.is_empty() {
        return (0..shards).map(|shard| (shard, Vec::new())).collect();
    }
    let mut by_shard = BTreeMap::<u32, Vec<u32>>::new();
    for (id, index) in ids.iter().zip(0..) {
        by_shard.entry(shard_of(id, shards)).or_default().push(index);
    }
    by_shard
}
