//! Searches, counts and sizes.

use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, StreamExt, TryStreamExt};
use tonic::Status;
use topkd_proto::limits::{self, MAX_HITS, MAX_PATTERNS, MESSAGE_BYTES, cost};
use topkd_proto::shard::v1 as shard;
use topkd_proto::v1::*;
use topkd_service::{Context, store_status};

use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::reading::merge;
use crate::reading::scatter::ReadOptions;
use crate::reading::streams::{Answer, primed};
use crate::routing::latencies::ReadKind;
use crate::routing::peer::{Peer, malformed};

const DEFAULT_K: u32 = 10;
/// A batch goes to the servers in slices, several at once, so that it uses several of their cores
/// while its memory stays bounded.
const SLICE_PATTERNS: usize = 256;
const SLICES_AT_ONCE: usize = 4;

/// What a search asks for, whatever its patterns.
#[derive(Clone)]
struct Page {
    offset: usize,
    k: usize,
    snippets: usize,
    conditions: Option<Conditions>,
}

impl Page {
    fn new(
        offset: u32,
        k: Option<u32>,
        snippets: u32,
        conditions: Option<Conditions>,
    ) -> Result<Self, Status> {
        let (offset, k) = (offset as usize, k.unwrap_or(DEFAULT_K) as usize);
        if offset.saturating_add(k) > MAX_HITS {
            let message = format!("offset + k is at most {MAX_HITS}; List has no limit");
            return Err(Status::invalid_argument(message));
        }
        crate::reading::snippets::check(snippets as usize, k)?;
        Ok(Self { offset, k, snippets: snippets as usize, conditions })
    }
}

impl Coordinator {
    pub async fn search(
        &self,
        request: SearchRequest,
        context: Context,
    ) -> Result<Answer<SearchResponse>, Status> {
        let _permit = self.queries.admit()?;
        let SearchRequest {
            collection,
            pattern,
            k,
            offset,
            allow_partial,
            checkpoint,
            conditions,
            snippets,
        } = request;
        topkd_store::check_pattern(&pattern).map_err(store_status)?;
        let (page, options) = (
            &Page::new(offset, k, snippets, conditions)?,
            &ReadOptions { checkpoint, allow_partial, context },
        );
        let patterns = &[pattern];
        let found = self.with_collection(&collection, |cached| async move {
            self.search_slice(&cached, patterns, page, options, ReadKind::Search).await
        });
        let (mut found, missing) = found.await?;
        let messages = runs(found.pop().unwrap_or_default())
            .map(move |hits| Ok(SearchResponse { hits, missing_shards: missing.clone() }));
        Ok(stream::iter(messages).boxed())
    }

    pub async fn batch_search(
        self: &Arc<Self>,
        request: BatchSearchRequest,
        context: Context,
    ) -> Result<Answer<BatchSearchResponse>, Status> {
        let permit = self.streams.admit()?;
        let BatchSearchRequest {
            collection,
            patterns,
            k,
            offset,
            allow_partial,
            checkpoint,
            conditions,
            snippets,
        } = request;
        check_patterns(&patterns)?;
        let (page, options) = (
            Arc::new(Page::new(offset, k, snippets, conditions)?),
            ReadOptions { checkpoint, allow_partial, context },
        );
        // Snippets take far longer than the search, and are fetched pattern by pattern.
        let most = if page.snippets > 0 { 1 } else { MAX_HITS / (page.offset + page.k).max(1) };
        let slices = slices(&patterns, most.min(SLICE_PATTERNS));
        let answer = self.with_collection(&collection, |cached| {
            let (this, options, page) = (self.clone(), options.clone(), page.clone());
            let search = move |(first, patterns): (usize, Vec<Bytes>)| {
                let (this, cached, options) = (this.clone(), cached.clone(), options.clone());
                let page = page.clone();
                async move {
                    let found =
                        this.search_slice(&cached, &patterns, &page, &options, ReadKind::Batch);
                    let (found, missing) = found.await?;
                    Ok::<_, Status>(stream::iter(batch_messages(first, found, &missing)).map(Ok))
                }
            };
            primed(stream::iter(slices.clone()).map(search).buffered(SLICES_AT_ONCE).try_flatten())
        });
        Ok(crate::reading::streams::holding(permit, answer.await?))
    }

    /// The hits of each pattern, and the shards left out.
    async fn search_slice(
        &self,
        cached: &CachedCollection,
        patterns: &[Bytes],
        &Page { offset, k, snippets, ref conditions }: &Page,
        options: &ReadOptions,
        kind: ReadKind,
    ) -> Result<(Vec<Vec<Hit>>, Vec<u32>), Status> {
        let call = |peer: &Peer, scope| {
            let (scope, k) = (Some(scope), (offset + k) as u32);
            let request = shard::SearchRequest {
                scope,
                patterns: patterns.to_vec(),
                k,
                conditions: conditions.clone(),
                request_id: options.context.id.as_str().to_owned(),
                timeout_millis: options.context.millis_left(),
            };
            let searches = peer.searches.clone();
            async move {
                let mut answer = searches.ask(request).await?;
                merge::check(&answer, patterns.len())?;
                let refusals = std::mem::take(&mut answer.refusals);
                Ok((answer, refusals))
            }
        };
        let gathered = self.scatter(cached, 0..cached.shards(), options, kind, call).await?;
        let answers: Vec<_> = gathered.answers.iter().map(|part| &part.answer).collect();
        let (mut found, mut missing) =
            (merge::merge(&answers, patterns.len(), offset, k), gathered.missing);
        if snippets > 0 {
            for (pattern, hits) in patterns.iter().zip(&mut found) {
                // Boxed, so that a plain search's future stays small.
                let added = Box::pin(self.add_snippets(
                    cached,
                    (pattern, conditions),
                    snippets,
                    hits,
                    options,
                ));
                missing.extend(added.await?);
            }
            missing.sort_unstable();
            missing.dedup();
        }
        Ok((found, missing))
    }

    pub async fn count(
        &self,
        request: CountRequest,
        context: Context,
    ) -> Result<CountResponse, Status> {
        let CountRequest { collection, pattern, allow_partial, checkpoint, conditions } = request;
        topkd_store::check_pattern(&pattern).map_err(store_status)?;
        let patterns = vec![pattern];
        let batch =
            BatchCountRequest { collection, patterns, allow_partial, checkpoint, conditions };
        let BatchCountResponse { mut totals, missing_shards } =
            self.batch_count(batch, context).await?;
        Ok(CountResponse { totals: totals.pop(), missing_shards })
    }

    pub async fn batch_count(
        &self,
        request: BatchCountRequest,
        context: Context,
    ) -> Result<BatchCountResponse, Status> {
        let _permit = self.queries.admit()?;
        let BatchCountRequest { collection, patterns, allow_partial, checkpoint, conditions } =
            request;
        check_patterns(&patterns)?;
        let (slices, conditions) = (&slices(&patterns, SLICE_PATTERNS), &conditions);
        let options = &ReadOptions { checkpoint, allow_partial, context };
        let counted = self.with_collection(&collection, |cached| async move {
            let counts: Vec<_> = slices
                .iter()
                .map(|(_, patterns)| self.count_slice(&cached, patterns, conditions, options))
                .collect();
            let mut counts = stream::iter(counts).buffered(SLICES_AT_ONCE);
            let mut all = BatchCountResponse::default();
            while let Some(slice) = counts.try_next().await? {
                all.totals.extend(slice.totals);
                all.missing_shards.extend(slice.missing_shards);
            }
            all.missing_shards.sort_unstable();
            all.missing_shards.dedup();
            Ok(all)
        });
        counted.await
    }

    async fn count_slice(
        &self,
        cached: &CachedCollection,
        patterns: &[Bytes],
        conditions: &Option<Conditions>,
        options: &ReadOptions,
    ) -> Result<BatchCountResponse, Status> {
        let call = |peer: &Peer, scope| {
            let request = shard::CountRequest {
                scope: Some(scope),
                patterns: patterns.to_vec(),
                conditions: conditions.clone(),
            };
            let mut stub = peer.quick.clone();
            async move {
                let answer = stub.count(options.context.request(request)).await?.into_inner();
                let fits = answer.totals.len() == patterns.len();
                fits.then_some((answer.totals, answer.refusals)).ok_or_else(malformed)
            }
        };
        let gathered =
            self.scatter(cached, 0..cached.shards(), options, ReadKind::Count, call).await?;
        let mut totals = vec![Totals::default(); patterns.len()];
        for part in gathered.answers {
            for (total, more) in totals.iter_mut().zip(part.answer) {
                total.occurrences += more.occurrences;
                total.documents += more.documents;
            }
        }
        Ok(BatchCountResponse { totals, missing_shards: gathered.missing })
    }

    pub async fn describe_collection(
        &self,
        request: DescribeCollectionRequest,
        context: Context,
    ) -> Result<DescribeCollectionResponse, Status> {
        let _permit = self.queries.admit()?;
        let options =
            &ReadOptions { checkpoint: request.checkpoint, allow_partial: false, context };
        let call = |peer: &Peer, scope| {
            let request = context.request(shard::StatsRequest { scope: Some(scope) });
            let mut stub = peer.quick.clone();
            async move {
                let answer = stub.stats(request).await?.into_inner();
                Ok((answer.stats.ok_or_else(malformed)?, answer.refusals))
            }
        };
        let described = self.with_collection(&request.collection, |cached| async move {
            let gathered =
                self.scatter(&cached, 0..cached.shards(), options, ReadKind::Other, call).await?;
            let stats = gathered.answers.into_iter().map(|part| part.answer).reduce(add_stats);
            Ok(DescribeCollectionResponse { collection: Some(cached.describe()), stats })
        });
        described.await
    }
}

fn add_stats(mut sum: Stats, more: Stats) -> Stats {
    sum.documents += more.documents;
    sum.text_bytes += more.text_bytes;
    sum.index_bytes += more.index_bytes;
    sum.segments += more.segments;
    sum.deleted_documents += more.deleted_documents;
    sum.deleted_text_bytes += more.deleted_text_bytes;
    for (component, bytes) in more.components {
        *sum.components.entry(component).or_default() += bytes;
    }
    sum
}

fn check_patterns(patterns: &[Bytes]) -> Result<(), Status> {
    if patterns.len() > MAX_PATTERNS {
        let message = format!("{} patterns; a call takes {MAX_PATTERNS}", patterns.len());
        return Err(Status::invalid_argument(message));
    }
    patterns.iter().enumerate().try_for_each(|(index, pattern)| {
        topkd_store::check_pattern(pattern)
            .map_err(|error| Status::invalid_argument(format!("pattern {index}: {error}")))
    })
}

/// Each slice with the place of its first pattern. Even no patterns make one, so that the call
/// still finds out whether the collection exists.
fn slices(patterns: &[Bytes], most: usize) -> Vec<(usize, Vec<Bytes>)> {
    let (mut slices, mut first) = (Vec::new(), 0);
    while first < patterns.len() || slices.is_empty() {
        let length = limits::fitting(patterns[first..].iter().take(most).map(Bytes::len));
        slices.push((first, patterns[first..first + length].to_vec()));
        first += length;
    }
    slices
}

/// Cuts hits into lists that each fit a message; always at least one.
fn runs(hits: Vec<Hit>) -> impl Iterator<Item = Vec<Hit>> {
    let mut left = Some(hits);
    std::iter::from_fn(move || {
        let mut run = left.take()?;
        let length = limits::fitting(run.iter().map(Hit::bytes));
        left = (length < run.len()).then(|| run.split_off(length));
        Some(run)
    })
}

fn batch_messages(first: usize, found: Vec<Vec<Hit>>, missing: &[u32]) -> Vec<BatchSearchResponse> {
    let (mut messages, mut results, mut filled) = (Vec::new(), Vec::new(), 0);
    let message = |results| BatchSearchResponse { results, missing_shards: missing.to_vec() };
    for (index, hits) in (first as u32..).zip(found) {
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
