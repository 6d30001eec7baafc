//! One port for gRPC, `/healthz`, `/readyz` and `/metrics`.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use axum::http::{StatusCode, header};
use axum::routing::get;
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

use crate::Metrics;

/// How much of one stream may wait unread.
pub const STREAM_WINDOW: u32 = 1 << 20;
/// How much of all streams may. It is above what the streams that are admitted can hold together,
/// so that those held back for backpressure never stall the others.
pub const CONNECTION_WINDOW: u32 = 1 << 30;

/// Pings free what a vanished client held.
const PING_INTERVAL: Duration = Duration::from_secs(30);
const PING_TIMEOUT: Duration = Duration::from_secs(30);
/// How long calls in flight may go on after the shutdown.
const GRACE: Duration = Duration::from_secs(15);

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
}

/// Listens on `HOST:PORT`.
pub async fn bind(address: &str) -> io::Result<TcpListener> {
    let explain = |error: io::Error| {
        io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"))
    };
    TcpListener::bind(address).await.map_err(explain)
}

/// Serves until `shutdown` resolves, then lets the calls in flight finish.
pub async fn serve(
    listener: TcpListener,
    routes: Routes,
    readiness: Readiness,
    metrics: Arc<Metrics>,
    shutdown: impl Future<Output = ()>,
) -> io::Result<()> {
    let health = HealthServer::new(HealthService::from_health_reporter(readiness.reporter));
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
    // gRPC clients read a 404 as UNIMPLEMENTED, and others do not take it for success.
    let router = (routes.add_service(health).into_axum_router())
        .route("/healthz", get(|| async { "ok\n" }))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
        .fallback(|| async { StatusCode::NOT_FOUND });

    let (stop, stopped) = oneshot::channel::<()>();
    let serving = Server::builder()
        .accept_http1(true)
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .http2_keepalive_interval(Some(PING_INTERVAL))
        .http2_keepalive_timeout(Some(PING_TIMEOUT))
        // After a stall, the server finds every call that was hedged meanwhile already cancelled.
        .http2_max_pending_accept_reset_streams(Some(4096))
        .add_routes(Routes::from(router))
        .serve_with_incoming_shutdown(
            TcpIncoming::from(listener).with_nodelay(Some(true)),
            async {
                _ = stopped.await;
            },
        );
    let overdue = async {
        shutdown.await;
        drop(stop);
        tokio::time::sleep(GRACE).await;
        tracing::warn!("ending the calls that are still in flight");
    };
    tokio::select! {
        result = serving => result.map_err(io::Error::other),
        () = overdue => Ok(()),
    }
}
