//! The part of a group that each finding changes, stored as an entry of its own.
//!
//! One commit can count into every group, and encoding a whole group as JSON costs more than storing a record.
//! So a group's JSON is written only when its state changes. In between, only its counts are written, and
//! whoever reads the group lays them over the JSON.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::subject::GroupKey;
use super::{Tracked, limits};
use crate::model::{Change, InstanceId, RecordId, Table};

/// The prefix of the keys in `Table::DriftGroups`. The group's key follows it.
const PREFIX: &str = "counts/";
/// Enough for the counts of a group with a few hours in its trend.
const USUAL_BYTES: usize = 128;

/// Seconds since the epoch, and nanoseconds.
type StoredTime = (i64, i32);

/// It is stored with postcard, so the fields and their order must not change.
#[derive(Serialize, Deserialize)]
pub(super) struct GroupCounts {
    count: u64,
    first_seen: StoredTime,
    last_seen: StoredTime,
    last_received: StoredTime,
    expires: StoredTime,
    examples: SmallVec<[(InstanceId, u64); limits::EXAMPLES]>,
    /// The second at which each hour starts, with its count.
    trend: SmallVec<[(i64, u64); 4]>,
}

/// The key in `Table::DriftGroups` of the counts of the group with this key.
pub fn counts_key(group_key: &str) -> Vec<u8> {
    [PREFIX.as_bytes(), group_key.as_bytes()].concat()
}

impl GroupCounts {
    pub fn encode(tracked: &Tracked) -> Change {
        let stored = |time: Timestamp| (time.as_second(), time.subsec_nanosecond());
        let group = &tracked.group;
        let counts = Self {
            count: group.count,
            first_seen: stored(group.first_seen),
            last_seen: stored(group.last_seen),
            last_received: stored(tracked.last_received),
            expires: stored(tracked.expires),
            examples: group.examples.iter().map(|id| (id.instance, id.sequence)).collect(),
            trend: group.trend.iter().map(|&(hour, count)| (hour.as_second(), count)).collect(),
        };
        let value = postcard::to_extend(&counts, Vec::with_capacity(USUAL_BYTES)).unwrap_or_default();
        Change::put(Table::DriftGroups, counts_key(&group.key), value)
    }

    /// `None` for the table's other entries, and for a value that this version cannot read.
    pub fn decode(key: &[u8], value: &[u8]) -> Option<(GroupKey, Self)> {
        let key = GroupKey::parse(str::from_utf8(key).ok()?.strip_prefix(PREFIX)?)?;
        Some((key, postcard::from_bytes(value).ok()?))
    }

    /// Brings a group that was decoded from JSON up to date.
    pub fn apply_to(self, tracked: &mut Tracked) {
        // An older errd writes only the JSON, so after it has used the store these counts may be the older ones.
        if self.count <= tracked.group.count {
            return;
        }
        let time = |(second, nanosecond): StoredTime| Timestamp::new(second, nanosecond).unwrap_or_default();
        tracked.last_received = time(self.last_received);
        tracked.expires = time(self.expires);
        let group = &mut tracked.group;
        group.count = self.count;
        group.first_seen = time(self.first_seen);
        group.last_seen = time(self.last_seen);
        group.examples =
            self.examples.into_iter().map(|(instance, sequence)| RecordId { instance, sequence }).collect();
        group.trend = self.trend.into_iter().map(|(second, count)| (time((second, 0)), count)).collect();
    }
}
