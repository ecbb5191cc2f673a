//! The limits on what arrives over the network, each with its reason.

use std::time::Duration;

use crate::limits::{KIB, MIB};

// Memory

/// The size of one body, both as sent and after decompression. The OpenTelemetry Collector has the same
/// limit.
pub const BODY_BYTES: usize = 20 * MIB;
/// The memory that all requests in flight share, for their bodies and everything built from them. A typical
/// batch of 512 envelopes needs under 1 MiB.
pub const SHARED_BYTES: usize = 64 * MIB;
/// The memory that one request at a time may use when the shared pool is too small for it, so that large
/// requests never starve each other. A maximum-size body of 100-byte envelopes fits.
pub const RESERVE_BYTES: usize = 128 * MIB;
/// A body's buffer that grows past this is given [`MAPPED_BYTES`] of address space at once.
pub const LARGE_BODY_BYTES: usize = MIB;
/// Just over the largest block that glibc keeps for reuse after it is freed, so a buffer of this size goes
/// back to the system. Its untouched pages use no memory.
pub const MAPPED_BYTES: usize = 33 * MIB;
/// Input is processed in steps of this size, and the budget is charged after each step.
pub const STEP_BYTES: usize = 64 * KIB;
/// A zstd frame's window, as a power of two: the 8 MiB that HTTP's zstd coding allows.
pub const ZSTD_WINDOW_LOG: u32 = 23;

// Requests

/// A request's line and headers. Browsers send a few KB, cookies included.
pub const HEAD_BYTES: usize = 64 * KIB;
/// A service name, an id or an idempotency key. Kubernetes names have at most 253 bytes.
pub const LABEL_BYTES: usize = 256;
/// A command line or a URL's path, which every record of the request repeats.
pub const CONTEXT_BYTES: usize = 2 * KIB;
/// A response about this many records takes milliseconds to serialize, so it is built on a blocking thread.
pub const INLINE_RESPONSE_RECORDS: usize = 4096;

// Connections

/// Connections that one listener serves. A sidecar has a handful.
pub const CONNECTIONS: usize = 512;
/// Further connections that are accepted only to get a 503. The rest wait in the kernel's backlog.
pub const REFUSED_CONNECTIONS: usize = 128;
/// Concurrent requests on one HTTP/2 connection. This is the minimum that the protocol recommends.
pub const STREAMS: u32 = 100;

// Time

/// The wait for a TLS handshake, and for the line and headers of the next HTTP/1 request. It is not a
/// multiple of 5 s, so that an idle connection is not closed just as a periodic sender uses it.
pub const HEAD_TIMEOUT: Duration = Duration::from_secs(12);
/// The longest that a client may pause while it sends a body or reads a response.
pub const STALL_TIMEOUT: Duration = Duration::from_secs(10);
/// The lowest average rate for a body, after an allowance of [`STALL_TIMEOUT`]. A poor mobile link reaches
/// it.
pub const SLOWEST_BYTES_PER_SECOND: usize = 32 * KIB;
/// A connection that starts no request for this long is asked to close.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
/// How long a closing connection has to finish its requests: enough for the largest body at the slowest rate.
pub const CLOSE_TIMEOUT: Duration = Duration::from_secs(720);
/// How long errd waits for each step of a client that it is refusing: sending its request, sending the rest
/// of its body, and closing.
pub const REFUSAL_TIMEOUT: Duration = Duration::from_secs(2);
/// How long input is discarded after an error response, so that a client that is still sending can read it.
pub const LINGER_TIMEOUT: Duration = Duration::from_secs(30);
