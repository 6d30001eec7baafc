//! Tells a directory from a URL.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::Usage;

pub enum Address {
    Local(PathBuf),
    Remote { server: String, name: Option<String> },
}

impl Address {
    pub fn parse(argument: &Path) -> Result<Self, Usage> {
        let Some((scheme, rest)) = Self::split_url(argument) else {
            return Ok(Self::Local(argument.into()));
        };
        let scheme = scheme.to_ascii_lowercase();
        if scheme != "http" && scheme != "https" {
            return Err(Usage(format!(
                "{scheme}:// cannot be opened here; give a directory or http://HOST:PORT/NAME"
            )));
        }
        let (host, name) = rest.split_once('/').unwrap_or((rest, ""));
        if host.contains('@') {
            return Err(Usage("a URL takes no user or password; give --token-file".into()));
        }
        let name = Some(name.trim_end_matches('/')).filter(|name| !name.is_empty());
        if let Some(name) = name {
            topkd_model::limits::check_name(name).map_err(|error| Usage(error.to_string()))?;
        }
        Ok(Self::Remote { server: format!("{scheme}://{host}"), name: name.map(Into::into) })
    }

    /// The scheme and what follows `://`, if `argument` is a URL and not a path.
    pub fn split_url(argument: &Path) -> Option<(&str, &str)> {
        argument.to_str()?.split_once("://").filter(|(scheme, _)| !scheme.contains('/'))
    }

    /// The name of a collection on a server.
    pub(super) fn name(&self) -> Result<&str, Usage> {
        match self {
            Self::Remote { name: Some(name), .. } => Ok(name),
            _ => Err(Usage(format!(
                "name a collection, as in {self}/NAME; `topkd collections {self}` lists them"
            ))),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Local(path) => path.display().fmt(f),
            Self::Remote { server, name: None } => f.write_str(server),
            Self::Remote { server, name: Some(name) } => write!(f, "{server}/{name}"),
        }
    }
}
