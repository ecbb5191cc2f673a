//! Counts findings into groups, and moves the groups between their states. It does no I/O, and the caller
//! passes in the time.
//!
//! | From | When | To | Notification |
//! | --- | --- | --- | --- |
//! | Resolved, or new | A finding arrives | Firing | `Fired` |
//! | Firing | No finding arrives for `resolve_after` | Resolved | `Quiet` |
//! | Firing | A reloaded contract allows it | Resolved | `Declared` |
//! | Firing | It is resolved by hand | Resolved | `ByHand` |
//! | Muted | It is resolved by hand, which ends the mute | Resolved | None |
//! | Firing | A finding raises its level, or a reload changes it | Firing | `LevelChanged`, `Fired` |
//! | Firing | It is muted | Muted | `Muted` |
//! | Resolved | It is muted | Muted | None |
//! | Muted | The mute ends while the drift continues | Firing | `Fired` |
//! | Muted | The mute ends after the drift has stopped | Resolved | None |
//!
//! Notifications are created only for the levels warning and error.

use std::time::Duration;

use foldhash::HashMap;
use jiff::Timestamp;

use super::ad_hoc::FirstSeen;
use super::counts::{GroupCounts, counts_key};
use super::notification::NotificationQueue;
use super::subject::GroupKey;
use super::tracked::{UnsavedPart, decode_with_keys};
use super::{
    Group, GroupState, Notification, Resolution, Settings, Subject, Tracked, Transition, limits,
    saturating_add, sort_worst_first,
};
use crate::clock::ClockJump;
use crate::contract::Contracts;
use crate::model::text::shorten;
use crate::model::{Change, Finding, Issue, KeyValue, Level, Record, Rule, Table};

/// What must be committed to make the tracker's state durable.
#[derive(Debug, Default)]
pub struct PendingChanges {
    /// The writes for groups, first-seen dates and notifications.
    pub changes: Vec<Change>,
    /// The notifications among the changes.
    pub notifications: Vec<Notification>,
}

#[derive(Debug)]
pub struct Tracker {
    resolve_after: Duration,
    max_groups: usize,
    /// See [`Settings::is_config_missing`].
    is_config_missing: bool,
    groups: HashMap<GroupKey, Tracked>,
    /// How many of the groups are overflow groups. `max_groups` does not count them, since a rule has at most
    /// three.
    overflow_groups: usize,
    /// The highest level for which no group could be evicted since the last tick. During a flood, this avoids
    /// searching all groups again for each finding.
    no_room_for: Option<Level>,
    first_seen: FirstSeen,
    change_log: ChangeLog,
}

/// What has changed since the last commit.
#[derive(Debug)]
struct ChangeLog {
    unsaved: Vec<GroupKey>,
    notifications: NotificationQueue,
    /// No quiet period or mute ends before this time, so a tick need not look at the groups until then. A
    /// finding only makes a quiet period longer, and any change of state resets this.
    next_deadline: Timestamp,
}

impl Tracker {
    /// Loads the entries of `Table::DriftGroups` and `Table::Notifications`. Both are empty for a new store.
    pub fn restore(settings: &Settings, groups: &[KeyValue], notifications: &[KeyValue]) -> Self {
        let mut tracker = Self {
            resolve_after: settings.resolve_after.0,
            max_groups: settings.max_groups,
            is_config_missing: settings.is_config_missing,
            groups: decode_with_keys(groups).collect(),
            overflow_groups: 0,
            no_room_for: None,
            first_seen: FirstSeen::restore(groups),
            change_log: ChangeLog {
                unsaved: Vec::new(),
                notifications: NotificationQueue::restore(groups, notifications),
                next_deadline: Timestamp::MIN,
            },
        };
        for (&key, tracked) in &mut tracker.groups {
            if tracked.group.is_overflow() {
                tracker.overflow_groups += 1;
            }
            // `resolve_after` may have been raised since the group was stored.
            let expires = saturating_add(tracked.last_received, tracker.resolve_after);
            if tracked.ended.is_none() && tracked.expires < expires {
                tracked.expires = expires;
                tracker.change_log.mark_unsaved(key, tracked, UnsavedPart::Everything);
            }
        }
        tracker
    }

    /// Moves every stored time along with a jump of the wall clock, so that the jump changes no group's state.
    /// Call it right after [`Self::restore`], with the same `notifications`.
    pub fn follow_clock_jump(&mut self, jump: ClockJump, notifications: &[KeyValue]) {
        for (&key, tracked) in &mut self.groups {
            tracked.follow_clock_jump(jump);
            self.change_log.mark_unsaved(key, tracked, UnsavedPart::Everything);
        }
        self.first_seen.follow_clock_jump(jump);
        self.change_log.notifications.follow_clock_jump(jump, notifications);
    }

    /// Counts a record's findings, after adding `ad_hoc_overdue` if that is due. The record must already have
    /// its id and its time of receipt.
    #[inline]
    pub fn observe(&mut self, record: &mut Record, contracts: &Contracts) {
        if !record.findings.is_empty() {
            self.first_seen.check(record, contracts);
            for finding in &record.findings {
                self.count(record, finding, contracts);
            }
        }
    }

    fn count(&mut self, record: &Record, finding: &Finding, contracts: &Contracts) {
        let now = record.received;
        let key = self.find_or_create_group(&Subject::of(record, finding), finding.level);
        let Some(tracked) = self.groups.get_mut(&key) else { return };
        // A log line with a wrong timestamp must not put `last_seen` in the future.
        tracked.group.count_one(record.id, record.time().min(now));
        if tracked.last_received != now {
            tracked.last_received = now;
            tracked.expires = tracked.expires.max(saturating_add(now, self.resolve_after));
        }
        // A group's first finding must store all of it, even if it does not fire.
        let part = if tracked.group.count == 1 { UnsavedPart::Everything } else { UnsavedPart::Counts };
        self.change_log.mark_unsaved(key, tracked, part);

        let should_fire = match tracked.ended {
            // The drift continues, so the group fires again only for a higher level.
            None => finding.level > tracked.group.level,
            Some(ended) => {
                let is_in_grace_period = now <= saturating_add(ended, limits::RELOAD_GRACE);
                let predates_reload = is_in_grace_period && is_declared(&tracked.group, contracts);
                !predates_reload
            }
        };
        if should_fire {
            self.change_log.change_state(key, tracked, Transition::LevelChanged, now, |tracked| {
                tracked.ended = None;
                tracked.group.resolution = None;
                tracked.group.level = finding.level;
                tracked.group.message = shorten(&finding.message, limits::MESSAGE_BYTES).into_owned();
            });
        }
    }

    /// Returns the key of the group that counts this subject, and creates that group if necessary.
    fn find_or_create_group(&mut self, subject: &Subject, level: Level) -> GroupKey {
        let key = subject.key();
        if self.groups.contains_key(&key) {
            return key;
        }
        let is_full = self.groups.len() - self.overflow_groups >= self.max_groups;
        if is_full && !self.evict_for(level) {
            let (overflow_key, _) = self.overflow_group(subject.rule, level);
            return overflow_key;
        }
        self.groups.insert(key, Tracked::new(key, subject, level));
        key
    }

    fn overflow_group(&mut self, rule: Rule, level: Level) -> (GroupKey, &mut Tracked) {
        let key = GroupKey::of_overflow(rule, level);
        let create = || {
            self.overflow_groups += 1;
            Tracked::new(key, &Subject::overflow(rule), level)
        };
        (key, self.groups.entry(key).or_insert_with(create))
    }

    /// Makes room for a new group of this level, by merging a less important group into its overflow group.
    /// Returns whether there was such a group. Lower levels are evicted first, then resolved groups before
    /// firing ones, and then the one that was seen longest ago.
    fn evict_for(&mut self, level: Level) -> bool {
        if self.no_room_for.is_some_and(|full_level| level <= full_level) {
            return false;
        }
        // More groups than the default allows show that the missing config allows more.
        if self.is_config_missing && self.groups.len() - self.overflow_groups > self.max_groups {
            return false;
        }
        let is_evictable = |group: &Group| match (group.state, group.level) {
            (GroupState::Muted, _) => false,
            (GroupState::Resolved, Level::Info) => true,
            (GroupState::Resolved, _) | (GroupState::Firing, Level::Info) => level > Level::Info,
            (GroupState::Firing, _) => false,
        };
        let candidates =
            self.groups.iter().filter(|(_, it)| is_evictable(&it.group) && !it.group.is_overflow());
        let least =
            candidates.min_by_key(|(key, it)| (it.group.level, it.ended.is_none(), it.last_received, **key));
        let least_key = least.map(|(&key, _)| key);
        let Some((key, evicted)) = least_key.and_then(|key| self.groups.remove_entry(&key)) else {
            self.no_room_for = Some(level);
            return false;
        };
        let (overflow_key, overflow) = self.overflow_group(evicted.group.rule, evicted.group.level);
        overflow.group.merge(&evicted.group);
        overflow.last_received = overflow.last_received.max(evicted.last_received);
        if std::mem::replace(&mut overflow.unsaved, UnsavedPart::Everything) == UnsavedPart::Nothing {
            self.change_log.unsaved.push(overflow_key);
        }
        // An unsaved key that has no group is deleted from the store.
        if evicted.unsaved == UnsavedPart::Nothing {
            self.change_log.unsaved.push(key);
        }
        true
    }

    /// Resolves quiet groups and ends mutes that have expired.
    pub fn tick(&mut self, now: Timestamp) {
        self.no_room_for = None;
        self.first_seen.evict_stale(now);
        if now < self.change_log.next_deadline {
            return;
        }
        let mut next_deadline = Timestamp::MAX;
        for (&key, tracked) in &mut self.groups {
            let mut resolves = saturating_add(tracked.last_received, self.resolve_after);
            if self.is_config_missing {
                // The missing config may have a longer `resolve_after`, which `expires` still reflects.
                resolves = resolves.max(tracked.expires);
            }
            if tracked.ended.is_none() && resolves <= now {
                self.change_log.change_state(key, tracked, Transition::Quiet, now, |tracked| {
                    tracked.end(Resolution::Quiet, now)
                });
            }
            if tracked.group.muted_until.is_some_and(|end| end <= now) {
                self.change_log.change_state(key, tracked, Transition::Muted, now, lift_mute);
            }
            if tracked.ended.is_none() {
                next_deadline = next_deadline.min(resolves);
            }
            next_deadline = next_deadline.min(tracked.group.muted_until.unwrap_or(Timestamp::MAX));
        }
        self.change_log.next_deadline = next_deadline;
    }

    /// Resolves the groups that these contracts declare, and gives the rest their rules' current levels.
    pub fn reconcile(&mut self, contracts: &Contracts, now: Timestamp) {
        // The missing config may load overlays of the built-in contracts, with other levels and declarations.
        if self.is_config_missing && contracts.files().is_empty() {
            return;
        }
        self.no_room_for = None;
        for (&key, tracked) in self.groups.iter_mut().filter(|(_, tracked)| tracked.ended.is_none()) {
            let Some(contract) = tracked.group.contract.as_ref().and_then(|name| contracts.get(name)) else {
                continue;
            };
            if is_declared(&tracked.group, contracts) {
                self.change_log.change_state(key, tracked, Transition::Declared, now, |tracked| {
                    tracked.end(Resolution::Declared, now);
                });
            } else if let Some(level) = contract.level(tracked.group.rule)
                && level != tracked.group.level
            {
                self.change_log
                    .change_state(key, tracked, Transition::LevelChanged, now, |it| it.group.level = level);
            }
        }
    }

    /// Returns `None` if no group has this key. Without `until`, the mute has no end.
    pub fn mute(&mut self, key: &str, until: Option<Timestamp>, now: Timestamp) -> Option<Group> {
        self.edit_group(key, Transition::Muted, now, |tracked| {
            tracked.group.state = GroupState::Muted;
            tracked.group.muted_until = until;
        })
    }

    pub fn unmute(&mut self, key: &str, now: Timestamp) -> Option<Group> {
        self.edit_group(key, Transition::Muted, now, lift_mute)
    }

    /// Ends the drift, and any mute too, so that the group fires when the drift returns.
    pub fn resolve(&mut self, key: &str, now: Timestamp) -> Option<Group> {
        self.edit_group(key, Transition::ByHand, now, |tracked| {
            if tracked.ended.is_none() {
                tracked.end(Resolution::ByHand, now);
            }
            lift_mute(tracked);
        })
    }

    fn edit_group(
        &mut self,
        key: &str,
        cause: Transition,
        now: Timestamp,
        edit: impl FnOnce(&mut Tracked),
    ) -> Option<Group> {
        let key = GroupKey::parse(key)?;
        let tracked = self.groups.get_mut(&key)?;
        self.change_log.change_state(key, tracked, cause, now, edit);
        Some(tracked.group.clone())
    }

    /// Queues the notification of a new issue among those of the groups.
    pub fn announce(&mut self, issue: Issue, now: Timestamp) {
        self.change_log.notifications.add_issue(issue, now);
    }

    /// Returns everything that has changed since the last call.
    pub fn take_pending(&mut self) -> PendingChanges {
        let mut changes = Vec::new();
        for key in self.change_log.unsaved.drain(..) {
            let Some(tracked) = self.groups.get_mut(&key) else {
                changes.push(Change::remove(Table::DriftGroups, key.name().as_bytes()));
                changes.push(Change::remove(Table::DriftGroups, counts_key(&key.name())));
                continue;
            };
            match std::mem::take(&mut tracked.unsaved) {
                // It is listed twice, because it was evicted and then created again.
                UnsavedPart::Nothing => {}
                UnsavedPart::Counts => changes.push(GroupCounts::encode(tracked)),
                UnsavedPart::Everything => {
                    changes.push(tracked.encode());
                    changes.push(Change::remove(Table::DriftGroups, counts_key(&tracked.group.key)));
                }
            }
        }
        self.first_seen.save(&mut changes);
        let update_counts = |notification: &mut Notification| {
            if let Some(tracked) =
                GroupKey::parse(notification.topic.key()).and_then(|key| self.groups.get(&key))
            {
                notification.update_counts(tracked);
            }
        };
        let notifications = self.change_log.notifications.take(update_counts, &mut changes);
        PendingChanges { changes, notifications }
    }

    /// Worst first.
    pub fn groups(&self) -> Vec<Group> {
        let mut groups: Vec<_> = self.groups.values().map(|tracked| tracked.group.clone()).collect();
        sort_worst_first(&mut groups);
        groups
    }
}

impl ChangeLog {
    fn mark_unsaved(&mut self, key: GroupKey, tracked: &mut Tracked, part: UnsavedPart) {
        if tracked.unsaved == UnsavedPart::Nothing {
            self.unsaved.push(key);
        }
        tracked.unsaved = tracked.unsaved.max(part);
    }

    /// Applies `edit`, and creates the notifications for any alert that it ends or starts. Every change of
    /// state goes through here. `cause` is used only if the edit ends an alert.
    fn change_state(
        &mut self,
        key: GroupKey,
        tracked: &mut Tracked,
        cause: Transition,
        now: Timestamp,
        edit: impl FnOnce(&mut Tracked),
    ) {
        let alert_level = |group: &Group| group.is_alerting().then_some(group.level);
        let before = alert_level(&tracked.group);
        edit(tracked);
        if tracked.group.state != GroupState::Muted {
            tracked.group.state = tracked.unmuted_state();
        }
        self.mark_unsaved(key, tracked, UnsavedPart::Everything);
        self.next_deadline = Timestamp::MIN;
        let after = alert_level(&tracked.group);
        if before == after {
            return;
        }
        if let Some(level) = before {
            self.notifications.add(tracked, cause, level, now);
        }
        if let Some(level) = after {
            tracked.fired = now;
            self.notifications.add(tracked, Transition::Fired, level, now);
        }
    }
}

fn lift_mute(tracked: &mut Tracked) {
    tracked.group.state = tracked.unmuted_state();
    tracked.group.muted_until = None;
}

/// Whether the group's contract allows what it is about, or has its rule turned off.
fn is_declared(group: &Group, contracts: &Contracts) -> bool {
    let Some(contract) = group.contract.as_ref().and_then(|name| contracts.get(name)) else {
        return false;
    };
    contract.level(group.rule).is_none() || contract.declares(group.rule, &group.path, group.value.as_deref())
}
