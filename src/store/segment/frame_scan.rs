//! Learns what a segment holds from its frames alone, whatever state it is in.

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
    pub header: Option<SegmentHeader>,
    pub index: Index,
    /// The bytes that are damaged, in order.
    pub gaps: Vec<Range<u64>>,
    /// The offsets of the journal's frames.
    pub journal: Vec<u64>,
    /// The last commit and the one before, each with the offset of its end.
    pub last_commit: Option<(u64, Commit)>,
    pub commit_before: Option<(u64, Commit)>,
    /// For each block, the offset of its end.
    block_ends: Vec<u64>,
}

impl FrameScan {
    /// Checks every checksum up to `end`, and decompresses nothing.
    pub fn through(file: &File, end: u64) -> io::Result<Self> {
        let mut scan = Self { header: SegmentHeader::read(file)?, ..Self::default() };
        if scan.header.is_none() {
            scan.gaps.push(0..SegmentHeader::BYTES.min(end));
        }
        let mut frame_reader = FrameReader::new(file, end);
        while let Some(step) = frame_reader.step()? {
            match step {
                FrameStep::Frame { span, kind, payload } => {
                    if scan.note(&span, kind, payload).is_err() {
                        scan.gaps.push(span);
                    }
                }
                FrameStep::Gap(span) => scan.gaps.push(span),
            }
        }
        scan.index = Index::of(scan.index.blocks, end);
        Ok(scan)
    }

    fn note(&mut self, span: &Range<u64>, kind: FrameKind, mut payload: &[u8]) -> io::Result<()> {
        match kind {
            FrameKind::Block => {
                let head = BlockHeader::take(&mut payload)?;
                if self
                    .index
                    .blocks
                    .last()
                    .is_some_and(|before| head.extent.first_sequence <= before.extent.last_sequence)
                {
                    return Err(damaged());
                }
                self.index.blocks.push(BlockEntry::new(span.start.try_into().map_err(|_| damaged())?, &head));
                self.block_ends.push(span.end);
            }
            FrameKind::Changes => self.journal.push(span.start),
            FrameKind::Commit => {
                let commit: Commit = frame::decode(payload)?;
                if commit.next_sequence >= limits::SEQUENCE {
                    return Err(damaged());
                }
                self.commit_before = self.last_commit.replace((span.end, commit));
            }
            FrameKind::Ids
            | FrameKind::Blocks
            | FrameKind::Rollup
            | FrameKind::Summary
            | FrameKind::Trailer => {}
        }
        Ok(())
    }

    /// Forgets what lies past this offset.
    pub fn cut(&mut self, end: u64) {
        self.block_ends.retain(|&block_end| block_end <= end);
        self.index.blocks.truncate(self.block_ends.len());
        self.index = Index::of(std::mem::take(&mut self.index.blocks), end);
        self.journal.retain(|&offset| offset < end);
        self.gaps.retain(|gap| gap.start < end);
    }

    /// Reads every block, for its ids and labels. One that cannot be read becomes a gap.
    pub fn add_detail(&mut self, file: &File) -> io::Result<()> {
        let (mut index, mut unpacker) = (Index::detailed(self.index.bytes), Unpacker::default());
        for (entry, end) in self.index.blocks.iter().zip(std::mem::take(&mut self.block_ends)) {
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

    /// The sequence numbers that the gaps took, out of those that the segment should hold.
    pub fn lost(&self, expected: &Range<u64>) -> Vec<Range<u64>> {
        let blocks = &self.index.blocks;
        let around = |gap: &Range<u64>| {
            let next = blocks.partition_point(|block| u64::from(block.offset) < gap.start);
            let start =
                blocks[..next].last().map_or(expected.start, |before| before.extent.last_sequence + 1);
            start..blocks.get(next).map_or(expected.end, |after| after.extent.first_sequence)
        };
        let mut lost: Vec<_> = self.gaps.iter().map(around).filter(|lost| !lost.is_empty()).collect();
        lost.dedup();
        lost
    }

    /// The sequence numbers that the segment should hold, for all that its own frames tell.
    pub fn sequences(&self) -> Range<u64> {
        let found = self.index.extent;
        let start = self.header.map_or(found.first_sequence, |header| header.first_sequence);
        let committed = self.last_commit.map_or(0, |(_, commit)| commit.next_sequence);
        start..committed.max(found.sequences().end)
    }
}
