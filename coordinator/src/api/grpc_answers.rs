//! Answers as gRPC messages, cut so that each fits the size limit.

use futures::stream::{self, StreamExt, TryStreamExt};
use topkd_model::{Answer, Explanation, Hit, Totals};
use topkd_proto::limits::{MESSAGE_BYTES, cost, fitting};
use topkd_proto::lines;
use topkd_proto::pieces::{self, Document};
use topkd_proto::v1::{
    self, BatchCountResponse, BatchSearchResponse, CountResponse, ExplainResponse, ExportResponse,
    GetResponse, GrepResponse, ListResponse, PatternHits, SearchResponse,
};

use crate::reading::grep::GrepBatch;
use crate::reading::streamed::Streamed;

pub(super) fn search(answer: Answer<Vec<Hit>>) -> Streamed<SearchResponse> {
    let Answer { value, missing_shards } = answer;
    let message = move |hits| Ok(SearchResponse { hits, missing_shards: missing_shards.clone() });
    stream::iter(runs(value).map(message)).boxed()
}

pub(super) fn batch_search(
    slices: Streamed<Answer<Vec<Vec<Hit>>>>,
) -> Streamed<BatchSearchResponse> {
    let mut next_index = 0;
    let messages = slices.map_ok(move |slice| {
        let first_index = next_index;
        next_index += slice.value.len() as u32;
        stream::iter(slice_messages(first_index, slice)).map(Ok)
    });
    messages.try_flatten().boxed()
}

pub(super) fn count(answer: Answer<Totals>) -> CountResponse {
    CountResponse { totals: Some(answer.value.into()), missing_shards: answer.missing_shards }
}

pub(super) fn batch_count(answer: Answer<Vec<Totals>>) -> BatchCountResponse {
    let totals = answer.value.into_iter().map(Into::into).collect();
    BatchCountResponse { totals, missing_shards: answer.missing_shards }
}

pub(super) fn list(batches: Streamed<Answer<Vec<Hit>>>) -> Streamed<ListResponse> {
    let message = |batch: Answer<Vec<Hit>>| ListResponse {
        hits: batch.value.into_iter().map(Into::into).collect(),
        missing_shards: batch.missing_shards,
    };
    batches.map_ok(message).boxed()
}

pub(super) fn grep(batches: Streamed<GrepBatch>) -> Streamed<GrepResponse> {
    let messages = |GrepBatch { documents, missing_shards, explanation }| {
        let with_lines = lines::messages(documents).map(|documents| (documents, None));
        let last = explanation.map(|explanation| (Vec::new(), Some(explanation.into())));
        stream::iter(with_lines.chain(last)).map(move |(documents, explanation)| {
            Ok(GrepResponse { documents, missing_shards: missing_shards.clone(), explanation })
        })
    };
    batches.map_ok(messages).try_flatten().boxed()
}

pub(super) fn explain(answer: Answer<Explanation>) -> ExplainResponse {
    ExplainResponse {
        explanation: Some(answer.value.into()),
        missing_shards: answer.missing_shards,
    }
}

pub(super) fn get(texts: Streamed<bytes::Bytes>) -> Streamed<GetResponse> {
    texts.map_ok(|text| GetResponse { text }).boxed()
}

pub(super) fn export(batches: Streamed<Vec<Document>>) -> Streamed<ExportResponse> {
    let messages = |batch: Vec<Document>| {
        stream::iter(pieces::messages(batch)).map(|documents| Ok(ExportResponse { documents }))
    };
    batches.map_ok(messages).try_flatten().boxed()
}

/// Cuts hits into runs that each fit a message. There is always at least one.
fn runs(hits: Vec<Hit>) -> impl Iterator<Item = Vec<v1::Hit>> {
    let mut rest = Some(Vec::from_iter(hits.into_iter().map(v1::Hit::from)));
    std::iter::from_fn(move || {
        let mut run = rest.take()?;
        let len = fitting(run.iter().map(v1::Hit::bytes));
        rest = (len < run.len()).then(|| run.split_off(len));
        Some(run)
    })
}

/// The messages for a slice of a batch, whose first pattern has this index in the request.
fn slice_messages(first_index: u32, slice: Answer<Vec<Vec<Hit>>>) -> Vec<BatchSearchResponse> {
    let message =
        |results| BatchSearchResponse { results, missing_shards: slice.missing_shards.clone() };
    let mut messages = Vec::new();
    let mut results = Vec::new();
    let mut filled = 0;
    for (index, hits) in (first_index..).zip(slice.value) {
        for hits in runs(hits) {
            if filled >= MESSAGE_BYTES {
                messages.push(message(std::mem::take(&mut results)));
                filled = 0;
            }
            filled += cost(hits.iter().map(|hit| cost(hit.bytes())).sum());
            results.push(PatternHits { index, hits });
        }
    }
    messages.push(message(results));
    messages
}
