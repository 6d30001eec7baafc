//! `topkd sync --watch`.

use std::fs::{self, File};
use std::process::Child;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::served::Server;
use crate::support::Scratch;
use crate::sync::{contents, edit_at_random, freshly_indexed, with_files};

/// Less than the minute after which a watch looks again with no event.
const PATIENCE: Duration = Duration::from_secs(50);

struct Watch<'a> {
    scratch: &'a Scratch,
    target: &'a str,
    process: Child,
}

impl<'a> Watch<'a> {
    /// Returns once `src` is watched.
    fn start(scratch: &'a Scratch, target: &'a str, flags: &str) -> Self {
        let log = File::options().create(true).append(true).open(scratch.path("log")).unwrap();
        let mut command = scratch.command(&format!("sync {target} src --watch {flags}"));
        let process = command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap();
        let watch = Self { scratch, target, process };
        watch.says("watching");
        watch
    }

    fn log(&self) -> String {
        fs::read_to_string(self.scratch.path("log")).unwrap()
    }

    #[track_caller]
    fn until(&self, holds: impl Fn() -> bool) {
        let start = Instant::now();
        while !holds() {
            let held = || contents(self.scratch, self.target);
            assert!(start.elapsed() < PATIENCE, "{}\n{}", self.log(), held());
            sleep(Duration::from_millis(20));
        }
    }

    #[track_caller]
    fn says(&self, text: &str) {
        self.until(|| self.log().contains(text));
    }

    #[track_caller]
    fn catches_up(&self) {
        let expected = freshly_indexed(self.scratch, "src");
        self.until(|| self.scratch.export(self.target) == expected);
    }

    #[track_caller]
    fn follows(&self, shell_line: &str) {
        self.scratch.shell(shell_line).ok();
        self.catches_up();
    }

    fn signal(&self, name: &str) {
        self.scratch.shell(&format!("kill -{name} {}", self.process.id())).ok();
    }

    /// How many inotify watches it has.
    fn watches(&self) -> usize {
        let files = fs::read_dir(format!("/proc/{}/fdinfo", self.process.id())).unwrap();
        let infos = files.flatten().flat_map(|file| fs::read_to_string(file.path()));
        infos.map(|info| info.matches("inotify wd:").count()).sum()
    }

    fn interrupt(mut self) {
        self.signal("INT");
        assert_eq!(self.process.wait().unwrap().code(), Some(0), "{}", self.log());
        assert!(!self.log().contains("panicked"), "{}", self.log());
        self.scratch.ok(&format!("verify {}", self.target));
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
fn it_follows_files_and_folders_on_a_directory_and_on_a_server() {
    for is_served in [false, true] {
        let scratch = with_files(&[("src/a", "plum")]);
        let server = is_served.then(|| Server::start(&scratch));
        let target = server.as_ref().map_or("db".into(), |server| format!("{}/db", server.url));
        let watch = Watch::start(&scratch, &target, "");
        watch.follows("echo fig > src/a");
        watch.follows("echo lime > src/.a.tmp && mv src/.a.tmp src/a");
        watch.follows("mkdir -p src/b/c/d && echo pear > src/b/c/d/e");
        watch.follows("mv src/b src/moved");
        watch.follows("echo kiwi > src/moved/c/d/e");
        watch.follows("rm -r src/moved && mkdir -p src/moved/c && echo 1 > src/moved/c/f");
        watch.follows("echo 2 > src/moved/c/f");
        watch.follows("rm -r src/moved && echo file > src/moved");
        watch.interrupt();
    }
}

#[test]
fn it_follows_random_edits() {
    let scratch = with_files(&[("src/keep", "x")]);
    let watch = Watch::start(&scratch, "db", "");
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..30 {
        (0..random.u8(1..10)).for_each(|_| edit_at_random(&scratch, &mut random));
        watch.catches_up();
    }
    watch.until(|| scratch.json("stats db")["segments"] == 1);
    watch.interrupt();
}

#[test]
fn it_watches_neither_ignored_folders_nor_the_index() {
    let files = [("src/.gitignore", "build"), ("src/build/deep/a", "1"), ("src/in/b", "2")];
    let scratch = with_files(&files);
    let watch = Watch::start(&scratch, "src/db", "");
    assert_eq!(watch.watches(), 2);
    watch.follows("echo in > src/.gitignore");
    assert_eq!(watch.watches(), 3);
    watch.follows("echo 3 > src/build/deep/a");
    watch.interrupt();
}

#[test]
fn it_follows_a_switch_of_branch_and_the_repositorys_rules() {
    let scratch = Scratch::new();
    let commit = "git add -A src && git -c user.name=t -c user.email=t@localhost commit -qm files";
    for number in 0..60 {
        scratch.write(&format!("src/d{}/f{number}", number % 6), format!("one {number}"));
    }
    scratch.shell(&format!("git init -qb one && {commit} && git checkout -qb two")).ok();
    scratch.shell("rm -r src/d0 src/d1 && mv src/d2 src/new && echo two > src/d1").ok();
    scratch.shell(&format!("sed -i s/one/two/ src/d3/* && {commit}")).ok();

    let watch = Watch::start(&scratch, "db", "");
    watch.follows("git checkout -q one");
    watch.follows("echo x > src/d0/untracked");
    watch.follows("git checkout -q two && git checkout -q one && git checkout -q two");
    watch.follows("echo y > src/new/untracked");
    watch.follows("echo untracked > .gitignore");
    watch.follows("mkdir -p .git/info && echo d4 > .git/info/exclude");
    watch.interrupt();
}

#[test]
fn it_survives_an_overflow_of_the_event_queue() {
    let scratch = with_files(&[("src/a", "1"), ("src/b", "1"), ("src/in/c", "1"), ("src/d", "1")]);
    let watch = Watch::start(&scratch, "db", "");
    watch.follows("echo 2 > src/a");
    watch.signal("STOP");
    let limit = fs::read_to_string("/proc/sys/fs/inotify/max_queued_events").unwrap();
    // The same event twice in a row would be queued once.
    let mut files = ["src/a", "src/b"].map(|name| File::create(scratch.path(name)).unwrap());
    for number in 0..limit.trim().parse::<usize>().unwrap() + 100 {
        std::io::Write::write_all(&mut files[number % 2], b"x").unwrap();
    }
    // No event tells of these.
    scratch.shell("echo 2 > src/in/c && rm src/d && mkdir src/new && echo 1 > src/new/e").ok();
    watch.signal("CONT");
    watch.catches_up();
    watch.follows("echo 2 > src/new/e");
    watch.interrupt();
}

#[test]
fn it_outlasts_a_bad_file_a_missing_folder_and_another_sync() {
    let record = |text: &str| format!("{{\"id\":\"a\",\"text\":\"{text}\"}}\n");
    let scratch = with_files(&[("src/a", &record("plum"))]);
    let watch = Watch::start(&scratch, "db", "--format jsonl");
    let holds = |expected: &str| watch.until(|| contents(&scratch, "db") == expected);
    scratch.write("src/bad", "{oops\n");
    watch.says("src/bad, line 1");
    scratch.write("src/a", record("fig"));
    scratch.shell("rm src/bad").ok();
    holds("a=fig");

    scratch.shell("mv src away").ok();
    watch.says("is missing");
    holds("a=fig");
    scratch.write("away/a", record("lime"));
    scratch.shell("mv away src").ok();
    holds("a=lime");

    scratch.ok("sync db src --format text");
    watch.follows("echo pear > src/a");
    watch.interrupt();
}
