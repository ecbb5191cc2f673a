//! Every bound on a buffer, queue or table, with its reason.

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

// Logging

/// The least time between two warnings about one kind of input fault. Counters miss none.
pub const WARNING_INTERVAL: Duration = Duration::from_secs(60);
