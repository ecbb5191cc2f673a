//! The limits on OTLP fragments and resources, each with its reason.

use std::time::Duration;

use crate::limits::{ENVELOPE_BYTES, MIB};

/// Streams that are in the middle of an envelope. Between requests, that happens only if a batch ends there.
pub const FRAGMENTS: usize = 1024;
/// The lines held for one stream: the largest envelope, with room for its indentation and prefixes.
pub const FRAGMENT_BYTES: usize = 2 * ENVELOPE_BYTES;
/// The lines held for all streams together. A typical fragment has a few hundred bytes.
pub const TOTAL_FRAGMENT_BYTES: usize = 16 * MIB;
/// How long a fragment waits for its next line. Collectors send a batch at least every 10 s.
pub const FRAGMENT_TIMEOUT: Duration = Duration::from_secs(20);
/// How long a fragment waits after errd refused the request with its next line. A collector retries for 300
/// s.
pub const RETRY_TIMEOUT: Duration = Duration::from_secs(330);
/// Charged to a request for each resource, whose origin its records share.
pub const RESOURCE_BYTES: usize = 1024;
