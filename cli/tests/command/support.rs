use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use base64::prelude::*;
use serde_json::{Value, json};
use tempfile::TempDir;

pub const TOPKD: &str = env!("CARGO_BIN_EXE_topkd");
pub const LAYOUTS: [&str; 3] = ["compact", "small", "paper"];

pub type Documents = BTreeMap<String, Vec<u8>>;
pub type Hits = Vec<(String, u64)>;

/// A scratch directory to run `topkd` in.
pub struct Scratch {
    folder: TempDir,
    variables: Vec<(&'static str, String)>,
}

/// What one run left.
#[derive(Debug, PartialEq)]
pub struct Run {
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Scratch {
    pub fn new() -> Self {
        Self { folder: TempDir::new().unwrap(), variables: Vec::new() }
    }

    /// In which the readers give a document up at so many mebibytes, far below the real limit.
    pub fn with_document_limit(mebibytes: usize) -> Self {
        Self { variables: vec![("TOPKD_TEST_DOCUMENT_MIB", mebibytes.to_string())], ..Self::new() }
    }

    /// With these documents in the collection `db`.
    pub fn with(documents: &[(&str, &[u8])], flags: &str) -> Self {
        let scratch = Self::new();
        scratch.write("in.jsonl", jsonl(documents.iter().copied()));
        scratch.ok(&format!("index db in.jsonl {flags}"));
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.folder.path()).env("TOPKD", TOPKD);
        command.envs(self.variables.iter().cloned());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// `call` is split at spaces.
    pub fn command(&self, call: &str) -> Command {
        let mut command = self.program(TOPKD);
        command.args(call.split_whitespace());
        command
    }

    pub fn run(&self, call: &str) -> Run {
        self.command(call).output().unwrap().into()
    }

    #[track_caller]
    pub fn ok(&self, call: &str) -> Run {
        self.run(call).ok()
    }

    pub fn feed(&self, call: &str, input: impl AsRef<[u8]> + Send) -> Run {
        let mut child = self.command(call).stdin(Stdio::piped()).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        std::thread::scope(|scope| {
            // The command may stop reading early.
            scope.spawn(move || stdin.write_all(input.as_ref()));
            child.wait_with_output().unwrap().into()
        })
    }

    /// Runs a shell line, in which `$TOPKD` is the binary.
    pub fn shell(&self, line: &str) -> Run {
        self.program("bash").args(["-o", "pipefail", "-c", line]).output().unwrap().into()
    }

    /// Runs and returns the peak resident size. A child inherits its parent's peak, so a small
    /// process has to stand between it and this one.
    pub fn measure(&self, call: &str) -> (Run, u64) {
        const SCRIPT: &str = "import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
open('peak', 'w').write(str(peak * (1 if sys.platform == 'darwin' else 1024)))
sys.exit(status)";
        let mut python = self.program("python3");
        let run =
            python.args(["-c", SCRIPT, TOPKD]).args(call.split_whitespace()).output().unwrap();
        (run.into(), fs::read_to_string(self.path("peak")).unwrap().parse().unwrap())
    }

    #[track_caller]
    pub fn json(&self, call: &str) -> Value {
        let [value] = self.ok(&format!("--json {call}")).values().try_into().unwrap();
        value
    }

    /// The hits in `db`, as `id:count id:count`.
    #[track_caller]
    pub fn search(&self, pattern_and_flags: &str) -> String {
        let found =
            hits(self.json(&format!("search db {pattern_and_flags}"))["hits"].as_array().unwrap());
        found.iter().map(|(id, count)| format!("{id}:{count}")).collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    pub fn export(&self, target: &str) -> Documents {
        let document = |line: &Value| {
            let text = match line["text"].as_str() {
                Some(text) => text.into(),
                None => BASE64_STANDARD.decode(line["text_base64"].as_str().unwrap()).unwrap(),
            };
            (line["id"].as_str().unwrap().to_owned(), text)
        };
        self.ok(&format!("export {target}")).values().iter().map(document).collect()
    }
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert!(!stderr.contains("panicked"), "{stderr}");
        Self { status: output.status.code(), stdout: output.stdout, stderr }
    }
}

impl Run {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, parts: &[&str]) -> Self {
        assert!(
            parts.iter().all(|part| self.stderr.contains(part)),
            "{}lacks {parts:?}",
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn fails(self, status: i32, parts: &[&str]) {
        assert_eq!((self.status, self.text()), (Some(status), ""), "{}", self.stderr);
        self.says(parts);
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.stdout).unwrap()
    }

    pub fn values(&self) -> Vec<Value> {
        self.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

pub fn jsonl(documents: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<[u8]>)>) -> String {
    let line = |id: &str, text: &[u8]| match str::from_utf8(text) {
        Ok(text) => json!({ "id": id, "text": text }),
        Err(_) => json!({ "id": id, "text_base64": BASE64_STANDARD.encode(text) }),
    };
    documents
        .into_iter()
        .map(|(id, text)| format!("{}\n", line(id.as_ref(), text.as_ref())))
        .collect()
}

pub fn hits(values: &[Value]) -> Hits {
    let hit = |v: &Value| (v["id"].as_str().unwrap().to_owned(), v["count"].as_u64().unwrap());
    values.iter().map(hit).collect()
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// `count` documents of up to `length` bytes, named `PREFIX0`, `PREFIX1` and so on.
pub fn random_documents(prefix: &str, count: usize, length: usize, alphabet: &[u8]) -> Documents {
    let mut random = fastrand::Rng::with_seed(prefix.bytes().map(u64::from).sum());
    let mut text =
        || (0..random.usize(..=length)).map(|_| *random.choice(alphabet).unwrap()).collect();
    (0..count).map(|number| (format!("{prefix}{number}"), text())).collect()
}

/// All files under a folder.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}
