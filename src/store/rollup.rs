//! A rollup counts one segment's records by labels and time. Charts are drawn from it without reading
//! records, and a filter skips a segment whose rollup lacks its labels.
//!
//! A series is one combination of labels. A cell is the count of one series in one interval of time, and the
//! resolution is the length of that interval. Totals are always exact, and the size is bounded in two ways:
//!
//! - With too many series, further ones are folded: some of their labels are replaced by `_other`.
//! - With too many cells, the resolution becomes coarser, and neighbouring cells are added together.

use std::collections::BTreeMap;
use std::io;

use indexmap::IndexSet;

use super::block::BlockSummary;
use super::error::damaged;
use super::extent::{Moment, Window};
use super::labels::{LabelFilter, Labels};
use super::{frame, limits};

const DAY: i64 = 86_400;
/// The possible resolutions, in seconds. Each divides the next, so cells merge exactly. The last covers all
/// time in two cells, one on each side of the epoch.
const RESOLUTIONS: [i64; 9] = [1, 10, 60, 300, 3600, DAY, DAY << 5, DAY << 10, DAY << 24];

#[derive(Debug, Default)]
pub struct Rollup {
    series: IndexSet<Labels, foldhash::fast::RandomState>,
    /// The key is the interval, counted from the epoch, and the index in `series`.
    cells: BTreeMap<(i64, u32), u64>,
    /// The index in `RESOLUTIONS`.
    resolution_index: usize,
    /// Some labels were replaced by `_other`.
    folded: bool,
}

impl Rollup {
    pub fn add(&mut self, block: &BlockSummary) {
        let series: Vec<_> = block.labels.iter().map(|labels| self.series_for(labels)).collect();
        for count in &block.counts {
            let interval = count.second.div_euclid(self.resolution());
            *self.cells.entry((interval, series[count.template])).or_default() += count.count;
        }
        while self.cells.len() > limits::ROLLUP_CELLS && self.resolution_index + 1 < RESOLUTIONS.len() {
            self.coarsen();
        }
    }

    /// The index of the series that counts these labels. They are folded as far as the limits require.
    fn series_for(&mut self, labels: &Labels) -> u32 {
        if let Some(index) = self.find_or_add_series(labels, limits::ROLLUP_SERIES) {
            return index;
        }
        self.folded = true;
        let folded_limit = limits::ROLLUP_SERIES + limits::ROLLUP_FOLDED_SERIES;
        if let Some(index) = self.find_or_add_series(&labels.folded(), folded_limit) {
            return index;
        }
        // There are only a few verdicts, so these series need no limit.
        let (index, _) = self.series.insert_full(labels.folded_to_verdict());
        index as u32
    }

    /// Returns `None` if the series is new and cannot be added, because there are `limit` already or a label
    /// is too long.
    fn find_or_add_series(&mut self, labels: &Labels, limit: usize) -> Option<u32> {
        if let Some(index) = self.series.get_index_of(labels) {
            return Some(index as u32);
        }
        if self.series.len() >= limit || !labels.are_short() {
            return None;
        }
        let (index, _) = self.series.insert_full(labels.clone());
        Some(index as u32)
    }

    /// Moves to the next resolution.
    fn coarsen(&mut self) {
        let factor = RESOLUTIONS[self.resolution_index + 1] / self.resolution();
        self.resolution_index += 1;
        for ((interval, series), count) in std::mem::take(&mut self.cells) {
            *self.cells.entry((interval.div_euclid(factor), series)).or_default() += count;
        }
    }

    /// The length of a cell's interval, in seconds.
    pub fn resolution(&self) -> i64 {
        RESOLUTIONS[self.resolution_index]
    }

    pub fn is_folded(&self) -> bool {
        self.folded
    }

    /// Returns `false` only if no record of the segment can have the filter's labels.
    pub fn may_match(&self, filter: &LabelFilter) -> bool {
        if self.folded {
            self.series.iter().any(|labels| filter.may_match_folded(labels))
        } else {
            self.series.iter().any(|labels| filter.matches(labels))
        }
    }

    /// Sums the matching cells that lie entirely inside the window into steps of `step` seconds, and calls
    /// `report` with the labels, first second and sum of each. Returns the part of the window that those
    /// cells cover. The caller must count the rest from blocks.
    pub fn count(
        &self,
        filter: &LabelFilter,
        window: Window,
        step: i64,
        mut report: impl FnMut(&Labels, i64, u64),
    ) -> Window {
        let resolution = self.resolution();
        let start = (window.since.second_rounded_up() + resolution - 1).div_euclid(resolution);
        let end = window.until.second().div_euclid(resolution).max(start);
        let passes: Vec<_> = self.series.iter().map(|labels| filter.matches(labels)).collect();
        let mut sums = BTreeMap::<(i64, usize), u64>::new();
        for (&(interval, series), &count) in self.cells.range((start, 0)..(end, 0)) {
            if passes[series as usize] {
                let step_start = (interval * resolution).div_euclid(step) * step;
                *sums.entry((step_start, series as usize)).or_default() += count;
            }
        }
        for ((second, series), sum) in sums {
            report(&self.series[series], second, sum);
        }
        Window { since: Moment::at_second(start * resolution), until: Moment::at_second(end * resolution) }
    }

    /// The cells follow the series, in order, each with its interval relative to the previous cell's.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = frame::encode(&(self.resolution(), self.folded, &self.series));
        let mut previous = 0;
        for (&(interval, series), &count) in &self.cells {
            frame::put(&mut bytes, &(interval - previous, series, count));
            previous = interval;
        }
        bytes
    }

    pub fn decode(mut bytes: &[u8]) -> io::Result<Self> {
        let (resolution, folded, series): (i64, bool, IndexSet<Labels, _>) = frame::take(&mut bytes)?;
        let resolution_index =
            RESOLUTIONS.iter().position(|&known| known == resolution).ok_or_else(damaged)?;
        let mut cells = Vec::new();
        let mut interval = 0_i64;
        while !bytes.is_empty() {
            let (delta, index, count): (i64, u32, u32) = frame::take(&mut bytes)?;
            if index as usize >= series.len() {
                return Err(damaged());
            }
            interval = interval.wrapping_add(delta);
            cells.push(((interval, index), u64::from(count)));
        }
        Ok(Self { series, cells: cells.into_iter().collect(), resolution_index, folded })
    }
}
