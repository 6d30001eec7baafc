//! What `topkd sync` asks of a collection besides writing to it.

use anyhow::{Context, Result};
use topkd_store::{Digest, DocumentKey, Liveness, SyncRecord};

use super::local::Local;
use super::remote::Remote;

pub trait SyncTarget {
    /// A version of the sync record, by default the newest.
    fn record(&self, version: Option<u64>) -> Result<Option<SyncRecord>>;
    /// False if another version is the newest.
    fn put_record(&self, record: &SyncRecord) -> Result<bool>;
    fn liveness(&self) -> Result<Liveness>;
    /// One for each id.
    fn digests(&self, ids: &[String]) -> Result<Vec<Option<Digest>>>;
}

impl SyncTarget for Local {
    fn record(&self, version: Option<u64>) -> Result<Option<SyncRecord>> {
        Ok(self.0.stored().sync_record(version)?)
    }

    fn put_record(&self, record: &SyncRecord) -> Result<bool> {
        Ok(self.0.stored().put_sync_record(record)?)
    }

    fn liveness(&self) -> Result<Liveness> {
        Ok(self.0.stored().snapshot()?.liveness())
    }

    fn digests(&self, ids: &[String]) -> Result<Vec<Option<Digest>>> {
        Ok(self.0.stored().snapshot()?.digests(ids)?)
    }
}

impl SyncTarget for Remote {
    fn record(&self, version: Option<u64>) -> Result<Option<SyncRecord>> {
        let whole = self.server.block_on(self.collection.sync_record(version))?;
        Ok(whole.map(|it| SyncRecord { version: it.version, base: it.base, body: it.body }))
    }

    fn put_record(&self, record: &SyncRecord) -> Result<bool> {
        let SyncRecord { version, base, body } = record.clone();
        self.server.block_on(self.collection.put_sync_record(version, base, body))
    }

    fn liveness(&self) -> Result<Liveness> {
        let mut liveness = Liveness::default();
        for segment in self.server.block_on(self.collection.inspect(&[]))?.segments {
            liveness.insert_encoded(segment.key, &segment.deleted)?;
        }
        Ok(liveness)
    }

    fn digests(&self, ids: &[String]) -> Result<Vec<Option<Digest>>> {
        let mut digests = vec![None; ids.len()];
        if ids.is_empty() {
            return Ok(digests);
        }
        for found in self.server.block_on(self.collection.inspect(ids))?.digests {
            let digest = digests.get_mut(found.index as usize);
            let key = DocumentKey { segment: found.segment, number: found.number };
            *digest.context("the server's answer is malformed")? =
                Some(Digest { key, hash: found.hash });
        }
        Ok(digests)
    }
}
