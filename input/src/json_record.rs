//! Takes the id and the text out of one JSON object.

use std::borrow::Cow;
use std::fmt;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::de::{self, Deserialize, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::Options;
use super::error::{Fault, excerpt};
use super::fields::{Best, Field};
use super::records::Record;

pub(super) struct RecordParser<'a> {
    id: Option<Field<'a>>,
    text: Field<'a>,
    weight: Option<Field<'a>>,
    base64_name: String,
}

/// The fields of one object.
struct Found<'j> {
    names: Vec<Cow<'j, [u8]>>,
    id: Best<Value<'j>>,
    text: Best<Value<'j>>,
    base64: Best<Value<'j>>,
    weight: Best<Value<'j>>,
}

#[derive(Clone)]
enum Value<'j> {
    String(Cow<'j, [u8]>),
    Unparsed(&'j RawValue),
}

impl<'a> RecordParser<'a> {
    pub fn new(options: &'a Options) -> Self {
        let text = Field::text(options);
        Self {
            id: Field::id(options),
            text,
            weight: Field::weight(options),
            base64_name: format!("{}_base64", text.name),
        }
    }

    pub fn parse(&self, json: &[u8], record: &mut Record) -> Result<(), Fault> {
        let line = record.line;
        let fault = |cause| Fault::record(line, cause);
        if !json.trim_ascii_start().starts_with(b"{") {
            return Err(fault(format!("expected a JSON object, found {}", excerpt(json))));
        }
        // Reading the text as bytes lets invalid UTF-8 through, but works on strings only.
        let found = self
            .find(json, true)
            .or_else(|_| self.find(json, false))
            .map_err(|error| syntax_fault(&error, line))?;

        let take = |field: Field, best: Best<_>| match best {
            Best { is_ambiguous: true, .. } => Err(fault(field.ambiguous())),
            Best { found: Some((_, value)), .. } => Ok(value),
            _ => Err(fault(field.missing(found.names.iter().map(|name| &**name)))),
        };
        let base64 = self.text.renamed(&self.base64_name);
        record.is_binary = found.base64.found.is_some() && is_absent(&found.text);
        if !record.is_binary && !is_absent(&found.base64) {
            return Err(fault(format!(
                "both \"{}\" and \"{}\" are given",
                self.text.name, base64.name
            )));
        }
        record.text.clear();
        if record.is_binary {
            let encoded = bytes_of(take(base64, found.base64)?, base64).map_err(fault)?;
            BASE64_STANDARD
                .decode_vec(encoded, &mut record.text)
                .map_err(|error| fault(format!("\"{}\" is not base64: {error}", base64.name)))?;
        } else {
            match bytes_of(take(self.text, found.text)?, self.text).map_err(fault)? {
                Cow::Owned(text) => record.text = text,
                Cow::Borrowed(text) => record.text.extend_from_slice(text),
            }
        }
        record.weight = None;
        if let Some(field) = self.weight.filter(|_| !is_absent(&found.weight)) {
            record.set_weight(&bytes_of(take(field, found.weight)?, field).map_err(fault)?)?;
        }
        let Some(field) = self.id else { return Ok(()) };
        let id = take(field, found.id)?;
        match &id {
            Value::Unparsed(raw) if let Some(whole) = whole_number(raw.get()) => {
                record.set_id(whole.as_bytes())
            }
            _ => record.set_id(&bytes_of(id, field).map_err(fault)?),
        }
    }

    fn find<'j>(&self, json: &'j [u8], text_is_string: bool) -> serde_json::Result<Found<'j>> {
        let mut deserializer = serde_json::Deserializer::from_slice(json);
        let found = deserializer.deserialize_map(Finder { parser: self, text_is_string })?;
        deserializer.end().map(|()| found)
    }
}

fn is_absent(best: &Best<Value>) -> bool {
    match &best.found {
        Some((_, Value::Unparsed(raw))) => raw.get() == "null",
        Some(_) => false,
        None => true,
    }
}

/// A string's bytes, or a number as it is written.
fn bytes_of<'j>(value: Value<'j>, field: Field) -> Result<Cow<'j, [u8]>, String> {
    let raw = match value {
        Value::String(bytes) => return Ok(bytes),
        Value::Unparsed(raw) => raw.get(),
    };
    let kind = match raw.as_bytes() {
        [b'"', ..] => {
            return serde_json::from_str(raw).map(|Bytes(b)| b).map_err(|e| e.to_string());
        }
        [b'-' | b'0'..=b'9', ..] => return Ok(Cow::Borrowed(raw.as_bytes())),
        [b'[', ..] => "an array",
        [b'{', ..] => "an object",
        _ => raw,
    };
    Err(format!("the field \"{}\" is {kind}, not a string", field.name))
}

/// `7` for `7.0` or `7e0`, as tools that keep every number as a float write it.
fn whole_number(raw: &str) -> Option<String> {
    const EXACT_BELOW: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
    let digits = raw.split(['e', 'E']).next()?.trim_end_matches('0').len();
    let number: f64 = raw.contains(['.', 'e', 'E']).then(|| raw.parse().ok())??;
    let is_exact = number.abs() < EXACT_BELOW && digits <= f64::DIGITS as usize + 1;
    (is_exact && number.fract() == 0.0).then(|| number.to_string())
}

fn syntax_fault(error: &serde_json::Error, first_line: u64) -> Fault {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
    let line = first_line + error.line().saturating_sub(1) as u64;
    let hint = if cause.contains("unicode code point") { "; is --encoding needed?" } else { "" };
    Fault::record(line, format!("invalid JSON at column {}: {cause}{hint}", error.column()))
}

struct Finder<'p> {
    parser: &'p RecordParser<'p>,
    text_is_string: bool,
}

impl<'j> Visitor<'j> for Finder<'_> {
    type Value = Found<'j>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'j>>(self, mut map: M) -> Result<Found<'j>, M::Error> {
        /// More names than an error message lists.
        const KEPT_NAMES: usize = 64;
        let Self { parser, text_is_string } = self;
        let mut found = Found {
            names: Vec::new(),
            id: Best::new(),
            text: Best::new(),
            base64: Best::new(),
            weight: Best::new(),
        };
        while let Some(Bytes(name)) = map.next_key()? {
            let mut value = |is_string| match is_string {
                true => map.next_value().map(|Bytes(bytes)| Value::String(bytes)),
                false => map.next_value().map(Value::Unparsed),
            };
            let as_id = parser.id.and_then(|id| id.likeness(&name));
            if let Some(likeness) = parser.text.likeness(&name) {
                let value = value(text_is_string)?;
                if let Some(likeness) = as_id {
                    found.id.offer(likeness, value.clone());
                }
                found.text.offer(likeness, value);
            } else if let Some(likeness) = as_id {
                found.id.offer(likeness, value(false)?);
            } else if let Some(likeness) = parser.text.renamed(&parser.base64_name).likeness(&name)
            {
                found.base64.offer(likeness, value(false)?);
            } else if let Some(likeness) = parser.weight.and_then(|field| field.likeness(&name)) {
                found.weight.offer(likeness, value(false)?);
            } else {
                map.next_value::<IgnoredAny>()?;
            }
            if found.names.len() < KEPT_NAMES {
                found.names.push(name);
            }
        }
        Ok(found)
    }
}

/// A JSON string that need not be valid UTF-8.
struct Bytes<'j>(Cow<'j, [u8]>);

impl<'j> Deserialize<'j> for Bytes<'j> {
    fn deserialize<D: Deserializer<'j>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_bytes(BytesVisitor)
    }
}

struct BytesVisitor;

impl<'j> Visitor<'j> for BytesVisitor {
    type Value = Bytes<'j>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_borrowed_bytes<E: de::Error>(self, bytes: &'j [u8]) -> Result<Bytes<'j>, E> {
        Ok(Bytes(Cow::Borrowed(bytes)))
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Bytes<'j>, E> {
        Ok(Bytes(Cow::Owned(bytes.to_vec())))
    }
}
