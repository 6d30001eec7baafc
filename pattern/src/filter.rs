//! Which ids a query keeps: by prefix, path, glob and file type, as ripgrep keeps files.

use std::collections::BTreeSet;
use std::ops::Range;

use ignore::overrides::{Override, OverrideBuilder};
use ignore::types::{Types, TypesBuilder};
use topkd_model::{Conditions, GrepOptions, quoted};

use crate::Error;

/// A test of ids. A slash in an id parts a folder from what is in it.
#[derive(Clone, Debug)]
pub struct IdFilter {
    prefix: String,
    /// Without a slash at their end. The empty path is the folder of all ids.
    paths: BTreeSet<String>,
    globs: Override,
    types: Types,
}

impl IdFilter {
    /// The filter of a search, a count or a list.
    pub fn new(conditions: &Conditions) -> Result<Self, Error> {
        Ok(Self {
            prefix: conditions.id_prefix.clone(),
            paths: BTreeSet::from([String::new()]),
            globs: globs(&conditions.globs)?,
            types: Types::empty(),
        })
    }

    /// The filter of a grep.
    pub fn with_options(conditions: &Conditions, options: &GrepOptions) -> Result<Self, Error> {
        let mut filter = Self::new(conditions)?;
        filter.types = types(options)?;
        if !options.paths.is_empty() {
            filter.paths = options.paths.iter().flat_map(|path| spellings(path)).collect();
        }
        Ok(filter)
    }

    /// Every id that is kept lies in this range of byte strings; `None` if any id might be.
    pub fn bounds(&self) -> Option<Range<Vec<u8>>> {
        if self.prefix.is_empty() && self.paths.contains("") {
            return None;
        }
        // No UTF-8 has the byte 0xff, so this is above every id that starts with `prefix`.
        let past = |prefix: &str| [prefix.as_bytes(), &[0xff]].concat();
        let past_folder = |path: &String| match path.as_str() {
            "" => past(""),
            _ => past(&format!("{path}/")),
        };
        let first_path = self.paths.first().map_or("", String::as_str);
        let past_paths = self.paths.iter().map(past_folder).max().unwrap_or_default();
        Some(self.prefix.as_str().max(first_path).into()..past(&self.prefix).min(past_paths))
    }

    /// Whether it keeps every id within its [`bounds`](Self::bounds).
    pub fn is_range(&self) -> bool {
        self.paths.contains("") && self.globs.is_empty() && self.types.is_empty()
    }

    /// Whether `id` was given as a path itself. No glob or type leaves such a document out.
    pub fn names(&self, id: &str) -> bool {
        !id.is_empty() && self.paths.contains(id)
    }

    /// Whether the document `id` is searched.
    pub fn keeps(&self, id: &str) -> bool {
        id.starts_with(&self.prefix) && (self.names(id) || self.reaches(id) && self.selects(id))
    }

    /// Whether a walk down from one of the paths comes to `id`, past no folder that a glob leaves out.
    fn reaches(&self, id: &str) -> bool {
        for (slash, _) in id.rmatch_indices('/') {
            let folder = &id[..slash];
            if self.paths.contains(folder) {
                return true;
            }
            if self.globs.num_ignores() > 0 && self.globs.matched(folder, true).is_ignore() {
                return false;
            }
        }
        self.paths.contains("")
    }

    fn selects(&self, id: &str) -> bool {
        let by_glob = self.globs.matched(id, false);
        if by_glob.is_none() {
            !self.types.matched(id, false).is_ignore()
        } else {
            by_glob.is_whitelist()
        }
    }
}

/// `path` as it was given, and as ids usually have it: without a leading `./`.
fn spellings(path: &str) -> [String; 2] {
    let given = path.trim_end_matches('/');
    let short = if given == "." { "" } else { given.trim_start_matches("./") };
    [given.to_owned(), short.to_owned()]
}

fn globs(globs: &[String]) -> Result<Override, Error> {
    let refusal = |glob: &str, error: ignore::Error| {
        let problem = match error {
            ignore::Error::Glob { err, .. } => err,
            other => other.to_string(),
        };
        Error::Glob { glob: quoted(glob), problem: problem.chars().take(200).collect() }
    };
    let Some(last) = globs.last() else { return Ok(Override::empty()) };
    let mut builder = OverrideBuilder::new(".");
    for glob in globs {
        builder.add(glob).map_err(|error| refusal(glob, error))?;
    }
    builder.build().map_err(|error| refusal(last, error))
}

fn types(options: &GrepOptions) -> Result<Types, Error> {
    if options.types.is_empty() && options.not_types.is_empty() {
        return Ok(Types::empty());
    }
    let mut builder = TypesBuilder::new();
    builder.add_defaults();
    // A repeated name would only repeat its globs.
    for name in BTreeSet::from_iter(&options.types) {
        builder.select(name);
    }
    for name in BTreeSet::from_iter(&options.not_types) {
        builder.negate(name);
    }
    builder.build().map_err(|error| match error {
        ignore::Error::UnrecognizedFileType(name) => Error::UnknownType { name: quoted(&name) },
        other => Error::UnknownType { name: quoted(&other.to_string()) },
    })
}
