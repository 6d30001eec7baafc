//! Keeps one shard server's record in etcd.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use etcd_client::{Client, PutOptions};
use tokio::sync::{oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::MissedTickBehavior;
use topkd_service::Error;

use super::budget::WriteBudget;
use super::calls::{RETRY_PAUSE, within};
use super::options::EtcdOptions;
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
            renewal_interval: options.lease() / 3,
            options,
            announcements,
            attempt: 0,
            lease: None,
            registered: false,
            budget: WriteBudget::new(),
            has_news: true,
            wrote_draining: false,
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
    /// The time between renewals, and the timeout of each call.
    renewal_interval: Duration,
    /// Counts the connections made, and so chooses the endpoint.
    attempt: usize,
    lease: Option<i64>,
    /// The record has been in etcd since the last failure.
    registered: bool,
    budget: WriteBudget,
    /// The announcement may differ from the record in etcd.
    has_news: bool,
    /// What the last record that was written says.
    wrote_draining: bool,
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

    async fn keep_registered(&mut self) -> Result<Infallible, Error> {
        let mut client = self.options.connect(self.attempt).await?;
        let lease = self.live_lease(&mut client).await?;
        let (mut keeper, mut renewals) =
            within(self.renewal_interval, client.lease_keep_alive(lease)).await?;
        let mut ticks = tokio::time::interval(self.renewal_interval);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        self.sync_record(&mut client, lease).await?;
        loop {
            let wait = self.wait_before_write();
            tokio::select! {
                Ok(()) = self.announcements.changed() => {
                    self.has_news = true;
                    if !self.wait_before_write().is_zero() {
                        continue;
                    }
                }
                () = tokio::time::sleep(wait), if self.has_news => {}
                _ = ticks.tick() => {
                    within(self.renewal_interval, keeper.keep_alive()).await?;
                    // Renewing an expired lease succeeds, with no time to live.
                    let renewal = within(self.renewal_interval, renewals.message()).await?;
                    if renewal.is_none_or(|renewal| renewal.ttl() <= 0) {
                        return Err(Error::new("the lease ran out"));
                    }
                }
            }
            self.sync_record(&mut client, lease).await?;
        }
    }

    /// The start of a drain is urgent, since the drain's timeout is running. Other news can wait.
    fn wait_before_write(&self) -> Duration {
        if self.announcements.borrow().draining != self.wrote_draining {
            return Duration::ZERO;
        }
        self.budget.wait(Instant::now())
    }

    async fn live_lease(&mut self, client: &mut Client) -> Result<i64, Error> {
        if let Some(lease) = self.lease
            && within(self.renewal_interval, client.lease_time_to_live(lease, None)).await?.ttl()
                >= 0
        {
            return Ok(lease);
        }
        let granted = client.lease_grant(self.options.lease().as_secs() as i64, None);
        Ok(*self.lease.insert(within(self.renewal_interval, granted).await?.id()))
    }

    /// Writes the record if it is missing, or if it is outdated and the budget allows.
    ///
    /// Compares with what etcd has, not with what was last sent: the key may have been deleted, or
    /// an earlier put that timed out may have landed after a later one.
    async fn sync_record(&mut self, client: &mut Client, lease: i64) -> Result<(), Error> {
        let stored = within(self.renewal_interval, client.get(self.key.as_str(), None)).await?;
        let stored = stored.kvs().first();
        if self.registered && stored.is_some_and(|stored| stored.lease() != lease) {
            tracing::error!(key = self.key, "another server advertises the same URL");
        }
        let own_record = stored.filter(|stored| stored.lease() == lease);

        if own_record.is_none() || self.wait_before_write().is_zero() {
            let announcement = self.announcements.borrow_and_update().clone();
            let record = serde_json::to_vec(&announcement)
                .map_err(|error| Error::context("cannot encode the record", error))?;
            if own_record.is_none_or(|stored| stored.value() != record) {
                self.budget.spend(record.len(), Instant::now());
                let options = PutOptions::new().with_lease(lease);
                within(self.renewal_interval, client.put(self.key.as_str(), record, Some(options)))
                    .await?;
            }
            self.has_news = false;
            self.wrote_draining = announcement.draining;
        }
        if !std::mem::replace(&mut self.registered, true) {
            tracing::info!(key = self.key, "registered in etcd");
        }
        Ok(())
    }

    async fn revoke(&mut self) -> Result<(), Error> {
        if let Some(lease) = self.lease {
            let mut client = self.options.connect(self.attempt).await?;
            within(self.renewal_interval, client.lease_revoke(lease)).await?;
        }
        Ok(())
    }
}
