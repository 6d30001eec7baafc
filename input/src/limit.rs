//! The length at which the readers give a document up.

use std::sync::LazyLock;

use topkd_model::limits::MAX_DOCUMENT_BYTES;

/// For tests, which would take gigabytes to reach the real limit: a lower one, in MiB.
const LOWERED: &str = "TOPKD_TEST_DOCUMENT_MIB";

static LIMIT: LazyLock<usize> = LazyLock::new(|| {
    let mebibytes = std::env::var(LOWERED).ok().and_then(|text| text.parse::<usize>().ok());
    mebibytes.map_or(MAX_DOCUMENT_BYTES, |it| it.min(MAX_DOCUMENT_BYTES >> 20) << 20)
});

/// [`MAX_DOCUMENT_BYTES`], unless a test has lowered it.
pub(super) fn max_document_bytes() -> usize {
    *LIMIT
}
