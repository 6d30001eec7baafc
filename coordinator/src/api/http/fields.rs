//! The named values of a request, read alike from a URL's query and from a JSON object.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use percent_encoding::percent_decode_str;
use serde_json::Value;
use tonic::Status;
use topkd_proto::pieces::quoted;

const BYTES: &str = r#"a string, or {"base64": "..."}"#;

#[derive(Default)]
pub(super) struct Fields {
    left: BTreeMap<String, Field>,
    /// The names that have been asked for.
    known: Vec<&'static str>,
}

enum Field {
    Json(Value),
    /// One value for each time that the name occurs.
    Query(Vec<Vec<u8>>),
}

impl Fields {
    pub fn from_query(query: &str) -> Self {
        let decode = |text: &str| Vec::from_iter(percent_decode_str(&text.replace('+', " ")));
        let mut values = BTreeMap::<String, Vec<_>>::new();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let name = String::from_utf8_lossy(&decode(name)).into_owned();
            values.entry(name).or_default().push(decode(value));
        }
        let left = values.into_iter().map(|(name, values)| (name, Field::Query(values)));
        Self { left: left.collect(), known: Vec::new() }
    }

    /// An empty body has no fields, and a null is as good as none.
    pub fn from_json(body: &[u8]) -> Result<Self, Status> {
        let body = super::records::unmarked(body).trim_ascii_end();
        let object = match serde_json::from_slice(if body.is_empty() { b"{}" } else { body }) {
            Ok(Value::Object(object)) => object,
            Ok(_) => return Err(Status::invalid_argument("the body is not a JSON object")),
            Err(error) => {
                return Err(Status::invalid_argument(format!("the body is not JSON: {error}")));
            }
        };
        let given = object.into_iter().filter(|(_, value)| !value.is_null());
        let left = given.map(|(name, value)| (name, Field::Json(value)));
        Ok(Self { left: left.collect(), known: Vec::new() })
    }

    pub fn number<N: TryFrom<u64>>(&mut self, name: &'static str) -> Result<Option<N>, Status> {
        let number = |value: Value| N::try_from(value.as_u64()?).ok();
        let digits = |text: Vec<u8>| N::try_from(str::from_utf8(&text).ok()?.parse().ok()?).ok();
        self.one(name, "a whole number, neither negative nor huge", number, digits)
    }

    pub fn decimal(&mut self, name: &'static str) -> Result<Option<f64>, Status> {
        let digits = |text: Vec<u8>| str::from_utf8(&text).ok()?.parse().ok();
        self.one(name, "a number", |value| value.as_f64(), digits)
    }

    pub fn flag(&mut self, name: &'static str) -> Result<bool, Status> {
        let word = |text: Vec<u8>| match &text[..] {
            b"" | b"1" | b"true" => Some(true),
            b"0" | b"false" => Some(false),
            _ => None,
        };
        Ok(self.one(name, "true or false", |value| value.as_bool(), word)?.unwrap_or(false))
    }

    pub fn string(&mut self, name: &'static str) -> Result<Option<String>, Status> {
        self.one(name, "a string in UTF-8", string, |text| String::from_utf8(text).ok())
    }

    pub fn bytes(&mut self, name: &'static str) -> Result<Option<Bytes>, Status> {
        self.one(name, BYTES, bytes, |text| Some(text.into()))
    }

    pub fn string_list(&mut self, name: &'static str) -> Result<Option<Vec<String>>, Status> {
        self.list(name, "a string in UTF-8", string, |text| String::from_utf8(text).ok())
    }

    pub fn bytes_list(&mut self, name: &'static str) -> Result<Option<Vec<Bytes>>, Status> {
        self.list(name, BYTES, bytes, |text| Some(text.into()))
    }

    /// Fails if a field has not been read.
    pub fn finish(self) -> Result<(), Status> {
        let Some((name, field)) = self.left.first_key_value() else { return Ok(()) };
        let place = if matches!(field, Field::Json(_)) { "body" } else { "URL" };
        let known = if self.known.is_empty() { "none".into() } else { self.known.join(", ") };
        Err(Status::invalid_argument(format!(
            "{} is not a field of this request's {place}, which takes: {known}",
            quoted(name)
        )))
    }

    fn take(&mut self, name: &'static str) -> Option<Field> {
        self.known.push(name);
        self.left.remove(name)
    }

    fn one<T>(
        &mut self,
        name: &'static str,
        kind: &str,
        from_json: impl Fn(Value) -> Option<T>,
        from_query: impl Fn(Vec<u8>) -> Option<T>,
    ) -> Result<Option<T>, Status> {
        let value = match self.take(name) {
            None => return Ok(None),
            Some(Field::Json(value)) => from_json(value),
            Some(Field::Query(values)) if values.len() > 1 => {
                return Err(Status::invalid_argument(format!("`{name}` is given more than once")));
            }
            Some(Field::Query(mut values)) => values.pop().and_then(from_query),
        };
        value.map(Some).ok_or_else(|| Status::invalid_argument(format!("`{name}` must be {kind}")))
    }

    fn list<T>(
        &mut self,
        name: &'static str,
        kind: &str,
        from_json: impl Fn(Value) -> Option<T>,
        from_query: impl Fn(Vec<u8>) -> Option<T>,
    ) -> Result<Option<Vec<T>>, Status> {
        let items: Vec<_> = match self.take(name) {
            None => return Ok(None),
            Some(Field::Json(Value::Array(values))) => values.into_iter().map(from_json).collect(),
            Some(Field::Query(values)) => values.into_iter().map(from_query).collect(),
            Some(_) => return Err(Status::invalid_argument(format!("`{name}` must be a list"))),
        };
        let checked = items.into_iter().enumerate().map(|(place, item)| {
            item.ok_or_else(|| {
                Status::invalid_argument(format!("`{name}[{place}]` must be {kind}"))
            })
        });
        checked.collect::<Result<_, _>>().map(Some)
    }
}

/// The error for a field that has to be there.
pub(super) fn required<T>(name: &str, value: Option<T>) -> Result<T, Status> {
    value.ok_or_else(|| Status::invalid_argument(format!("`{name}` is missing")))
}

fn string(value: Value) -> Option<String> {
    if let Value::String(text) = value { Some(text) } else { None }
}

fn bytes(value: Value) -> Option<Bytes> {
    match value {
        Value::Object(object) if object.len() == 1 => {
            Some(BASE64_STANDARD.decode(object.get("base64")?.as_str()?).ok()?.into())
        }
        other => string(other).map(Bytes::from),
    }
}
