//! Notifications: the starts and ends of alerts, and new issues, numbered in the order in which they happened.
//!
//! They are stored as JSON, so the names of fields and variants must not change.

use std::collections::VecDeque;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

use super::group::lookup_command;
use super::{Group, GroupState, StoreArguments, Subject, Tracked, limits};
use crate::clock::ClockJump;
use crate::limits::NAME_BYTES;
use crate::model::text::{printable, shorten};
use crate::model::{Change, Issue, IssueIdentity, KeyValue, Level, RecordId, Rule, Table};

/// The entry of `Table::DriftGroups` that holds the latest sequence number, so that numbering continues
/// after all notifications are deleted.
pub const LAST_SEQUENCE_KEY: &[u8] = b"last_notice";

/// What happened to an alert. `Fired` starts one, and each of the others ends one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Transition {
    Fired,
    /// Nothing was received for the quiet period.
    Quiet,
    /// A reloaded contract allows what the group is about.
    Declared,
    /// Someone resolved the group.
    ByHand,
    /// It no longer has the level at which it fired. If the new one alerts too, `Fired` follows.
    LevelChanged,
    Muted,
}

impl Transition {
    /// The status that a message shows.
    pub fn status(self) -> &'static str {
        match self {
            Self::Fired => "firing",
            Self::Quiet | Self::Declared | Self::ByHand | Self::LevelChanged => "resolved",
            Self::Muted => "muted",
        }
    }
}

/// What a notification is about. In JSON the variant is a member of the notification: `group` or `issue`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    /// A copy of the group without its trend. After a change of level, the notification that ends the old
    /// alert has the old level.
    Group(Group),
    /// A new issue. Its only notification is [`Transition::Fired`].
    Issue(Issue),
}

impl Topic {
    pub fn key(&self) -> &str {
        match self {
            Self::Group(group) => &group.key,
            Self::Issue(issue) => &issue.key,
        }
    }

    /// It contains input, so the caller must escape it.
    pub fn headline(&self) -> String {
        match self {
            Self::Group(group) => group.headline(),
            Self::Issue(issue) => issue.headline(),
        }
    }

    pub fn frequency(&self) -> String {
        match self {
            Self::Group(group) => group.frequency(),
            Self::Issue(issue) => issue.frequency(),
        }
    }

    /// The newest example.
    pub fn example(&self) -> Option<RecordId> {
        match self {
            Self::Group(group) => group.examples.first().copied(),
            Self::Issue(issue) => issue.examples.first().copied(),
        }
    }

    /// The command that shows the newest example.
    pub fn example_command(&self, store: &StoreArguments) -> Option<String> {
        self.example().map(|id| lookup_command(id, store))
    }
}

/// The start or end of one group's alert, or a new issue.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Notification {
    pub sequence: u64,
    pub event: Transition,
    /// When the transition happened.
    pub at: Timestamp,
    /// When the alert started.
    pub fired: Timestamp,
    /// See [`Tracked::expires`].
    pub expires: Timestamp,
    #[serde(flatten)]
    pub topic: Topic,
}

impl Notification {
    /// `None` for a new issue.
    pub fn group(&self) -> Option<&Group> {
        match &self.topic {
            Topic::Group(group) => Some(group),
            Topic::Issue(_) => None,
        }
    }

    /// Input is shortened, because a stored value must stay small.
    fn of_issue(sequence: u64, mut issue: Issue, at: Timestamp) -> Self {
        issue.new = true;
        issue.trend.clear();
        issue.versions.truncate(limits::NOTIFIED_VERSIONS);
        let IssueIdentity { service, contract, category, subtype, code, pattern: _ } = &mut issue.identity;
        let labels = [service, contract, category, subtype, code].into_iter().flatten();
        for name in labels.chain(&mut issue.versions) {
            *name = shorten(name, NAME_BYTES).as_ref().into();
        }
        Self { sequence, event: Transition::Fired, at, fired: at, expires: at, topic: Topic::Issue(issue) }
    }

    /// Rebuilds the notification with which an alerting group fired, with the group's current counts.
    pub fn firing(tracked: &Tracked) -> Self {
        Self::of(tracked, Transition::Fired, tracked.fired)
    }

    /// What `errd alert test` sends.
    pub fn sample(now: Timestamp) -> Self {
        let subject = Subject {
            service: Some("errd-alert-test".into()),
            contract: None,
            rule: Rule::AdHocSubtype,
            path: "error.subtype".into(),
            value: Some("ad_hoc_this_is_a_test"),
        };
        let mut tracked = Tracked::new(subject.key(), &subject, Level::Warning);
        tracked.fired = now;
        tracked.expires = now;
        tracked.group.state = GroupState::Firing;
        tracked.group.count_one(RecordId::default(), now);
        tracked.group.examples.clear();
        tracked.group.message = "This is a test of errd's alerts. Nothing has drifted.".into();
        Self::firing(&tracked)
    }

    fn of(tracked: &Tracked, event: Transition, at: Timestamp) -> Self {
        let group = Group { trend: Vec::new(), ..tracked.group.clone() };
        Self {
            sequence: tracked.last_notification,
            event,
            at,
            fired: tracked.fired,
            expires: tracked.expires,
            topic: Topic::Group(group),
        }
    }

    /// Brings a firing notification up to date with what its group has counted since. One that ends an alert
    /// is left as it is.
    pub fn update_counts(&mut self, tracked: &Tracked) {
        let current = &tracked.group;
        let Topic::Group(group) = &mut self.topic else { return };
        if self.event == Transition::Fired && current.count > group.count {
            self.expires = tracked.expires;
            group.count = current.count;
            group.first_seen = current.first_seen;
            group.last_seen = current.last_seen;
            group.examples.clone_from(&current.examples);
        }
    }

    /// Moves its times as [`Tracked::follow_clock_jump`] moves those of its group.
    fn follow_clock_jump(&mut self, jump: ClockJump) {
        self.expires = jump.translate(self.expires);
        self.at = self.at.min(jump.now);
        self.fired = self.fired.min(jump.now);
        if let Topic::Group(group) = &mut self.topic {
            group.muted_until = group.muted_until.map(|end| jump.translate(end));
            group.clamp_dates(jump.now);
        }
    }

    fn encode(&self) -> Change {
        let value = serde_json::to_vec(self).unwrap_or_default();
        Change::put(Table::Notifications, Self::key(self.sequence), value)
    }

    /// Its key in `Table::Notifications`.
    pub fn key(sequence: u64) -> [u8; 8] {
        sequence.to_be_bytes()
    }

    pub fn decode(value: &[u8]) -> Option<Self> {
        serde_json::from_slice(value).ok()
    }

    /// Why the alert ended; `None` for one that begins.
    pub fn reason(&self, store: &StoreArguments) -> Option<String> {
        let group = self.group()?;
        Some(match (self.event, group.muted_until) {
            (Transition::Fired, _) => return None,
            (Transition::Quiet, _) => format!("not seen since {:.0}", group.last_seen),
            (Transition::Declared, _) => "the contract now allows it".into(),
            (Transition::ByHand, _) => "someone resolved it by hand; it fires again if it returns".into(),
            (Transition::LevelChanged, _) => format!("its level is no longer {}", group.level),
            (Transition::Muted, Some(end)) => format!("muted until {end:.0}"),
            (Transition::Muted, None) => format!("muted until `errd drift unmute {}{store}`", group.key),
        })
    }

    /// Writes the alert to errd's own log.
    pub fn log(&self, store: &StoreArguments) {
        let key = self.topic.key();
        let headline = self.topic.headline();
        let headline = printable(&headline);
        let frequency = self.topic.frequency();
        let Some(group) = self.group() else {
            tracing::info!(%key, "new issue: {headline}, {frequency}");
            return;
        };
        let Group { rule, level, .. } = group;
        if let Some(reason) = self.reason(store) {
            tracing::info!(%key, %rule, "drift {}: {headline}: {reason}", self.event.status());
        } else {
            let example = self.topic.example_command(store).unwrap_or_else(|| format!("errd drift{store}"));
            let next_step = group.next_step(store);
            tracing::warn!(%key, %rule, severity = %level, "drift: {headline}, {frequency}. See `{example}`. {next_step}");
        }
    }
}

/// Reads a key of `Table::Notifications`, or the value under [`LAST_SEQUENCE_KEY`].
pub fn decode_sequence(bytes: &[u8]) -> Option<u64> {
    bytes.try_into().ok().map(u64::from_be_bytes)
}

/// Numbers new notifications, and keeps their table within its limit.
#[derive(Debug)]
pub(super) struct NotificationQueue {
    /// The latest sequence number that was given out.
    last: u64,
    /// No stored notification has a lower number.
    oldest: u64,
    unsaved: VecDeque<Notification>,
    /// The writes for stored notifications whose times a jump of the clock has changed.
    rewritten: Vec<Change>,
}

impl NotificationQueue {
    pub fn restore(groups: &[KeyValue], notifications: &[KeyValue]) -> Self {
        let stored: Vec<_> = notifications.iter().filter_map(|(key, _)| decode_sequence(key)).collect();
        let counter_entry = groups.iter().find(|(key, _)| key == LAST_SEQUENCE_KEY);
        let counter = counter_entry.and_then(|(_, value)| decode_sequence(value)).unwrap_or(0);
        let last = stored.iter().copied().fold(counter, u64::max);
        let oldest = stored.iter().copied().min().unwrap_or(last + 1);
        Self { last, oldest, unsaved: VecDeque::new(), rewritten: Vec::new() }
    }

    /// `stored` is the entries of `Table::Notifications`.
    pub fn follow_clock_jump(&mut self, jump: ClockJump, stored: &[KeyValue]) {
        for mut notification in stored.iter().filter_map(|(_, value)| Notification::decode(value)) {
            notification.follow_clock_jump(jump);
            self.rewritten.push(notification.encode());
        }
    }

    /// `level` is that of the alert, which differs from the group's when a change of level ends the alert.
    pub fn add(&mut self, tracked: &mut Tracked, event: Transition, level: Level, at: Timestamp) {
        self.last += 1;
        tracked.last_notification = self.last;
        let mut notification = Notification::of(tracked, event, at);
        if let Topic::Group(group) = &mut notification.topic {
            group.level = level;
        }
        self.push(notification);
    }

    pub fn add_issue(&mut self, issue: Issue, at: Timestamp) {
        self.last += 1;
        self.push(Notification::of_issue(self.last, issue, at));
    }

    fn push(&mut self, notification: Notification) {
        if self.unsaved.len() as u64 >= limits::NOTIFICATIONS {
            self.unsaved.pop_front();
        }
        self.unsaved.push_back(notification);
    }

    /// Returns the new notifications, after calling `update` on each, and adds the changes that store them.
    pub fn take(
        &mut self,
        update: impl FnMut(&mut Notification),
        changes: &mut Vec<Change>,
    ) -> Vec<Notification> {
        changes.append(&mut self.rewritten);
        let mut notifications = Vec::from(std::mem::take(&mut self.unsaved));
        if notifications.is_empty() {
            return notifications;
        }
        notifications.iter_mut().for_each(update);
        // A receiver that is this far behind counts the gap as dropped, and is sent what is still firing.
        while self.last - self.oldest >= limits::NOTIFICATIONS {
            changes.push(Change::remove(Table::Notifications, Notification::key(self.oldest)));
            self.oldest += 1;
        }
        changes.extend(notifications.iter().map(Notification::encode));
        changes.push(Change::put(Table::DriftGroups, LAST_SEQUENCE_KEY, Notification::key(self.last)));
        notifications
    }
}
