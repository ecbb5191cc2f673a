//! Detects temporary (`ad_hoc_*`) subtypes that are still in use after their contract's deadline.
//!
//! That needs the date on which each subtype was first seen. The dates are stored apart from the groups, so
//! that they apply across services and survive the eviction of a group.

use std::collections::BTreeSet;
use std::time::Duration;

use foldhash::HashMap;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::subject::GroupKey;
use super::{limits, saturating_add};
use crate::clock::ClockJump;
use crate::contract::Contracts;
use crate::model::text::is_name;
use crate::model::time::Period;
use crate::model::{Change, Finding, KeyValue, Record, Rule, Table, Verdict};

/// The prefix of the dates' keys in `Table::DriftGroups`.
const PREFIX: &str = "ad_hoc/";
/// How far `SubtypeDates::last_received` may lag. Keeping it exact would cost a write for each record.
const PRECISION: Duration = Duration::from_hours(24);

/// Stored as JSON, so the field names must not change.
#[derive(Debug, Serialize, Deserialize)]
struct SubtypeDates {
    /// In event time.
    first_seen: Timestamp,
    last_received: Timestamp,
}

#[derive(Debug, Default)]
pub struct FirstSeen {
    /// By a hash of the contract's name and the subtype.
    dates: HashMap<GroupKey, SubtypeDates>,
    /// The keys that were changed or removed since the last commit.
    unsaved: BTreeSet<GroupKey>,
}

impl FirstSeen {
    pub fn restore(entries: &[KeyValue]) -> Self {
        let decode = |(key, value): &KeyValue| {
            let key = GroupKey::parse(str::from_utf8(key).ok()?.strip_prefix(PREFIX)?)?;
            Some((key, serde_json::from_slice(value).ok()?))
        };
        Self { dates: entries.iter().filter_map(decode).collect(), unsaved: BTreeSet::new() }
    }

    /// Records when the record's temporary subtype was seen, and adds `ad_hoc_overdue` if it is past its
    /// deadline.
    pub fn check(&mut self, record: &mut Record, contracts: &Contracts) {
        if let Some(overdue) = self.overdue(record, contracts) {
            record.findings.push(overdue);
            record.verdict = Verdict::of(&record.findings);
        }
    }

    fn overdue(&mut self, record: &Record, contracts: &Contracts) -> Option<Finding> {
        let finding = |rule| record.findings.iter().find(|finding| finding.rule == rule);
        let temporary = finding(Rule::AdHocSubtype)?;
        let name = record.contract.as_deref()?;
        let subtype = temporary.value.as_deref()?;
        let first_seen = self.update_dates(GroupKey::of(&[name, subtype]), record)?;
        let contract = contracts.get(name)?;
        let deadline = contract.ad_hoc_deadline()?;
        let is_overdue = plausible_time(record) > saturating_add(first_seen, deadline);
        // A record whose commit failed comes here again, with the finding already added.
        let has_finding = finding(Rule::AdHocOverdue).is_some();
        if !is_overdue || has_finding {
            return None;
        }
        let subtype = if is_name(subtype) { format!("`{subtype}` ") } else { String::new() };
        Some(Finding {
            rule: Rule::AdHocOverdue,
            level: contract.level(Rule::AdHocOverdue)?,
            path: temporary.path.clone(),
            value: temporary.value.clone(),
            message: format!(
                "The subtype {subtype}was first seen at {first_seen:.0}, and the contract allows a temporary \
                 one for {}. {}",
                Period(deadline),
                Rule::AdHocOverdue.next_step()
            ),
        })
    }

    /// Updates the subtype's dates, and returns its first-seen date. Returns `None` if the subtype is new and
    /// the table is full.
    fn update_dates(&mut self, key: GroupKey, record: &Record) -> Option<Timestamp> {
        if self.dates.len() >= limits::AD_HOC_DATES && !self.dates.contains_key(&key) {
            return None;
        }
        let unseen = SubtypeDates { first_seen: Timestamp::MAX, last_received: record.received };
        let dates = self.dates.entry(key).or_insert(unseen);
        let time = plausible_time(record);
        // A date from a run in which errd's own clock was not set would make the subtype overdue at once.
        if dates.first_seen < limits::EARLIEST_TIME && time >= limits::EARLIEST_TIME {
            dates.first_seen = Timestamp::MAX;
        }
        if time < dates.first_seen || record.received > saturating_add(dates.last_received, PRECISION) {
            *dates = SubtypeDates { first_seen: dates.first_seen.min(time), last_received: record.received };
            self.unsaved.insert(key);
        }
        Some(dates.first_seen)
    }

    /// Keeps a jump of the clock from making a subtype overdue. So a jump back moves only the dates that it
    /// leaves in the future: an earlier one may be from before the clock went wrong.
    pub fn follow_clock_jump(&mut self, jump: ClockJump) {
        for (&key, dates) in &mut self.dates {
            for date in [&mut dates.first_seen, &mut dates.last_received] {
                if jump.by.is_positive() || *date > jump.now {
                    *date = jump.translate(*date).min(jump.now);
                    self.unsaved.insert(key);
                }
            }
        }
    }

    /// If the table is full, removes the subtypes that have not been seen for a long time.
    pub fn evict_stale(&mut self, now: Timestamp) {
        if self.dates.len() >= limits::AD_HOC_DATES {
            let evicted = self
                .dates
                .extract_if(|_, dates| saturating_add(dates.last_received, limits::AD_HOC_ABSENCE) < now);
            self.unsaved.extend(evicted.map(|(key, _)| key));
        }
    }

    pub fn save(&mut self, changes: &mut Vec<Change>) {
        for key in std::mem::take(&mut self.unsaved) {
            // An evicted subtype has no dates, and a change with no value deletes its entry.
            let value = self.dates.get(&key).and_then(|dates| serde_json::to_vec(dates).ok());
            changes.push(Change {
                table: Table::DriftGroups,
                key: format!("{PREFIX}{}", key.name()).into(),
                value,
            });
        }
    }
}

/// The record's event time if it is plausible, and otherwise the time when errd received it. A producer's
/// clock that was never set, or that runs ahead, must not make a subtype overdue.
///
/// ```text
/// event time    received      result
/// 2026-03-01    2026-12-20    2026-03-01
/// 1970-01-01    2026-12-20    2026-12-20
/// 2030-01-01    2026-12-20    2026-12-20
/// ```
fn plausible_time(record: &Record) -> Timestamp {
    let plausible = limits::EARLIEST_TIME..record.received;
    record.event_time.filter(|time| plausible.contains(time)).unwrap_or(record.received)
}
