//! A block: consecutive records, compressed together.
//!
//! ```text
//! BlockHeader | zstd( row... | number of origins | origin... | template... )
//! ```
//!
//! A template is the part of a record that many records share: its labels, findings and origin. It is stored
//! once in a block. A row is the rest of one record, with the index of its template. So a filter on labels is
//! evaluated once for each template, and not once for each record.
//!
//! The order and types of the fields of `BlockHeader` and of the `Stored*` types are part of the format.

mod pack;
mod summary;
mod unpack;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

pub use pack::Packer;
pub use summary::{BlockSeries, BlockSummary};
pub use unpack::{Block, BlockRow, Unpacker};

use super::extent::{Extent, Moment};
use super::limits;

/// The part of a block that can be read without decompressing it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct BlockHeader {
    pub extent: Extent,
    /// The size of the rows, before compression.
    row_bytes: u32,
    /// The size of the rows, origins and templates together, before compression.
    raw_bytes: u32,
}

impl BlockHeader {
    /// Decodes the header at the start of a block's payload, and advances `payload` past it.
    pub fn take(payload: &mut &[u8]) -> std::io::Result<Self> {
        let header: Self = super::frame::take(payload)?;
        let Extent { records, first_sequence, last_sequence, .. } = header.extent;
        let is_consecutive = records > 0 && first_sequence.checked_add(records - 1) == Some(last_sequence);
        if !is_consecutive || records > limits::BLOCK_RECORDS || last_sequence >= limits::SEQUENCE {
            return Err(super::error::damaged());
        }
        Ok(header)
    }

    /// Whether the block is too small to compress well. Sealing joins such a block with its neighbours.
    pub fn is_small(&self) -> bool {
        (self.raw_bytes as usize) < limits::BLOCK_BYTES / 2
    }
}

/// The part of a record that is its own. The times and the line number are stored as differences from the
/// previous row, which are short.
#[derive(Debug, Serialize, Deserialize)]
struct StoredRow<'a> {
    received: Moment,
    event_time: Option<Moment>,
    line: Option<i64>,
    trace_id: Option<&'a str>,
    /// The index among the block's templates.
    template: u32,
    message: Option<StoredExcerpt<'a>>,
    hint: Option<StoredExcerpt<'a>>,
    request_ids: SmallVec<[StoredExcerpt<'a>; 1]>,
    envelope: &'a str,
}

/// A piece of text: either a span of the row's envelope, or text of its own. The order of the variants is
/// part of the format.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum StoredExcerpt<'a> {
    Within { start: u32, length: u32 },
    Own(&'a str),
}

/// The absolute values that the next row's differences are relative to. Times are in milliseconds.
#[derive(Clone, Copy, Debug, Default)]
struct PreviousRow {
    received: i64,
    event_time: i64,
    line: u64,
}

/// The part of a record that many share. Enums are stored by name, so that their variants can be reordered.
#[derive(Debug, Serialize, Deserialize)]
struct StoredTemplate<'a> {
    /// The index among the block's origins. Those are stored as JSON, so that they can gain fields.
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

/// The id index keeps 32 bits of each id's hash. In a full segment, about one lookup in 10,000 is a false
/// positive and costs one extra block read. This function is part of the format.
pub fn id_hash(id: &str) -> u32 {
    xxhash_rust::xxh3::xxh3_64(id.as_bytes()) as u32
}
