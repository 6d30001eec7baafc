use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use topkd_proto::v1;

use crate::endpoints::{Authorization, Endpoints};
use crate::{ClusterStatus, Collection, CollectionInfo, Error, Result, Settings};

/// The header that carries a timeout has eight digits, and tonic panics on more.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(99_999_999);

/// A connection to the coordinators of one cluster. Clones share it, and see each other's writes.
#[derive(Clone, Debug)]
pub struct Client {
    pub(crate) endpoints: Arc<Endpoints>,
    /// By collection: the commits that hold this client's writes.
    checkpoints: Arc<Mutex<HashMap<String, v1::Checkpoint>>>,
}

/// Makes a [`Client`] with other than the default settings.
#[derive(Clone, Debug)]
pub struct ClientBuilder {
    pub(crate) urls: Vec<String>,
    pub(crate) timeout: Duration,
    pub(crate) write_timeout: Option<Duration>,
    pub(crate) retry_for: Duration,
    pub(crate) authorization: Result<Authorization>,
    pub(crate) authorities: Vec<Vec<u8>>,
}

impl ClientBuilder {
    /// How long one endpoint may take over a search, count, description or status; 60 s by default.
    /// Streams, compaction and verification take as long as they need.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout.min(LONGEST_TIMEOUT);
        self
    }

    /// How long one endpoint may work on a delete, or on a batch of an upsert. By default there is
    /// no limit.
    pub fn write_timeout(mut self, timeout: Duration) -> Self {
        self.write_timeout = Some(timeout.min(LONGEST_TIMEOUT));
        self
    }

    /// How long after its first failure a call is still tried again; 3 s by default. Every endpoint
    /// is tried once in any case.
    pub fn retry_for(mut self, time: Duration) -> Self {
        self.retry_for = time;
        self
    }

    /// Sends this bearer token with every call. Space around it, as from a file, is left out.
    pub fn token(mut self, token: impl AsRef<str>) -> Self {
        self.authorization = Authorization::bearer(token.as_ref().trim());
        self
    }

    /// For `https://` endpoints, trusts these certificates, in PEM, in place of the system's.
    pub fn certificate_authority(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.authorities.push(pem.into());
        self
    }

    /// Checks the settings. The first call connects.
    pub fn build(self) -> Result<Client> {
        let endpoints = Endpoints::new(self)?;
        Ok(Client { endpoints: Arc::new(endpoints), checkpoints: Arc::default() })
    }
}

impl Client {
    /// A client of the coordinators at these URLs, each `http://HOST:PORT` or `https://HOST:PORT`.
    /// The first call connects.
    pub fn new(endpoints: impl IntoIterator<Item = impl Into<String>>) -> Result<Self> {
        Self::builder(endpoints).build()
    }

    /// Like [`Client::new`], with settings.
    pub fn builder(endpoints: impl IntoIterator<Item = impl Into<String>>) -> ClientBuilder {
        ClientBuilder {
            urls: endpoints.into_iter().map(Into::into).collect(),
            timeout: Duration::from_secs(60),
            write_timeout: None,
            retry_for: Duration::from_secs(3),
            authorization: Ok(Authorization::default()),
            authorities: Vec::new(),
        }
    }

    /// The collection of this name. Whether it exists shows when it is used.
    pub fn collection(&self, name: impl Into<String>) -> Collection {
        Collection { client: self.clone(), name: name.into() }
    }

    /// Creates a collection; an error if the name is taken.
    pub async fn create_collection(
        &self,
        name: &str,
        settings: &Settings,
    ) -> Result<CollectionInfo> {
        self.create(name, settings, false).await
    }

    /// Creates a collection unless it exists. One that exists keeps its own settings.
    pub async fn ensure_collection(
        &self,
        name: &str,
        settings: &Settings,
    ) -> Result<CollectionInfo> {
        self.create(name, settings, true).await
    }

    async fn create(
        &self,
        name: &str,
        settings: &Settings,
        if_missing: bool,
    ) -> Result<CollectionInfo> {
        let settings = Some(settings.0.clone().into());
        let request = v1::CreateCollectionRequest { collection: name.into(), settings, if_missing };
        let created = self.endpoints.query(&request, |mut stub, request| async move {
            let response = stub.create_collection(request).await?.into_inner();
            v1::Collection::info(response.collection)
        });
        created.await
    }

    /// Removes a collection and all its documents.
    pub async fn drop_collection(&self, name: &str) -> Result<()> {
        let dropped = self.endpoints.call(|mut stub| async move {
            stub.drop_collection(v1::DropCollectionRequest { collection: name.into() }).await
        });
        dropped.await?;
        self.checkpoints().remove(name);
        Ok(())
    }

    /// All collections, by name.
    pub async fn collections(&self) -> Result<Vec<CollectionInfo>> {
        let mut request = v1::ListCollectionsRequest::default();
        let mut collections = Vec::new();
        loop {
            let page = self.endpoints.query(&request, |mut stub, request| async move {
                Ok(stub.list_collections(request).await?.into_inner())
            });
            let page = page.await?;
            for collection in page.collections {
                let info = v1::Collection::info(Some(collection));
                collections.push(info.map_err(Error::from_status)?);
            }
            if page.next_page_token.is_empty() {
                return Ok(collections);
            }
            request.page_token = page.next_page_token;
        }
    }

    /// The members of the cluster, and which of them serve each shard.
    pub async fn status(&self) -> Result<ClusterStatus> {
        let mut request = v1::GetClusterStatusRequest::default();
        let mut status = ClusterStatus::default();
        loop {
            let page = self.endpoints.query(&request, |mut stub, request| async move {
                Ok(stub.get_cluster_status(request).await?.into_inner())
            });
            let page = page.await?;
            request.page_token = page.next_page_token.clone();
            let page = ClusterStatus::try_from(page).map_err(Error::from_status)?;
            status.collections.extend(page.collections);
            status.members = page.members;
            status.current = page.current;
            if request.page_token.is_empty() {
                return Ok(status);
            }
        }
    }

    pub(crate) fn checkpoints(&self) -> MutexGuard<'_, HashMap<String, v1::Checkpoint>> {
        self.checkpoints.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
