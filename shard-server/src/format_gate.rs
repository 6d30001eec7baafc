//! Which segment format this server writes: format 2 only once every member can read it.
//!
//! A view of the members shows who is there now, but a server of the first release may be away for
//! a moment: restarting, or cut off from etcd. So the gate opens only when the view has been
//! *clear*, that is current and without any member that objects, for all of `--format-delay`.
//!
//! A server that has just started would so write format 1 for a while, even in a cluster that was
//! upgraded long ago or is new. Its segments tell it better. If it has met no objection yet, it
//! waits only if it has segments and all are in format 1.
//!
//! An open gate stays open while etcd is unreachable, and closes when a member objects.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use topkd_cluster::View;
use topkd_store::{Format, FormatChoice};

use crate::catalog::Catalog;

/// Follows the members, and answers the writes and merges of a host.
pub(crate) struct FormatGate {
    catalog: Arc<Catalog>,
    state: Mutex<State>,
}

impl FormatGate {
    /// `max_format` is the server's own limit, which holds before etcd has heard of it.
    pub fn new(catalog: Arc<Catalog>, max_format: Format, delay: Duration) -> Self {
        Self { catalog, state: Mutex::new(State::new(max_format, delay)) }
    }

    /// Call with every new view before acting on it, and now and then as time passes.
    pub fn observe(&self, view: &View) {
        self.state.lock().observe(view, Instant::now());
    }

    /// The newest format among the loaded segments; `None` if there are none.
    fn newest_loaded(&self) -> Option<Format> {
        let collections = self.catalog.all();
        let replicas = collections.iter().flat_map(|hosted| &hosted.replicas);
        replicas.filter_map(|replica| replica.shard.current()?.newest_format()).max()
    }
}

impl FormatChoice for FormatGate {
    fn format(&self) -> Format {
        self.state.lock().format(|| self.newest_loaded())
    }
}

impl std::fmt::Debug for FormatGate {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("FormatGate").field("state", &self.state).finish_non_exhaustive()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// The server has not seen the members yet.
    Blind,
    /// No member has objected since the server started, but the delay has not passed.
    Unopposed,
    /// A member has objected, and the delay has not passed since.
    Closed,
    Open,
}

#[derive(Debug)]
struct State {
    max_format: Format,
    delay: Duration,
    phase: Phase,
    /// Since when the view has been clear.
    clear_since: Option<Instant>,
    /// The address of the member that objects now, so that each is logged once.
    objector: Option<String>,
}

impl State {
    fn new(max_format: Format, delay: Duration) -> Self {
        Self { max_format, delay, phase: Phase::Blind, clear_since: None, objector: None }
    }

    fn observe(&mut self, view: &View, now: Instant) {
        let latest = Format::LATEST.version();
        // Members that are draining or lost count too: they may still be asked, or come back.
        let objector = view.members.iter().find(|it| !it.announcement.allows_format(latest));
        let objector = objector.map(|member| member.address.clone());
        if let Some(member) = objector.as_ref().filter(|_| objector != self.objector) {
            tracing::info!(
                member,
                "writing segment format 1: a member is older, or has --max-format 1"
            );
        }
        self.objector = objector;

        if self.objector.is_some() {
            self.phase = Phase::Closed;
        }
        if self.objector.is_some() || !view.current {
            self.clear_since = None;
            return;
        }
        let clear_for = now - *self.clear_since.get_or_insert(now);
        if clear_for >= self.delay {
            if self.phase == Phase::Closed {
                tracing::info!("writing segment format {latest}: every member allows it");
            }
            self.phase = Phase::Open;
        } else if self.phase == Phase::Blind {
            self.phase = Phase::Unopposed;
        }
    }

    fn format(&mut self, newest_loaded: impl FnOnce() -> Option<Format>) -> Format {
        let allowed = match self.phase {
            Phase::Blind | Phase::Closed => Format::V1,
            Phase::Open => Format::LATEST,
            Phase::Unopposed => {
                let loaded = newest_loaded();
                if loaded == Some(Format::LATEST) {
                    // The cluster writes it already, so there is nothing left to wait for.
                    self.phase = Phase::Open;
                }
                loaded.unwrap_or(Format::LATEST)
            }
        };
        allowed.min(self.max_format)
    }
}

#[cfg(test)]
mod tests {
    use topkd_cluster::{Announcement, Member, Presence};

    use super::*;

    const DELAY: u64 = 300;

    fn member(announcement: Announcement, presence: Presence) -> Member {
        let announcement = Arc::new(announcement);
        Member { address: "m".into(), presence, registered_at: Instant::now(), announcement }
    }

    fn upgraded() -> Announcement {
        let features = topkd_service::features().iter().map(|&name| name.to_owned()).collect();
        Announcement { features: Some(features), ..Announcement::default() }
    }

    /// A current view of an upgraded member and `other`.
    fn view_with(other: Option<Member>) -> View {
        let members = [member(upgraded(), Presence::Registered)].into_iter().chain(other);
        View { members: members.collect(), current: true }
    }

    /// The version that a server with `loaded` segments writes after each view, seen at its second.
    fn versions(loaded: Option<Format>, views: &[(u64, &View)]) -> Vec<u32> {
        let start = Instant::now();
        let mut state = State::new(Format::LATEST, Duration::from_secs(DELAY));
        let observe = |&(second, view): &(u64, &View)| {
            state.observe(view, start + Duration::from_secs(second));
            state.format(|| loaded).version()
        };
        views.iter().map(observe).collect()
    }

    #[test]
    fn any_member_that_objects_holds_format_1_until_the_delay_has_passed_without_it() {
        let clear = view_with(None);
        for objector in [
            member(Announcement::default(), Presence::Registered),
            member(Announcement::default(), Presence::Lost),
            member(Announcement { draining: true, ..Default::default() }, Presence::Registered),
            member(Announcement { max_format: Some(1), ..upgraded() }, Presence::Registered),
        ] {
            let held = view_with(Some(objector));
            // It restarts, leaves for good, and at last joins again.
            let views = [
                (0, &held),
                (1000, &clear),
                (1100, &held),
                (1200, &clear),
                (1199 + DELAY, &clear),
                (1200 + DELAY, &clear),
                (2000, &held),
                (2001, &clear),
            ];
            for loaded in [None, Some(Format::V1), Some(Format::V2)] {
                assert_eq!(versions(loaded, &views), [1, 1, 1, 1, 1, 2, 1, 1]);
            }
        }
    }

    #[test]
    fn time_without_etcd_does_not_count_and_closes_no_open_gate() {
        let clear = view_with(None);
        let stale = View { current: false, ..clear.clone() };
        let views = [
            (0, &clear),
            (1, &stale),
            (900, &stale),
            (901, &clear),
            (901 + DELAY, &clear),
            (2000, &stale),
        ];
        assert_eq!(versions(Some(Format::V1), &views), [1, 1, 1, 1, 2, 2]);
    }

    #[test]
    fn a_server_that_starts_waits_for_a_view_and_then_only_if_all_its_segments_are_old() {
        let unseen = View::default();
        let clear = view_with(None);
        let views = [(0, &unseen), (900, &unseen), (901, &clear), (901 + DELAY, &clear)];
        assert_eq!(versions(Some(Format::V1), &views), [1, 1, 1, 2]);
        assert_eq!(versions(Some(Format::V2), &views), [1, 1, 2, 2]);
        assert_eq!(versions(None, &views), [1, 1, 2, 2]);
    }

    #[test]
    fn its_own_limit_holds_though_the_view_lacks_it() {
        let mut state = State::new(Format::V1, Duration::ZERO);
        state.observe(&view_with(None), Instant::now());
        assert_eq!(state.format(|| None), Format::V1);
    }
}
