//! A collection's sizes: the sum of every server's.

use std::sync::Arc;

use tonic::Status;
use topkd_model::Stats;
use topkd_proto::malformed;
use topkd_proto::shard::v1::StatsRequest;
use topkd_proto::v1::{DescribeCollectionRequest, DescribeCollectionResponse};
use topkd_service::Context;
use topkd_store::Format;

use super::scatter::ReadOptions;
use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::routing::latencies::ReadKind;
use crate::routing::stubs::Stubs;

impl Coordinator {
    pub async fn describe_collection(
        &self,
        request: DescribeCollectionRequest,
        context: Context,
    ) -> Result<DescribeCollectionResponse, Status> {
        let _permit = self.queries.admit()?;
        let options = &ReadOptions::complete(request.checkpoint, context);
        let ask = |stubs: &Stubs, scope| {
            let request = context.request(StatsRequest { scope: Some(scope) });
            let mut stub = stubs.quick.clone();
            async move {
                let response = stub.stats(request).await?.into_inner();
                Ok((response.stats.ok_or_else(malformed)?, response.refusals))
            }
        };
        let describe = |cached: Arc<CachedCollection>| async move {
            let gathered =
                self.scatter(&cached, 0..cached.shards(), options, ReadKind::Other, ask).await?;
            let mut sum = Stats::default();
            for part in gathered.answers {
                let mut stats = Stats::from(part.answer);
                // A shard server of the first release names no formats, and reads only one.
                if stats.segment_formats.is_empty() && stats.segments > 0 {
                    stats.segment_formats.insert(Format::V1.version(), stats.segments);
                }
                sum += stats;
            }
            let collection = Some(cached.describe());
            Ok(DescribeCollectionResponse { collection, stats: Some(sum.into()) })
        };
        self.with_collection(&request.collection, describe).await
    }
}
