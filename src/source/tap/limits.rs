//! The limits on a tap, each with its reason.

use std::time::Duration;

use crate::limits::{KIB, MIB};

/// Copies that wait to be checked. This covers several seconds of a service that fails every request.
pub const QUEUED_COPIES: usize = 8192;
/// The memory for one tap's copies and the records built from them.
pub const COPY_BYTES: usize = 32 * MIB;
/// Charged for each copy on top of its body and path: its id and its place in the queue.
pub const COPY_OVERHEAD_BYTES: usize = KIB;
/// How long copies are collected before a commit, so that a failing service causes few disk flushes.
pub const BATCH_DELAY: Duration = Duration::from_millis(20);
/// How long the tap keeps reading an error response after its client has disconnected.
pub const FINISH_TIMEOUT: Duration = Duration::from_secs(5);
/// How long the upstream has to accept a connection. There is no timeout on its response.
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long an unused upstream connection may be reused: less than gunicorn's 2 s, the shortest usual
/// keep-alive, so that a request is not sent on a connection that is just being closed.
pub const UPSTREAM_IDLE_TIMEOUT: Duration = Duration::from_millis(1500);
/// Headers in one message. The parser needs a number, and its own 100 is less than servers allow.
pub const HEADERS: usize = 256;
/// A message's first line and headers, which is twice what proxies usually allow. It is also the size of each
/// HTTP/1 buffer, so it decides how much memory a client that stops reading can hold.
pub const HEAD_BYTES: usize = 128 * KIB;
/// Clients' connections to all taps together. One that has been used holds about 40 KiB.
pub const CONNECTIONS: usize = 4096;
/// How long an idle connection that was asked to close has to do so.
pub const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);
/// How long a request waits for its connection to the upstream to finish the previous one, before it takes a
/// new connection.
pub const REUSE_TIMEOUT: Duration = Duration::from_millis(100);
/// How long after a client closed its sending side the tap does the same. By then the request has been
/// written, and a quick upstream has answered.
pub const HALF_CLOSE_DELAY: Duration = Duration::from_secs(1);
/// Interim responses that wait to be passed on. A request gets one or two.
pub const INTERIM_RESPONSES: usize = 8;
/// What an HTTP/2 stream holds in the tap when its reader pauses. The upstream is near, so a small window does
/// not slow it. A client may be far away.
pub const UPSTREAM_STREAM_WINDOW_BYTES: u32 = 128 * KIB as u32;
pub const CLIENT_STREAM_WINDOW_BYTES: u32 = 512 * KIB as u32;
pub const SEND_BUFFER_BYTES: usize = 64 * KIB;
/// The window of all the streams of one connection. It is large, so that a client's paused streams do not stall
/// its others.
pub const CONNECTION_WINDOW_BYTES: u32 = 16 * MIB as u32;
