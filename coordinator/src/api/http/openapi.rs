//! The OpenAPI description, made from the routes and from the types that they read and answer.

use axum::http::Method;
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{Schema, SchemaGenerator};
use serde_json::{Map, Value, json};
use topkd_model::limits::{MAX_NAME_BYTES, MAX_REQUEST_BYTES};

use super::reply::{BYTES, JSON, JSON_LINES};
use super::route::{Describe, Gives, Route, Takes};

pub(super) fn describe(routes: &[Route]) -> Value {
    let mut settings = SchemaSettings::draft2020_12().for_serialize();
    settings.definitions_path = "/components/schemas".into();
    let mut answers = settings.into_generator();

    let mut paths = json!({});
    for route in routes {
        paths[route.path][route.method.as_str().to_lowercase()] = operation(route, &mut answers);
    }
    let mut schemas = answers.take_definitions(false);
    schemas.values_mut().for_each(leave_out_nulls);
    schemas.insert("Error".into(), error_schema());

    let description = format!(
        "Finds the documents that contain a byte string most often. A JSON body holds at most {} \
         MiB, and an unknown field is an error. Later releases may add fields to answers. The \
         schema of JSON Lines is that of each line.",
        MAX_REQUEST_BYTES >> 20
    );
    let license = env!("CARGO_PKG_LICENSE");
    let error = response("An error.", JSON, error_reference());
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "topkd",
            "version": "1",
            "description": description,
            "license": { "name": license, "identifier": license },
        },
        "security": [{}, { "token": [] }],
        "paths": paths,
        "components": {
            "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } },
            "responses": { "Error": error },
            "schemas": schemas,
        },
    })
}

fn operation(route: &Route, answers: &mut SchemaGenerator) -> Value {
    let mut operation = json!({
        "operationId": route.id,
        "summary": route.summary,
        "responses": responses(&route.gives, answers),
    });
    let mut parameters = common_parameters(route);
    match route.takes {
        Takes::Fields(fields) if route.method == Method::GET => {
            parameters.extend(FieldSchemas::of(fields).into_parameters());
        }
        Takes::Fields(fields) => {
            if let Some(body) = FieldSchemas::of(fields).into_body() {
                operation["requestBody"] = body;
            }
        }
        Takes::Lines(line) => {
            let content = json!({ JSON_LINES: { "schema": line(answers) } });
            operation["requestBody"] = json!({ "required": true, "content": content });
        }
    }
    operation["parameters"] = parameters.into();
    operation
}

/// The parameters that `Call` takes from the URL itself.
fn common_parameters(route: &Route) -> Vec<Value> {
    let mut parameters = Vec::new();
    if route.path.contains("{name}") {
        let syntax = format!("^[A-Za-z0-9_][A-Za-z0-9_.-]{{0,{}}}$", MAX_NAME_BYTES - 1);
        let schema = json!({ "type": "string", "pattern": syntax });
        parameters
            .push(json!({ "name": "name", "in": "path", "required": true, "schema": schema }));
    }
    let timeout =
        json!({ "description": "Give up after this time.", "type": "integer", "minimum": 0 });
    parameters.push(query_parameter("timeout_ms", false, timeout));
    if route.takes_checkpoint {
        let checkpoint = json!({
            "description": "Writes that the answer must include.",
            "type": "string",
            "pattern": r"^[0-9a-f]*(-[0-9]{1,4}\.[0-9]{1,19})*$",
        });
        parameters.push(query_parameter("checkpoint", false, checkpoint));
    }
    parameters
}

fn query_parameter(name: &str, required: bool, mut schema: Value) -> Value {
    let description = schema.as_object_mut().and_then(|schema| schema.remove("description"));
    json!({
        "name": name,
        "in": "query",
        "required": required,
        "description": description.unwrap_or_else(|| "".into()),
        "schema": schema,
    })
}

/// The named fields of a request.
#[derive(Default)]
struct FieldSchemas {
    by_name: Map<String, Value>,
    required: Vec<Value>,
}

impl FieldSchemas {
    /// From a struct, or from a tuple of structs that share the request's fields among them.
    fn of(fields: Describe) -> Self {
        let mut settings = SchemaSettings::draft2020_12().for_deserialize();
        settings.inline_subschemas = true;
        let mut whole = fields(&mut settings.into_generator()).to_value();
        leave_out_nulls(&mut whole);
        let groups = whole["prefixItems"].as_array().map_or(std::slice::from_ref(&whole), |it| it);

        let mut all = Self::default();
        for group in groups {
            all.by_name.extend(group["properties"].as_object().cloned().unwrap_or_default());
            all.required.extend(group["required"].as_array().cloned().unwrap_or_default());
        }
        all
    }

    fn into_parameters(self) -> impl Iterator<Item = Value> {
        self.by_name.into_iter().map(move |(name, mut schema)| {
            visit_schemas(&mut schema, spell_pattern_as_text);
            query_parameter(&name, self.required.iter().any(|it| *it == name), schema)
        })
    }

    fn into_body(self) -> Option<Value> {
        let is_needed = !self.required.is_empty();
        let schema = json!({
            "type": "object",
            "properties": self.by_name,
            "required": self.required,
            "additionalProperties": false,
        });
        let body = json!({ "required": is_needed, "content": { JSON: { "schema": schema } } });
        (!self.by_name.is_empty()).then_some(body)
    }
}

/// A pattern in a URL needs no choice of forms, since `%XX` spells any byte.
fn spell_pattern_as_text(schema: &mut Schema) {
    let forms = schema.get("oneOf").and_then(Value::as_array);
    let is_pattern = forms.is_some_and(|forms| forms.iter().any(|form| form["type"] == "object"));
    if is_pattern {
        schema.remove("oneOf");
        schema.insert("type".into(), "string".into());
        schema.insert("minLength".into(), 1.into());
    }
}

/// An `Option` is described as a field that may be absent, not as one that may be null.
fn leave_out_nulls(schema: &mut Value) {
    visit_schemas(schema, |schema| {
        if let Some(Value::Array(types)) = schema.get("type")
            && let [own, null] = &types[..]
            && null == "null"
        {
            schema.insert("type".into(), own.clone());
        }
        if schema.get("default").is_some_and(Value::is_null) {
            schema.remove("default");
        }
    });
}

/// Calls `visit` with a schema and with each one inside it.
fn visit_schemas(schema: &mut Value, visit: fn(&mut Schema)) {
    if let Ok(schema) = <&mut Schema>::try_from(schema) {
        schemars::transform::Transform::transform(&mut RecursiveTransform(visit), schema);
    }
}

fn responses(gives: &Gives, answers: &mut SchemaGenerator) -> Value {
    let mut describe = |describe: Describe| describe(answers).to_value();
    let mut responses = json!({ "default": { "$ref": "#/components/responses/Error" } });
    responses["200"] = match gives {
        Gives::Bytes => json!({
            "description": "The bytes. A missing document is a 404 with the header \
                            topkd-reason: no-such-document.",
            "content": { BYTES: {} },
        }),
        Gives::Json(answer) => response("The answer.", JSON, describe(*answer)),
        Gives::Created(answer) => {
            responses["201"] = response("It was created.", JSON, describe(*answer));
            response("It was there, and if_missing was set.", JSON, describe(*answer))
        }
        Gives::Lines(about, kinds) => {
            let kinds = kinds.iter().copied().map(describe).chain([error_reference()]);
            let about = format!(
                "{about} After a failure the last line is an Error, and the response breaks off."
            );
            response(&about, JSON_LINES, json!({ "anyOf": Value::from_iter(kinds) }))
        }
    };
    responses
}

fn response(description: &str, content_type: &str, schema: Value) -> Value {
    json!({ "description": description, "content": { content_type: { "schema": schema } } })
}

fn error_reference() -> Value {
    json!({ "$ref": "#/components/schemas/Error" })
}

/// What `topkd_service::error_json` gives.
fn error_schema() -> Value {
    let error = json!({
        "type": "object",
        "properties": {
            "code": { "type": "string", "description": "As gRPC names it, such as NOT_FOUND." },
            "message": { "type": "string" },
        },
        "required": ["code", "message"],
    });
    json!({ "type": "object", "properties": { "error": error }, "required": ["error"] })
}
