//! A segment's counts by labels and time, so that charts read no records and filters skip segments.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use indexmap::IndexSet;

use super::block::BlockSummary;
use super::error::damaged;
use super::extent::{Moment, Window};
use super::labels::Labels;
use super::{frame, limits};
use crate::model::Filter;

const DAY: i64 = 86_400;
/// The seconds that a cell may span. Each divides the next, and the last spans all time in two cells.
const RESOLUTIONS: [i64; 9] = [1, 10, 60, 300, 3600, DAY, DAY << 5, DAY << 10, DAY << 24];

#[derive(Debug, Default)]
pub struct Rollup {
    series: IndexSet<Labels, foldhash::fast::RandomState>,
    /// Counts by time, in grains since the epoch, and by place in `series`.
    cells: BTreeMap<(i64, u32), u64>,
    /// The place in `GRAINS`.
    coarseness: usize,
    /// Some labels were replaced by `_other`.
    folded: bool,
}

impl Rollup {
    pub fn add(&mut self, block: &BlockSummary) {
        let series: Vec<_> = block.labels.iter().map(|labels| self.series_for(labels)).collect();
        for run in &block.runs {
            *self
                .cells
                .entry((run.second.div_euclid(self.resolution()), series[run.template]))
                .or_default() += run.count;
        }
        while self.cells.len() > limits::ROLLUP_CELLS && self.coarseness + 1 < RESOLUTIONS.len() {
            self.coarsen();
        }
    }

    fn series_for(&mut self, labels: &Labels) -> u32 {
        if let Some(place) = self.place_within(labels, limits::ROLLUP_SERIES) {
            return place;
        }
        self.folded = true;
        self.place_within(&labels.folded(), limits::ROLLUP_SERIES + limits::ROLLUP_FOLDED_SERIES)
            .unwrap_or_else(|| self.series.insert_full(labels.verdict_alone()).0 as u32)
    }

    fn place_within(&mut self, labels: &Labels, limit: usize) -> Option<u32> {
        let place = self.series.get_index_of(labels).or_else(|| {
            (self.series.len() < limit && labels.are_short())
                .then(|| self.series.insert_full(labels.clone()).0)
        });
        place.map(|place| place as u32)
    }

    fn coarsen(&mut self) {
        let factor = RESOLUTIONS[self.coarseness + 1] / self.resolution();
        self.coarseness += 1;
        for ((time, series), count) in std::mem::take(&mut self.cells) {
            *self.cells.entry((time.div_euclid(factor), series)).or_default() += count;
        }
    }

    pub fn resolution(&self) -> i64 {
        RESOLUTIONS[self.coarseness]
    }

    pub fn is_folded(&self) -> bool {
        self.folded
    }

    /// `false` only if no record here has the filter's labels.
    pub fn may_match(&self, filter: &Filter) -> bool {
        self.series.iter().any(|labels| labels.pass(filter, self.folded))
    }

    /// Reports the counts of the cells that lie wholly in the window, summed over each `step` seconds,
    /// and returns the part of the window that those cells cover.
    pub fn count(
        &self,
        filter: &Filter,
        window: Window,
        step: i64,
        mut report: impl FnMut(&Labels, i64, u64),
    ) -> Window {
        let resolution = self.resolution();
        let first = (window.since.second_rounded_up() + resolution - 1).div_euclid(resolution);
        let Range { start, end } = first..window.until.second().div_euclid(resolution).max(first);
        let passes: Vec<_> = self.series.iter().map(|labels| labels.pass(filter, false)).collect();
        let mut sums = BTreeMap::<(i64, usize), u64>::new();
        for (&(time, series), &count) in self.cells.range((start, 0)..(end, 0)) {
            if passes[series as usize] {
                *sums.entry(((time * resolution).div_euclid(step) * step, series as usize)).or_default() +=
                    count;
            }
        }
        sums.into_iter().for_each(|((second, series), sum)| report(&self.series[series], second, sum));
        Window { since: Moment::at_second(start * resolution), until: Moment::at_second(end * resolution) }
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = frame::encode(&(self.resolution(), self.folded, &self.series));
        let mut previous = 0;
        for (&(time, series), &count) in &self.cells {
            frame::put(&mut bytes, &(time - previous, series, count));
            previous = time;
        }
        bytes
    }

    pub fn decode(mut bytes: &[u8]) -> io::Result<Self> {
        let (resolution, folded, series): (i64, bool, IndexSet<Labels, _>) = frame::take(&mut bytes)?;
        let coarseness = RESOLUTIONS.iter().position(|&known| known == resolution).ok_or_else(damaged)?;
        let (mut cells, mut time) = (Vec::new(), 0_i64);
        while !bytes.is_empty() {
            let (later, place, count): (i64, u32, u32) = frame::take(&mut bytes)?;
            if place as usize >= series.len() {
                return Err(damaged());
            }
            time = time.wrapping_add(later);
            cells.push(((time, place), u64::from(count)));
        }
        Ok(Self { series, cells: cells.into_iter().collect(), coarseness, folded })
    }
}
