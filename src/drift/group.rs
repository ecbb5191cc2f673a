//! A drift group. Stores hold it as JSON, so a new field needs a default.

use std::cmp::Reverse;
use std::fmt::Write;

use jiff::Timestamp;
use serde::{Deserialize, Serialize, Serializer};
use strum::{Display, IntoStaticStr, VariantArray};

use super::limits;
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
    /// Findings, over the group's whole life.
    pub count: u64,
    /// In event time, like `last_seen` and the trend.
    #[serde(serialize_with = "time::serialize")]
    pub first_seen: Timestamp,
    #[serde(serialize_with = "time::serialize")]
    pub last_seen: Timestamp,
    pub state: GroupState,
    /// `None` in a muted group means for good.
    #[serde(serialize_with = "serialize_optional")]
    pub muted_until: Option<Timestamp>,
    /// Newest first; the last is the first ever seen.
    pub examples: Vec<RecordId>,
    /// The message of the finding that made it fire.
    pub message: String,
    /// Counts for recent hours, oldest first, with empty hours left out.
    #[serde(serialize_with = "serialize_trend")]
    pub trend: Vec<(Timestamp, u64)>,
    /// The errds that saw it. Only answers from a fleet have them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub instances: Vec<String>,
}

/// A group with the words that an alert would use.
#[derive(Serialize)]
pub struct Explained {
    #[serde(flatten)]
    group: Group,
    headline: String,
    next_step: &'static str,
}

impl From<Group> for Explained {
    fn from(group: Group) -> Self {
        Self { headline: group.headline(), next_step: group.rule.next_step(), group }
    }
}

impl Group {
    /// Whether it calls for a person's attention. Info groups never do.
    pub fn is_alerting(&self) -> bool {
        self.state == GroupState::Firing && self.level > Level::Info
    }

    /// Whether it holds the findings that found no room for a group of their own.
    pub fn is_overflow(&self) -> bool {
        self.contract.as_deref() == Some(OTHER)
    }

    /// What drifted and where, such as `temporary subtype ad_hoc_quota at error.subtype (lark-cli, service
    /// sync)`. It holds input, so make it safe for where it goes.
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

    /// The command that shows the newest example. It holds no input, so it is safe to paste.
    pub fn example_command(&self) -> Option<String> {
        self.examples.first().map(|id| format!("errd query --log-id {id}"))
    }

    pub(super) fn count_one(&mut self, example: RecordId, time: Timestamp) {
        self.count += 1;
        self.first_seen = self.first_seen.min(time);
        self.last_seen = self.last_seen.max(time);
        if self.examples.first() != Some(&example) {
            if self.examples.len() >= limits::EXAMPLES {
                self.examples.remove(limits::EXAMPLES - 2);
            }
            self.examples.insert(0, example);
        }
        self.add_to_trend(time, 1);
    }

    /// Takes over the counts of a group that gives up its place.
    pub(super) fn absorb(&mut self, other: &Self) {
        self.count += other.count;
        self.first_seen = self.first_seen.min(other.first_seen);
        self.last_seen = self.last_seen.max(other.last_seen);
        if self.examples.is_empty() {
            self.examples.clone_from(&other.examples);
        }
        other.trend.iter().for_each(|&(hour, count)| self.add_to_trend(hour, count));
    }

    fn add_to_trend(&mut self, time: Timestamp, count: u64) {
        let hour = time.as_second().div_euclid(HOUR) * HOUR;
        match self.trend.binary_search_by_key(&hour, |(start, _)| start.as_second()) {
            Ok(place) => self.trend[place].1 += count,
            Err(place) => {
                let Ok(start) = Timestamp::from_second(hour) else { return };
                self.trend.insert(place, (start, count));
                let horizon = self.last_seen.as_second() - limits::TREND_HOURS * HOUR;
                self.trend.retain(|(start, _)| start.as_second() > horizon);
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

pub fn sort_worst_first(groups: &mut [Group]) {
    groups.sort_by_cached_key(Group::rank);
}

#[derive(Serialize)]
struct Instant(#[serde(serialize_with = "time::serialize")] Timestamp);

fn serialize_optional<S: Serializer>(time: &Option<Timestamp>, serializer: S) -> Result<S::Ok, S::Error> {
    time.map(Instant).serialize(serializer)
}

fn serialize_trend<S: Serializer>(trend: &[(Timestamp, u64)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(trend.iter().map(|&(hour, count)| (Instant(hour), count)))
}
