//! Learns what a segment holds by reading its frames in order. It needs no index, so it works on any segment,
//! however damaged.

use std::fs::File;
use std::io;
use std::ops::Range;

use super::Commit;
use super::index::{BlockEntry, Index};
use crate::store::block::{BlockHeader, Unpacker};
use crate::store::error::{damaged, if_intact};
use crate::store::frame::{self, FrameKind, FrameReader, FrameStep, SegmentHeader};
use crate::store::limits;

#[derive(Debug, Default)]
pub struct FrameScan {
    /// `None` if the header is damaged.
    pub header: Option<SegmentHeader>,
    /// The intact blocks.
    pub index: Index,
    /// The damaged byte ranges, in order. An empty range means that the file is truncated there.
    pub gaps: Vec<Range<u64>>,
    /// The offsets of the journal's intact frames.
    pub journal: Vec<u64>,
    pub last_commit: Option<FoundCommit>,
    /// The intact commit frame before `last_commit`.
    pub previous_commit: Option<FoundCommit>,
    /// For each block of `index`, the offset of its end.
    block_ends: Vec<u64>,
}

/// An intact commit frame.
#[derive(Clone, Copy, Debug)]
pub struct FoundCommit {
    pub commit: Commit,
    /// The offset of the frame's end.
    pub end: u64,
}

impl FrameScan {
    /// Scans a file up to the offset `end`. It verifies every checksum, and decompresses nothing.
    pub fn read(file: &File, end: u64) -> io::Result<Self> {
        let mut scan = Self { header: SegmentHeader::read(file)?, ..Self::default() };
        if scan.header.is_none() {
            scan.gaps.push(0..SegmentHeader::BYTES.min(end));
        }
        let mut frames = FrameReader::new(file, end);
        while let Some(step) = frames.step()? {
            match step {
                FrameStep::Frame { span, kind, payload } => {
                    if scan.add_frame(&span, kind, payload).is_err() {
                        scan.gaps.push(span);
                    }
                }
                FrameStep::Gap(span) => scan.gaps.push(span),
            }
        }
        scan.index = Index::without_detail(scan.index.blocks, end);
        Ok(scan)
    }

    /// Fails if the payload is impossible, although its checksum matched.
    fn add_frame(&mut self, span: &Range<u64>, kind: FrameKind, mut payload: &[u8]) -> io::Result<()> {
        match kind {
            FrameKind::Block => {
                let header = BlockHeader::take(&mut payload)?;
                if let Some(previous) = self.index.blocks.last()
                    && header.extent.first_sequence <= previous.extent.last_sequence
                {
                    return Err(damaged());
                }
                let offset = span.start.try_into().map_err(|_| damaged())?;
                self.index.blocks.push(BlockEntry::new(offset, &header));
                self.block_ends.push(span.end);
            }
            FrameKind::Changes => self.journal.push(span.start),
            FrameKind::Commit => {
                let commit: Commit = frame::decode(payload)?;
                if commit.next_sequence >= limits::SEQUENCE {
                    return Err(damaged());
                }
                self.previous_commit = self.last_commit;
                self.last_commit = Some(FoundCommit { commit, end: span.end });
            }
            FrameKind::Ids
            | FrameKind::Blocks
            | FrameKind::Rollup
            | FrameKind::Summary
            | FrameKind::Trailer => {}
        }
        Ok(())
    }

    /// Forgets the blocks, journal frames and gaps past this offset. The file is not changed.
    pub fn cut(&mut self, end: u64) {
        self.block_ends.retain(|&block_end| block_end <= end);
        let mut blocks = std::mem::take(&mut self.index.blocks);
        blocks.truncate(self.block_ends.len());
        self.index = Index::without_detail(blocks, end);
        self.journal.retain(|&offset| offset < end);
        self.gaps.retain(|gap| gap.start < end);
    }

    /// Decodes every block, to add its ids and counts to the index. A block that cannot be decoded becomes a
    /// gap.
    pub fn add_detail(&mut self, file: &File) -> io::Result<()> {
        let mut index = Index::with_detail(self.index.bytes);
        let mut unpacker = Unpacker::default();
        let block_ends = std::mem::take(&mut self.block_ends);
        for (entry, end) in self.index.blocks.iter().zip(block_ends) {
            match if_intact(unpacker.read(file, entry.offset, |_| true))? {
                Some(block) => {
                    index.add(entry.offset, &block.summary());
                    self.block_ends.push(end);
                }
                None => self.gaps.push(entry.offset.into()..end),
            }
        }
        self.gaps.sort_by_key(|gap| gap.start);
        self.index = index;
        Ok(())
    }

    /// The sequence numbers that were lost in the gaps. Each gap cost those between the intact blocks around
    /// it, and `expected` gives the bounds where there is no such block. If `expected` is `1..41`:
    ///
    /// ```text
    /// block 1-10 | gap | block 21-30 | gap     loses 11..21 and 31..41
    /// block 1-10 | gap | block 11-40           loses nothing: the gap held no records
    /// ```
    pub fn lost_sequences(&self, expected: &Range<u64>) -> Vec<Range<u64>> {
        let blocks = &self.index.blocks;
        let mut lost = Vec::new();
        for gap in &self.gaps {
            let split = blocks.partition_point(|block| u64::from(block.offset) < gap.start);
            let (before, after) = blocks.split_at(split);
            let start = before.last().map_or(expected.start, |block| block.extent.last_sequence + 1);
            let end = after.first().map_or(expected.end, |block| block.extent.first_sequence);
            if start < end {
                lost.push(start..end);
            }
        }
        // Several gaps between the same two blocks give the same range.
        lost.dedup();
        lost
    }

    /// The sequence numbers that the segment should hold, going only by its own header and frames.
    pub fn expected_sequences(&self) -> Range<u64> {
        let found = self.index.extent;
        let start = self.header.map_or(found.first_sequence, |header| header.first_sequence);
        let committed_end = self.last_commit.map_or(0, |last| last.commit.next_sequence);
        start..committed_end.max(found.sequences().end)
    }
}
