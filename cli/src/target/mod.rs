//! A collection, in a directory or on a server. The commands see no difference.

mod address;
mod credentials;
mod folder;
mod local;
mod remote;
mod sync;

use std::ops::ControlFlow;

use anyhow::Result;
use topkd_client::ErrorKind;
use topkd_input::InputDocument;
use topkd_model::{
    Answer, Compacted, DocumentLines, DocumentRef, Explanation, GrepOptions, Hit, NamedSettings,
    Query, Stats, Totals, Verified,
};

pub use address::Address;
pub use credentials::use_credentials;
pub use folder::Folder;
pub use local::is_collection;
pub use remote::Server;
pub use sync::SyncTarget;

use crate::args::Resources;

/// What a write came to.
#[derive(Default)]
pub struct Written {
    /// Ids that the collection did not have.
    pub new: u64,
    /// Records whose id came earlier in the same write.
    pub repeated: u64,
    /// Documents that were there and are gone.
    pub deleted: u64,
    pub warnings: Vec<String>,
}

/// Queries. Locally they all see one snapshot.
pub trait Searcher {
    fn search(&self, patterns: &[Vec<u8>], query: &Query) -> Result<Vec<Answer<Vec<Hit>>>>;
    fn count(&self, patterns: &[Vec<u8>], query: &Query) -> Result<Vec<Answer<Totals>>>;
    /// Ignores `k`.
    fn list(
        &self,
        pattern: &[u8],
        query: &Query,
        each: &mut dyn FnMut(Hit) -> Result<()>,
    ) -> Result<Answer<()>>;
    /// Gives `receive` the selected lines in batches, by id, until it breaks.
    fn grep(
        &self,
        pattern: &[u8],
        query: &Query,
        options: &GrepOptions,
        receive: &mut ReceiveLines<'_>,
    ) -> Result<Answer<Explanation>>;
    /// Runs a search, and tells how it was answered.
    fn explain(&self, pattern: &[u8], query: &Query) -> Result<Explanation>;
    /// Whether one more query, just for a hint, would keep the user waiting.
    fn is_slow(&self) -> bool {
        false
    }
    /// Does beforehand what would slow the first queries.
    fn warm(&self) -> Result<()>;
}

/// Takes the lines of a grep, a batch at a time.
pub type ReceiveLines<'a> = dyn FnMut(Vec<DocumentLines>) -> ControlFlow<()> + 'a;

/// When it is dropped, on any thread, the queries of its [`Searcher`] fail promptly.
pub type CancelOnDrop = Box<dyn Send>;

/// Takes documents one by one.
pub type EachDocument<'a> = dyn FnMut(DocumentRef<'_>) -> Result<()> + 'a;

/// Runs the merges that are due, from any thread.
pub type Maintenance = Box<dyn Fn() -> Result<()> + Send>;

pub trait Target {
    fn searcher(&self) -> Result<Box<dyn Searcher>>;
    fn cancellable_searcher(&self) -> Result<(Box<dyn Searcher>, CancelOnDrop)>;
    fn get(&self, id: &str) -> Result<Option<Vec<u8>>>;
    fn export(&self, each: &mut EachDocument<'_>) -> Result<()>;
    fn settings(&self) -> Result<NamedSettings>;
    fn stats(&self) -> Result<Stats>;
    fn verify(&self) -> Result<Verified>;
    fn writer(&self, resources: &Resources) -> Result<Box<dyn Writer>>;
    /// Returns how many of the documents were there.
    fn delete(&self, ids: &[String], resources: &Resources) -> Result<u64>;
    /// Runs the merges that writes have made due, unless a server does that.
    fn maintain(&self, resources: &Resources) -> Result<()>;
    /// The same for a background thread, on cores that no write waits for. `None` on a server.
    fn maintenance(&self, resources: &Resources) -> Option<Maintenance>;
    fn compact(&self, resources: &Resources) -> Result<Compacted>;
    fn destroy(&self) -> Result<()>;
    fn sync(&self) -> &dyn SyncTarget;
}

pub trait Writer {
    fn upsert(&mut self, document: InputDocument<'_>) -> Result<()>;
    /// `id` must not be that of an upsert of this writer.
    fn delete(&mut self, id: &str) -> Result<()>;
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

    pub fn open_if_exists(&self) -> Result<Option<Box<dyn Target>>> {
        if matches!(self, Self::Local(path) if !topkd_engine::is_collection(path)?) {
            return Ok(None);
        }
        let target = self.open()?;
        let is_not_found = |error: &topkd_client::Error| error.kind() == ErrorKind::NotFound;
        match target.settings() {
            Err(error) if error.downcast_ref().is_some_and(is_not_found) => Ok(None),
            settings => settings.map(|_| Some(target)),
        }
    }

    /// A collection that exists keeps its own settings.
    pub fn open_or_create(&self, settings: &NamedSettings) -> Result<Box<dyn Target>> {
        Ok(match self {
            Self::Local(path) => Box::new(local::open_or_create(path, settings)?),
            Self::Remote { server, .. } => {
                Box::new(Server::new(server)?.open_or_create(self.name()?, settings)?)
            }
        })
    }

    /// The collections on a server or in a directory, by name.
    pub fn collections(&self) -> Result<Vec<(String, NamedSettings)>> {
        match self {
            Self::Local(path) => local::collections(path),
            Self::Remote { server, name: None } => Server::new(server)?.collections(),
            Self::Remote { server, name: Some(_) } => {
                Err(crate::Usage(format!("give the server alone: {server}")).into())
            }
        }
    }
}
