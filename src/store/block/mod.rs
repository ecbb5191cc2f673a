//! A run of consecutive records, compressed together.
//!
//! The payload is a `BlockHeader`, then one zstd frame of rows, origins and kinds. What many records share is
//! written once, as a kind, so that a filter on labels is decided once for all of them.

mod pack;
mod unpack;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

pub use pack::Packer;
pub use unpack::{Block, BlockRow, Unpacker};

use super::extent::{Extent, Moment};
use super::labels::Labels;
use super::limits;

/// The part that is read without decompressing.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct BlockHeader {
    pub extent: Extent,
    row_bytes: u32,
    raw_bytes: u32,
}

impl BlockHeader {
    pub fn take(payload: &mut &[u8]) -> std::io::Result<Self> {
        let head: Self = super::frame::take(payload)?;
        let Extent { records, first_sequence: first, last_sequence: last, .. } = head.extent;
        let is_run = last.checked_sub(first).is_some_and(|span| records.checked_sub(1) == Some(span));
        let is_possible = is_run && records <= limits::BLOCK_RECORDS && last < limits::SEQUENCE;
        if is_possible { Ok(head) } else { Err(super::error::damaged()) }
    }

    /// Too small to compress well, so that sealing joins it with its neighbours.
    pub fn is_small(&self) -> bool {
        (self.raw_bytes as usize) < limits::BLOCK_BYTES / 2
    }
}

/// One record. Times and the line are differences from the row before.
#[derive(Debug, Serialize, Deserialize)]
struct StoredRow<'a> {
    received: Moment,
    event_time: Option<Moment>,
    line: Option<i64>,
    trace_id: Option<&'a str>,
    template: u32,
    message: Option<StoredExcerpt<'a>>,
    hint: Option<StoredExcerpt<'a>>,
    request_ids: SmallVec<[StoredExcerpt<'a>; 1]>,
    envelope: &'a str,
}

/// The order of the variants is part of the format.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum StoredExcerpt<'a> {
    Within { start: u32, length: u32 },
    Own(&'a str),
}

/// The values from which the next row differs.
#[derive(Clone, Copy, Debug, Default)]
struct PreviousRow {
    received: i64,
    event_time: i64,
    line: u64,
}

/// What records share. Enums are held by name.
#[derive(Debug, Serialize, Deserialize)]
struct StoredTemplate<'a> {
    /// The place among the block's origins, which are JSON so that they can gain fields.
    origin: u32,
    is_json: bool,
    is_stderr: Option<bool>,
    retryable: Option<bool>,
    contract: Option<&'a str>,
    shape: Option<&'a str>,
    category: Option<&'a str>,
    subtype: Option<&'a str>,
    code: Option<&'a str>,
    verdict: &'a str,
    findings: SmallVec<[StoredFinding<'a>; 2]>,
}

#[derive(Debug, Serialize, Deserialize)]
struct StoredFinding<'a> {
    rule: &'a str,
    level: &'a str,
    path: &'a str,
    value: Option<&'a str>,
    message: &'a str,
}

/// What a segment's index and rollup need to know of a block.
#[derive(Debug, Default)]
pub struct BlockSummary {
    pub head: BlockHeader,
    pub id_hashes: Vec<u32>,
    /// One for each kind.
    pub labels: Vec<Labels>,
    pub runs: Vec<Run>,
    /// For each kind, the place of its latest run.
    latest_runs: Vec<usize>,
}

/// Records of one kind in one second.
#[derive(Debug)]
pub struct Run {
    pub template: usize,
    pub second: i64,
    pub count: u64,
}

impl BlockSummary {
    fn add_template(&mut self, labels: Labels) {
        self.labels.push(labels);
        self.latest_runs.push(usize::MAX);
    }

    fn add_record<'a>(&mut self, template: usize, time: Moment, ids: impl Iterator<Item = &'a str>) {
        ids.for_each(|id| self.id_hashes.push(id_hash(id)));
        let second = time.second();
        match self.runs.get_mut(self.latest_runs[template]) {
            Some(run) if run.second == second => run.count += 1,
            _ => {
                self.latest_runs[template] = self.runs.len();
                self.runs.push(Run { template, second, count: 1 });
            }
        }
    }
}

/// Part of the format. A lookup reads a block in vain in one full segment of ten thousand.
pub fn id_hash(id: &str) -> u32 {
    xxhash_rust::xxh3::xxh3_64(id.as_bytes()) as u32
}
