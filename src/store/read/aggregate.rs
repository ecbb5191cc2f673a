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

use std::collections::BTreeSet;
use std::ops::Range;

use foldhash::HashMap;
use jiff::Timestamp;

use super::counts::{Chart, Counter};
use super::matcher::RowMatcher;
use super::{Flow, Reader, visit_segments};
use crate::model::{Count, Field, FieldValues, Filter, Name, Overview, Record};
use crate::store::Error;
use crate::store::block::{Block, Unpacker};
use crate::store::extent::{Extent, Moment, TimeSpan, Window};
use crate::store::labels::{FieldStorage, Label, Labels};
use crate::store::rollup::{Rollup, RollupKind};

/// The step, in seconds, for a count that is not split by time. Every rollup's resolution divides it.
const ALL_TIME: i64 = 86_400 << 24;

/// How to group the matching records.
pub(super) struct Grouping<'a> {
    /// The fields whose values the caller reads from each [`Subtotal`].
    fields: &'a [Field],
    /// The length of a step of time, in seconds.
    step: i64,
    purpose: GroupingPurpose,
}

/// What the counts are for, which decides how exact they must be. Totals are always exact.
#[derive(Clone, Copy, PartialEq, Eq)]
enum GroupingPurpose {
    /// Every value and every step is exact.
    Count,
    /// An overview lists only the largest values in any case, so `_other` from a folded rollup is better than
    /// reading blocks.
    Overview,
    /// The end of each span is within the filter's time range. A trend is only a sketch, so a cell that lies
    /// in two steps is counted in the first.
    Trend,
}

impl<'a> Grouping<'a> {
    /// Exact counts that are not split by time.
    pub(super) fn exact(fields: &'a [Field]) -> Self {
        Self { fields, step: ALL_TIME, purpose: GroupingPurpose::Count }
    }

    pub(super) fn for_trend(fields: &'a [Field], step_seconds: u64) -> Self {
        Self { fields, step: step_seconds.cast_signed(), purpose: GroupingPurpose::Trend }
    }

    /// The labels of the fields, or `None` if a field is no label.
    fn labels(&self) -> Option<Vec<Label>> {
        self.fields.iter().map(|field| FieldStorage::of(field).label).collect()
    }
}

/// A number of matching records that have the same field values and lie in the same step of time.
pub(super) struct Subtotal<'a> {
    source: SubtotalSource<'a>,
    /// The start of the step, in seconds since the epoch.
    pub second: i64,
    pub count: u64,
    /// It includes these records, and may include others with the same values. It means nothing unless one of
    /// the grouped fields is a detail, since a basic rollup has no spans.
    pub span: TimeSpan,
}

/// What a subtotal was counted from, which is also what has its field values.
enum SubtotalSource<'a> {
    Rollup(&'a Labels),
    /// A whole record, or a template if that has every grouped field.
    Record(&'a Record),
}

impl Subtotal<'_> {
    /// `field` must be one of [`Grouping::fields`].
    pub fn values(&self, field: &Field) -> FieldValues<'_> {
        match (&self.source, FieldStorage::of(field).label) {
            (SubtotalSource::Record(record), _) => field.values(record),
            (SubtotalSource::Rollup(labels), Some(label)) => labels.values(label),
            (SubtotalSource::Rollup(_), None) => {
                unreachable!("rollups are used only when every grouped field is a label")
            }
        }
    }

    fn add_to(&self, counter: &mut Counter, field: &Field) {
        for value in self.values(field) {
            counter.add(value.as_deref(), self.count);
        }
    }
}

impl Reader {
    /// Counts the matching records by a field. The counts are exact, but past a limit on distinct values the
    /// rest are counted as `_other`.
    pub fn count_by(&self, filter: &Filter, field: &Field) -> Result<Vec<Count>, Error> {
        let grouping = Grouping::exact(std::slice::from_ref(field));
        let mut counter = Counter::default();
        self.aggregate(filter, &grouping, |subtotal| subtotal.add_to(&mut counter, field))?;
        Ok(counter.all())
    }

    /// Applies only part of the filter: see [`Filter::for_overview`].
    pub fn overview(&self, filter: &Filter, now: Timestamp) -> Result<Overview, Error> {
        let filter = filter.for_overview();
        let mut chart = Chart::spanning(&filter, self.event_times(), now);

        let fields = [Field::Category, Field::Subtype, Field::Verdict, Field::Service, Field::Contract];
        let step_seconds = chart.step_seconds();
        let grouping = Grouping {
            fields: &fields,
            step: step_seconds.cast_signed(),
            purpose: GroupingPurpose::Overview,
        };
        let mut counters = fields.each_ref().map(|_| Counter::default());
        let mut total = 0;
        self.aggregate(&filter, &grouping, |subtotal| {
            total += subtotal.count;
            for category in subtotal.values(&Field::Category) {
                chart.add(subtotal.second, category.as_deref().unwrap_or(""), subtotal.count);
            }
            for (counter, field) in counters.iter_mut().zip(&fields) {
                subtotal.add_to(counter, field);
            }
        })?;

        let [categories, subtypes, verdicts, services, contracts] = counters.map(Counter::top);
        let buckets = chart.buckets();
        Ok(Overview { total, step_seconds, buckets, categories, subtypes, verdicts, services, contracts })
    }

    /// The names of the tags that the stored records have.
    pub fn tag_keys(&self) -> Result<BTreeSet<Name>, Error> {
        let everything = Filter::default();
        let matcher = RowMatcher::new(&everything, self.shared.instance, u64::MAX);
        let mut keys = BTreeSet::new();
        visit_segments(self.segments(|_| true).iter(), |segment| {
            let listed = segment
                .with_rollup(RollupKind::Detailed, |rollup| keys.extend(rollup.tag_keys().cloned()))?;
            // An errd that wrote no detailed rollup kept no tags either.
            if listed.is_some() || segment.needs_upgrade() {
                return Ok(Flow::Continue);
            }
            matcher.visit_blocks(
                segment,
                &mut Unpacker::default(),
                |_| true,
                |block| {
                    keys.extend(
                        block.templates.iter().flat_map(|template| template.origin.tags.keys()).cloned(),
                    );
                    Flow::Continue
                },
            )
        })?;
        Ok(keys)
    }

    /// Reports subtotals that together include every matching record exactly once.
    pub(super) fn aggregate(
        &self,
        filter: &Filter,
        grouping: &Grouping,
        report: impl FnMut(Subtotal),
    ) -> Result<(), Error> {
        self.aggregate_among(0..u64::MAX, filter, grouping, report)
    }

    /// The same for the records with these sequence numbers. The end is exact. The start is not: the subtotals
    /// may include earlier records of the same segment.
    pub(super) fn aggregate_among(
        &self,
        sequences: Range<u64>,
        filter: &Filter,
        grouping: &Grouping,
        mut report: impl FnMut(Subtotal),
    ) -> Result<(), Error> {
        let matcher = RowMatcher::new(filter, self.shared.instance, sequences.end);
        let reaches_start = |extent: &Extent| extent.last_sequence >= sequences.start;
        let Window { since, until } = matcher.window;
        let grouped_labels = if matcher.label_filter.is_complete() { grouping.labels() } else { None };
        let mut unpacker = Unpacker::default();
        let segments = self.segments(|extent| reaches_start(extent) && matcher.may_match(extent));
        visit_segments(segments.iter().rev(), |segment| {
            // The part of the time range that the rollup counted. It stays empty if the rollup cannot be used.
            let mut counted = Window { since: until, until };
            // A rollup's spans cover the whole segment, so they may end after the filter's range.
            let ends_later = until <= Moment::end_of_millisecond(segment.extent().max_event_time);
            let has_wrong_spans = ends_later && grouping.purpose == GroupingPurpose::Trend;
            // The segment that has the last wanted record may have later ones, or get them while it is read.
            let may_pass_end = segment.extent().last_sequence + 1 >= sequences.end;
            if let Some(grouped) = &grouped_labels
                && !has_wrong_spans
                && !may_pass_end
            {
                let kind = RollupKind::holding(grouped.iter().copied().chain(matcher.label_filter.labels()));
                segment.with_rollup(kind, |rollup| {
                    if can_count_from(rollup, &matcher, grouping, grouped) {
                        let report_labels = |labels: &Labels, second, count, span| {
                            report(Subtotal { source: SubtotalSource::Rollup(labels), second, count, span });
                        };
                        counted =
                            rollup.count(&matcher.label_filter, matcher.window, grouping.step, report_labels);
                    }
                })?;
            }

            let uncounted = [Window { since, until: counted.since }, Window { since: counted.until, until }];
            let has_uncounted = |extent: &Extent| {
                reaches_start(extent) && uncounted.iter().any(|window| window.overlaps(extent))
            };
            if !has_uncounted(&segment.extent()) {
                return Ok(Flow::Continue);
            }
            matcher.visit_blocks(segment, &mut unpacker, has_uncounted, |block| {
                if self.is_cancelled() {
                    return Flow::Stop;
                }
                self.count_block(block, &matcher, counted, grouping, &mut report);
                Flow::Continue
            })
        })
    }

    /// Reports the matching rows of a block, except those in `counted`, which the rollup has counted already.
    fn count_block(
        &self,
        block: &Block,
        matcher: &RowMatcher,
        counted: Window,
        grouping: &Grouping,
        report: &mut impl FnMut(Subtotal),
    ) {
        let needs_whole_records = grouping.fields.iter().any(|field| !FieldStorage::of(field).is_in_template);
        let mut by_template = HashMap::<(usize, i64), (u64, TimeSpan)>::default();
        for row in matcher.rows(block).filter(|row| !counted.contains(row.time())) {
            let second = row.time().second().div_euclid(grouping.step) * grouping.step;
            let span = TimeSpan::of_one(row.time(), row.sequence);
            if needs_whole_records {
                let record = block.record(row, self.shared.instance);
                report(Subtotal { source: SubtotalSource::Record(&record), second, count: 1, span });
            } else {
                let (count, known_span) = by_template.entry((row.template(), second)).or_insert((0, span));
                *count += 1;
                *known_span = known_span.merged(span);
            }
        }
        for ((template, second), (count, span)) in by_template {
            report(Subtotal {
                source: SubtotalSource::Record(&block.templates[template]),
                second,
                count,
                span,
            });
        }
    }
}

/// Whether the rollup is exact enough in its times, in the filter's labels and in the grouped ones.
fn can_count_from(rollup: &Rollup, matcher: &RowMatcher, grouping: &Grouping, grouped: &[Label]) -> bool {
    let has_cells_within_steps = grouping.step % rollup.resolution() == 0;
    if !has_cells_within_steps && grouping.purpose != GroupingPurpose::Trend {
        return false;
    }
    if !matcher.label_filter.labels().all(|label| rollup.is_exact(label)) {
        return false;
    }
    grouping.purpose == GroupingPurpose::Overview || grouped.iter().all(|&label| rollup.is_exact(label))
}
