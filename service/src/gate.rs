//! What every request passes: it is named, checked, counted, and handed to gRPC or to plain HTTP.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, Method, Request, Version, header};
use axum::response::Response;
use tonic::Status;
use tonic::service::Routes;
use tower::ServiceExt;

use crate::browsers;
use crate::calls::Limit;
use crate::context::{REQUEST_ID, RequestId};
use crate::features::features_header;
use crate::http_error::http_error;
use crate::metrics::Metrics;
use crate::probes::{self, Readiness};
use crate::security::Security;
use crate::tokens::Tokens;

/// Calls that may be in progress beside the queries: more than the other limits together.
const OTHER_CALLS: usize = 1024;

/// Only the server's own files may run or load, and no string becomes markup.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

/// What a caller must be allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Right {
    /// Nothing: the answer is the same for everyone.
    None,
    /// To read.
    Read,
    /// To read and write.
    Write,
}

/// What a server offers on its port, beside probes and metrics.
pub struct Offer {
    /// Its gRPC services.
    pub grpc: Routes,
    /// Its other routes.
    pub http: Router,
    /// What a method and a path need.
    pub rights: fn(&Method, &str) -> Right,
    /// How many queries it takes at once.
    pub max_queries: usize,
    /// Whether it should be sent work.
    pub readiness: Readiness,
    /// What `/metrics` shows.
    pub metrics: Arc<Metrics>,
}

pub(crate) struct Gate {
    pub security: Security,
    pub metrics: Arc<Metrics>,
    grpc: Router,
    http: Router,
    rights: fn(&Method, &str) -> Right,
    /// Bounds the requests that are still being received, which no other limit sees.
    calls: Limit,
    /// The query features that every response announces.
    features: HeaderValue,
}

impl Gate {
    pub fn new(offer: Offer, security: Security) -> Self {
        let Offer { grpc, http, rights, max_queries, readiness, metrics } = offer;
        let grpc = grpc.add_service(readiness.grpc_service()).prepare().into_axum_router();
        let http = (http.merge(probes::routes(readiness, metrics.clone())))
            .fallback(async || http_error(Status::not_found("there is no such route")))
            .method_not_allowed_fallback(async || {
                http_error(Status::unimplemented("this route does not take this method"))
            });
        let calls = Limit::new("calls", max_queries + OTHER_CALLS);
        Self { security, metrics, grpc, http, rights, calls, features: features_header() }
    }

    /// `certified` says that the connection showed a certificate of the cluster's authority.
    pub async fn answer(&self, request: Request<Body>, certified: bool) -> Response {
        // A page can send any bytes to any path, but not with this type unless the server agrees.
        let is_grpc = request.version() == Version::HTTP_2
            && (request.headers().get(header::CONTENT_TYPE))
                .is_some_and(|it| it.as_bytes().starts_with(b"application/grpc"));
        let mut response = match probes::is_probe(request.uri().path()) {
            true => self.route(request, is_grpc).await,
            false => self.guard(request, is_grpc, certified).await,
        };
        response.headers_mut().insert(topkd_proto::features::HEADER, self.features.clone());
        if !is_grpc {
            for (name, value) in [
                ("content-security-policy", CONTENT_SECURITY_POLICY),
                ("x-content-type-options", "nosniff"),
                ("cross-origin-resource-policy", "same-origin"),
                ("cross-origin-opener-policy", "same-origin"),
                ("referrer-policy", "same-origin"),
                ("cache-control", "no-store"),
            ] {
                response.headers_mut().insert(name, HeaderValue::from_static(value));
            }
        }
        response
    }

    async fn guard(&self, mut request: Request<Body>, is_grpc: bool, certified: bool) -> Response {
        let id = RequestId::of(request.headers());
        let header = id.header();
        request.headers_mut().insert(REQUEST_ID, header.clone());
        let admitted = self
            .check(&request, is_grpc, certified)
            .and_then(|()| self.calls.admit().map_err(|status| ("overload", status)));
        let mut response = match admitted {
            Ok(_permit) => self.route(request, is_grpc).await,
            Err((reason, status)) => {
                self.metrics.refused(reason);
                let request_id = id.as_str();
                let error = status.message();
                tracing::debug!(target: "topkd::calls", request_id, error, "refused a call");
                if is_grpc { status.into_http() } else { http_error(status) }
            }
        };
        response.headers_mut().insert(REQUEST_ID, header);
        response
    }

    async fn route(&self, request: Request<Body>, is_grpc: bool) -> Response {
        let router = if is_grpc { &self.grpc } else { &self.http };
        let Ok(response) = router.clone().oneshot(request).await;
        response
    }

    /// The error comes with its label for the metrics.
    fn check(
        &self,
        request: &Request<Body>,
        is_grpc: bool,
        certified: bool,
    ) -> Result<(), (&'static str, Status)> {
        let security = &self.security;
        let right = (self.rights)(request.method(), request.uri().path());
        if right == Right::None {
            return Ok(());
        }
        if security.needs_certificate && !certified {
            let message = "this server needs a certificate of the cluster's authority";
            return Err(("certificate", Status::unauthenticated(message)));
        }
        if !is_grpc {
            browsers::check_origin(request).map_err(|status| ("origin", status))?;
        }
        if security.has_tokens() {
            return check_token(security, right, request.headers()).map_err(|it| ("token", it));
        }
        if !is_grpc {
            browsers::check_host(request, &security.hosts).map_err(|status| ("host", status))?;
        }
        Ok(())
    }
}

fn check_token(security: &Security, right: Right, headers: &HeaderMap) -> Result<(), Status> {
    let offered = headers.get(header::AUTHORIZATION).and_then(|value| {
        let (scheme, token) = value.as_bytes().split_at_checked("bearer ".len())?;
        scheme.eq_ignore_ascii_case(b"bearer ").then_some(token.trim_ascii())
    });
    let offered = offered.ok_or_else(|| Status::unauthenticated("this server needs a token"))?;
    let has = |tokens: &Option<Tokens>| tokens.as_ref().is_some_and(|it| it.contains(offered));
    match (has(&security.writers), has(&security.readers), right) {
        (true, ..) | (_, true, Right::Read) => Ok(()),
        (_, true, _) => Err(Status::permission_denied("this token may only read")),
        _ => Err(Status::unauthenticated("the token is not one of this server's")),
    }
}
