//! A segment's index in memory: where its blocks are, and for the writer's segments also their ids and
//! counts.

use serde::{Deserialize, Serialize};

use crate::store::block::{BlockHeader, BlockSummary};
use crate::store::extent::Extent;
use crate::store::rollup::Rollup;

/// Where a block is in its file, and what it holds. A sealed segment stores a list of these.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct BlockEntry {
    pub offset: u32,
    /// Sealing joins a small block with its neighbours, and copies any other as it is.
    pub is_small: bool,
    pub extent: Extent,
}

impl BlockEntry {
    pub fn new(offset: u32, header: &BlockHeader) -> Self {
        Self { offset, is_small: header.is_small(), extent: header.extent }
    }
}

#[derive(Debug, Default)]
pub struct Index {
    /// In order of sequence number.
    pub blocks: Vec<BlockEntry>,
    /// The extent of all the blocks together.
    pub extent: Extent,
    /// How many bytes at the start of the file the index covers.
    pub bytes: u64,
    /// `None` unless every block has been decompressed. A command that reads the store with no daemon skips
    /// that.
    pub detail: Option<Detail>,
}

/// The part of an index that comes from the records inside the blocks.
#[derive(Debug, Default)]
pub struct Detail {
    /// The hashes of all request and trace ids, block after block. They need no sorting, because searching
    /// them all takes less than a tenth of a millisecond.
    id_hashes: Vec<u32>,
    /// For each block, where its part of `id_hashes` ends.
    id_ends: Vec<u32>,
    pub rollup: Rollup,
}

impl Index {
    /// An index with no blocks yet, which collects the detail of those that are added.
    pub fn with_detail(bytes: u64) -> Self {
        Self { bytes, detail: Some(Detail::default()), ..Self::default() }
    }

    pub fn without_detail(blocks: Vec<BlockEntry>, bytes: u64) -> Self {
        let extent = blocks.iter().map(|block| block.extent).fold(Extent::default(), Extent::merged);
        Self { blocks, extent, bytes, detail: None }
    }

    pub fn add(&mut self, offset: u32, block: &BlockSummary) {
        self.blocks.push(BlockEntry::new(offset, &block.header));
        self.extent = self.extent.merged(block.header.extent);
        if let Some(detail) = &mut self.detail {
            detail.id_hashes.extend_from_slice(&block.id_hashes);
            detail.id_ends.push(detail.id_hashes.len() as u32);
            detail.rollup.add(block);
        }
    }

    /// The position in `blocks` of the first block that holds this sequence number or a later one.
    pub fn first_block_from(&self, sequence: u64) -> usize {
        self.blocks.partition_point(|block| block.extent.last_sequence < sequence)
    }

    /// The offsets of the blocks that may hold an id with this hash, or `None` if the index has no detail.
    pub fn find(&self, hash: u32) -> Option<Vec<u32>> {
        let detail = self.detail.as_ref()?;
        let mut offsets = Vec::new();
        for (block, hashes) in self.blocks.iter().zip(detail.hashes_by_block()) {
            if hashes.contains(&hash) {
                offsets.push(block.offset);
            }
        }
        Some(offsets)
    }
}

impl Detail {
    pub fn id_count(&self) -> usize {
        self.id_hashes.len()
    }

    pub fn hashes_by_block(&self) -> impl Iterator<Item = &[u32]> {
        let mut start = 0;
        self.id_ends.iter().map(move |&end| {
            let hashes = &self.id_hashes[start..end as usize];
            start = end as usize;
            hashes
        })
    }
}
