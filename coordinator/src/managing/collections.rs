//! Calls about whole collections.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use futures::stream::{self, StreamExt, TryStreamExt};
use tokio::time::timeout;
use tonic::{Code, Status};
use topkd_cluster::{Presence, View};
use topkd_proto::pieces::quoted;
use topkd_proto::shard::v1::{CompactRequest, RescanRequest, VerifyRequest};
use topkd_proto::v1::*;
use topkd_service::{Context, blocking, store_status};
use topkd_store::{Layout, Ranking};

use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::routing::peer::Peer;
use crate::routing::transport::Stub;
use crate::writing::primary::SHARDS_AT_ONCE;
use crate::writing::replicas::Committed;

/// For BM25, where the creator does not say: about a page of text.
const DEFAULT_AVERAGE_LENGTH: f64 = 2048.0;
const PAGE_COLLECTIONS: usize = 1000;
/// A server that does not hear of a drop notices it within a second of its next query.
const RESCAN_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a creation waits for the new shards to be served, so that the first call finds them.
const FIRST_LOAD: Duration = Duration::from_secs(5);
/// Verification reads whole shards from the store, so fewer run at once than writes do.
const VERIFICATIONS_AT_ONCE: usize = 8;

impl Coordinator {
    pub async fn create_collection(
        &self,
        request: CreateCollectionRequest,
    ) -> Result<CreateCollectionResponse, Status> {
        let _permit = self.admin_calls.admit()?;
        let CreateCollectionRequest { collection: name, settings, if_missing } = request;
        let settings = self.settings(settings.unwrap_or_default())?;
        let answer = |cached: Arc<CachedCollection>, created| {
            Ok(CreateCollectionResponse { collection: Some(cached.describe()), created })
        };
        if if_missing && let Ok(cached) = self.look_up(&name).await {
            return answer(cached, false);
        }
        let (root, owned_name) = (self.root.clone(), name.clone());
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
        _ = timeout(FIRST_LOAD, async { views.wait_for(settled).await.is_ok() }).await;
        answer(cached, true)
    }

    fn settings(&self, asked: Settings) -> Result<topkd_store::Settings, Status> {
        let mut settings = self.defaults.clone();
        if !asked.layout.is_empty() {
            settings.layout = asked.layout.parse().map_err(|_| {
                let layouts = Layout::ALL.map(|layout| layout.to_string()).join(", ");
                let layout = quoted(&asked.layout);
                Status::invalid_argument(format!("{layout} is not a layout: use one of {layouts}"))
            })?;
        }
        if !asked.ranking.is_empty() {
            let length = Some(asked.average_length).filter(|&length| length != 0.0);
            let ranking = Ranking::named(&asked.ranking, length.unwrap_or(DEFAULT_AVERAGE_LENGTH));
            settings.ranking = ranking.ok_or_else(|| {
                let (ranking, rankings) = (quoted(&asked.ranking), Ranking::NAMES.join(", "));
                Status::invalid_argument(format!(
                    "{ranking} is not a ranking: use one of {rankings}"
                ))
            })?;
        }
        if asked.shards != 0 {
            settings.shards = asked.shards;
        }
        if asked.replicas != 0 {
            settings.replicas = asked.replicas;
        }
        settings.check().map_err(store_status)?;
        Ok(settings)
    }

    pub async fn drop_collection(
        &self,
        request: DropCollectionRequest,
    ) -> Result<DropCollectionResponse, Status> {
        let _permit = self.admin_calls.admit()?;
        let (root, name) = (self.root.clone(), request.collection.clone());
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
            _ = timeout(RESCAN_TIMEOUT, peer.quick.clone().rescan(request)).await;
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
    /// the next page, if there is one.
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
        let (mut page, mut filled) = (Vec::new(), 0);
        while let Some(result) = found.next().await {
            let cached = match result {
                Ok(cached) => cached,
                Err(status) if status.code() == Code::Unavailable => return Err(status),
                // Dropped meanwhile, or damaged; neither should hide the others.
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
            let own = blocking(move || collection.verify_settings()).await?;
            let mut sum = VerifyCollectionResponse { files: own.files, bytes: own.bytes };
            let call = |mut stub: Stub, shard| {
                let request = VerifyRequest { collection: cached.reference(), shard };
                async move { Ok(stub.verify(context.request(request)).await?.into_inner()) }
            };
            for (.., response) in self.on_every_shard(&cached, VERIFICATIONS_AT_ONCE, call).await? {
                let verified = response.verified.unwrap_or_default();
                sum.files += verified.files;
                sum.bytes += verified.bytes;
            }
            Ok(sum)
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
            let (mut sum, mut advanced) = (CompactCollectionResponse::default(), Vec::new());
            for (shard, by, response) in self.on_every_shard(&cached, SHARDS_AT_ONCE, call).await? {
                let compacted = response.compacted.unwrap_or_default();
                sum.merges += compacted.merges;
                sum.merged_segments += compacted.merged_segments;
                sum.removed_files += compacted.removed_files;
                advanced.push(Committed { shard, version: response.version, by });
            }
            self.tell_replicas(&cached, &advanced, context).await;
            Ok(sum)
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
