//! Counts records: from rollups wherever they can answer, and from blocks for the rest.
//!
//! A rollup counts records in cells of a fixed length of time. When the filter's time range begins or ends
//! inside a cell, only the records in that part of the cell are counted from blocks:
//!
//! ```text
//! cells    |--------|--------|--------|--------|
//! filter     [since                      until)
//! from       |blocks|     rollup      |blocks |
//! ```

use foldhash::HashMap;
use jiff::Timestamp;

use super::counts::{Chart, Counter};
use super::matcher::RowMatcher;
use super::{Flow, Reader, visit_segments};
use crate::model::{Count, Field, FieldValues, Filter, Overview, Record};
use crate::store::Error;
use crate::store::block::{Block, Unpacker};
use crate::store::extent::{Extent, Moment, Window};
use crate::store::labels::{FieldStorage, Labels};
use crate::store::rollup::Rollup;

/// The step, in seconds, for a count that is not split by time. Every rollup's resolution divides it.
const ALL_TIME: i64 = 86_400 << 24;

/// How to group the matching records.
struct Grouping<'a> {
    /// The fields whose values the caller reads from each [`Subtotal`].
    fields: &'a [Field],
    /// The length of a step of time, in seconds.
    step: i64,
    /// Whether values may be reported as `_other` when a folded rollup does not have them.
    allows_folded_values: bool,
}

/// A number of matching records that have the same field values and lie in the same step of time.
struct Subtotal<'a> {
    source: SubtotalSource<'a>,
    /// The start of the step, in seconds since the epoch.
    second: i64,
    count: u64,
}

/// What a subtotal was counted from, which is also what has its field values.
enum SubtotalSource<'a> {
    Rollup(&'a Labels),
    Template(&'a Record),
}

impl Subtotal<'_> {
    /// `field` must be one of [`Grouping::fields`].
    fn values(&self, field: Field) -> FieldValues<'_> {
        match (&self.source, FieldStorage::of(field)) {
            (SubtotalSource::Template(template), FieldStorage::Label(_) | FieldStorage::Template) => {
                field.values(template)
            }
            (SubtotalSource::Rollup(labels), FieldStorage::Label(label)) => labels.values(label),
            (SubtotalSource::Rollup(_), FieldStorage::Template) => {
                unreachable!("rollups are used only when every grouped field is a label")
            }
        }
    }

    fn add_to(&self, counter: &mut Counter, field: Field) {
        for value in self.values(field) {
            counter.add(value, self.count);
        }
    }
}

impl Reader {
    /// Counts the matching records by a field. The counts are exact, but past a limit on distinct values the
    /// rest are counted as `_other`.
    pub fn count_by(&self, filter: &Filter, field: Field) -> Result<Vec<Count>, Error> {
        let grouping = Grouping { fields: &[field], step: ALL_TIME, allows_folded_values: false };
        let mut counter = Counter::default();
        self.aggregate(filter, &grouping, |subtotal| subtotal.add_to(&mut counter, field))?;
        Ok(counter.all())
    }

    /// Applies only part of the filter: see [`Filter::for_overview`].
    pub fn overview(&self, filter: &Filter, now: Timestamp) -> Result<Overview, Error> {
        let filter = filter.for_overview();
        let stored = self.extent();
        let time = |millis| Moment::at_millisecond(millis).timestamp();
        let stored = (!stored.is_empty()).then(|| time(stored.min_event_time)..=time(stored.max_event_time));
        let mut chart = Chart::spanning(&filter, stored, now);

        let fields = [Field::Category, Field::Subtype, Field::Verdict, Field::Service, Field::Contract];
        let step_seconds = chart.step_seconds();
        // An overview lists only the largest values in any case, so `_other` is better than reading blocks.
        let grouping =
            Grouping { fields: &fields, step: step_seconds.cast_signed(), allows_folded_values: true };
        let mut counters = fields.map(|_| Counter::default());
        let mut total = 0;
        self.aggregate(&filter, &grouping, |subtotal| {
            total += subtotal.count;
            for category in subtotal.values(Field::Category) {
                chart.add(subtotal.second, category.unwrap_or(""), subtotal.count);
            }
            for (counter, field) in counters.iter_mut().zip(fields) {
                subtotal.add_to(counter, field);
            }
        })?;

        let [categories, subtypes, verdicts, services, contracts] = counters.map(Counter::top);
        let buckets = chart.buckets();
        Ok(Overview { total, step_seconds, buckets, categories, subtypes, verdicts, services, contracts })
    }

    /// Reports subtotals that together include every matching record exactly once.
    fn aggregate(
        &self,
        filter: &Filter,
        grouping: &Grouping,
        mut report: impl FnMut(Subtotal),
    ) -> Result<(), Error> {
        let matcher = RowMatcher::new(filter, self.shared.instance, u64::MAX);
        let Window { since, until } = matcher.window;
        let mut unpacker = Unpacker::default();
        let segments = self.segments(|extent| matcher.may_match(extent));
        visit_segments(segments.iter().rev(), |segment| {
            // The part of the time range that the rollup counted. It stays empty if the rollup cannot be used.
            let mut counted = Window { since: until, until };
            segment.with_rollup(|rollup| {
                if can_count_from(rollup, &matcher, grouping) {
                    let report_labels = |labels: &Labels, second, count| {
                        report(Subtotal { source: SubtotalSource::Rollup(labels), second, count });
                    };
                    counted =
                        rollup.count(&matcher.label_filter, matcher.window, grouping.step, report_labels);
                }
            })?;

            let uncounted = [Window { since, until: counted.since }, Window { since: counted.until, until }];
            let has_uncounted = |extent: &Extent| uncounted.iter().any(|window| window.overlaps(extent));
            if !has_uncounted(&segment.extent()) {
                return Ok(Flow::Continue);
            }
            matcher.visit_blocks(segment, &mut unpacker, has_uncounted, |block| {
                if self.is_cancelled() {
                    return Flow::Stop;
                }
                count_block(block, &matcher, counted, grouping.step, &mut report);
                Flow::Continue
            })
        })
    }
}

/// Whether the rollup holds everything that the filter and the grouping need.
fn can_count_from(rollup: &Rollup, matcher: &RowMatcher, grouping: &Grouping) -> bool {
    let is_label = |&field| match FieldStorage::of(field) {
        FieldStorage::Label(_) => true,
        FieldStorage::Template => false,
    };
    if !matcher.label_filter.is_complete() || !grouping.fields.iter().all(is_label) {
        return false;
    }
    // Otherwise one cell could lie in two steps.
    if grouping.step % rollup.resolution() != 0 {
        return false;
    }
    if !rollup.is_folded() {
        return true;
    }
    // Folding never replaces the verdict.
    let has_needed_values = grouping.allows_folded_values || grouping.fields == [Field::Verdict];
    has_needed_values && matcher.label_filter.is_empty()
}

/// Reports the matching rows of a block, except those in `counted`, which the rollup has counted already.
fn count_block(
    block: &Block,
    matcher: &RowMatcher,
    counted: Window,
    step: i64,
    report: &mut impl FnMut(Subtotal),
) {
    let mut counts = HashMap::<(usize, i64), u64>::default();
    for row in matcher.rows(block).filter(|row| !counted.contains(row.time())) {
        let step_start = row.time().second().div_euclid(step) * step;
        *counts.entry((row.template(), step_start)).or_default() += 1;
    }
    for ((template, second), count) in counts {
        report(Subtotal { source: SubtotalSource::Template(&block.templates[template]), second, count });
    }
}
