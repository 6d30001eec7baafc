//! `topkd sync`: makes a collection mirror folders. `pass.rs` has the steps.

mod age;
mod codec;
mod events;
mod folder;
mod listing;
mod pass;
mod paths;
mod plan;
mod read;
mod record;
mod watch;

use std::collections::BTreeSet;
use std::ops::AddAssign;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result, bail};
use indicatif::HumanCount;
use serde::Serialize;
use topkd_input::{self as input, counted};

pub use self::age::{SyncedFolder, remark_on_age, synced_folders};
use self::listing::Tree;
use self::pass::{Job, Pass};
use self::paths::Scope;
use self::record::{Overtaken, Record};
use super::index::{Builder, with_way_forward};
use super::intake::{self, LengthSample};
use crate::output::{Output, say};
use crate::progress::Progress;
use crate::target::{Address, Target, is_collection};
use crate::{Usage, args};

/// How often a sync starts again because another one of the same folder got in between.
const ATTEMPTS: usize = 50;

/// What a sync came to, in documents.
#[derive(Default, Serialize)]
struct Report {
    /// All that were written, as for `topkd index`.
    added: u64,
    /// Those of them that replaced an older one.
    replaced: u64,
    deleted: u64,
    unchanged: u64,
}

impl AddAssign for Report {
    fn add_assign(&mut self, other: Self) {
        self.added += other.added;
        self.replaced += other.replaced;
        self.deleted += other.deleted;
        self.unchanged += other.unchanged;
    }
}

impl Report {
    fn has_changes(&self) -> bool {
        self.added + self.deleted > 0
    }

    fn write(&self, out: &mut Output) -> Result<()> {
        let mut sentence = format!("added {}", counted(self.added, "document"));
        if self.replaced > 0 {
            sentence += &format!(", replacing {}", counted(self.replaced, "older one"));
        }
        let deleted = HumanCount(self.deleted);
        sentence += &format!("; deleted {deleted}; {} unchanged", HumanCount(self.unchanged));
        out.report(self, &sentence)?;
        Ok(std::io::Write::flush(out)?)
    }
}

pub fn sync(args: &args::Sync, out: &mut Output) -> Result<()> {
    let address = Address::parse(&args.collection.target)?;
    let mut syncer = Syncer::new(&address, args)?;
    let jobs = syncer.jobs()?;
    if args.watch {
        return watch::watch(syncer, jobs, out);
    }
    syncer.run_all(&jobs)?.write(out)
}

/// A collection that is being synced.
struct Syncer<'a> {
    address: &'a Address,
    args: &'a args::Sync,
    /// The command's input flags.
    options: input::Options,
    builder: Builder,
    /// The collection's directory, if it has one here.
    index: Option<PathBuf>,
    /// `None` until the collection exists.
    target: Option<Rc<dyn Target>>,
    /// Whether the collection is known to have the settings that the flags ask for.
    has_checked_settings: bool,
    /// `None` if it has to be loaded.
    record: Option<Record>,
    /// Set by a signal.
    stop: Arc<AtomicBool>,
}

impl<'a> Syncer<'a> {
    fn new(address: &'a Address, args: &'a args::Sync) -> Result<Self> {
        input::check_paths(&[], &args.input)?;
        let (builder, index) = match address {
            Address::Local(path) => (Builder::Here, Some(resolve(path)?)),
            Address::Remote { .. } => (Builder::Server, None),
        };
        let target = match args.folder {
            Some(_) => address.open_if_exists()?,
            None => Some(address.open()?),
        };
        Ok(Self {
            address,
            args,
            options: intake::input_options(address, &args.creation, &args.input)?,
            builder,
            index,
            target: target.map(Rc::from),
            has_checked_settings: false,
            record: None,
            stop: Arc::default(),
        })
    }

    /// A whole sync of the folder on the command line, or of each that is remembered.
    fn jobs(&mut self) -> Result<Vec<Job>> {
        let args::Sync { folder, force, watch, input, .. } = self.args;
        let address = self.address;
        let sets_flags = *input != input::Options::default();
        let job = |path| Job {
            path,
            typed_path: folder.clone(),
            sets_flags,
            force: *force,
            scope: Scope::everything(),
            checks_all: true,
            merges: !watch,
        };
        if let Some(folder) = folder {
            let path = resolve(folder)?;
            if is_collection(&path) || self.index.as_ref() == Some(&path) {
                bail!(Usage(format!(
                    "{} cannot be both a collection and a synced folder; the collection comes \
                     first: topkd sync TARGET FOLDER",
                    folder.display()
                )));
            }
            if path.to_str().is_none() || folder.to_str().is_none() {
                bail!("{} cannot be remembered, since it is not valid UTF-8", path.display());
            }
            return Ok(vec![job(path)]);
        }
        match &self.record()?.folders[..] {
            [] => bail!(Usage(format!("no folder is synced into {address}; name one after it"))),
            [_, _, ..] if sets_flags => bail!(Usage(format!(
                "several folders are synced into {address}; name the one that the input flags are for"
            ))),
            folders => Ok(folders.iter().map(|folder| job(folder.info.path.clone())).collect()),
        }
    }

    /// A folder that fails does not hold the others up.
    fn run_all(&mut self, jobs: &[Job]) -> Result<Report> {
        let mut total = Report::default();
        let mut failures = 0;
        for job in jobs {
            let is_first = self.target.is_some() && self.record()?.folders.is_empty();
            match self.run(job) {
                Ok(report) => total += report,
                Err(error) if jobs.len() == 1 || error.is::<read::Interrupted>() => {
                    return Err(error);
                }
                Err(error) => {
                    say(&format!("error: {}", crate::describe(&error)));
                    failures += 1;
                }
            }
            if is_first {
                self.remark_on_other_documents(&total)?;
            }
        }
        if failures > 0 {
            bail!("{failures} of the {} folders could not be synced", jobs.len());
        }
        Ok(total)
    }

    /// The first sync of a collection that `topkd index` made cannot tell which of its documents
    /// were once files of the folder.
    fn remark_on_other_documents(&self, report: &Report) -> Result<()> {
        let Some(target) = &self.target else { return Ok(()) };
        let others = target.stats()?.documents.saturating_sub(report.added + report.unchanged);
        if others > 0 {
            let others = counted(others, "document");
            say(&format!(
                "kept {others} that the folder does not have; `topkd delete` removes any"
            ));
        }
        Ok(())
    }

    fn run(&mut self, job: &Job) -> Result<Report> {
        let progress = Progress::start("looking for changes");
        let mut report = Report::default();
        let mut written = BTreeSet::new();
        for _ in 0..ATTEMPTS {
            let mut record = std::mem::take(self.record()?);
            self.record = None;
            let pass = Pass {
                syncer: self,
                record: &mut record,
                job,
                progress: &progress,
                report: &mut report,
                written: &mut written,
            };
            match pass.run() {
                Err(error) if error.is::<Overtaken>() => continue,
                result => result?,
            }
            self.record = Some(record);
            return Ok(report);
        }
        bail!(Overtaken)
    }

    fn record(&mut self) -> Result<&mut Record> {
        let record = match (self.record.take(), &self.target) {
            (Some(record), _) => record,
            (None, Some(target)) => Record::load(target.sync())?,
            (None, None) => Record::default(),
        };
        Ok(self.record.insert(record))
    }

    /// Called as late as can be, so that a mistaken call leaves nothing behind.
    fn open_or_create(&mut self, sample: &LengthSample) -> Result<Rc<dyn Target>> {
        let creation = &self.args.creation;
        let target = match &self.target {
            Some(target) => Rc::clone(target),
            None => intake::open_or_create(self.address, creation, sample)?.into(),
        };
        if !self.has_checked_settings {
            let reads_weights = self.options.weight_field.is_some();
            intake::check_settings(&*target, self.address, creation, reads_weights)?;
            self.has_checked_settings = true;
        }
        Ok(Rc::clone(self.target.insert(target)))
    }

    fn tree<'t>(&'t self, root: &'t Path, options: &'t input::Options) -> Tree<'t> {
        Tree { root, options, index: self.index.as_ref() }
    }
}

/// The absolute path with no symbolic link, as far as it exists.
fn resolve(path: &Path) -> Result<PathBuf> {
    let absolute = std::path::absolute(path).with_context(|| format!("\"{}\"", path.display()))?;
    let resolved = absolute.ancestors().find_map(|existing| {
        let mut resolved = existing.canonicalize().ok()?;
        resolved.extend(absolute.strip_prefix(existing).ok()?);
        Some(resolved)
    });
    Ok(resolved.unwrap_or(absolute))
}

/// Adds the way forward to a reader's error.
fn explain(error: input::Error) -> anyhow::Error {
    match error {
        input::Error::Sink(error) => error,
        _ => with_way_forward(error),
    }
}
