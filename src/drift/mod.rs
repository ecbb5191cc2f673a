//! Findings to drift groups, and the groups' states.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use strum::{Display, IntoStaticStr, VariantArray};

use crate::contract::Contracts;
use crate::model::time::Period;
use crate::model::{Change, Level, Name, Record, RecordId, Rule};

/// The `[drift]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub resolve_after: Period,
    pub max_groups: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { resolve_after: Period(std::time::Duration::from_hours(24)), max_groups: 1000 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum State {
    Firing,
    Resolved,
    Muted,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Group {
    /// The same on every errd for the same drift; safe in a URL and a shell.
    pub key: Name,
    pub service: Option<String>,
    pub contract: Option<Name>,
    pub rule: Rule,
    pub level: Level,
    pub path: Name,
    pub value: Option<Name>,
    pub count: u64,
    pub first_seen: Timestamp,
    pub last_seen: Timestamp,
    pub state: State,
    pub muted_until: Option<Timestamp>,
    pub examples: Vec<RecordId>,
    /// The message of an example's finding.
    pub message: String,
    /// Counts for recent hours, oldest first, with empty hours left out.
    pub trend: Vec<(Timestamp, u64)>,
    /// The errds that saw it. Only answers from a fleet have them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub instances: Vec<String>,
}

/// A group's change of state, as receivers hear of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Notice {
    pub group: Group,
}

impl Notice {
    /// Writes the alert to errd's own log.
    pub fn log(&self) {
        todo!()
    }
}

/// Decodes the values of `Table::DriftGroups`, worst first.
pub fn decode_groups(_entries: &[(Vec<u8>, Vec<u8>)]) -> Vec<Group> {
    todo!()
}

pub fn sort_worst_first(_groups: &mut [Group]) {
    todo!()
}

/// What must be committed for the tracker's state to last.
#[derive(Debug, Default)]
pub struct Pending {
    /// Groups and notices.
    pub changes: Vec<Change>,
    /// The notices among the changes.
    pub notices: Vec<Notice>,
}

#[derive(Debug)]
pub struct Tracker {}

impl Tracker {
    /// Takes up the entries of `Table::DriftGroups` and `Table::Notices`; both are empty for a fresh start.
    pub fn restore(
        _settings: &Settings,
        _groups: &[(Vec<u8>, Vec<u8>)],
        _notices: &[(Vec<u8>, Vec<u8>)],
    ) -> Self {
        todo!()
    }

    /// Counts a stamped record's findings, first adding `ad_hoc_overdue` if it is due and not there yet.
    pub fn observe(&mut self, _record: &mut Record, _contracts: &Contracts) {
        todo!()
    }

    /// Resolves quiet groups and ends mutes that ran out.
    pub fn tick(&mut self, _now: Timestamp) {
        todo!()
    }

    /// Resolves the groups that these contracts declare.
    pub fn reconcile(&mut self, _contracts: &Contracts, _now: Timestamp) {
        todo!()
    }

    /// `None` when no group has this key. No `until` mutes for good.
    pub fn mute(&mut self, _key: &str, _until: Option<Timestamp>, _now: Timestamp) -> Option<Group> {
        todo!()
    }

    pub fn unmute(&mut self, _key: &str, _now: Timestamp) -> Option<Group> {
        todo!()
    }

    pub fn take_pending(&mut self) -> Pending {
        todo!()
    }

    /// Worst first.
    pub fn groups(&self) -> Vec<Group> {
        todo!()
    }
}
