//! `topkd sync --watch`: syncs the paths that the file system reports as changed.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use signal_hook::consts::{SIGINT, SIGTERM};
use topkd_input as input;

use super::events::FolderWatcher;
use super::listing::folder_identity;
use super::pass::Job;
use super::paths::Scope;
use super::read::Interrupted;
use super::{Report, Syncer};
use crate::describe;
use crate::output::{Output, say};
use crate::target::Maintenance;

/// How often an idle watch looks for a signal and for work that has become due.
const TICK: Duration = Duration::from_millis(100);
/// A sync starts once there has been no event for so long, since a save is often several events.
const QUIET: Duration = Duration::from_millis(20);
/// It starts after so long even if the events go on.
const MAX_DELAY: Duration = Duration::from_millis(200);
/// How often the documents of unchanged files are checked, and the time of the sync is renewed.
const CHECK_INTERVAL: Duration = Duration::from_secs(60);
/// The wait before a sync that failed is tried again with no new event. It doubles each time, up to
/// [`CHECK_INTERVAL`].
const FIRST_RETRY: Duration = Duration::from_secs(1);
/// How long the command waits for a merge before it ends. One that is cut off does no harm.
const MERGE_GRACE: Duration = Duration::from_secs(2);

pub fn watch(mut syncer: Syncer<'_>, jobs: Vec<Job>, out: &mut Output) -> Result<()> {
    for signal in [SIGINT, SIGTERM] {
        // The second signal ends the process at once.
        signal_hook::flag::register_conditional_default(signal, Arc::clone(&syncer.stop))?;
        signal_hook::flag::register(signal, Arc::clone(&syncer.stop))?;
    }
    match watch_until_stopped(&mut syncer, &jobs, out) {
        Err(error) if error.is::<Interrupted>() => Ok(()),
        result => result,
    }
}

fn watch_until_stopped(syncer: &mut Syncer<'_>, jobs: &[Job], out: &mut Output) -> Result<()> {
    // Watching comes first, so that nothing can change unseen during the first sync.
    let (wake, events) = mpsc::sync_channel(1);
    let mut watches = Vec::new();
    for job in jobs.iter().filter(|job| job.path.is_dir()) {
        let remembered = remembered_options(syncer, &job.path)?.filter(|_| !job.sets_flags);
        let options = remembered.unwrap_or_else(|| syncer.options.clone());
        watches.push(Watch::start(syncer, job.path.clone(), options, wake.clone())?);
    }
    syncer.run_all(jobs)?.write(out)?;
    for watch in &mut watches {
        watch.adopt_remembered_options(syncer)?;
        say(&format!("watching {}; Ctrl-C stops", watch.path.display()));
    }
    let maintenance = syncer.target.as_ref().and_then(|it| it.maintenance(&syncer.args.resources));
    let merger = maintenance.map(Merger::start).transpose()?;

    while !watches.is_empty() && !syncer.stop.load(Relaxed) {
        for watch in &mut watches {
            if let Some(report) = watch.update(syncer)?.filter(Report::has_changes) {
                report.write(out)?;
                merger.iter().for_each(Merger::request);
            }
        }
        wait_for_events(&events);
    }
    Ok(())
}

fn wait_for_events(events: &Receiver<()>) {
    if events.recv_timeout(TICK).is_ok() {
        let first = Instant::now();
        while first.elapsed() < MAX_DELAY && events.recv_timeout(QUIET).is_ok() {}
    }
}

fn remembered_options(syncer: &mut Syncer<'_>, path: &Path) -> Result<Option<input::Options>> {
    let folder = syncer.record()?.folders.iter().find(|folder| folder.info.path == *path);
    Ok(folder.map(|folder| folder.info.options.clone()))
}

/// One folder that is kept in sync.
struct Watch {
    path: PathBuf,
    identity: Option<u64>,
    watcher: FolderWatcher,
    /// The flags by which the watched folders were chosen.
    options: input::Options,
    /// What has changed and is not synced yet.
    pending: Scope,
    /// When to sync even if there is no event.
    due: Instant,
    /// After a failure: its message, and the wait before the next attempt.
    failure: Option<(String, Duration)>,
}

impl Watch {
    fn start(
        syncer: &Syncer<'_>,
        path: PathBuf,
        options: input::Options,
        wake: SyncSender<()>,
    ) -> Result<Self> {
        let identity = folder_identity(&path);
        let mut watcher = FolderWatcher::new(&path, wake)?;
        watcher.follow(&syncer.tree(&path, &options), &Scope::everything())?;
        let pending = Scope::default();
        let due = Instant::now() + CHECK_INTERVAL;
        Ok(Self { path, identity, watcher, options, pending, due, failure: None })
    }

    /// Syncs, if there is a reason to. A failure is told, and the sync is tried again later.
    fn update(&mut self, syncer: &mut Syncer<'_>) -> Result<Option<Report>> {
        let mut changes = self.watcher.take_changes();
        let is_due = self.due <= Instant::now();
        if changes.is_empty() && !is_due {
            return Ok(None);
        }
        // Moving a folder above it, or mounting over it, causes no event.
        let identity = folder_identity(&self.path);
        if std::mem::replace(&mut self.identity, identity) != identity {
            changes = Scope::everything();
        }
        // The file behind a symbolic link changes with no event in the folder.
        if is_due && self.options.follow_links {
            self.pending = Scope::everything();
        }
        if self.failure.is_some() {
            changes.add(self.pending.clone());
        }
        self.pending.add(changes.clone());

        match self.sync(syncer, &changes, is_due) {
            Ok(report) => {
                if self.failure.take().is_some() {
                    say(&format!("{} is in sync again", self.path.display()));
                }
                Ok(Some(report))
            }
            Err(error) if error.is::<Interrupted>() => Err(error),
            Err(error) => {
                self.fail(describe(&error));
                Ok(None)
            }
        }
    }

    fn sync(&mut self, syncer: &mut Syncer<'_>, changes: &Scope, is_due: bool) -> Result<Report> {
        self.watcher.follow(&syncer.tree(&self.path, &self.options), changes)?;
        let job = Job {
            path: self.path.clone(),
            typed_path: None,
            sets_flags: false,
            force: false,
            scope: self.pending.clone(),
            checks_all: is_due || self.failure.is_some(),
            merges: false,
        };
        let report = syncer.run(&job)?;
        self.pending = Scope::default();
        if job.checks_all {
            self.due = Instant::now() + CHECK_INTERVAL;
        }
        self.adopt_remembered_options(syncer)?;
        Ok(report)
    }

    /// Another sync may have given the folder other flags, and a renamed folder has its old ones.
    fn adopt_remembered_options(&mut self, syncer: &mut Syncer<'_>) -> Result<()> {
        let options = remembered_options(syncer, &self.path)?;
        if let Some(options) = options.filter(|options| *options != self.options) {
            self.options = options;
            self.pending = Scope::everything();
            self.due = Instant::now();
            self.watcher.follow(&syncer.tree(&self.path, &self.options), &self.pending)?;
        }
        Ok(())
    }

    fn fail(&mut self, message: String) {
        let earlier = self.failure.take();
        if earlier.as_ref().is_none_or(|(said, _)| *said != message) {
            say(&format!("error: {message}; still watching"));
        }
        if !self.path.is_dir() {
            // It will come back with none of its watches.
            self.pending = Scope::everything();
        }
        let wait = earlier.map_or(FIRST_RETRY, |(_, wait)| (2 * wait).min(CHECK_INTERVAL));
        self.due = Instant::now() + wait;
        self.failure = Some((message, wait));
    }
}

/// Runs merges on a thread of its own.
struct Merger {
    requests: Option<SyncSender<()>>,
    /// Nothing is sent: it is disconnected when the thread ends.
    ended: Receiver<()>,
}

impl Merger {
    fn start(maintenance: Maintenance) -> Result<Self> {
        let (requests, requested) = mpsc::sync_channel(1);
        let (running, ended) = mpsc::channel();
        thread::Builder::new().name("merges".into()).spawn(move || {
            let _running = running;
            for () in requested {
                if let Err(error) = maintenance() {
                    say(&format!("warning: the changes are saved, but merging failed: {error:#}"));
                }
            }
        })?;
        let merger = Self { requests: Some(requests), ended };
        merger.request();
        Ok(merger)
    }

    /// Asks for the merges that are due. A request that is already waiting will do.
    fn request(&self) {
        self.requests.iter().for_each(|requests| _ = requests.try_send(()));
    }
}

impl Drop for Merger {
    fn drop(&mut self) {
        self.requests = None;
        let _ = self.ended.recv_timeout(MERGE_GRACE);
    }
}
