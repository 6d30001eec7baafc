//! Patterns, documents and snippets. They hold any bytes, and a JSON string only Unicode.

use std::borrow::Cow;
use std::fmt;

use base64::prelude::{BASE64_STANDARD, Engine};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};
use serde::{Serialize, Serializer};

use super::serialize_as;
use crate::limits::MAX_WEIGHT;
use crate::{Document, Snippet};

pub(super) const BASE64_SYNTAX: &str =
    "^([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$";

/// A pattern: a string, which stands for its UTF-8, or `{"base64": "…"}`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern(pub Vec<u8>);

impl<'de> Deserialize<'de> for Pattern {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(PatternVisitor).map(Self)
    }
}

struct PatternVisitor;

impl<'de> Visitor<'de> for PatternVisitor {
    type Value = Vec<u8>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(r#"a string, or {"base64": "..."}"#)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<u8>, E> {
        Ok(text.into())
    }

    /// A URL can spell any bytes.
    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Vec<u8>, E> {
        Ok(bytes.into())
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Vec<u8>, M::Error> {
        let wrong = || de::Error::invalid_value(de::Unexpected::Map, &Self);
        let first: Option<(String, String)> = map.next_entry().map_err(|_| wrong())?;
        let is_alone = map.next_key::<de::IgnoredAny>()?.is_none();
        match first {
            Some((key, encoded)) if key == "base64" && is_alone => {
                BASE64_STANDARD.decode(encoded).map_err(|_| wrong())
            }
            _ => Err(wrong()),
        }
    }
}

impl JsonSchema for Pattern {
    fn schema_name() -> Cow<'static, str> {
        "Pattern".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "Exact bytes. A string stands for its UTF-8.",
            "oneOf": [
                { "type": "string", "minLength": 1 },
                {
                    "type": "object",
                    "properties": { "base64": { "type": "string", "pattern": BASE64_SYNTAX } },
                    "required": ["base64"],
                    "additionalProperties": false,
                },
            ],
        })
    }
}

/// For `#[serde(with)]` on a field of type `Vec<Vec<u8>>`: a list of [`Pattern`]s.
#[derive(JsonSchema)]
#[schemars(inline, description = "")]
pub struct PatternList(#[allow(dead_code, reason = "it gives the schema")] Vec<Pattern>);

impl PatternList {
    /// Reads the list.
    pub fn deserialize<'de, D: Deserializer<'de>>(list: D) -> Result<Vec<Vec<u8>>, D::Error> {
        let patterns = Vec::<Pattern>::deserialize(list)?;
        Ok(patterns.into_iter().map(|pattern| pattern.0).collect())
    }

    /// Writes the list, as the schema does for a field's default.
    pub fn serialize<S: Serializer>(patterns: &[Vec<u8>], list: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Encoded {
            base64: String,
        }
        list.collect_seq(
            patterns.iter().map(|pattern| Encoded { base64: BASE64_STANDARD.encode(pattern) }),
        )
    }
}

/// A document. It has `text` if its bytes are UTF-8, and else `text_base64`.
#[derive(Serialize, JsonSchema)]
#[schemars(extend("oneOf" = [{ "required": ["text"] }, { "required": ["text_base64"] }]))]
struct DocumentJson<'a> {
    /// Its id.
    id: &'a str,
    /// Its text.
    #[serde(skip_serializing_if = "Option::is_none")]
    text: Option<&'a str>,
    /// Its bytes in base64, with padding.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(pattern(BASE64_SYNTAX))]
    text_base64: Option<String>,
    /// Kept only in a collection that ranks by weight.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = MAX_WEIGHT))]
    weight: Option<f64>,
}

impl<'a> DocumentJson<'a> {
    fn of(document: &'a Document<impl AsRef<[u8]>, impl AsRef<str>>) -> Self {
        let Document { id, text: bytes, weight } = document.borrowed();
        let text = str::from_utf8(bytes).ok();
        let text_base64 = text.is_none().then(|| BASE64_STANDARD.encode(bytes));
        Self { id, text, text_base64, weight }
    }
}

serialize_as!("Document", Document<Text, Id>, DocumentJson, Text: AsRef<[u8]>, Id: AsRef<str>);

/// One match, with what surrounds it on its line.
#[derive(Serialize, JsonSchema)]
struct SnippetJson {
    /// Where in the document the match starts, in bytes from 0.
    offset: u64,
    /// The line that it starts on, from 1.
    line: u64,
    /// The match and what surrounds it, with U+FFFD for bytes that are not UTF-8.
    text: String,
    /// Where the match starts and ends in the UTF-8 of `text`.
    mark: [usize; 2],
}

impl SnippetJson {
    fn of(snippet: &Snippet) -> Self {
        let [before, marked, after] = snippet.split().map(String::from_utf8_lossy);
        let mark = [before.len(), before.len() + marked.len()];
        let text = [before, marked, after].concat();
        Self { offset: snippet.offset, line: snippet.line, text, mark }
    }
}

serialize_as!("Snippet", Snippet, SnippetJson);

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json, to_value};

    use super::*;

    #[test]
    fn a_pattern_is_a_string_or_base64_and_nothing_else() {
        assert_eq!(from_value::<Pattern>(json!("é")).unwrap().0, "é".as_bytes());
        assert_eq!(from_value::<Pattern>(json!({ "base64": "/w==" })).unwrap().0, [0xff]);
        let extra = json!({ "base64": "/w==", "hex": "ff" });
        for wrong in [json!(7), json!([97]), json!({}), json!({ "base64": "!" }), extra] {
            assert!(from_value::<Pattern>(wrong).unwrap_err().to_string().contains("base64"));
        }
    }

    #[test]
    fn bytes_that_are_not_utf8_stay_exact_in_a_document_and_marked_in_a_snippet() {
        let document = Document::new("a", b"\xff").with_weight(2.5);
        let expected = json!({ "id": "a", "text_base64": "/w==", "weight": 2.5 });
        assert_eq!(to_value(document).unwrap(), expected);

        let snippet = Snippet::new(9, 2, b"\xffab".to_vec(), 1..2);
        let expected = json!({ "offset": 9, "line": 2, "text": "\u{fffd}ab", "mark": [3, 4] });
        assert_eq!(to_value(snippet).unwrap(), expected);
    }
}
