//! The query features and the segment formats that this process announces.

use std::sync::LazyLock;

use axum::http::HeaderValue;
use topkd_proto::features::{EXPLAIN, GREP};

/// The segment formats that this build reads, besides format 1, which every build does.
const FORMATS: [&str; 1] = ["format_2"];

/// For tests, which need a server that seems older than it is: the names to leave out, separated
/// by commas. Like an old server, it still answers the queries that use them.
const HIDDEN: &str = "TOPKD_TEST_HIDE_FEATURES";

static FEATURES: LazyLock<Vec<&'static str>> = LazyLock::new(|| {
    let hidden = std::env::var(HIDDEN).unwrap_or_default();
    let is_hidden = |name: &str| hidden.split(',').any(|it| it == name);
    let all = topkd_model::features::supported().chain([GREP, EXPLAIN]).chain(FORMATS);
    all.filter(|name| !is_hidden(name)).collect()
});

/// Their names.
pub fn features() -> &'static [&'static str] {
    &FEATURES
}

/// The value of the header [`topkd_proto::features::HEADER`].
pub fn features_header() -> HeaderValue {
    HeaderValue::try_from(FEATURES.join(",")).expect("the names of features are ASCII")
}
