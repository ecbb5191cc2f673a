//! Changes of state that people are to hear of, numbered in the order in which they happened.

use std::collections::VecDeque;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

use super::{Group, GroupState, Subject, Tracked, limits};
use crate::model::text::printable;
use crate::model::{Change, KeyValue, Level, RecordId, Rule, Table};

/// The entry of `Table::DriftGroups` that holds the latest notice's number, which outlives the notice.
pub const LAST_NOTICE_KEY: &[u8] = b"last_notice";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Transition {
    Fired,
    /// Nothing was received for the quiet period.
    Quiet,
    /// The contract now allows it.
    Declared,
    /// It no longer has the level at which it fired. If the new one alerts too, `Fired` follows.
    LevelChanged,
    Muted,
}

impl Transition {
    /// The word that heads a notice.
    pub fn word(self) -> &'static str {
        match self {
            Self::Fired => "firing",
            Self::Quiet | Self::Declared | Self::LevelChanged => "resolved",
            Self::Muted => "muted",
        }
    }
}

/// A group's change of state, as receivers hear of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Notification {
    pub sequence: u64,
    pub event: Transition,
    pub at: Timestamp,
    /// When the alert that this begins or ends began.
    pub fired: Timestamp,
    /// See [`Tracked::expires`].
    pub expires: Timestamp,
    /// Its level is that of the alert.
    pub group: Group,
}

impl Notification {
    /// The notice with which an alerting group fired, with the counts of now.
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
        (tracked.fired, tracked.expires, tracked.group.state) = (now, now, GroupState::Firing);
        tracked.group.count_one(RecordId::default(), now);
        tracked.group.examples.clear();
        tracked.group.message = "This is a test of errd's alerts. Nothing has drifted.".into();
        Self::firing(&tracked)
    }

    fn of(tracked: &Tracked, event: Transition, at: Timestamp) -> Self {
        let group = Group { trend: Vec::new(), ..tracked.group.clone() };
        Self { sequence: tracked.notice, event, at, fired: tracked.fired, expires: tracked.expires, group }
    }

    /// A firing notice takes up what its group has counted since; one that ends an alert stays as it was.
    pub fn refresh(&mut self, tracked: &Tracked) {
        let current = &tracked.group;
        if self.event == Transition::Fired && current.count > self.group.count {
            self.expires = tracked.expires;
            self.group.count = current.count;
            self.group.first_seen = current.first_seen;
            self.group.last_seen = current.last_seen;
            self.group.examples.clone_from(&current.examples);
        }
    }

    /// Its key in `Table::Notifications`.
    pub fn key(sequence: u64) -> [u8; 8] {
        sequence.to_be_bytes()
    }

    pub fn decode(value: &[u8]) -> Option<Self> {
        serde_json::from_slice(value).ok()
    }

    /// Why the alert ended; `None` for one that begins.
    pub fn reason(&self) -> Option<String> {
        Some(match (self.event, self.group.muted_until) {
            (Transition::Fired, _) => return None,
            (Transition::Quiet, _) => format!("not seen since {:.0}", self.group.last_seen),
            (Transition::Declared, _) => "the contract now allows it".into(),
            (Transition::LevelChanged, _) => format!("its level is no longer {}", self.group.level),
            (Transition::Muted, Some(end)) => format!("muted until {end:.0}"),
            (Transition::Muted, None) => format!("muted until `errd drift unmute {}`", self.group.key),
        })
    }

    /// Writes the alert to errd's own log.
    pub fn log(&self) {
        let Group { key, rule, level, .. } = &self.group;
        let headline = self.group.headline();
        let headline = printable(&headline);
        if let Some(reason) = self.reason() {
            tracing::info!(%key, %rule, "drift {}: {headline}: {reason}", self.event.word());
        } else {
            let example = self.group.example_command().unwrap_or_else(|| "errd drift".into());
            let (frequency, next_step) = (self.group.frequency(), rule.next_step());
            tracing::warn!(%key, %rule, severity = %level, "drift: {headline}, {frequency}. See `{example}`. {next_step}");
        }
    }
}

/// Reads a key of `Table::Notifications`, or the value under [`LAST_NOTICE_KEY`].
pub fn decode_sequence(bytes: &[u8]) -> Option<u64> {
    bytes.try_into().ok().map(u64::from_be_bytes)
}

/// Numbers notices, and keeps their table within its bound.
#[derive(Debug)]
pub(super) struct NotificationQueue {
    last: u64,
    /// No stored notice has a lower number.
    oldest: u64,
    unsaved: VecDeque<Notification>,
}

impl NotificationQueue {
    pub fn restore(groups: &[KeyValue], notices: &[KeyValue]) -> Self {
        let stored = || notices.iter().filter_map(|(key, _)| decode_sequence(key));
        let counter = groups.iter().find(|(key, _)| key == LAST_NOTICE_KEY);
        let last = stored().chain(counter.and_then(|(_, value)| decode_sequence(value))).max().unwrap_or(0);
        Self { last, oldest: stored().min().unwrap_or(last + 1), unsaved: VecDeque::new() }
    }

    pub fn add(&mut self, tracked: &mut Tracked, event: Transition, at: Timestamp) -> &mut Notification {
        self.last += 1;
        tracked.notice = self.last;
        if self.unsaved.len() as u64 >= limits::NOTICES {
            self.unsaved.pop_front();
        }
        self.unsaved.push_back_mut(Notification::of(tracked, event, at))
    }

    /// The new notices, after `refresh` has seen each. Adds the changes that store them.
    pub fn take(
        &mut self,
        refresh: impl FnMut(&mut Notification),
        changes: &mut Vec<Change>,
    ) -> Vec<Notification> {
        let mut notices = Vec::from(std::mem::take(&mut self.unsaved));
        if notices.is_empty() {
            return notices;
        }
        notices.iter_mut().for_each(refresh);
        // A receiver that is this far behind finds the gap, counts it, and is told what still fires.
        while self.last - self.oldest >= limits::NOTICES {
            changes.push(Change::remove(Table::Notifications, Notification::key(self.oldest)));
            self.oldest += 1;
        }
        for notice in &notices {
            let value = serde_json::to_vec(notice).unwrap_or_default();
            changes.push(Change::put(Table::Notifications, Notification::key(notice.sequence), value));
        }
        changes.push(Change::put(Table::DriftGroups, LAST_NOTICE_KEY, Notification::key(self.last)));
        notices
    }
}
