//! Finding records.

use super::matcher::RowMatcher;
use super::{Flow, Reader, visit_segments};
use crate::model::{Filter, Page, Query, Record, RecordId};
use crate::store::block::{Block, BlockRow, Unpacker};
use crate::store::extent::Extent;
use crate::store::{Error, limits, read_lock};

/// Records up to a number and a size.
struct RecordBuffer {
    records: Vec<Record>,
    limit: usize,
    bytes: usize,
}

impl RecordBuffer {
    fn new(limit: usize) -> Self {
        Self { records: Vec::new(), limit, bytes: 0 }
    }

    fn is_full(&self) -> bool {
        self.records.len() >= self.limit || self.bytes >= limits::PAGE_BYTES
    }

    /// Takes rows until one does not fit.
    fn fill<'a, 'b: 'a>(
        &mut self,
        reader: &Reader,
        block: &Block,
        rows: impl Iterator<Item = &'a BlockRow<'b>>,
    ) -> Flow {
        for row in rows {
            if self.is_full() {
                return Flow::Enough;
            }
            self.bytes += block.estimated_bytes(row);
            self.records.push(block.record(row, reader.shared.instance));
        }
        Flow::More
    }
}

impl Reader {
    /// A page may hold fewer records than its limit, when they are large, and still have a `next`.
    pub fn query(&self, query: &Query) -> Result<Page, Error> {
        let matcher = RowMatcher::new(&query.filter, self.shared.instance, self.start_of(query)?);
        let (mut batch, mut unpacker) = (RecordBuffer::new(query.limit.max(1)), Unpacker::default());
        let (mut looked_ahead, mut flow) = (0, Flow::More);
        visit_segments(self.segments(|extent| matcher.may_match(extent)).iter().rev(), |segment| {
            flow = matcher.visit_blocks(
                segment,
                &mut unpacker,
                |_| true,
                |block| {
                    looked_ahead += usize::from(batch.is_full());
                    if looked_ahead > limits::LOOKAHEAD_BLOCKS {
                        return Flow::Enough;
                    }
                    batch.fill(self, block, matcher.rows(block))
                },
            )?;
            Ok(flow)
        })?;
        let next = batch.records.last().filter(|_| flow == Flow::Enough).map(|last| last.id.to_string());
        Ok(Page { records: batch.records, next })
    }

    /// A cursor is the id of the last record of the page before.
    fn start_of(&self, query: &Query) -> Result<u64, Error> {
        match query.cursor.as_deref().map(str::parse::<RecordId>) {
            None => Ok(u64::MAX),
            Some(Ok(id)) if id.instance == self.shared.instance => Ok(id.sequence),
            Some(_) => Err(Error::BadCursor),
        }
    }

    pub fn get(&self, id: RecordId) -> Result<Option<Record>, Error> {
        let filter = Filter { request_id: Some(id.to_string()), ..Filter::default() };
        let matcher = RowMatcher::new(&filter, self.shared.instance, id.sequence.saturating_add(1));
        let holds = |extent: &Extent| extent.contains(id.sequence);
        let mut batch = RecordBuffer::new(1);
        visit_segments(self.segments(holds).iter(), |segment| {
            let visit = |block: &Block| batch.fill(self, block, matcher.rows(block));
            matcher.visit_blocks(segment, &mut Unpacker::default(), holds, visit)
        })?;
        Ok(batch.records.pop().filter(|record| record.id == id))
    }

    /// The records after this sequence number, oldest first: at most `limit`, and at most a few MB.
    /// A jump in their numbers is what retention or damage took.
    pub fn read_after(&self, sequence: u64, limit: usize) -> Result<Vec<Record>, Error> {
        let (mut batch, mut unpacker) = (RecordBuffer::new(limit), Unpacker::default());
        visit_segments(self.segments(|extent| extent.last_sequence > sequence).iter(), |segment| {
            let index = segment.index()?;
            let first = read_lock(&index).first_block_from(sequence.saturating_add(1));
            for entry in (first..).map_while(|place| read_lock(&index).blocks.get(place).copied()) {
                if let Some(block) = segment.block(&mut unpacker, entry.offset, |_| true)? {
                    batch.fill(self, &block, block.rows.iter().filter(|row| row.sequence > sequence));
                }
                if batch.is_full() {
                    return Ok(Flow::Enough);
                }
            }
            Ok(Flow::More)
        })?;
        Ok(batch.records)
    }
}
