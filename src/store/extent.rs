//! Times as the store keeps them, and the ranges that let a query skip whole blocks and segments.
//!
//! A record's event time is the time in its log line, or the time errd received it if the line has none.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::model::Filter;

const NANOS_PER_MILLI: i32 = 1_000_000;

/// A point in time. It is split at the millisecond because most times are whole milliseconds, and a zero in
/// `nanos` takes one byte on disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Moment {
    /// Milliseconds since the epoch, rounded down.
    pub millis: i64,
    /// Nanoseconds past `millis`.
    pub nanos: u32,
}

impl Moment {
    pub fn of(time: Timestamp) -> Self {
        let nanos = time.subsec_nanosecond();
        Self {
            millis: time.as_second() * 1000 + i64::from(nanos.div_euclid(NANOS_PER_MILLI)),
            nanos: nanos.rem_euclid(NANOS_PER_MILLI).unsigned_abs(),
        }
    }

    pub fn at_millisecond(millis: i64) -> Self {
        Self { millis, nanos: 0 }
    }

    /// The last nanosecond of this millisecond.
    pub fn end_of_millisecond(millis: i64) -> Self {
        Self { millis, nanos: NANOS_PER_MILLI.unsigned_abs() - 1 }
    }

    pub fn at_second(second: i64) -> Self {
        Self::at_millisecond(second.saturating_mul(1000))
    }

    /// Seconds since the epoch, rounded down.
    pub fn second(self) -> i64 {
        self.millis.div_euclid(1000)
    }

    /// Seconds since the epoch, rounded up.
    pub fn second_rounded_up(self) -> i64 {
        self.second() + i64::from(self > Self::at_second(self.second()))
    }

    /// A time outside the range of `Timestamp` gives the nearest end of that range.
    pub fn timestamp(self) -> Timestamp {
        let since_epoch =
            SignedDuration::from_millis(self.millis) + SignedDuration::from_nanos(self.nanos.into());
        let nearest = if self.millis < 0 { Timestamp::MIN } else { Timestamp::MAX };
        Timestamp::from_duration(since_epoch).unwrap_or(nearest)
    }
}

/// The number of records in a block or a segment, and their ranges. Times are in milliseconds since the
/// epoch, and every range includes both its ends. With no records, the ranges mean nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Extent {
    pub records: u64,
    pub first_sequence: u64,
    pub last_sequence: u64,

    pub min_event_time: i64,
    pub max_event_time: i64,

    pub min_received: i64,
    pub max_received: i64,
}

impl Extent {
    pub fn of_one(sequence: u64, time: Moment, received: Moment) -> Self {
        Self {
            records: 1,
            first_sequence: sequence,
            last_sequence: sequence,
            min_event_time: time.millis,
            max_event_time: time.millis,
            min_received: received.millis,
            max_received: received.millis,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.records == 0
    }

    pub fn sequences(&self) -> Range<u64> {
        if self.is_empty() { 0..0 } else { self.first_sequence..self.last_sequence.saturating_add(1) }
    }

    pub fn contains(&self, sequence: u64) -> bool {
        self.sequences().contains(&sequence)
    }

    pub fn merged(self, other: Self) -> Self {
        match (self.is_empty(), other.is_empty()) {
            (true, _) => other,
            (_, true) => self,
            _ => Self {
                records: self.records.saturating_add(other.records),
                first_sequence: self.first_sequence.min(other.first_sequence),
                last_sequence: self.last_sequence.max(other.last_sequence),
                min_event_time: self.min_event_time.min(other.min_event_time),
                max_event_time: self.max_event_time.max(other.max_event_time),
                min_received: self.min_received.min(other.min_received),
                max_received: self.max_received.max(other.max_received),
            },
        }
    }
}

/// The earliest and the latest event time among some records. The members are part of the store's format.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct TimeSpan {
    pub earliest: Moment,
    pub latest: Moment,
    /// The sequence number of the record that has the latest time.
    pub latest_sequence: u64,
}

impl TimeSpan {
    pub fn of_one(time: Moment, sequence: u64) -> Self {
        Self { earliest: time, latest: time, latest_sequence: sequence }
    }

    pub fn merged(self, other: Self) -> Self {
        let (latest, latest_sequence) =
            (self.latest, self.latest_sequence).max((other.latest, other.latest_sequence));
        Self { earliest: self.earliest.min(other.earliest), latest, latest_sequence }
    }
}

/// A range of event time that includes `since` and excludes `until`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    pub since: Moment,
    pub until: Moment,
}

impl Window {
    pub fn of(filter: &Filter) -> Self {
        // This is beyond every timestamp, yet small enough that arithmetic on it cannot overflow.
        const UNBOUNDED: i64 = 1 << 60;
        Self {
            since: filter.since.map_or(Moment::at_millisecond(-UNBOUNDED), Moment::of),
            until: filter.until.map_or(Moment::at_millisecond(UNBOUNDED), Moment::of),
        }
    }

    pub fn contains(&self, time: Moment) -> bool {
        self.since <= time && time < self.until
    }

    /// Whether any record of the extent may be in this window.
    pub fn overlaps(&self, extent: &Extent) -> bool {
        !extent.is_empty()
            && self.since < self.until
            && self.since.millis <= extent.max_event_time
            && Moment::at_millisecond(extent.min_event_time) < self.until
    }
}
