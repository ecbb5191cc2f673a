//! A drift group, as the API and the CLI show it.
//!
//! It is also stored as JSON, so the field names must not change and a new field needs a default.

use std::cmp::Reverse;
use std::fmt::Write;

use jiff::Timestamp;
use serde::{Deserialize, Serialize, Serializer};
use strum::{Display, IntoStaticStr, VariantArray};

use super::{StoreArguments, limits};
use crate::contract::Contracts;
use crate::model::text::{OTHER, counted};
use crate::model::{Level, Name, RecordId, Rule, time};

const HOUR: i64 = 3600;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum GroupState {
    Firing,
    Resolved,
    Muted,
}

/// Why a group resolved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Resolution {
    /// Nothing was received for the quiet period.
    Quiet,
    /// A reloaded contract allows what the group is about.
    Declared,
    ByHand,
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
    /// The number of findings since the group was created.
    pub count: u64,
    /// In event time, like `last_seen` and the trend.
    #[serde(serialize_with = "time::serialize")]
    pub first_seen: Timestamp,
    #[serde(serialize_with = "time::serialize")]
    pub last_seen: Timestamp,
    pub state: GroupState,
    /// Why the drift ended, also in a muted group. `None` while it goes on, and if an older errd resolved it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub resolution: Option<Resolution>,
    /// In a muted group, `None` means that the mute has no end.
    #[serde(serialize_with = "serialize_optional")]
    pub muted_until: Option<Timestamp>,
    /// Newest first; the last is the first ever seen.
    pub examples: Vec<RecordId>,
    /// The message of the finding that made it fire.
    pub message: String,
    /// Counts for recent hours, oldest first, with empty hours left out.
    #[serde(serialize_with = "time::serialize_trend")]
    pub trend: Vec<(Timestamp, u64)>,
    /// The errds that saw it. Only answers from a fleet have them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub instances: Vec<String>,
}

/// A group together with the headline and next step that its alert would show.
#[derive(Serialize)]
pub struct Explained {
    #[serde(flatten)]
    group: Group,
    headline: String,
    next_step: String,
}

impl Explained {
    pub fn new(group: Group, store: &StoreArguments) -> Self {
        Self { headline: group.headline(), next_step: group.next_step(store), group }
    }
}

impl Group {
    /// Whether receivers should have an open alert for it. Info groups never alert.
    pub fn is_alerting(&self) -> bool {
        self.state == GroupState::Firing && self.level > Level::Info
    }

    /// Whether it counts the findings that have no group of their own because `max_groups` is reached.
    pub fn is_overflow(&self) -> bool {
        self.contract.as_deref() == Some(OTHER)
    }

    /// What drifted and where, such as `temporary subtype ad_hoc_quota at error.subtype (lark-cli, service
    /// sync)`. It contains input, so the caller must escape it.
    pub fn headline(&self) -> String {
        let mut line = self.rule.summary().to_owned();
        if self.is_overflow() {
            return line + ", in more groups than drift.max_groups allows";
        }
        // Writing to a string cannot fail.
        let _ = match self.value.as_deref() {
            None | Some("") => Ok(()),
            Some(OTHER) => write!(line, ": free text"),
            Some(value) => write!(line, ": {value}"),
        };
        if !self.path.is_empty() {
            let _ = write!(line, " at {}", self.path);
        }
        let _ = match (&self.contract, &self.service) {
            (Some(contract), Some(service)) => write!(line, " ({contract}, service {service})"),
            (Some(contract), None) => write!(line, " ({contract})"),
            (None, Some(service)) => write!(line, " (service {service})"),
            (None, None) => Ok(()),
        };
        line
    }

    /// Such as `3 times since 2026-12-20T10:00:00Z`.
    pub fn frequency(&self) -> String {
        format!("{} since {:.0}", counted(self.count, "time"), self.first_seen)
    }

    /// Whether the producer may have made this change on purpose, so that declaring it is worth offering.
    pub fn may_be_meant(&self) -> bool {
        use Rule::*;
        let in_sets = [UnknownCategory, UndeclaredSubtype, UnlistedCode];
        let mismatches = [CategoryMismatch, CodeMismatch, StatusMismatch];
        let new_fields = [UnknownTopLevelField, UnknownField];
        in_sets.contains(&self.rule) || mismatches.contains(&self.rule) || new_fields.contains(&self.rule)
    }

    /// The finding's message without the next step at its end, for a text that shows [`Self::next_step`] too.
    pub fn problem(&self) -> &str {
        self.message.trim_end_matches(self.rule.next_step()).trim_end()
    }

    /// The rule's next step, and the command that helps with it if there is one.
    pub fn next_step(&self, store: &StoreArguments) -> String {
        const SAVE: &str = "save it as a new file in the directory that errd has as --contracts-dir";
        let step = self.rule.next_step();
        match self.contract.as_deref() {
            _ if self.is_overflow() => step.into(),
            None if self.rule == Rule::NoContract => {
                format!("{step} `errd contract learn{store}` prints a draft from the stored records; {SAVE}.")
            }
            // A record from `errd exec` can name any contract, and the command must be safe to paste.
            Some(name) if self.may_be_meant() && Contracts::is_name(name) => {
                format!("{step} `errd contract learn --extend {name}{store}` prints the overlay; {SAVE}.")
            }
            _ => step.into(),
        }
    }

    pub(super) fn count_one(&mut self, example: RecordId, time: Timestamp) {
        self.count += 1;
        self.first_seen = self.first_seen.min(time);
        self.last_seen = self.last_seen.max(time);
        if self.examples.first() != Some(&example) {
            if self.examples.len() >= limits::EXAMPLES {
                // The last example is the first ever seen, and stays. Remove the oldest of the others.
                self.examples.remove(limits::EXAMPLES - 2);
            }
            self.examples.insert(0, example);
        }
        self.add_to_trend(time, 1);
    }

    /// Adds the counts of an evicted group to this overflow group.
    pub(super) fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.first_seen = self.first_seen.min(other.first_seen);
        self.last_seen = self.last_seen.max(other.last_seen);
        if self.examples.is_empty() {
            self.examples.clone_from(&other.examples);
        }
        for &(hour, count) in &other.trend {
            self.add_to_trend(hour, count);
        }
    }

    /// Brings dates that lie in the future back to the present, after the clock was set back.
    pub(super) fn clamp_dates(&mut self, now: Timestamp) {
        if self.last_seen <= now || now < limits::EARLIEST_TIME {
            return;
        }
        self.first_seen = self.first_seen.min(now);
        self.last_seen = now;
        for (hour, count) in std::mem::take(&mut self.trend) {
            self.add_to_trend(hour.min(now), count);
        }
    }

    fn add_to_trend(&mut self, time: Timestamp, count: u64) {
        let hour = time.as_second().div_euclid(HOUR) * HOUR;
        match self.trend.binary_search_by_key(&hour, |(start, _)| start.as_second()) {
            Ok(index) => self.trend[index].1 += count,
            Err(index) => {
                let Ok(start) = Timestamp::from_second(hour) else { return };
                self.trend.insert(index, (start, count));
                let cutoff = self.last_seen.as_second() - limits::TREND_HOURS * HOUR;
                self.trend.retain(|(start, _)| start.as_second() > cutoff);
            }
        }
    }

    /// Sorts worse groups first: firing, then muted, then resolved; within each, by level and by count.
    pub fn rank(&self) -> impl Ord + use<> {
        let state = match self.state {
            GroupState::Firing => 0,
            GroupState::Muted => 1,
            GroupState::Resolved => 2,
        };
        (self.level == Level::Info, state, Reverse((self.level, self.count)), self.key.clone())
    }
}

/// The command that shows a record. It holds no input, so it is safe to paste.
pub(super) fn lookup_command(id: RecordId, store: &StoreArguments) -> String {
    format!("errd query --log-id {id}{store}")
}

pub fn sort_worst_first(groups: &mut [Group]) {
    groups.sort_by_cached_key(Group::rank);
}

#[derive(Serialize)]
struct Rfc3339Time(#[serde(serialize_with = "time::serialize")] Timestamp);

fn serialize_optional<S: Serializer>(time: &Option<Timestamp>, serializer: S) -> Result<S::Ok, S::Error> {
    time.map(Rfc3339Time).serialize(serializer)
}
