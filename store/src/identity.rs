//! The settings file, which gives a collection its id, and the data folder named for that id.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use topkd_model::{Ranking, Settings};

use crate::error::{Error, ErrorKind, Result};
use crate::sealed::{is_token, random_token, seal_json, unseal_json};
use crate::storage::Location;

pub(crate) const SETTINGS_FILE: &str = "collection.topkd";
pub(crate) const DATA_PREFIX: &str = "data-";
const ID_DIGITS: usize = 32;

/// What the settings file holds. Dropping a collection and creating it again gives another id.
#[derive(Clone, Debug)]
pub(crate) struct Identity {
    pub id: String,
    pub settings: Settings,
}

/// The JSON of the settings file.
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

    /// The folder of all shards. It carries the id, so two collections that have had the same name
    /// share no file but the settings.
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

    /// `file` is for messages.
    pub fn decode(file: &str, bytes: &[u8]) -> Result<Self> {
        let Stored { id, layout, ranking, average_length, shards, replicas } =
            unseal_json("collection", file, bytes)?;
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
        settings.check().map_err(|error| Error::undecodable(file, error))?;
        if !is_token(&id, ID_DIGITS) {
            return Err(Error::damage(file, "its id is not hexadecimal"));
        }
        Ok(Self { id, settings })
    }

    /// Whether `bytes` are a damaged settings file, and not a sound one of any release.
    pub fn is_damaged(bytes: &[u8]) -> bool {
        Self::decode("", bytes).is_err_and(|error| error.kind() == ErrorKind::Damage)
    }

    /// `None` if there is no settings file.
    pub fn read(location: &Location) -> Result<Option<Self>> {
        let Some(bytes) = location.get(SETTINGS_FILE)? else { return Ok(None) };
        Self::decode(&location.name_of(SETTINGS_FILE), &bytes).map(Some)
    }

    /// Fails with `NotFound` unless this is still the collection at `location`.
    pub fn check_exists(&self, location: &Location) -> Result<()> {
        if Self::read(location)?.is_some_and(|stored| stored.id == self.id) {
            return Ok(());
        }
        let message = format!("the collection at {location} was dropped");
        Err(Error::new(ErrorKind::NotFound, message))
    }
}

/// The collection id in the name of a data folder.
pub(crate) fn id_of_data_folder(name: &str) -> Option<&str> {
    name.strip_prefix(DATA_PREFIX).filter(|id| is_token(id, ID_DIGITS))
}

/// The key of the empty file that a drop writes first. It tells the remains of a drop, which may be
/// removed, from a collection that has lost its settings file.
pub(crate) fn dropped_mark(data_folder: &str) -> String {
    format!("{data_folder}/dropped")
}

pub(crate) fn is_marked_dropped(location: &Location, data_folder: &str) -> Result<bool> {
    Ok(location.get(&dropped_mark(data_folder))?.is_some())
}
