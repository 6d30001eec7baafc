//! A collection, in a directory or on a server. The commands see no difference.

mod address;
mod credentials;
mod local;
mod remote;

use std::sync::LazyLock;

use anyhow::Result;
use topkd_store::{Conditions, Count, Hit, Maintenance, Stats, Verified};

pub use address::Address;
pub use credentials::use_credentials;
pub use local::is_collection;
pub use remote::Server;

use crate::args::{Creation, Resources};

/// What a query asks for, beyond its pattern.
#[derive(Clone, Copy)]
pub struct Request<'c> {
    pub k: usize,
    pub offset: usize,
    pub min_count: u64,
    pub allow_partial: bool,
    pub snippets: usize,
    pub conditions: &'c Conditions,
}

impl Request<'_> {
    pub fn top(k: usize) -> Self {
        static NONE: LazyLock<Conditions> = LazyLock::new(Conditions::default);
        Self { k, offset: 0, min_count: 1, allow_partial: false, snippets: 0, conditions: &NONE }
    }
}

pub struct Answer<T> {
    pub value: T,
    /// Empty unless the request allowed a partial answer.
    pub missing_shards: Vec<u32>,
}

/// What is fixed when a collection is created.
#[derive(serde::Serialize)]
pub struct Settings {
    pub layout: String,
    pub ranking: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub average_length: Option<f64>,
    pub shards: u32,
    pub replicas: u32,
}

/// What a write came to.
#[derive(Default)]
pub struct Written {
    /// Ids that the collection did not have.
    pub new: u64,
    /// Records whose id came earlier in the same write.
    pub repeated: u64,
    pub warnings: Vec<String>,
}

/// Queries. Locally they all see one snapshot.
pub trait Searcher {
    fn search(&self, patterns: &[Vec<u8>], request: Request) -> Result<Vec<Answer<Vec<Hit>>>>;
    fn count(&self, patterns: &[Vec<u8>], request: Request) -> Result<Vec<Answer<Count>>>;
    /// Ignores `k`.
    fn list(
        &self,
        pattern: &[u8],
        request: Request,
        each: &mut dyn FnMut(Hit) -> Result<()>,
    ) -> Result<Answer<()>>;
    /// Does beforehand what would slow the first queries.
    fn warm(&self) -> Result<()>;
}

/// Takes an id, a text, and a weight if there is one.
pub type EachDocument<'a> = dyn FnMut(&str, &[u8], Option<f64>) -> Result<()> + 'a;

pub trait Target {
    fn searcher(&self) -> Result<Box<dyn Searcher>>;
    fn get(&self, id: &str) -> Result<Option<Vec<u8>>>;
    fn export(&self, each: &mut EachDocument<'_>) -> Result<()>;
    fn settings(&self) -> Result<Settings>;
    fn stats(&self) -> Result<Stats>;
    fn verify(&self) -> Result<Verified>;
    fn writer(&self, resources: &Resources) -> Result<Box<dyn Writer>>;
    /// Returns how many of the documents were there.
    fn delete(&self, ids: &[String], resources: &Resources) -> Result<u64>;
    /// Runs the merges that writes have made due, unless a server does that.
    fn maintain(&self, resources: &Resources) -> Result<()>;
    fn compact(&self, resources: &Resources) -> Result<Maintenance>;
    fn destroy(&self) -> Result<()>;
}

pub trait Writer {
    fn upsert(&mut self, id: &str, text: &[u8], weight: Option<f64>) -> Result<()>;
    /// Documents that stay even if the writer is dropped now.
    fn committed(&self) -> u64;
    fn commit(self: Box<Self>) -> Result<Written>;
}

impl Address {
    pub fn open(&self) -> Result<Box<dyn Target>> {
        Ok(match self {
            Self::Local(path) => Box::new(local::open(path)?),
            Self::Remote { server, .. } => Box::new(Server::new(server)?.open(self.name()?)),
        })
    }

    /// A collection that exists keeps its own settings.
    pub fn open_or_create(&self, creation: &Creation) -> Result<Box<dyn Target>> {
        Ok(match self {
            Self::Local(path) => Box::new(local::open_or_create(path, creation)?),
            Self::Remote { server, .. } => {
                Box::new(Server::new(server)?.open_or_create(self.name()?, creation)?)
            }
        })
    }

    /// The collections on a server or in a directory, by name.
    pub fn collections(&self) -> Result<Vec<(String, Settings)>> {
        match self {
            Self::Local(path) => local::collections(path),
            Self::Remote { server, name: None } => Server::new(server)?.collections(),
            Self::Remote { server, name: Some(_) } => {
                Err(crate::Usage(format!("give the server alone: {server}")).into())
            }
        }
    }
}
