//! Keeps one shard server's record in etcd.

use std::convert::Infallible;
use std::time::Duration;

use etcd_client::{Client, PutOptions};
use tokio::sync::{oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::MissedTickBehavior;

use super::{EtcdOptions, Failure, RETRY_PAUSE, within};
use crate::Announcement;

/// A shard server's membership. It outlasts lost leases, and an etcd that is down or wiped.
pub struct Registration {
    leave: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

impl Registration {
    /// Starts to publish `announcements` as those of the member at `address`.
    pub fn start(
        options: EtcdOptions,
        address: &str,
        announcements: watch::Receiver<Announcement>,
    ) -> Self {
        let mut registrar = Registrar {
            key: format!("{}{address}", options.members_prefix()),
            // A renewal can time out at one endpoint and still succeed in time at the next.
            beat: options.lease() / 3,
            options,
            announcements,
            attempt: 0,
            lease: None,
            registered: false,
        };
        let (leave, left) = oneshot::channel();
        let task = tokio::spawn(async move {
            tokio::select! {
                _ = left => {}
                () = registrar.run() => {}
            }
            if let Err(error) = registrar.revoke().await {
                tracing::warn!(%error, "cannot tell etcd of leaving; the lease will run out");
            }
        });
        Self { leave, task }
    }

    /// Removes the record now, rather than when the lease runs out.
    pub async fn leave(self) {
        drop(self.leave);
        _ = self.task.await;
    }
}

struct Registrar {
    options: EtcdOptions,
    key: String,
    announcements: watch::Receiver<Announcement>,
    /// The time between renewals, and the limit of each call.
    beat: Duration,
    attempt: usize,
    lease: Option<i64>,
    registered: bool,
}

impl Registrar {
    async fn run(&mut self) {
        loop {
            let Err(error) = self.keep_registered().await;
            if std::mem::take(&mut self.registered) || self.attempt == 0 {
                let endpoint = self.options.endpoint(self.attempt);
                tracing::warn!(endpoint, %error, "cannot keep the registration; trying again");
            }
            self.attempt += 1;
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }

    async fn keep_registered(&mut self) -> Result<Infallible, Failure> {
        let mut client = self.options.connect(self.attempt).await?;
        let lease = self.live_lease(&mut client).await?;
        let (mut keeper, mut renewals) = within(self.beat, client.lease_keep_alive(lease)).await?;
        let mut beats = tokio::time::interval(self.beat);
        beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            self.write_record(&mut client, lease).await?;
            tokio::select! {
                Ok(()) = self.announcements.changed() => {}
                _ = beats.tick() => {
                    within(self.beat, keeper.keep_alive()).await?;
                    // Renewing an expired lease succeeds, with no time to live.
                    let renewal = within(self.beat, renewals.message()).await?;
                    if renewal.is_none_or(|renewal| renewal.ttl() <= 0) {
                        return Err("the lease ran out".into());
                    }
                }
            }
        }
    }

    async fn live_lease(&mut self, client: &mut Client) -> Result<i64, Failure> {
        if let Some(lease) = self.lease
            && within(self.beat, client.lease_time_to_live(lease, None)).await?.ttl() >= 0
        {
            return Ok(lease);
        }
        let granted = client.lease_grant(self.options.lease_seconds.into(), None);
        Ok(*self.lease.insert(within(self.beat, granted).await?.id()))
    }

    /// Compares with what etcd has, not with what was last sent: the key may have been deleted, or
    /// an earlier put that timed out may have landed after a later one.
    async fn write_record(&mut self, client: &mut Client, lease: i64) -> Result<(), Failure> {
        let record = serde_json::to_vec(&*self.announcements.borrow_and_update())?;
        let stored = within(self.beat, client.get(self.key.as_str(), None)).await?;
        let stored = stored.kvs().first();
        if self.registered && stored.is_some_and(|stored| stored.lease() != lease) {
            tracing::error!(key = self.key, "another server advertises the same URL");
        }
        if stored.is_none_or(|stored| stored.lease() != lease || stored.value() != record) {
            let options = PutOptions::new().with_lease(lease);
            within(self.beat, client.put(self.key.as_str(), record, Some(options))).await?;
        }
        if !std::mem::replace(&mut self.registered, true) {
            tracing::info!(key = self.key, "registered in etcd");
        }
        Ok(())
    }

    async fn revoke(&mut self) -> Result<(), Failure> {
        if let Some(lease) = self.lease {
            let mut client = self.options.connect(self.attempt).await?;
            within(self.beat, client.lease_revoke(lease)).await?;
        }
        Ok(())
    }
}
