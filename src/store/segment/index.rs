//! What is kept in memory about a segment that is not sealed.

use serde::{Deserialize, Serialize};

use crate::store::block::{BlockHeader, BlockSummary};
use crate::store::extent::Extent;
use crate::store::rollup::Rollup;

/// A block's place in its file.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct BlockEntry {
    pub offset: u32,
    pub is_small: bool,
    pub extent: Extent,
}

impl BlockEntry {
    pub fn new(offset: u32, head: &BlockHeader) -> Self {
        Self { offset, is_small: head.is_small(), extent: head.extent }
    }
}

#[derive(Debug, Default)]
pub struct Index {
    /// In order of sequence.
    pub blocks: Vec<BlockEntry>,
    pub extent: Extent,
    /// How much of the file counts.
    pub bytes: u64,
    /// `None` until every block has been read, which only the writer takes the time for.
    pub detail: Option<Detail>,
}

#[derive(Debug, Default)]
pub struct Detail {
    /// Block by block. Searching them all takes less than a tenth of a millisecond.
    id_hashes: Vec<u32>,
    /// For each block, where its hashes end.
    id_ends: Vec<u32>,
    pub rollup: Rollup,
}

impl Index {
    pub fn detailed(bytes: u64) -> Self {
        Self { bytes, detail: Some(Detail::default()), ..Self::default() }
    }

    pub fn of(blocks: Vec<BlockEntry>, bytes: u64) -> Self {
        let extent = blocks.iter().map(|block| block.extent).fold(Extent::default(), Extent::merged);
        Self { blocks, extent, bytes, detail: None }
    }

    pub fn add(&mut self, offset: u32, summary: &BlockSummary) {
        self.blocks.push(BlockEntry::new(offset, &summary.head));
        self.extent = self.extent.merged(summary.head.extent);
        if let Some(detail) = &mut self.detail {
            detail.id_hashes.extend_from_slice(&summary.id_hashes);
            detail.id_ends.push(detail.id_hashes.len() as u32);
            detail.rollup.add(summary);
        }
    }

    /// The place of the first block that holds this sequence number or a later one.
    pub fn first_block_from(&self, sequence: u64) -> usize {
        self.blocks.partition_point(|block| block.extent.last_sequence < sequence)
    }

    /// The offsets of the blocks that may hold an id with this hash.
    pub fn find(&self, hash: u32) -> Option<Vec<u32>> {
        let detail = self.detail.as_ref()?;
        let blocks = self.blocks.iter().zip(detail.hashes_by_block());
        Some(blocks.filter(|(_, hashes)| hashes.contains(&hash)).map(|(block, _)| block.offset).collect())
    }
}

impl Detail {
    pub fn ids(&self) -> usize {
        self.id_hashes.len()
    }

    pub fn hashes_by_block(&self) -> impl Iterator<Item = &[u32]> {
        let mut start = 0;
        self.id_ends
            .iter()
            .map(move |&end| &self.id_hashes[std::mem::replace(&mut start, end as usize)..start])
    }
}
