//! Rebuilds a lost or damaged settings file from the rest of a collection.
//!
//! The data folder's name gives the id, its subfolders the number of shards, and any segment the
//! layout and the ranking. Only the number of replicas is stored nowhere else.

use topkd_model::Settings;

use crate::error::{Error, ErrorKind, Result};
use crate::identity::{Identity, SETTINGS_FILE, id_of_data_folder};
use crate::lifecycle::{folders_with_documents, publish_settings};
use crate::manifest::SegmentEntry;
use crate::shard::{ShardFiles, shard_number};
use crate::sharding::shard_of;
use crate::storage::Location;
use crate::threads::{STORE_CONCURRENCY, try_map};

/// How many ids must hash to their shard before a number of shards is believed. With a wrong
/// number, each does so by chance at most half the time.
const IDS_TO_CHECK: u32 = 64;

/// What [`Collection::recover`](crate::Collection::recover) cannot tell from the stored files.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RecoverOptions {
    /// How many servers of a cluster serve each shard.
    pub replicas: u32,
    /// The collection's id. It is needed only if there are several data folders.
    pub id: Option<String>,
    /// The number of shards. It is needed only if a shard's folder is lost; such shards start empty.
    pub shards: Option<u32>,
}

impl Default for RecoverOptions {
    fn default() -> Self {
        Self { replicas: 1, id: None, shards: None }
    }
}

/// A segment that the newest manifest of a shard names.
struct StoredSegment<'a> {
    files: &'a ShardFiles,
    entry: SegmentEntry,
}

pub(crate) fn recover(location: &Location, options: &RecoverOptions) -> Result<Identity> {
    let intact = || {
        let message =
            format!("{} is intact, so there is nothing to recover", settings_file(location));
        Error::new(ErrorKind::AlreadyExists, message)
    };
    match Identity::read(location) {
        Ok(Some(_)) => return Err(intact()),
        Err(error) if error.kind() != ErrorKind::Damage => return Err(error),
        _ => {}
    }

    let id = choose_id(location, options.id.as_deref())?;
    let mut identity = Identity { id, settings: Settings::default() };
    let folders = location.list(&identity.data_folder())?.folders;
    let stored_shards: Vec<u32> = folders.iter().filter_map(|name| shard_number(name)).collect();
    let least_shards = stored_shards.iter().max().map_or(1, |last| last.saturating_add(1));
    identity.settings.shards = options.shards.unwrap_or(least_shards);
    identity.settings.replicas = options.replicas;
    identity.settings.check()?;
    if identity.settings.shards < least_shards {
        let message = format!("{location} has at least {least_shards} shards");
        return Err(Error::bad_input(message));
    }

    let (stored, lost): (Vec<_>, Vec<_>) = (0..identity.settings.shards)
        .map(|number| ShardFiles::new(location, &identity, number))
        .partition(|files| stored_shards.contains(&files.number));
    if let Some(files) = lost.first().filter(|_| options.shards.is_none()) {
        return Err(lost_shard(format_args!("{} is missing", location.name_of(&files.folder))));
    }
    let segments = committed_segments(&stored)?;
    if segments.is_empty() {
        return Err(no_documents(location));
    }
    read_settings_from(segments, &mut identity.settings)?;

    stored[0].check_store()?;
    for files in &lost {
        files.write_first_manifest()?;
    }
    location.remove_if(SETTINGS_FILE, Identity::is_damaged)?;
    if publish_settings(location, &identity)? { Ok(identity) } else { Err(intact()) }
}

fn settings_file(location: &Location) -> String {
    location.name_of(SETTINGS_FILE)
}

fn no_documents(location: &Location) -> Error {
    let message = format!(
        "{location} holds no documents to recover; if a collection was there, remove what is left \
         and create it again"
    );
    Error::new(ErrorKind::NotFound, message)
}

fn lost_shard(finding: impl std::fmt::Display) -> Error {
    let message = format!(
        "{finding}; restore the lost shards from a backup, or give the collection's number of \
         shards with --shards to start them empty"
    );
    Error::new(ErrorKind::Damage, message)
}

fn choose_id(location: &Location, wanted: Option<&str>) -> Result<String> {
    let folders = folders_with_documents(location)?;
    let ids: Vec<&str> = folders.iter().filter_map(|folder| id_of_data_folder(folder)).collect();
    match (wanted, &ids[..]) {
        (_, []) => Err(no_documents(location)),
        (None, [only]) => Ok((*only).to_owned()),
        (Some(wanted), _) if ids.contains(&wanted) => Ok(wanted.to_owned()),
        _ => Err(Error::bad_input(format_args!(
            "choose the collection to recover with --id; {location} holds the documents of {}",
            ids.join(" and ")
        ))),
    }
}

/// The segments of all `shards`, smallest first.
fn committed_segments(shards: &[ShardFiles]) -> Result<Vec<StoredSegment<'_>>> {
    let by_shard = try_map(shards.iter().collect(), STORE_CONCURRENCY, |files| {
        let Some(version) = files.versions_from(0)?.pop() else {
            return Err(Error::missing(files.location.name_of(&files.manifests_folder())));
        };
        let entries = files.read_newest(version)?.manifest.segments;
        Ok(entries.into_iter().map(move |entry| StoredSegment { files, entry }))
    })?;
    let mut segments: Vec<_> = by_shard.into_iter().flatten().collect();
    segments.sort_by_key(|segment| segment.entry.file.bytes);
    Ok(segments)
}

/// Takes the layout and the ranking from `segments`, and checks the number of shards against their
/// ids. It opens as few as that needs.
fn read_settings_from(segments: Vec<StoredSegment<'_>>, settings: &mut Settings) -> Result<()> {
    let mut ids_left = IDS_TO_CHECK;
    for StoredSegment { files, entry } in segments {
        let name = files.name_of(&entry.file.name);
        let blob =
            files.fetch_past_cache(&entry.file, true)?.ok_or_else(|| Error::missing(&name))?;
        let segment = files.open_blob(blob, &entry)?;
        settings.layout = segment.index.layout();
        settings.ranking = segment.index.ranking();

        let documents = entry.documents.min(ids_left);
        for doc in 0..documents {
            if shard_of(&segment.id(doc)?, settings.shards) != files.number {
                let shards = settings.shards;
                return Err(lost_shard(format_args!(
                    "the ids in {name} do not fit {shards} shards"
                )));
            }
        }
        ids_left -= documents;
        if ids_left == 0 {
            break;
        }
    }
    Ok(())
}
