//! The bounds on what arrives over the network, with their reasons.

use std::time::Duration;

use crate::limits::{KIB, MIB};

// Memory

/// One body, as sent and after decompression. It is the OpenTelemetry Collector's limit too.
pub const BODY_BYTES: usize = 20 * MIB;
/// What all requests in flight may hold together: their bodies and all that is made from them. A usual
/// batch of 512 envelopes holds under 1 MiB.
pub const SHARED_BYTES: usize = 64 * MIB;
/// What one request at a time may hold beyond its share, so that large ones never starve each other. A
/// full body of 100-byte envelopes fits.
pub const OVERDRAFT_BYTES: usize = 128 * MIB;
/// A body's buffer that grows past this is given [`MAPPED_BYTES`] of address space at once.
pub const LARGE_BODY_BYTES: usize = MIB;
/// Just over the largest block that glibc keeps after it is freed. Untouched pages cost no memory.
pub const MAPPED_BYTES: usize = 33 * MIB;
/// Work is charged to the budget after each step of this size.
pub const STEP_BYTES: usize = 64 * KIB;
/// A zstd frame's window, as a power of two: the 8 MiB that HTTP's zstd coding allows.
pub const ZSTD_WINDOW_LOG: u32 = 23;

// Requests

/// A request's line and headers. Browsers send a few KB, cookies included.
pub const HEAD_BYTES: usize = 64 * KIB;
/// A service name, an id or an idempotency key. Kubernetes names end at 253 bytes.
pub const LABEL_BYTES: usize = 256;
/// A command line or a URL's path, which every record of the request repeats.
pub const CONTEXT_BYTES: usize = 2 * KIB;
/// An answer about this many records takes milliseconds to write, so it is written off the runtime.
pub const INLINE_ANSWER_RECORDS: usize = 4096;

// Connections

/// Connections that one listener serves. A sidecar has a handful.
pub const CONNECTIONS: usize = 512;
/// Further connections that are accepted only to be told so. The rest wait in the kernel's backlog.
pub const REFUSED_CONNECTIONS: usize = 128;
/// Requests at once on one HTTP/2 connection: the least that the protocol recommends.
pub const STREAMS: u32 = 100;

// Time

/// For a TLS handshake, and for the next HTTP/1 request's head. It is no multiple of 5 s, so that an idle
/// connection is not closed just as a periodic sender uses it.
pub const HEAD_TIME: Duration = Duration::from_secs(12);
/// The longest pause while a body is sent or an answer is read.
pub const STALL_TIME: Duration = Duration::from_secs(10);
/// After [`STALL_TIME`], a body must have come at this many bytes a second: a poor mobile link.
pub const SLOWEST_BYTES_PER_SECOND: usize = 32 * KIB;
/// A connection that starts no request for this long is asked to close.
pub const IDLE_TIME: Duration = Duration::from_secs(120);
/// How long it then has to finish: enough for the largest body at the slowest rate.
pub const CLOSING_TIME: Duration = Duration::from_secs(720);
/// How long errd waits at each step for a client that it is refusing: to ask, to finish sending, to close.
pub const REFUSAL_TIME: Duration = Duration::from_secs(2);
/// How long input is discarded after a refusal, so that a client that is still sending can read it.
pub const LINGER_TIME: Duration = Duration::from_secs(30);
