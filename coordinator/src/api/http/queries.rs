//! Routes that search, count, list and grep.

use bytes::Bytes;
use futures::stream::{self, StreamExt, TryStreamExt};
use schemars::JsonSchema;
use serde::Deserialize;
use tonic::Status;
use topkd_model::json::{Counted, Explained, Found, LeftOut, Pattern};
use topkd_model::limits::{MAX_BATCH_PATTERNS, MAX_HITS, MAX_SNIPPETS};
use topkd_model::{Conditions, GrepOptions, ListPosition, Query};
use topkd_proto::QueryRequest;

use super::call::Call;
use super::reply::{Reply, json, json_lines, lines};

#[derive(Deserialize, JsonSchema)]
pub(super) struct OnePattern {
    /// The bytes to find. In a URL, any byte can be written as %XX.
    pattern: Pattern,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Batch {
    /// The patterns, each of which gets its own answer.
    #[schemars(length(max = MAX_BATCH_PATTERNS))]
    patterns: Vec<Pattern>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(default)]
pub(super) struct Page {
    /// How many hits to return.
    #[schemars(range(max = MAX_HITS))]
    k: u32,
    /// How many of the best hits to skip. Its maximum holds for offset + k too.
    #[schemars(range(max = MAX_HITS))]
    offset: u32,
    /// How many snippets to give for each hit.
    #[schemars(range(max = MAX_SNIPPETS))]
    snippets: u32,
}

#[derive(Deserialize, JsonSchema)]
#[serde(default)]
pub(super) struct Listing {
    /// Leave out documents with fewer occurrences.
    min_count: u64,
    /// With `after_count`, resume after this hit.
    after_id: Option<String>,
    /// The count of that hit.
    after_count: Option<u64>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct GrepStart {
    /// Start after this document, to resume a call that broke.
    after_id: Option<String>,
    /// With `after_id`, start inside that document, after the line of this number. The document may
    /// have changed since an earlier call; 0 gives all its lines again, to compare.
    after_line: Option<u64>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Partial {
    /// Answer from the shards that can be reached, rather than fail.
    #[serde(default)]
    allow_partial: bool,
}

impl Default for Page {
    fn default() -> Self {
        Self { k: Query::new().k as u32, offset: 0, snippets: 0 }
    }
}

impl Default for Listing {
    fn default() -> Self {
        Self { min_count: Query::new().min_count, after_id: None, after_count: None }
    }
}

impl Page {
    fn query(self) -> Query {
        let Self { k, offset, snippets } = self;
        Query::new().k(k as usize).offset(offset as usize).snippets(snippets as usize)
    }
}

impl Listing {
    fn query(self) -> Result<Query, Status> {
        let mut query = Query::new().min_count(self.min_count);
        query.after = match (self.after_id, self.after_count) {
            (Some(id), Some(count)) => Some(ListPosition { count, id }),
            (None, None) => None,
            _ => return Err(Status::invalid_argument("`after_id` and `after_count` go together")),
        };
        Ok(query)
    }
}

fn request(
    call: &Call,
    patterns: Vec<Pattern>,
    mut query: Query,
    conditions: Conditions,
    partial: Partial,
) -> QueryRequest {
    query.conditions = conditions;
    query.allow_partial = partial.allow_partial;
    QueryRequest {
        collection: call.collection.clone(),
        patterns: patterns.into_iter().map(|pattern| Bytes::from(pattern.0)).collect(),
        query,
        checkpoint: call.checkpoint.clone(),
    }
}

pub(super) async fn search(
    call: Call,
    (one, page, conditions, partial): (OnePattern, Page, Conditions, Partial),
) -> Reply {
    let request = request(&call, vec![one.pattern], page.query(), conditions, partial);
    let answer = call.record("Search", call.coordinator.search(request, call.context)).await?;
    json(&Found { hits: &answer.value, missing_shards: Some(&answer.missing_shards) })
}

pub(super) async fn batch_search(
    call: Call,
    (batch, page, conditions, partial): (Batch, Page, Conditions, Partial),
) -> Reply {
    let request = request(&call, batch.patterns, page.query(), conditions, partial);
    let handler = call.coordinator.batch_search(request, call.context);
    let slices = call.record("BatchSearch", handler).await?;
    let chunks = slices.map_ok(|slice| {
        let missing_shards = Some(&*slice.missing_shards);
        lines(slice.value.iter().map(|hits| Found { hits, missing_shards }))
    });
    json_lines(call.context, chunks)
}

pub(super) async fn count(
    call: Call,
    (one, conditions, partial): (OnePattern, Conditions, Partial),
) -> Reply {
    let request = request(&call, vec![one.pattern], Query::new(), conditions, partial);
    let answer = call.record("Count", call.coordinator.count(request, call.context)).await?;
    json(&Counted { totals: answer.value, missing_shards: Some(&answer.missing_shards) })
}

pub(super) async fn batch_count(
    call: Call,
    (batch, conditions, partial): (Batch, Conditions, Partial),
) -> Reply {
    let request = request(&call, batch.patterns, Query::new(), conditions, partial);
    let handler = call.coordinator.batch_count(request, call.context);
    let answer = call.record("BatchCount", handler).await?;
    let missing_shards = Some(&*answer.missing_shards);
    let all = lines(answer.value.iter().map(|&totals| Counted { totals, missing_shards }));
    json_lines(call.context, stream::iter([Ok(all)]))
}

pub(super) async fn list(
    call: Call,
    (one, listing, conditions, partial): (OnePattern, Listing, Conditions, Partial),
) -> Reply {
    let request = request(&call, vec![one.pattern], listing.query()?, conditions, partial);
    let batches = call.record("List", call.coordinator.list(request, call.context)).await?;

    // `None` marks the end, when it is known which shards were left out.
    let batches = batches.map_ok(Some).chain(stream::iter([Ok(None)]));
    let mut missing_shards = Vec::new();
    let chunks = batches.map_ok(move |batch| match batch {
        Some(batch) => {
            missing_shards = batch.missing_shards;
            lines(batch.value)
        }
        None if missing_shards.is_empty() => Vec::new(),
        None => lines([LeftOut { missing_shards: &missing_shards }]),
    });
    json_lines(call.context, chunks)
}

pub(super) async fn grep(
    call: Call,
    (one, mut options, start, conditions, partial): (
        OnePattern,
        GrepOptions,
        GrepStart,
        Conditions,
        Partial,
    ),
) -> Reply {
    options.resume = topkd_proto::lines::position(start.after_id, start.after_line)?;
    let request = request(&call, vec![one.pattern], Query::new(), conditions, partial);
    let batches =
        call.record("Grep", call.coordinator.grep(request, options, call.context)).await?;
    let mut named_shards = 0;
    let chunks = batches.map_ok(move |batch| {
        let missing_shards = &batch.missing_shards;
        // A caller who resumes never sees the last line of this answer.
        let mut chunk =
            lines((missing_shards.len() > named_shards).then_some(LeftOut { missing_shards }));
        named_shards = missing_shards.len();
        chunk.extend(lines(&batch.documents));
        let last = batch.explanation.as_ref();
        chunk.extend(lines(last.map(|explanation| Explained { explanation, missing_shards })));
        chunk
    });
    json_lines(call.context, chunks)
}

pub(super) async fn explain(
    call: Call,
    (one, page, conditions, partial): (OnePattern, Page, Conditions, Partial),
) -> Reply {
    let request = request(&call, vec![one.pattern], page.query(), conditions, partial);
    let answer = call.record("Explain", call.coordinator.explain(request, call.context)).await?;
    json(&Explained { explanation: &answer.value, missing_shards: &answer.missing_shards })
}
