use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::Site;

/// What a [`Proxy`] holds back.
type Rule = Option<&'static str>;

/// Passes TCP on to one address, and can hold traffic back as a partition would.
pub struct Proxy {
    /// Its `HOST:PORT`.
    pub address: String,
    rule: watch::Sender<Rule>,
    held: watch::Sender<usize>,
    _task: JoinSet<()>,
}

impl Proxy {
    /// Starts one in front of `target`.
    pub async fn start(site: &Site, target: &str) -> Self {
        let (address, target) = (site.address(), target.to_owned());
        let listener = TcpListener::bind(&address).await.expect("a free port");
        let (rule, held) = (watch::Sender::new(None), watch::Sender::new(0));
        let (rules, counter) = (rule.subscribe(), held.clone());
        let mut task = JoinSet::new();
        task.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                connections.spawn(relay(client, target.clone(), rules.clone(), counter.clone()));
                while connections.try_join_next().is_some() {}
            }
        });
        Self { address, rule, held, _task: task }
    }

    /// Holds back everything, in both directions.
    pub fn cut(&self) {
        self.hold("");
    }

    /// Holds back whatever is read together with this text, and all after it on its connection.
    pub fn hold(&self, text: &'static str) {
        self.held.send_replace(0);
        self.rule.send_replace(Some(text));
    }

    /// Whether anything has been held back under the present rule.
    pub fn is_holding(&self) -> bool {
        *self.held.borrow() > 0
    }

    /// Lets everything through again.
    pub fn heal(&self) {
        self.rule.send_replace(None);
    }
}

async fn relay(
    mut client: TcpStream,
    target: String,
    mut rules: watch::Receiver<Rule>,
    held: watch::Sender<usize>,
) -> Option<()> {
    // Connected only once there is something to pass on, so that a held request does not occupy a
    // server that takes one connection at a time.
    let mut server: Option<TcpStream> = None;
    let (mut up, mut down) = (vec![0; 1 << 16], vec![0; 1 << 16]);
    loop {
        let from_server = async { Some(server.as_mut()?.read(&mut down).await) };
        let (upward, length) = tokio::select! {
            length = client.read(&mut up) => (true, length.ok()?),
            Some(length) = from_server => (false, length.ok()?),
        };
        let bytes = &(if upward { &up } else { &down })[..length];
        let holds = |rule: &Rule| {
            let starts =
                |text: &str| (0..=length).any(|at| bytes[at..].starts_with(text.as_bytes()));
            rule.is_some_and(|text| starts(text) && (upward || text.is_empty()))
        };
        if holds(&rules.borrow()) {
            held.send_modify(|count| *count += 1);
            rules.wait_for(|rule| !holds(rule)).await.ok()?;
        }
        if length == 0 {
            return None;
        }
        if server.is_none() {
            server = Some(TcpStream::connect(&target).await.ok()?);
        }
        let to = if upward { server.as_mut()? } else { &mut client };
        to.set_nodelay(true).ok()?;
        to.write_all(bytes).await.ok()?;
    }
}
