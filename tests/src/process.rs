//! Child processes.

use std::fs::File;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::eventually;

/// The path of one of the project's binaries, built with the same profile as this program.
pub fn binary(name: &str) -> PathBuf {
    let own = std::env::current_exe().expect("the path of this program");
    // With Cargo's `build-dir` set, tests are built away from the binaries.
    let target = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/debug");
    let folders = own.ancestors().skip(1).take(2).chain([target.as_path()]);
    let found = folders.map(|folder| folder.join(name)).find(|path| path.is_file());
    found.unwrap_or_else(|| panic!("{name} is not built: run `scripts/test --test cluster`"))
}

/// A child process that can be started again.
pub struct Process {
    command: Command,
    child: Child,
    log: PathBuf,
}

impl Process {
    /// Starts `command`, with its output appended to `log`.
    pub fn start(mut command: Command, log: PathBuf) -> Self {
        let file = || File::options().create(true).append(true).open(&log).expect("a log file");
        command.stdin(Stdio::null()).stdout(file()).stderr(file());
        Self { child: spawn(&mut command), command, log }
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).expect("a running process");
    }

    /// Makes its allocations fail once they come to this many bytes, as `ulimit -d` does.
    #[cfg(target_os = "linux")]
    pub fn limit_memory(&self, bytes: u64) {
        use rustix::process::{Resource, Rlimit, prlimit};
        let limit = Rlimit { current: Some(bytes), maximum: Some(bytes) };
        prlimit(Some(Pid::from_child(&self.child)), Resource::Data, limit).expect("a lower limit");
    }

    /// Ends it with SIGKILL.
    pub fn kill(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }

    /// Kills it if it runs, and starts it as before.
    pub fn restart(&mut self) {
        self.kill();
        self.child = spawn(&mut self.command);
    }

    /// How it ended, if it has.
    pub fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().expect("the status of a child")
    }

    /// Waits for it to end by itself.
    pub async fn exit(&mut self) -> ExitStatus {
        eventually("the process ends", async || self.status().is_some()).await;
        self.status().expect("it has ended")
    }

    /// All that it has written.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into_owned()
    }
}

fn spawn(command: &mut Command) -> Child {
    command.spawn().unwrap_or_else(|error| {
        panic!("cannot start {:?}: {error}; scripts/test installs it", command.get_program())
    })
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let end = lines[lines.len().saturating_sub(25)..].join("\n");
            eprintln!("--- {}\n{end}", self.log.display());
        }
    }
}
