//! The JSON API and the web page. Each route makes the request that its gRPC call takes, and runs
//! the same handler. `web/openapi.json` describes them.

mod call;
mod collections;
mod documents;
mod fields;
mod queries;
mod records;
mod reply;

use std::sync::Arc;

use axum::Router;
use axum::http::header;
use axum::routing::{get, post};

use crate::coordinator::Coordinator;

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// The path, the type and the text of each file that is built in.
const FILES: [(&str, &str, &str); 10] = [
    ("/", "text/html; charset=utf-8", include_str!("../../../web/index.html")),
    ("/openapi.json", "application/json", include_str!("../../../web/openapi.json")),
    ("/web/icon.svg", "image/svg+xml", include_str!("../../../web/icon.svg")),
    ("/web/style.css", "text/css; charset=utf-8", include_str!("../../../web/style.css")),
    ("/web/api.js", SCRIPT, include_str!("../../../web/api.js")),
    ("/web/app.js", SCRIPT, include_str!("../../../web/app.js")),
    ("/web/cluster.js", SCRIPT, include_str!("../../../web/cluster.js")),
    ("/web/document.js", SCRIPT, include_str!("../../../web/document.js")),
    ("/web/page.js", SCRIPT, include_str!("../../../web/page.js")),
    ("/web/results.js", SCRIPT, include_str!("../../../web/results.js")),
];

pub(crate) fn is_static(path: &str) -> bool {
    FILES.iter().any(|(own, ..)| *own == path)
}

pub(crate) fn routes(coordinator: Arc<Coordinator>) -> Router {
    use collections::{compact, create, describe, drop_collection, verify};
    let api = Router::new()
        .route("/v1/status", get(collections::status))
        .route("/v1/collections", get(collections::list))
        .route("/v1/collections/{name}", get(describe).put(create).delete(drop_collection))
        .route("/v1/collections/{name}/verify", post(verify))
        .route("/v1/collections/{name}/compact", post(compact))
        .route("/v1/collections/{name}/documents", get(documents::export).post(documents::upsert))
        .route("/v1/collections/{name}/document", get(documents::get))
        .route("/v1/collections/{name}/delete", post(documents::delete))
        .route("/v1/collections/{name}/search", get(queries::search).post(queries::search))
        .route("/v1/collections/{name}/search/batch", post(queries::batch_search))
        .route("/v1/collections/{name}/count", get(queries::count).post(queries::count))
        .route("/v1/collections/{name}/count/batch", post(queries::batch_count))
        .route("/v1/collections/{name}/list", get(queries::list).post(queries::list))
        .with_state(coordinator);
    FILES.into_iter().fold(api, |router, (path, kind, text)| {
        router.route(path, get(move || async move { ([(header::CONTENT_TYPE, kind)], text) }))
    })
}
