//! The members, from the records that come and go in etcd.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::{Announcement, Member, Presence, View};

/// How long a member whose record vanished is still asked as a last resort.
const REMEMBERED: Duration = Duration::from_secs(60);

struct Entry {
    announcement: Arc<Announcement>,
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

    pub fn put(&mut self, address: String, announcement: Announcement) {
        self.entries
            .insert(address, Entry { announcement: Arc::new(announcement), vanished: None });
    }

    pub fn delete(&mut self, address: &str, now: Instant) {
        match self.entries.get_mut(address) {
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
        let (start, grace) = (Instant::now(), Duration::from_secs(2));
        let mut roster = Roster::new(grace);
        roster.put("a".into(), Announcement::default());
        roster.put("b".into(), Announcement::default());
        roster.put("leaving".into(), Announcement { draining: true, ..Default::default() });
        roster.delete_all(start);
        roster.put("b".into(), Announcement::default());

        let mut at = |time| {
            let view = roster.view(start + time);
            let presences: Vec<_> = view.members.iter().map(|member| member.presence).collect();
            (presences, view.owners("c", 1, 3)[0].len())
        };
        assert_eq!(at(grace / 2), (vec![Presence::Missed, Presence::Registered], 2));
        assert_eq!(at(grace), (vec![Presence::Lost, Presence::Registered], 1));
        assert_eq!(at(grace + REMEMBERED), (vec![Presence::Registered], 1));
    }
}
