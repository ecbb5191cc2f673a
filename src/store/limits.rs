//! The store's bounds, each with its reason. Those marked as format are relied on by stores that exist.

use std::time::Duration;

use crate::limits::{KIB, MIB};

// Blocks and frames

/// Uncompressed bytes that fill a block. A lookup decompresses one, and larger ones compress little better.
pub const BLOCK_BYTES: usize = 64 * KIB;
/// Records in one block. Even empty ones fill it by size before twice this many. Format: never lower.
pub const BLOCK_RECORDS: u64 = 4096;
/// One frame, compressed or not: many times the largest record, and all that a damaged length can allocate.
/// Format: never lower.
pub const FRAME_BYTES: usize = 32 * MIB;
/// Bytes read or written at a time when a whole segment is gone through, and what a buffer shrinks back to.
pub const BUFFER_BYTES: usize = 256 * KIB;
/// No store comes near this sequence number, so a higher one is damage and sums of lower ones fit.
pub const SEQUENCE: u64 = 1 << 62;

// Segments

/// Retention frees a segment at a time, so one holds at most this fraction of `max_size` and of `max_age`.
pub const SEGMENTS_IN_RETENTION: u32 = 16;
/// A lookup reads a page from every segment, and a start after a crash reads the open one whole.
pub const SEGMENT_BYTES: u64 = 16 * MIB as u64;
/// However small `max_size` is, a segment is worth more than its own index.
pub const SMALLEST_SEGMENT_BYTES: u64 = 16 * KIB as u64;
/// Records, and ids, in the open segment, whose index is in memory at four bytes an id.
pub const SEGMENT_RECORDS: u64 = 400_000;
/// Blocks in the open segment. A trickle makes one a commit, and each takes 68 bytes of memory.
pub const SEGMENT_BLOCKS: usize = 32_768;
/// An open segment larger than this is sealed at exit, since a reader with no daemon must scan it.
pub const UNSEALED_BYTES_AT_EXIT: u64 = 256 * KIB as u64;
/// Entries in one page of a sealed segment's id index: 4 KiB, read in one call. Format: never change.
pub const ID_PAGE_ENTRIES: usize = 512;

// Rollups and answers

/// Combinations of labels that a segment's rollup keeps whole. Real services have some dozens.
pub const ROLLUP_SERIES: usize = 2048;
/// Further combinations that keep their service, contract and category. The rest keep only their verdict.
pub const ROLLUP_FOLDED_SERIES: usize = 512;
/// Counts in a segment's rollup. Past it they are kept for longer stretches of time.
pub const ROLLUP_CELLS: usize = 16_384;
/// A counted value is cut to this length, which a path stays well under.
pub const COUNTED_VALUE_BYTES: usize = KIB;
/// Steps in an overview: a few pixels each on a narrow screen.
pub const OVERVIEW_STEPS: i64 = 120;
/// Rows in each list of an overview, and categories in its chart. The rest are counted as `_other`.
pub const OVERVIEW_VALUES: usize = 100;
/// A page of records ends early once it holds this much.
pub const PAGE_BYTES: usize = 4 * MIB;
/// Blocks searched after a page is full, to learn whether another follows. Past it, one may.
pub const LOOKAHEAD_BLOCKS: usize = 64;

// Catalog

/// sled's page cache. The catalog is read only at start.
pub const CATALOG_CACHE_BYTES: u64 = 256 * KIB as u64;
/// Writes in one sled batch, which pins sled's log and its garbage for as long as it lasts.
pub const CATALOG_BATCH: usize = 256;
/// Up to this size, the values of one sled page stay inside its `db` file.
pub const CATALOG_VALUE_BYTES: usize = 4 * KIB;
/// The catalog is written afresh once it is this much larger than `CATALOG_GROWTH` times its content.
pub const CATALOG_SLACK_BYTES: u64 = 3 * MIB as u64;
/// sled keeps several versions of each page, so a healthy catalog is some times larger than its content.
pub const CATALOG_GROWTH: u64 = 12;
/// sled can hang on a damaged file or a failed write. The largest sound catalog opens in well under a second.
pub const CATALOG_TIMEOUT: Duration = Duration::from_secs(15);

// Faults

/// Held back on disk, and freed so that the catalog can open and a segment can begin on a full one.
pub const RESERVE_BYTES: usize = 512 * KIB;
/// The least room that must be free before writes resume, so that they do not stop again at once.
pub const RESUME_BYTES: usize = 64 * KIB;
/// How long a start waits for commands that are listing the segments, which takes them milliseconds.
pub const LOCK_TIMEOUT: Duration = Duration::from_secs(10);
/// The newest sealed bytes that are checked before errd is ready. The rest are checked in the background.
pub const CHECKED_AT_START_BYTES: u64 = 32 * MIB as u64;
/// The pause between background checks, which keeps them under 0.1% of a core.
pub const CHECK_INTERVAL: Duration = Duration::from_secs(10);
/// The pause after sealing failed, most likely for lack of room.
pub const SEAL_RETRY: Duration = Duration::from_secs(30);
/// Damaged bytes that were set aside take at most this fraction of `max_size`.
pub const QUARANTINE_SHARE: u64 = 4;
/// Sequence numbers passed over when damage hides the last one used: more than a segment holds.
pub const SEQUENCE_MARGIN: u64 = 1 << 20;
