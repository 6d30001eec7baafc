//! What anyone may ask: `/healthz`, `/readyz`, `/metrics` and gRPC's health service.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use axum::Router;
use axum::http::{StatusCode, header};
use axum::routing::get;
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

use crate::metrics::Metrics;

/// A health check holds a service's name and no more.
const HEALTH_MESSAGE_BYTES: usize = 1 << 10;

/// Whether a server should be sent work, as `/readyz` and the gRPC health service tell it.
#[derive(Clone, Debug)]
pub struct Readiness {
    service: &'static str,
    ready: Arc<AtomicBool>,
    reporter: HealthReporter,
}

impl Readiness {
    /// Not ready yet. Health checks may name `service`, or nothing.
    pub async fn new(service: &'static str) -> Self {
        let readiness = Self { service, ready: Arc::default(), reporter: HealthReporter::new() };
        readiness.set(false).await;
        readiness
    }

    /// Is ready from when `started` resolves, and returns, no longer ready, when `ended` does.
    pub async fn between(&self, started: impl Future, ended: impl Future) {
        let become_ready = async {
            started.await;
            self.set(true).await;
            tracing::info!("ready");
            std::future::pending().await
        };
        tokio::select! {
            () = become_ready => {}
            _ = ended => self.set(false).await,
        }
    }

    async fn set(&self, ready: bool) {
        let status = if ready { ServingStatus::Serving } else { ServingStatus::NotServing };
        for service in ["", self.service] {
            self.reporter.set_service_status(service, status).await;
        }
        self.ready.store(ready, Relaxed);
    }

    pub(crate) fn grpc_service(&self) -> HealthServer<HealthService> {
        HealthServer::new(HealthService::from_health_reporter(self.reporter.clone()))
            .max_decoding_message_size(HEALTH_MESSAGE_BYTES)
    }
}

pub(crate) fn is_probe(path: &str) -> bool {
    matches!(path, "/healthz" | "/readyz" | "/metrics")
        || path.starts_with("/grpc.health.v1.Health/")
}

pub(crate) fn routes(readiness: Readiness, metrics: Arc<Metrics>) -> Router {
    let ready = move || async move {
        match readiness.ready.load(Relaxed) {
            true => (StatusCode::OK, "ready\n"),
            false => (StatusCode::SERVICE_UNAVAILABLE, "not ready\n"),
        }
    };
    let metrics = move || async move {
        let format = "application/openmetrics-text; version=1.0.0; charset=utf-8";
        ([(header::CONTENT_TYPE, format)], metrics.render())
    };
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
}
