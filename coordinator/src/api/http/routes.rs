//! Every route of the JSON API.

use axum::http::Method;
use topkd_model::json::{Counted, Deleted, Dropped, Explained, Found, LeftOut, WithCheckpoint};
use topkd_model::{CollectionInfo, Compacted, Description, Document, DocumentLines, Hit, Verified};

use super::route::Gives::{Bytes, Created, Json, Lines};
use super::route::{Route, schema};
use super::{collections, documents, queries};

const COLLECTION: &str = "/v1/collections/{name}";
const DOCUMENTS: &str = "/v1/collections/{name}/documents";
const BATCH_LINES: &str = "One line for each pattern, in order.";

pub(super) fn all() -> Vec<Route> {
    let mut routes = about_collections();
    routes.extend(about_documents());
    routes.extend(single_queries(&Method::GET, ""));
    routes.extend(single_queries(&Method::POST, "ByBody"));
    routes.extend(batches());
    routes
}

fn about_collections() -> Vec<Route> {
    vec![
        Route::with_fields(Method::GET, "/v1/status", collections::status)
            .about("status", "Members, shards and replicas")
            .gives(Json(schema::<collections::StatusPage>)),
        Route::with_fields(Method::GET, "/v1/collections", collections::list)
            .about("listCollections", "The collections, by name")
            .gives(Json(schema::<collections::CollectionsPage>)),
        Route::with_fields(Method::GET, COLLECTION, collections::describe)
            .about("describe", "Settings and sizes")
            .after_checkpoint()
            .gives(Json(schema::<Description>)),
        Route::with_fields(Method::PUT, COLLECTION, collections::create)
            .about("create", "Create a collection")
            .gives(Created(schema::<CollectionInfo>)),
        Route::with_fields(Method::DELETE, COLLECTION, collections::drop_collection)
            .about("drop", "Remove a collection and all its documents")
            .gives(Json(schema::<Dropped>)),
        Route::with_fields(Method::POST, "/v1/collections/{name}/verify", collections::verify)
            .about("verify", "Check every stored byte")
            .gives(Json(schema::<Verified>)),
        Route::with_fields(Method::POST, "/v1/collections/{name}/compact", collections::compact)
            .about("compact", "Merge now, and drop deleted text")
            .gives(Json(schema::<Compacted>)),
    ]
}

fn about_documents() -> Vec<Route> {
    vec![
        Route::with_lines(DOCUMENTS, schema::<Document>, documents::upsert)
            .about("upsert", "Add or replace documents, one a line")
            .gives(Json(schema::<WithCheckpoint<documents::Uploaded>>)),
        Route::with_fields(Method::POST, "/v1/collections/{name}/delete", documents::delete)
            .about("delete", "Remove documents")
            .gives(Json(schema::<WithCheckpoint<Deleted>>)),
        Route::with_fields(Method::GET, DOCUMENTS, documents::export)
            .about("export", "Every document, in id order")
            .after_checkpoint()
            .gives(Lines("One line for each document.", vec![schema::<Document>])),
        Route::with_fields(Method::GET, "/v1/collections/{name}/document", documents::get)
            .about("get", "One document's bytes")
            .after_checkpoint()
            .gives(Bytes),
    ]
}

/// These take their fields from the URL or from a body. `suffix` tells their ids apart.
fn single_queries(method: &Method, suffix: &str) -> Vec<Route> {
    let list_lines = "One line for each document, and a last one if shards were left out.";
    let grep_lines = "One or more lines for each document, one whenever shards are left out, \
                      and a last one with the explanation.";
    vec![
        Route::with_fields(method.clone(), "/v1/collections/{name}/search", queries::search)
            .about(format!("search{suffix}"), "The k documents that contain a pattern most often")
            .after_checkpoint()
            .gives(Json(schema::<Found>)),
        Route::with_fields(method.clone(), "/v1/collections/{name}/count", queries::count)
            .about(format!("count{suffix}"), "A pattern's occurrences, and its documents")
            .after_checkpoint()
            .gives(Json(schema::<Counted>)),
        Route::with_fields(method.clone(), "/v1/collections/{name}/list", queries::list)
            .about(format!("list{suffix}"), "Every document with a pattern, highest count first")
            .after_checkpoint()
            .gives(Lines(list_lines, vec![schema::<Hit>, schema::<LeftOut>])),
        Route::with_fields(method.clone(), "/v1/collections/{name}/grep", queries::grep)
            .about(format!("grep{suffix}"), "The lines that match a pattern, in id order")
            .after_checkpoint()
            .gives(Lines(
                grep_lines,
                vec![schema::<DocumentLines>, schema::<LeftOut>, schema::<Explained>],
            )),
        Route::with_fields(method.clone(), "/v1/collections/{name}/explain", queries::explain)
            .about(format!("explain{suffix}"), "How a search is answered")
            .after_checkpoint()
            .gives(Json(schema::<Explained>)),
    ]
}

fn batches() -> Vec<Route> {
    let search = "/v1/collections/{name}/search/batch";
    let count = "/v1/collections/{name}/count/batch";
    vec![
        Route::with_fields(Method::POST, search, queries::batch_search)
            .about("batchSearch", "Search for many patterns")
            .after_checkpoint()
            .gives(Lines(BATCH_LINES, vec![schema::<Found>])),
        Route::with_fields(Method::POST, count, queries::batch_count)
            .about("batchCount", "Count many patterns")
            .after_checkpoint()
            .gives(Lines(BATCH_LINES, vec![schema::<Counted>])),
    ]
}
