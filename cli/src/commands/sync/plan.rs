//! Works out what to write and delete, by comparing a folder's documents with the collection's.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::path::Path;

use anyhow::{Result, bail};
use topkd_store::{Digest, Liveness};

use super::folder::{File, FileDocument, Folder, State};
use super::paths::RelativePath;
use crate::target::SyncTarget;

/// A document of a folder: its file, and its index there.
pub type Source = (RelativePath, usize);

/// The ids that a sync has to look at.
#[derive(Default)]
pub struct Suspects {
    ids: HashSet<String>,
    /// What the changed files had before, but for shadowed documents.
    earlier: HashMap<String, FileDocument>,
    /// Ids that this very sync has written, whatever the record says.
    written: HashSet<String>,
}

#[derive(Default)]
pub struct Plan {
    /// The documents to write, by id.
    pub upserts: BTreeMap<String, Source>,
    /// Documents that lost their file, but stay, since something else has written them since.
    pub overwritten: u64,
    /// The suspects that the folder has.
    claimed: HashMap<String, Source>,
}

impl Suspects {
    /// Gives `folder` the `file` that was read at `path`, or takes away one that is gone.
    pub fn replace_file(&mut self, folder: &mut Folder, path: &RelativePath, file: Option<File>) {
        let documents = file.iter().flat_map(|file| &file.documents);
        self.ids.extend(documents.map(|document| document.id.clone()));
        for document in folder.set_file(path, file).unwrap_or_default().documents {
            self.ids.insert(document.id.clone());
            if document.state != State::Shadowed {
                self.earlier.insert(document.id.clone(), document);
            }
        }
    }

    /// Adds what an earlier attempt wrote, which the rival that overtook it may not know of.
    pub fn add_written(&mut self, ids: &BTreeSet<String>) {
        self.ids.extend(ids.iter().cloned());
        self.written.extend(ids.iter().cloned());
    }

    /// Adds the documents that are not known to be in the collection: those of a sync that was
    /// killed, and those that were replaced, deleted or merged since.
    pub fn add_unconfirmed(&mut self, folder: &Folder, liveness: &Liveness) {
        for (.., document) in folder.documents() {
            match document.state {
                State::Shadowed => {}
                State::Stored(key) if liveness.contains(key) => {}
                _ => drop(self.ids.insert(document.id.clone())),
            }
        }
    }

    /// Leaves in `folder` the state of each suspect, and the ids to delete.
    pub fn plan(
        mut self,
        folder: &mut Folder,
        others: &[Folder],
        target: Option<&dyn SyncTarget>,
        liveness: &Liveness,
    ) -> Result<Plan> {
        self.ids.extend(folder.deletions.iter().cloned());
        if self.ids.is_empty() {
            return Ok(Plan::default());
        }
        let mut plan = Plan { claimed: self.last_sources(folder), ..Plan::default() };
        plan.check_claims(&folder.info.path, others)?;
        // An id that has moved to another folder is that folder's to write or delete.
        for (.., document) in others.iter().flat_map(Folder::documents) {
            if !plan.claimed.contains_key(&document.id) {
                self.ids.remove(&document.id);
            }
        }

        let mut unknown = Vec::new();
        for id in &self.ids {
            let source = plan.claimed.get(id);
            match source
                .and_then(|source| Some((source, self.known_state(folder, source, liveness)?)))
            {
                Some((source, state)) => set_state(folder, source, state),
                None => unknown.push(id.clone()),
            }
        }
        unknown.sort_unstable();
        let digests = match target {
            Some(target) => target.digests(&unknown)?,
            None => vec![None; unknown.len()],
        };

        let mut deletions = BTreeSet::new();
        for (id, digest) in unknown.into_iter().zip(digests) {
            match (plan.claimed.get(&id), digest) {
                (Some(source), _) if confirm(folder, source, digest) => {}
                (Some(source), _) => drop(plan.upserts.insert(id, source.clone())),
                (None, Some(digest)) if self.was_overwritten(&id, digest) => plan.overwritten += 1,
                (None, Some(_)) => drop(deletions.insert(id)),
                (None, None) => {}
            }
        }
        if folder.deletions != deletions {
            folder.deletions = deletions;
            folder.revise();
        }
        Ok(plan)
    }

    /// The last document with each suspect id, which wins as in `topkd index`. Shadows the others.
    fn last_sources(&self, folder: &mut Folder) -> HashMap<String, Source> {
        let mut last = HashMap::new();
        let mut shadowed = Vec::new();
        for (path, index, document) in folder.documents() {
            if self.ids.contains(&document.id) {
                shadowed.extend(last.insert(document.id.clone(), (path.clone(), index)));
            }
        }
        shadowed.iter().for_each(|source| set_state(folder, source, State::Shadowed));
        last
    }

    /// Where the document is stored, if the record and `liveness` show that without a digest.
    fn known_state(&self, folder: &Folder, source: &Source, liveness: &Liveness) -> Option<State> {
        let document = document_at(folder, source);
        let earlier = self.earlier.get(&document.id).filter(|it| it.hash == document.hash);
        let mut states = earlier.into_iter().chain([document]).map(|it| it.state);
        states.find(|state| matches!(state, State::Stored(key) if liveness.contains(*key)))
    }

    /// Whether the stored document is known to have come from somewhere else.
    fn was_overwritten(&self, id: &str, stored: Digest) -> bool {
        let differs = |it: &FileDocument| it.state != State::Pending && it.hash != stored.hash;
        self.earlier.get(id).is_some_and(differs) && !self.written.contains(id)
    }
}

impl Plan {
    /// Fails if one of the `others` has an id that the folder at `root` wants too.
    pub fn check_claims(&self, root: &Path, others: &[Folder]) -> Result<()> {
        for other in others {
            let other_root = &other.info.path;
            for (other_path, _, FileDocument { id, .. }) in other.documents() {
                let Some((path, _)) = self.claimed.get(id) else { continue };
                let ours = root.join(path.to_path());
                let theirs = other_root.join(other_path.to_path());
                let advice = if theirs.exists() {
                    "--path-ids puts the folder in each id".to_owned()
                } else if !other_root.is_dir() {
                    let other_root = other_root.display();
                    format!("if {other_root} is gone for good, sync it with --force first")
                } else {
                    // The file has moved from that folder to this one.
                    continue;
                };
                bail!(
                    "{} and {} would both have the id \"{id}\"; {advice}",
                    theirs.display(),
                    ours.display()
                );
            }
        }
        Ok(())
    }
}

fn document_at<'a>(folder: &'a Folder, (path, index): &Source) -> &'a FileDocument {
    &folder.files[path].documents[*index]
}

fn set_state(folder: &mut Folder, source: &Source, state: State) {
    if document_at(folder, source).state != state {
        let (path, index) = source;
        folder.edit_file(path, |file| file.documents[*index].state = state);
    }
}

/// Notes whether the collection has the document at `source`, given what it has under that id.
pub fn confirm(folder: &mut Folder, source: &Source, stored: Option<Digest>) -> bool {
    let same = stored.filter(|digest| digest.hash == document_at(folder, source).hash);
    set_state(folder, source, same.map_or(State::Pending, |digest| State::Stored(digest.key)));
    same.is_some()
}
