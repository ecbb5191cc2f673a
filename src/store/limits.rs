//! The store's limits, each with its reason. Existing stores depend on those that are marked "Format".

use std::time::Duration;

use crate::limits::{KIB, MIB};

// Blocks and frames

/// The uncompressed size of a full block. A lookup decompresses a whole block, and larger ones compress
/// little better.
pub const BLOCK_BYTES: usize = 64 * KIB;
/// Records in one block. Even empty records reach `BLOCK_BYTES` before twice this many. Format: never lower.
pub const BLOCK_RECORDS: u64 = 4096;
/// The payload of one frame, compressed or not. It is many times the largest record, and it caps the memory
/// that a damaged length field can make errd allocate. Format: never lower.
pub const FRAME_BYTES: usize = 32 * MIB;
/// Bytes read or written at a time when scanning or sealing a segment. An overgrown buffer shrinks back to
/// this.
pub const BUFFER_BYTES: usize = 256 * KIB;
/// No store comes near this sequence number. So a higher one means damage, and sums of lower ones cannot
/// overflow.
pub const SEQUENCE: u64 = 1 << 62;

// Segments

/// Retention deletes whole segments, so a segment is closed at `max_size` or `max_age` divided by this.
pub const SEGMENTS_IN_RETENTION: u32 = 16;
/// The size at which a segment is closed at the latest. Smaller ones would slow lookups, which read a page of
/// every segment. Larger ones would slow a start after a crash, which reads the whole active segment.
pub const SEGMENT_BYTES: u64 = 16 * MIB as u64;
/// However small `max_size` is, a segment may grow to this size, so that its records outweigh its index.
pub const SMALLEST_SEGMENT_BYTES: u64 = 16 * KIB as u64;
/// Records, and also ids, in the active segment. Its index is in memory, and takes five bytes for each id.
pub const SEGMENT_RECORDS: u64 = 400_000;
/// Blocks in the active segment. Each commit of records adds at least one, and each takes 68 bytes of memory.
pub const SEGMENT_BLOCKS: usize = 32_768;
/// An active segment larger than this is sealed at exit, since a reader with no daemon must scan all of it.
pub const UNSEALED_BYTES_AT_EXIT: u64 = 256 * KIB as u64;
/// Sealed segments whose files stay open between queries: as many as the default `max_size` holds. Queries
/// start with the newest, so those are kept. The others are opened each time.
pub const OPEN_SEGMENTS: u64 = 64;
/// They also take at most `ulimit -n` divided by this.
pub const OPEN_SEGMENTS_SHARE: u64 = 16;
/// Entries in one page of a sealed segment's id index: 4 KiB, read in one call. Format: never change.
pub const ID_PAGE_ENTRIES: usize = 512;

// Rollups and answers

/// Combinations of labels for which a segment's rollup keeps every label. Real services have a few hundred.
pub const ROLLUP_DETAILED_SERIES: usize = 4096;
/// Further combinations, which keep the basic labels, the version and the environment.
pub const ROLLUP_SERIES: usize = 2048;
/// Further combinations, which of the basic labels keep only their service, contract, category and verdict.
/// Any after those keep only their verdict.
pub const ROLLUP_FOLDED_SERIES: usize = 512;
/// Names of tags that a rollup lists. It is several times what one source can keep.
pub const ROLLUP_TAG_KEYS: usize = 256;
/// Counts in a segment's rollup. Past this limit, each count covers a longer interval of time.
pub const ROLLUP_CELLS: usize = 16_384;
/// A counted value is cut to this length, which a path stays well under.
pub const COUNTED_VALUE_BYTES: usize = KIB;
/// Steps in an overview: a few pixels each on a narrow screen.
pub const OVERVIEW_STEPS: i64 = 120;
/// Steps in an issue's trend.
pub const TREND_STEPS: i64 = 30;
/// Rows in each list of an overview, and categories in its chart. The rest are counted as `_other`.
pub const OVERVIEW_VALUES: usize = 100;
/// A page of records ends early once it holds this much.
pub const PAGE_BYTES: usize = 4 * MIB;
/// Blocks searched after a page is full, to learn whether there is another page. Past this limit the page
/// gets a cursor anyway, and the next page may be empty.
pub const LOOKAHEAD_BLOCKS: usize = 64;

// Catalog

/// How long the catalog may lag behind the commits. Writing it costs several times as much as a small commit.
pub const CATALOG_INTERVAL: Duration = Duration::from_secs(30);
/// sled's page cache. The catalog is read only at start.
pub const CATALOG_CACHE_BYTES: u64 = 256 * KIB as u64;
/// Writes in one sled batch. While a batch is in progress, sled cannot reclaim any of its log.
pub const CATALOG_BATCH: usize = 256;
/// With values up to this size, sled keeps every page inside its `db` file.
pub const CATALOG_VALUE_BYTES: usize = 4 * KIB;
/// The catalog is rebuilt once it is this much larger than `CATALOG_GROWTH` times its content.
pub const CATALOG_SLACK_BYTES: u64 = 3 * MIB as u64;
/// sled keeps several versions of each page, so a healthy catalog is several times larger than its content.
pub const CATALOG_GROWTH: u64 = 12;
/// sled can hang on a damaged file or a failed write. The largest intact catalog opens in well under a
/// second.
pub const CATALOG_TIMEOUT: Duration = Duration::from_secs(15);

// Faults

/// Disk space that the store holds in reserve, and frees to open the catalog or start a segment on a full
/// disk.
pub const RESERVE_BYTES: usize = 512 * KIB;
/// The least space that must be free before writes resume, so that they do not fail again at once.
pub const RESUME_BYTES: usize = 64 * KIB;
/// How long a start waits for the directory's lock while commands list the segments, which takes
/// milliseconds.
pub const LOCK_TIMEOUT: Duration = Duration::from_secs(10);
/// How much of the newest sealed segments is checked before errd is ready. The rest is checked in the
/// background.
pub const CHECKED_AT_START_BYTES: u64 = 32 * MIB as u64;
/// The pause between background checks, which keeps them under 0.1% of a core.
pub const CHECK_INTERVAL: Duration = Duration::from_secs(10);
/// The pause after a compaction failed, most likely because the disk is full.
pub const COMPACTION_RETRY: Duration = Duration::from_secs(30);
/// The quarantine takes at most `max_size` divided by this.
pub const QUARANTINE_SHARE: u64 = 4;
/// Sequence numbers to skip when damage hides the last one used. It is more than a segment can hold.
pub const SEQUENCE_MARGIN: u64 = 1 << 20;
/// Ranges of skipped sequence numbers that the store remembers. Each takes a repair, so a store rarely has one.
pub const SKIPPED_RANGES: usize = 64;
