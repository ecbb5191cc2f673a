//! Reads and writes the sealed form of a segment.
//!
//! ```text
//! header | block... | page of the id index... | list of blocks | basic rollup | detailed rollup | summary | trailer
//! ```
//!
//! The trailer has a fixed size and gives the summary's offset, and the summary gives the other offsets.
//!
//! The id index is a sorted list of 8-byte entries, split into pages of equal size. An entry has the hash of
//! a request or trace id in its high 32 bits, and the offset of a block that holds the id in its low 32 bits.

use std::fs::File;
use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use super::index::{BlockEntry, Index};
use crate::model::{InstanceId, PATTERN_VERSION};
use crate::store::block::{Packer, Unpacker};
use crate::store::compression::{Compressor, Decompressor};
use crate::store::error::damaged;
use crate::store::extent::Extent;
use crate::store::frame::{self, FrameKind, SegmentHeader};
use crate::store::limits;
use crate::store::rollup::{Rollup, RollupKind};

const TRAILER_BYTES: u64 = frame::OVERHEAD as u64 + 4;
const ID_PAGE_BYTES: u64 = (frame::OVERHEAD + 8 * limits::ID_PAGE_ENTRIES) as u64;

/// The only part of a sealed segment that stays in memory.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct SegmentSummary {
    pub extent: Extent,
    ids_offset: u32,
    blocks_offset: u32,
    rollup_offset: u32,
    /// The first hash on each page of the id index, so that a lookup knows which page to read.
    first_hashes: Vec<u32>,
    /// `None` in a segment that an older errd sealed. The offset follows the members above in the frame,
    /// with the version of the patterns before it. An older errd ignores both.
    #[serde(skip)]
    detailed_rollup_offset: Option<u32>,
}

impl SegmentSummary {
    /// Reads the summary of a file that is `bytes` long.
    pub fn read(file: &File, bytes: u64) -> io::Result<Self> {
        let mut buffer = Vec::new();
        let trailer =
            frame::read(file, bytes.saturating_sub(TRAILER_BYTES), FrameKind::Trailer, &mut buffer)?;
        let offset = u32::from_le_bytes(frame::decode(trailer)?);
        let mut payload = frame::read(file, offset.into(), FrameKind::Summary, &mut buffer)?;
        let mut summary: Self = frame::take(&mut payload)?;
        if !payload.is_empty()
            && let (PATTERN_VERSION, offset) = frame::take(&mut payload)?
        {
            summary.detailed_rollup_offset = Some(offset);
        }
        if summary.extent.last_sequence >= limits::SEQUENCE {
            return Err(damaged());
        }
        Ok(summary)
    }

    /// The offsets of the blocks that may hold an id with this hash, in order.
    pub fn find(&self, file: &File, hash: u32) -> io::Result<Vec<u32>> {
        // The entries of one hash may start in the middle of a page and continue over several more.
        let first_page = self.first_hashes.partition_point(|&first| first < hash).saturating_sub(1);
        let end_page = self.first_hashes.partition_point(|&first| first <= hash);
        let mut buffer = Vec::new();
        let mut offsets = Vec::new();
        for page in first_page..end_page {
            let page_offset = u64::from(self.ids_offset) + page as u64 * ID_PAGE_BYTES;
            let (entries, _) = frame::read(file, page_offset, FrameKind::Ids, &mut buffer)?.as_chunks();
            let start = entries.partition_point(|&entry| hash_of(u64::from_le_bytes(entry)) < hash);
            for &entry in &entries[start..] {
                let entry = u64::from_le_bytes(entry);
                if hash_of(entry) != hash {
                    break;
                }
                offsets.push(block_offset_of(entry));
            }
        }
        Ok(offsets)
    }

    pub fn blocks(&self, file: &File) -> io::Result<Vec<BlockEntry>> {
        let mut buffer = Vec::new();
        let payload = frame::read(file, self.blocks_offset.into(), FrameKind::Blocks, &mut buffer)?;
        frame::decode(payload)
    }

    pub fn has_detailed_rollup(&self) -> bool {
        self.detailed_rollup_offset.is_some()
    }

    /// Returns `None` if the segment has no rollup of this kind.
    pub fn rollup(&self, file: &File, kind: RollupKind) -> io::Result<Option<Rollup>> {
        let (offset, decode): (_, fn(&[u8]) -> _) = match kind {
            RollupKind::Basic => (Some(self.rollup_offset), Rollup::decode_basic),
            RollupKind::Detailed => (self.detailed_rollup_offset, Rollup::decode_detailed),
        };
        let Some(offset) = offset else { return Ok(None) };
        let mut buffer = Vec::new();
        let payload = frame::read(file, offset.into(), FrameKind::Rollup, &mut buffer)?;
        decode(Decompressor::default().decompress(payload)?).map(Some)
    }
}

fn id_entry(hash: u32, block_offset: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(block_offset)
}

fn hash_of(entry: u64) -> u32 {
    (entry >> 32) as u32
}

fn block_offset_of(entry: u64) -> u32 {
    entry as u32
}

/// Writes a sealed segment with the blocks that `index` lists in `source`. The index must have its detail.
///
/// Runs of small blocks, which small commits leave, are packed again into full ones. Other blocks are copied
/// without being decompressed.
pub fn write(target: &mut File, source: &File, index: &Index, instance: InstanceId) -> io::Result<()> {
    let detail = index.detail.as_ref().ok_or_else(damaged)?;
    let mut writer = SealedWriter {
        target,
        written: 0,
        pending: SegmentHeader::new(instance, index.extent.first_sequence).to_bytes(),
        packer: Packer::default(),
        compressor: Compressor::new()?,
        blocks: Vec::new(),
        id_entries: Vec::with_capacity(detail.id_count()),
    };
    let mut unpacker = Unpacker::default();
    let mut buffer = Vec::new();
    for (entry, hashes) in index.blocks.iter().zip(detail.hashes_by_block()) {
        if entry.is_small {
            let block = unpacker.read(source, entry.offset, |_| true)?;
            for row in &block.rows {
                let record = block.record(row, instance);
                if !writer.packer.can_add(&record) {
                    writer.finish_block()?;
                }
                writer.packer.push(&record);
            }
        } else {
            writer.finish_block()?;
            let payload = frame::read(source, entry.offset.into(), FrameKind::Block, &mut buffer)?;
            let offset = writer.add_frame(FrameKind::Block, payload)?;
            writer.index_block(BlockEntry { offset, ..*entry }, hashes);
        }
    }
    writer.finish_block()?;
    writer.finish(index.extent, &detail.rollup)
}

struct SealedWriter<'a> {
    target: &'a mut File,
    /// How many bytes have been written to `target`.
    written: usize,
    /// The bytes that follow those, which are written once there are enough of them.
    pending: Vec<u8>,
    /// Collects the records of small blocks.
    packer: Packer,
    compressor: Compressor,
    blocks: Vec<BlockEntry>,
    /// The id index, not yet sorted.
    id_entries: Vec<u64>,
}

impl SealedWriter<'_> {
    /// Returns the offset that the next frame will have. It first writes out `pending` if that is full.
    fn next_offset(&mut self) -> io::Result<u32> {
        if self.pending.len() >= limits::BUFFER_BYTES {
            self.target.write_all(&self.pending)?;
            self.written += self.pending.len();
            self.pending.clear();
        }
        u32::try_from(self.written + self.pending.len()).map_err(|_| io::ErrorKind::FileTooLarge.into())
    }

    /// Returns the frame's offset.
    fn add_frame(&mut self, kind: FrameKind, payload: &[u8]) -> io::Result<u32> {
        let offset = self.next_offset()?;
        frame::append(&mut self.pending, kind, &[payload])?;
        Ok(offset)
    }

    /// Adds the records in the packer, if there are any, as one block.
    fn finish_block(&mut self) -> io::Result<()> {
        let offset = self.next_offset()?;
        if let Some(block) = self.packer.finish(&mut self.compressor, &mut self.pending)? {
            self.index_block(BlockEntry::new(offset, &block.header), &block.id_hashes);
        }
        Ok(())
    }

    fn index_block(&mut self, entry: BlockEntry, hashes: &[u32]) {
        self.id_entries.extend(hashes.iter().map(|&hash| id_entry(hash, entry.offset)));
        self.blocks.push(entry);
    }

    /// Returns the frame's offset.
    fn add_rollup(&mut self, encoded: &[u8]) -> io::Result<u32> {
        let compressed = self.compressor.compress(encoded)?.to_vec();
        self.add_frame(FrameKind::Rollup, &compressed)
    }

    /// Writes everything that follows the blocks.
    fn finish(mut self, extent: Extent, rollup: &Rollup) -> io::Result<()> {
        let mut summary =
            SegmentSummary { extent, ids_offset: self.next_offset()?, ..SegmentSummary::default() };
        let mut id_entries = std::mem::take(&mut self.id_entries);
        id_entries.sort_unstable();
        id_entries.dedup();
        for page in id_entries.chunks(limits::ID_PAGE_ENTRIES) {
            summary.first_hashes.push(hash_of(page[0]));
            let entries: Vec<_> = page.iter().map(|entry| entry.to_le_bytes()).collect();
            self.add_frame(FrameKind::Ids, entries.as_flattened())?;
        }
        summary.blocks_offset = self.add_frame(FrameKind::Blocks, &frame::encode(&self.blocks))?;
        summary.rollup_offset = self.add_rollup(&rollup.encode_basic())?;
        let detailed_offset = self.add_rollup(&rollup.encode_detailed())?;
        let payload = frame::encode(&(summary, PATTERN_VERSION, detailed_offset));
        let summary_offset = self.add_frame(FrameKind::Summary, &payload)?;
        self.add_frame(FrameKind::Trailer, &summary_offset.to_le_bytes())?;
        self.target.write_all(&self.pending)
    }
}
