//! What a collection holds.

use std::borrow::Cow;

use crate::error::quoted;
use crate::{Error, limits};

/// An id, any bytes, and their attributes.
///
/// By default it owns its id and its text. The type parameters let the same document be lent, or
/// share its bytes, on its way into or out of an index.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Document<Text = Vec<u8>, Id = String> {
    /// Its id. A later document with the same id replaces it.
    pub id: Id,
    /// Its bytes.
    pub text: Text,
    /// Its weight, 1 if `None`. Only a collection that ranks by weight keeps it.
    pub weight: Option<f64>,
}

/// A document whose id and text are borrowed.
pub type DocumentRef<'a> = Document<&'a [u8], &'a str>;

impl<Text, Id> Document<Text, Id> {
    /// A document with no attributes.
    pub fn new(id: Id, text: Text) -> Self {
        Self { id, text, weight: None }
    }

    /// Sets the weight.
    #[must_use]
    pub fn with_weight(self, weight: impl Into<Option<f64>>) -> Self {
        Self { weight: weight.into(), ..self }
    }

    /// A document with the attributes of this one, and the given id and text.
    #[doc(hidden)]
    pub fn with_content<T, I>(&self, id: I, text: T) -> Document<T, I> {
        Document { id, text, weight: self.weight }
    }

    /// The same document, with its text held in another way.
    #[doc(hidden)]
    pub fn map_text<T>(self, convert: impl FnOnce(Text) -> T) -> Document<T, Id> {
        Document { id: self.id, text: convert(self.text), weight: self.weight }
    }
}

impl<Text: AsRef<[u8]>, Id: AsRef<str>> Document<Text, Id> {
    /// The same document, borrowed.
    #[doc(hidden)]
    pub fn borrowed(&self) -> DocumentRef<'_> {
        self.with_content(self.id.as_ref(), self.text.as_ref())
    }

    /// A copy that owns its id and its text.
    #[doc(hidden)]
    pub fn owned(&self) -> Document {
        self.with_content(self.id.as_ref().to_owned(), self.text.as_ref().to_vec())
    }

    /// Refuses an id or a text that is too long, and a weight that is out of range.
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), Error> {
        let id = self.id.as_ref();
        limits::check_id(id)?;
        limits::check_text_len(id, self.text.as_ref().len())?;
        match self.weight {
            Some(weight) if !limits::is_weight(weight) => {
                Err(Error::BadWeight { id: quoted(id), weight: format!("{weight:?}") })
            }
            _ => Ok(()),
        }
    }
}

impl Document<Cow<'_, [u8]>, &str> {
    /// Like `owned`, but a text that is owned already is not copied.
    #[doc(hidden)]
    pub fn into_owned(self) -> Document {
        Document { id: self.id.to_owned(), text: self.text.into_owned(), weight: self.weight }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits::{MAX_DOCUMENT_BYTES, MAX_ID_BYTES, MAX_WEIGHT, check_text_len};

    #[test]
    fn limits_are_inclusive_and_errors_are_short() {
        Document::new("é".repeat(MAX_ID_BYTES / 2), b"").with_weight(MAX_WEIGHT).check().unwrap();
        let error = Document::new("é".repeat(MAX_ID_BYTES), b"").check().unwrap_err();
        assert!(error.to_string().len() < 300);
        check_text_len("a", MAX_DOCUMENT_BYTES).unwrap();
        check_text_len("a", MAX_DOCUMENT_BYTES + 1).unwrap_err();
        for weight in [-1.0, f64::NAN, f64::INFINITY] {
            let checked = Document::new("a", b"").with_weight(weight).check();
            assert!(matches!(checked, Err(Error::BadWeight { .. })));
        }
    }
}
