//! A sealed segment: full blocks, pages of the id index, the list of blocks, the rollup and a summary.

use std::fs::File;
use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use super::index::{BlockEntry, Index};
use crate::model::InstanceId;
use crate::store::block::{Packer, Unpacker};
use crate::store::error::damaged;
use crate::store::extent::Extent;
use crate::store::frame::{self, Compressor, Decompressor, FrameKind, SegmentHeader};
use crate::store::limits;
use crate::store::rollup::Rollup;

/// The last frame, which holds the offset of the summary.
const TRAILER_BYTES: u64 = frame::OVERHEAD as u64 + 4;
const ID_PAGE_BYTES: u64 = (frame::OVERHEAD + 8 * limits::ID_PAGE_ENTRIES) as u64;

/// All that stays in memory.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct SegmentSummary {
    pub extent: Extent,
    ids_offset: u32,
    blocks_offset: u32,
    rollup_offset: u32,
    /// The first hash on each page of the id index.
    fences: Vec<u32>,
}

impl SegmentSummary {
    pub fn read(file: &File, bytes: u64) -> io::Result<Self> {
        let mut buffer = Vec::new();
        let trailer =
            frame::read(file, bytes.saturating_sub(TRAILER_BYTES), FrameKind::Trailer, &mut buffer)?;
        let offset = u32::from_le_bytes(frame::decode(trailer)?);
        let summary: Self =
            frame::decode(frame::read(file, offset.into(), FrameKind::Summary, &mut buffer)?)?;
        if summary.extent.last_sequence < limits::SEQUENCE { Ok(summary) } else { Err(damaged()) }
    }

    /// The offsets of the blocks that may hold an id with this hash, in order.
    pub fn find(&self, file: &File, hash: u32) -> io::Result<Vec<u32>> {
        let first = self.fences.partition_point(|&fence| fence < hash).saturating_sub(1);
        let end = self.fences.partition_point(|&fence| fence <= hash);
        let (mut buffer, mut offsets) = (Vec::new(), Vec::new());
        for page in first as u64..end as u64 {
            let page = frame::read(
                file,
                u64::from(self.ids_offset) + page * ID_PAGE_BYTES,
                FrameKind::Ids,
                &mut buffer,
            )?;
            let entries = page.as_chunks().0;
            let start = entries.partition_point(|&entry| hash_in(u64::from_le_bytes(entry)) < hash);
            let from_start = entries[start..].iter().map(|&entry| u64::from_le_bytes(entry));
            offsets.extend(from_start.take_while(|&entry| hash_in(entry) == hash).map(|entry| entry as u32));
        }
        Ok(offsets)
    }

    pub fn blocks(&self, file: &File) -> io::Result<Vec<BlockEntry>> {
        frame::decode(frame::read(file, self.blocks_offset.into(), FrameKind::Blocks, &mut Vec::new())?)
    }

    pub fn rollup(&self, file: &File) -> io::Result<Rollup> {
        let mut buffer = Vec::new();
        let packed = frame::read(file, self.rollup_offset.into(), FrameKind::Rollup, &mut buffer)?;
        Rollup::decode(Decompressor::default().decompress(packed)?)
    }
}

/// An entry of the id index is a hash above a block's offset.
fn hash_in(entry: u64) -> u32 {
    (entry >> 32) as u32
}

/// Writes the sealed form of the blocks that `index` lists in `source`. The index must have its detail.
pub fn write(target: &mut File, source: &File, index: &Index, instance: InstanceId) -> io::Result<()> {
    let detail = index.detail.as_ref().ok_or_else(damaged)?;
    let mut sealer = SealedWriter {
        target,
        written: 0,
        pending: SegmentHeader::new(instance, index.extent.first_sequence).to_bytes(),
        packer: Packer::default(),
        compressor: Compressor::new()?,
        blocks: Vec::new(),
        ids: Vec::with_capacity(detail.ids()),
    };
    let (mut unpacker, mut buffer) = (Unpacker::default(), Vec::new());
    for (entry, hashes) in index.blocks.iter().zip(detail.hashes_by_block()) {
        if entry.is_small {
            let block = unpacker.read(source, entry.offset, |_| true)?;
            for record in block.rows.iter().map(|row| block.record(row, instance)) {
                if !sealer.packer.takes(&record) {
                    sealer.finish_block()?;
                }
                sealer.packer.push(&record);
            }
        } else {
            sealer.finish_block()?;
            let payload = frame::read(source, entry.offset.into(), FrameKind::Block, &mut buffer)?;
            let offset = sealer.add_frame(FrameKind::Block, payload)?;
            sealer.list(BlockEntry { offset, ..*entry }, hashes);
        }
    }
    sealer.finish_block()?;
    sealer.finish(index.extent, &detail.rollup)
}

struct SealedWriter<'a> {
    target: &'a mut File,
    written: usize,
    pending: Vec<u8>,
    packer: Packer,
    compressor: Compressor,
    blocks: Vec<BlockEntry>,
    ids: Vec<u64>,
}

impl SealedWriter<'_> {
    /// Where the next frame goes.
    fn offset(&mut self) -> io::Result<u32> {
        if self.pending.len() >= limits::BUFFER_BYTES {
            self.target.write_all(&self.pending)?;
            self.written += self.pending.len();
            self.pending.clear();
        }
        u32::try_from(self.written + self.pending.len()).map_err(|_| io::ErrorKind::FileTooLarge.into())
    }

    fn add_frame(&mut self, kind: FrameKind, payload: &[u8]) -> io::Result<u32> {
        let offset = self.offset()?;
        frame::append(&mut self.pending, kind, &[payload]).map(|()| offset)
    }

    fn finish_block(&mut self) -> io::Result<()> {
        let offset = self.offset()?;
        if let Some(summary) = self.packer.finish(&mut self.compressor, &mut self.pending)? {
            self.list(BlockEntry::new(offset, &summary.head), &summary.id_hashes);
        }
        Ok(())
    }

    fn list(&mut self, entry: BlockEntry, hashes: &[u32]) {
        self.ids.extend(hashes.iter().map(|&hash| u64::from(hash) << 32 | u64::from(entry.offset)));
        self.blocks.push(entry);
    }

    fn finish(mut self, extent: Extent, rollup: &Rollup) -> io::Result<()> {
        let mut summary = SegmentSummary { extent, ids_offset: self.offset()?, ..SegmentSummary::default() };
        let mut ids = std::mem::take(&mut self.ids);
        ids.sort_unstable();
        ids.dedup();
        for page in ids.chunks(limits::ID_PAGE_ENTRIES) {
            summary.fences.push(hash_in(page[0]));
            let entries: Vec<_> = page.iter().map(|entry| entry.to_le_bytes()).collect();
            self.add_frame(FrameKind::Ids, entries.as_flattened())?;
        }
        summary.blocks_offset = self.add_frame(FrameKind::Blocks, &frame::encode(&self.blocks))?;
        let rollup = self.compressor.compress(&rollup.encode())?.to_vec();
        summary.rollup_offset = self.add_frame(FrameKind::Rollup, &rollup)?;
        let offset = self.add_frame(FrameKind::Summary, &frame::encode(&summary))?;
        self.add_frame(FrameKind::Trailer, &offset.to_le_bytes())?;
        self.target.write_all(&self.pending)
    }
}
