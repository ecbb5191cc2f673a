//! Finds records: by a filter, by their own id, or in sequence for an export.

use super::matcher::RowMatcher;
use super::{Flow, Reader, visit_segments};
use crate::model::{Filter, Page, Query, Record, RecordId, Sort};
use crate::store::block::{Block, BlockRow, Unpacker};
use crate::store::extent::Extent;
use crate::store::{Error, limits, read_lock};

/// Collects records until it has `limit` of them or they take up [`limits::PAGE_BYTES`].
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

    /// Adds the rows as records. Returns [`Flow::Stop`] if a row was left over because the buffer was full.
    fn fill<'a, 'b: 'a>(
        &mut self,
        reader: &Reader,
        block: &Block,
        rows: impl Iterator<Item = &'a BlockRow<'b>>,
    ) -> Flow {
        for row in rows {
            if self.is_full() {
                return Flow::Stop;
            }
            self.bytes += block.estimated_bytes(row);
            self.records.push(block.record(row, reader.shared.instance));
        }
        Flow::Continue
    }
}

impl Reader {
    /// One page of the matching records. When the records are large, a page may hold fewer than the limit and
    /// still have a `next`.
    pub fn query(&self, query: &Query) -> Result<Page, Error> {
        match query.sort {
            Sort::Received => self.query_by_sequence(query),
            Sort::Time | Sort::Oldest => self.query_by_time(query),
        }
    }

    fn query_by_sequence(&self, query: &Query) -> Result<Page, Error> {
        let matcher = RowMatcher::new(&query.filter, self.shared.instance, self.cursor_sequence(query)?);
        let mut buffer = RecordBuffer::new(query.limit.max(1));
        let mut unpacker = Unpacker::default();
        // Once the page is full, the search goes on for a few blocks to learn whether another record matches.
        // If it finds one, or gives up, the page gets a cursor.
        let mut blocks_after_full = 0;
        let mut visit = |block: &Block| {
            if buffer.is_full() {
                blocks_after_full += 1;
            }
            if blocks_after_full > limits::LOOKAHEAD_BLOCKS || self.is_cancelled() {
                return Flow::Stop;
            }
            buffer.fill(self, block, matcher.rows(block))
        };
        let mut flow = Flow::Continue;
        let segments = self.segments(|extent| matcher.may_match(extent));
        visit_segments(segments.iter().rev(), |segment| {
            flow = matcher.visit_blocks(segment, &mut unpacker, |_| true, &mut visit)?;
            Ok(flow)
        })?;
        let next = match flow {
            Flow::Stop => buffer.records.last().map(|last| last.id.to_string()),
            Flow::Continue => None,
        };
        Ok(Page { records: buffer.records, next })
    }

    /// The sequence number below which the page starts. A cursor is the id of the previous page's last record.
    fn cursor_sequence(&self, query: &Query) -> Result<u64, Error> {
        match query.cursor.as_deref().map(str::parse::<RecordId>) {
            None => Ok(u64::MAX),
            Some(Ok(id)) if id.instance == self.shared.instance => Ok(id.sequence),
            Some(_) => Err(Error::BadCursor),
        }
    }

    pub fn get(&self, id: RecordId) -> Result<Option<Record>, Error> {
        let filter = Filter { request_id: Some(id.to_string()), ..Filter::default() };
        let matcher = RowMatcher::new(&filter, self.shared.instance, id.sequence.saturating_add(1));
        let contains_id = |extent: &Extent| extent.contains(id.sequence);
        let mut buffer = RecordBuffer::new(1);
        visit_segments(self.segments(contains_id).iter(), |segment| {
            let visit = |block: &Block| buffer.fill(self, block, matcher.rows(block));
            matcher.visit_blocks(segment, &mut Unpacker::default(), contains_id, visit)
        })?;
        // The filter also matches a record that has this id among its request ids.
        Ok(buffer.records.pop().filter(|record| record.id == id))
    }

    /// The records after this sequence number, oldest first: at most `limit`, and at most a few MB.
    /// A gap in their sequence numbers means that retention deleted records or that a block is damaged.
    pub fn read_after(&self, sequence: u64, limit: usize) -> Result<Vec<Record>, Error> {
        let mut buffer = RecordBuffer::new(limit);
        let mut unpacker = Unpacker::default();
        visit_segments(self.segments(|extent| extent.last_sequence > sequence).iter(), |segment| {
            let index = segment.index()?;
            let first = read_lock(&index).first_block_from(sequence.saturating_add(1));
            for entry in (first..).map_while(|position| read_lock(&index).blocks.get(position).copied()) {
                if let Some(block) = segment.block(&mut unpacker, entry.offset, |_| true)? {
                    buffer.fill(self, &block, block.rows.iter().filter(|row| row.sequence > sequence));
                }
                if buffer.is_full() {
                    return Ok(Flow::Stop);
                }
            }
            Ok(Flow::Continue)
        })?;
        Ok(buffer.records)
    }
}
