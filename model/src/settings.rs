//! What is fixed when a collection is created.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, quoted};
use crate::limits::{MAX_DOCUMENT_BYTES, MAX_REPLICAS, MAX_SHARDS};

/// For BM25, where the creator does not say: about a page of text.
const DEFAULT_AVERAGE_LENGTH: f64 = 2048.0;

/// What is fixed when a collection is created.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The layout of every segment.
    pub layout: Layout,
    /// What a search orders its hits by.
    pub ranking: Ranking,
    /// The number of shards, from 1 to 1,024.
    pub shards: u32,
    /// How many servers of a cluster serve each shard, from 1 to 16.
    pub replicas: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self { layout: Layout::default(), ranking: Ranking::default(), shards: 1, replicas: 1 }
    }
}

impl Settings {
    /// One shard in the `compact` layout, ranked by count.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the layout.
    #[must_use]
    pub fn layout(self, layout: Layout) -> Self {
        Self { layout, ..self }
    }

    /// Sets what a search orders by.
    #[must_use]
    pub fn ranking(self, ranking: Ranking) -> Self {
        Self { ranking, ..self }
    }

    /// Sets the number of shards.
    #[must_use]
    pub fn shards(self, shards: u32) -> Self {
        Self { shards, ..self }
    }

    /// Sets how many servers of a cluster serve each shard.
    #[must_use]
    pub fn replicas(self, replicas: u32) -> Self {
        Self { replicas, ..self }
    }

    /// Refuses numbers that are out of range, and a ranking that the layout cannot store.
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), Error> {
        self.ranking.check(self.layout)?;
        if let Some(length) = self.ranking.average_len()
            && !(1.0..=MAX_DOCUMENT_BYTES as f64).contains(&length)
        {
            return Err(Error::BadAverageLength { length: format!("{length:?}") });
        }
        check_range("shards", self.shards, MAX_SHARDS)?;
        check_range("replicas", self.replicas, MAX_REPLICAS)
    }
}

fn check_range(setting: &'static str, value: u32, most: u32) -> Result<(), Error> {
    if (1..=most).contains(&value) {
        return Ok(());
    }
    Err(Error::SettingOutOfRange { setting, value, most })
}

/// [`Settings`] as users and peers write them, with names for the layout and the ranking. A newer
/// server may use names that this build lacks. In a request, what is empty or 0 gets its default.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(
    feature = "json",
    derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema),
    serde(default)
)]
pub struct NamedSettings {
    /// `compact` (the default), `small` or `paper`.
    pub layout: String,
    /// `count` (the default), `bm25` or `weight`.
    pub ranking: String,
    /// For `bm25`, the documents' average length in bytes; by default 2,048.
    #[cfg_attr(feature = "json", serde(skip_serializing_if = "Option::is_none"))]
    pub average_length: Option<f64>,
    /// The number of shards; by default 8 in a cluster, and else 1.
    #[cfg_attr(feature = "json", schemars(range(max = MAX_SHARDS)))]
    pub shards: u32,
    /// How many servers serve each shard; by default 2 in a cluster, and else 1.
    #[cfg_attr(feature = "json", schemars(range(max = MAX_REPLICAS)))]
    pub replicas: u32,
}

impl NamedSettings {
    /// The checked settings, with `defaults` for what is left out.
    pub fn resolve(&self, defaults: &Settings) -> Result<Settings, Error> {
        let mut settings = defaults.clone();
        if !self.layout.is_empty() {
            settings.layout = self.layout.parse()?;
        }
        if !self.ranking.is_empty() {
            let average_length = self.average_length.unwrap_or(DEFAULT_AVERAGE_LENGTH);
            settings.ranking = Ranking::named(&self.ranking, average_length)
                .ok_or_else(|| unknown("ranking", &self.ranking, &Ranking::NAMES))?;
        }
        if self.shards != 0 {
            settings.shards = self.shards;
        }
        if self.replicas != 0 {
            settings.replicas = self.replicas;
        }
        settings.check()?;
        Ok(settings)
    }
}

impl From<&Settings> for NamedSettings {
    fn from(settings: &Settings) -> Self {
        Self {
            layout: settings.layout.name().to_owned(),
            ranking: settings.ranking.name().to_owned(),
            average_length: settings.ranking.average_len(),
            shards: settings.shards,
            replicas: settings.replicas,
        }
    }
}

fn unknown(setting: &'static str, name: &str, choices: &[&str]) -> Error {
    Error::UnknownChoice { setting, name: quoted(name), choices: choices.join(", ") }
}

/// How an index trades size for speed. Every layout gives the same counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// The fastest index that fits in 1.5 times the text. A segment of a few MB can take more.
    #[default]
    Compact,
    /// The same top-k in 0.9 times the text, but some twenty times slower at reading the text.
    Small,
    /// Konow and Navarro's index. A search gives documents with one occurrence in no set order.
    Paper,
}

impl Layout {
    /// Every layout. A segment stores an index into this, so new ones go last.
    #[doc(hidden)]
    pub const ALL: [Self; 3] = [Self::Compact, Self::Small, Self::Paper];

    /// The name that users give.
    pub fn name(self) -> &'static str {
        match self {
            Self::Compact => "compact",
            Self::Small => "small",
            Self::Paper => "paper",
        }
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Layout {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = Self::ALL.into_iter().find(|layout| layout.name() == name);
        found.ok_or_else(|| unknown("layout", name, &Self::ALL.map(Self::name)))
    }
}

/// What a search orders hits by: score down, then id up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Ranking {
    /// The count.
    #[default]
    Count,
    /// count · 2.2 / (count + 1.2 · (0.25 + 0.75 · length / `average_len`)), lengths in bytes.
    ///
    /// BM25's inverse document frequency is left out: it is the same for all hits of a query, and
    /// would differ between shards.
    Bm25 {
        /// Fixed for a collection, so that all segments agree.
        average_len: f64,
    },
    /// The count times the document's weight.
    Weight,
}

impl Ranking {
    /// The name of each ranking. A segment stores an index into this, so new ones go last.
    #[doc(hidden)]
    pub const NAMES: [&str; 3] = ["count", "bm25", "weight"];

    /// The ranking called `name`. Only BM25 uses `average_len`.
    #[doc(hidden)]
    pub fn named(name: &str, average_len: f64) -> Option<Self> {
        let all = [Self::Count, Self::Bm25 { average_len }, Self::Weight];
        all.into_iter().find(|ranking| ranking.name() == name)
    }

    /// The name that users give.
    pub fn name(self) -> &'static str {
        Self::NAMES[self.number()]
    }

    /// Its index in `NAMES`.
    #[doc(hidden)]
    pub fn number(self) -> usize {
        match self {
            Self::Count => 0,
            Self::Bm25 { .. } => 1,
            Self::Weight => 2,
        }
    }

    /// BM25's average length.
    #[doc(hidden)]
    pub fn average_len(self) -> Option<f64> {
        if let Self::Bm25 { average_len } = self { Some(average_len) } else { None }
    }

    /// Refuses a ranking that `layout` cannot store.
    #[doc(hidden)]
    pub fn check(self, layout: Layout) -> Result<(), Error> {
        if layout == Layout::Paper && self != Self::Count {
            return Err(Error::PaperRanksByCount);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn named_settings_keep_every_value_and_take_defaults_for_the_rest() {
        let ranking = Ranking::Bm25 { average_len: 7.5 };
        let own = Settings::new().layout(Layout::Small).ranking(ranking).shards(3).replicas(2);
        assert_eq!(NamedSettings::from(&own).resolve(&Settings::new()), Ok(own.clone()));
        assert_eq!(NamedSettings::default().resolve(&own), Ok(own.clone()));

        let paper = NamedSettings { layout: "paper".into(), ..NamedSettings::default() };
        assert_eq!(paper.resolve(&own), Err(Error::PaperRanksByCount));
        let unknown = NamedSettings { ranking: "tf".into(), ..NamedSettings::default() };
        let message = unknown.resolve(&own).unwrap_err().to_string();
        assert_eq!(message, r#""tf" is not a ranking: use one of count, bm25, weight"#);
    }
}
