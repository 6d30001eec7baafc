//! The answers to searches, counts and lists, and a cluster's status.
//!
//! HTTP always gives `missing_shards`. The command gives it only if a partial answer was allowed.

use schemars::JsonSchema;
use serde::Serialize;

use super::serialize_as;
use crate::{CollectionStatus, Hit, ShardStatus, Totals};

/// The answer to a search for one pattern.
#[derive(Serialize, JsonSchema)]
#[schemars(extend("required" = ["hits", "missing_shards"]))]
pub struct Found<'a> {
    /// By score, highest first, then by id.
    pub hits: &'a [Hit],
    /// The shards left out. Empty without `allow_partial`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub missing_shards: Option<&'a [u32]>,
}

/// The answer to a count of one pattern.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Totals", extend("required" = ["occurrences", "documents", "missing_shards"]))]
pub struct Counted<'a> {
    /// The totals.
    #[serde(flatten)]
    pub totals: Totals,
    /// The shards left out. Empty without `allow_partial`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub missing_shards: Option<&'a [u32]>,
}

/// The line of a list or a grep that had to leave shards out.
#[derive(Serialize, JsonSchema)]
pub struct LeftOut<'a> {
    /// The shards left out.
    pub missing_shards: &'a [u32],
}

/// Where a collection is served. Here `shards` is a list, not a number.
#[derive(Serialize, JsonSchema)]
struct CollectionStatusJson<'a> {
    name: &'a str,
    layout: &'a str,
    ranking: &'a str,
    /// Only for `bm25`.
    #[serde(skip_serializing_if = "Option::is_none")]
    average_length: Option<f64>,
    /// How many servers should serve each shard.
    replicas: u32,
    /// Its shards, by number.
    shards: &'a [ShardStatus],
}

impl<'a> CollectionStatusJson<'a> {
    fn of(CollectionStatus { info, shards }: &'a CollectionStatus) -> Self {
        Self {
            name: &info.name,
            layout: &info.layout,
            ranking: &info.ranking,
            average_length: info.average_length,
            replicas: info.replicas,
            shards,
        }
    }
}

serialize_as!("CollectionStatus", CollectionStatus, CollectionStatusJson);
