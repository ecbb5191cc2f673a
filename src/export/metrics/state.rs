//! The metrics that are read at each scrape, from the store and from `Health`.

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
    let mut by_state = Vec::new();
    for &level in Level::VARIANTS {
        for &state in GroupState::VARIANTS {
            let count = groups.iter().filter(|it| it.group.level == level && it.group.state == state).count();
            by_state.push(([level.into(), state.into()], count as f64));
        }
    }
    let mut alerts = Vec::new();
    let mut last_seen = Vec::new();
    for &rule in Rule::VARIANTS {
        let of_rule = || groups.iter().filter(|tracked| tracked.group.rule == rule);
        for level in [Level::Warning, Level::Error] {
            let count = of_rule().filter(|it| it.group.is_alerting() && it.group.level == level).count();
            alerts.push(([rule.into(), level.into()], count as f64));
        }
        let last_received = of_rule().map(|tracked| tracked.last_received).max();
        last_seen.push(([rule.into()], seconds(last_received)));
    }
    [
        family::DRIFT_GROUPS.with_series(by_state),
        family::DRIFT_ALERTS.with_series(alerts),
        family::DRIFT_LAST_SEEN.with_series(last_seen),
    ]
}

pub fn input(health: &Snapshot) -> [MetricFamily; 4] {
    let faults = FaultKind::VARIANTS.iter().map(|&kind| ([kind.into()], health.faults.count(kind) as f64));
    let in_state = |&state: &SourceState| {
        ([state.into()], health.sources.values().filter(|source| source.state == state).count() as f64)
    };
    let sources = source_series(health.sources.values());
    [
        family::INPUT_FAULTS.with_series(faults),
        family::SOURCES.with_series(SourceState::VARIANTS.iter().map(in_state)),
        family::SOURCE_LAG.with_series(sources.iter().map(|(&labels, &(lag, _))| (labels, lag as f64))),
        family::SOURCE_LAST_READ
            .with_series(sources.iter().map(|(&labels, &(_, read))| (labels, seconds(read)))),
    ]
}

/// Each source's lag and time of last read, by its labels. Sources past the limit are summed as `_other`.
/// They come sorted by name, so the same ones have their own series at every scrape.
fn source_series<'a>(
    sources: impl Iterator<Item = &'a SourceStatus>,
) -> BTreeMap<[&'a str; 2], (u64, Option<Timestamp>)> {
    let mut series = BTreeMap::new();
    for (index, source) in sources.enumerate() {
        let own = [source.name.as_str(), source.service.as_deref().unwrap_or_default()];
        let labels = if index < limits::SOURCE_SERIES { own } else { [OTHER, OTHER] };
        let (lag, last_read) = series.entry(labels).or_insert((0, None));
        *lag += source.lag_bytes;
        *last_read = source.last_read.max(*last_read);
    }
    series
}

pub fn store(stats: &Stats, commits: &Attempts) -> [MetricFamily; 5] {
    [
        family::STORE_SIZE.with_value(stats.bytes as f64),
        family::STORE_RECORDS.with_value(stats.records as f64),
        family::STORE_OLDEST.with_value(seconds(stats.oldest)),
        family::STORE_WRITABLE.with_value(commits.error.is_none().into()),
        results(&family::STORE_COMMITS, commits),
    ]
}

pub fn deliveries(health: &Snapshot) -> [MetricFamily; 6] {
    let each = |family: Family<2>, value: fn(&DeliveryStatus) -> f64| {
        family.with_series(
            health.deliveries.values().map(|it| ([it.name.as_str(), it.kind.as_str()], value(it))),
        )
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
        family::CONTRACT_RELOAD_FAILING.with_value(reloads.error.is_some().into()),
        family::BUILD_INFO.with_series([([env!("CARGO_PKG_VERSION")], 1.0)]),
        family::START.with_value(seconds(Some(started))),
    ]
}

fn results(family: &Family<1>, attempts: &Attempts) -> MetricFamily {
    family.with_series([(["success"], attempts.succeeded as f64), (["failure"], attempts.failed as f64)])
}

fn seconds(time: Option<Timestamp>) -> f64 {
    time.map_or(0.0, |time| time.as_millisecond() as f64 / 1000.0)
}
