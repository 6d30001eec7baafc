//! A batch of patterns goes to the servers in slices, several at once. It so uses several of their
//! cores, while its memory stays bounded.

use bytes::Bytes;
use tonic::Status;
use topkd_model::limits::{MAX_BATCH_PATTERNS, check_pattern};
use topkd_proto::limits::fitting;

/// The most patterns in one slice.
pub(super) const SLICE_PATTERNS: usize = 256;
/// How many slices of one batch are being answered at a time.
pub(super) const SLICES_AT_ONCE: usize = 4;

/// Checks a batch, and cuts it into slices of up to `most` patterns that each fit a message.
///
/// An empty batch gives one empty slice, so that its call still finds out whether the collection
/// exists.
pub(super) fn slices(patterns: &[Bytes], most: usize) -> Result<Vec<Vec<Bytes>>, Status> {
    if patterns.len() > MAX_BATCH_PATTERNS {
        let message = format!("{} patterns; a call takes {MAX_BATCH_PATTERNS}", patterns.len());
        return Err(Status::invalid_argument(message));
    }
    for (index, pattern) in patterns.iter().enumerate() {
        check_pattern(pattern)
            .map_err(|error| Status::invalid_argument(format!("pattern {index}: {error}")))?;
    }

    let mut slices = Vec::new();
    let mut rest = patterns;
    while !rest.is_empty() || slices.is_empty() {
        let (slice, later) = rest.split_at(fitting(rest.iter().take(most).map(Bytes::len)));
        slices.push(slice.to_vec());
        rest = later;
    }
    Ok(slices)
}
