//! The gRPC messages and services of topkd, and the rules that both ends of a call share.
//!
//! Internal to topkd: the `.proto` files of `topkd.v1` are stable, this crate's Rust API is not.

#[cfg(feature = "channel")]
pub mod channel;
mod codec;
mod convert;
pub mod features;
pub mod limits;
pub mod lines;
pub mod pieces;
mod query_request;

use std::time::Duration;

pub use query_request::QueryRequest;

/// The public API.
pub mod v1 {
    tonic::include_proto!("topkd.v1");

    /// The encoded `FileDescriptorSet` of this package, for reflection.
    pub const DESCRIPTOR: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/topkd.v1.bin"));
}

/// What coordinators ask of shard servers.
pub mod shard {
    /// Its first version.
    pub mod v1 {
        tonic::include_proto!("topkd.shard.v1");
    }
}

/// The trailer that tells apart errors with one status code.
pub const REASON: &str = "topkd-reason";
/// The [`REASON`] of a `NOT_FOUND` that is about a document, not about its collection.
pub const NO_SUCH_DOCUMENT: &str = "no-such-document";

/// The status for a value that no collection would take.
pub fn invalid(error: topkd_model::Error) -> tonic::Status {
    tonic::Status::invalid_argument(error.to_string())
}

/// The status for an answer that lacks a part which every server sends, or whose parts do not fit.
pub fn malformed() -> tonic::Status {
    tonic::Status::internal("the server's answer is malformed")
}

impl v1::Hit {
    /// The bytes of its id and snippets, for [`limits::cost`].
    pub fn bytes(&self) -> usize {
        self.id.len() + self.snippets.iter().map(|it| limits::cost(it.text.len())).sum::<usize>()
    }

    /// Sorts hits as a list has them.
    pub fn rank(&self) -> (std::cmp::Reverse<u64>, &str) {
        (std::cmp::Reverse(self.count), &self.id)
    }
}

impl v1::Checkpoint {
    /// Makes this checkpoint cover the writes of `later` too. One of another collection replaces it.
    pub fn advance(&mut self, later: v1::Checkpoint) {
        if self.collection_id != later.collection_id {
            *self = later;
            return;
        }
        for (shard, version) in later.versions {
            let known = self.versions.entry(shard).or_default();
            *known = version.max(*known);
        }
    }
}

/// Words for a failed call. For a failure of the connection, tonic's own message is as vague as
/// "transport error", and the cause is at the end of the chain of sources.
pub fn explain(status: &tonic::Status) -> String {
    let root_cause = topkd_model::causes(status).skip(1).last();
    root_cause.map_or_else(|| status.message().to_owned(), ToString::to_string)
}

/// Whether the other end sent this status, rather than the connection failing. tonic gives
/// failures of the connection any of several codes, but only they have a source.
pub fn is_from_peer(status: &tonic::Status) -> bool {
    std::error::Error::source(status).is_none()
}

/// Reads the value of a `grpc-timeout` header: digits, and a letter for the unit.
pub fn parse_timeout(header: &str) -> Option<Duration> {
    let (digits, unit) = header.split_at_checked(header.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(digits.parse().ok()?)
}
