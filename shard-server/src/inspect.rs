//! What the newest commit of a shard holds, for `topkd sync`.

use tonic::Status;
use topkd_proto::shard::v1::{InspectRequest, InspectResponse};
use topkd_proto::v1::{self, inspect_response};
use topkd_service::blocking;
use topkd_store::{Digest, DocumentKey, Snapshot};

use crate::host::Host;
use crate::replica::version_of;

impl Host {
    pub(crate) async fn inspect(&self, request: InspectRequest) -> Result<InspectResponse, Status> {
        let permit = self.streams.admit()?;
        let hosted = self.catalog.find(request.collection).await?;
        let replica = hosted.replica(request.shard)?;
        let turn = replica.turn.clone().lock_owned().await;
        replica.check_loaded()?;
        let snapshot = replica.refresh(turn).await?;
        let version = version_of(&snapshot);
        let inspected = blocking(move || {
            let _permit = permit;
            inspect(&snapshot, &request.ids)
        });
        Ok(InspectResponse { inspected: Some(inspected.await?), version })
    }
}

fn inspect(snapshot: &Snapshot, ids: &[String]) -> topkd_store::Result<v1::InspectResponse> {
    let mut response = v1::InspectResponse::default();
    if ids.is_empty() {
        for (key, deleted) in snapshot.liveness().encode() {
            response.segments.push(inspect_response::Segment { key, deleted: deleted.into() });
        }
    }
    for (digest, index) in snapshot.digests(ids)?.into_iter().zip(0..) {
        if let Some(Digest { key: DocumentKey { segment, number }, hash }) = digest {
            response.digests.push(inspect_response::Digest { index, segment, number, hash });
        }
    }
    Ok(response)
}
