use topkd_proto::v1;

/// What is fixed when a collection is created. The server chooses what is left out.
#[derive(Clone, Debug, Default)]
pub struct Settings(pub(crate) v1::Settings);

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

/// The options of a search, count or list.
#[derive(Clone, Debug, Default)]
pub struct QueryOptions {
    pub(crate) offset: usize,
    pub(crate) allow_partial: bool,
}

impl QueryOptions {
    /// A complete answer, from the best hit on.
    pub fn new() -> Self {
        Self::default()
    }

    /// Skips this many of the best hits of a search or list.
    pub fn offset(mut self, offset: usize) -> Self {
        self.offset = offset;
        self
    }

    /// Accepts an answer that lacks the shards that cannot be reached, and names them.
    pub fn allow_partial(mut self, allow: bool) -> Self {
        self.allow_partial = allow;
        self
    }
}
