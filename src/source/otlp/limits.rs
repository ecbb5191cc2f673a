//! The limits on OTLP fragments and resources, each with its reason.

use std::time::Duration;

use crate::limits::{ENVELOPE_BYTES, KIB, MIB};

/// Streams that are in the middle of an envelope. Between requests, that happens only if a batch ends there,
/// but one collector may serve thousands of pods.
pub const FRAGMENTS: usize = 8192;
/// Charged for each saved fragment on top of its lines: its sender, its context and its place in the table.
pub const FRAGMENT_OVERHEAD_BYTES: usize = KIB;
/// Charged for each stream that a request has open, for its pipeline and that pipeline's first buffers.
pub const OPEN_STREAM_BYTES: usize = 8 * KIB;
/// Charged for each byte of an open stream's lines. They are held in the fragment, and in the pipeline as
/// text and as parsed nodes.
pub const OPEN_STREAM_GROWTH: usize = 4;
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
/// Streams of one scope whose latest lines are remembered, for `lines_before`. Past this, all are forgotten.
pub const REMEMBERED_STREAMS: usize = 256;
