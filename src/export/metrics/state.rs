//! The metrics that are read when they are asked for, from the store and the health board.

use std::collections::BTreeMap;

use jiff::Timestamp;
use prometheus::proto::MetricFamily;
use strum::VariantArray;

use super::family::{self, Family};
use super::limits;
use crate::drift::{GroupState, Tracked};
use crate::health::{Attempts, DeliveryStatus, Snapshot, SourceState, SourceStatus};
use crate::model::text::OTHER;
use crate::model::{FaultKind, Level, Rule};
use crate::store::Stats;

pub fn drift(groups: &[Tracked]) -> [MetricFamily; 3] {
    let by_state = Level::VARIANTS.iter().flat_map(|&level| {
        GroupState::VARIANTS.iter().map(move |&state| {
            let count = groups.iter().filter(|it| it.group.level == level && it.group.state == state).count();
            ([level.into(), state.into()], count as f64)
        })
    });
    let of_rule = |rule: Rule| groups.iter().filter(move |tracked| tracked.group.rule == rule);
    let alerts = Rule::VARIANTS.iter().flat_map(|&rule| {
        [Level::Warning, Level::Error].map(|level| {
            let count = of_rule(rule).filter(|it| it.group.is_alerting() && it.group.level == level).count();
            ([rule.into(), level.into()], count as f64)
        })
    });
    let last_seen = |&rule: &Rule| ([rule.into()], seconds(of_rule(rule).map(|it| it.last_received).max()));
    [
        family::DRIFT_GROUPS.of(by_state),
        family::DRIFT_ALERTS.of(alerts),
        family::DRIFT_LAST_SEEN.of(Rule::VARIANTS.iter().map(last_seen)),
    ]
}

pub fn input(health: &Snapshot) -> [MetricFamily; 4] {
    let faults = FaultKind::VARIANTS.iter().map(|&kind| ([kind.into()], health.faults.count(kind) as f64));
    let in_state = |&state: &SourceState| {
        ([state.into()], health.sources.values().filter(|source| source.state == state).count() as f64)
    };
    let sources = capped(health.sources.values());
    [
        family::INPUT_FAULTS.of(faults),
        family::SOURCES.of(SourceState::VARIANTS.iter().map(in_state)),
        family::SOURCE_LAG.of(sources.iter().map(|(&labels, &(lag, _))| (labels, lag as f64))),
        family::SOURCE_LAST_READ.of(sources.iter().map(|(&labels, &(_, read))| (labels, seconds(read)))),
    ]
}

/// Each source's lag and last read. Which ones get a series goes by name, so it is steady between scrapes.
fn capped<'a>(
    sources: impl Iterator<Item = &'a SourceStatus>,
) -> BTreeMap<[&'a str; 2], (u64, Option<Timestamp>)> {
    let mut series = BTreeMap::new();
    for (place, source) in sources.enumerate() {
        let own = [source.name.as_str(), source.service.as_deref().unwrap_or_default()];
        let labels = if place < limits::SOURCE_SERIES { own } else { [OTHER, OTHER] };
        let (lag, last_read) = series.entry(labels).or_insert((0, None));
        *lag += source.lag_bytes;
        *last_read = source.last_read.max(*last_read);
    }
    series
}

pub fn store(stats: &Stats, commits: &Attempts) -> [MetricFamily; 5] {
    [
        family::STORE_SIZE.at(stats.bytes as f64),
        family::STORE_RECORDS.at(stats.records as f64),
        family::STORE_OLDEST.at(seconds(stats.oldest)),
        family::STORE_WRITABLE.at(commits.error.is_none().into()),
        results(&family::STORE_COMMITS, commits),
    ]
}

pub fn deliveries(health: &Snapshot) -> [MetricFamily; 6] {
    let each = |family: Family<2>, value: fn(&DeliveryStatus) -> f64| {
        family.of(health.deliveries.values().map(|it| ([it.name.as_str(), it.kind.as_str()], value(it))))
    };
    [
        each(family::DELIVERIES, |it| it.delivered as f64),
        each(family::DELIVERY_FAILURES, |it| it.failed as f64),
        each(family::DELIVERY_DROPPED, |it| it.dropped as f64),
        each(family::DELIVERY_PENDING, |it| it.pending as f64),
        each(family::DELIVERY_FAILING, |it| it.error.is_some().into()),
        each(family::DELIVERY_LAST_SUCCESS, |it| seconds(it.last_success)),
    ]
}

pub fn process(reloads: &Attempts, started: Timestamp) -> [MetricFamily; 4] {
    [
        results(&family::CONTRACT_RELOADS, reloads),
        family::CONTRACT_RELOAD_FAILING.at(reloads.error.is_some().into()),
        family::BUILD_INFO.of([([env!("CARGO_PKG_VERSION")], 1.0)]),
        family::START.at(seconds(Some(started))),
    ]
}

fn results(family: &Family<1>, attempts: &Attempts) -> MetricFamily {
    family.of([(["success"], attempts.succeeded as f64), (["failure"], attempts.failed as f64)])
}

fn seconds(time: Option<Timestamp>) -> f64 {
    time.map_or(0.0, |time| time.as_millisecond() as f64 / 1000.0)
}
