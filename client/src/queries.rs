//! Searches and counts.

use bytes::Bytes;
use topkd_model::Query;
use topkd_model::limits::{MAX_BATCH_PATTERNS, check_pattern};
use topkd_proto::features::{EXPLAIN, Needed};
use topkd_proto::{QueryRequest, limits, malformed, v1};

use crate::{Collection, Count, Error, ErrorKind, Explained, Found, Hit, QueryOptions, Result};

/// A call is repeated whole and has one timeout, so a large batch is sent as several.
const HITS_PER_CALL: usize = 200_000;
/// What a snippet counts for, in hits.
const SNIPPET_HITS: usize = 10;
/// A count can take time in proportion to the pattern's occurrences.
const COUNTS_PER_CALL: usize = 256;

impl Collection {
    /// The `k` documents that contain `pattern` most often.
    pub async fn search(
        &self,
        pattern: impl AsRef<[u8]>,
        k: usize,
        options: &QueryOptions,
    ) -> Result<Found> {
        let query = search_query(k, options)?;
        let needed = Needed::by(&query);
        let request: v1::SearchRequest = self.request(vec![checked(pattern.as_ref())?], query);
        let found = self.client.endpoints.query_needing(
            &needed,
            &request,
            |mut stub, request| async move {
                let mut stream = stub.search(request).await?.into_inner();
                let mut found = Found::default();
                while let Some(message) = stream.message().await? {
                    found.hits.extend(message.hits.into_iter().map(Hit::from));
                    found.missing_shards = message.missing_shards;
                }
                Ok(found)
            },
        );
        found.await
    }

    /// What [`Collection::search`] gives for each of any number of patterns, much faster.
    pub async fn search_batch(
        &self,
        patterns: &[impl AsRef<[u8]>],
        k: usize,
        options: &QueryOptions,
    ) -> Result<Vec<Found>> {
        let query = search_query(k, options)?;
        let needed = Needed::by(&query);
        let hits_per_pattern = query.depth().max(1) * (1 + SNIPPET_HITS * query.snippets);
        let most = (HITS_PER_CALL / hits_per_pattern).clamp(1, MAX_BATCH_PATTERNS);
        let mut all = Vec::with_capacity(patterns.len());
        for patterns in calls(patterns, most)? {
            let request: v1::BatchSearchRequest = self.request(patterns, query.clone());
            let answers = self.client.endpoints.query_needing(
                &needed,
                &request,
                |mut stub, request| async move {
                    let mut answers = vec![Found::default(); request.get_ref().patterns.len()];
                    let mut stream = stub.batch_search(request).await?.into_inner();
                    while let Some(message) = stream.message().await? {
                        for result in message.results {
                            let found =
                                answers.get_mut(result.index as usize).ok_or_else(malformed)?;
                            found.hits.extend(result.hits.into_iter().map(Hit::from));
                            found.missing_shards.clone_from(&message.missing_shards);
                        }
                    }
                    Ok(answers)
                },
            );
            all.extend(answers.await?);
        }
        Ok(all)
    }

    /// Runs a search, and tells how it was answered in place of its hits.
    pub async fn explain(
        &self,
        pattern: impl AsRef<[u8]>,
        k: usize,
        options: &QueryOptions,
    ) -> Result<Explained> {
        let query = search_query(k, options)?;
        let needed = Needed::by_call(EXPLAIN, &query);
        let request: v1::ExplainRequest = self.request(vec![checked(pattern.as_ref())?], query);
        let explained = self.client.endpoints.query_needing(
            &needed,
            &request,
            |mut stub, request| async move {
                let response = stub.explain(request).await?.into_inner();
                let explanation = response.explanation.ok_or_else(malformed)?.into();
                Ok(Explained { explanation, missing_shards: response.missing_shards })
            },
        );
        explained.await
    }

    /// How often `pattern` occurs, and in how many documents.
    pub async fn count(&self, pattern: impl AsRef<[u8]>, options: &QueryOptions) -> Result<Count> {
        let needed = Needed::by(&options.0);
        let request: v1::CountRequest =
            self.request(vec![checked(pattern.as_ref())?], options.0.clone());
        let counted = self.client.endpoints.query_needing(
            &needed,
            &request,
            |mut stub, request| async move {
                let response = stub.count(request).await?.into_inner();
                Ok(Count::new(
                    response.totals.ok_or_else(malformed)?.into(),
                    response.missing_shards,
                ))
            },
        );
        counted.await
    }

    /// What [`Collection::count`] gives for each of any number of patterns.
    pub async fn count_batch(
        &self,
        patterns: &[impl AsRef<[u8]>],
        options: &QueryOptions,
    ) -> Result<Vec<Count>> {
        let needed = Needed::by(&options.0);
        let mut all = Vec::with_capacity(patterns.len());
        for patterns in calls(patterns, COUNTS_PER_CALL)? {
            let request: v1::BatchCountRequest = self.request(patterns, options.0.clone());
            let response = self.client.endpoints.query_needing(
                &needed,
                &request,
                |mut stub, request| async move {
                    let asked = request.get_ref().patterns.len();
                    let response = stub.batch_count(request).await?.into_inner();
                    if response.totals.len() == asked { Ok(response) } else { Err(malformed()) }
                },
            );
            let v1::BatchCountResponse { totals, missing_shards } = response.await?;
            all.extend(
                totals.into_iter().map(|totals| Count::new(totals.into(), missing_shards.clone())),
            );
        }
        Ok(all)
    }

    /// The request of a call that searches, counts or lists. It includes this client's writes.
    pub(crate) fn request<M: From<QueryRequest>>(&self, patterns: Vec<Bytes>, query: Query) -> M {
        let collection = self.name.clone();
        QueryRequest { collection, patterns, query, checkpoint: self.checkpoint() }.into()
    }
}

fn search_query(k: usize, options: &QueryOptions) -> Result<Query> {
    let query = options.0.clone().k(k);
    query.check_for_server().map_err(Error::invalid)?;
    Ok(query)
}

/// The server checks too, but a pattern can be too long even to send.
pub(crate) fn checked(pattern: &[u8]) -> Result<Bytes> {
    check_pattern(pattern).map_err(Error::invalid)?;
    Ok(Bytes::copy_from_slice(pattern))
}

/// Cuts patterns into lists of at most `most` that each fit a message. There is always one, so
/// that an empty batch too finds out whether the collection exists.
fn calls(patterns: &[impl AsRef<[u8]>], most: usize) -> Result<Vec<Vec<Bytes>>> {
    let numbered = |(index, pattern): (usize, &[u8])| {
        checked(pattern)
            .map_err(|e| Error::new(ErrorKind::BadInput, format!("pattern {index}: {e}")))
    };
    let all: Vec<Bytes> =
        patterns.iter().map(AsRef::as_ref).enumerate().map(numbered).collect::<Result<_>>()?;
    let mut rest = &all[..];
    let mut calls = Vec::new();
    while !rest.is_empty() || calls.is_empty() {
        let call;
        (call, rest) = rest.split_at(limits::fitting(rest.iter().take(most).map(Bytes::len)));
        calls.push(call.to_vec());
    }
    Ok(calls)
}
