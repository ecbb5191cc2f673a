//! The limits and timeouts of tailing, each with its reason.

use std::time::Duration;

use crate::limits::{KIB, MIB};

// Recognising files

/// The start of a file that its fingerprint covers. Start-up banners are a few KB.
pub const HEAD_BYTES: usize = 32 * KIB;
/// The bytes before the saved offset that its fingerprint covers: enough to reach an id or a timestamp.
/// Stored checkpoints rely on it, so it never changes.
pub const TAIL_BYTES: usize = KIB;
/// A new file that repeats the one it replaced, byte for byte, is taken for a second run of its program
/// up to this size, and for a copy above it.
pub const RERUN_BYTES: u64 = 16 * KIB as u64;
/// Up to this size, comparing every byte of a file takes a few milliseconds, so errd does it in case of doubt.
pub const FULL_COMPARISON_BYTES: u64 = 16 * MIB as u64;
/// A live file with a checkpoint from before there were checksums gets one, if it has at most this size.
pub const UPGRADE_CHECKSUM_BYTES: u64 = 256 * MIB as u64;
/// This many NULs in a row are a hole. UTF-16 has at most two.
pub const HOLE_MIN_BYTES: usize = 4;
/// How many holes of one file are remembered. It keeps a checkpoint within a few KB.
pub const HOLES: usize = 32;
/// How many former targets of one link are remembered, to look for rotated files beside them.
pub const LINK_TARGETS: usize = 8;
/// How many subdirectories are searched for a live file that has disappeared. `/var/log` has a few dozen.
pub const SUBDIRECTORIES: usize = 256;
/// How many files one unfinished envelope may span. It keeps a checkpoint small.
pub const SPANNED_FILES: usize = 32;

// Reading

/// The size of one read. Larger ones fall out of the processor's cache before they are scanned.
pub const CHUNK_BYTES: usize = 128 * KIB;
/// How much is read from one file before the next has its turn.
pub const TURN_BYTES: usize = MIB;
/// A batch goes to the writer at this many records, bytes of them or checkpoints, whichever comes first.
pub const BATCH_RECORDS: usize = 4096;
pub const BATCH_BYTES: usize = 3 * MIB;
pub const BATCH_CHECKPOINTS: usize = 256;
/// A batch also ends after this much input, which takes about ten milliseconds to read.
pub const BATCH_READ_BYTES: usize = 16 * MIB;
/// How many files are kept open, or half of `ulimit -n` if that is less. The others are opened when they grow.
pub const OPEN_FILES: usize = 1024;
/// How many archives are open at once. Closing one loses its position. A gzip archive needs about 100 KB.
/// The other formats need megabytes, so only one of those is open.
pub const OPEN_ARCHIVES: usize = 8;
/// The largest window of earlier bytes that an archive may need. It is what `zstd --long` and `zstd --ultra`
/// use, and twice that of `xz -9`. The default settings of both use at most 8 MiB.
pub const ARCHIVE_WINDOW_BYTES: usize = 128 * MIB;
/// The size of one read of compressed bytes.
pub const COMPRESSED_CHUNK_BYTES: usize = 16 * KIB;
/// How many written paths the watcher collects between two rounds. Beyond that, it asks for a rescan.
pub const WRITTEN_PATHS: usize = 4096;

// Waiting

/// How long a renamed file may take to finish an envelope before errd expects the rest in the next file.
pub const ROTATION_WAIT: Duration = Duration::from_secs(1);
/// How long a deleted file, a pipe with no writer or an incomplete archive must be idle to count as ended.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(3);
/// The same for a file that was moved to where errd does not look, since its program may still be writing to it.
pub const MOVED_IDLE_TIMEOUT: Duration = Duration::from_mins(1);
/// How long errd waits for a hole to be filled before it reads on, and the time between checks of the hole afterwards.
pub const HOLE_WAIT: Duration = Duration::from_secs(3);
/// errd does not wait at the holes of a file that has not been written to for this long.
pub const HOLE_MAX_FILE_AGE: Duration = Duration::from_mins(10);
/// How long a deleted file is kept open, and so keeps its disk space, while the store refuses writes.
pub const ABANDON_AFTER: Duration = Duration::from_secs(30);
/// How long after a file is gone a copy of it may still appear under a rotated name.
pub const LATE_COPY: Duration = Duration::from_mins(1);
/// How long a file's checkpoint outlives it, in case its volume comes back.
pub const GONE_RETENTION: Duration = Duration::from_hours(24);
/// How many checkpoints of gone files are kept. The oldest are removed first.
pub const GONE_FILES: usize = 4096;
/// How often progress through text without errors is committed. A crash only reads it again.
pub const LAZY_FLUSH_INTERVAL: Duration = Duration::from_secs(30);
/// The pause between retries while the store refuses writes.
pub const RETRY_DELAY: Duration = Duration::from_millis(500);
/// The pause before the next rescan, after one met an error that may pass, such as a lack of descriptors.
pub const UNREADABLE_RETRY_DELAY: Duration = Duration::from_secs(1);
/// How long the backlog goes on after errd has first run out of input, if a pipe is open or a record is held.
/// A pipe cannot say which of its input is old, and its writer may be slow to start.
pub const BACKLOG_WAIT: Duration = Duration::from_secs(2);
/// How long errd keeps retrying when it is about to exit.
pub const GIVE_UP_AFTER: Duration = Duration::from_secs(3);
/// The least time between two commits of batches that are not full, so that slow input shares its syncs. It
/// leaves the commit half a second, if a record is to be visible within one.
pub const MIN_COMMIT_INTERVAL: Duration = Duration::from_millis(500);
