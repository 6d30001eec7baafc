//! Reads S3's responses before `object_store` does, where it would draw the wrong conclusion.

use object_store::path::Path as Key;

use crate::error::{Error, ErrorKind};

/// The error for a response that will not change until an operator acts.
///
/// `object_store` hides the status of a failed listing, and reports a missing bucket as a missing
/// object. Responses without S3's error body are left to it, since its requests for credentials
/// come this way too.
pub(super) fn refusal(status: u16, body: &str, is_listing: bool) -> Option<Error> {
    let code = split_at_element(body, "Code").map(|element| element.content);
    if code.is_none() && !is_listing && status != 501 {
        return None;
    }
    let code = code.unwrap_or_default();
    let (kind, meaning) = match (status, code) {
        (401 | 403, _) | (_, "InvalidToken" | "ExpiredToken") => {
            (ErrorKind::Denied, "the store refuses access")
        }
        (_, "NoSuchBucket" | "InvalidBucketName") => {
            (ErrorKind::NoBucket, "there is no such bucket")
        }
        (404, _) if is_listing => (ErrorKind::NoBucket, "there is no such bucket"),
        (301, _) | (_, "AuthorizationHeaderMalformed" | "IllegalLocationConstraintException") => {
            (ErrorKind::NoBucket, "the bucket is elsewhere; check AWS_REGION and AWS_ENDPOINT_URL")
        }
        (501, _) | (_, "NotImplemented") => {
            (ErrorKind::Unsupported, "the store does not support this request")
        }
        _ => return None,
    };
    let explanation = split_at_element(body, "Message").map_or("", |element| element.content);
    let answer = format!("HTTP {status} {code} {explanation}").replace(char::is_control, " ");
    Some(Error::new(kind, format_args!("{meaning} ({})", answer.trim_end())))
}

/// The XML of a listing without the keys that are no paths, such as `a//b` or `a/../b`. Only other
/// programs write those, and `object_store` fails the whole listing for one of them.
pub(super) fn without_foreign_keys(listing: &str) -> String {
    let listing = retain_paths(listing, "Contents", "Key");
    retain_paths(&listing, "CommonPrefixes", "Prefix")
}

/// Removes each element `entry` whose child `field` is no path.
fn retain_paths(xml: &str, entry: &str, field: &str) -> String {
    let mut kept = String::with_capacity(xml.len());
    let mut rest = xml;
    while let Some(element) = split_at_element(rest, entry) {
        kept += element.before;
        if split_at_element(element.content, field).is_none_or(|key| is_path(key.content)) {
            kept += &format!("<{entry}>{}</{entry}>", element.content);
        }
        rest = element.after;
    }
    kept + rest
}

fn is_path(escaped_key: &str) -> bool {
    let Ok(key) = quick_xml::escape::unescape(escaped_key) else { return false };
    // Parsing would drop a leading slash, and so name another object.
    !key.starts_with('/') && Key::parse(&key).is_ok()
}

struct Element<'a> {
    before: &'a str,
    content: &'a str,
    after: &'a str,
}

/// Finds the first element `name`. S3 escapes `<` in text, so a key cannot pass for a tag.
fn split_at_element<'a>(xml: &'a str, name: &str) -> Option<Element<'a>> {
    let (before, rest) = xml.split_once(&format!("<{name}>"))?;
    let (content, after) = rest.split_once(&format!("</{name}>"))?;
    Some(Element { before, content, after })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escaped_keys_are_judged_by_their_characters() {
        let entry = |key| format!("<Contents><Key>{key}</Key><Size>0</Size></Contents>");
        let kept = ["a/b", "a&amp;b", "&lt;/Contents&gt;", "a/"].map(entry).concat();
        let foreign = ["/a", "a&#x1;", "a&#0;", "a/&#46;&#46;/b"].map(entry).concat();
        let listing = format!("<R>{foreign}{kept}{foreign}<Prefix>//</Prefix></R>");
        assert_eq!(without_foreign_keys(&listing), format!("<R>{kept}<Prefix>//</Prefix></R>"));
    }
}
