//! The members, from the records that come and go in etcd.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::{Announcement, Member, Presence, View};

/// How long a member whose record vanished is still asked as a last resort.
const REMEMBERED: Duration = Duration::from_secs(60);

struct Entry {
    announcement: Arc<Announcement>,
    lease: i64,
    registered_at: Instant,
    /// When its record went from etcd, if it has.
    vanished: Option<Instant>,
}

pub(super) struct Roster {
    entries: BTreeMap<String, Entry>,
    /// How long a member whose record vanished keeps its share.
    grace: Duration,
}

impl Roster {
    pub fn new(grace: Duration) -> Self {
        Self { entries: BTreeMap::new(), grace }
    }

    pub fn put(&mut self, address: String, announcement: Announcement, lease: i64, now: Instant) {
        // A new lease may mean a new process, at another IP address behind the same name.
        let same_lease = self.entries.get(&address).filter(|entry| entry.lease == lease);
        let registered_at = same_lease.map_or(now, |entry| entry.registered_at);
        let announcement = Arc::new(announcement);
        self.entries.insert(address, Entry { announcement, lease, registered_at, vanished: None });
    }

    pub fn delete(&mut self, address: &str, now: Instant) {
        match self.entries.get_mut(address) {
            // It has left for good.
            Some(entry) if entry.announcement.draining => _ = self.entries.remove(address),
            Some(entry) => _ = entry.vanished.get_or_insert(now),
            None => {}
        }
    }

    /// Before a fresh listing, which puts back those that are still there.
    pub fn delete_all(&mut self, now: Instant) {
        let addresses: Vec<String> = self.entries.keys().cloned().collect();
        addresses.iter().for_each(|address| self.delete(address, now));
    }

    pub fn view(&mut self, now: Instant) -> View {
        let remembered = REMEMBERED + self.grace;
        self.entries.retain(|_, entry| entry.vanished.is_none_or(|then| now - then < remembered));
        let member = |(address, entry): (&String, &Entry)| Member {
            address: address.clone(),
            presence: match entry.vanished {
                None => Presence::Registered,
                Some(then) if now - then < self.grace => Presence::Missed,
                Some(_) => Presence::Lost,
            },
            registered_at: entry.registered_at,
            announcement: entry.announcement.clone(),
        };
        View { members: self.entries.iter().map(member).collect(), current: true }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_vanished_member_keeps_its_share_then_loses_it_then_is_forgotten() {
        let start = Instant::now();
        let grace = Duration::from_secs(2);
        let mut roster = Roster::new(grace);
        roster.put("a".into(), Announcement::default(), 1, start);
        roster.put("b".into(), Announcement::default(), 1, start);
        roster.put(
            "leaving".into(),
            Announcement { draining: true, ..Default::default() },
            1,
            start,
        );
        roster.delete_all(start);
        roster.put("b".into(), Announcement::default(), 1, start);

        let mut at = |time| {
            let view = roster.view(start + time);
            let presences: Vec<_> = view.members.iter().map(|member| member.presence).collect();
            (presences, view.owners("c", 1, 3)[0].len())
        };
        assert_eq!(at(grace / 2), (vec![Presence::Missed, Presence::Registered], 2));
        assert_eq!(at(grace), (vec![Presence::Lost, Presence::Registered], 1));
        assert_eq!(at(grace + REMEMBERED), (vec![Presence::Registered], 1));
    }

    #[test]
    fn a_member_is_as_old_as_its_lease() {
        let start = Instant::now();
        let later = start + Duration::from_secs(1);
        let mut roster = Roster::new(Duration::ZERO);
        roster.put("a".into(), Announcement::default(), 1, start);
        roster.delete_all(later);
        for (lease, registered_at) in [(1, start), (2, later)] {
            roster.put("a".into(), Announcement::default(), lease, later);
            assert_eq!(roster.view(later).members[0].registered_at, registered_at);
        }
    }
}
