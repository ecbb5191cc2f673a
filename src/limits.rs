//! The bounds that several modules share, each with its reason. A module with more has a `limits.rs` of its own.

use std::time::Duration;

pub const KIB: usize = 1024;
pub const MIB: usize = 1024 * KIB;

// Input

/// One envelope. Real ones are under 2 KB; a captured stderr inside one can reach some hundred KB.
pub const ENVELOPE_BYTES: usize = MIB;
/// Levels of nesting in one JSON object. Real envelopes have fewer than ten.
pub const JSON_DEPTH: usize = 64;
/// A value that becomes a label or names a drift group. Problem-type URIs are the longest real ones.
pub const NAME_BYTES: usize = 200;
/// Characters beyond ASCII in such a value. Some scripts write whole sentences with no space.
pub const NAME_WIDE_CHARACTERS: usize = 16;
/// One read from a pipe, or by `errd check`: a pipe's own capacity.
pub const READ_BYTES: usize = 64 * KIB;

// errd exec

/// Reads whose records wait to be reported. Past it the command's stderr waits, as on any full pipe.
pub const EXEC_QUEUED_READS: usize = 64;
/// Envelopes that `exec` holds for the exit code. Past it all but the newest go out without one.
pub const EXEC_BATCH_BYTES: usize = MIB;
/// The spool's files and their size in all. Past either, records are dropped and counted.
pub const SPOOL_FILES: usize = 10_000;
pub const SPOOL_BYTES: u64 = 256 * MIB as u64;

// Daemon

/// A sidecar should not size itself by the node's cores, and its heavy work is on other threads.
pub const RUNTIME_THREADS: usize = 2;
/// Threads for sources, checking requests and reading the store. Past it work waits its turn.
pub const BLOCKING_THREADS: usize = 16;

// Writer

/// Batches that wait for the writer. Past it files wait and network clients are told to retry.
pub const QUEUED_BATCHES: usize = 256;
/// A commit takes in no further batch once it has this many records, which bounds its latency.
pub const COMMIT_RECORDS: usize = 8192;
/// Remembered idempotency keys. The oldest go first: a retry comes within minutes.
pub const IDEMPOTENCY_KEYS: usize = 50_000;

// Queries

/// Records in one answer of the API. Longer results come in pages.
pub const PAGE_RECORDS: usize = 1000;
/// Different values in one count, of a store or of a fleet. The rest are counted as `_other`.
pub const COUNTED_VALUES: usize = 10_000;
/// The values of all the series of one count in windows of time. 10,000 real streams take about 2 MB.
pub const SERIES_VALUE_BYTES: usize = 8 * MIB;
/// One compiled regular expression, and again its cache while it runs. A list of 300 pods' names fits.
pub const REGEX_BYTES: usize = 512 * KIB;
/// Queries that scan the store at one time. Others wait; lookups by id never wait for them.
pub const CONCURRENT_SCANS: usize = 4;
/// Other reads of the store at one time, such as lookups by id. Each takes milliseconds.
pub const CONCURRENT_READS: usize = 2;

// Context and issues

/// The name of a tag. OpenTelemetry's longest attribute names have about 50 characters.
pub const TAG_KEY_BYTES: usize = 64;
/// Conditions in one filter. The page makes one for each value that is excluded.
pub const FILTER_CONDITIONS: usize = 100;
/// How much of a message is read for its pattern, and how much of the pattern is kept. The first is far larger,
/// so that ids of different lengths do not move the cut. Stored patterns depend on both.
pub const PATTERN_INPUT_CHARACTERS: usize = 2000;
pub const PATTERN_CHARACTERS: usize = 200;
/// Issues in one answer. The smaller ones are summed up as `_other`.
pub const LISTED_ISSUES: usize = 1000;
/// The newest records and versions that an issue names.
pub const ISSUE_EXAMPLES: usize = 3;
pub const ISSUE_VERSIONS: usize = 20;

// errd check

/// Kinds of finding that are printed, and repeats of each. The summary counts the rest.
pub const CHECK_KINDS_SHOWN: usize = 1000;
pub const CHECK_REPEATS_SHOWN: usize = 5;
/// Names of errors that the summary counts for each contract, and how many of them it shows. One row sums up the rest.
pub const CHECK_NAMES_COUNTED: usize = 1000;
pub const CHECK_NAMES_SHOWN: usize = 10;

// Logging

/// The least time between two warnings about one kind of input fault, or one failing export. Counters miss none.
pub const WARNING_INTERVAL: Duration = Duration::from_secs(60);
