//! When each temporary subtype was first seen. The dates are kept apart from the groups, so that they
//! hold across services and outlive a group that gave up its place.

use std::collections::BTreeSet;
use std::time::Duration;

use foldhash::HashMap;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::subject::GroupKey;
use super::{later, limits};
use crate::contract::Contracts;
use crate::model::text::is_name;
use crate::model::time::Period;
use crate::model::{Change, Finding, KeyValue, Record, Rule, Table, Verdict};

/// Starts their keys in `Table::DriftGroups`.
const PREFIX: &str = "ad_hoc/";
/// How stale `Dates::last_received` may be, which spares a write for each record.
const PRECISION: Duration = Duration::from_hours(24);

#[derive(Debug, Serialize, Deserialize)]
struct Dates {
    /// In event time.
    first_seen: Timestamp,
    last_received: Timestamp,
}

#[derive(Debug, Default)]
pub struct Calendar {
    dates: HashMap<GroupKey, Dates>,
    unsaved: BTreeSet<GroupKey>,
}

impl Calendar {
    pub fn restore(entries: &[KeyValue]) -> Self {
        let decode = |(key, value): &KeyValue| {
            let key = GroupKey::parse(str::from_utf8(key).ok()?.strip_prefix(PREFIX)?)?;
            Some((key, serde_json::from_slice(value).ok()?))
        };
        Self { dates: entries.iter().filter_map(decode).collect(), unsaved: BTreeSet::new() }
    }

    /// Dates the record's temporary subtype, and adds `ad_hoc_overdue` if it has outlived its deadline.
    pub fn check(&mut self, record: &mut Record, contracts: &Contracts) {
        if let Some(overdue) = self.overdue(record, contracts) {
            record.findings.push(overdue);
            record.verdict = Verdict::of(&record.findings);
        }
    }

    fn overdue(&mut self, record: &Record, contracts: &Contracts) -> Option<Finding> {
        let finding = |rule| record.findings.iter().find(|finding| finding.rule == rule);
        let temporary = finding(Rule::AdHocSubtype)?;
        let (name, subtype) = (record.contract.as_deref()?, temporary.value.as_deref()?);
        let first_seen = self.note(GroupKey::of(&[name, subtype]), record)?;
        let contract = contracts.get(name)?;
        let deadline = contract.ad_hoc_deadline()?;
        if credible_time(record) <= later(first_seen, deadline) || finding(Rule::AdHocOverdue).is_some() {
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

    /// The first-seen date; `None` when the subtype is new and the table is full.
    fn note(&mut self, key: GroupKey, record: &Record) -> Option<Timestamp> {
        if self.dates.len() >= limits::AD_HOC_DATES && !self.dates.contains_key(&key) {
            return None;
        }
        let unseen = Dates { first_seen: Timestamp::MAX, last_received: record.received };
        let dates = self.dates.entry(key).or_insert(unseen);
        let time = credible_time(record);
        if time < dates.first_seen || record.received > later(dates.last_received, PRECISION) {
            *dates = Dates { first_seen: dates.first_seen.min(time), last_received: record.received };
            self.unsaved.insert(key);
        }
        Some(dates.first_seen)
    }

    pub fn make_room(&mut self, now: Timestamp) {
        if self.dates.len() >= limits::AD_HOC_DATES {
            let gone =
                self.dates.extract_if(|_, dates| later(dates.last_received, limits::AD_HOC_ABSENCE) < now);
            self.unsaved.extend(gone.map(|(key, _)| key));
        }
    }

    pub fn save(&mut self, changes: &mut Vec<Change>) {
        changes.extend(std::mem::take(&mut self.unsaved).into_iter().map(|key| Change {
            table: Table::DriftGroups,
            key: format!("{PREFIX}{}", key.name()).into(),
            value: self.dates.get(&key).and_then(|dates| serde_json::to_vec(dates).ok()),
        }));
    }
}

/// A clock that runs ahead, or was never set, must not make a subtype overdue.
fn credible_time(record: &Record) -> Timestamp {
    const YEAR_2001: Timestamp = Timestamp::constant(978_307_200, 0);
    record.event_time.filter(|time| (YEAR_2001..record.received).contains(time)).unwrap_or(record.received)
}
