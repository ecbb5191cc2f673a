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
    /// The hashes of all request and trace ids, block after block.
    id_hashes: Vec<u32>,
    /// A Bloom filter for each run of [`RUN_IDS`] hashes. They take a byte for each id, and let a lookup skip
    /// about 19 in 20 of the runs that lack its id.
    run_filters: Vec<RunFilter>,
    /// For each block, where its part of `id_hashes` ends.
    id_ends: Vec<u32>,
    pub rollup: Rollup,
}

const RUN_IDS: usize = 4096;
const FILTER_WORDS: usize = RUN_IDS / 8;

/// A hash sets three bits in one word, so adding or testing it touches memory only once.
#[derive(Debug)]
struct RunFilter([u64; FILTER_WORDS]);

impl RunFilter {
    /// The index of the hash's word, and its bits in that word.
    fn place(hash: u32) -> (usize, u64) {
        let bit = |shift: u32| 1_u64 << ((hash >> shift) % 64);
        (hash as usize % FILTER_WORDS, bit(14) | bit(20) | bit(26))
    }

    fn add(&mut self, hash: u32) {
        let (word, bits) = Self::place(hash);
        self.0[word] |= bits;
    }

    fn may_contain(&self, hash: u32) -> bool {
        let (word, bits) = Self::place(hash);
        self.0[word] & bits == bits
    }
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
            detail.add_block_ids(&block.id_hashes);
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
        Some(detail.blocks_with(hash).into_iter().map(|position| self.blocks[position].offset).collect())
    }
}

impl Detail {
    fn add_block_ids(&mut self, hashes: &[u32]) {
        for &hash in hashes {
            let run = self.id_hashes.len() / RUN_IDS;
            if run == self.run_filters.len() {
                self.run_filters.push(RunFilter([0; FILTER_WORDS]));
            }
            self.run_filters[run].add(hash);
            self.id_hashes.push(hash);
        }
        self.id_ends.push(self.id_hashes.len() as u32);
    }

    /// The positions of the blocks that have this hash, in order.
    fn blocks_with(&self, hash: u32) -> Vec<usize> {
        let mut blocks = Vec::new();
        for (run, hashes) in self.id_hashes.chunks(RUN_IDS).enumerate() {
            // `contains` compares many hashes at once, so it is much faster than the loop below.
            if !self.run_filters[run].may_contain(hash) || !hashes.contains(&hash) {
                continue;
            }
            for (position, &found) in (run * RUN_IDS..).zip(hashes) {
                if found == hash {
                    blocks.push(self.id_ends.partition_point(|&end| end as usize <= position));
                }
            }
        }
        blocks.dedup();
        blocks
    }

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hash_is_found_in_exactly_its_blocks_and_most_runs_are_skipped() {
        let mut random = fastrand::Rng::with_seed(1);
        let pool: Vec<_> = (0..20_000).map(|_| random.u32(..)).collect();
        let mut detail = Detail::default();
        for size in [0, 1, RUN_IDS - 1, 0, 3, 2 * RUN_IDS, 700, 0, RUN_IDS, 5] {
            let hashes: Vec<_> = (0..size).map(|_| *random.choice(&pool).unwrap()).collect();
            detail.add_block_ids(&hashes);
        }
        let at_ends =
            detail.hashes_by_block().flat_map(|hashes| hashes.first().into_iter().chain(hashes.last()));
        for hash in pool[..200].iter().chain(at_ends) {
            let blocks = detail.hashes_by_block().enumerate().filter(|(_, hashes)| hashes.contains(hash));
            assert_eq!(detail.blocks_with(*hash), blocks.map(|(position, _)| position).collect::<Vec<_>>());
        }
        let false_positives =
            (0..10_000).filter(|_| detail.run_filters[0].may_contain(random.u32(..))).count();
        assert!(false_positives < 500, "{false_positives}");
    }
}
