//! The file that records a collection's settings.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::sealed::{is_token, random_token, seal_json, unseal_json};
use crate::{Error, ErrorKind, Location, Ranking, Result, Settings};

pub(crate) const SETTINGS_FILE: &str = "collection.topkd";
const ID_DIGITS: usize = 32;
const DATA_PREFIX: &str = "data-";

/// The shard, of `shards`, that holds `id`. Stored collections depend on this function.
pub fn shard_of(id: &str, shards: u32) -> u32 {
    (xxh3_64(id.as_bytes()) % u64::from(shards.max(1))) as u32
}

/// One life of a collection: dropping and creating it again gives another id.
#[derive(Clone, Debug)]
pub(crate) struct Identity {
    pub id: String,
    pub settings: Settings,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    id: String,
    layout: String,
    ranking: String,
    /// In a string, since JSON parsers may round a number differently, and scores must agree.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    average_length: Option<String>,
    shards: u32,
    replicas: u32,
}

impl Identity {
    pub fn new(settings: &Settings) -> Result<Self> {
        settings.check()?;
        Ok(Self { id: random_token(ID_DIGITS)?, settings: settings.clone() })
    }

    /// The folder of all shards. It carries the id, so no two lives share a file name.
    pub fn data_folder(&self) -> String {
        format!("{DATA_PREFIX}{}", self.id)
    }

    pub fn encode(&self) -> Bytes {
        let Settings { layout, ranking, shards, replicas, .. } = self.settings;
        let stored = Stored {
            id: self.id.clone(),
            layout: layout.to_string(),
            ranking: ranking.name().to_owned(),
            average_length: ranking.average_len().map(|length| length.to_string()),
            shards,
            replicas,
        };
        seal_json("collection", &stored)
    }

    pub fn read(location: &Location) -> Result<Option<Self>> {
        let Some(bytes) = location.get(SETTINGS_FILE)? else { return Ok(None) };
        let file = location.name_of(SETTINGS_FILE);
        let Stored { id, layout, ranking, average_length, shards, replicas } =
            unseal_json("collection", &file, &bytes)?;
        let unknown = |what: &str, name: &str| {
            let message = format!("{file} has the unknown {what} {name:?}; upgrade topkd");
            Error::new(ErrorKind::Unsupported, message)
        };
        let layout = layout.parse().map_err(|_| unknown("layout", &layout))?;
        let average_length = average_length.and_then(|text| text.parse().ok()).unwrap_or(f64::NAN);
        let ranking =
            Ranking::named(&ranking, average_length).ok_or_else(|| unknown("ranking", &ranking))?;
        let settings =
            Settings::new().layout(layout).ranking(ranking).shards(shards).replicas(replicas);
        settings.check().map_err(|error| Error::damage(&file, error))?;
        if !is_token(&id, ID_DIGITS) {
            return Err(Error::damage(&file, "its id is not hexadecimal"));
        }
        Ok(Some(Self { id, settings }))
    }

    /// Fails with `NotFound` unless this is still the collection at `location`.
    pub fn check_exists(&self, location: &Location) -> Result<()> {
        if Self::read(location)?.is_some_and(|stored| stored.id == self.id) {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::NotFound,
            format_args!("the collection at {location} was dropped"),
        ))
    }
}

/// The collection id in the name of a data folder.
pub(crate) fn id_of_data_folder(name: &str) -> Option<&str> {
    name.strip_prefix(DATA_PREFIX).filter(|id| is_token(id, ID_DIGITS))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shard_hash_is_xxh3() {
        // The published XXH3-64 of no bytes.
        assert_eq!(u64::from(shard_of("", 1000)), 0x2d06_8005_38d3_94c2 % 1000);
        let mut sizes = [0; 8];
        (0..8000).for_each(|number| sizes[shard_of(&format!("doc-{number}"), 8) as usize] += 1);
        assert!(sizes.iter().all(|size| (850..1150).contains(size)), "{sizes:?}");
    }
}
