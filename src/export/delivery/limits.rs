//! The bounds on following the store, with their reasons.

use std::time::Duration;

/// The first wait after a failed send, and every wait during shutdown.
pub const FIRST_RETRY: Duration = Duration::from_millis(500);
/// The longest wait between tries: an outage's end is noticed within it.
pub const LONGEST_RETRY: Duration = Duration::from_secs(30);
/// The longest `Retry-After` that is honoured, so that a mistaken one cannot stop an export for days.
pub const LONGEST_RETRY_AFTER: Duration = Duration::from_mins(10);
/// How long the first record after a quiet time waits for others: errors come in bursts.
pub const LINGER: Duration = Duration::from_millis(500);
/// How often the number of unsent records is brought up to date.
pub const BACKLOG_REFRESH: Duration = Duration::from_millis(200);
