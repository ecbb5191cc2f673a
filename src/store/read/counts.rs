//! Accumulates counts in bounded memory while keeping totals exact.
//!
//! The fleet uses these types too, so that its results have the same form as a store's.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use foldhash::{HashMap, HashSet};
use jiff::Timestamp;

use crate::limits::COUNTED_VALUES;
use crate::model::text::{OTHER, shorten};
use crate::model::{Bucket, Count, Filter, Name};
use crate::store::extent::Moment;
use crate::store::limits;

const MINUTE: i64 = 60;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;
/// The lengths, in seconds, that a step of a chart may have. Longer steps are 1, 2, 4, 8 or more days.
const STEPS: [i64; 14] = [
    1,
    2,
    5,
    10,
    30,
    MINUTE,
    2 * MINUTE,
    5 * MINUTE,
    15 * MINUTE,
    30 * MINUTE,
    HOUR,
    3 * HOUR,
    6 * HOUR,
    12 * HOUR,
];

/// Counts by value. Once it holds [`COUNTED_VALUES`] distinct values, new ones are counted as `_other`.
#[derive(Debug, Default)]
pub struct Counter {
    by_value: HashMap<Name, u64>,
    /// The count of records that have no value.
    without_value: u64,
}

impl Counter {
    pub fn add(&mut self, value: Option<&str>, count: u64) {
        let Some(value) = value.map(|value| shorten(value, limits::COUNTED_VALUE_BYTES)) else {
            self.without_value += count;
            return;
        };
        let has_room = self.by_value.len() < COUNTED_VALUES;
        match self.by_value.get_mut(&*value) {
            Some(sum) => *sum += count,
            None => {
                let name = if has_room { Name::from(value) } else { Name::from(OTHER) };
                *self.by_value.entry(name).or_default() += count;
            }
        }
    }

    /// All counts, largest first. Equal counts are sorted by value.
    pub fn all(self) -> Vec<Count> {
        self.largest(usize::MAX)
    }

    /// The largest counts, as many as an overview lists, with the sum of the rest as `_other`.
    pub fn top(self) -> Vec<Count> {
        self.largest(limits::OVERVIEW_VALUES)
    }

    fn largest(mut self, rows: usize) -> Vec<Count> {
        let by_size = |a: &Count, b: &Count| b.count.cmp(&a.count).then_with(|| a.value.cmp(&b.value));
        let other = self.by_value.remove(OTHER).unwrap_or(0);
        let by_value = self.by_value.into_iter().map(|(name, count)| Count { value: Some(name), count });
        let mut counts: Vec<_> = by_value.chain([Count { value: None, count: self.without_value }]).collect();
        counts.sort_by(by_size);
        let rest: u64 = counts.drain(rows.min(counts.len())..).map(|row| row.count).sum();
        counts.push(Count { value: Some(OTHER.into()), count: other + rest });
        counts.retain(|row| row.count > 0);
        counts.sort_by(by_size);
        counts
    }
}

/// A time range that is divided into steps of equal length.
#[derive(Clone, Copy, Debug)]
pub struct Timeline {
    /// The length of one step, in seconds.
    step: i64,
    /// The seconds at which the first and the last step start. Records dated later are counted in the last
    /// step, so that one wrong clock does not stretch the whole chart.
    first_step_start: i64,
    last_step_start: i64,
}

impl Timeline {
    /// The steps of an issue's trend, for the filter's time range.
    pub fn for_trend(filter: &Filter, stored: Option<RangeInclusive<Timestamp>>, now: Timestamp) -> Self {
        Self::spanning(filter, stored, now, limits::TREND_STEPS)
    }

    /// `stored` is the range of event times in the store.
    ///
    /// With no `since`, the timeline starts at the earliest stored time. With no `until`, it ends at `now`, or
    /// at the latest stored time if it starts in the future.
    fn spanning(
        filter: &Filter,
        stored: Option<RangeInclusive<Timestamp>>,
        now: Timestamp,
        most_steps: i64,
    ) -> Self {
        let second = |time: Timestamp| Moment::of(time).second();
        let (earliest, latest) = stored.map_or((now, now), RangeInclusive::into_inner);
        let start = filter.since.unwrap_or(earliest);
        // The end is exclusive, and at least one second after the start.
        let end = match filter.until {
            Some(until) => Moment::of(until).second_rounded_up(),
            None if start <= now => second(now) + 1,
            None => second(latest) + 1,
        };
        let end = end.max(second(start) + 1);
        let step = step_for(end - second(start), most_steps);
        Self {
            step,
            first_step_start: second(start).div_euclid(step) * step,
            last_step_start: (end - 1).div_euclid(step) * step,
        }
    }

    pub fn start(&self) -> Timestamp {
        Moment::at_second(self.first_step_start).timestamp()
    }

    pub fn step_seconds(&self) -> u64 {
        self.step.unsigned_abs()
    }

    pub fn steps(&self) -> u64 {
        ((self.last_step_start - self.first_step_start) / self.step + 1).unsigned_abs()
    }

    /// The second at which the step that counts this second starts. Both count from the epoch.
    pub fn step_start(&self, second: i64) -> i64 {
        (second.div_euclid(self.step) * self.step).min(self.last_step_start)
    }
}

/// The overview's bar chart: counts by step of time and by category.
#[derive(Debug)]
pub struct Chart {
    timeline: Timeline,
    /// The categories that the chart shows by name. Past a limit, further ones are counted as `_other`.
    categories: HashSet<Name>,
    /// By the second at which the step starts, and then by category.
    counts: BTreeMap<i64, BTreeMap<Name, u64>>,
}

impl Chart {
    /// An empty chart for the filter's time range. `stored` is the range of event times in the store.
    pub fn spanning(filter: &Filter, stored: Option<RangeInclusive<Timestamp>>, now: Timestamp) -> Self {
        let timeline = Timeline::spanning(filter, stored, now, limits::OVERVIEW_STEPS);
        Self { timeline, categories: HashSet::default(), counts: BTreeMap::new() }
    }

    pub fn step_seconds(&self) -> u64 {
        self.timeline.step_seconds()
    }

    /// Adds to the step that contains `second`, which counts from the epoch. Pass the empty string for
    /// records with no category.
    pub fn add(&mut self, second: i64, category: &str, count: u64) {
        let category = Name::from(shorten(category, limits::COUNTED_VALUE_BYTES));
        if self.categories.len() < limits::OVERVIEW_VALUES {
            self.categories.insert(category.clone());
        }
        let category = if self.categories.contains(&category) { category } else { OTHER.into() };
        let start = self.timeline.step_start(second);
        *self.counts.entry(start).or_default().entry(category).or_default() += count;
    }

    pub fn buckets(self) -> Vec<Bucket> {
        let bucket =
            |(second, categories)| Bucket { start: Moment::at_second(second).timestamp(), categories };
        self.counts.into_iter().map(bucket).collect()
    }
}

/// The shortest step that divides a range of this many seconds into at most `most_steps`.
fn step_for(range_seconds: i64, most_steps: i64) -> i64 {
    let shortest = (range_seconds - 1) / most_steps + 1;
    if let Some(step) = STEPS.into_iter().find(|&step| step >= shortest) {
        return step;
    }
    let days = (shortest - 1) / DAY + 1;
    days.unsigned_abs().next_power_of_two().cast_signed() * DAY
}
