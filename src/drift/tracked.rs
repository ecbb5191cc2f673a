//! A group together with the times that decide its state.
//!
//! This is what the store holds, as JSON, so the serialized names must not change. `counts` describes
//! the entry that updates it.

use foldhash::HashMap;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::counts::GroupCounts;
use super::subject::GroupKey;
use super::{Group, GroupState, Resolution, Subject, limits, sort_worst_first};
use crate::clock::ClockJump;
use crate::model::{Change, KeyValue, Level, Name, Table};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tracked {
    pub group: Group,
    /// When errd last received a finding for it. The quiet period counts from this, not from event time.
    pub last_received: Timestamp,
    /// The latest time at which it resolves if nothing more is received. Lowering `resolve_after` does not
    /// move this back, because Alertmanager may already have been sent the later time.
    pub expires: Timestamp,
    /// When it last began to alert.
    pub fired: Timestamp,
    /// When it resolved, or would have if it were not muted. `None` while the drift goes on.
    pub ended: Option<Timestamp>,
    /// The sequence number of its latest notification, or 0.
    #[serde(rename = "notice")]
    pub last_notification: u64,
    #[serde(skip)]
    pub(super) unsaved: UnsavedPart,
}

/// What has changed in a group since the last commit. Each variant includes those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum UnsavedPart {
    #[default]
    Nothing,
    /// Only what [`GroupCounts`] holds, and the count has risen.
    Counts,
    Everything,
}

impl Tracked {
    /// A group that has counted nothing yet, and so starts out resolved.
    pub(super) fn new(key: GroupKey, subject: &Subject, level: Level) -> Self {
        let group = Group {
            key: key.name(),
            service: subject.service.as_deref().map(String::from),
            contract: subject.contract.map(Name::from),
            rule: subject.rule,
            level,
            path: subject.path.as_ref().into(),
            value: subject.value.map(Name::from),
            count: 0,
            first_seen: Timestamp::MAX,
            last_seen: Timestamp::MIN,
            state: GroupState::Resolved,
            resolution: None,
            muted_until: None,
            examples: Vec::with_capacity(limits::EXAMPLES),
            message: String::new(),
            trend: Vec::new(),
            instances: Vec::new(),
        };
        let never = Timestamp::UNIX_EPOCH;
        let ended = Some(never);
        Self {
            group,
            last_received: never,
            expires: never,
            fired: never,
            ended,
            last_notification: 0,
            unsaved: UnsavedPart::Nothing,
        }
    }

    /// `None` for the table's other entries, and for a value that this version cannot read.
    fn decode(key: &[u8], value: &[u8]) -> Option<(GroupKey, Self)> {
        let key = GroupKey::parse(str::from_utf8(key).ok()?)?;
        let tracked = serde_json::from_slice(value).ok()?;
        Some((key, tracked))
    }

    pub(super) fn encode(&self) -> Change {
        Change::put(
            Table::DriftGroups,
            self.group.key.as_bytes(),
            serde_json::to_vec(self).unwrap_or_default(),
        )
    }

    /// The quiet period and the mute keep the time that they have left, and no date stays in the future.
    pub(super) fn follow_clock_jump(&mut self, jump: ClockJump) {
        self.last_received = jump.translate(self.last_received).min(jump.now);
        self.expires = jump.translate(self.expires);
        self.group.muted_until = self.group.muted_until.map(|end| jump.translate(end));
        self.fired = self.fired.min(jump.now);
        self.ended = self.ended.map(|ended| ended.min(jump.now));
        self.group.clamp_dates(jump.now);
    }

    pub(super) fn end(&mut self, resolution: Resolution, now: Timestamp) {
        self.ended = Some(now);
        self.group.resolution = Some(resolution);
    }

    /// The state that it would have if it were not muted.
    pub(super) fn unmuted_state(&self) -> GroupState {
        if self.ended.is_some() { GroupState::Resolved } else { GroupState::Firing }
    }
}

pub(super) fn decode_with_keys(entries: &[KeyValue]) -> impl Iterator<Item = (GroupKey, Tracked)> {
    let mut all_counts: HashMap<_, _> =
        entries.iter().filter_map(|(key, value)| GroupCounts::decode(key, value)).collect();
    entries.iter().filter_map(move |(key, value)| {
        let (key, mut tracked) = Tracked::decode(key, value)?;
        if let Some(counts) = all_counts.remove(&key) {
            counts.apply_to(&mut tracked);
        }
        Some((key, tracked))
    })
}

/// Decodes the entries of `Table::DriftGroups`. A group is up to date only if its entry under
/// [`super::counts_key`], if it has one, is among them.
pub fn decode_tracked(entries: &[KeyValue]) -> impl Iterator<Item = Tracked> {
    decode_with_keys(entries).map(|(_, tracked)| tracked)
}

/// Decodes the entries of `Table::DriftGroups`, worst first.
pub fn decode_groups(entries: &[KeyValue]) -> Vec<Group> {
    let mut groups: Vec<_> = decode_tracked(entries).map(|tracked| tracked.group).collect();
    sort_worst_first(&mut groups);
    groups
}
