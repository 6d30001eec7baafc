//! What callers set: the settings of a new collection, and the options of a query.

use topkd_model::{NamedSettings, Query};

/// What is fixed when a collection is created. The server chooses what is left out.
#[derive(Clone, Debug, Default)]
pub struct Settings(pub(crate) NamedSettings);

impl Settings {
    /// The server's defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The index layout: `compact` (the default), `small` or `paper`.
    pub fn layout(mut self, layout: impl Into<String>) -> Self {
        self.0.layout = layout.into();
        self
    }

    /// What a search orders by: `count` (the default), `bm25` or `weight`.
    pub fn ranking(mut self, ranking: impl Into<String>) -> Self {
        self.0.ranking = ranking.into();
        self
    }

    /// For `bm25`, the documents' average length in bytes: by default 2,048.
    pub fn average_length(mut self, bytes: f64) -> Self {
        self.0.average_length = Some(bytes);
        self
    }

    /// The number of shards: by default 8 in a cluster, and 1 under `topkd serve`.
    pub fn shards(mut self, shards: u32) -> Self {
        self.0.shards = shards;
        self
    }

    /// How many servers serve each shard: by default 2 in a cluster, and 1 under `topkd serve`.
    pub fn replicas(mut self, replicas: u32) -> Self {
        self.0.replicas = replicas;
        self
    }
}

/// The options of a search, count, list or grep.
#[derive(Clone, Debug, Default)]
pub struct QueryOptions(pub(crate) Query);

impl QueryOptions {
    /// A complete answer, from the best hit on.
    pub fn new() -> Self {
        Self::default()
    }

    /// Skips this many of the best hits of a search or list.
    pub fn offset(self, offset: usize) -> Self {
        Self(self.0.offset(offset))
    }

    /// Gives up to this many snippets with each hit of a search.
    pub fn snippets(self, snippets: usize) -> Self {
        Self(self.0.snippets(snippets))
    }

    /// Accepts documents with this pattern in place of the query's own. Its count is added.
    pub fn or(self, pattern: impl AsRef<[u8]>) -> Self {
        Self(self.0.or(pattern))
    }

    /// Demands this pattern too. Its count is added.
    pub fn and(self, pattern: impl AsRef<[u8]>) -> Self {
        Self(self.0.and(pattern))
    }

    /// Leaves out documents with this pattern.
    pub fn not(self, pattern: impl AsRef<[u8]>) -> Self {
        Self(self.0.not(pattern))
    }

    /// Keeps only documents whose id starts with this.
    pub fn id_prefix(self, prefix: impl Into<String>) -> Self {
        Self(self.0.id_prefix(prefix))
    }

    /// Matches all patterns under Unicode simple case folding.
    pub fn ignore_case(self, ignore: bool) -> Self {
        Self(self.0.ignore_case(ignore))
    }

    /// Matches the reverse complements of all patterns too, which must be DNA or RNA.
    pub fn both_strands(self, both: bool) -> Self {
        Self(self.0.both_strands(both))
    }

    /// Takes all patterns as regular expressions in ripgrep's syntax.
    pub fn regex(self, regex: bool) -> Self {
        Self(self.0.regex(regex))
    }

    /// Matches all patterns as whole words.
    pub fn word(self, word: bool) -> Self {
        Self(self.0.word(word))
    }

    /// Lets the match of a regular expression or of a word cross line feeds.
    pub fn multiline(self, multiline: bool) -> Self {
        Self(self.0.multiline(multiline))
    }

    /// Keeps only documents whose id matches this glob, or another one that is added. A glob that
    /// starts with `!` leaves documents out instead. Where several match, the last one wins.
    pub fn glob(self, glob: impl Into<String>) -> Self {
        Self(self.0.glob(glob))
    }

    /// Accepts an answer that lacks the shards that cannot be reached, and names them.
    pub fn allow_partial(mut self, allow: bool) -> Self {
        self.0.allow_partial = allow;
        self
    }
}

#[doc(hidden)]
impl From<NamedSettings> for Settings {
    fn from(settings: NamedSettings) -> Self {
        Self(settings)
    }
}

#[doc(hidden)]
impl From<Query> for QueryOptions {
    fn from(query: Query) -> Self {
        Self(query)
    }
}
