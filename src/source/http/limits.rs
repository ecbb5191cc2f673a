//! The limits on what arrives over the network, each with its reason.

use std::time::Duration;

use crate::limits::{KIB, MIB};

// Memory

/// The size of one body, both as sent and after decompression. The OpenTelemetry Collector has the same
/// limit.
pub const BODY_BYTES: usize = 20 * MIB;
/// The memory for everything that errd holds for its clients. The shares below all count against it. The rest
/// of errd's 256 MiB is for its own work, the connections' buffers, running queries and the allocator's gaps.
pub const TOTAL_BYTES: usize = 144 * MIB;
/// The part of the total that a large request gets only while errd has next to no other clients.
pub const MARGIN_BYTES: usize = 48 * MIB;
/// The share for uploads: their bodies and everything built from them. A typical batch of 512 envelopes needs
/// under 1 MiB.
pub const UPLOADS_BYTES: usize = 48 * MIB;
/// The memory that one upload at a time may use when the share is too small for it, so that large uploads
/// never starve each other. A maximum-size body of 100-byte envelopes fits.
pub const UPLOAD_RESERVE_BYTES: usize = 134 * MIB;
/// The share for answers that their clients have not read yet. A full page of records has about 8 MiB.
pub const ANSWERS_BYTES: usize = 32 * MIB;
/// The memory that one answer at a time may use when the share is too small for it.
pub const ANSWER_RESERVE_BYTES: usize = 64 * MIB;
/// The share for the lines and headers of requests in progress, which is enough for about 2,000.
pub const HEADS_BYTES: usize = 16 * MIB;
/// Charged for each request on top of its line and headers, for its task and its state.
pub const REQUEST_OVERHEAD_BYTES: usize = 8 * KIB;
/// A lease of up to this size may use a pool's headroom. Ordinary batches and listings are smaller.
pub const SMALL_LEASE_BYTES: usize = MIB;
/// The part of each pool that is kept for small leases.
pub const HEADROOM_BYTES: usize = 8 * MIB;
/// What the allocator adds to each block on average, for its header and its alignment.
pub const ALLOCATION_OVERHEAD_BYTES: usize = 16;
/// An answer is sent, and its memory released, in chunks of this size.
pub const ANSWER_CHUNK_BYTES: usize = 32 * KIB;
/// A batch from `errd exec` is decoded in one step, so this many times its size is charged beforehand.
pub const EXEC_BATCH_GROWTH: usize = 5;
/// Uploads that are checked at the same time. Each has working memory that no lease covers, so this does not
/// grow with the machine's cores.
pub const UPLOAD_WORKERS: usize = 2;
/// Input is processed in steps of this size, and the budget is charged after each step.
pub const STEP_BYTES: usize = 64 * KIB;
/// A zstd frame's window, as a power of two: the 8 MiB that HTTP's zstd coding allows.
pub const ZSTD_WINDOW_LOG: u32 = 23;
/// The largest window of standard Brotli.
pub const BROTLI_WINDOW_BYTES: usize = 16 * MIB;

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

/// Connections to the main port and the OTLP ports together. A sidecar has a handful. Each has a buffer of up
/// to [`HEAD_BYTES`] that no lease covers.
pub const CONNECTIONS: usize = 640;
/// Connections to the port of `--metrics-listen`, which only scrapers and probes use.
pub const METRICS_CONNECTIONS: usize = 80;
/// Connections to the CLI's socket. Each `errd exec` that is uploading has one.
pub const CLI_CONNECTIONS: usize = 320;
/// One in this many of a listener's connections is kept for probes, and for telling clients that it is full.
pub const REFUSED_CONNECTIONS_SHARE: usize = 5;
/// Concurrent requests on one HTTP/2 connection. This is the minimum that the protocol recommends.
pub const STREAMS: u32 = 100;
/// What an HTTP/2 client may send before errd has read it, and so before it is charged to the budget.
pub const WINDOW_BYTES: u32 = 256 * KIB as u32;

// Time

/// The wait for a TLS handshake, and for the line and headers of the next HTTP/1 request. It is not a
/// multiple of 5 s, so that an idle connection is not closed just as a periodic sender uses it.
pub const HEAD_TIMEOUT: Duration = Duration::from_secs(12);
/// The longest that a client may pause while it sends a body or reads a response.
pub const STALL_TIMEOUT: Duration = Duration::from_secs(10);
/// The lowest average rate for a body or a response, after an allowance of [`STALL_TIMEOUT`]. A poor mobile link reaches
/// it.
pub const SLOWEST_BYTES_PER_SECOND: usize = 32 * KIB;
/// How long a query goes on for an HTTP/1 client that has closed its sending side. It has most likely left,
/// but `nc` does the same while it waits for the answer.
pub const HALF_CLOSED_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a connection must have been idle before it is closed to make room for another. A client that has
/// just connected sends its request sooner.
pub const EVICTION_AGE: Duration = Duration::from_millis(50);
/// A connection that starts no request for this long is asked to close.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
/// How long a closing connection has to finish its requests: enough for the largest body at the slowest rate.
pub const CLOSE_TIMEOUT: Duration = Duration::from_secs(720);
/// How long errd waits for each step of a client that it is refusing: sending its request, sending the rest
/// of its body, and closing.
pub const REFUSAL_TIMEOUT: Duration = Duration::from_secs(2);
/// How long input is discarded after an error response, so that a client that is still sending can read it.
pub const LINGER_TIMEOUT: Duration = Duration::from_secs(30);
