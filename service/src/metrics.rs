//! What `/metrics` shows, and the log line of each call. No label holds a user's text.

use std::time::{Duration, Instant};

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tonic::{Code, Status};

use crate::context::RequestId;

/// A call that takes longer is logged.
const SLOW: Duration = Duration::from_secs(1);

type Label = [(&'static str, &'static str); 1];

/// The figures of one process.
#[derive(Debug)]
pub struct Metrics {
    registry: Registry,
    durations: Family<Label, Histogram>,
    errors: Family<[(&'static str, String); 2], Counter>,
    refusals: Family<Label, Counter>,
    memory: Gauge,
    pub(crate) connections: Gauge,
    /// 1 while the view of the members is current.
    pub etcd_up: Gauge,
    /// A coordinator's figures.
    pub cluster: ReplicaHealth,
    /// A shard server's figures.
    pub shards: ShardFigures,
}

/// What a coordinator knows of the shard servers.
#[derive(Debug, Default)]
pub struct ReplicaHealth {
    /// Calls to a shard server that were repeated after a failure.
    pub retries: Counter,
    /// Calls to a shard server that were doubled because they were slow.
    pub hedges: Counter,
    /// Shard servers, by `state`.
    pub members: Family<Label, Gauge>,
    /// Shards of all collections, by `health`.
    pub shards: Family<Label, Gauge>,
}

/// What a shard server knows of its replicas.
#[derive(Debug, Default)]
pub struct ShardFigures {
    /// Its replicas, by `state`.
    pub replicas: Family<Label, Gauge>,
    /// The segments of those that it serves.
    pub segments: Gauge,
    /// The version of the format that it writes segments in.
    pub write_format: Gauge,
    /// The size of the segments that it serves.
    pub index_bytes: Gauge,
    /// The size of their live documents.
    pub text_bytes: Gauge,
    /// Text that it has committed.
    pub written_bytes: Counter,
    /// Its shards that have a merge due or running.
    pub merge_backlog: Gauge,
    /// Merges that it has committed.
    pub merges: Counter,
    /// Merges and clean-ups that failed.
    pub merge_failures: Counter,
    /// Cached segments that were damaged, and fetched again.
    pub cache_repairs: Counter,
    /// Greps that are searching, or waiting for their reader.
    pub greps: Gauge,
}

impl Default for Metrics {
    fn default() -> Self {
        let mut metrics = Self {
            registry: Registry::with_prefix("topkd"),
            // From 50 µs to 52 s.
            durations: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(50e-6, 2.0, 21))
            }),
            errors: Family::default(),
            refusals: Family::default(),
            memory: Gauge::default(),
            connections: Gauge::default(),
            etcd_up: Gauge::default(),
            cluster: ReplicaHealth::default(),
            shards: ShardFigures::default(),
        };
        let Self {
            registry: all, durations, errors, refusals, memory, connections, etcd_up, ..
        } = &mut metrics;
        all.register("call_seconds", "Time to the start of the answer", durations.clone());
        all.register("call_errors", "Calls that failed before answering", errors.clone());
        all.register(
            "refusals",
            "Connections and requests that were turned away",
            refusals.clone(),
        );
        all.register("memory_bytes", "Resident memory, without mapped files", memory.clone());
        all.register("connections", "Open connections", connections.clone());
        all.register("etcd_up", "1 while the view of the members is current", etcd_up.clone());
        metrics
    }
}

impl Metrics {
    /// Shows a coordinator's figures too.
    #[must_use]
    pub fn of_coordinator(mut self) -> Self {
        let Self { registry: all, cluster: own, .. } = &mut self;
        all.register("retries", "Calls to shard servers after a failure", own.retries.clone());
        all.register("hedges", "Calls to shard servers beside a slow one", own.hedges.clone());
        all.register("members", "Shard servers", own.members.clone());
        all.register("shards", "Shards of all collections", own.shards.clone());
        self
    }

    /// Shows a shard server's figures too.
    #[must_use]
    pub fn of_shard_server(mut self) -> Self {
        let Self { registry: all, shards: own, .. } = &mut self;
        all.register("replicas", "Replicas on this server", own.replicas.clone());
        all.register("segments", "Segments that it serves", own.segments.clone());
        all.register("index_bytes", "Their size", own.index_bytes.clone());
        all.register("text_bytes", "The size of their live documents", own.text_bytes.clone());
        all.register("write_format", "The segment format that it writes", own.write_format.clone());
        all.register("written_bytes", "Text committed", own.written_bytes.clone());
        all.register("merge_backlog", "Shards with a merge due", own.merge_backlog.clone());
        all.register("merges", "Merges committed", own.merges.clone());
        all.register("merge_failures", "Failed merges and clean-ups", own.merge_failures.clone());
        all.register("cache_repairs", "Damaged segments fetched again", own.cache_repairs.clone());
        all.register("greps", "Greps in progress", own.greps.clone());
        self
    }

    /// Runs the handler of a call, and records and logs its time and its failure.
    pub async fn record<T>(
        &self,
        method: &'static str,
        id: RequestId,
        handler: impl Future<Output = Result<T, Status>>,
    ) -> Result<T, Status> {
        let started = Instant::now();
        let result = handler.await;
        let time = started.elapsed();
        self.durations.get_or_create(&[("method", method)]).observe(time.as_secs_f64());

        let request_id = id.as_str();
        let micros = time.as_micros() as u64;
        let Err(status) = &result else {
            if time < SLOW {
                tracing::debug!(target: "topkd::calls", request_id, method, micros, "answered");
            } else {
                tracing::info!(target: "topkd::calls", request_id, method, micros, "answered slowly");
            }
            return result;
        };
        let code = format!("{:?}", status.code());
        let error = status.message();
        // The caller's own mistakes, and the refusals of an overload, would flood the log.
        use Code::{DataLoss, DeadlineExceeded, FailedPrecondition, Internal, Unavailable};
        if let Internal | DataLoss | FailedPrecondition | Unavailable | DeadlineExceeded =
            status.code()
        {
            tracing::warn!(target: "topkd::calls", request_id, method, micros, code, error, "failed");
        } else {
            tracing::debug!(target: "topkd::calls", request_id, method, micros, code, error, "failed");
        }
        self.errors.get_or_create(&[("method", method.into()), ("code", code)]).inc();
        result
    }

    pub(crate) fn refused(&self, reason: &'static str) {
        self.refusals.get_or_create(&[("reason", reason)]).inc();
    }

    pub(crate) fn render(&self) -> String {
        self.memory.set(anonymous_memory().unwrap_or(0));
        let mut text = String::new();
        // Writing to a string cannot fail.
        _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}

/// Known on Linux only.
fn anonymous_memory() -> Option<i64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("RssAnon:"))?;
    Some(kibibytes.trim().strip_suffix(" kB")?.parse::<i64>().ok()? << 10)
}
