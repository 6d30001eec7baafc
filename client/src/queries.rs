//! Searches and counts.

use bytes::Bytes;
use topkd_proto::limits::{self, MAX_HITS, MAX_PATTERN_BYTES, MAX_PATTERNS};
use topkd_proto::v1;

use crate::error::malformed;
use crate::{Collection, Count, Error, ErrorKind, Found, Hit, QueryOptions, Result};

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
        let (k, offset) = page(k, options)?;
        let request = v1::SearchRequest {
            collection: self.name.clone(),
            pattern: checked(pattern.as_ref())?,
            k: Some(k),
            snippets: options.snippets,
            offset,
            allow_partial: options.allow_partial,
            conditions: options.conditions.clone(),
            checkpoint: self.checkpoint(),
        };
        let found = self.client.endpoints.query(&request, |mut stub, request| async move {
            let mut stream = stub.search(request).await?.into_inner();
            let mut found = Found::default();
            while let Some(message) = stream.message().await? {
                found.hits.extend(message.hits.into_iter().map(Hit::from_wire));
                found.missing_shards = message.missing_shards;
            }
            Ok(found)
        });
        found.await
    }

    /// What [`Collection::search`] gives for each of any number of patterns, much faster.
    pub async fn search_batch(
        &self,
        patterns: &[impl AsRef<[u8]>],
        k: usize,
        options: &QueryOptions,
    ) -> Result<Vec<Found>> {
        let (k, offset) = page(k, options)?;
        let effort =
            (k + offset).max(1) as usize * (1 + SNIPPET_HITS * options.snippets.min(1000) as usize);
        let most = (HITS_PER_CALL / effort).clamp(1, MAX_PATTERNS);
        let mut all = Vec::with_capacity(patterns.len());
        for patterns in calls(patterns, most)? {
            let request = v1::BatchSearchRequest {
                collection: self.name.clone(),
                patterns,
                k: Some(k),
                snippets: options.snippets,
                offset,
                allow_partial: options.allow_partial,
                conditions: options.conditions.clone(),
                checkpoint: self.checkpoint(),
            };
            let answers = self.client.endpoints.query(&request, |mut stub, request| async move {
                let mut answers = vec![Found::default(); request.get_ref().patterns.len()];
                let mut stream = stub.batch_search(request).await?.into_inner();
                while let Some(message) = stream.message().await? {
                    for result in message.results {
                        let found = answers.get_mut(result.index as usize).ok_or_else(malformed)?;
                        found.hits.extend(result.hits.into_iter().map(Hit::from_wire));
                        found.missing_shards.clone_from(&message.missing_shards);
                    }
                }
                Ok(answers)
            });
            all.extend(answers.await?);
        }
        Ok(all)
    }

    /// How often `pattern` occurs, and in how many documents.
    pub async fn count(&self, pattern: impl AsRef<[u8]>, options: &QueryOptions) -> Result<Count> {
        let request = v1::CountRequest {
            collection: self.name.clone(),
            pattern: checked(pattern.as_ref())?,
            allow_partial: options.allow_partial,
            conditions: options.conditions.clone(),
            checkpoint: self.checkpoint(),
        };
        let counted = self.client.endpoints.query(&request, |mut stub, request| async move {
            let response = stub.count(request).await?.into_inner();
            Ok(count(response.totals.ok_or_else(malformed)?, response.missing_shards))
        });
        counted.await
    }

    /// What [`Collection::count`] gives for each of any number of patterns.
    pub async fn count_batch(
        &self,
        patterns: &[impl AsRef<[u8]>],
        options: &QueryOptions,
    ) -> Result<Vec<Count>> {
        let mut all = Vec::with_capacity(patterns.len());
        for patterns in calls(patterns, COUNTS_PER_CALL)? {
            let request = v1::BatchCountRequest {
                collection: self.name.clone(),
                patterns,
                allow_partial: options.allow_partial,
                conditions: options.conditions.clone(),
                checkpoint: self.checkpoint(),
            };
            let response = self.client.endpoints.query(&request, |mut stub, request| async move {
                let asked = request.get_ref().patterns.len();
                let response = stub.batch_count(request).await?.into_inner();
                if response.totals.len() == asked { Ok(response) } else { Err(malformed()) }
            });
            let v1::BatchCountResponse { totals, missing_shards } = response.await?;
            all.extend(totals.into_iter().map(|totals| count(totals, missing_shards.clone())));
        }
        Ok(all)
    }
}

fn count(totals: v1::Totals, missing_shards: Vec<u32>) -> Count {
    Count { occurrences: totals.occurrences, documents: totals.documents, missing_shards }
}

fn page(k: usize, options: &QueryOptions) -> Result<(u32, u32)> {
    if k.saturating_add(options.offset) > MAX_HITS {
        let message = format!("offset + k is at most {MAX_HITS} on a server; `list` has no limit");
        return Err(Error::new(ErrorKind::BadInput, message));
    }
    Ok((k as u32, options.offset as u32))
}

/// The server checks too, but a pattern can be too long even to send.
pub(crate) fn checked(pattern: &[u8]) -> Result<Bytes> {
    let message = match pattern.len() {
        0 => "the pattern is empty".to_owned(),
        1..=MAX_PATTERN_BYTES => return Ok(Bytes::copy_from_slice(pattern)),
        length => format!("the pattern has {length} bytes; the limit is {MAX_PATTERN_BYTES}"),
    };
    Err(Error::new(ErrorKind::BadInput, message))
}

/// Cuts patterns into lists of at most `most` that each fit a message. There is always one, so
/// that an empty batch too finds out whether the collection exists.
fn calls(patterns: &[impl AsRef<[u8]>], most: usize) -> Result<Vec<Vec<Bytes>>> {
    let numbered = |(index, pattern): (usize, &[u8])| {
        checked(pattern).map_err(|e| Error::new(e.kind(), format!("pattern {index}: {e}")))
    };
    let all: Vec<Bytes> =
        patterns.iter().map(AsRef::as_ref).enumerate().map(numbered).collect::<Result<_>>()?;
    let (mut rest, mut calls) = (&all[..], Vec::new());
    while !rest.is_empty() || calls.is_empty() {
        let call;
        (call, rest) = rest.split_at(limits::fitting(rest.iter().take(most).map(Bytes::len)));
        calls.push(call.to_vec());
    }
    Ok(calls)
}
