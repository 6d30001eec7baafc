//! A TCP proxy that can hold traffic back.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::site::Site;

/// The bytes before an HTTP/2 frame's payload: its length, type, flags and stream.
const FRAME_HEADER_BYTES: usize = 9;

/// What a [`Proxy`] does to the traffic.
#[derive(Clone, Copy)]
enum Rule {
    Pass,
    HoldAll,
    HoldRequest(&'static str),
    DropFrames(&'static [u8]),
}

impl Rule {
    fn holds(self, bytes: &[u8], to_server: bool) -> bool {
        match self {
            Self::HoldAll => true,
            Self::HoldRequest(text) => to_server && find(bytes, text.as_bytes()).is_some(),
            Self::Pass | Self::DropFrames(_) => false,
        }
    }
}

/// Passes TCP on to one address, and can hold traffic back as a partition would.
pub struct Proxy {
    /// Its `HOST:PORT`.
    pub address: String,
    rule: watch::Sender<Rule>,
    matches: Arc<AtomicUsize>,
    _task: JoinSet<()>,
}

impl Proxy {
    /// Starts one in front of `target`.
    pub async fn start(site: &Site, target: &str) -> Self {
        Self::start_at(&site.address(), target).await
    }

    /// The same on a given address, whose port may be 0.
    pub async fn start_at(address: &str, target: &str) -> Self {
        let listener = TcpListener::bind(address).await.expect("a free port");
        let address = listener.local_addr().expect("its address").to_string();
        let (rule, rules) = watch::channel(Rule::Pass);
        let matches = Arc::new(AtomicUsize::new(0));
        let relay = Relay { target: target.to_owned(), rules, matches: matches.clone() };
        let mut task = JoinSet::new();
        task.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                connections.spawn(relay.clone().run(client));
                while connections.try_join_next().is_some() {}
            }
        });
        Self { address, rule, matches, _task: task }
    }

    /// Holds back everything, in both directions.
    pub fn cut(&self) {
        self.set(Rule::HoldAll);
    }

    /// Holds back whatever a client sends together with this text, and all after it on its
    /// connection.
    pub fn hold(&self, text: &'static str) {
        self.set(Rule::HoldRequest(text));
    }

    /// Drops each HTTP/2 frame with just this payload that a client sends.
    pub fn drop_frames(&self, payload: &'static [u8]) {
        self.set(Rule::DropFrames(payload));
    }

    /// Lets everything through again.
    pub fn heal(&self) {
        self.set(Rule::Pass);
    }

    fn set(&self, rule: Rule) {
        self.matches.store(0, Relaxed);
        self.rule.send_replace(rule);
    }

    /// How many connections the present rule has held, or how many frames it has dropped.
    pub fn matches(&self) -> usize {
        self.matches.load(Relaxed)
    }

    /// Whether anything has been held back under the present rule.
    pub fn is_holding(&self) -> bool {
        self.matches() > 0
    }
}

/// What carries one connection.
#[derive(Clone)]
struct Relay {
    target: String,
    rules: watch::Receiver<Rule>,
    matches: Arc<AtomicUsize>,
}

impl Relay {
    async fn run(mut self, mut client: TcpStream) -> Option<()> {
        // Connected only once there is something to pass on, so that a held request does not occupy
        // a server that takes one connection at a time.
        let mut server: Option<TcpStream> = None;
        let mut from_client = vec![0; 1 << 16];
        let mut from_server = vec![0; 1 << 16];
        loop {
            let server_read = async { Some(server.as_mut()?.read(&mut from_server).await) };
            let (to_server, length) = tokio::select! {
                length = client.read(&mut from_client) => (true, length.ok()?),
                Some(length) = server_read => (false, length.ok()?),
            };
            let buffer = if to_server { &from_client } else { &from_server };
            let mut bytes = buffer[..length].to_vec();

            let rule = *self.rules.borrow();
            if rule.holds(&bytes, to_server) {
                self.matches.fetch_add(1, Relaxed);
                self.rules.wait_for(|rule| !rule.holds(&bytes, to_server)).await.ok()?;
            }
            if length == 0 {
                return None;
            }
            if let Rule::DropFrames(payload) = rule
                && to_server
                && let Some(start) = find(&bytes, payload)
                && start >= FRAME_HEADER_BYTES
            {
                bytes.drain(start - FRAME_HEADER_BYTES..start + payload.len());
                self.matches.fetch_add(1, Relaxed);
            }

            if server.is_none() {
                server = Some(TcpStream::connect(&self.target).await.ok()?);
            }
            let receiver = if to_server { server.as_mut()? } else { &mut client };
            receiver.set_nodelay(true).ok()?;
            receiver.write_all(&bytes).await.ok()?;
        }
    }
}

fn find(bytes: &[u8], part: &[u8]) -> Option<usize> {
    bytes.windows(part.len()).position(|window| window == part)
}
