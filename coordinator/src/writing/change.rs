//! The upserts and deletes of one commit.

use std::collections::BTreeMap;

use topkd_proto::limits::{self, Cost, cost};
use topkd_proto::pieces::{self, Document};
use topkd_proto::shard::v1::write_request::Changes;
use topkd_store::shard_of;

#[derive(Default)]
pub(super) struct Change {
    pub upserts: Vec<Document>,
    pub deletes: Vec<String>,
}

impl Change {
    pub fn is_empty(&self) -> bool {
        self.upserts.is_empty() && self.deletes.is_empty()
    }

    /// Its part for each shard that it touches, of a collection with this many `shards`.
    pub fn by_shard(&self, shards: u32) -> BTreeMap<u32, Change> {
        let mut changes = BTreeMap::<u32, Change>::new();
        for document in &self.upserts {
            let shard = shard_of(&document.id, shards);
            changes.entry(shard).or_default().upserts.push(document.clone());
        }
        for id in &self.deletes {
            let shard = shard_of(id, shards);
            changes.entry(shard).or_default().deletes.push(id.clone());
        }
        changes
    }

    /// All of it, in messages within gRPC's limit.
    pub fn messages(&self) -> Vec<Changes> {
        let mut messages: Vec<_> = pieces::messages(self.upserts.iter().cloned())
            .map(|upserts| Changes { upserts, deletes: Vec::new() })
            .collect();
        let mut rest = &self.deletes[..];
        while !rest.is_empty() {
            let count = limits::fitting(rest.iter().map(String::len));
            messages.push(Changes { upserts: Vec::new(), deletes: rest[..count].to_vec() });
            rest = &rest[count..];
        }
        messages
    }

    /// About how many bytes its messages have.
    pub fn bytes(&self) -> u64 {
        let deletes = self.deletes.iter().map(|id| cost(id.len()));
        self.upserts.iter().map(Document::cost).chain(deletes).sum::<usize>() as u64
    }
}
