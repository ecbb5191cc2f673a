//! Counts findings into groups, and moves the groups between their states. It has no clock and no I/O.

use std::time::Duration;

use foldhash::HashMap;
use jiff::Timestamp;

use super::ad_hoc::Calendar;
use super::notification::NotificationQueue;
use super::subject::GroupKey;
use super::{
    Group, GroupState, Notification, Settings, Subject, Tracked, Transition, later, limits, sort_worst_first,
};
use crate::contract::Contracts;
use crate::model::text::shorten;
use crate::model::{Change, Finding, KeyValue, Level, Record, Rule, Table};

/// What must be committed for the tracker's state to last.
#[derive(Debug, Default)]
pub struct PendingChanges {
    /// Groups and notices.
    pub changes: Vec<Change>,
    /// The notices among the changes.
    pub notices: Vec<Notification>,
}

#[derive(Debug)]
pub struct Tracker {
    resolve_after: Duration,
    max_groups: usize,
    groups: HashMap<GroupKey, Tracked>,
    /// The overflow groups among them, which the cap does not count: there are at most three for a rule.
    overflows: usize,
    /// A level that has found no room since the last tick. It spares a flood a search for each finding.
    no_room_for: Option<Level>,
    calendar: Calendar,
    journal: Journal,
}

/// What has changed since the last commit.
#[derive(Debug)]
struct Journal {
    unsaved: Vec<GroupKey>,
    outbox: NotificationQueue,
}

impl Tracker {
    /// Takes up the entries of `Table::DriftGroups` and `Table::Notifications`; both are empty for a fresh start.
    pub fn restore(settings: &Settings, groups: &[KeyValue], notices: &[KeyValue]) -> Self {
        let mut tracker = Self {
            resolve_after: settings.resolve_after.0,
            max_groups: settings.max_groups,
            groups: groups.iter().filter_map(|(key, value)| Tracked::decode(key, value)).collect(),
            overflows: 0,
            no_room_for: None,
            calendar: Calendar::restore(groups),
            journal: Journal { unsaved: Vec::new(), outbox: NotificationQueue::restore(groups, notices) },
        };
        for (&key, tracked) in &mut tracker.groups {
            tracker.overflows += usize::from(tracked.group.is_overflow());
            let expires = later(tracked.last_received, tracker.resolve_after);
            if tracked.ended.is_none() && tracked.expires < expires {
                tracked.expires = expires;
                tracker.journal.touch(key, tracked);
            }
        }
        tracker
    }

    /// Counts a stamped record's findings, first adding `ad_hoc_overdue` if it is due and not there yet.
    #[inline]
    pub fn observe(&mut self, record: &mut Record, contracts: &Contracts) {
        if !record.findings.is_empty() {
            self.calendar.check(record, contracts);
            record.findings.iter().for_each(|finding| self.count(record, finding, contracts));
        }
    }

    fn count(&mut self, record: &Record, finding: &Finding, contracts: &Contracts) {
        let now = record.received;
        let key = self.admit(&Subject::of(record, finding), finding.level);
        let Some(tracked) = self.groups.get_mut(&key) else { return };
        // A wrapper with a wrong clock must not leave a group last seen in the future.
        tracked.group.count_one(record.id, record.time().min(now));
        if tracked.last_received != now {
            tracked.last_received = now;
            tracked.expires = tracked.expires.max(later(now, self.resolve_after));
        }
        self.journal.touch(key, tracked);

        let opens = match tracked.ended {
            None => finding.level > tracked.group.level,
            Some(ended) => {
                now > later(ended, limits::RELOAD_GRACE) || !is_declared(&tracked.group, contracts)
            }
        };
        if opens {
            self.journal.alter(key, tracked, Transition::LevelChanged, now, |tracked| {
                tracked.ended = None;
                tracked.group.level = finding.level;
                tracked.group.message = shorten(&finding.message, limits::MESSAGE_BYTES).into_owned();
            });
        }
    }

    /// The key of the group that counts this subject, which exists on return.
    fn admit(&mut self, subject: &Subject, level: Level) -> GroupKey {
        let key = subject.key();
        if self.groups.contains_key(&key) {
            return key;
        }
        if self.groups.len() - self.overflows >= self.max_groups && !self.make_room(level) {
            return self.overflow(subject.rule, level).0;
        }
        self.groups.insert(key, Tracked::new(key, subject, level));
        key
    }

    fn overflow(&mut self, rule: Rule, level: Level) -> (GroupKey, &mut Tracked) {
        let key = GroupKey::of_overflow(rule, level);
        let fresh = || {
            self.overflows += 1;
            Tracked::new(key, &Subject::overflow(rule), level)
        };
        (key, self.groups.entry(key).or_insert_with(fresh))
    }

    /// Folds the group that matters least into its overflow group, if it matters less than a new one of
    /// this level: info before the rest, resolved before firing, and the longest unseen first.
    fn make_room(&mut self, level: Level) -> bool {
        if self.no_room_for.is_some_and(|refused| level <= refused) {
            return false;
        }
        let yields = |group: &Group| match (group.state, group.level) {
            (GroupState::Muted, _) => false,
            (GroupState::Resolved, Level::Info) => true,
            (GroupState::Resolved, _) | (GroupState::Firing, Level::Info) => level > Level::Info,
            (GroupState::Firing, _) => false,
        };
        let candidates = self.groups.iter().filter(|(_, it)| yields(&it.group) && !it.group.is_overflow());
        let least =
            candidates.min_by_key(|(key, it)| (it.group.level, it.ended.is_none(), it.last_received, **key));
        let Some((key, evicted)) = least.map(|(&key, _)| key).and_then(|key| self.groups.remove_entry(&key))
        else {
            self.no_room_for = Some(level);
            return false;
        };
        let (overflow_key, overflow) = self.overflow(evicted.group.rule, evicted.group.level);
        overflow.group.absorb(&evicted.group);
        overflow.last_received = overflow.last_received.max(evicted.last_received);
        if !std::mem::replace(&mut overflow.unsaved, true) {
            self.journal.unsaved.push(overflow_key);
        }
        if !evicted.unsaved {
            self.journal.unsaved.push(key);
        }
        true
    }

    /// Resolves quiet groups and ends mutes that ran out.
    pub fn tick(&mut self, now: Timestamp) {
        self.no_room_for = None;
        self.calendar.make_room(now);
        for (&key, tracked) in &mut self.groups {
            if tracked.ended.is_none() && later(tracked.last_received, self.resolve_after) <= now {
                self.journal.alter(key, tracked, Transition::Quiet, now, |tracked| tracked.ended = Some(now));
            }
            if tracked.group.muted_until.is_some_and(|end| end <= now) {
                self.journal.alter(key, tracked, Transition::Muted, now, lift_mute);
            }
        }
    }

    /// Resolves the groups that these contracts declare, and gives the rest their rules' present levels.
    pub fn reconcile(&mut self, contracts: &Contracts, now: Timestamp) {
        self.no_room_for = None;
        for (&key, tracked) in self.groups.iter_mut().filter(|(_, tracked)| tracked.ended.is_none()) {
            let Some(contract) = tracked.group.contract.as_ref().and_then(|name| contracts.get(name)) else {
                continue;
            };
            if is_declared(&tracked.group, contracts) {
                self.journal
                    .alter(key, tracked, Transition::Declared, now, |tracked| tracked.ended = Some(now));
            } else if let Some(level) = contract.level(tracked.group.rule)
                && level != tracked.group.level
            {
                self.journal.alter(key, tracked, Transition::LevelChanged, now, |it| it.group.level = level);
            }
        }
    }

    /// `None` when no group has this key. No `until` mutes for good.
    pub fn mute(&mut self, key: &str, until: Option<Timestamp>, now: Timestamp) -> Option<Group> {
        self.set_mute(key, now, |tracked| {
            tracked.group.state = GroupState::Muted;
            tracked.group.muted_until = until;
        })
    }

    pub fn unmute(&mut self, key: &str, now: Timestamp) -> Option<Group> {
        self.set_mute(key, now, lift_mute)
    }

    fn set_mute(&mut self, key: &str, now: Timestamp, edit: impl FnOnce(&mut Tracked)) -> Option<Group> {
        let key = GroupKey::parse(key)?;
        let tracked = self.groups.get_mut(&key)?;
        self.journal.alter(key, tracked, Transition::Muted, now, edit);
        Some(tracked.group.clone())
    }

    pub fn take_pending(&mut self) -> PendingChanges {
        let mut changes = Vec::new();
        for key in self.journal.unsaved.drain(..) {
            changes.push(match self.groups.get_mut(&key) {
                Some(tracked) => {
                    tracked.unsaved = false;
                    tracked.encode()
                }
                None => Change::remove(Table::DriftGroups, key.name().as_bytes()),
            });
        }
        self.calendar.save(&mut changes);
        let refresh = |notice: &mut Notification| {
            if let Some(tracked) = GroupKey::parse(&notice.group.key).and_then(|key| self.groups.get(&key)) {
                notice.refresh(tracked);
            }
        };
        let notices = self.journal.outbox.take(refresh, &mut changes);
        PendingChanges { changes, notices }
    }

    /// Worst first.
    pub fn groups(&self) -> Vec<Group> {
        let mut groups: Vec<_> = self.groups.values().map(|tracked| tracked.group.clone()).collect();
        sort_worst_first(&mut groups);
        groups
    }
}

impl Journal {
    fn touch(&mut self, key: GroupKey, tracked: &mut Tracked) {
        if !std::mem::replace(&mut tracked.unsaved, true) {
            self.unsaved.push(key);
        }
    }

    /// Every change of state goes through here. If the edit ends an alert, `cause` is the notice's event.
    fn alter(
        &mut self,
        key: GroupKey,
        tracked: &mut Tracked,
        cause: Transition,
        now: Timestamp,
        edit: impl FnOnce(&mut Tracked),
    ) {
        let alert = |group: &Group| group.is_alerting().then_some(group.level);
        let before = alert(&tracked.group);
        edit(tracked);
        if tracked.group.state != GroupState::Muted {
            tracked.group.state = tracked.unmuted_state();
        }
        self.touch(key, tracked);
        let after = alert(&tracked.group);
        if before == after {
            return;
        }
        if let Some(level) = before {
            self.outbox.add(tracked, cause, now).group.level = level;
        }
        if after.is_some() {
            tracked.fired = now;
            self.outbox.add(tracked, Transition::Fired, now);
        }
    }
}

fn lift_mute(tracked: &mut Tracked) {
    tracked.group.state = tracked.unmuted_state();
    tracked.group.muted_until = None;
}

/// Whether the group's contract allows what it is about, or has its rule turned off.
fn is_declared(group: &Group, contracts: &Contracts) -> bool {
    group.contract.as_ref().and_then(|name| contracts.get(name)).is_some_and(|contract| {
        contract.level(group.rule).is_none()
            || contract.declares(group.rule, &group.path, group.value.as_deref())
    })
}
