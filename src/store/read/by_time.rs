//! Finds records in the order of their event times.
//!
//! The store holds records in the order in which they were received, and a log that was read late has old
//! times. So the search keeps the best records that it has seen. It visits the most promising segments and
//! blocks first, and skips those whose time range cannot improve the page.

use std::collections::BTreeMap;

use super::matcher::RowMatcher;
use super::{Flow, Reader, visit_segments};
use crate::model::{Page, Query, Record, Sort, TimeCursor};
use crate::store::block::{Block, Unpacker};
use crate::store::extent::{Extent, Moment};
use crate::store::{Error, limits};

/// A record's place in the order. A lower rank comes first, so the parts are negated for newest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    millis: i128,
    nanos: i64,
    sequence: i128,
}

impl Rank {
    fn new(time: Moment, sequence: u64, sort: Sort) -> Self {
        let sign = if sort == Sort::Oldest { 1 } else { -1 };
        Self {
            millis: i128::from(sign) * i128::from(time.millis),
            nanos: sign * i64::from(time.nanos),
            sequence: i128::from(sign) * i128::from(sequence),
        }
    }

    /// The lowest and the highest rank that a record of this extent can have.
    fn bounds(extent: &Extent, sort: Sort) -> (Self, Self) {
        let oldest = Self::new(Moment::at_millisecond(extent.min_event_time), extent.first_sequence, sort);
        let newest = Self::new(Moment::end_of_millisecond(extent.max_event_time), extent.last_sequence, sort);
        (oldest.min(newest), oldest.max(newest))
    }
}

/// The best matches so far.
struct BestRecords {
    sort: Sort,
    limit: usize,
    /// The rank of the previous page's last record.
    after: Option<Rank>,
    /// The best rank of a match that did not fit. The page ends before it, and has a cursor.
    cutoff: Option<Rank>,
    /// Each record with the memory that it takes.
    records: BTreeMap<Rank, (Record, usize)>,
    bytes: usize,
}

impl BestRecords {
    /// Whether any rank from `lowest` to `highest` could still be on the page.
    fn admits(&self, (lowest, highest): (Rank, Rank)) -> bool {
        self.after.is_none_or(|after| after < highest) && self.cutoff.is_none_or(|cutoff| lowest < cutoff)
    }

    fn may_improve(&self, extent: &Extent) -> bool {
        self.admits(Rank::bounds(extent, self.sort))
    }

    fn add(&mut self, rank: Rank, record: Record, bytes: usize) {
        self.records.insert(rank, (record, bytes));
        self.bytes += bytes;
        while self.records.len() > self.limit || (self.bytes > limits::PAGE_BYTES && self.records.len() > 1) {
            let Some((rank, (_, bytes))) = self.records.pop_last() else { break };
            self.bytes -= bytes;
            self.cutoff = Some(rank);
        }
    }
}

impl Reader {
    pub(super) fn query_by_time(&self, query: &Query) -> Result<Page, Error> {
        let sort = query.sort;
        let cursor = query.cursor.as_deref().map(str::parse::<TimeCursor>);
        let after = match cursor {
            None => None,
            Some(Ok(cursor)) if cursor.id.instance == self.shared.instance => {
                Some(Rank::new(Moment::of(cursor.time), cursor.id.sequence, sort))
            }
            Some(_) => return Err(Error::BadCursor),
        };
        let limit = query.limit.max(1);
        let mut best = BestRecords { sort, limit, after, cutoff: None, records: BTreeMap::new(), bytes: 0 };
        let matcher = RowMatcher::new(&query.filter, self.shared.instance, u64::MAX);
        let mut unpacker = Unpacker::default();

        let mut segments = self.segments(|extent| matcher.may_match(extent));
        segments.sort_by_cached_key(|segment| Rank::bounds(&segment.extent(), sort));
        for segment in &segments {
            if !best.may_improve(&segment.extent()) {
                continue;
            }
            visit_segments([segment].into_iter(), |segment| {
                let mut blocks = matcher.list_blocks(segment)?;
                blocks.sort_by_cached_key(|(_, extent)| Rank::bounds(extent, sort));
                for (offset, extent) in blocks {
                    if best.may_improve(&extent)
                        && !self.is_cancelled()
                        && let Some(block) = segment.block(&mut unpacker, offset, |_| true)?
                    {
                        self.add_matches(&block, &matcher, &mut best);
                    }
                }
                Ok(Flow::Continue)
            })?;
        }

        let records: Vec<_> = best.records.into_values().map(|(record, _)| record).collect();
        let next = best.cutoff.and(records.last()).map(|last| TimeCursor::of(last).to_string());
        Ok(Page { records, next })
    }

    fn add_matches(&self, block: &Block, matcher: &RowMatcher, best: &mut BestRecords) {
        for row in matcher.rows(block) {
            let rank = Rank::new(row.time(), row.sequence, best.sort);
            if best.admits((rank, rank)) {
                best.add(rank, block.record(row, self.shared.instance), block.estimated_bytes(row));
            }
        }
    }
}
