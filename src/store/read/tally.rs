//! Counting records: from rollups wherever they can answer, and from blocks for the rest.

use foldhash::HashMap;
use jiff::Timestamp;

use super::counts::{Chart, Counter};
use super::matcher::RowMatcher;
use super::{Flow, Reader, visit_segments};
use crate::model::{Count, Field, Filter, Overview};
use crate::store::Error;
use crate::store::block::{Block, Unpacker};
use crate::store::extent::{Extent, Moment, Window};
use crate::store::labels::Labels;
use crate::store::rollup::Rollup;

/// A step that every rollup's grain divides.
const ALL_TIME: i64 = 86_400 << 24;

/// Records that share their labels and their step of time.
struct TallyRow<'a> {
    labels: &'a Labels,
    /// Known only when blocks were read.
    source: Option<&'a str>,
    second: i64,
    count: u64,
}

impl TallyRow<'_> {
    fn count_in(&self, counter: &mut Counter, field: Field) {
        self.labels.values(field).into_iter().for_each(|value| counter.add(value, self.count));
    }
}

impl Reader {
    /// Exact, though past a limit on different values the rest count as `_other`.
    pub fn count_by(&self, filter: &Filter, field: Field) -> Result<Vec<Count>, Error> {
        let has_all = field != Field::Source && filter.request_id.is_none() && filter.grep.is_none();
        let needs_labels = field != Field::Verdict || Labels::are_wanted_by(filter);
        let trusts = |rollup: &Rollup| has_all && !(needs_labels && rollup.is_folded());
        let mut counter = Counter::default();
        self.tally(filter, ALL_TIME, trusts, |group| match field {
            Field::Source => counter.add(group.source, group.count),
            _ => group.count_in(&mut counter, field),
        })?;
        Ok(counter.all())
    }

    /// Answered from rollups, so it heeds neither the filter's id nor its text, and its times to the second.
    pub fn overview(&self, filter: &Filter, now: Timestamp) -> Result<Overview, Error> {
        let filter = Filter {
            since: filter.since.map(|since| Moment::at_second(Moment::of(since).second()).timestamp()),
            until: filter
                .until
                .map(|until| Moment::at_second(Moment::of(until).second_rounded_up()).timestamp()),
            request_id: None,
            grep: None,
            ..filter.clone()
        };
        let stored = self.extent();
        let time = |millis| Moment::at_millisecond(millis).timestamp();
        let stored = (!stored.is_empty()).then(|| time(stored.min_event_time)..=time(stored.max_event_time));
        let mut chart = Chart::spanning(&filter, stored, now);
        let step = chart.step_seconds().cast_signed();
        let trusts = |rollup: &Rollup| {
            step % rollup.resolution() == 0 && !(rollup.is_folded() && Labels::are_wanted_by(&filter))
        };
        let fields = [Field::Category, Field::Subtype, Field::Verdict, Field::Service, Field::Contract];
        let mut counters = fields.map(|_| Counter::default());
        let mut total = 0;
        self.tally(&filter, step, trusts, |group| {
            total += group.count;
            chart.add(group.second, group.labels.category(), group.count);
            counters.iter_mut().zip(fields).for_each(|(counter, field)| group.count_in(counter, field));
        })?;
        let [categories, subtypes, verdicts, services, contracts] = counters.map(Counter::top);
        let (step_seconds, buckets) = (chart.step_seconds(), chart.buckets());
        Ok(Overview { total, step_seconds, buckets, categories, subtypes, verdicts, services, contracts })
    }

    /// Reports every matching record in exactly one group.
    fn tally(
        &self,
        filter: &Filter,
        step: i64,
        trusts: impl Fn(&Rollup) -> bool,
        mut report: impl FnMut(TallyRow),
    ) -> Result<(), Error> {
        let (matcher, mut unpacker) =
            (RowMatcher::new(filter, self.shared.instance, u64::MAX), Unpacker::default());
        visit_segments(self.segments(|extent| matcher.may_match(extent)).iter().rev(), |segment| {
            let counted = segment.with_rollup(|rollup| {
                let report =
                    |labels: &Labels, second, count| report(TallyRow { labels, source: None, second, count });
                trusts(rollup).then(|| rollup.count(filter, matcher.window, step, report))
            })?;
            let Window { since, until } = matcher.window;
            let counted = counted.flatten().unwrap_or(Window { since: until, until });
            // What is left are the ends of the window that fill no whole cell.
            let ends = [Window { since, until: counted.since }, Window { since: counted.until, until }];
            let wanted = |extent: &Extent| ends.iter().any(|end| end.overlaps(extent));
            if !wanted(&segment.extent()) {
                return Ok(Flow::More);
            }
            matcher.visit_blocks(segment, &mut unpacker, wanted, |block| {
                tally_block(block, &matcher, counted, step, &mut report);
                Flow::More
            })
        })
    }
}

fn tally_block(
    block: &Block,
    matcher: &RowMatcher,
    counted: Window,
    step: i64,
    report: &mut impl FnMut(TallyRow),
) {
    let mut counts = HashMap::<(usize, i64), u64>::default();
    for row in matcher.rows(block).filter(|row| !counted.contains(row.time())) {
        *counts.entry((row.template(), row.time().second().div_euclid(step) * step)).or_default() += 1;
    }
    for ((kind, second), count) in counts {
        let kind = &block.templates[kind];
        report(TallyRow { labels: &Labels::of(kind), source: Some(&kind.origin.source), second, count });
    }
}
