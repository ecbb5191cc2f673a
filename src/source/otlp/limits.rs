//! The bounds on envelopes that wait for their next log record, with their reasons.

use std::time::Duration;

use crate::limits::{ENVELOPE_BYTES, MIB};

/// Streams that are in the middle of an envelope. A stream is there only when a batch ends inside one.
pub const FRAGMENTS: usize = 1024;
/// The lines held for one stream: the largest envelope, with room for its indentation and prefixes.
pub const FRAGMENT_BYTES: usize = 2 * ENVELOPE_BYTES;
/// The lines held for all streams. A usual fragment is some hundred bytes.
pub const HELD_BYTES: usize = 16 * MIB;
/// How long a fragment waits for its next line. Collectors send a batch every 10 s at the longest.
pub const FRAGMENT_TIME: Duration = Duration::from_secs(20);
/// How long it waits when errd refused that line: a collector retries for 300 s.
pub const RETRY_TIME: Duration = Duration::from_secs(330);
/// Charged to a request for each resource, whose origin its records share.
pub const RESOURCE_BYTES: usize = 1024;
