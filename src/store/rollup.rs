//! A rollup counts one segment's records by labels and time. Charts are drawn from it without reading
//! records, and a filter skips a segment whose rollup lacks its labels.
//!
//! A series is one combination of labels. A cell is the count of one series in one interval of time, and the
//! resolution is the length of that interval. Totals are always exact, and the size is bounded in two ways:
//!
//! - With too many series, further ones are folded: some of their labels are replaced by `_other`.
//! - With too many cells, the resolution becomes coarser, and neighbouring cells are added together.
//!
//! In memory a rollup has every label. A sealed segment stores it twice: with the basic labels alone, which is
//! quick to read, and with the details too. An older errd wrote only the first.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use foldhash::HashMap;
use indexmap::IndexMap;

use super::block::{BlockSeries, BlockSummary};
use super::error::damaged;
use super::extent::{Moment, TimeSpan, Window};
use super::labels::{DetailLabels, Label, LabelFilter, Labels};
use super::series_key::Folding;
use super::{frame, limits};
use crate::model::Name;

const DAY: i64 = 86_400;
/// The possible resolutions, in seconds. Each divides the next, so cells merge exactly. The last covers all
/// time in two cells, one on each side of the epoch.
const RESOLUTIONS: [i64; 9] = [1, 10, 60, 300, 3600, DAY, DAY << 5, DAY << 10, DAY << 24];

/// Each stage of folding, with the number of series from which a new one goes on to the next stage. There are only a
/// few verdicts, so the last needs no limit.
const FOLDING_STAGES: [(Folding, usize); 4] = [
    (Folding::Exact, limits::ROLLUP_DETAILED_SERIES),
    (Folding::Details, limits::ROLLUP_DETAILED_SERIES + limits::ROLLUP_SERIES),
    (Folding::Most, limits::ROLLUP_DETAILED_SERIES + limits::ROLLUP_SERIES + limits::ROLLUP_FOLDED_SERIES),
    (Folding::AllButVerdict, usize::MAX),
];

#[derive(Debug, Default)]
pub struct Rollup {
    /// Each series with the times of its records. A stored basic rollup has no times.
    series: IndexMap<Labels, TimeSpan, foldhash::fast::RandomState>,
    /// The index in `series`, by the series' key. Only a rollup that is still being added to needs it.
    series_indexes: HashMap<Box<[u8]>, usize>,
    /// The key is the interval, counted from the epoch, and the index in `series`.
    cells: BTreeMap<(i64, u32), u64>,
    /// The index in `RESOLUTIONS`.
    resolution_index: usize,
    /// Some labels were replaced by `_other`.
    folded: bool,
    /// The names of the records' tags. A stored basic rollup has none.
    tag_keys: BTreeSet<Name>,
}

impl Rollup {
    pub fn add(&mut self, block: &BlockSummary) {
        let series: Vec<_> =
            block.series.iter().map(|series| self.add_series(series, &block.key_bytes)).collect();
        for count in &block.counts {
            let interval = count.second.div_euclid(self.resolution());
            *self.cells.entry((interval, series[count.series])).or_default() += count.count;
        }
        for key in &block.tag_keys {
            if self.tag_keys.len() < limits::ROLLUP_TAG_KEYS && !self.tag_keys.contains(key) {
                self.tag_keys.insert(key.clone());
            }
        }
        while self.cells.len() > limits::ROLLUP_CELLS && self.resolution_index + 1 < RESOLUTIONS.len() {
            self.coarsen();
        }
    }

    /// Returns the index of the series that counts these records, and widens its span.
    fn add_series(&mut self, series: &BlockSeries, key_bytes: &[u8]) -> u32 {
        let mut stages = FOLDING_STAGES.into_iter();
        let index =
            stages.find_map(|(folding, limit)| self.find_or_add_series(series, key_bytes, folding, limit));
        let index = index.expect("the last stage has no limit and only short labels");
        self.series[index] = self.series[index].merged(series.span);
        index as u32
    }

    /// Returns `None` if the series is new and cannot be added, because there are `limit` already or a label
    /// is too long.
    fn find_or_add_series(
        &mut self,
        series: &BlockSeries,
        key_bytes: &[u8],
        folding: Folding,
        limit: usize,
    ) -> Option<usize> {
        self.folded |= folding != Folding::Exact;
        let key = &key_bytes[series.key.prefix(folding)];
        if let Some(&index) = self.series_indexes.get(key) {
            return Some(index);
        }
        if self.series.len() >= limit {
            return None;
        }
        let labels = series.key.labels(key_bytes, folding);
        if !labels.are_short() {
            return None;
        }
        let index = self.insert_series(labels, series.span);
        self.series_indexes.insert(key.into(), index);
        Some(index)
    }

    /// A series that is already there keeps its span.
    fn insert_series(&mut self, labels: Labels, span: TimeSpan) -> usize {
        let entry = self.series.entry(labels);
        let index = entry.index();
        entry.or_insert(span);
        index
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

    /// Whether every series has its true value for this label.
    pub fn is_exact(&self, label: Label) -> bool {
        !self.folded || !self.series.keys().any(|labels| labels.is_other(label))
    }

    pub fn tag_keys(&self) -> impl Iterator<Item = &Name> {
        self.tag_keys.iter()
    }

    /// Returns `false` only if no record of the segment can have the filter's labels.
    pub fn may_match(&self, filter: &LabelFilter) -> bool {
        if self.folded {
            self.series.keys().any(|labels| filter.may_match_folded(labels))
        } else {
            self.series.keys().any(|labels| filter.matches(labels))
        }
    }

    /// Sums the matching cells that lie entirely inside the window into steps of `step` seconds, and calls
    /// `report` with the labels, first second and sum of each, and with the span of that whole series.
    /// Returns the part of the window that those
    /// cells cover. The caller must count the rest from blocks.
    pub fn count(
        &self,
        filter: &LabelFilter,
        window: Window,
        step: i64,
        mut report: impl FnMut(&Labels, i64, u64, TimeSpan),
    ) -> Window {
        let resolution = self.resolution();
        let start = (window.since.second_rounded_up() + resolution - 1).div_euclid(resolution);
        let end = window.until.second().div_euclid(resolution).max(start);
        let passes: Vec<_> = self.series.keys().map(|labels| filter.matches(labels)).collect();
        let mut sums = BTreeMap::<(i64, usize), u64>::new();
        for (&(interval, series), &count) in self.cells.range((start, 0)..(end, 0)) {
            if passes[series as usize] {
                let step_start = (interval * resolution).div_euclid(step) * step;
                *sums.entry((step_start, series as usize)).or_default() += count;
            }
        }
        for ((second, series), sum) in sums {
            if let Some((labels, span)) = self.series.get_index(series) {
                report(labels, second, sum, *span);
            }
        }
        Window { since: Moment::at_second(start * resolution), until: Moment::at_second(end * resolution) }
    }

    /// The basic rollup as it is stored. Series that differ only in their details become one.
    pub fn encode_basic(&self) -> Vec<u8> {
        let mut basic = Self { resolution_index: self.resolution_index, ..Self::default() };
        let mut basic_indexes = Vec::new();
        for (labels, span) in &self.series {
            basic_indexes.push(basic.insert_series(labels.without_details(), *span) as u32);
        }
        for (&(interval, series), count) in &self.cells {
            *basic.cells.entry((interval, basic_indexes[series as usize])).or_default() += count;
        }
        // Folding replaces the subtype whenever it replaces any basic label.
        let is_folded = !self.is_exact(Label::Subtype);
        let series: Vec<_> = basic.series.keys().collect();
        basic.encode_cells(frame::encode(&(self.resolution(), is_folded, series)))
    }

    /// The detailed rollup as it is stored.
    pub fn encode_detailed(&self) -> Vec<u8> {
        let series: Vec<_> =
            self.series.iter().map(|(labels, span)| (labels, &labels.details, span)).collect();
        self.encode_cells(frame::encode(&(self.resolution(), self.folded, series, &self.tag_keys)))
    }

    /// The cells follow the series, in order, each with its interval relative to the previous cell's.
    fn encode_cells(&self, mut bytes: Vec<u8>) -> Vec<u8> {
        let mut previous = 0;
        for (&(interval, series), &count) in &self.cells {
            frame::put(&mut bytes, &(interval - previous, series, count));
            previous = interval;
        }
        bytes
    }

    pub fn decode_basic(mut bytes: &[u8]) -> io::Result<Self> {
        let (resolution, folded, series): (i64, bool, Vec<Labels>) = frame::take(&mut bytes)?;
        let series = series.into_iter().map(|labels| (labels, TimeSpan::default())).collect();
        Self { series, folded, ..Self::default() }.decode_cells(resolution, bytes)
    }

    pub fn decode_detailed(mut bytes: &[u8]) -> io::Result<Self> {
        let (resolution, folded): (i64, bool) = frame::take(&mut bytes)?;
        let stored: Vec<(Labels, DetailLabels, TimeSpan)> = frame::take(&mut bytes)?;
        let mut rollup = Self { folded, tag_keys: frame::take(&mut bytes)?, ..Self::default() };
        for (mut labels, details, span) in stored {
            labels.details = details;
            rollup.series.insert(labels, span);
        }
        rollup.decode_cells(resolution, bytes)
    }

    fn decode_cells(mut self, resolution: i64, mut bytes: &[u8]) -> io::Result<Self> {
        self.resolution_index =
            RESOLUTIONS.iter().position(|&known| known == resolution).ok_or_else(damaged)?;
        let mut cells = Vec::new();
        let mut interval = 0_i64;
        while !bytes.is_empty() {
            let (delta, index, count): (i64, u32, u32) = frame::take(&mut bytes)?;
            if index as usize >= self.series.len() {
                return Err(damaged());
            }
            interval = interval.wrapping_add(delta);
            cells.push(((interval, index), u64::from(count)));
        }
        self.cells = cells.into_iter().collect();
        Ok(self)
    }
}

/// Which of a sealed segment's two rollups a query needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RollupKind {
    Basic,
    Detailed,
}

impl RollupKind {
    pub fn holding(mut labels: impl Iterator<Item = Label>) -> Self {
        if labels.any(Label::is_detail) { Self::Detailed } else { Self::Basic }
    }
}
