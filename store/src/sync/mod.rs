//! What `topkd sync` needs of a collection: a place for its record, and a way to check that record
//! against the segments.

mod inspect;
mod record;

pub use self::inspect::{Digest, DocumentKey, Liveness, digest_of};
pub use self::record::SyncRecord;
pub(crate) use self::record::SyncRecords;
