//! Counts records in windows of time, exactly, wherever the windows' edges fall.
//!
//! A rollup knows only in which cell of time a record is. So each cell is first counted as if all its records
//! were at its last instant. That is wrong only for the records that come before an edge in the same cell,
//! and they are then read from blocks and moved to their true windows:
//!
//! ```text
//! cells     |--------|--------|--------|--------|
//! edges         ^                        ^
//! read      |---|                      |-|
//! ```
//!
//! Loki's windows start one nanosecond after a whole step, so with steps of whole cells, only the blocks that
//! span those instants are read. With steps finer than the cells, nearly all are.

use std::io;

use super::matcher::RowMatcher;
use super::{Flow, Reader, visit_segments};
use crate::model::{Field, FieldValues, Filter, SeriesIndexes, WindowCounts};
use crate::store::Error;
use crate::store::block::{Block, Unpacker};
use crate::store::extent::{Extent, Moment, Window};
use crate::store::labels::{FieldStorage, Label, LabelFilter, Labels};
use crate::store::rollup::{Rollup, RollupKind};
use crate::store::segment::SegmentReader;

const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// What a segment's rollup has counted.
#[derive(Clone, Copy)]
struct CountedCells {
    /// The length of a cell, in seconds.
    resolution: i64,
    /// Later records were committed after the rollup was read.
    last_sequence: u64,
}

impl Reader {
    /// Adds the matching records to `counts`, whose windows take the place of the filter's time range.
    pub fn count_in_windows(&self, filter: &Filter, counts: &mut WindowCounts) -> Result<(), Error> {
        let covered = Window::of(&counts.windows.applied_to(filter));
        // A cell at either end also holds records from outside the windows, which must be read to be taken out.
        let at_any_time = Filter { since: None, until: None, ..filter.clone() };
        let mut unpacker = Unpacker::default();
        visit_segments(self.segments(|extent| covered.overlaps(extent)).iter(), |segment| {
            let cells = count_from_rollup(segment, &LabelFilter::new(filter), covered, counts)?;
            let before = cells.map_or(u64::MAX, |cells| cells.last_sequence.saturating_add(1));
            let matcher = RowMatcher::new(&at_any_time, self.shared.instance, before);
            let windows = counts.windows;
            let must_read = |extent: &Extent| match cells {
                None => covered.overlaps(extent),
                Some(cells) => {
                    let earliest = nanoseconds(Moment::at_millisecond(extent.min_event_time));
                    let latest = end_of_cell(Moment::at_millisecond(extent.max_event_time), cells.resolution);
                    windows.containing(earliest) != windows.containing(latest)
                }
            };
            if counts.has_overflowed() || self.is_cancelled() {
                return Ok(Flow::Stop);
            }
            if !must_read(&segment.extent()) {
                return Ok(Flow::Continue);
            }
            matcher.visit_blocks(segment, &mut unpacker, must_read, |block| {
                self.count_rows_in_windows(block, &matcher, cells, counts);
                if counts.has_overflowed() || self.is_cancelled() { Flow::Stop } else { Flow::Continue }
            })
        })
    }

    /// Counts each matching row in its true windows, and takes it out of those in which the rollup put it.
    fn count_rows_in_windows(
        &self,
        block: &Block,
        matcher: &RowMatcher,
        cells: Option<CountedCells>,
        counts: &mut WindowCounts,
    ) {
        let needs_whole_records = counts.fields.iter().any(|field| !FieldStorage::of(field).is_in_template);
        let mut by_template: Vec<Option<SeriesIndexes>> = vec![None; block.templates.len()];
        for row in matcher.rows(block) {
            let actual = counts.windows.containing(nanoseconds(row.time()));
            let assumed = match cells {
                Some(cells) => counts.windows.containing(end_of_cell(row.time(), cells.resolution)),
                None => 0..0,
            };
            if actual == assumed || (actual.is_empty() && assumed.is_empty()) {
                continue;
            }
            let series = if needs_whole_records {
                let record = block.record(row, self.shared.instance);
                counts.series_of(|field| field.values(&record))
            } else {
                let template = &block.templates[row.template()];
                let known = &mut by_template[row.template()];
                known.get_or_insert_with(|| counts.series_of(|field| field.values(template))).clone()
            };
            counts.add(&series, &actual, 1);
            counts.add(&series, &assumed, -1);
        }
    }
}

/// Returns `None`, and counts nothing, if the segment has no rollup with the true value of every field that is
/// tested or counted.
fn count_from_rollup(
    segment: &SegmentReader,
    filter: &LabelFilter,
    covered: Window,
    counts: &mut WindowCounts,
) -> io::Result<Option<CountedCells>> {
    let counted: Option<Vec<Label>> = counts.fields.iter().map(label_of).collect();
    let Some(mut labels) = counted else { return Ok(None) };
    if !filter.is_complete() {
        return Ok(None);
    }
    labels.extend(filter.labels());
    let kind = RollupKind::holding(labels.iter().copied());
    let cells = segment.with_rollup_and_extent(kind, |rollup, extent| {
        if !labels.iter().all(|&label| rollup.is_exact(label)) {
            return None;
        }
        add_cells(rollup, filter, covered, counts);
        Some(CountedCells { resolution: rollup.resolution(), last_sequence: extent.last_sequence })
    })?;
    Ok(cells.flatten())
}

/// Counts every cell that overlaps `covered`, in the windows of its last instant.
fn add_cells(rollup: &Rollup, filter: &LabelFilter, covered: Window, counts: &mut WindowCounts) {
    let resolution = rollup.resolution();
    let first_cell = covered.since.second().div_euclid(resolution);
    let last_cell = covered.until.second().div_euclid(resolution);
    let whole_cells = Window {
        since: Moment::at_second(first_cell * resolution),
        until: Moment::at_second((last_cell + 1) * resolution),
    };
    // The cells of one series share its labels, whose address is far cheaper to hash than their text.
    let mut by_address = foldhash::HashMap::<*const Labels, SeriesIndexes>::default();
    rollup.count(filter, whole_cells, resolution, |labels, second, count, _| {
        let windows = counts.windows.containing(end_of_cell(Moment::at_second(second), resolution));
        if windows.is_empty() {
            return;
        }
        let values =
            |field: &Field| label_of(field).map_or_else(FieldValues::new, |label| labels.values(label));
        let series = by_address.entry(std::ptr::from_ref(labels)).or_insert_with(|| counts.series_of(values));
        counts.add(series, &windows, count.cast_signed());
    });
}

fn label_of(field: &Field) -> Option<Label> {
    FieldStorage::of(field).label
}

fn nanoseconds(time: Moment) -> i128 {
    i128::from(time.millis) * 1_000_000 + i128::from(time.nanos)
}

/// The last nanosecond of the cell that contains this time.
fn end_of_cell(time: Moment, resolution: i64) -> i128 {
    let next_cell = time.second().div_euclid(resolution) + 1;
    i128::from(next_cell) * i128::from(resolution) * NANOS_PER_SECOND - 1
}
