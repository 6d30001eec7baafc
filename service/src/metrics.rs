use std::time::Instant;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tonic::{Code, Response, Status};

/// What `/metrics` shows.
#[derive(Debug)]
pub struct Metrics {
    registry: Registry,
    durations: Family<[(&'static str, &'static str); 1], Histogram>,
    errors: Family<[(&'static str, String); 2], Counter>,
    /// Calls to a shard server that were repeated after a failure.
    pub retries: Counter,
    /// Calls to a shard server that were doubled because they were slow.
    pub hedges: Counter,
    /// The shards that this process serves.
    pub ready_shards: Gauge,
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
            retries: Counter::default(),
            hedges: Counter::default(),
            ready_shards: Gauge::default(),
        };
        let Self { registry, durations, errors, retries, hedges, ready_shards } = &mut metrics;
        registry.register("call_seconds", "Time to the start of the answer", durations.clone());
        registry.register("call_errors", "Calls that failed before answering", errors.clone());
        registry.register("retries", "Calls to shard servers after a failure", retries.clone());
        registry.register("hedges", "Calls to shard servers beside a slow one", hedges.clone());
        registry.register("ready_shards", "Shards that this process serves", ready_shards.clone());
        metrics
    }
}

impl Metrics {
    /// Runs the handler of a call, and records its time and its failure.
    pub async fn answer<T>(
        &self,
        method: &'static str,
        handler: impl Future<Output = Result<T, Status>>,
    ) -> Result<Response<T>, Status> {
        let started = Instant::now();
        let result = handler.await;
        let seconds = started.elapsed().as_secs_f64();
        self.durations.get_or_create(&[("method", method)]).observe(seconds);
        if let Err(status) = &result {
            let code = format!("{:?}", status.code());
            self.errors.get_or_create(&[("method", method.into()), ("code", code)]).inc();
            if matches!(status.code(), Code::Internal | Code::DataLoss | Code::FailedPrecondition) {
                tracing::warn!(method, error = status.message(), "a call failed");
            }
        }
        result.map(Response::new)
    }

    pub(crate) fn render(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}
