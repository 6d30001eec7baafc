//! Calls about whole collections.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use futures::stream::{self, StreamExt, TryStreamExt};
use tokio::time::timeout;
use tonic::{Code, Status};
use topkd_cluster::{Presence, View};
use topkd_model::{Compacted, NamedSettings};
use topkd_proto::invalid;
use topkd_proto::shard::v1::{CompactRequest, RescanRequest, VerifyRequest};
use topkd_proto::v1::*;
use topkd_service::{Context, blocking};

use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::routing::peer::Peer;
use crate::routing::transport::Stub;
use crate::writing::primary::SHARDS_AT_ONCE;
use crate::writing::replicas::Committed;

const PAGE_COLLECTIONS: usize = 1000;
/// A server that does not hear of a drop notices it within a second of its next query.
const RESCAN_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a creation waits for the new shards to be served, so that the first call finds them.
const FIRST_LOAD_TIMEOUT: Duration = Duration::from_secs(5);
/// Verification reads whole shards from the store, so fewer run at once than writes do.
const VERIFICATIONS_AT_ONCE: usize = 8;

impl Coordinator {
    pub async fn create_collection(
        &self,
        request: CreateCollectionRequest,
    ) -> Result<CreateCollectionResponse, Status> {
        let _permit = self.admin_calls.admit()?;
        let CreateCollectionRequest { collection: name, settings, if_missing } = request;
        let settings = NamedSettings::from(settings.unwrap_or_default());
        let settings = settings.resolve(&self.defaults).map_err(invalid)?;
        let answer = |cached: Arc<CachedCollection>, created| {
            Ok(CreateCollectionResponse { collection: Some(cached.describe()), created })
        };
        if if_missing && let Ok(cached) = self.look_up(&name).await {
            return answer(cached, false);
        }
        let root = self.root.clone();
        let owned_name = name.clone();
        let cached = match blocking(move || root.create(&owned_name, &settings)).await {
            Ok(collection) => self.remember(&name, collection),
            Err(status) if status.code() != Code::AlreadyExists => return Err(status),
            Err(_) if if_missing => return answer(self.look_up(&name).await?, false),
            Err(_) => return Err(Status::already_exists(format!("collection {name:?} exists"))),
        };

        self.rescan(&name).await;
        let id = cached.collection.id();
        let settled = |view: &Arc<View>| {
            let served = |shard| view.members.iter().any(|member| member.serves(id, shard));
            !view.current || view.members.is_empty() || (0..cached.shards()).all(served)
        };
        let mut views = self.views.clone();
        _ = timeout(FIRST_LOAD_TIMEOUT, async { views.wait_for(settled).await.is_ok() }).await;
        answer(cached, true)
    }

    pub async fn drop_collection(
        &self,
        request: DropCollectionRequest,
    ) -> Result<DropCollectionResponse, Status> {
        let _permit = self.admin_calls.admit()?;
        let root = self.root.clone();
        let name = request.collection.clone();
        match blocking(move || root.drop_collection(&name)).await {
            Err(status) if status.code() == Code::NotFound => Err(self.forget(&request.collection)),
            Err(status) => Err(status),
            Ok(()) => {
                self.forget(&request.collection);
                self.rescan(&request.collection).await;
                Ok(DropCollectionResponse {})
            }
        }
    }

    /// Tells the members that a name has come or gone. Those that miss it find out by themselves.
    async fn rescan(&self, name: &str) {
        let view = self.views.borrow().clone();
        let members = view.members.iter().zip(self.peers.of(&view));
        let registered = members.filter(|(member, _)| member.presence == Presence::Registered);
        let calls = registered.map(|(_, peer)| async move {
            let request = RescanRequest { collection: name.to_owned() };
            let mut stub = peer.connections.stubs().quick.clone();
            _ = timeout(RESCAN_TIMEOUT, stub.rescan(request)).await;
        });
        join_all(Vec::from_iter(calls)).await;
    }

    pub async fn list_collections(
        &self,
        request: ListCollectionsRequest,
    ) -> Result<ListCollectionsResponse, Status> {
        let _permit = self.admin_calls.admit()?;
        let (page, next_page_token) =
            self.page(&request.page_token, PAGE_COLLECTIONS, |_| 1).await?;
        let collections = page.iter().map(|cached| cached.describe()).collect();
        Ok(ListCollectionsResponse { collections, next_page_token })
    }

    /// The collections after the name `after` until their weights reach `room`, and the `after` of
    /// the next page, if there is one. One that cannot be read is left out, and hides no other.
    pub async fn page(
        &self,
        after: &str,
        room: usize,
        weight: impl Fn(&CachedCollection) -> usize,
    ) -> Result<(Vec<Arc<CachedCollection>>, String), Status> {
        let root = self.root.clone();
        let mut names = blocking(move || root.list()).await?;
        names.retain(|name| name.as_str() > after);
        let look_ups: Vec<_> = names.iter().map(|name| self.look_up(name)).collect();
        let mut found = stream::iter(look_ups).buffered(16);
        let mut page = Vec::new();
        let mut filled = 0;
        while let Some(result) = found.next().await {
            let cached = match result {
                Ok(cached) => cached,
                Err(status) if status.code() == Code::Unavailable => return Err(status),
                Err(status) if status.code() == Code::DataLoss => {
                    tracing::warn!(
                        error = status.message(),
                        "a collection is left out of a listing"
                    );
                    continue;
                }
                // Dropped meanwhile, or of a newer format.
                Err(_) => continue,
            };
            filled += weight(&cached);
            let name = cached.name.clone();
            page.push(cached);
            if filled >= room {
                return Ok((page, name));
            }
        }
        Ok((page, String::new()))
    }

    pub async fn verify_collection(
        &self,
        request: VerifyCollectionRequest,
        context: Context,
    ) -> Result<VerifyCollectionResponse, Status> {
        let _permit = self.admin_calls.admit()?;
        let verified = self.with_collection(&request.collection, |cached| async move {
            let collection = cached.collection.clone();
            let mut sum = blocking(move || collection.verify_shared_files()).await?;
            let call = |mut stub: Stub, shard| {
                let request = VerifyRequest { collection: cached.reference(), shard };
                async move { Ok(stub.verify(context.request(request)).await?.into_inner()) }
            };
            for (.., response) in self.on_every_shard(&cached, VERIFICATIONS_AT_ONCE, call).await? {
                sum += response.verified.unwrap_or_default().into();
            }
            Ok(sum.into())
        });
        verified.await
    }

    pub async fn compact_collection(
        &self,
        request: CompactCollectionRequest,
        context: Context,
    ) -> Result<CompactCollectionResponse, Status> {
        let _permit = self.admin_calls.admit()?;
        let compacted = self.with_collection(&request.collection, |cached| async move {
            let call = |mut stub: Stub, shard| {
                let request = CompactRequest { collection: cached.reference(), shard };
                async move { Ok(stub.compact(context.request(request)).await?.into_inner()) }
            };
            let mut sum = Compacted::default();
            let mut commits = Vec::new();
            for (shard, by, response) in self.on_every_shard(&cached, SHARDS_AT_ONCE, call).await? {
                sum += response.compacted.unwrap_or_default().into();
                commits.push(Committed { shard, version: response.version, by });
            }
            self.tell_replicas(&cached, &commits, context).await;
            Ok(sum.into())
        });
        compacted.await
    }

    async fn on_every_shard<T, F>(
        &self,
        cached: &CachedCollection,
        at_once: usize,
        call: impl Fn(Stub, u32) -> F,
    ) -> Result<Vec<(u32, Arc<Peer>, T)>, Status>
    where
        F: Future<Output = Result<T, Status>>,
    {
        let call = &call;
        let on_shard = |shard| async move {
            let (peer, answer) = self.on_primary(cached, shard, |stub| call(stub, shard)).await?;
            Ok((shard, peer, answer))
        };
        let calls: Vec<_> = (0..cached.shards()).map(on_shard).collect();
        stream::iter(calls).buffer_unordered(at_once).try_collect().await
    }
}
