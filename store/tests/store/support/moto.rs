//! One S3 server on loopback, which ends with this process.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::{LazyLock, Mutex};

use topkd_store::Location;

const PREFIX: &str = "some/odd prefix";

struct Server {
    process: Child,
    answers: BufReader<ChildStdout>,
    port: u16,
    buckets: usize,
}

static SERVER: LazyLock<Mutex<Server>> = LazyLock::new(|| Mutex::new(Server::start()));

impl Server {
    fn start() -> Self {
        let mut process = Command::new("python3")
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/store/support/s3_server.py"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .expect("the S3 tests need python3");
        let mut answers = BufReader::new(process.stdout.take().unwrap());
        let mut line = String::new();
        answers.read_line(&mut line).unwrap();
        let port = line.trim().parse().expect("the S3 tests need moto; scripts/test installs it");
        Self { process, answers, port, buckets: 0 }
    }

    /// The keys of `bucket`, which is created if it is new.
    fn keys(&mut self, bucket: &str) -> Vec<String> {
        writeln!(self.process.stdin.as_ref().unwrap(), "{bucket}").unwrap();
        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        let keys = line.strip_suffix('\n').expect("the S3 server has ended").split_terminator('\t');
        keys.map(|key| key.strip_prefix(&format!("{PREFIX}/")).unwrap().to_owned()).collect()
    }
}

/// A prefix in a new bucket, with options that let the client talk to this server only.
pub fn new_prefix() -> Location {
    let mut server = SERVER.lock().unwrap();
    server.buckets += 1;
    let bucket = format!("tests-{}", server.buckets);
    server.keys(&bucket);
    let endpoint = format!("http://127.0.0.1:{}", server.port);
    drop(server);
    let options = [
        ("AWS_ACCESS_KEY_ID", "dummy"),
        ("AWS_SECRET_ACCESS_KEY", "dummy"),
        ("AWS_REGION", "us-east-1"),
        ("AWS_ENDPOINT_URL", &endpoint),
    ];
    let options = options.map(|(name, value)| (name.to_owned(), value.to_owned()));
    Location::parse_with(&format!("s3://{bucket}/{PREFIX}"), options).unwrap()
}

/// The keys under `location`, as the server itself sees them.
pub fn keys(location: &Location) -> Vec<String> {
    SERVER.lock().unwrap().keys(location.to_string().split('/').nth(2).unwrap())
}
