//! A filter, applied at each level: segments, blocks, kinds and rows.

use std::io;

use memchr::memmem::Finder;

use super::Flow;
use crate::model::{Filter, InstanceId, RecordId};
use crate::store::block::{Block, BlockRow, Unpacker, id_hash};
use crate::store::extent::{Extent, Window};
use crate::store::labels::Labels;
use crate::store::read_lock;
use crate::store::segment::SegmentReader;

pub struct RowMatcher<'a> {
    pub filter: &'a Filter,
    instance: InstanceId,
    pub window: Window,
    /// Only records before this sequence number match.
    before: u64,
    /// The sequence number, if the filter's id is that of one of this store's records.
    own: Option<u64>,
    /// In lower case.
    text: Option<Finder<'static>>,
}

impl<'a> RowMatcher<'a> {
    pub fn new(filter: &'a Filter, instance: InstanceId, before: u64) -> Self {
        let own = filter.request_id.as_ref().and_then(|id| id.parse::<RecordId>().ok());
        Self {
            filter,
            instance,
            window: Window::of(filter),
            before,
            own: own.filter(|own| own.instance == instance).map(|own| own.sequence),
            text: filter.grep.as_ref().map(|text| Finder::new(&text.to_ascii_lowercase()).into_owned()),
        }
    }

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
        for offset in self.candidates(segment, &wanted)? {
            if segment.block(unpacker, offset, wanted)?.is_some_and(|block| visit(&block) == Flow::Enough) {
                return Ok(Flow::Enough);
            }
        }
        Ok(Flow::More)
    }

    fn candidates<'b>(
        &self,
        segment: &SegmentReader,
        wanted: &'b impl Fn(&Extent) -> bool,
    ) -> io::Result<Box<dyn Iterator<Item = u32> + 'b>> {
        if let Some(offsets) = self.look_up(segment)? {
            return Ok(Box::new(offsets.into_iter().rev()));
        }
        if Labels::are_wanted_by(self.filter)
            && segment.with_rollup(|rollup| rollup.may_match(self.filter))? == Some(false)
        {
            return Ok(Box::new(std::iter::empty()));
        }
        let index = segment.index()?;
        let end = read_lock(&index).blocks.partition_point(|block| block.extent.first_sequence < self.before);
        let blocks = (0..end).rev().map(move |place| read_lock(&index).blocks[place]);
        Ok(Box::new(blocks.filter(|block| wanted(&block.extent)).map(|block| block.offset)))
    }

    /// The blocks that may hold the filter's id, if it has one and the segment has an index.
    fn look_up(&self, segment: &SegmentReader) -> io::Result<Option<Vec<u32>>> {
        let Some(id) = &self.filter.request_id else { return Ok(None) };
        let Some(mut offsets) = segment.find(id_hash(id))? else { return Ok(None) };
        if let Some(own) = self.own.filter(|&own| segment.extent().contains(own)) {
            let index = segment.index()?;
            let index = read_lock(&index);
            offsets.extend(index.blocks.get(index.first_block_from(own)).map(|block| block.offset));
            offsets.sort_unstable();
            offsets.dedup();
        }
        Ok(Some(offsets))
    }

    /// The rows that match, newest first.
    pub fn rows<'b, 'c>(&'b self, block: &'b Block<'c>) -> impl Iterator<Item = &'b BlockRow<'c>> {
        let kinds: Vec<_> =
            block.templates.iter().map(|kind| Labels::of(kind).pass(self.filter, false)).collect();
        let mut lowered = Vec::new();
        block.rows.iter().rev().filter(move |row| {
            kinds[row.template()]
                && row.sequence < self.before
                && self.window.contains(row.time())
                && self.has_id(row)
                && self.has_text(block, row, &mut lowered)
        })
    }

    fn has_id(&self, row: &BlockRow) -> bool {
        let wanted = self.filter.request_id.as_deref();
        wanted.is_none_or(|wanted| self.own == Some(row.sequence) || row.lookup_ids().any(|id| id == wanted))
    }

    /// Only a row that has the text somewhere is made a record, to see whether it is in the right place.
    fn has_text(&self, block: &Block, row: &BlockRow, lowered: &mut Vec<u8>) -> bool {
        self.text.as_ref().is_none_or(|text| {
            lowered.clear();
            lowered.extend(row.bytes.iter().map(u8::to_ascii_lowercase));
            text.find(lowered).is_some() && self.filter.matches(&block.record(row, self.instance))
        })
    }
}
