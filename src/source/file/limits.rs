//! The bounds on following, each with its reason.

use std::time::Duration;

use crate::limits::{KIB, MIB};

// Identity

/// The start of a file that its fingerprint covers. Start-up banners are a few KB.
pub const HEAD_BYTES: usize = 32 * KIB;
/// The bytes before the saved offset that its fingerprint covers: enough to reach an id or a timestamp.
/// Stored checkpoints rely on it, so it never changes.
pub const TAIL_BYTES: usize = KIB;
/// A new file that repeats the one it replaced, byte for byte, is a second run of its writer up to this
/// size, and a copy beyond it.
pub const RERUN_BYTES: u64 = 16 * KIB as u64;
/// Former targets of one symlink beside which rotated files are still sought.
pub const LINK_TARGETS: usize = 8;
/// Directories below a log's own that are searched for a file that has left it. `/var/log` has a few dozen.
pub const SUBDIRECTORIES: usize = 256;
/// Files that one unfinished envelope may span. It keeps a checkpoint small.
pub const SPANNED_FILES: usize = 32;

// Reading

/// One read. Larger ones fall out of the processor's cache before they are scanned.
pub const CHUNK_BYTES: usize = 128 * KIB;
/// What one file may read before the next has its turn.
pub const TURN_BYTES: usize = MIB;
/// A batch goes to the writer at this many records, bytes of them or checkpoints, whichever comes first.
pub const BATCH_RECORDS: usize = 4096;
pub const BATCH_BYTES: usize = 3 * MIB;
pub const BATCH_CHECKPOINTS: usize = 256;
/// It goes anyway after this much input, which takes about ten milliseconds to read.
pub const BATCH_READ_BYTES: usize = 16 * MIB;
/// Files held open, or half of `ulimit -n` if that is less. The others are opened when they grow.
pub const OPEN_FILES: usize = 1024;
/// Archives that are unpacked at once. Each needs about 100 KB, and cannot be put down half read.
pub const OPEN_ARCHIVES: usize = 8;
/// Changed paths that notifications name between two looks. Past it every file is looked at.
pub const HINTS: usize = 4096;

// Waiting

/// How long a renamed file may take to finish an envelope before its successor is taken to hold the rest.
pub const HANDOVER_WAIT: Duration = Duration::from_secs(1);
/// How long a deleted file, a pipe with no writer or a cut archive must be still to count as ended.
pub const LINGER: Duration = Duration::from_secs(3);
/// The same for a file that was moved out of sight, since its writer may not know yet.
pub const MOVED_LINGER: Duration = Duration::from_mins(1);
/// How long a deleted file's disk space is held while the store takes no writes.
pub const ABANDON_AFTER: Duration = Duration::from_secs(30);
/// How long after a file went a copy of it may still turn up under a rotated name.
pub const LATE_COPY: Duration = Duration::from_mins(1);
/// How long a file's checkpoint outlives it, in case its volume comes back, and how many are kept so.
pub const FORGET_AFTER: Duration = Duration::from_hours(24);
pub const GONE_FILES: usize = 4096;
/// How often progress through text without errors is committed. A crash only reads it again.
pub const QUIET_CHECKPOINT: Duration = Duration::from_secs(30);
/// The pause between tries while the store takes no writes, and how long a source that must end goes on trying.
pub const RETRY_PAUSE: Duration = Duration::from_millis(500);
pub const GIVE_UP_AFTER: Duration = Duration::from_secs(3);
/// The least time between two commits of a trickle, so that it shares its fsyncs.
pub const COMMIT_GAP: Duration = Duration::from_millis(40);
