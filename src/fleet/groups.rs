//! Drift groups in the fleet.
//!
//! Each errd ships the latest state of its own groups to the table `drift_groups`, one row for each group.
//! A group has the same key on every errd, so a query can sum its rows over the fleet.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::client::{Wide, unreadable};
use super::schema::DRIFT_GROUPS;
use super::{Error, Fleet, limits};
use crate::drift::{self, Group, GroupState, Tracked};
use crate::model::{Name, time};

/// The `muted_until_ms` of a mute with no end.
const MUTED_INDEFINITELY: i64 = i64::MAX;

/// One row of `drift_groups`. It replaces any row with the same key and store and a lower `updated_ms`.
#[derive(Clone, Debug, Serialize)]
pub struct GroupRow {
    group_key: Name,
    store: u64,
    instance: String,
    updated_ms: i64,
    #[serde(flatten)]
    content: GroupColumns,
}

impl GroupRow {
    pub fn describe(&self) -> String {
        format!("drift group {}", self.group_key)
    }
}

/// The columns that describe a group.
///
/// The state is stored as the two times at which it will change, because the errd that sent the row may be
/// gone by then. The default value, with no occurrences, withdraws a group that was merged into its overflow
/// group.
#[derive(Clone, Debug, Default, Hash, Serialize)]
struct GroupColumns {
    occurrences: u64,
    first_seen_ms: i64,
    last_seen_ms: i64,
    /// When the group will resolve unless it is seen again, or 0 if it has resolved.
    resolves_ms: i64,
    /// When the mute ends, or 0 if the group is not muted.
    muted_until_ms: i64,
    /// The start of each hour of the trend. `trend_counts` has the count for each.
    trend_ms: Vec<i64>,
    trend_counts: Vec<u64>,
    /// The group's JSON.
    details: String,
}

impl GroupColumns {
    fn of(Tracked { group, expires, ended, .. }: &Tracked) -> serde_json::Result<Self> {
        let muted_until = group.muted_until.map_or(MUTED_INDEFINITELY, |end| end.as_millisecond());
        Ok(Self {
            occurrences: group.count,
            first_seen_ms: group.first_seen.as_millisecond(),
            last_seen_ms: group.last_seen.as_millisecond(),
            resolves_ms: if ended.is_some() { 0 } else { expires.as_millisecond() },
            muted_until_ms: if group.state == GroupState::Muted { muted_until } else { 0 },
            trend_ms: group.trend.iter().map(|(hour, _)| hour.as_millisecond()).collect(),
            trend_counts: group.trend.iter().map(|&(_, count)| count).collect(),
            details: serde_json::to_string(group)?,
        })
    }
}

/// Remembers which groups this process has sent, so that only changes are sent again.
#[derive(Debug, Default)]
pub struct SentGroups {
    /// For each group key, the hash of the columns that were last sent.
    digests: HashMap<Name, u64>,
    hasher: RandomState,
    /// The `updated_ms` of the last rows. It always increases, even if the clock is set back, because
    /// ClickHouse keeps the row with the highest value.
    updated_ms: i64,
    /// ClickHouse has accepted a row from this process, so `updated_ms` is above that of any earlier run.
    has_sent_any: bool,
}

impl SentGroups {
    pub fn has_sent_any(&self) -> bool {
        self.has_sent_any
    }

    /// Makes later rows replace those with this `updated_ms`.
    pub fn continue_after(&mut self, updated_ms: i64) {
        self.updated_ms = self.updated_ms.max(updated_ms);
    }

    /// The rows that bring ClickHouse up to date with these groups.
    pub fn changes(
        &mut self,
        groups: &[Tracked],
        store: u64,
        instance: &str,
    ) -> serde_json::Result<Vec<GroupRow>> {
        // Every group that was sent is withdrawn, unless the loop below finds that it still exists.
        let mut contents: HashMap<_, _> =
            self.digests.keys().map(|key| (key, GroupColumns::default())).collect();
        for tracked in groups {
            contents.insert(&tracked.group.key, GroupColumns::of(tracked)?);
        }
        contents.retain(|&key, content| self.digests.get(key) != Some(&self.hasher.hash_one(content)));
        self.updated_ms = time::now().as_millisecond().max(self.updated_ms.saturating_add(1));
        let row = |(key, content): (&Name, GroupColumns)| GroupRow {
            group_key: key.clone(),
            store,
            instance: instance.into(),
            updated_ms: self.updated_ms,
            content,
        };
        Ok(contents.into_iter().map(row).collect())
    }

    /// Records that ClickHouse has these rows.
    pub fn mark_sent(&mut self, rows: &[GroupRow]) {
        self.has_sent_any |= !rows.is_empty();
        for GroupRow { group_key, content, .. } in rows {
            match content.occurrences {
                0 => self.digests.remove(group_key),
                _ => self.digests.insert(group_key.clone(), self.hasher.hash_one(content)),
            };
        }
    }
}

/// One row of the query in [`Fleet::drift`]. The members are in the order of its columns.
#[derive(Deserialize)]
struct GroupTotals {
    latest_details: String,
    count: Wide<u64>,
    first_seen_ms: Wide<i64>,
    last_seen_ms: Wide<i64>,
    /// The number of stores in which the group is firing and not muted.
    firing_in: Wide<u64>,
    muted_until_ms: Wide<i64>,
    trend: (Vec<Wide<i64>>, Vec<Wide<u64>>),
    instances: Vec<String>,
}

impl Fleet {
    /// Each group summed over the fleet, worst first.
    pub async fn drift(&self) -> Result<Vec<Group>, Error> {
        let now = time::now().as_millisecond();
        let query = format!(
            "SELECT argMax(details, last_seen_ms), sum(occurrences), min(first_seen_ms), max(last_seen_ms), \
             countIf(resolves_ms > {now} AND muted_until_ms <= {now}), max(muted_until_ms), \
             sumMap(trend_ms, trend_counts), arraySlice(arraySort(groupUniqArray(instance)), 1, {}) \
             FROM {}.{} FINAL WHERE occurrences > 0 GROUP BY group_key",
            limits::GROUP_INSTANCES,
            self.database,
            DRIFT_GROUPS.name,
        );
        let sums = self.client.select::<GroupTotals>(&query).await?;
        let groups = sums.into_iter().map(|sum| sum.into_group(now));
        let mut groups = groups.collect::<Result<Vec<_>, _>>().map_err(unreadable)?;
        drift::sort_worst_first(&mut groups);
        Ok(groups)
    }
}

impl GroupTotals {
    /// A group fires while any errd would still alert on it.
    fn into_group(self, now_ms: i64) -> serde_json::Result<Group> {
        let instant = |Wide(ms)| Timestamp::from_millisecond(ms).unwrap_or_default();
        let state = match (self.firing_in.0, self.muted_until_ms.0) {
            (1.., _) => GroupState::Firing,
            (0, end) if end > now_ms => GroupState::Muted,
            (0, _) => GroupState::Resolved,
        };
        let mute_ends = state == GroupState::Muted && self.muted_until_ms.0 != MUTED_INDEFINITELY;
        let trend_start = self.last_seen_ms.0 - drift::TREND_HOURS * 3_600_000;
        let recent = self.trend.0.into_iter().zip(self.trend.1).filter(|(hour, _)| hour.0 > trend_start);
        let latest: Group = serde_json::from_str(&self.latest_details)?;
        Ok(Group {
            count: self.count.0,
            first_seen: instant(self.first_seen_ms),
            last_seen: instant(self.last_seen_ms),
            state,
            resolution: if state == GroupState::Firing { None } else { latest.resolution },
            muted_until: mute_ends.then(|| instant(self.muted_until_ms)),
            trend: recent.map(|(hour, count)| (instant(hour), count.0)).collect(),
            instances: self.instances,
            ..latest
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const THEN: &str = "2026-12-20T10:00:00Z";

    fn group(key: &str, count: u64) -> serde_json::Value {
        json!({"key": key, "rule": "ad_hoc_subtype", "level": "warning", "path": "", "count": count,
               "first_seen": THEN, "last_seen": THEN, "state": "firing", "examples": [], "message": "", "trend": []})
    }

    #[test]
    fn a_group_is_sent_when_it_changes_and_withdrawn_when_it_is_gone() {
        let mut sent = SentGroups::default();
        let mut send = |groups: &[(&str, u64)]| {
            let tracked = |&(key, count): &(&str, u64)| {
                let json = json!({"group": group(key, count), "last_received": THEN, "expires": THEN, "fired": THEN, "notice": 0});
                serde_json::from_value(json).unwrap()
            };
            let rows = sent.changes(&Vec::from_iter(groups.iter().map(tracked)), 1, "pod").unwrap();
            sent.mark_sent(&rows);
            Vec::from_iter(rows.iter().map(|row| format!("{}={}", row.group_key, row.content.occurrences)))
        };
        assert_eq!(send(&[("a", 1)]), ["a=1"]);
        assert_eq!(send(&[("a", 1), ("b", 2)]), ["b=2"]);
        assert_eq!(send(&[("a", 1), ("b", 3)]), ["b=3"]);
        assert_eq!(send(&[("b", 3)]), ["a=0"]);
        assert!(send(&[("b", 3)]).is_empty());
    }

    #[test]
    fn a_mute_shows_only_while_it_lasts_and_no_errd_fires() {
        for (firing_in, muted_until_ms, state, has_end) in [
            (1, MUTED_INDEFINITELY, GroupState::Firing, false),
            (0, MUTED_INDEFINITELY, GroupState::Muted, false),
            (0, 101, GroupState::Muted, true),
            (0, 100, GroupState::Resolved, false),
        ] {
            let row = json!([group("a", 1).to_string(), "2", 0, 0, firing_in, muted_until_ms, [[], []], []]);
            let summed =
                serde_json::from_str::<GroupTotals>(&row.to_string()).unwrap().into_group(100).unwrap();
            assert_eq!((summed.count, summed.state, summed.muted_until.is_some()), (2, state, has_end));
        }
    }
}
