//! Groups the matching records into issues, from the rollups wherever they can answer.
//!
//! [`IssueCounter`] collects the counts in bounded memory. The fleet uses it too, so that its results have the
//! same form as a store's.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::HashMap;
use jiff::Timestamp;

use super::Reader;
use super::aggregate::{Grouping, Subtotal};
use super::counts::Timeline;
use crate::limits;
use crate::model::text::OTHER;
use crate::model::{
    ContextKey, Field, Filter, Issue, IssueIdentity, IssueList, IssueQuery, Name, Record, RecordId,
};
use crate::store::Error;
use crate::store::extent::Moment;

impl Reader {
    pub fn issues(&self, query: &IssueQuery, now: Timestamp) -> Result<IssueList, Error> {
        let mut counter = self.count_issues(0..u64::MAX, &query.filter, now)?;
        if query.filter != Filter::default() && !counter.is_empty() {
            let grouping = Grouping::exact(&IssueIdentity::FIELDS);
            self.aggregate(&Filter::default(), &grouping, |subtotal| {
                counter.note_earlier(&identity_of(&subtotal), subtotal.span.earliest.timestamp());
            })?;
        }
        Ok(counter.finish(query))
    }

    /// Every issue of the records with these sequence numbers, largest first. It may count earlier records of
    /// the first segment too, but no later ones.
    pub fn issues_among(&self, sequences: Range<u64>, now: Timestamp) -> Result<Vec<Issue>, Error> {
        let query = IssueQuery::default();
        let counter = self.count_issues(sequences, &query.filter, now)?;
        Ok(counter.list_at_most(usize::MAX, &query).issues)
    }

    fn count_issues(
        &self,
        sequences: Range<u64>,
        filter: &Filter,
        now: Timestamp,
    ) -> Result<IssueCounter, Error> {
        let version = Field::Context(ContextKey::Version);
        let mut counter = IssueCounter::new(Timeline::for_trend(filter, self.event_times(), now));

        let fields = [IssueIdentity::FIELDS.as_slice(), std::slice::from_ref(&version)].concat();
        let grouping = Grouping::for_trend(&fields, counter.step_seconds());
        self.aggregate_among(sequences, filter, &grouping, |subtotal| {
            let span = subtotal.span;
            counter.add(IssueSubtotal {
                identity: identity_of(&subtotal),
                version: subtotal.values(&version).into_iter().flatten().next().map(Name::from),
                second: subtotal.second,
                count: subtotal.count,
                earliest: span.earliest.timestamp(),
                latest: span.latest.timestamp(),
                latest_id: RecordId { instance: self.shared.instance, sequence: span.latest_sequence },
            });
        })?;
        Ok(counter)
    }
}

fn identity_of(subtotal: &Subtotal) -> IssueIdentity {
    IssueIdentity::from_fields(|field| subtotal.values(field))
}

/// Some matching records of one issue, one version and one step of time.
pub struct IssueSubtotal {
    pub identity: IssueIdentity,
    pub version: Option<Name>,
    /// Any second of the step, counted from the epoch.
    pub second: i64,
    pub count: u64,
    /// A time at which the issue was seen, at or before the earliest of these records.
    pub earliest: Timestamp,
    /// The time and the id of a matching record of this issue and version, at or after the latest of these.
    pub latest: Timestamp,
    pub latest_id: RecordId,
}

impl From<&Record> for IssueSubtotal {
    fn from(record: &Record) -> Self {
        Self {
            identity: IssueIdentity::of(record),
            version: record.origin.version.as_deref().map(Name::from),
            second: Moment::of(record.time()).second(),
            count: 1,
            earliest: record.time(),
            latest: record.time(),
            latest_id: record.id,
        }
    }
}

/// Counts by issue. Once it holds [`limits::COUNTED_VALUES`] issues, further ones are counted together.
pub struct IssueCounter {
    timeline: Timeline,
    by_identity: HashMap<IssueIdentity, IssueTotals>,
    overflow: IssueTotals,
}

#[derive(Default)]
struct IssueTotals {
    count: u64,
    first_seen: Option<Timestamp>,
    /// The latest records that were offered, newest first.
    examples: Vec<(Timestamp, RecordId)>,
    /// Each version with the time at which it was last seen, newest first.
    versions: Vec<(Timestamp, Name)>,
    /// By the second at which the step starts.
    trend: BTreeMap<i64, u64>,
}

impl IssueCounter {
    pub fn new(timeline: Timeline) -> Self {
        Self { timeline, by_identity: HashMap::default(), overflow: IssueTotals::default() }
    }

    pub fn step_seconds(&self) -> u64 {
        self.timeline.step_seconds()
    }

    pub fn is_empty(&self) -> bool {
        self.by_identity.is_empty()
    }

    pub fn add(&mut self, subtotal: IssueSubtotal) {
        let has_room = self.by_identity.len() < limits::COUNTED_VALUES;
        let totals = if has_room || self.by_identity.contains_key(&subtotal.identity) {
            self.by_identity.entry(subtotal.identity).or_default()
        } else {
            &mut self.overflow
        };
        totals.count += subtotal.count;
        *totals.trend.entry(self.timeline.step_start(subtotal.second)).or_default() += subtotal.count;
        totals.note_seen(subtotal.earliest);
        keep_newest(&mut totals.examples, subtotal.latest, subtotal.latest_id, limits::ISSUE_EXAMPLES);
        if let Some(version) = subtotal.version {
            keep_newest(&mut totals.versions, subtotal.latest, version, limits::ISSUE_VERSIONS);
        }
    }

    /// Notes a record that need not match the filter. It counts only towards `first_seen`.
    pub fn note_earlier(&mut self, identity: &IssueIdentity, time: Timestamp) {
        if let Some(totals) = self.by_identity.get_mut(identity) {
            totals.note_seen(time);
        }
    }

    /// Lists the new issues and the largest ones, and sums up the rest under the key `_other`.
    pub fn finish(self, query: &IssueQuery) -> IssueList {
        self.list_at_most(limits::LISTED_ISSUES, query)
    }

    fn list_at_most(self, limit: usize, query: &IssueQuery) -> IssueList {
        let Self { timeline, by_identity, mut overflow } = self;
        let is_in_range = |totals: &IssueTotals| totals.first_seen >= query.filter.since;
        let mut kept = Vec::new();
        for (identity, totals) in by_identity {
            if is_in_range(&totals) || !query.only_new {
                kept.push((identity.key(), identity, totals));
            }
        }
        // A new issue is often small, and is the one that the user is looking for.
        kept.sort_by_cached_key(|(key, _, totals)| {
            (!is_in_range(totals), Reverse(totals.count), key.clone())
        });
        for (_, _, totals) in kept.drain(limit.min(kept.len())..) {
            overflow.merge(totals);
        }
        kept.sort_by_cached_key(|(key, _, totals)| (Reverse(totals.count), key.clone()));

        let mut issues = Vec::new();
        for (key, identity, totals) in kept {
            let is_new = query.filter.since.is_some() && is_in_range(&totals);
            issues.extend(totals.into_issue(key, identity, is_new));
        }
        issues.extend(overflow.into_issue(OTHER.into(), IssueIdentity::default(), false));
        IssueList {
            issues,
            trend_start: timeline.start(),
            step_seconds: timeline.step_seconds(),
            steps: timeline.steps(),
        }
    }
}

impl IssueTotals {
    fn note_seen(&mut self, time: Timestamp) {
        self.first_seen = Some(self.first_seen.map_or(time, |first| first.min(time)));
    }

    fn merge(&mut self, other: Self) {
        self.count += other.count;
        if let Some(time) = other.first_seen {
            self.note_seen(time);
        }
        for (second, count) in other.trend {
            *self.trend.entry(second).or_default() += count;
        }
        for (time, id) in other.examples {
            keep_newest(&mut self.examples, time, id, limits::ISSUE_EXAMPLES);
        }
        for (time, version) in other.versions {
            keep_newest(&mut self.versions, time, version, limits::ISSUE_VERSIONS);
        }
    }

    /// Returns `None` if nothing was counted.
    fn into_issue(self, key: String, identity: IssueIdentity, new: bool) -> Option<Issue> {
        let &(last_seen, _) = self.examples.first()?;
        let trend =
            self.trend.into_iter().map(|(second, count)| (Moment::at_second(second).timestamp(), count));
        Some(Issue {
            key,
            identity,
            count: self.count,
            first_seen: self.first_seen?,
            last_seen,
            new,
            versions: self.versions.into_iter().map(|(_, version)| version).collect(),
            trend: trend.collect(),
            examples: self.examples.into_iter().map(|(_, id)| id).collect(),
        })
    }
}

/// Adds a value to a list that is sorted newest first, holds each value once, and has at most `limit`.
fn keep_newest<T: Ord>(list: &mut Vec<(Timestamp, T)>, time: Timestamp, value: T, limit: usize) {
    match list.iter_mut().find(|(_, known)| *known == value) {
        Some((known_time, _)) if *known_time >= time => return,
        Some((known_time, _)) => *known_time = time,
        None => list.push((time, value)),
    }
    list.sort_unstable_by(|a, b| b.cmp(a));
    list.truncate(limit);
}
