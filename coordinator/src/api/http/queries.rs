//! Routes that search, count and list.

use bytes::Bytes;
use futures::stream::{self, StreamExt, TryStreamExt};
use serde::Serialize;
use serde_json::{Value, json};
use tonic::Status;
use topkd_proto::v1::*;
use topkd_store::SnippetText;

use super::call::Call;
use super::fields::{Fields, required};
use super::reply::{Reply, json, json_lines, line};

/// The answer for one pattern.
#[derive(Default, Serialize)]
struct Found {
    hits: Vec<HitJson>,
    missing_shards: Vec<u32>,
}

#[derive(Serialize)]
struct HitJson {
    id: String,
    count: u64,
    score: f64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    snippets: Vec<SnippetText>,
}

impl From<Hit> for HitJson {
    fn from(Hit { id, count, score, snippets }: Hit) -> Self {
        let text = |it: &Snippet| {
            SnippetText::new(
                it.offset,
                it.line,
                &it.text,
                it.mark_start as usize..it.mark_end as usize,
            )
        };
        Self { id, count, score, snippets: snippets.iter().map(text).collect() }
    }
}

impl Found {
    fn add(&mut self, hits: Vec<Hit>, missing_shards: Vec<u32>) {
        self.hits.extend(hits.into_iter().map(HitJson::from));
        self.missing_shards = missing_shards;
    }
}

fn pattern(fields: &mut Fields) -> Result<Bytes, Status> {
    required("pattern", fields.bytes("pattern")?)
}

fn patterns(fields: &mut Fields) -> Result<Vec<Bytes>, Status> {
    required("patterns", fields.bytes_list("patterns")?)
}

fn conditions(fields: &mut Fields) -> Result<Option<Conditions>, Status> {
    Ok(Some(Conditions {
        or_patterns: fields.bytes_list("or")?.unwrap_or_default(),
        and_patterns: fields.bytes_list("and")?.unwrap_or_default(),
        not_patterns: fields.bytes_list("not")?.unwrap_or_default(),
        id_prefix: fields.string("prefix")?.unwrap_or_default(),
        ignore_case: fields.flag("ignore_case")?,
        both_strands: fields.flag("both_strands")?,
    }))
}

/// A search for nothing yet.
fn search_request(call: &Call, fields: &mut Fields) -> Result<SearchRequest, Status> {
    Ok(SearchRequest {
        collection: call.collection.clone(),
        pattern: Bytes::new(),
        k: fields.number("k")?,
        offset: fields.number("offset")?.unwrap_or(0),
        snippets: fields.number("snippets")?.unwrap_or(0),
        conditions: conditions(fields)?,
        allow_partial: fields.flag("allow_partial")?,
        checkpoint: call.checkpoint.clone(),
    })
}

pub(super) async fn search(mut call: Call) -> Reply {
    let request = call.request(|call, fields| {
        Ok(SearchRequest { pattern: pattern(fields)?, ..search_request(call, fields)? })
    });
    let request = request.await?;
    let mut messages =
        call.record("Search", call.coordinator.search(request, call.context)).await?;
    let mut found = Found::default();
    while let Some(message) = messages.try_next().await? {
        found.add(message.hits, message.missing_shards);
    }
    json(&found)
}

pub(super) async fn batch_search(mut call: Call) -> Reply {
    let read = call.request(|call, fields| Ok((patterns(fields)?, search_request(call, fields)?)));
    let (patterns, each) = read.await?;
    let SearchRequest {
        collection,
        k,
        offset,
        allow_partial,
        checkpoint,
        conditions,
        snippets,
        ..
    } = each;
    let request = BatchSearchRequest {
        collection,
        patterns,
        k,
        offset,
        allow_partial,
        checkpoint,
        conditions,
        snippets,
    };
    let messages = call.coordinator.batch_search(request, call.context);
    let messages = call.record("BatchSearch", messages).await?;

    // A pattern's hits can span messages, so its line waits for the next pattern or for the end.
    let mut open: Option<(u32, Found)> = None;
    let lines = messages.map_ok(Some).chain(stream::iter([Ok(None)])).map_ok(move |message| {
        let (is_end, mut out) = (message.is_none(), Vec::new());
        let BatchSearchResponse { results, missing_shards } = message.unwrap_or_default();
        for PatternHits { index, hits } in results {
            open.take_if(|(own, _)| *own != index).inspect(|(_, found)| line(&mut out, found));
            open.get_or_insert((index, Found::default())).1.add(hits, missing_shards.clone());
        }
        open.take_if(|_| is_end).inspect(|(_, found)| line(&mut out, found));
        out
    });
    json_lines(call.context, lines)
}

fn count_request(call: &Call, fields: &mut Fields) -> Result<CountRequest, Status> {
    Ok(CountRequest {
        collection: call.collection.clone(),
        pattern: Bytes::new(),
        conditions: conditions(fields)?,
        allow_partial: fields.flag("allow_partial")?,
        checkpoint: call.checkpoint.clone(),
    })
}

fn totals(Totals { occurrences, documents }: Totals, missing_shards: &[u32]) -> Value {
    json!({ "occurrences": occurrences, "documents": documents, "missing_shards": missing_shards })
}

pub(super) async fn count(mut call: Call) -> Reply {
    let request = call.request(|call, fields| {
        Ok(CountRequest { pattern: pattern(fields)?, ..count_request(call, fields)? })
    });
    let request = request.await?;
    let counted = call.record("Count", call.coordinator.count(request, call.context)).await?;
    json(&totals(counted.totals.unwrap_or_default(), &counted.missing_shards))
}

pub(super) async fn batch_count(mut call: Call) -> Reply {
    let read = call.request(|call, fields| Ok((patterns(fields)?, count_request(call, fields)?)));
    let (patterns, CountRequest { collection, allow_partial, checkpoint, conditions, .. }) =
        read.await?;
    let request = BatchCountRequest { collection, patterns, allow_partial, checkpoint, conditions };
    let counted = call.record("BatchCount", call.coordinator.batch_count(request, call.context));
    let (counted, mut out) = (counted.await?, Vec::new());
    counted.totals.iter().for_each(|&it| line(&mut out, &totals(it, &counted.missing_shards)));
    json_lines(call.context, stream::iter([Ok(out)]))
}

pub(super) async fn list(mut call: Call) -> Reply {
    let request = call.request(|call, fields| {
        let after = match (fields.string("after_id")?, fields.number("after_count")?) {
            (Some(id), Some(count)) => Some(Hit { id, count, ..Hit::default() }),
            (None, None) => None,
            _ => return Err(Status::invalid_argument("`after_id` and `after_count` go together")),
        };
        Ok(ListRequest {
            collection: call.collection.clone(),
            pattern: pattern(fields)?,
            min_count: fields.number("min_count")?.unwrap_or(1),
            after,
            conditions: conditions(fields)?,
            allow_partial: fields.flag("allow_partial")?,
            checkpoint: call.checkpoint.clone(),
        })
    });
    let request = request.await?;
    let messages = call.record("List", call.coordinator.list(request, call.context)).await?;

    let mut missing = Vec::new();
    let lines = messages.map_ok(Some).chain(stream::iter([Ok(None)])).map_ok(move |message| {
        let mut out = Vec::new();
        match message {
            Some(ListResponse { hits, missing_shards }) => {
                hits.into_iter().for_each(|hit| line(&mut out, &HitJson::from(hit)));
                missing = missing_shards;
            }
            None if missing.is_empty() => {}
            None => line(&mut out, &json!({ "missing_shards": missing })),
        }
        out
    });
    json_lines(call.context, lines)
}
