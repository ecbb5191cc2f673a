//! Counts of records by some of their fields, in a row of windows of time. Grafana's charts are made of these.

use std::ops::Range;

use indexmap::IndexMap;
use jiff::Timestamp;
use smallvec::SmallVec;

use super::{Field, FieldValues, Filter, Record};
use crate::limits;

/// Windows of equal length that start at equal steps. Each includes its start and excludes its end. They
/// overlap if they are longer than the step, and have gaps between them if they are shorter.
///
/// Times are in nanoseconds since the epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeWindows {
    pub start: i128,
    pub step: i128,
    pub length: i128,
    pub count: usize,
}

impl TimeWindows {
    /// Returns `None` if there would be no window, or if their times do not fit the 64 bits in which
    /// ClickHouse computes.
    pub fn new(start: i128, step: i128, length: i128, count: usize) -> Option<Self> {
        let fits = |nanoseconds: i128| i64::try_from(nanoseconds).is_ok();
        if step < 1 || length < 1 || count < 1 || ![start, step, length].into_iter().all(fits) {
            return None;
        }
        let windows = Self { start, step, length, count };
        (fits(windows.end()) && fits(windows.end() - start + step)).then_some(windows)
    }

    /// The end of the last window.
    pub fn end(&self) -> i128 {
        self.start + (self.count as i128 - 1) * self.step + self.length
    }

    /// The indexes of the windows that contain this time. Neither end of the range falls as the time rises,
    /// so if two times have the same range, every time between them has it too.
    pub fn containing(&self, time: i128) -> Range<usize> {
        let started_by = |time: i128| {
            let started = (time - self.start).div_euclid(self.step) + 1;
            started.clamp(0, self.count as i128) as usize
        };
        started_by(time - self.length)..started_by(time)
    }

    /// `filter`, with the time range that the windows cover in place of its own.
    pub fn applied_to(&self, filter: &Filter) -> Filter {
        let since = Timestamp::from_nanosecond(self.start).ok();
        let until = Timestamp::from_nanosecond(self.end()).ok();
        Filter { since, until, ..filter.clone() }
    }
}

/// A series is one combination of the fields' values, with a count for each window. A missing value is the
/// empty string. A record with several values for a field counts in a series for each.
#[derive(Debug)]
pub struct WindowCounts {
    pub fields: Vec<Field>,
    pub windows: TimeWindows,
    pub most_series: usize,
    /// For each window, by how much its count exceeds that of the window before. So adding to any number of
    /// consecutive windows changes only two numbers.
    series: IndexMap<Vec<String>, Vec<i64>, foldhash::fast::RandomState>,
    value_bytes: usize,
    has_overflowed: bool,
}

/// The indexes of the series in which some records count.
pub type SeriesIndexes = SmallVec<[usize; 2]>;

impl WindowCounts {
    pub fn new(fields: Vec<Field>, windows: TimeWindows, most_series: usize) -> Self {
        Self {
            fields,
            windows,
            most_series,
            series: IndexMap::default(),
            value_bytes: 0,
            has_overflowed: false,
        }
    }

    /// Whether a series was left out for lack of room. The counts must then not be used.
    pub fn has_overflowed(&self) -> bool {
        self.has_overflowed
    }

    /// Finds or adds the series of the records that have these values.
    pub fn series_of<'a>(&mut self, values: impl Fn(&Field) -> FieldValues<'a>) -> SeriesIndexes {
        let mut combinations: Vec<Vec<String>> = vec![Vec::new()];
        for field in &self.fields {
            let shorter = std::mem::take(&mut combinations);
            for value in values(field) {
                for combination in &shorter {
                    let mut longer = combination.clone();
                    longer.push(value.as_deref().unwrap_or("").to_owned());
                    combinations.push(longer);
                }
            }
        }
        combinations.into_iter().filter_map(|values| self.series_with(values)).collect()
    }

    /// Finds or adds the series with exactly these values. Returns `None` if there is no room for it.
    pub fn series_with(&mut self, values: Vec<String>) -> Option<usize> {
        if let Some(index) = self.series.get_index_of(&values) {
            return Some(index);
        }
        self.value_bytes += values.iter().map(String::len).sum::<usize>();
        if self.series.len() >= self.most_series || self.value_bytes > limits::SERIES_VALUE_BYTES {
            self.has_overflowed = true;
            return None;
        }
        Some(self.series.insert_full(values, vec![0; self.windows.count + 1]).0)
    }

    /// Adds to each of these windows in each of these series. A negative count takes back an earlier one.
    pub fn add(&mut self, series: &[usize], windows: &Range<usize>, count: i64) {
        for &index in series {
            let differences = &mut self.series[index];
            differences[windows.start] += count;
            differences[windows.end] -= count;
        }
    }

    pub fn add_record(&mut self, record: &Record) {
        let windows = self.windows.containing(record.time().as_nanosecond());
        if !windows.is_empty() {
            let series = self.series_of(|field| field.values(record));
            self.add(&series, &windows, 1);
        }
    }

    /// The values and the counts of each series that has any record.
    pub fn into_series(self) -> impl Iterator<Item = (Vec<String>, Vec<i64>)> {
        self.series.into_iter().filter_map(|(values, mut counts)| {
            counts.pop();
            for index in 1..counts.len() {
                counts[index] += counts[index - 1];
            }
            counts.iter().any(|&count| count > 0).then_some((values, counts))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_includes_its_start_and_excludes_its_end() {
        for length in [3, 10, 25] {
            let windows = TimeWindows::new(-7, 10, length, 4).unwrap();
            for time in -40..80 {
                let contains = |index: &usize| (0..length).contains(&(time + 7 - 10 * *index as i128));
                assert!(windows.containing(time).eq((0..4).filter(contains)), "{time} in {windows:?}");
            }
        }
    }

    #[test]
    fn windows_that_clickhouse_cannot_compute_are_refused() {
        let most = i128::from(i64::MAX);
        for (start, step, length) in [(0, 0, 1), (0, 1, 0), (most, 1, 1), (-most, most / 2, most / 2)] {
            assert_eq!(TimeWindows::new(start, step, length, 2), None);
        }
    }
}
