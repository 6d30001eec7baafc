//! Keeps a view of the members.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use etcd_client::{Client, EventType, GetOptions, GetResponse, KeyValue, WatchOptions};
use tokio::sync::watch;
use tokio::time::MissedTickBehavior;
use topkd_service::Error;

use super::calls::{RETRY_PAUSE, explain, within};
use super::options::{EtcdOptions, parse_url};
use super::roster::Roster;
use crate::{View, Views};

const TICK: Duration = Duration::from_millis(500);
/// A watch that has not answered this many requests for its progress, one a tick, is dead.
const SILENT_TICKS: u32 = 6;
/// After this many, etcd is asked whether it has a reason to be silent.
const TICKS_BEFORE_ASKING: u32 = 2;
const CALL_TIMEOUT: Duration = Duration::from_secs(3);
/// How often the log says why etcd is still out of reach.
const REMINDER: Duration = Duration::from_secs(30);
/// The listing holds every member's record, so it can outgrow gRPC's default limit.
const MESSAGE_LIMIT: usize = 256 << 20;

/// Follows the members until the last receiver is dropped. While etcd cannot be reached, the last
/// view stays, marked as not current.
pub fn follow(options: EtcdOptions) -> Views {
    let (sender, views) = watch::channel(Arc::default());
    // A live member puts a lost record back within a third of a lease, so half of one is enough.
    let roster = Roster::new(options.lease() / 2);
    let mut follower = Follower { prefix: options.members_prefix(), options, roster, sender };
    tokio::spawn(async move {
        let closed = follower.sender.clone();
        tokio::select! {
            () = closed.closed() => {}
            () = follower.run() => {}
        }
    });
    views
}

struct Follower {
    options: EtcdOptions,
    prefix: String,
    roster: Roster,
    sender: watch::Sender<Arc<View>>,
}

impl Follower {
    async fn run(&mut self) {
        let mut warned: Option<Instant> = None;
        for attempt in 0.. {
            let Err(error) = self.list_and_watch(attempt).await;
            let last = self.sender.borrow().clone();
            if last.current || warned.is_none_or(|when| when.elapsed() >= REMINDER) {
                warned = Some(Instant::now());
                let endpoint = self.options.endpoint(attempt);
                tracing::warn!(endpoint, %error, "cannot follow etcd; keeping the last view");
            }
            self.publish(View { members: last.members.clone(), current: false });
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }

    /// Always starts from a listing, never from an old revision: that may since have been compacted,
    /// or belong to an etcd that was wiped.
    async fn list_and_watch(&mut self, attempt: usize) -> Result<Infallible, Error> {
        let client = self.options.connect(attempt).await?;
        let mut keys = client.kv_client().max_decoding_message_size(MESSAGE_LIMIT);
        let listing = keys.get(self.prefix.clone(), Some(GetOptions::new().with_prefix()));
        let listing = within(CALL_TIMEOUT, listing).await?;
        self.roster.delete_all(Instant::now());
        listing.kvs().iter().for_each(|record| self.apply(EventType::Put, record));

        let listed_revision = revision_of(&listing)?;
        let from = WatchOptions::new().with_prefix().with_start_revision(listed_revision + 1);
        let mut watches = client.watch_client().max_decoding_message_size(MESSAGE_LIMIT);
        let mut watch =
            within(CALL_TIMEOUT, watches.watch(self.prefix.clone(), Some(from))).await?;
        tracing::info!(endpoint = self.options.endpoint(attempt), "following etcd");

        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut silent_ticks = 0;
        loop {
            let view = self.roster.view(Instant::now());
            self.publish(view);
            tokio::select! {
                message = watch.message() => {
                    let message = message.map_err(explain)?;
                    let message = message.ok_or_else(|| Error::new("the watch ended"))?;
                    // After this the stream stays open, but nothing more comes.
                    if message.canceled() {
                        let reason = message.cancel_reason();
                        return Err(Error::new(format!("watch cancelled: {reason}")));
                    }
                    silent_ticks = 0;
                    for event in message.events() {
                        event.kv().inspect(|record| self.apply(event.event_type(), record));
                    }
                }
                _ = ticks.tick() => {
                    silent_ticks += 1;
                    // From 3.5.22 and 3.6.2 on, etcd reports no progress before it has reached the
                    // watch's first revision, which in a quiet cluster it never does. But if nothing
                    // was written since the listing, the watch has missed nothing.
                    if silent_ticks == TICKS_BEFORE_ASKING
                        && self.current_revision(&client).await? == listed_revision
                    {
                        silent_ticks = 0;
                    }
                    if silent_ticks > SILENT_TICKS {
                        return Err(Error::new("the watch is silent"));
                    }
                    within(CALL_TIMEOUT, watch.request_progress()).await?;
                }
            }
        }
    }

    /// Asks for a key that does not exist, since every answer's header has the revision.
    async fn current_revision(&self, client: &Client) -> Result<i64, Error> {
        let mut keys = client.kv_client();
        revision_of(&within(CALL_TIMEOUT, keys.get(self.prefix.clone(), None)).await?)
    }

    fn apply(&mut self, event: EventType, record: &KeyValue) {
        let key = String::from_utf8_lossy(record.key());
        let address = key.strip_prefix(&self.prefix).unwrap_or_default();
        if event == EventType::Delete {
            return self.roster.delete(address, Instant::now());
        }
        match (parse_url(address), serde_json::from_slice(record.value())) {
            (Ok(_), Ok(announcement)) => {
                self.roster.put(address.to_owned(), announcement, record.lease(), Instant::now())
            }
            _ => tracing::warn!(?key, "ignoring a key in etcd that is no member's record"),
        }
    }

    fn publish(&self, view: View) {
        if **self.sender.borrow() != view {
            self.sender.send_replace(Arc::new(view));
        }
    }
}

fn revision_of(response: &GetResponse) -> Result<i64, Error> {
    let header = response.header().ok_or_else(|| Error::new("an answer without a revision"))?;
    Ok(header.revision())
}
