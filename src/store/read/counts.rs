//! Bounded counts with exact totals. A fleet's answers are put together the same way.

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
/// The steps of a chart, up to a day.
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

/// Counts by value. Past a limit on different values, the rest count as `_other`.
#[derive(Debug, Default)]
pub struct Counter {
    named: HashMap<Name, u64>,
    unnamed: u64,
}

impl Counter {
    pub fn add(&mut self, value: Option<&str>, count: u64) {
        let Some(value) = value.map(|value| shorten(value, limits::COUNTED_VALUE_BYTES)) else {
            self.unnamed += count;
            return;
        };
        let has_room = self.named.len() < COUNTED_VALUES;
        match self.named.get_mut(&*value) {
            Some(sum) => *sum += count,
            None => {
                *self.named.entry(if has_room { value.into() } else { OTHER.into() }).or_default() += count
            }
        }
    }

    /// Largest first, then by value.
    pub fn all(self) -> Vec<Count> {
        self.largest(usize::MAX)
    }

    /// As many rows as a list of an overview has, and the rest as `_other`.
    pub fn top(self) -> Vec<Count> {
        self.largest(limits::OVERVIEW_VALUES)
    }

    fn largest(mut self, rows: usize) -> Vec<Count> {
        let by_size = |a: &Count, b: &Count| b.count.cmp(&a.count).then_with(|| a.value.cmp(&b.value));
        let other = self.named.remove(OTHER).unwrap_or(0);
        let named = self.named.into_iter().map(|(name, count)| Count { value: Some(name), count });
        let mut counts: Vec<_> = named.chain([Count { value: None, count: self.unnamed }]).collect();
        counts.sort_by(by_size);
        let rest: u64 = counts.drain(rows.min(counts.len())..).map(|row| row.count).sum();
        counts.push(Count { value: Some(OTHER.into()), count: other + rest });
        counts.retain(|row| row.count > 0);
        counts.sort_by(by_size);
        counts
    }
}

/// Counts by step of time and by category.
#[derive(Debug)]
pub struct Chart {
    step: i64,
    /// Where the last step starts. Records from the future count there, so that one bad clock spoils no chart.
    last: i64,
    categories: HashSet<Name>,
    counts: BTreeMap<i64, BTreeMap<Name, u64>>,
}

impl Chart {
    /// For the filter's times. Without them it runs from the earliest of the `stored` event times to `now`.
    pub fn spanning(filter: &Filter, stored: Option<RangeInclusive<Timestamp>>, now: Timestamp) -> Self {
        let second = |time: Timestamp| Moment::of(time).second();
        let (earliest, latest) = stored.map_or((now, now), RangeInclusive::into_inner);
        let start = filter.since.unwrap_or(earliest);
        let open_end = second(if start <= now { now } else { latest }) + 1;
        let end = filter
            .until
            .map_or(open_end, |until| Moment::of(until).second_rounded_up())
            .max(second(start) + 1);
        let least = (end - second(start) - 1) / limits::OVERVIEW_STEPS + 1;
        let days = || ((least - 1) / DAY + 1).unsigned_abs().next_power_of_two().cast_signed() * DAY;
        let step = STEPS.into_iter().find(|&step| step >= least).unwrap_or_else(days);
        Self {
            step,
            last: (end - 1).div_euclid(step) * step,
            categories: HashSet::default(),
            counts: BTreeMap::new(),
        }
    }

    pub fn step_seconds(&self) -> u64 {
        self.step.unsigned_abs()
    }

    /// `second` is any in the step, counted from the epoch. Records with no category have the empty one.
    pub fn add(&mut self, second: i64, category: &str, count: u64) {
        let category = Name::from(shorten(category, limits::COUNTED_VALUE_BYTES));
        if self.categories.len() < limits::OVERVIEW_VALUES {
            self.categories.insert(category.clone());
        }
        let category = if self.categories.contains(&category) { category } else { OTHER.into() };
        let start = (second.div_euclid(self.step) * self.step).min(self.last);
        *self.counts.entry(start).or_default().entry(category).or_default() += count;
    }

    pub fn buckets(self) -> Vec<Bucket> {
        let bucket =
            |(second, categories)| Bucket { start: Moment::at_second(second).timestamp(), categories };
        self.counts.into_iter().map(bucket).collect()
    }
}
