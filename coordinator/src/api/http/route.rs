//! One route: its handler, and what the OpenAPI description needs to know of it.

use std::sync::Arc;

use axum::http::Method;
use axum::routing::{MethodFilter, MethodRouter, on};
use futures::FutureExt;
use futures::future::BoxFuture;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::de::DeserializeOwned;

use super::call::Call;
use super::reply::Reply;
use crate::coordinator::Coordinator;

/// Gives a type's schema, and adds the types that it names to the generator.
pub(super) type Describe = fn(&mut SchemaGenerator) -> Schema;

pub(super) fn schema<T: JsonSchema>(generator: &mut SchemaGenerator) -> Schema {
    generator.subschema_for::<T>()
}

pub(super) struct Route {
    pub method: Method,
    pub path: &'static str,
    pub handler: MethodRouter<Arc<Coordinator>>,
    /// OpenAPI's `operationId`.
    pub id: String,
    pub summary: &'static str,
    pub takes: Takes,
    pub takes_checkpoint: bool,
    pub gives: Gives,
}

pub(super) enum Takes {
    /// In the URL for a GET, and else in a JSON body.
    Fields(Describe),
    /// A body of JSON Lines.
    Lines(Describe),
}

pub(super) enum Gives {
    /// A document's bytes.
    Bytes,
    Json(Describe),
    /// JSON, with the status 201 if the collection was created, and else 200.
    Created(Describe),
    /// JSON Lines of any of these kinds, and a sentence on what the lines are.
    Lines(&'static str, Vec<Describe>),
}

type Handler = Arc<dyn Fn(Call) -> BoxFuture<'static, Reply> + Send + Sync>;

impl Route {
    /// A route whose `handler` takes named fields. Their type is the one that gets described, so
    /// the description cannot differ from what the route accepts.
    pub fn with_fields<T, F>(method: Method, path: &'static str, handler: fn(Call, T) -> F) -> Self
    where
        T: DeserializeOwned + JsonSchema + Send + 'static,
        F: Future<Output = Reply> + Send + 'static,
    {
        let read_and_handle = move |mut call: Call| async move {
            let fields = call.fields().await?.read()?;
            handler(call, fields).await
        };
        let boxed = Arc::new(move |call| read_and_handle(call).boxed());
        Self::new(method, path, Takes::Fields(schema::<T>), boxed)
    }

    /// A POST whose `handler` reads JSON Lines as they come.
    pub fn with_lines<F>(path: &'static str, line: Describe, handler: fn(Call) -> F) -> Self
    where
        F: Future<Output = Reply> + Send + 'static,
    {
        let boxed = Arc::new(move |call| handler(call).boxed());
        Self::new(Method::POST, path, Takes::Lines(line), boxed)
    }

    fn new(method: Method, path: &'static str, takes: Takes, handler: Handler) -> Self {
        let filter = MethodFilter::try_from(method.clone()).expect("a standard method");
        Self {
            method,
            path,
            handler: on(filter, move |call: Call| handler(call)),
            id: String::new(),
            summary: "",
            takes,
            takes_checkpoint: false,
            gives: Gives::Bytes,
        }
    }

    pub fn about(self, id: impl Into<String>, summary: &'static str) -> Self {
        Self { id: id.into(), summary, ..self }
    }

    /// Marks a read, which includes the writes of the `checkpoint` in its URL.
    pub fn after_checkpoint(self) -> Self {
        Self { takes_checkpoint: true, ..self }
    }

    pub fn gives(self, gives: Gives) -> Self {
        Self { gives, ..self }
    }
}
