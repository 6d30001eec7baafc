//! The named values of a request, read alike from a URL's query and from a JSON object.
//!
//! [`Fields`] is a serde deserializer. A URL does not say whether `k=3` is a number or a string, so
//! each value is read as the type that its struct asks for.

use std::collections::BTreeMap;
use std::fmt::Display;

use percent_encoding::percent_decode_str;
use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, Expected, Visitor};
use serde::forward_to_deserialize_any;
use serde_json::Value;
use tonic::Status;
use topkd_model::quoted;

#[derive(Default)]
pub(super) struct Fields {
    unread: BTreeMap<String, Given>,
    /// The names that have been asked for.
    known: Vec<&'static str>,
}

/// What a request gives for one name.
enum Given {
    Json(Value),
    /// One value for each time that the name occurs in the URL.
    Url(Vec<Vec<u8>>),
}

impl Fields {
    pub fn from_url(query: &str) -> Self {
        let decode = |text: &str| Vec::from_iter(percent_decode_str(&text.replace('+', " ")));
        let mut values = BTreeMap::<String, Vec<_>>::new();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let name = String::from_utf8_lossy(&decode(name)).into_owned();
            values.entry(name).or_default().push(decode(value));
        }
        let unread = values.into_iter().map(|(name, values)| (name, Given::Url(values)));
        Self { unread: unread.collect(), known: Vec::new() }
    }

    /// An empty body has no fields, and a null is as good as none.
    pub fn from_json(body: &[u8]) -> Result<Self, Status> {
        let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body).trim_ascii_end();
        let object = match serde_json::from_slice(if body.is_empty() { b"{}" } else { body }) {
            Ok(Value::Object(object)) => object,
            Ok(_) => return Err(Status::invalid_argument("the body is not a JSON object")),
            Err(error) => {
                return Err(Status::invalid_argument(format!("the body is not JSON: {error}")));
            }
        };
        let given = object.into_iter().filter(|(_, value)| !value.is_null());
        let unread = given.map(|(name, value)| (name, Given::Json(value)));
        Ok(Self { unread: unread.collect(), known: Vec::new() })
    }

    /// Takes out the fields of a struct, or of each struct of a tuple, and leaves the others.
    pub fn take<T: DeserializeOwned>(&mut self) -> Result<T, Status> {
        T::deserialize(self).map_err(|wrong| Status::invalid_argument(wrong.to_string()))
    }

    /// Like `take`, but a field that is left is an error, since it is likely a misspelling.
    pub fn read<T: DeserializeOwned>(mut self) -> Result<T, Status> {
        let value = self.take()?;
        let Some((name, given)) = self.unread.first_key_value() else { return Ok(value) };
        let part = if matches!(given, Given::Json(_)) { "body" } else { "URL" };
        let known = if self.known.is_empty() { "none".into() } else { self.known.join(", ") };
        Err(Status::invalid_argument(format!(
            "{} is not a field of this request's {part}, which takes: {known}",
            quoted(name)
        )))
    }
}

/// What is wrong with a field.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Wrong(String);

impl de::Error for Wrong {
    fn custom<T: Display>(message: T) -> Self {
        Self(message.to_string())
    }

    fn missing_field(name: &'static str) -> Self {
        Self(format!("`{name}` is missing"))
    }
}

impl<'de> Deserializer<'de> for &mut Fields {
    type Error = Wrong;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Wrong> {
        Err(Wrong("a route's fields must be a struct, or a tuple of structs".into()))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Wrong> {
        self.known.extend(names);
        let given = names.iter().filter_map(|&name| Some((name, self.unread.remove(name)?)));
        let fields = given.map(|(name, given)| Field { name: name.into(), given });
        visitor.visit_map(Entries(fields.collect()))
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Wrong> {
        visitor.visit_seq(self)
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple_struct map enum identifier ignored_any
    }
}

/// Each struct of a tuple takes its fields from the same request.
impl<'de> de::SeqAccess<'de> for Fields {
    type Error = Wrong;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Wrong> {
        seed.deserialize(self).map(Some)
    }
}

/// The fields of one struct, or the items of one list, in order.
struct Entries(std::collections::VecDeque<Field>);

impl<'de> de::MapAccess<'de> for Entries {
    type Error = Wrong;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Wrong> {
        self.0.front().map(|field| seed.deserialize(StrDeserializer::new(&field.name))).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Wrong> {
        seed.deserialize(self.0.pop_front().expect("serde asks for a value after its key"))
    }
}

impl<'de> de::SeqAccess<'de> for Entries {
    type Error = Wrong;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Wrong> {
        self.0.pop_front().map(|item| seed.deserialize(item)).transpose()
    }
}

/// One field, or one item of a list, with its name for messages: `k`, or `or[2]`.
struct Field {
    name: String,
    given: Given,
}

impl Field {
    /// The field's one value, if it is of the kind `expected`.
    fn single<T>(
        self,
        expected: &str,
        from_json: impl FnOnce(Value) -> Option<T>,
        from_url: impl FnOnce(Vec<u8>) -> Option<T>,
    ) -> Result<T, Wrong> {
        let Self { name, given } = self;
        let value = match given {
            Given::Json(value) => from_json(value),
            Given::Url(values) if values.len() > 1 => {
                return Err(Wrong(format!("`{name}` is given more than once")));
            }
            Given::Url(mut values) => values.pop().and_then(from_url),
        };
        value.ok_or_else(|| Wrong(format!("`{name}` must be {expected}")))
    }

    fn whole_number<N: TryFrom<u64>>(self) -> Result<N, Wrong> {
        self.single(
            "a whole number, neither negative nor huge",
            |value| N::try_from(value.as_u64()?).ok(),
            |text| N::try_from(str::from_utf8(&text).ok()?.parse().ok()?).ok(),
        )
    }
}

impl<'de> Deserializer<'de> for Field {
    type Error = Wrong;

    /// For a type with several forms, such as a pattern.
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Wrong> {
        let expected = (&visitor as &dyn Expected).to_string();
        match self.given {
            Given::Json(_) => {
                self.single(&expected, |value| value.deserialize_any(visitor).ok(), |_| None)
            }
            Given::Url(_) => {
                self.single(&expected, |_| None, |text| visitor.visit_bytes::<Wrong>(&text).ok())
            }
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Wrong> {
        let from_url = |text: Vec<u8>| match &text[..] {
            b"" | b"1" | b"true" => Some(true),
            b"0" | b"false" => Some(false),
            _ => None,
        };
        visitor.visit_bool(self.single("true or false", |value| value.as_bool(), from_url)?)
    }

    fn deserialize_u32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Wrong> {
        visitor.visit_u32(self.whole_number()?)
    }

    fn deserialize_u64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Wrong> {
        visitor.visit_u64(self.whole_number()?)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Wrong> {
        let from_url = |text: Vec<u8>| str::from_utf8(&text).ok()?.parse().ok();
        visitor.visit_f64(self.single("a number", |value| value.as_f64(), from_url)?)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Wrong> {
        let from_json = |value| if let Value::String(text) = value { Some(text) } else { None };
        let from_url = |text| String::from_utf8(text).ok();
        visitor.visit_string(self.single("a string in UTF-8", from_json, from_url)?)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Wrong> {
        visitor.visit_some(self)
    }

    /// A choice among names.
    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        choices: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Wrong> {
        let find = |given: &[u8]| choices.iter().copied().find(|it| it.as_bytes() == given);
        let choice = self.single(
            &format!("one of {}", choices.join(", ")),
            |value| find(value.as_str()?.as_bytes()),
            |text| find(&text),
        )?;
        visitor.visit_enum(StrDeserializer::new(choice))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Wrong> {
        let Self { name, given } = self;
        let items: Vec<Given> = match given {
            Given::Json(Value::Array(values)) => values.into_iter().map(Given::Json).collect(),
            Given::Json(_) => return Err(Wrong(format!("`{name}` must be a list"))),
            Given::Url(values) => values.into_iter().map(|one| Given::Url(vec![one])).collect(),
        };
        let named = |(index, given)| Field { name: format!("{name}[{index}]"), given };
        visitor.visit_seq(Entries(items.into_iter().enumerate().map(named).collect()))
    }

    forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 f32 char str bytes byte_buf unit unit_struct newtype_struct tuple
        tuple_struct map struct identifier ignored_any
    }
}
