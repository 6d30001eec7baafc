//! The envelope of every stored file but a segment: the line `topkd-KIND VERSION CHECKSUM`, then
//! the body. The checksum covers the kind and the version too, so that a damaged version is not
//! taken for a newer format.

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::Xxh3;

use crate::error::{Error, ErrorKind, Result};

const FORMAT_VERSION: u32 = 1;

fn checksum(title: &str, body: &[u8]) -> String {
    let mut hasher = Xxh3::new();
    hasher.update(title.as_bytes());
    hasher.update(body);
    format!("{:016x}", hasher.digest())
}

fn seal_as(title: &str, body: &[u8]) -> Bytes {
    [format!("{title} {}\n", checksum(title, body)).as_bytes(), body].concat().into()
}

pub(crate) fn seal(kind: &str, body: &[u8]) -> Bytes {
    seal_as(&format!("topkd-{kind} {FORMAT_VERSION}"), body)
}

/// The body of `bytes`, the contents of `file`.
pub(crate) fn unseal<'a>(kind: &str, file: &str, bytes: &'a [u8]) -> Result<&'a [u8]> {
    let no_header = || Error::damage(file, format_args!("it does not begin with `topkd-{kind}`"));
    let line_end = bytes.iter().position(|&byte| byte == b'\n').ok_or_else(no_header)?;
    let line = &bytes[..line_end];
    let body = &bytes[line_end + 1..];
    let (title, stored_checksum) =
        str::from_utf8(line).ok().and_then(|line| line.rsplit_once(' ')).ok_or_else(no_header)?;
    let version = title.strip_prefix(&format!("topkd-{kind} ")).ok_or_else(no_header)?;
    // A fuzzer could not get past the checksum, though a forger would.
    if !cfg!(fuzzing) && stored_checksum != checksum(title, body) {
        return Err(Error::damage(file, "its checksum does not match"));
    }
    if version.parse() != Ok(FORMAT_VERSION) {
        let message = format!(
            "{file} has format {version:?}, and this topkd reads format {FORMAT_VERSION}; upgrade topkd"
        );
        return Err(Error::new(ErrorKind::Unsupported, message));
    }
    Ok(body)
}

pub(crate) fn seal_json(kind: &str, value: &impl Serialize) -> Bytes {
    let mut body = serde_json::to_vec(value).expect("stored structs have only string keys");
    body.push(b'\n');
    seal(kind, &body)
}

pub(crate) fn unseal_json<T: DeserializeOwned>(kind: &str, file: &str, bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(unseal(kind, file, bytes)?)
        .map_err(|error| Error::undecodable(file, error))
}

/// Random lower-case hexadecimal digits, for names that no other process may pick.
pub(crate) fn random_token(digits: usize) -> Result<String> {
    let mut bytes = vec![0; digits / 2];
    getrandom::fill(&mut bytes).map_err(|error| {
        Error::io("get", "random bytes", std::io::Error::other(error.to_string()))
    })?;
    Ok(bytes.iter().map(|byte| format!("{byte:02x}")).collect())
}

pub(crate) fn is_token(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_changed_bit_and_every_cut_is_damage() {
        let sealed = seal("deletes", b"some\nbody");
        assert_eq!(unseal("deletes", "f", &sealed).unwrap(), b"some\nbody");
        for position in 0..sealed.len() {
            let cut = unseal("deletes", "f", &sealed[..position]);
            assert_eq!(cut.unwrap_err().kind(), ErrorKind::Damage);
            for bit in 0..8 {
                let mut changed = sealed.to_vec();
                changed[position] ^= 1 << bit;
                assert_eq!(unseal("deletes", "f", &changed).unwrap_err().kind(), ErrorKind::Damage);
            }
        }
    }

    #[test]
    fn a_newer_format_asks_for_an_upgrade() {
        let error = unseal("manifest", "f", &seal_as("topkd-manifest 2", b"{}")).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        assert!(error.to_string().contains("upgrade"), "{error}");
    }
}
