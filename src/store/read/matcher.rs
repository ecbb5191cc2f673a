//! Applies a filter to the store, reading as little as it can.
//!
//! Each step narrows what the next one reads:
//!
//! 1. A segment's extent rules it out by time, and its rollup rules it out by labels.
//! 2. The id index, or else the blocks' extents, choose the blocks to read.
//! 3. Most conditions are tested once for each template of a block, not once for each row.
//! 4. The time, the id, the text and the other conditions are tested on each remaining row.

use std::io;

use memchr::memmem::Finder;

use super::Flow;
use crate::model::{FieldCondition, Filter, InstanceId, RecordId};
use crate::store::block::{Block, BlockRow, Unpacker, id_hash};
use crate::store::extent::{Extent, Window};
use crate::store::labels::{FieldStorage, LabelFilter};
use crate::store::read_lock;
use crate::store::rollup::RollupKind;
use crate::store::segment::SegmentReader;

/// A filter, prepared for one store. It selects the same records as [`Filter::matches`].
pub struct RowMatcher<'a> {
    filter: &'a Filter,
    instance: InstanceId,
    /// The filter's time range.
    pub window: Window,
    pub label_filter: LabelFilter<'a>,
    /// The conditions to test on a block's templates.
    template_conditions: Vec<&'a FieldCondition>,
    /// The conditions that need a whole record.
    row_conditions: Vec<&'a FieldCondition>,
    /// Only records with a lower sequence number match. This is how a page starts at its cursor.
    before: u64,
    /// Set if the filter's id is the record id of a record in this store: that record's sequence number.
    sequence_of_id: Option<u64>,
    /// Finds the filter's text, in lower case.
    text_finder: Option<Finder<'static>>,
}

impl<'a> RowMatcher<'a> {
    pub fn new(filter: &'a Filter, instance: InstanceId, before: u64) -> Self {
        // `Window::of` reads the time range.
        let Filter { conditions, request_id, since: _, until: _, grep } = filter;
        let (template_conditions, row_conditions) =
            conditions.iter().partition(|condition| FieldStorage::of(&condition.field).is_in_template);
        let sequence_of_id = match request_id.as_deref().map(str::parse::<RecordId>) {
            Some(Ok(id)) if id.instance == instance => Some(id.sequence),
            _ => None,
        };
        Self {
            filter,
            instance,
            window: Window::of(filter),
            label_filter: LabelFilter::new(filter),
            template_conditions,
            row_conditions,
            before,
            sequence_of_id,
            text_finder: grep.as_ref().map(|text| Finder::new(&text.to_ascii_lowercase()).into_owned()),
        }
    }

    /// Returns `false` if the extent alone shows that its segment or block holds no match.
    pub fn may_match(&self, extent: &Extent) -> bool {
        extent.first_sequence < self.before && self.window.overlaps(extent)
    }

    /// Visits the blocks of a segment that may hold a match and are `wanted`, newest first.
    pub fn visit_blocks(
        &self,
        segment: &SegmentReader,
        unpacker: &mut Unpacker,
        wanted: impl Fn(&Extent) -> bool,
        mut visit: impl FnMut(&Block) -> Flow,
    ) -> io::Result<Flow> {
        let wanted = |extent: &Extent| self.may_match(extent) && wanted(extent);
        for offset in self.candidate_blocks(segment, &wanted)? {
            // A damaged block is skipped.
            let Some(block) = segment.block(unpacker, offset, wanted)? else { continue };
            if visit(&block) == Flow::Stop {
                return Ok(Flow::Stop);
            }
        }
        Ok(Flow::Continue)
    }

    /// The offsets of the blocks that are worth reading, newest first.
    fn candidate_blocks<'b>(
        &self,
        segment: &SegmentReader,
        wanted: &'b impl Fn(&Extent) -> bool,
    ) -> io::Result<Box<dyn Iterator<Item = u32> + 'b>> {
        if let Some(offsets) = self.blocks_with_id(segment)? {
            return Ok(Box::new(offsets.into_iter().rev()));
        }
        if self.is_ruled_out_by_rollup(segment)? {
            return Ok(Box::new(std::iter::empty()));
        }
        let index = segment.index()?;
        let end = read_lock(&index).blocks.partition_point(|block| block.extent.first_sequence < self.before);
        // The lock is taken for each entry, so that a long scan does not hold up the writer.
        let blocks = (0..end).rev().map(move |position| read_lock(&index).blocks[position]);
        Ok(Box::new(blocks.filter(|block| wanted(&block.extent)).map(|block| block.offset)))
    }

    /// The offset of each block that may hold a match, with an extent that includes the block's.
    pub fn list_blocks(&self, segment: &SegmentReader) -> io::Result<Vec<(u32, Extent)>> {
        if let Some(offsets) = self.blocks_with_id(segment)? {
            return Ok(offsets.into_iter().map(|offset| (offset, segment.extent())).collect());
        }
        if self.is_ruled_out_by_rollup(segment)? {
            return Ok(Vec::new());
        }
        let index = segment.index()?;
        let index = read_lock(&index);
        let blocks = index.blocks.iter().filter(|block| self.may_match(&block.extent));
        Ok(blocks.map(|block| (block.offset, block.extent)).collect())
    }

    fn is_ruled_out_by_rollup(&self, segment: &SegmentReader) -> io::Result<bool> {
        if self.label_filter.is_empty() {
            return Ok(false);
        }
        let kind = RollupKind::holding(self.label_filter.labels());
        Ok(segment.with_rollup(kind, |rollup| rollup.may_match(&self.label_filter))? == Some(false))
    }

    /// The offsets of the blocks that may hold the filter's id, oldest first. Returns `None` if the filter
    /// has no id or the segment has no id index.
    fn blocks_with_id(&self, segment: &SegmentReader) -> io::Result<Option<Vec<u32>>> {
        let Some(id) = &self.filter.request_id else { return Ok(None) };
        let Some(mut offsets) = segment.find(id_hash(id))? else { return Ok(None) };
        // Record ids are not in the id index, because the sequence number leads to the block.
        if let Some(sequence) = self.sequence_of_id
            && segment.extent().contains(sequence)
        {
            let index = segment.index()?;
            let index = read_lock(&index);
            if let Some(block) = index.blocks.get(index.first_block_from(sequence)) {
                offsets.push(block.offset);
            }
            offsets.sort_unstable();
            offsets.dedup();
        }
        Ok(Some(offsets))
    }

    /// The rows of a block that match, newest first.
    pub fn rows<'b, 'c>(&'b self, block: &'b Block<'c>) -> impl Iterator<Item = &'b BlockRow<'c>> {
        let template_matches: Vec<bool> = block
            .templates
            .iter()
            .map(|template| self.template_conditions.iter().all(|condition| condition.matches(template)))
            .collect();
        let mut lowercase = Vec::new();
        block.rows.iter().rev().filter(move |row| {
            template_matches[row.template()]
                && row.sequence < self.before
                && self.window.contains(row.time())
                && self.has_id(row)
                && self.has_text(block, row, &mut lowercase)
                && self.meets_row_conditions(block, row)
        })
    }

    fn meets_row_conditions(&self, block: &Block, row: &BlockRow) -> bool {
        if self.row_conditions.is_empty() {
            return true;
        }
        let record = block.record(row, self.instance);
        self.row_conditions.iter().all(|condition| condition.matches(&record))
    }

    fn has_id(&self, row: &BlockRow) -> bool {
        let Some(wanted) = &self.filter.request_id else { return true };
        self.sequence_of_id == Some(row.sequence) || row.lookup_ids().any(|id| id == wanted)
    }

    /// `lowercase` is a buffer that is reused from row to row.
    fn has_text(&self, block: &Block, row: &BlockRow, lowercase: &mut Vec<u8>) -> bool {
        let Some(finder) = &self.text_finder else { return true };
        lowercase.clear();
        lowercase.extend(row.bytes.iter().map(u8::to_ascii_lowercase));
        // Searching the row's bytes is cheap, but they also hold text that does not count, such as the trace
        // id. So a row that passes is decoded and tested exactly.
        finder.find(lowercase).is_some() && self.filter.matches(&block.record(row, self.instance))
    }
}
