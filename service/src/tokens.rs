//! Bearer tokens. No message and no `Debug` output holds one.

use std::env::{self, VarError};
use std::path::PathBuf;

use subtle::{Choice, ConstantTimeEq};

use crate::error::Error;
use crate::watched::{Watched, read_secret_file};

/// The shortest cannot be guessed over a network if it is random.
const LENGTHS: std::ops::RangeInclusive<usize> = 16..=1024;

/// Tokens that give the same rights. Having several lets one replace another without a gap.
pub(crate) struct Tokens(Watched<Vec<String>>);

impl Tokens {
    /// The one in the environment `variable`, then those of `file`; `None` if neither is given.
    pub fn load(variable: &'static str, file: Option<PathBuf>) -> Result<Option<Self>, Error> {
        let own = match env::var(variable) {
            Ok(text) => {
                Some(checked(text.trim()).map_err(|why| Error::context(variable, why))?.to_owned())
            }
            Err(VarError::NotUnicode(_)) => {
                return Err(Error::new(format!("{variable} is not ASCII")));
            }
            Err(VarError::NotPresent) if file.is_none() => return Ok(None),
            Err(VarError::NotPresent) => None,
        };
        let files = Vec::from_iter(file.clone());
        let load = move || {
            let mut tokens = Vec::from_iter(own.clone());
            if let Some(path) = &file {
                let listed = parse(&read_secret_file(path)?);
                tokens.extend(listed.map_err(|why| Error::context(path.display(), why))?);
            }
            Ok(tokens)
        };
        Ok(Some(Self(Watched::new(files, load)?)))
    }

    /// The time depends on the lengths alone.
    pub fn contains(&self, offered: &[u8]) -> bool {
        let tokens = self.0.get();
        let matches = tokens.iter().map(|token| token.as_bytes().ct_eq(offered));
        matches.fold(Choice::from(0), |any, this| any | this).into()
    }

    /// The one to send.
    pub fn first(&self) -> String {
        self.0.get().first().cloned().unwrap_or_default()
    }
}

fn parse(bytes: &[u8]) -> Result<Vec<String>, String> {
    let text = String::from_utf8_lossy(bytes);
    let lines = (1..).zip(text.trim_start_matches('\u{feff}').lines().map(str::trim));
    let tokens = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#')).map(
        |(number, line)| match checked(line) {
            Ok(token) => Ok(token.to_owned()),
            Err(why) => Err(format!("line {number}: {why}")),
        },
    );
    let tokens = tokens.collect::<Result<Vec<_>, _>>()?;
    if tokens.is_empty() { Err("it holds no token".into()) } else { Ok(tokens) }
}

fn checked(token: &str) -> Result<&str, String> {
    if LENGTHS.contains(&token.len()) && token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Ok(token);
    }
    let (least, most) = LENGTHS.into_inner();
    Err(format!(
        "a token is {least} to {most} ASCII characters with no space; `openssl rand -hex 24` makes one"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_may_have_comments_and_windows_line_ends() {
        let file = "\u{feff}# old\r\n0123456789abcdef\r\n\r\n  fedcba9876543210  ";
        assert_eq!(parse(file.as_bytes()).unwrap(), ["0123456789abcdef", "fedcba9876543210"]);
    }

    #[test]
    fn a_bad_token_is_placed_but_not_shown() {
        for bad in ["secret", "secret with some spaces", "secret-é-0123456789"] {
            let error = parse(format!("0123456789abcdef\n{bad}\n").as_bytes()).unwrap_err();
            assert!(error.starts_with("line 2") && !error.contains("secret"), "{error}");
        }
        assert!(parse(b"\n# none\n").is_err());
    }
}
