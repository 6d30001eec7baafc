use std::fmt;
use std::str::FromStr;

/// How a segment trades size for speed. Every layout gives the same counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Layout {
    /// The fastest index that fits in 1.5 times the text.
    #[default]
    Compact,
    /// The same, in the size of the text.
    Small,
    /// Konow and Navarro's index. Documents with one occurrence come in no particular order.
    Paper,
}

impl Layout {
    /// Every layout. A file stores an index into this, so new ones go last.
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
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = Self::ALL.into_iter().find(|layout| layout.name() == name);
        found.ok_or_else(|| format!("unknown layout {name:?}; choose compact, small or paper"))
    }
}
