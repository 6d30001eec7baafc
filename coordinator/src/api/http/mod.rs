//! The JSON API and the web page. Each route runs the same handler as its gRPC call.
//!
//! `routes.rs` lists the routes with the types that they read and answer. Both the router and the
//! OpenAPI description are made from that list.

mod call;
mod collections;
mod documents;
mod fields;
mod openapi;
mod queries;
mod reply;
mod route;
mod routes;
mod upload;

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::http::header;
use axum::routing::get;

use crate::coordinator::Coordinator;

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// The path, the type and the text of each file of the web page.
const FILES: [(&str, &str, &str); 10] = [
    ("/", "text/html; charset=utf-8", include_str!("../../../web/index.html")),
    ("/web/icon.svg", "image/svg+xml", include_str!("../../../web/icon.svg")),
    ("/web/style.css", "text/css; charset=utf-8", include_str!("../../../web/style.css")),
    ("/web/api.js", SCRIPT, include_str!("../../../web/api.js")),
    ("/web/app.js", SCRIPT, include_str!("../../../web/app.js")),
    ("/web/cluster.js", SCRIPT, include_str!("../../../web/cluster.js")),
    ("/web/document.js", SCRIPT, include_str!("../../../web/document.js")),
    ("/web/lines.js", SCRIPT, include_str!("../../../web/lines.js")),
    ("/web/page.js", SCRIPT, include_str!("../../../web/page.js")),
    ("/web/results.js", SCRIPT, include_str!("../../../web/results.js")),
];

const OPENAPI_PATH: &str = "/openapi.json";
static OPENAPI: LazyLock<String> =
    LazyLock::new(|| format!("{:#}\n", openapi::describe(&routes::all())));

/// Whether `path` gives the same to everyone, and so needs no token.
pub(crate) fn is_static(path: &str) -> bool {
    path == OPENAPI_PATH || FILES.iter().any(|(own, ..)| *own == path)
}

pub(crate) fn routes(coordinator: Arc<Coordinator>) -> Router {
    let mut api = Router::new();
    for route in routes::all() {
        api = api.route(route.path, route.handler);
    }
    let description = || async { ([(header::CONTENT_TYPE, reply::JSON)], OPENAPI.as_str()) };
    let mut router = api.with_state(coordinator).route(OPENAPI_PATH, get(description));
    for (path, content_type, text) in FILES {
        let file = move || async move { ([(header::CONTENT_TYPE, content_type)], text) };
        router = router.route(path, get(file));
    }
    router
}
